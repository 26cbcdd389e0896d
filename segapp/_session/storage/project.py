"""Saves snapshots as project files, and loads them."""

import os
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from segapp._base.errors import SegappError
from segapp._base.limits import check_size
from segapp._base.pixel_size import size_record
from segapp._io.project import damaged, is_project, read_project, write_project
from segapp._model.geometry import Geometry
from segapp._session.document.snapshot import Snapshot, Source, Stack
from segapp._session.storage.migrations import read_state
from segapp._session.storage.paths import newest_copy
from segapp._session.storage.schema import MALFORMED, Record, Writer, read_pixel_size

__all__ = ["is_project", "load_saved", "portable_path", "save_snapshot"]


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
        "height": snapshot.shape[0],
        "width": snapshot.shape[1],
        "sha256": source.sha256,
        "pixel_size": source.pixel_size and size_record(source.pixel_size),
    }
    if stack := source.stack:
        image["stack"] = {"depth": stack.depth, "axis": stack.axis, **stack.geometry.record()}
    write_project(instead or path, {"image": image, **record}, parts)


def load_saved(path: Path | str) -> Snapshot:
    """The project's state. Its image is found, if it can be, but not read."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (links must stay as the user gave them)
    record, parts = read_project(newest_copy(path) or path)
    try:
        image = record["image"]
        shape = (int(image["height"]), int(image["width"]))
        check_size(*shape)
        if min(shape) < 1:
            raise damaged(path)
        page = image["page"] and int(image["page"])
        pixel_size = read_pixel_size(image["pixel_size"])
        stack = None
        if listed := image.get("stack"):
            stack = Stack(int(listed["depth"]), listed["axis"], Geometry.of(listed))
            if stack.depth < 1 or shape[0] % stack.depth:
                raise damaged(path)
        source = Source(_find_image(image, path), page, str(image["sha256"]), pixel_size, stack)
        return Snapshot(source, read_state(record, parts, shape), version=record["version"])
    except SegappError:
        raise
    except MALFORMED:
        raise damaged(path) from None


def portable_path(path: Path, folder: Path) -> str:
    """`path` as seen from `folder`, so that the two can move together."""
    with suppress(ValueError):  # On another drive.
        return Path(os.path.relpath(path, folder)).as_posix()
    return path.as_posix()


def _find_image(image: Record, project: Path) -> Path:
    places = (
        Path(os.path.normpath(project.parent / image["path"])),
        Path(image["absolute_path"]),
        project.parent / PureWindowsPath(image["path"]).name,
        project.with_suffix(""),
    )
    return next((place for place in places if os.path.isfile(place)), places[0])  # noqa: PTH113
