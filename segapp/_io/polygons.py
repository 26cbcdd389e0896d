"""Turns the polygons, ellipses and boxes of annotation files into pixels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.limits import check_memory
from segapp._io.reading import PartError
from segapp._model import runs
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.shapes import Point

_ON = 0.02  # This near is on: files round their coordinates.


def ranges(counts: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """(i, j) for each i, and each j below `counts[i]`."""
    check_memory(100 * int(counts.sum()), "Filling this outline")  # For what callers make of them.
    return np.arange(len(counts)).repeat(counts), runs.ranges(np.zeros_like(counts), counts)


def points_near(coordinates: Any, shape: Sequence[int]) -> NDArray[np.float64]:
    """Check a polygon's points against the image.

    (N, 2) points of x, y, which may stray a little outside the image.
    """
    points = np.array(coordinates, float).reshape(-1, 2)
    if not (np.abs(points) <= 4 * max(shape[:2]) + 100).all():
        raise PartError("a point is far outside the image")
    return points


def fill(rings: Sequence[NDArray], shape: Sequence[int], half_open: bool = False) -> Mask | None:
    """The pixels whose centres are inside `rings` by the even-odd rule, or on their outline.

    Pixel (0, 0) has the centre (0.5, 0.5). With `half_open`, only the right and lower edges count
    as inside, as in ImageJ. Written here because Pillow also draws pixels that the outline only
    grazes, and scikit-image tests every pixel against every edge.
    """
    start = np.concatenate(rings) - 0.5
    if not half_open:
        start = np.where(abs(start - start.round()) < _ON, start.round(), start)
    ends = np.cumsum([len(ring) for ring in rings])[:-1]
    end = np.concatenate([np.roll(ring, -1, axis=0) for ring in np.split(start, ends)])
    corner = np.maximum(np.ceil(start.min(axis=0)), 0).astype(int)
    width, height = np.minimum(np.floor(start.max(axis=0)) + 1, shape[1::-1]).astype(int) - corner
    if width <= 0 or height <= 0:
        return None
    (x0, y0), (x1, y1) = (start - corner).T, (end - corner).T
    low, high = np.minimum(y0, y1), np.maximum(y0, y1)
    first = np.maximum(np.ceil(low), 0).astype(int)
    last = np.minimum(np.floor(high), height - 1).astype(int)
    edge, rows = ranges(np.maximum(last - first + 1, 0) * (y0 != y1))
    rows += first[edge]
    across = x0[edge] + (rows - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    crossing = rows > low[edge] if half_open else rows < high[edge]
    switches = np.zeros((height, width + 1), bool)
    columns = np.clip(np.ceil(across + 1e-8 * half_open), 0, width).astype(int)
    np.logical_xor.at(switches, (rows[crossing], columns[crossing]), True)
    pixels = np.logical_xor.accumulate(switches[:, :-1], axis=1)
    if not half_open:
        columns = across.round().astype(int)
        on = (abs(across - columns) < 1e-6) & (columns >= 0) & (columns < width)
        pixels[rows[on], columns[on]] = True
        for level in np.flatnonzero((y0 == y1) & (first == last)):
            left, right = sorted((x0[level], x1[level]))
            span = slice(max(int(np.ceil(left)), 0), max(int(np.floor(right)) + 1, 0))
            pixels[first[level], span] = True
    return Mask.of(pixels, corner[::-1].tolist())


def ellipse(centre: Sequence[float], radii: Sequence[float], degrees: float = 0) -> NDArray:
    turns = np.linspace(0, 2 * np.pi, 2880, endpoint=False)
    return turned(np.c_[np.cos(turns), np.sin(turns)] * radii + centre, centre, degrees)


def rectangle(left: float, top: float, right: float, bottom: float) -> NDArray:
    return np.array([[left, top], [right, top], [right, bottom], [left, bottom]], float)


def turned(points: NDArray, centre: Sequence[float] | NDArray, degrees: float) -> NDArray:
    """Turn points by an angle.

    Clockwise, on the screen.
    """
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (points - centre) @ [[cosine, sine], [-sine, cosine]] + centre


def placed(pixels: NDArray[np.bool_], top: int, left: int, shape: Sequence[int]) -> Mask | None:
    """The part of an array at (`left`, `top`) that lies in the image."""
    box = Box.of_shape(pixels.shape, (top, left))
    inside = box.overlap(Box.of_shape(shape))
    return Mask.of(pixels[inside.within(box)], inside.start) if inside else None


def box_around(points: NDArray, shape: Sequence[int]) -> Box | None:
    """The pixels of the box round (N, 2) points: one at least, unless it misses the image."""
    low, high = points.min(axis=0)[::-1], points.max(axis=0)[::-1]
    if (high < 0).any() or (low > shape).any():
        return None
    start = np.clip(np.floor(low + 0.5), 0, np.subtract(shape, 1))
    stop = np.clip(np.floor(high + 0.5), start + 1, shape)
    return Box(tuple(map(int, start)), tuple(map(int, stop)))


def as_corners(points: NDArray) -> tuple[Point, ...]:
    """(N, 2) points as `Object.corners`."""
    return tuple(zip(*points.T.tolist(), strict=True))
