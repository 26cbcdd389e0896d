"""One object's pixels or voxels, at a bit each, cropped to their box."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box, union
from segapp._model.raster import Raster, pixel_at


@dataclass(frozen=True, slots=True)
class Mask:
    """A set of `area` pixels, never empty, in its tight `box`.

    `bits` is packed along the last axis, so each row starts on a new byte.
    """

    box: Box
    area: int
    bits: bytes

    def __repr__(self) -> str:
        return f"Mask({self.box}, area={self.area})"

    @staticmethod
    def of(pixels: NDArray[np.bool_], origin: Sequence[int] = ()) -> "Mask | None":
        """The mask of an array whose first element is at `origin`. None if no element is set."""
        start = list(origin) or [0] * pixels.ndim
        for axis in range(pixels.ndim):
            ends = pixels.swapaxes(0, axis)
            if len(ends) and np.count_nonzero(ends[0]) and np.count_nonzero(ends[-1]):
                continue  # Most arrays are tight already, and need no pass over their pixels.
            others = tuple(other for other in range(pixels.ndim) if other != axis)
            (used,) = np.nonzero(pixels.any(axis=others))
            if not len(used):
                return None
            pixels = pixels[(slice(None),) * axis + (slice(used[0], used[-1] + 1),)]
            start[axis] += used[0]
        return Mask.of_tight(pixels, Box.of_shape(pixels.shape, start))

    @staticmethod
    def of_tight(pixels: NDArray[np.bool_], box: Box) -> "Mask":
        """The mask of an array that covers `box`, and is known to reach all its sides."""
        return Mask(box, int(np.count_nonzero(pixels)), np.packbits(pixels, axis=-1).tobytes())

    @staticmethod
    def of_raster(raster: Raster) -> "Mask | None":
        """The mask of all that is not 0."""
        box = raster.extent
        return Mask.of(raster.to_array(bool, box), box.start) if box else None

    @staticmethod
    def of_box(box: Box) -> "Mask":
        """The mask that fills a box, which may not be empty."""
        *rows, width = box.shape
        return Mask(box, box.size, np.packbits(np.ones(width, bool)).tobytes() * math.prod(rows))

    def pixels(self, box: Box | None = None) -> NDArray[np.bool_]:
        """A new boolean array of the mask's own box, or of any other `box`."""
        shape = self.box.shape
        packed = np.frombuffer(self.bits, np.uint8).reshape(*shape[:-1], -1)
        if box is None or box == self.box:
            return np.unpackbits(packed, axis=-1, count=shape[-1]).view(bool)
        pixels = np.zeros(box.shape, bool)
        if common := box.overlap(self.box):
            *rows, columns = common.within(self.box)
            first_byte, skipped = divmod(columns.start, 8)
            part = packed[(*rows, slice(first_byte, None))]
            part = np.unpackbits(part, axis=-1, count=columns.stop - 8 * first_byte)
            pixels[common.within(box)] = part[..., skipped:].view(bool)
        return pixels

    def covers(self, *point: float) -> bool:
        """Whether the point (x, y) or (x, y, z) lies on it."""
        return bool(self.pixels(pixel_at(point)).item())

    def shared_with(self, other: "Mask") -> int:
        """The number of pixels in both."""
        if not (common := self.box.overlap(other.box)):
            return 0
        return int(np.count_nonzero(self.pixels(common) & other.pixels(common)))

    def iou(self, other: "Mask") -> float:
        """The intersection over the union."""
        shared = self.shared_with(other)
        return shared / (self.area + other.area - shared)

    def without(self, holes: NDArray[np.bool_]) -> "Mask | None":
        """What is left outside `holes`, an array that covers the mask's box."""
        return Mask.of(self.pixels() & ~holes, self.box.start)

    def cropped(self, box: Box) -> "Mask | None":
        """The part inside `box`."""
        common = self.box.overlap(box)
        return self if common == self.box else Mask.of(self.pixels(common), common.start)

    def moved(self, offset: Sequence[int]) -> "Mask":
        return replace(self, box=self.box.moved(offset))

    def painted_on(self, raster: Raster, value: int) -> Raster:
        return raster.painted(self.box, self.pixels, value)


def joined(masks: Iterable[Mask]) -> Mask:
    """The union of one mask or more."""
    masks = list(masks)
    box = union(mask.box for mask in masks)
    pixels = np.zeros(box.shape, bool)
    for mask in masks:
        pixels[mask.box.within(box)] |= mask.pixels()
    whole = Mask.of(pixels, box.start)
    assert whole is not None
    return whole
