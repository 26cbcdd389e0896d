"""Rects of an image, and moving arrays between resolutions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel

Floats = NDArray[np.floating]  # Always float32
Bytes = NDArray[np.integer]  # Always uint8
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]


class Rect(NamedTuple):
    """A rectangle; `right` and `bottom` are exclusive."""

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
        """With a margin on all sides, but inside an image of this shape."""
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
    """The same proportions with at most about this many pixels."""
    scale = min(1.0, np.sqrt(pixels / (shape[0] * shape[1])))
    height, width = max(1, round(shape[0] * scale)), max(1, round(shape[1] * scale))
    return min(height, pixels), min(width, pixels)


def cells_of(size: int, cells: int) -> NDArray[np.intp]:
    """For each of `size` pixels, which of `cells` equal parts holds its centre."""
    return (2 * np.arange(size) + 1) * cells // (2 * size)


def nearest(array: NDArray, shape: Shape) -> NDArray:
    """Resample the last two axes by picking."""
    if array.shape[-2:] == tuple(shape):
        return array
    rows = array[..., cells_of(shape[0], array.shape[-2]), :]
    return rows.take(cells_of(shape[1], array.shape[-1]), axis=-1)


def resized(planes: Floats, shape: Shape, rect: Rect | None = None) -> Floats:
    """(D, h, w) planes at another size: averaged if smaller, interpolated if larger.

    With a `rect`, only that part of the answer is computed.
    """
    rows, columns = (rect or Rect.whole(shape)).slices
    if planes.shape[1:] == tuple(shape):
        return np.ascontiguousarray(planes[:, rows, columns])
    return _filter(
        np.ascontiguousarray(planes),
        *_taps(planes.shape[1], shape[0], rows.start, rows.stop),
        *_taps(planes.shape[2], shape[1], columns.start, columns.stop),
    )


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


@kernel
def _taps(old: int, new: int, start: int, stop: int) -> tuple[NDArray[np.uint32], Floats]:
    """Sources and weights of each new sample: the overlap with a box at least one source wide."""
    scale = old / new
    width = max(scale, 1.0)
    count = int(np.ceil(width)) + 1
    sources = np.empty((count, stop - start), np.uint32)
    weights = np.empty((count, stop - start), np.float32)
    for i in range(stop - start):
        low = (start + i + 0.5) * scale - width / 2
        for tap in range(count):
            source = int(np.floor(low)) + tap
            sources[tap, i] = min(max(source, 0), old - 1)
            weights[tap, i] = max(min(source + 1, low + width) - max(source, low), 0) / width
    return sources, weights


@kernel
def _filter(
    planes: Floats, rows: NDArray, row_weights: Floats, columns: NDArray, column_weights: Floats
) -> Floats:
    out = np.zeros((len(planes), rows.shape[1], columns.shape[1]), np.float32)
    first, last = np.int64(columns.min()), np.int64(columns.max()) + 1
    line = np.empty(planes.shape[2], np.float32)
    used = line[first:last]
    for d in range(len(planes)):
        for y in range(rows.shape[1]):
            used[:] = 0
            for tap in range(len(rows)):
                source, weight = planes[d, rows[tap, y], first:last], row_weights[tap, y]
                for x in range(len(used)):
                    used[x] += weight * source[x]
            target = out[d, y]
            for tap in range(len(columns)):
                for x in range(len(target)):
                    target[x] += column_weights[tap, x] * line[columns[tap, x]]
    return out


def blurred(planes: NDArray, radius: int, passes: int = 2) -> Floats:
    """Box-filter (D, h, w) planes; two passes are near enough to a Gaussian."""
    planes = np.ascontiguousarray(planes, np.float32)
    for _ in range(passes if radius else 0):
        planes = _box_filter(planes, radius)
    return planes


@kernel
def _box_filter(planes: Floats, radius: int) -> Floats:
    depth, height, width = planes.shape
    out = np.zeros_like(planes)
    padded = np.empty(width + 2 * radius, np.float32)
    line = padded[radius : radius + width]
    share = np.float32(1 / (2 * radius + 1) ** 2)
    for d in range(depth):
        for y in range(height):
            line[:] = 0
            for row in range(y - radius, y + radius + 1):
                source = planes[d, min(max(row, 0), height - 1)]
                for x in range(width):
                    line[x] += source[x]
            padded[:radius] = line[0]
            padded[radius + width :] = line[width - 1]
            target = out[d, y]
            for shift in range(2 * radius + 1):
                source = padded[shift : shift + width]
                for x in range(width):
                    target[x] += share * source[x]
    return out


def shrunk_marks(marks: Bytes, shape: Shape) -> Bytes:
    """Marks on a coarser grid. Even one pixel marks its cell, so thin strokes survive."""
    if marks.shape == tuple(shape):
        return marks
    rows, columns = cells_of(marks.shape[0], shape[0]), cells_of(marks.shape[1], shape[1])
    out = np.zeros(shape, np.uint8)
    _scatter(np.ascontiguousarray(marks), rows, columns, out)
    return out


@kernel
def _scatter(marks: Bytes, rows: NDArray, columns: NDArray, out: Bytes) -> None:
    for y in range(len(rows)):
        for start in range(0, len(columns), 256):
            run = marks[y, start : start + 256]
            seen = np.uint8(0)
            for x in range(len(run)):
                seen |= run[x]
            if seen:
                for x in range(len(run)):
                    if run[x]:
                        out[rows[y], columns[start + x]] = run[x]


def cheapest(costs: Floats) -> Bytes:
    """`costs.argmin(axis=0)`, which numpy is slow at."""
    flat = np.ascontiguousarray(costs).reshape(len(costs), -1)
    return _cheapest(flat).reshape(costs.shape[1:])


@kernel
def _cheapest(costs: Floats) -> Bytes:
    best = costs[0].copy()
    labels = np.zeros(len(best), np.uint8)
    for k in range(1, len(costs)):
        for i in range(len(best)):
            labels[i] = k if costs[k, i] < best[i] else labels[i]
            best[i] = min(best[i], costs[k, i])
    return labels
