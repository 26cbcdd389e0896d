"""One object's pixels, at a bit each, cropped to their box."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._session.document.raster import Raster, Rect, overlap, slices, union


@dataclass(frozen=True, slots=True)
class Patch:
    """Never empty. Each row of `bits` starts on a new byte."""

    rect: Rect
    area: int
    bits: bytes

    @staticmethod
    def of(pixels: NDArray[np.bool_], left: int = 0, top: int = 0) -> "Patch | None":
        """From an array whose first pixel is at (left, top). None if no pixel is set."""
        rows = np.flatnonzero(pixels.any(axis=1))
        if not len(rows):
            return None
        pixels = pixels[rows[0] : rows[-1] + 1]
        columns = np.flatnonzero(pixels.any(axis=0))
        pixels = pixels[:, columns[0] : columns[-1] + 1]
        left, top = left + int(columns[0]), top + int(rows[0])
        rect = (left, top, left + pixels.shape[1], top + pixels.shape[0])
        return Patch(rect, int(np.count_nonzero(pixels)), np.packbits(pixels, axis=1).tobytes())

    @staticmethod
    def of_raster(raster: Raster) -> "Patch | None":
        """All that is not 0."""
        area = raster.extent
        return Patch.of(raster.to_array(bool, area), *area[:2]) if area else None

    def pixels(self, area: Rect | None = None) -> NDArray[np.bool_]:
        """A new array of its own box, or of any `area`."""
        left, top, right, bottom = self.rect
        rows = np.frombuffer(self.bits, np.uint8).reshape(bottom - top, -1)
        if area is None or area == self.rect:
            return np.unpackbits(rows, axis=1, count=right - left).view(bool)
        pixels = np.zeros((area[3] - area[1], area[2] - area[0]), bool)
        x0, y0, x1, y1 = common = overlap(area, self.rect)
        if x0 < x1 and y0 < y1:
            first, skip = divmod(x0 - left, 8)
            part = np.unpackbits(rows[y0 - top : y1 - top, first:], axis=1, count=skip + x1 - x0)
            pixels[slices(common, area)] = part[:, skip:].view(bool)
        return pixels

    def covers(self, x: float, y: float) -> bool:
        return x >= 0 and y >= 0 and self.pixels((int(x), int(y), int(x) + 1, int(y) + 1)).item()

    def shared_with(self, other: "Patch") -> int:
        """The number of pixels in both."""
        left, top, right, bottom = common = overlap(self.rect, other.rect)
        if left >= right or top >= bottom:
            return 0
        return int(np.count_nonzero(self.pixels(common) & other.pixels(common)))

    def without(self, holes: NDArray[np.bool_]) -> "Patch | None":
        """`holes` covers its box."""
        return Patch.of(self.pixels() & ~holes, *self.rect[:2])

    def painted_on(self, raster: Raster, value: int) -> Raster:
        return raster.painted(self.rect, self.pixels, value)


def joined(patches: Iterable[Patch]) -> Patch:
    patches = list(patches)
    left, top, right, bottom = area = union(patch.rect for patch in patches)
    pixels = np.zeros((bottom - top, right - left), bool)
    for patch in patches:
        pixels[slices(patch.rect, area)] |= patch.pixels()
    whole = Patch.of(pixels, left, top)
    assert whole is not None
    return whole
