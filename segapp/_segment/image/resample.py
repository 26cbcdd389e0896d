"""Rectangles of an image, and moving arrays between resolutions."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._base.threads import row_strips, run_each
from segapp._model.box import Box
from segapp._model.runs import Runs, ranges, row_by_row
from segapp._segment.boxes import along

Floats = NDArray[np.floating]  # Always float32
Bytes = NDArray[np.integer]  # Always uint8
Bools = NDArray[np.bool_]
Shape = tuple[int, ...]


class Rect(NamedTuple):
    """A rectangle, for the terms that work on images alone. `right` and `bottom` are exclusive."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def whole(cls, shape: Shape) -> "Rect":
        return cls(0, 0, shape[1], shape[0])

    @classmethod
    def around(cls, mask: NDArray) -> "Rect | None":
        """The bounding box of the non-zero pixels, if there are any."""
        rows = np.flatnonzero(mask.any(axis=1))
        if not rows.size:
            return None
        columns = np.flatnonzero(mask[rows[0] : rows[-1] + 1].any(axis=0))
        return cls(int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: float, shape: Shape) -> "Rect":
        """The rectangle with a margin on all sides, but inside an image of this shape."""
        by = int(np.ceil(margin))
        return Rect(
            max(self.left - by, 0),
            max(self.top - by, 0),
            min(self.right + by, shape[1]),
            min(self.bottom + by, shape[0]),
        )

    def joined(self, other: "Rect | None") -> "Rect":
        if other is None:
            return self
        return Rect(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def moved(self, right: int, down: int) -> "Rect":
        return Rect(self.left + right, self.top + down, self.right + right, self.bottom + down)

    def rescaled(self, old: Shape, new: Shape) -> "Rect":
        """The cells that it touches in another grid over the same picture."""
        return Rect(
            self.left * new[1] // old[1],
            self.top * new[0] // old[0],
            -(-self.right * new[1] // old[1]),
            -(-self.bottom * new[0] // old[0]),
        )


def within(shape: Shape, pixels: int) -> tuple[int, int]:
    """A shape of the same proportions with at most about this many pixels."""
    scale = min(1.0, np.sqrt(pixels / (shape[0] * shape[1])))
    height, width = max(1, round(shape[0] * scale)), max(1, round(shape[1] * scale))
    return min(height, pixels), min(width, pixels)


def cells_of(size: int, cells: int) -> NDArray[np.intp]:
    """For each of `size` pixels, which of `cells` equal parts holds its centre."""
    return (2 * np.arange(size) + 1) * cells // (2 * size)


def evenly(indices: NDArray, most: int) -> NDArray:
    """At most `most` of the indices, spread over them without falling into step with rows."""
    if len(indices) <= most:
        return indices
    jitter = np.arange(most) * 0.6180339887 % 1
    return indices[((np.arange(most) + jitter) * (len(indices) / most)).astype(np.intp)]


def picked(array: NDArray, places: Sequence[NDArray]) -> NDArray:
    """The values at the crossings of these indices into the last axes, clipped to the array."""
    # The axis that shrinks most goes first, so that the others have least to copy.
    axes = sorted(range(-len(places), 0), key=lambda at: len(places[at]) / array.shape[at])
    for axis in axes:
        indices = np.minimum(places[axis], array.shape[axis] - 1)
        array = array[along(array.ndim + axis, indices)]
    return np.ascontiguousarray(array)


def nearest(array: NDArray, shape: Shape, part: Box | None = None) -> NDArray:
    """Resample the last axes to `shape` by picking. With a `part`, only that is computed."""
    old, spans = array.shape[-len(shape) :], (part or Box.of_shape(shape)).slices
    if old == tuple(shape):
        return array if part is None else array[(slice(None),) * (array.ndim - len(shape)) + spans]
    return picked(
        array, [cells_of(*sizes)[span] for *sizes, span in zip(shape, old, spans, strict=True)]
    )


def resized(planes: Floats, shape: Shape, part: Box | Rect | None = None) -> Floats:
    """(D, ...) planes at another size: averaged if smaller, interpolated if larger.

    With a `part`, only that part of the answer is computed.
    """
    spans = (Box.of_shape(shape) if part is None else part).slices
    if planes.shape[1:] == tuple(shape):
        return np.ascontiguousarray(planes[:, *spans])
    if len(shape) == 3:
        return _resized_volume(planes, shape, spans)
    down, across = map(_taps_of, planes.shape[1:], shape, spans)
    out = np.zeros((len(planes), down[0].shape[1], across[0].shape[1]), np.float32)
    line = np.empty(planes.shape[2], np.float32)
    _filter(np.ascontiguousarray(planes, np.float32), *down, *across, line, out)
    return out


def resized_slices(slices: Iterable[NDArray], shape: Shape) -> Floats:
    """`resized` for a volume that comes as (D, h, w) slices, so that it is never held whole."""
    flat = [resized(one.astype(np.float32, copy=False), shape[1:]) for one in slices]
    return resized(np.stack(flat, axis=1), shape)


def _resized_volume(planes: Floats, shape: Shape, spans: Sequence[slice]) -> Floats:
    """Resize the slices that are needed, and then mix them along the first axis."""
    sources, weights = _taps_of(planes.shape[1], shape[0], spans[0])
    first, needed = sources.min(), planes[:, sources.min() : sources.max() + 1]
    slices = resized(needed.reshape(-1, *needed.shape[2:]), shape[1:], Box.of_slices(spans[1:]))
    slices = slices.reshape(*needed.shape[:2], *slices.shape[1:])
    out = np.zeros((len(planes), sources.shape[1], *slices.shape[2:]), np.float32)
    for source, weight in zip(sources, weights, strict=True):
        out += slices[:, source - first] * weight[:, None, None]
    return out


def reframed(plane: Floats, source: Rect, target: Rect, shape: Shape, beyond: float) -> Floats:
    """A plane that covers one rectangle of the image, on a grid of this shape over another."""
    scale = np.array(shape[::-1] * 2) / (target.shape[::-1] * 2)
    place = Rect(
        *np.round(np.array(source.moved(-target.left, -target.top)) * scale).astype(int).tolist()
    )
    common = place.grown(0, shape)
    out = np.full(shape, beyond, np.float32)
    if min(common.shape) > 0:
        out[common.slices] = resized(
            plane[None], place.shape, common.moved(-place.left, -place.top)
        )[0]
    return out


def _taps_of(old: int, new: int, span: slice) -> tuple[NDArray[np.uint32], Floats]:
    return _taps(old, new, span.start, span.stop)


@lru_cache(256)
def _taps(old: int, new: int, start: int, stop: int) -> tuple[NDArray[np.uint32], Floats]:
    """Sources and weights of each new sample: the overlap with a box at least one source wide."""
    width = max(old / new, 1.0)
    low = (np.arange(start, stop) + 0.5) * old / new - width / 2
    sources = np.floor(low) + np.arange(np.ceil(width) + 1)[:, None]
    overlaps = np.minimum(sources + 1, low + width) - np.maximum(sources, low)
    return sources.clip(0, old - 1).astype(np.uint32), (overlaps.clip(0) / width).astype(np.float32)


@kernel
def _filter(
    planes: Floats,
    rows: NDArray,
    down: Floats,
    columns: NDArray,
    across: Floats,
    line: Floats,
    out: Floats,
) -> None:
    first, last = np.int64(columns[0, 0]), np.int64(columns[-1, -1]) + 1
    used = line[first:last]
    for d in range(len(planes)):
        for y in range(rows.shape[1]):
            for tap in range(len(rows)):
                source, weight = planes[d, rows[tap, y], first:last], down[tap, y]
                for x in range(len(used)):
                    used[x] = weight * source[x] + (used[x] if tap else np.float32(0))
            target = out[d, y]
            for tap in range(len(columns)):
                for x in range(len(target)):
                    target[x] += across[tap, x] * line[columns[tap, x]]


def blurred(planes: NDArray, radius: int, passes: int = 2) -> Floats:
    """Box-filter (D, h, w) or (D, d, h, w) planes; two passes are near enough to a Gaussian.

    scipy's filter is slower at small radii, and its running sums leave zeros inexact.
    """
    planes = np.ascontiguousarray(planes, np.float32)
    if planes.ndim == 4:
        depth, height, width = planes.shape[1:]
        planes = blurred(planes.reshape(-1, height, width), radius, passes).reshape(planes.shape)
        shifts = np.arange(-radius, radius + 1)[:, None]
        for _ in range(passes):
            planes = planes[:, (np.arange(depth) + shifts).clip(0, depth - 1)].mean(axis=1)
        return planes
    padded = np.empty(planes.shape[2] + 2 * radius, np.float32)
    for _ in range(passes if radius else 0):
        source, planes = planes, np.zeros(planes.shape, np.float32)
        _box_filter(source, radius, padded, planes)
    return planes


@kernel
def _box_filter(planes: Floats, radius: int, padded: Floats, out: Floats) -> None:
    depth, height, width = planes.shape
    line, side = padded[radius : radius + width], 2 * radius + 1
    share = np.float32(1 / (side * side))
    for d in range(depth):
        for y in range(height):
            for shift in range(side):
                source = planes[d, min(max(y - radius + shift, 0), height - 1)]
                for x in range(width):
                    line[x] = source[x] + (line[x] if shift else np.float32(0))
            for x in range(radius):
                padded[x], padded[radius + width + x] = line[0], line[width - 1]
            target = out[d, y]
            for shift in range(side):
                source = padded[shift : shift + width]
                for x in range(width):
                    target[x] += share * source[x]


def shrunk_marks(marks: Bytes, shape: Shape) -> Bytes:
    """Marks on a coarser grid. Even one pixel marks its cell, so thin strokes survive."""
    if marks.shape == tuple(shape):
        return marks
    out = np.zeros(shape, np.uint8)
    tables = list(map(cells_of, marks.shape, shape))

    def read(strip: tuple[int, int]) -> tuple[tuple[NDArray, ...], NDArray]:
        part = marks[slice(*strip)]
        places = np.unravel_index(np.flatnonzero(part != 0), part.shape)
        own = [tables[0][strip[0] :], *tables[1:]]
        return tuple(map(np.take, own, places)), part[places]

    for cells, values in run_each(read, row_strips(len(marks), marks[0].size, 2**20)):
        out[cells] = values
    return out


def shrunk_runs(marks: Runs, shape: Shape) -> Bytes:
    """`shrunk_marks`, for marks whose runs are known."""
    values, starts, lengths = marks.not_zero
    run, row, left, lengths = row_by_row(starts, lengths, marks.shape[-1])
    *tables, columns = map(cells_of, marks.shape, shape)
    cells = map(np.take, tables, np.unravel_index(row, marks.shape[:-1]))
    first, counts = columns[left], columns[left + lengths - 1] - columns[left] + 1
    out = np.zeros(shape, np.uint8)
    places = ranges(np.ravel_multi_index((*cells, first), shape), counts)
    out.ravel()[places] = values[run].repeat(counts)
    return out


def cheapest(costs: Floats) -> Bytes:
    """The label of least cost at each pixel: `costs.argmin(axis=0)`, which numpy is slow at."""
    least, labels = costs.min(axis=0), np.zeros(costs.shape[1:], np.uint8)
    for plane in reversed(range(len(costs))):
        np.copyto(labels, plane, where=costs[plane] == least)
    return labels
