"""Painted marks as the few points that a prompt can hold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.resample import Rect
from segapp._segment.marks import Marks

# Marks in touching cells of a grid this fine are one stroke, so that a dotted line is one too.
_GRID = 128
_POINTS = 48


@dataclass(frozen=True, eq=False)
class Stroke:
    plane: int
    points: NDArray  # (n, 2) x and y of pixel centres, spread over the stroke
    # For a correction: how far it lay from its label, in pixels.
    depth: float = 0.0
    # Whether that is so near that it only mends an outline.
    is_shallow: bool = False


def strokes_of(marks: Marks, rect: Rect, only_new: bool = False) -> list[Stroke]:
    """The strokes in a rectangle, the longest first."""
    painted = marks.stroke_layer.runs.places()
    if only_new:
        painted = painted[marks.reach.ravel()[painted]]
    points = np.stack(np.divmod(painted, marks.shape[1])[::-1], axis=1) + 0.5
    within = ((points > rect[:2]) & (points < rect[2:])).all(axis=1)
    points, planes = points[within], marks.strokes.ravel()[painted[within]] - 1
    found = []
    for plane in np.unique(planes):
        own = points[planes == plane]
        columns, rows = (fractions(own, rect) * np.minimum(rect.shape[::-1], _GRID)).astype(int).T
        cells = np.zeros((_GRID, _GRID), bool)
        cells[rows, columns] = True
        pieces = ndimage.label(cells, np.ones((3, 3)))[0][rows, columns]
        for piece in np.split(
            own[pieces.argsort(kind="stable")], np.bincount(pieces).cumsum()[1:-1]
        ):
            found.append((len(piece), Stroke(int(plane), _thinned(piece))))
    return [stroke for _, stroke in sorted(found, key=lambda pair: -pair[0])]


def points_of(strokes: list[Stroke]) -> NDArray:
    return np.concatenate([np.empty((0, 2)), *(stroke.points for stroke in strokes)])


def fractions(points: NDArray, rect: Rect) -> NDArray:
    """Points as fractions, from 0 to 1, across a rectangle."""
    return (points - rect[:2]) / rect.shape[::-1]


def spread(points: NDArray, count: int, apart: float = 0.0) -> NDArray:
    """Up to `count` of the points, each the middle of its own share of them.

    Fewer are picked if more would be less than about `apart` from each other.
    """
    if not len(points):
        return points

    def middle(group: NDArray) -> NDArray:
        return group[np.linalg.norm(group - group.mean(axis=0), axis=1).argmin()]

    def distances(picks: list[NDArray]) -> NDArray:
        return np.linalg.norm(points[:, None] - np.array(picks), axis=-1)

    picks = [middle(points)]
    while len(picks) < count and (gaps := distances(picks).min(axis=1)).max() > apart:
        picks.append(points[gaps.argmax()])
    for _ in range(2):
        owners = distances(picks).argmin(axis=1)
        picks = [middle(points[owners == owner]) for owner in np.unique(owners)]
    return np.array(picks)


def _thinned(points: NDArray) -> NDArray:
    """A sample of the points.

    The jitter keeps the picks from falling into step with the rows.
    """
    if len(points) <= _POINTS:
        return points
    steps = np.arange(_POINTS)
    return points[((steps + steps * 0.618 % 1) * len(points) / _POINTS).astype(int)]
