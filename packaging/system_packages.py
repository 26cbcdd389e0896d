"""Finds and installs what Qt's wheels and the tests expect of a Linux system."""

from __future__ import annotations

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

INSTALL = {
    "apt-get": "apt-get install -y -qq --no-install-recommends",
    "dnf": "dnf install -y",
    "zypper": "zypper --non-interactive install",
    "pacman": "pacman -S --needed --noconfirm",
}

# Each library, program or font, and its package for each manager in the order above.
QT = {
    "libEGL.so.1": "libegl1 libglvnd-egl Mesa-libEGL1 libglvnd",
    "libGL.so.1": "libgl1 libglvnd-glx Mesa-libGL1 libglvnd",
    "libglib-2.0.so.0": "libglib2.0-0 glib2 libglib-2_0-0 glib2",
    "libgthread-2.0.so.0": "libglib2.0-0 glib2 libgthread-2_0-0 glib2",
    "libdbus-1.so.3": "libdbus-1-3 dbus-libs libdbus-1-3 dbus",
    "libfontconfig.so.1": "libfontconfig1 fontconfig libfontconfig1 fontconfig",
    "libX11-xcb.so.1": "libx11-xcb1 libX11-xcb libX11-xcb1 libx11",
    "libxkbcommon-x11.so.0": (
        "libxkbcommon-x11-0 libxkbcommon-x11 libxkbcommon-x11-0 libxkbcommon-x11"
    ),
    "libxcb-cursor.so.0": "libxcb-cursor0 xcb-util-cursor libxcb-cursor0 xcb-util-cursor",
    "libxcb-icccm.so.4": "libxcb-icccm4 xcb-util-wm libxcb-icccm4 xcb-util-wm",
    "libxcb-image.so.0": "libxcb-image0 xcb-util-image libxcb-image0 xcb-util-image",
    "libxcb-keysyms.so.1": "libxcb-keysyms1 xcb-util-keysyms libxcb-keysyms1 xcb-util-keysyms",
    "libxcb-randr.so.0": "libxcb-randr0 libxcb libxcb-randr0 libxcb",
    "libxcb-render-util.so.0": (
        "libxcb-render-util0 xcb-util-renderutil libxcb-render-util0 xcb-util-renderutil"
    ),
    "libxcb-shape.so.0": "libxcb-shape0 libxcb libxcb-shape0 libxcb",
    "libxcb-sync.so.1": "libxcb-sync1 libxcb libxcb-sync1 libxcb",
    "libxcb-xfixes.so.0": "libxcb-xfixes0 libxcb libxcb-xfixes0 libxcb",
    "libxcb-xkb.so.1": "libxcb-xkb1 libxcb libxcb-xkb1 libxcb",
    "a font": "fonts-dejavu-core dejavu-sans-fonts dejavu-fonts ttf-dejavu",
}
TEST_TOOLS = {
    "Xvfb": "xvfb xorg-x11-server-Xvfb xorg-x11-server-Xvfb xorg-server-xvfb",
    "xdotool": "xdotool xdotool xdotool xdotool",
}


def is_present(name: str) -> bool:
    if name == "a font":
        folders = (Path("/usr/share/fonts"), Path("/usr/local/share/fonts"))
        return any(next(folder.rglob("*.[ot]t[fc]"), None) for folder in folders)
    if ".so." not in name:
        return shutil.which(name) is not None
    try:
        ctypes.CDLL(name)
    except OSError:
        return False
    return True


def install_commands(manager: str, missing: dict[str, str]) -> list[list[str]]:
    column = list(INSTALL).index(manager)
    packages = sorted({names.split()[column] for names in missing.values()})
    refresh = [["apt-get", "update", "-qq"]] if manager == "apt-get" else []
    return [*refresh, [*INSTALL[manager].split(), *packages]]


def root_prefix() -> list[str] | None:
    """What runs a command as root with no password, if anything does."""
    if os.geteuid() == 0:
        return []
    if shutil.which("sudo"):
        allowed = subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0
        return ["sudo", "-n"] if allowed else None
    return None


def provide(needed: dict[str, str], wanted: dict[str, str] | None = None) -> None:
    """Install what is missing, or print the command; exit if something `needed` stays missing."""
    if sys.platform != "linux":
        return
    listed = {**needed, **(wanted or {})}
    missing = {name: packages for name, packages in listed.items() if not is_present(name)}
    if not missing:
        return
    manager = next(filter(shutil.which, INSTALL), None)
    if manager is None:
        # Such systems keep libraries where this check may not find them, so Qt gets its chance.
        print(f"If Qt fails to start, install: {', '.join(missing)}.", file=sys.stderr)
        return
    commands, prefix = install_commands(manager, missing), root_prefix()
    if prefix is not None:
        print(f"Installing system packages for: {', '.join(missing)}.", file=sys.stderr)
        unattended = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        for command in commands:
            subprocess.run([*prefix, *command], env=unattended, stdout=subprocess.DEVNULL)
    absent = [name for name in missing if not is_present(name)]
    if absent:
        line = " && ".join(f"sudo {shlex.join(command)}" for command in commands)
        print(f"This system lacks {', '.join(absent)}. Run:\n\n    {line}\n", file=sys.stderr)
    if any(name in needed for name in absent):
        sys.exit(1)


if __name__ == "__main__":
    provide(QT, wanted=TEST_TOOLS)
