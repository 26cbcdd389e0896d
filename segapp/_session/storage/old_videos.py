"""Keeps work that versions 1 and 2 saved for a video on the picture that it was drawn on.

A cut video's frames have other numbers today, and a mirrored one is no longer upside down. An old
project is converted whenever it is read. Its file is also renamed, since a frame's work is found
by name, but its content is not touched.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from segapp._base.errors import SegappError
from segapp._io.project import SUFFIX, read_project
from segapp._io.video.container import is_video
from segapp._io.video.released import frame_today, is_renumbered
from segapp._model.flipping import flipped
from segapp._session.snapshot import Snapshot
from segapp._session.storage.paths import numbered, spare_folder
from segapp._session.storage.places import beside, clip_folder, frame_name

if TYPE_CHECKING:
    from segapp._session.storage.index import Index

_FRAME = re.compile(r"frame_(\d+)\.png")
# A project waits under this ending until its new name is free. A run that is killed goes on there.
_MOVING = ".moving"


def as_shown_today(snapshot: Snapshot, video: Path) -> Snapshot:
    """An old project's snapshot with today's page, and mirrored if its video now is."""
    if snapshot.version >= 3 or not snapshot.page:
        return snapshot
    with suppress(SegappError):  # Whatever reads the video will say what is wrong with it.
        (page, axes), state = frame_today(video, snapshot.page), snapshot.state
        for axis in axes:
            state = flipped(state, axis)
        return replace(snapshot, source=replace(snapshot.source, page=page), state=state)
    return snapshot


def index_today(index: "Index", video: Path) -> "Index":
    """An old index of a clip, with its frames under today's names."""

    def renamed(name: str) -> str:
        found = _FRAME.fullmatch(name)
        return frame_name(frame_today(video, int(found[1])).page or 1) if found else name

    done, flagged = (frozenset(map(renamed, names)) for names in (index.done, index.flagged))
    return replace(index, done=done, flagged=flagged, current=renamed(index.current))


def rename_old_projects(video: Path) -> None:
    """Give each old project of a video the name of the frame that it was drawn on."""
    projects = [*_projects_of(video)] if is_video(video) else []
    if not projects or not is_renumbered(video):
        return
    try:
        moving = []
        for project, is_alone in projects:
            page, name = _page_today(project, video), project.name.removesuffix(_MOVING)
            if page and project.name != _name(video, page, is_alone):
                moving.append((project.rename(project.with_name(name + _MOVING)), page, is_alone))
        for project, page, is_alone in moving:
            project.rename(next(_free_places(project, video, page, is_alone)))
    except OSError as error:
        raise SegappError(
            f"The frames of {video.name} are numbered differently now, and its saved work cannot "
            f"be renamed to match ({error.strerror}); copy its folder to where you can write."
        ) from None


def _projects_of(video: Path) -> Iterator[tuple[Path, bool]]:
    """Each project, and whether it lies beside the video and not in the clip's work folder."""
    ending = rf"{re.escape(SUFFIX)}({re.escape(_MOVING)})?"
    kinds = (
        (clip_folder(video), _FRAME.pattern, False),
        (video.parent, rf"{re.escape(video.name)}(\.page\d+)?", True),
    )
    for home, stem, is_alone in kinds:
        for folder in (home, spare_folder(home)):
            with suppress(OSError):
                names = sorted(os.listdir(folder))  # noqa: PTH208 (quicker than iterdir)
                yield from ((folder / n, is_alone) for n in names if re.fullmatch(stem + ending, n))


def _page_today(project: Path, video: Path) -> int | None:
    """None for a project that is not old, or cannot be read."""
    with suppress(SegappError, LookupError, TypeError, ValueError):
        record, _ = read_project(project)
        if record["version"] < 3:
            return frame_today(video, int(record["image"]["page"])).page
    return None


def _name(video: Path, page: int, is_alone: bool) -> str:
    return beside(video, page).name if is_alone else frame_name(page) + SUFFIX


def _free_places(project: Path, video: Path, page: int, is_alone: bool) -> Iterator[Path]:
    """Two old numbers could show one picture. The second project is then another version."""
    own = project.with_name(_name(video, page, is_alone))
    yield from (place for place in (own, beside(video, page)) if not place.exists())
    yield from (
        place for place in numbered(own.with_stem(f"{own.stem} set aside")) if not place.exists()
    )
