"""Brush strokes and polygons as pixels, by arithmetic that is the same on every platform.

Points are (x, y) in image coordinates: pixel (row, column) has its centre at (column + ½, row + ½).
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box
from segapp._model.raster import Raster

Point = tuple[float, float]
# A pixel's width and height, of which the smaller is 1. They differ on a slice across thick voxels.
Aspect = tuple[float, float]
SQUARE: Aspect = (1.0, 1.0)


def paint_line(
    raster: Raster, start: Point, end: Point, width: float, value: int, aspect: Aspect = SQUARE
) -> Raster:
    """Paint all that a round brush sweeps. The pixels under its centre are always painted."""
    # From pixel centre to pixel centre, or a thin brush could fall between pixels.
    if width < 1.5 * max(aspect):
        start, end = ((math.floor(x) + 0.5, math.floor(y) + 0.5) for x, y in (start, end))
    # The brush is round on screen, so in pixels it is an ellipse with these half axes.
    radius = max(width, 1) / 2
    across, down = (radius / max(radius / side, 0.5) for side in aspect)
    first, last = ((x * across, y * down) for x, y in (start, end))

    def covers(box: Box) -> NDArray[np.bool_] | bool:
        left, top, right, bottom = box.rect
        reach = math.hypot((right - left) * across, (bottom - top) * down) / 2
        middle = ((left + right) / 2 * across, (top + bottom) / 2 * down)
        away = math.sqrt(_squared_distance(*middle, first, last))
        if abs(away - radius) > reach:
            return away < radius
        xs = (np.arange(left, right, dtype=np.float32) + 0.5) * across
        ys = (np.arange(top, bottom, dtype=np.float32)[:, None] + 0.5) * down
        return _squared_distance(xs, ys, first, last) <= radius**2 + 1e-3

    return raster.painted(bounds([start, end], radius), covers, value)


def paint_path(
    raster: Raster, points: Sequence[Point], width: float, value: int, aspect: Aspect = SQUARE
) -> Raster:
    """Paint a stroke through `points`."""
    for start, end in pairwise([points[0], *points]):
        raster = paint_line(raster, start, end, width, value, aspect)
    return raster


def paint_polygon(raster: Raster, corners: Sequence[Point], value: int) -> Raster:
    """Paint the pixels whose centres lie inside, by the even-odd rule."""
    x0, y0 = np.array(corners, float).T
    x1, y1 = np.roll(x0, -1), np.roll(y0, -1)
    slope = (x1 - x0) / np.where(y0 == y1, 1, y1 - y0)

    def covers(box: Box) -> NDArray[np.bool_] | bool:
        left, top, right, bottom = box.rect
        ys = np.arange(top, bottom) + 0.5
        rows, edges = np.nonzero((y0 <= ys[:, None]) != (y1 <= ys[:, None]))
        crossings = np.ceil(x0[edges] + (ys[rows] - y0[edges]) * slope[edges] - 0.5) - left
        before = np.bincount(rows[crossings <= 0], minlength=len(ys)) % 2
        within = (crossings > 0) & (crossings < right - left)
        if not within.any() and before.min() == before.max():
            return bool(before[0])
        flips = np.zeros((len(ys), right - left), bool)
        flips[:, 0] = before
        np.logical_xor.at(flips, (rows[within], crossings[within].astype(np.intp)), True)
        return np.logical_xor.accumulate(flips, axis=1)

    return raster.painted(bounds(corners, 0), covers, value)


def bounds(points: Sequence[Point], margin: float) -> Box:
    """The pixels round some points, and `margin` beyond them."""
    xs, ys = zip(*points, strict=True)
    return Box(
        (math.floor(min(ys) - margin), math.floor(min(xs) - margin)),
        (math.ceil(max(ys) + margin), math.ceil(max(xs) + margin)),
    )


def distance_to_path(point: Point, path: Sequence[Point]) -> float:
    return math.sqrt(min(_squared_distance(*point, a, b) for a, b in pairwise([path[0], *path])))


def _squared_distance(x: float | NDArray, y: float | NDArray, start: Point, end: Point) -> NDArray:
    """From (x, y) to the line segment between `start` and `end`."""
    x, y = x - start[0], y - start[1]
    run, rise = end[0] - start[0], end[1] - start[1]
    length = run**2 + rise**2 or 1.0
    along = np.minimum(np.maximum(x * (run / length) + y * (rise / length), 0), 1)
    return (x - along * run) ** 2 + (y - along * rise) ** 2
