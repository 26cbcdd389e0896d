"""Saves snapshots as project files, and loads them."""

import os
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from segapp._base.errors import SegappError
from segapp._base.limits import check_size, check_voxels
from segapp._io.atomic import atomic_write
from segapp._io.project import damaged, is_project, read_project, write_project
from segapp._io.wording import some
from segapp._model.box import Shape
from segapp._model.geometry import Geometry
from segapp._session.snapshot import Snapshot, Source
from segapp._session.storage.migrations import read_state
from segapp._session.storage.old_videos import as_shown_today
from segapp._session.storage.paths import file_digest, newest_copy
from segapp._session.storage.schema import MALFORMED, Record
from segapp._session.storage.version_2 import upgraded_image
from segapp._session.storage.writing import Writer

__all__ = ["is_project", "load_saved", "portable_path", "save_snapshot", "shape_saved_in"]


def save_snapshot(
    snapshot: Snapshot, path: Path, writer: Writer | None = None, instead: Path | None = None
) -> None:
    """Write the project `path`, or to the file `instead` what `path` would hold."""
    source = snapshot.source
    record, parts = (writer or Writer()).write(snapshot.state)
    image: Record = {
        "path": portable_path(source.path, path.parent),
        "absolute_path": str(source.path),
        "page": source.page,
        "shape": snapshot.shape,
        "sha256": source.sha256,
        "geometry": source.geometry.record(),
    }
    if source.is_stack:
        image["stack"] = {"axis": source.axis}
    write_project(
        instead or path, {"image": image, "class_list": source.class_list, **record}, parts
    )


def load_saved(path: Path | str) -> Snapshot:
    """Read a project. Its image is found, if it can be, but not read.

    A damaged part is left out, which the snapshot's notes say.
    """
    path = Path(os.path.abspath(path))  # noqa: PTH100 (links must stay as the user gave them)
    record, parts = read_project(file := newest_copy(path) or path)
    try:
        image = record["image"] if record["version"] >= 3 else upgraded_image(record["image"])
        shape, stack = _shape(image), image.get("stack")
        source = Source(
            _find_image(image, path),
            image["page"] and int(image["page"]),
            str(image["sha256"]),
            Geometry.of(image["geometry"]) if image["geometry"] else Geometry(),
            is_volume=len(shape) > 2,
            is_stack=bool(stack),
            axis=stack["axis"] if stack else None,
            class_list=record.get("class_list") and str(record["class_list"]),
        )
        state, lost = read_state(record, parts, shape)
        notes = (_keep_damaged(path, file, lost),) if lost else ()
        saved = Snapshot(source, state, notes=notes, version=record["version"])
        return as_shown_today(saved, source.path)
    except SegappError:
        raise
    except MALFORMED:
        raise damaged(path) from None


def shape_saved_in(project: Path) -> Shape | None:
    """The shape of a project's image, or None if the project cannot be read."""
    try:
        return load_saved(project).shape
    except SegappError:
        return None


def portable_path(path: Path, folder: Path) -> str:
    """`path` as seen from `folder`, so that the two can move together."""
    with suppress(ValueError):  # On another drive.
        return Path(os.path.relpath(path, folder)).as_posix()
    return path.as_posix()


def _shape(image: Record) -> Shape:
    """The shape of the image or the volume, if it is within the limits."""
    shape = tuple(map(int, image["shape"]))
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise ValueError("not the shape of an image")
    (check_size if len(shape) == 2 else check_voxels)(*shape)
    return shape


def _keep_damaged(project: Path, file: Path, lost: list[str]) -> str:
    """Copy a damaged file to where no save will replace it, and say what it has lost."""
    copy = project.with_name(f"{project.name}.damaged-{file_digest(file)[:8]}")
    kept = f"The file as it was is kept as {copy.name}."
    try:
        if not copy.exists():
            with atomic_write(copy) as target:
                target.write(file.read_bytes())
    except (OSError, SegappError):
        kept = "Keep a copy of the file before you change it."
    return f"{project.name} is damaged, and opens without {some(lost)}. {kept}"


def _find_image(image: Record, project: Path) -> Path:
    is_there = os.path.exists if image.get("stack") else os.path.isfile  # Slices may be a folder.
    if is_there(usual := Path(os.path.normpath(project.parent / image["path"]))):
        return usual
    others = (
        Path(image["absolute_path"]),
        project.parent / PureWindowsPath(image["path"]).name,
        project.with_suffix(""),
    )
    return next(filter(is_there, others), usual)
