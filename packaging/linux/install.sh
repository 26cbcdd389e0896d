#!/bin/sh
# Adds this folder's segapp to your menu, your PATH and your file manager. The folder stays where
# it is: run this again after moving it. `install.sh --remove` undoes it.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
data=${XDG_DATA_HOME:-$HOME/.local/share}
link=$HOME/.local/bin/segapp
entry=applications/segapp.desktop

case ${1:-} in
"")
    (cd "$here/share" && find . -type f) | while read -r file; do
        mkdir -p "$data/$(dirname "$file")"
        cat "$here/share/$file" >"$data/$file"
    done
    # The desktop entry format escapes a quoted argument twice over, and doubles a per cent sign.
    quoted=$(printf %s "$here/segapp" | sed 's/["`$\\]/\\&/g; s/\\/\\\\/g; s/%/%%/g')
    {
        grep -v '^Exec=' "$here/share/$entry"
        printf 'Exec=env "%s" %%f\n' "$quoted"
    } >"$data/$entry"
    if [ -e "$link" ] && [ ! -d "$(dirname "$(readlink -f "$link")")/_internal" ]; then
        echo "$link belongs to another install of segapp, and is left as it is."
    else
        mkdir -p "$(dirname "$link")"
        ln -sf "$here/segapp" "$link"
    fi
    echo "segapp is in your menu, and opens .segapp projects."
    ;;
--remove)
    (cd "$here/share" && find . -type f) | while read -r file; do rm -f "$data/$file"; done
    if [ "$(readlink "$link")" = "$here/segapp" ]; then rm "$link"; fi
    echo "segapp is out of your menu. Delete $here to finish; your projects are not touched."
    ;;
*)
    echo "Usage: $0 [--remove]" >&2
    exit 2
    ;;
esac
if command -v update-mime-database >/dev/null && [ -d "$data/mime/packages" ]; then
    update-mime-database "$data/mime"
fi
if command -v update-desktop-database >/dev/null && [ -d "$data/applications" ]; then
    update-desktop-database "$data/applications"
fi
