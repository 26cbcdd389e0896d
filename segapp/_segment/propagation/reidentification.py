"""Finds a lost object again, by matching a small template of it against a whole frame."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._segment.boxes import rescaled
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Floats, resized, within

# The object covers about this many cells, and the frame at most so many.
_OBJECT_CELLS, _FRAME_CELLS = 90, 40_000
# Two colours this far apart count as half alike.
_HALF_ALIKE = 12.0


def overview_of(frame: ImageCache, space: ColourSpace) -> Floats:
    """A whole frame's colours at a size that every template can be matched against."""
    whole = Box.of_shape(frame.shape)
    return frame.once(
        "overview", lambda: Domain(frame.pixels, space, whole, 2 * _FRAME_CELLS).colours
    )


@dataclass(frozen=True, eq=False)
class Template:
    """An object's `colours`, (D, n), at `cells`, (2, n), of a coarse `grid` over a `frame`."""

    mask: Mask
    frame: tuple[int, ...]
    grid: tuple[int, int]
    cells: NDArray[np.intp]
    colours: Floats

    @classmethod
    def of(cls, pixels: NDArray, space: ColourSpace, mask: Mask) -> "Template":
        frame, box = pixels.shape[:2], mask.box
        count = min(_FRAME_CELLS, frame[0] * frame[1] * _OBJECT_CELLS // mask.area)
        grid = within(frame, max(count, 1))
        shape = tuple(
            max(1, round(side * n / size))
            for side, n, size in zip(box.shape, grid, frame, strict=True)
        )
        shares = resized(mask.pixels()[None].astype(np.float32), shape)[0]
        cells = np.array(np.nonzero(shares >= 0.7 * shares.max()))
        colours = resized(Domain(pixels, space, box, 20_000).colours, shape)
        return cls(mask, frame, grid, cells, colours[:, *cells])

    def scores(self, overview: Floats, taken: Iterable[Mask]) -> Floats:
        """For each cell as the template's middle, the share of it that is seen there, from 0 to 1.

        The pixels of other objects, `taken`, match nothing.
        """
        frame, (height, width) = self.frame, self.grid
        colours = resized(overview, self.grid).copy()
        for other in taken:
            place = rescaled(other.box, frame, self.grid)
            shares = resized(other.pixels()[None].astype(np.float32), place.shape)[0]
            colours[:, *place.slices][:, shares > 0.3] = np.inf
        sides = self.cells.max(axis=1) + 1
        margins = [(0, 0), *((side // 2, side) for side in sides)]
        colours, total = np.pad(colours, margins, constant_values=np.inf), np.zeros(self.grid, "f4")
        for (row, column), colour in zip(self.cells.T, self.colours.T, strict=True):
            gaps = colours[:, row : row + height, column : column + width] - colour[:, None, None]
            total += 1 / (1 + (np.square(gaps).sum(axis=0) / _HALF_ALIKE**2) ** 2)
        return total / self.cells.shape[1]

    def distances(self, centre: NDArray) -> NDArray:
        """Each cell's distance from a place in the frame, in sides of the object."""
        rows, columns = (
            (np.arange(cells) + 0.5) * size / cells - at
            for cells, size, at in zip(self.grid, self.frame, centre, strict=True)
        )
        return np.hypot(rows[:, None], columns) / np.sqrt(self.mask.box.size)

    def placed(self, cell: tuple[int, ...]) -> Mask | None:
        """What lies in the frame of the object's mask, with its middle on a cell."""
        first = np.subtract(cell, (self.cells.max(axis=1) + 1) // 2)
        start = np.rint(first * np.divide(self.frame, self.grid)).astype(int).tolist()
        box = Box.of_shape(self.mask.box.shape, start)
        inside = box.overlap(Box.of_shape(self.frame))
        return Mask.of(self.mask.pixels()[inside.within(box)], inside.start) if inside else None
