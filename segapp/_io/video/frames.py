"""Numbers a video's frames, and finds the frame that has a number.

Frame n is the n-th picture that FFmpeg decodes from the start. That is not the n-th packet: a cut
video starts with packets that give no picture, and VP8 hides some. Timestamps may be missing or
repeat, so a frame is known by the packet that it came from, and a packet by its place in the file.
"""

import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.waits import waiting
from segapp._io.decoded import check_unpacked_size
from segapp._io.video.container import open_video

# A video of up to so many pixels in all is decoded whole when it opens, which takes about a second.
DECODED_WHOLE = 400_000_000
_CHECKED = 48  # Of a longer one, so many packets at each of a few places.
_NEAR = 30  # Up to so many frames ahead, decoding on is quicker than seeking.


class _Packet(NamedTuple):
    position: int | None
    size: int
    pts: int | None
    dts: int | None
    is_key: bool
    is_shown: bool


class _Origin(NamedTuple):
    """The number of the packet that a frame came from. PyAV needs a new object for each."""

    packet: int


class Frames:
    """An open video. `ends_early` says that its header promises more than it holds."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._container, self._stream = open_video(path)
        self.container_name: str = self._container.format.name
        context = self._stream.codec_context
        check_unpacked_size(path, context.height, context.width, 6)
        self._packets, self.ends_early = self._scan()
        places = Counter(packet[:2] for packet in self._packets)
        self._numbers = {
            packet[:2]: number
            for number, packet in enumerate(self._packets)
            if packet.position is not None and places[packet[:2]] == 1
        }
        self._keys = [number for number, packet in enumerate(self._packets) if packet.is_key]
        # For each frame its packet, and if all were decoded, a checksum of its pixels.
        self.order: list[int] = []
        self._checksums: list[int] = []
        is_long = context.height * context.width * len(self._packets) > DECODED_WHOLE
        if not (is_long and context.name != "vp8" and self._order_by_time()):
            self._order_by_decoding()
        if not self.order:
            raise SegappError(f"{path} is a video with no whole frame; copy or save it again.")
        self._indices = {packet: index for index, packet in reversed([*enumerate(self.order)])}
        self._coming: Iterator[tuple[int, Any]] = iter(())
        self._last: tuple[int, Any] | None = None

    def __len__(self) -> int:
        return len(self.order)

    def __getitem__(self, index: int) -> Any:
        """The PyAV frame. The one after the last costs one frame's decoding."""
        last, self._last = self._last, None
        if last and last[0] == index:
            self._last = last
            return last[1]
        key = bisect_right(self._keys, self.order[index]) - 1
        if last and last[0] < index:
            is_same_group = key < 0 or self._keys[key] <= self.order[last[0]]
            if is_same_group or index - last[0] <= _NEAR:
                self._last = self._advance_to(index)
        # Not every key frame is a clean start: a picture may lean on those before it.
        for start in (key, key - 1, key - 4, -1):
            if self._last is None and (start > 0 or start == -1):
                self._coming = self._numbered(self._keys[start] if start > 0 else 0)
                self._last = self._advance_to(index, is_sure=start == -1)
                if start == -1:
                    break
        if self._last is None:
            raise SegappError(f"Frame {index + 1} of {self._path} is damaged; skip it.")
        return self._last[1]

    def packet_times(self) -> list[int]:
        """The sorted timestamps of the packets, whether or not they give a frame."""
        shown = (packet for packet in self._packets if packet.is_shown)
        return sorted((packet.dts if packet.pts is None else packet.pts) or 0 for packet in shown)

    def index_at(self, pts: int) -> int | None:
        """The frame that has this timestamp."""
        times = (self._packets[packet].pts for packet in self.order)
        return next((index for index, time in enumerate(times) if time == pts), None)

    def _advance_to(self, index: int, is_sure: bool = False) -> tuple[int, Any] | None:
        """Decode on to a frame. None if it is passed, or is not the picture that it should be."""
        found = next((pair for pair in self._coming if pair[0] >= index), None)
        if found is None or found[0] != index:
            return None
        is_right = is_sure or not self._checksums or _checksum(found[1]) == self._checksums[index]
        return found if is_right else None

    def _numbered(self, start: int) -> Iterator[tuple[int, Any]]:
        """The frames from the packet `start` on, with their indices."""
        if start == 0 and self._checksums:
            yield from enumerate(frame for _, frame in self._decoded(0))
            return
        # Frames that are shown before their key frame lean on the group before it.
        first = self._indices.get(start, 0) if start else 0
        for packet, frame in self._decoded(start):
            if (index := self._indices.get(packet, -1)) >= first:
                yield index, frame

    def _decoded(self, start: int) -> Iterator[tuple[int, Any]]:
        """The frames from the packet `start` on, with their packets' numbers."""
        import av

        packets = self._demuxed(start)
        context = self._stream.codec_context
        number = start
        for number, packet in chain(packets, [(number, None)]):  # noqa: B020
            if packet is not None:
                packet.opaque = _Origin(number)
            with suppress(av.FFmpegError):  # Players skip a bad packet too.
                for frame in context.decode(packet):
                    yield frame.opaque.packet if frame.opaque else number, frame

    def _demuxed(self, start: int) -> Iterator[tuple[int, Any]]:
        """The numbered packets from `start` on, for a decoder that has been reset."""
        import av

        key = bisect_right(self._keys, start) - 1
        # A seek is only a hint: where it has landed is read off the packets that follow.
        for aim in self._keys[max(key - 2, 0) : key + 1][::-1] if start else ():
            target = self._packets[aim]
            with suppress(av.FFmpegError):
                if (
                    time := target.dts if aim < start or target.pts is None else target.pts
                ) is None:
                    break
                self._container.seek(time, stream=self._stream)
                packets = self._own_packets()
                for packet in islice(packets, 8):
                    number = self._numbers.get((packet.pos, packet.size))
                    if number is not None and number <= start:
                        rest = enumerate(chain([packet], packets), number)
                        return islice(rest, start - number, None)
        self._container.close()
        self._container, self._stream = open_video(self._path)
        return islice(enumerate(self._own_packets()), start, None)

    def _own_packets(self) -> Iterator[Any]:
        return _readable(self._container.demux(self._stream))

    def _scan(self) -> tuple[list[_Packet], bool]:
        """List the packets without decoding them, and see whether the file ends early."""
        stream, packets, end = self._stream, [], 0.0
        for packet in _readable(self._container.demux()):
            if (time := packet.dts if packet.pts is None else packet.pts) is not None:
                end = max(end, float((time + (packet.duration or 0)) * packet.time_base))
            if packet.stream.index == stream.index:
                times = packet.pts, packet.dts
                flags = packet.is_keyframe, not packet.is_discard
                packets.append(_Packet(packet.pos, packet.size, *times, *flags))
        promised = (self._container.duration or 0) / 1e6
        if self.container_name == "avi":  # FFmpeg scales a cut file's duration down.
            promised = float(stream.frames * stream.time_base)
        # Streams with no header have only an estimate of their duration.
        is_stated = self.container_name.startswith(("avi", "mov", "matroska", "asf", "flv"))
        frame_time = end / max(len(packets), 1)
        return packets, is_stated and promised > end + max(3 * frame_time, 0.2)

    def _order_by_decoding(self) -> None:
        self.order = []
        with waiting(f"Counting the frames of {self._path.name}", len(self._packets)) as wait:
            for packet, frame in self._decoded(0):
                self.order.append(packet)
                self._checksums.append(_checksum(frame))
                wait.done = packet

    def _order_by_time(self) -> bool:
        """Take each packet for a frame, in the order of their times, if samples bear that out."""
        shown = [number for number, packet in enumerate(self._packets) if packet.is_shown]
        if not self._stream.codec_context.has_b_frames:
            order = shown
        elif all(self._packets[number].pts is not None for number in shown):
            order = sorted(shown, key=lambda number: self._packets[number].pts or 0)
        else:
            return False
        # What a cut leaves undecodable at the start is dropped.
        opening = [packet for packet, _ in islice(self._decoded(0), _CHECKED)]
        if not opening or opening[0] not in order:
            return False
        order = order[order.index(opening[0]) :]
        if order[: len(opening)] != opening:
            return False
        for key in {self._keys[len(self._keys) * part // 4 - 1] for part in (2, 4) if self._keys}:
            if key in order:
                expected = order[order.index(key) :][:_CHECKED]
                found = [packet for packet, _ in islice(self._decoded(key), _CHECKED + 16)]
                if key not in found or found[found.index(key) :][:_CHECKED] != expected:
                    return False
        self.order = order
        return not self.ends_early


def _readable(packets: Iterator[Any]) -> Iterator[Any]:
    """The packets that hold data, up to where the file is damaged."""
    import av

    with suppress(av.FFmpegError, IndexError):  # PyAV's IndexError is a stream that appears late.
        yield from (packet for packet in packets if packet.size)


def _checksum(frame: Any) -> int:
    plane = frame.planes[0]
    rows = np.frombuffer(plane, np.uint8)[: abs(plane.line_size) * plane.height]
    return zlib.crc32(rows.reshape(plane.height, -1)[::2, : plane.width].tobytes())
