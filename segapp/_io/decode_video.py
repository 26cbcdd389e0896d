"""Decodes a video's frames as pages, through PyAV: an optional extra, since its FFmpeg is GPL."""

import threading
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from segapp._base.errors import SegappError
from segapp._io.decoded import Decoded, check_unpacked_size, choose_page

VIDEO_SUFFIXES = frozenset({".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm"})
# The EXIF orientation that turns a frame anticlockwise by so many degrees.
_ORIENTATIONS = {90: 8, 180: 3, 270: 6}
# Up to so many frames ahead, decoding on is quicker than seeking.
_NEAR = 30
_lock = threading.Lock()


def container_of(head: bytes) -> str | None:
    """FFmpeg's name for a file's container. Naming it keeps FFmpeg from following playlists."""
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide") and b"avi" not in head[8:]:
        return "mov"
    if head[:4] == b"RIFF" and head[8:12] == b"AVI ":
        return "avi"
    return "matroska" if head[:4] == b"\x1a\x45\xdf\xa3" else None


def decode(path: Path, container: str, page: int | None) -> Decoded:
    status = path.stat()
    with _lock:
        video = _opened(path.resolve(), container, (status.st_mtime_ns, status.st_size))
        frame = video.frame(choose_page(path, page, len(video.times)))
        is_deep = max(part.bits for part in frame.format.components) > 8
        return Decoded(
            frame.to_ndarray(format="rgb48le" if is_deep else "rgb24"),
            orientation=_ORIENTATIONS.get(round(frame.rotation) % 360, 1),
            page=page if len(video.times) > 1 else None,
            lossy=True,
        )


class _Video:
    def __init__(self, path: Path, container: str) -> None:
        try:
            import av
        except ImportError:
            raise SegappError(
                f"{path} is a video, which needs the extra video; run pip install av, "
                "or save its frames as images in a folder."
            ) from None
        self._file = av.open(str(path), format=container, metadata_errors="replace")
        if not self._file.streams.video:
            raise SegappError(f"{path} holds no pictures; choose a video.")
        self._stream = self._file.streams.video[0]
        check_unpacked_size(path, self._stream.height, self._stream.width, 6)
        packets = self._file.demux(self._stream)
        stamps = [(it.pts, it.dts) for it in packets if it.size and not it.is_discard]
        self.times = sorted(dts if pts is None else pts for pts, dts in stamps)
        # AVI does not record when a frame is shown, so there frames are counted from the start.
        self._can_seek = container != "avi"
        self._frames: Iterator[tuple[int, Any]] = iter(())
        self._last: tuple[int, Any] = (len(self.times), None)

    def frame(self, index: int) -> Any:
        ahead = index - self._last[0]
        if ahead < 0 or (ahead > _NEAR and self._can_seek):
            self._frames, self._last = self._from(index), (-1, None)
        try:
            while self._last[0] < index:
                self._last = next(self._frames)
        except BaseException:
            self._last = (len(self.times), None)
            raise
        if self._last[0] != index:
            raise EOFError
        return self._last[1]

    def _from(self, index: int) -> Iterator[tuple[int, Any]]:
        """Numbered frames, from a key frame that is not after this one."""
        positions = {time: position for position, time in enumerate(self.times)}
        # In an open group of pictures, the key frame that a seek finds may be shown later.
        for start in (index, max(index - _NEAR, 0)) if self._can_seek else ():
            self._file.seek(self.times[start], stream=self._stream)
            frames = ((positions[it.pts], it) for it in self._file.decode(self._stream))
            if (first := next(frames, None)) and first[0] <= index:
                yield first
                yield from frames
                return
        self._file.seek(0)
        yield from enumerate(self._file.decode(self._stream))


@lru_cache(maxsize=1)
def _opened(path: Path, container: str, version: tuple[int, int]) -> _Video:
    """The last video stays open, so that its next frame costs one frame's decoding."""
    return _Video(path, container)
