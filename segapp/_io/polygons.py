"""Shapes as pixels. A pixel belongs to a shape if its centre is inside it or on its outline."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Instance
from segapp._io.reading import PartError

_ON = 0.02  # This near is on: files round their coordinates.


def ranges(counts: NDArray[np.integer]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """(i, j) for each i, and each j below `counts[i]`."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def points_near(coordinates: Any, shape: Sequence[int]) -> NDArray[np.float64]:
    """(N, 2) points of x, y, which may stray a little outside the image."""
    points = np.array(coordinates, float).reshape(-1, 2)
    if not (np.abs(points) <= 4 * max(shape[:2]) + 100).all():
        raise PartError("a point is far outside the image")
    return points


def fill(rings: Sequence[NDArray], shape: Sequence[int], class_id: int) -> Instance | None:
    """By the even-odd rule; pixel (0, 0) has the centre (0.5, 0.5). None if it covers none.

    Pillow also draws pixels that the outline only grazes, and scikit-image tests every pixel
    against every edge.
    """
    start = np.concatenate(rings) - 0.5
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
    crossing = rows < high[edge]
    switches = np.zeros((height, width + 1), bool)
    columns = np.clip(np.ceil(across), 0, width).astype(int)
    np.logical_xor.at(switches, (rows[crossing], columns[crossing]), True)
    pixels = np.logical_xor.accumulate(switches[:, :-1], axis=1)
    columns = across.round().astype(int)
    on = (abs(across - columns) < 1e-6) & (columns >= 0) & (columns < width)
    pixels[rows[on], columns[on]] = True
    for level in np.flatnonzero((y0 == y1) & (first == last)):
        left, right = sorted((x0[level], x1[level]))
        pixels[first[level], max(int(np.ceil(left)), 0) : max(int(np.floor(right)) + 1, 0)] = True
    return Instance(class_id, int(corner[0]), int(corner[1]), pixels).cropped(shape)


def ellipse(centre: Sequence[float], radii: Sequence[float], degrees: float = 0) -> NDArray:
    turns = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    return turned(np.c_[np.cos(turns), np.sin(turns)] * radii + centre, centre, degrees)


def rectangle(left: float, top: float, right: float, bottom: float) -> NDArray:
    return np.array([[left, top], [right, top], [right, bottom], [left, bottom]], float)


def turned(points: NDArray, centre: Sequence[float] | NDArray, degrees: float) -> NDArray:
    """Clockwise, on the screen."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (points - centre) @ [[cosine, sine], [-sine, cosine]] + centre


def joined(parts: Sequence[Instance]) -> Instance:
    """One object of all the `parts`' pixels, and the first one's class."""
    if len(parts) == 1:
        return parts[0]
    left, top = min(it.left for it in parts), min(it.top for it in parts)
    bottom, right = (max(it.window[axis].stop for it in parts) for axis in (0, 1))
    pixels = np.zeros((bottom - top, right - left), bool)
    for it in parts:
        pixels[Instance(0, it.left - left, it.top - top, it.pixels).window] |= it.pixels
    return Instance(parts[0].class_id, left, top, pixels)
