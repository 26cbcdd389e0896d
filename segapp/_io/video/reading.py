"""Decodes a video's frames as pages, each turned as a player shows it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from segapp._io.cicp import profile_for
from segapp._io.decoded import Decoded, choose_page
from segapp._io.formats import decoding
from segapp._io.video.frames import Frames

# The EXIF orientation for: the axes are swapped, the rows reversed, the columns reversed.
_ORIENTATIONS = {
    (False, False, False): 1,
    (False, False, True): 2,
    (False, True, True): 3,
    (False, True, False): 4,
    (True, False, False): 5,
    (True, False, True): 6,
    (True, True, True): 7,
    (True, True, False): 8,
}
_lock = threading.Lock()


def decode(path: Path, page: int | None) -> Decoded:
    with frames_of(path) as frames:
        frame = frames[choose_page(path, page, len(frames))]
        is_deep = max(part.bits for part in frame.format.components) > 8
        return Decoded(
            frame.to_ndarray(format="rgb48le" if is_deep else "rgb24"),
            orientation=orientation_of(frame),
            page=page if len(frames) > 1 else None,
            lossy=True,
            icc=profile_for(frame.color_primaries, frame.color_trc, path.name, []),
        )


def video_notes(path: Path) -> list[str]:
    """What whoever works on the whole video must be told."""
    with frames_of(path) as frames:
        note = (
            f"{path.name} ends early, after {len(frames):,} frames, though its header promises "
            "more; if it was cut short in copying, copy it again."
        )
        return [note] * frames.ends_early


@contextmanager
def frames_of(path: Path) -> Iterator[Frames]:
    """A video's frames, for one thread at a time."""
    with _lock, decoding(path):
        status = path.stat()
        yield _opened(path.resolve(), (status.st_mtime_ns, status.st_size))


def orientation_of(frame: Any) -> int:
    """The EXIF orientation that does what a frame's display matrix asks, mirrors included."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    # The stored point (x, y) is shown at (a·x + c·y, b·x + d·y).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    return _ORIENTATIONS[(False, d < 0, a < 0) if abs(a) >= abs(b) else (True, b < 0, c < 0)]


@lru_cache(maxsize=2)
def _opened(path: Path, version: tuple[int, int]) -> Frames:
    """The last videos are kept, with their numbering and their decoders' state."""
    return Frames(path)
