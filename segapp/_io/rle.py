"""COCO's run lengths, which go down the columns and start with background."""

from collections.abc import Sequence
from itertools import pairwise
from operator import sub

import numpy as np
from numpy.typing import NDArray

from segapp._io.polygons import ranges
from segapp._io.reading import PartError
from segapp._model.box import Box
from segapp._model.mask import Mask


def run_lengths(mask: Mask, height: int, width: int) -> list[int]:
    """The runs of a mask in an image of this size."""
    (top, left), (rows, columns) = mask.box.start, mask.box.shape
    padded = np.zeros((columns, rows + 2), bool)
    padded[:, 1:-1] = mask.pixels().T
    flat = padded.ravel()
    column, row = np.divmod(np.flatnonzero(flat[1:] != flat[:-1]), rows + 2)
    places = column * height + row + (left * height + top)
    if rows == height:  # A run that goes on at the top of the next column is one run.
        places = _without_pairs(places)
    ends = np.concatenate([[0], places[places < height * width], [height * width]])
    return (ends[1:] - ends[:-1]).tolist()


def compress(counts: list[int]) -> str:
    """COCO's text for run lengths: each count, less the one two before it."""
    values = [*counts[:3], *map(sub, counts[3:], counts[1:])]
    return "".join([_USUAL.get(value) or _encoded(value) for value in values])


def _encoded(value: int) -> str:
    """A signed number in groups of five bits, each with a sixth that says whether more follow."""
    text, more = "", True
    while more:
        bits, value = value & 31, value >> 5
        more = value != (-1 if bits & 16 else 0)
        text += chr(48 + bits + 32 * more)
    return text


_USUAL = {value: _encoded(value) for value in range(-512, 512)}


def decompress(text: str) -> list[int]:
    """The counts that `compress` made `text` of."""
    counts: list[int] = []
    value = shift = 0
    for character in text:
        bits = ord(character) - 48
        value |= (bits & 31) << shift
        shift += 5
        if shift > 65:
            raise PartError("a count is too long")
        if not bits & 32:
            value -= (1 << shift) if bits & 16 else 0
            counts.append(value + counts[-2] if len(counts) > 2 else value)
            value = shift = 0
    return counts


def _from_switches(places: NDArray[np.integer], height: int) -> Mask | None:
    """The mask that switches on or off at `places`, which count down the columns."""
    places = _without_pairs(np.sort(places))
    if len(places) < 2:
        return None
    runs = places[: len(places) // 2 * 2].reshape(-1, 2)
    column, row = np.divmod(runs[:, 0], height)
    lengths = runs[:, 1] - runs[:, 0]
    top, bottom = int(row.min()), int((row + lengths).max())
    if bottom > height:  # A run goes on in the next column.
        top, bottom = 0, height
    left, right = int(column[0]), (int(runs[-1, 1]) - 1) // height + 1
    rows, columns = bottom - top, right - left
    # The same runs, within the box.
    ends = np.zeros(2 * len(runs) + 2, np.intp)
    ends[1:-1:2] = column * rows + row - (left * rows + top)
    ends[2:-1:2], ends[-1] = ends[1:-1:2] + lengths, columns * rows
    inside = np.zeros(len(ends) - 1, bool)
    inside[1::2] = True
    pixels = inside.repeat(ends[1:] - ends[:-1]).reshape(columns, rows)
    return Mask.of_tight(np.ascontiguousarray(pixels.T), Box((top, left), (bottom, right)))


def _without_pairs(places: NDArray[np.integer]) -> NDArray[np.integer]:
    """Of sorted places, those at which the mask switches an odd number of times."""
    if not (places[1:] == places[:-1]).any():
        return places
    places, times = np.unique(places, return_counts=True)
    return places[times % 2 == 1]


def decoded(counts: str | list[int], height: int, width: int) -> Mask | None:
    """The mask of compressed or plain run lengths."""
    runs = decompress(counts) if isinstance(counts, str) else counts
    if min(runs) < 0 or sum(runs) != height * width:
        raise PartError("the runs do not cover the image")
    return _from_switches(np.cumsum(runs)[: len(runs) // 2 * 2], height)


def polygon_masks(polygons: Sequence[NDArray], height: int, width: int) -> list[Mask | None]:
    """The pixels of (N, 2) polygons, exactly as pycocotools draws them. Together is quicker."""
    if not polygons:
        return []
    corners = (5 * np.concatenate(polygons) + 0.5).astype(np.int64)
    stops = np.cumsum([len(points) for points in polygons])
    following = np.arange(1, len(corners) + 1)
    following[stops - 1] = 0, *stops[:-1]
    edge, places = _crossings(np.concatenate([corners, corners[following]], axis=1), height, width)
    cuts = [0, *np.searchsorted(edge, stops).tolist()]
    return [_from_switches(places[start:stop], height) for start, stop in pairwise(cuts)]


def _crossings(ends: NDArray[np.int64], height: int, width: int) -> tuple[NDArray, NDArray]:
    """Which of the edges (x0, y0, x1, y1) cross columns, and the places where they do.

    pycocotools steps along each edge's longer axis, on a grid of five steps to a pixel, and rounds
    the other. A column is crossed between its third step and its fourth; only those are found.
    """
    left, right = np.sort(ends[:, ::2]).T
    first, stop = np.maximum((left + 2) // 5, 0), np.minimum((right + 2) // 5, width)
    edge, columns = ranges(np.maximum(stop - first, 0))
    columns += first[edge]
    # Each edge is stepped along from its lower end, so that it rounds alike in either direction.
    run, rise = (ends[:, 2:] - ends[:, :2]).T
    is_steep = abs(rise) > abs(run)
    start = np.where((np.where(is_steep, rise, run) < 0)[:, None], ends[:, 2:], ends[:, :2])
    slope = np.where(is_steep, run, rise) / np.where(is_steep, rise, run | (run == 0))
    (x, y), slope, steep = start[edge].T, slope[edge], is_steep[edge]
    border = 5 * columns + 3
    # On a shallow edge, the upper of the two steps beside the border.
    down = (y + slope * (border - x - (slope > 0)) + 0.5).astype(np.int64)
    # On a steep one, the last step before the border. Rounding may put the estimate one off.
    x, border, slope = x[steep], border[steep], slope[steep]
    step = ((border - 0.5 - x) / slope).astype(np.int64)
    step += (x + slope * (step + 1) + 0.5 >= border) == (slope < 0)
    step -= (x + slope * step + 0.5 >= border) != (slope < 0)
    down[steep] = y[steep] + step
    return edge, columns * height + np.minimum(np.maximum((down + 2) // 5, 0), height)
