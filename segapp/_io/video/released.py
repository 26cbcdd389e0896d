"""Finds the frame on which a version 1 or 2 project was drawn.

Those versions numbered a video's packets and not its frames, and took a mirror for a turn. Most
videos are the same either way. For the others, this repeats how they found a page in a newly
opened video, so that saved work stays on its picture.
"""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segapp._io.decoded import upright
from segapp._io.video.container import is_video, open_video
from segapp._io.video.reading import frames_of, orientation_of

_ORIENTATIONS = {90: 8, 180: 3, 270: 6}  # For each angle that was recognised.
_STEP_BACK = 30


class Today(NamedTuple):
    """A frame's page today, and the axes along which what was drawn on it must be flipped."""

    page: int | None
    flipped: tuple[int, ...] = ()


def frame_today(path: Path, page: int | None) -> Today:
    """Where an old project's `page` is today. In any file but a video, it is where it was."""
    if not is_video(path):
        return Today(page)
    times, flipped = _old_numbering(path, _version(path))
    if times is None or page is None or page > len(times):
        return Today(page, flipped)
    with frames_of(path) as frames:
        index = frames.index_at(times[page - 1]) if _seek_finds(path, times, page - 1) else None
        return Today(min(page, len(frames)) if index is None else index + 1, flipped)


def is_renumbered(path: Path) -> bool:
    """Whether any of a video's pages may have another number today."""
    return _old_numbering(path, _version(path))[0] is not None


def _version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=2)
def _old_numbering(
    path: Path, version: tuple[int, int]
) -> tuple[list[int] | None, tuple[int, ...]]:
    """The timestamp of each old page, or None if the numbers are today's; and the flipped axes."""
    with frames_of(path) as frames:
        first, times = frames[0], frames.packet_times()
        could_seek, is_same = frames.container_name != "avi", len(frames) == len(times)
    corners = np.arange(4).reshape(2, 2)
    then = upright(corners, _ORIENTATIONS.get(round(first.rotation) % 360, 1))
    now = upright(corners, orientation_of(first))
    flips = (axes for axes in ((0,), (1,), (0, 1)) if (np.flip(then, axes) == now).all())
    return times if could_seek and not is_same else None, next(flips, ())


def _seek_finds(path: Path, times: list[int], index: int) -> bool:
    """Whether a seek landed before the page. If not, frames were counted from the start."""
    import av

    container, stream = open_video(path)
    with container:
        for start in (index, max(index - _STEP_BACK, 0)):
            try:
                container.seek(times[start], stream=stream)
                first = next(container.decode(stream), None)
            except av.FFmpegError:
                return True  # The page could not be shown, so its timestamp is all there is.
            if first is not None and first.pts is not None and first.pts <= times[index]:
                return True
    return False
