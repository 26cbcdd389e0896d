"""Splits objects along the strokes of a version 1 project, to the pixel as that version did."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from skimage import draw, measure, segmentation

from segapp._segment.instances.necks import split_each

Polyline = Sequence[Sequence[float]]


def split_along(numbers: NDArray[np.int32], cuts: Sequence[Polyline]) -> None:
    """Renumber in place the objects that a cut crosses from side to side."""
    height, width = numbers.shape
    line = np.zeros((height, width), bool)
    for cut in cuts:
        points = np.floor(np.array(cut)).astype(int)
        for (x0, y0), (x1, y1) in pairwise(points):
            rows, columns = draw.line(y0, x0, y1, x1)
            # Fill in the diagonal steps, through which the two sides would still touch.
            rows, columns = np.append(rows, rows[1:]), np.append(columns, columns[:-1])
            inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
            line[rows[inside], columns[inside]] = True

    def pieces(pixels: NDArray[np.bool_], window: tuple[slice, ...]) -> NDArray | None:
        if not (line[window] & pixels).any():
            return None
        sides = measure.label(pixels & ~line[window], connectivity=2)
        sides[(np.bincount(sides.ravel()) < 3)[sides]] = 0
        if not sides.any():
            return None
        return segmentation.watershed(np.zeros(pixels.shape), sides, mask=pixels, connectivity=2)

    split_each(numbers, pieces)
