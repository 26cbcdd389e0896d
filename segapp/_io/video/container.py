"""Recognises a video by its content, and opens it without holding on to its file."""

import os
from pathlib import Path
from typing import Any

from segapp._base.errors import SegappError
from segapp._io.formats import foreign_format, format_of
from segapp._io.reading import open_input

VIDEO_SUFFIXES = frozenset(
    {".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".vob", ".m2v"}
    | {".ts", ".mts", ".m2ts", ".wmv", ".asf", ".flv", ".ogv", ".mxf", ".dv", ".y4m", ".ivf"}
    | {".h264", ".264", ".h265", ".hevc", ".mjpeg", ".mjpg"}
)
_SIGNATURES = (
    (4, (b"ftyp", b"moov", b"mdat", b"wide")),
    (8, (b"AVI ",)),
    (0, (b"\x1a\x45\xdf\xa3", b"\0\0\x01\xba", b"\0\0\x01\xb3", b"\x30\x26\xb2\x75", b"FLV\x01")),
)
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"BM", *(b"P%d" % n for n in range(1, 7)))
# FFmpeg would also play lists of other files or addresses, text, and single pictures.
_NOT_VIDEOS = frozenset(
    {"hls", "dash", "concat", "imf", "sdp", "rtp", "rtsp", "sap", "avisynth", "vapoursynth"}
    | {"lavfi", "tty", "bin", "xbin", "adf", "idf", "image2", "image2pipe", "ico", "fits"}
)


def is_video(path: Path) -> bool:
    """Whether a file is a video, whatever its suffix. A damaged one counts."""
    if not path.is_file() or format_of(path):
        return False
    with open_input(path) as file:
        head = file.read(48)
    if head[4:8] == b"ftyp" and (b"avif" in head or b"avis" in head):
        return False
    if any(head.startswith(signatures, at) for at, signatures in _SIGNATURES):
        return True
    if head.startswith(_PICTURES) or head[8:12] == b"WEBP":
        return path.suffix.lower() in (".mjpeg", ".mjpg")  # Motion JPEG is one JPEG after another.
    if path.suffix.lower() in VIDEO_SUFFIXES:
        return True
    if foreign_format(path):
        return False
    try:
        container, stream = open_video(path)
    except Exception:  # FFmpeg is absent, or does not know it.
        return False
    with container:
        return bool(stream.codec_context.width)


def open_video(path: Path) -> tuple[Any, Any]:
    """The PyAV container at its start, and its first stream of moving pictures."""
    try:
        import av
    except ImportError:
        raise SegappError(
            f"{path} is a video, which needs the extra video; run pip install av, "
            "or save its frames as images in a folder."
        ) from None
    allowed = [name for name in av.formats_available - _NOT_VIDEOS if not name.endswith("_pipe")]
    # With no protocol allowed, FFmpeg can read nothing but the file that it is handed.
    options = {"format_whitelist": ",".join(allowed), "protocol_whitelist": "none"}
    container = av.open(
        _UnheldFile(path),
        "r",
        "mjpeg" if path.suffix.lower() in (".mjpeg", ".mjpg") else None,
        container_options=options,
        metadata_errors="replace",
        buffer_size=2**17,
    )
    cover = av.stream.Disposition.attached_pic
    stream = next((own for own in container.streams.video if not own.disposition & cover), None)
    if stream is None:
        container.close()
        raise SegappError(f"{path} holds no pictures; choose a video.")
    if stream.codec_context is None:
        container.close()
        raise SegappError(f"{path} is a video in a codec that FFmpeg lacks; save it as MP4.")
    # Each frame then carries the `opaque` of the packet that it came from.
    stream.codec_context.copy_opaque = True
    return container, stream


class _UnheldFile:
    """A file that is open only during a read, as Windows cannot move or delete an open one."""

    def __init__(self, path: Path) -> None:
        self._path, self._size, self._position = path, path.stat().st_size, 0

    def read(self, count: int) -> bytes:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._position)
            data = file.read(count)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position}.get(whence, self._size)
        if position < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position
