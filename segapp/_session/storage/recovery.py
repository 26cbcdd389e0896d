"""What an opening puts right: work left in a spare or a copy, and what killed writes left."""

import glob
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.atomic import clear_leftovers, make_folder, write_bytes
from segapp._io.names import WORK_FOLDER
from segapp._io.project import SUFFIX, is_project, read_project
from segapp._session.storage.paths import (
    ORIGIN,
    file_digest,
    make_spare_folder,
    spare_folder,
    spares_folder,
    unused,
    work_folder_of,
)
from segapp._session.storage.schema import MALFORMED


def recover(path: Path) -> list[str]:
    """Write back spares and clear leftovers before `path` is opened. Gives notes for the user."""
    path = Path(os.path.abspath(path))  # noqa: PTH100
    work = work_folder_of(path)
    root = work.parent if work else path if path.is_dir() else path.parent
    places = [root, *(Path(folder) for folder, *_ in os.walk(root / WORK_FOLDER))]
    for place in (*places, *([root.parent] if path == root else [])):  # Exports go beside a set.
        clear_leftovers(place)
    homes = {spare_folder(place): place for place in (*places, root / WORK_FOLDER)}
    homes.update(_claimed(root))
    restored: list[Path] = []
    aside: list[Path] = []
    for spares, home in homes.items():
        for spare in _files_in(spares):
            with suppress(OSError, SegappError):
                target = _write_back(spare, home / spare.name)
                (restored if target.name == spare.name else aside).append(target)
        with suppress(OSError):
            if not _files_in(spares):
                (spares / ORIGIN).unlink(missing_ok=True)
                spares.rmdir()
    notes = [f"Older work that could not be saved at the time is kept as {file}." for file in aside]
    if projects := [file.name for file in restored if is_project(file)]:
        more = f" and {len(projects) - 1} more" * (len(projects) > 1)
        notes.append(f"Work that could not be saved at the time is back in {projects[0]}{more}.")
    return notes


def copies_of(project: Path) -> list[Path]:
    """The copies that other windows made while a project was open, the newest first."""
    with suppress(OSError):
        copies = project.parent.glob(f"{glob.escape(project.stem)} copy*{SUFFIX}")
        return sorted(copies, key=lambda copy: -copy.stat().st_mtime_ns)
    return []


def _claimed(root: Path) -> Iterator[tuple[Path, Path]]:
    """The folders of spares that belong under `root`, or did before it was renamed or moved."""
    origins = {}
    for note in spares_folder().glob(f"*/{ORIGIN}"):
        with suppress(OSError):
            origins[note.parent] = Path(os.fsdecode(note.read_bytes()))
    olds: dict[Path, dict[Path, Path]] = {}
    for spares, origin in origins.items():
        old = work.parent if (work := work_folder_of(origin / ORIGIN)) else origin
        olds.setdefault(old, {})[spares] = root / origin.relative_to(old)
    for old, homes in olds.items():
        if old == root or (not old.exists() and _is_same_work(homes, old.parent == root.parent)):
            yield from homes.items()


def _is_same_work(homes: dict[Path, Path], is_beside: bool) -> bool:
    """Whether spares belong to a moved folder: their image's hash, or else its name, is there."""
    files = [(spare, home) for spares, home in homes.items() for spare in _files_in(spares)]
    for spare, home in files:
        with suppress(OSError, *MALFORMED):
            if is_project(spare):
                image = read_project(spare)[0]["image"]
                if file_digest(Path(os.path.normpath(home / image["path"]))) == image["sha256"]:
                    return True
    if not is_beside or any(is_project(spare) for spare, _ in files):
        return False
    with suppress(OSError, RecursionError, *MALFORMED):
        return any(
            (home.parent / json.loads(spare.read_bytes())["current"]).is_file()
            for spare, home in files
        )
    return False


def _write_back(spare: Path, target: Path) -> Path:
    """Move a spare home, or beside newer work. One that cannot go stays where loading looks."""
    if target.exists() and target.stat().st_mtime_ns > spare.stat().st_mtime_ns:
        target = unused(target.with_stem(f"{target.stem} copy"))
    try:
        make_folder(target.parent)
        write_bytes(target, spare.read_bytes())
    except SegappError:
        if spare.parent != spare_folder(target.parent):
            spare.replace(make_spare_folder(target.parent) / target.name)
        raise
    spare.unlink()
    return target


def _files_in(spares: Path) -> list[Path]:
    return sorted(file for file in spares.glob("[!.]*") if file.name != ORIGIN)
