"""The arrays of one resolution, padded so that kernels need no test for the grid's edge.

To a kernel an image and a volume look alike: rows of pixels, and for each direction the distance
in memory to the neighbour. A volume's slices follow each other as further rows.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Shape
from segapp._base.jit import inlined
from segapp.mrf._flow.memory import floats
from segapp.mrf._flow.simd import LANES, Lanes, load, opaque
from segapp.mrf._lattice import STEPS, along

TILE_ROWS = 4  # A tile, the unit of skipped work, is this many rows of LANES pixels.
FORBIDDEN = 1e30  # Stands for +inf, which would make NaN when multiplied by 0.

Planes = NDArray[np.float32]

# The order of the planes in `Grid.block`: these once, and then those below for each label.
MASS, STEP, LABELS, WEIGHTS = range(4)
COSTS, X, AHEAD, RADIAL, FLOWS = range(5)
# The order of `Grid.flags`. Iterations take turns with AWAKE and the one after it.
AWAKE, PRESENT, UNREVIEWED, UNMEASURED, MOVABLE = 0, 2, 3, 4, 5


class Grid:
    """A problem and the solver's state on it. Two labels share P = 1 plane; otherwise P = K.

    Clearing it all would take as long as filling it. So only the prices and the padding start as
    0, and in the planes that kernels fill, only the padding above and below the rows.
    """

    def __init__(self, shape: Shape, planes: int, priced: bool = False) -> None:
        self.shape, self.size, self.planes = shape, prod(shape), planes
        steps, padded = STEPS[len(shape)], padded_shape(shape)
        size, stride, directions = prod(padded), padded[-1], len(steps)
        shared, each = WEIGHTS + directions, FLOWS + directions + priced
        # One block is large enough for huge pages, and lets every row start on a cache line.
        block = floats((shared + planes * each) * size + 3 * LANES)
        skip = -block.ctypes.data // 4 % LANES
        self.block = block[skip : skip - 3 * LANES]
        block[skip - 3 * LANES :] = 0  # A kernel may read a little past the end.
        stack = self.block.reshape(-1, *padded)
        own = stack[shared:].reshape(planes, each, *padded)

        self.mass = stack[MASS]  # The share of a cell that lies in the image: 0 on padding
        self.step = stack[STEP]  # τ, and 0 on padding
        self.labels = stack[LABELS]  # x rounded
        self.weights = stack[WEIGHTS:shared]  # Halved when P > 1, where an edge cuts two planes
        self.costs = own[:, COSTS]  # Above each pixel's least, or label 1's less label 0's
        self.x = own[:, X]
        self.ahead = own[:, AHEAD]  # x̄ = 2x − x_old
        self.radial = own[:, RADIAL]  # a = x + z/ρ − ½, which holds both y and z: see `sweep`
        self.flows = own[:, FLOWS : FLOWS + directions]
        self.prices = own[:, -1] if priced else None  # What multipliers add to the costs

        self.top = top = _top(shape)
        stack[:, :top] = own[:, FLOWS + directions :] = 0
        for axis, length in enumerate((top + shape[0], *shape[1:-1]), start=1):
            stack[along(axis, slice(length, None))] = 0
        for given in (self.mass, self.weights, self.costs):
            given[..., shape[-1] :] = 0
        self._inside: Any = (..., slice(top, top + shape[0]), *map(slice, shape[1:]))
        self.offsets = np.array(steps) @ np.array(self.mass.strides) // 4
        self.margin = self.top * prod(padded[1:])  # Values before the first pixel
        tile_rows = (size - 2 * self.margin) // stride // TILE_ROWS
        # The most rows of tiles between neighbours. So many more surround the flags.
        self.reach = 1 if len(shape) == 2 else padded[1] // TILE_ROWS
        self.tile_rows = range(self.reach, self.reach + tile_rows)
        tiles = (tile_rows + 2 * self.reach, stride // LANES + 2)
        # AWAKE: is to be updated. PRESENT: x is not 0 everywhere. In plane 0 for the whole tile,
        # UNREVIEWED: updated since all its labels were last tried, UNMEASURED: or it was measured.
        # MOVABLE: not all of it is held, so that a new price may move it.
        self.flags = np.zeros((6, *tiles, planes), np.uint8)
        self.flags[MOVABLE] = 1
        self.flat_flags = self.flags.reshape(-1)
        sizes = (size, stride, self.margin, self.reach, directions, shared, each, *tiles, planes)
        self.layout = np.array([*sizes, *self.offsets, 0])

    def inside(self, planes: NDArray) -> NDArray:
        """A view of `planes` without the padding."""
        return planes[self._inside]

    def outflow(self, flows: Planes, sign: int = -1) -> Planes:
        """Flows out of each pixel less flows in; with `sign` 1, the sum over its edges."""
        total = flows.sum(0)
        flat, join = total.reshape(-1), np.add if sign > 0 else np.subtract
        for plane, offset in zip(flows, self.offsets, strict=True):
            join(flat[offset:], plane.reshape(-1)[:-offset], out=flat[offset:])
        return total

    def wake_all(self) -> None:
        """Call after changing the state from outside the kernels."""
        self.flags[:MOVABLE] = 1
        self.flags[AWAKE + 1] = 0

    def tiles_of(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which rows and columns of `flags` are tiles that hold any of a padded mask."""
        rows = mask.reshape(-1)[self.margin : -self.margin]
        tiled = rows.reshape(len(self.tile_rows), TILE_ROWS, -1, LANES)
        tiles = np.zeros(self.flags.shape[1:3], bool)
        tiles[self.reach : -self.reach, 1:-1] = tiled.any(1).any(-1)
        return tiles


def padded_shape(shape: Shape) -> Shape:
    """Whole tiles, room before and after, and a column on the right that also serves the left."""
    padded = [*shape[:-2], -(-shape[-2] // TILE_ROWS) * TILE_ROWS, (shape[-1] // LANES + 1) * LANES]
    return (padded[0] + 2 * _top(shape), *padded[1:])


def _top(shape: Shape) -> int:
    return 2 if len(shape) == 2 else 1  # A diagonal edge reaches back more than a row.


def plane_count(labels: int) -> int:
    return 1 if labels == 2 else labels


def grid_bytes(shape: Shape, labels: int) -> float:
    """The memory of a grid and all coarser ones."""
    directions = len(STEPS[len(shape)])
    planes = WEIGHTS + directions + (FLOWS + directions) * plane_count(labels)
    return 4 * planes * prod(padded_shape(shape)) / (1 - 0.5 ** len(shape))


class Layout(NamedTuple):
    """`Grid.layout`, as kernels read it."""

    size: int
    stride: int
    margin: int
    reach: int
    directions: int
    shared: int
    each: int
    rows: int  # Of `flags`
    columns: int
    planes: int
    offsets: tuple[int, int, int, int]


@inlined
def read_layout(numbers: NDArray[np.int64]) -> Layout:
    offsets = (numbers[10], numbers[11], numbers[12], numbers[13])
    return Layout(
        numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5], numbers[6],
        numbers[7], numbers[8], numbers[9], offsets,
    )  # fmt: skip


@inlined
def tile_at(layout: Layout, row: int, column: int) -> int:
    """Where plane 0 of a tile lies within each kind of flag. Its other planes follow."""
    return (row * layout.columns + column) * layout.planes


@inlined
def flag(layout: Layout, kind: int, tile: int) -> np.uint64:
    """An index of `flat_flags`. Unsigned, so that numba need not look for a negative one."""
    return np.uint64(kind * layout.rows * layout.columns * layout.planes + tile)


@inlined
def tile_corner(layout: Layout, row: int, column: int) -> int:
    return layout.margin + (row - layout.reach) * TILE_ROWS * layout.stride + (column - 1) * LANES


@inlined
def plane_start(layout: Layout, plane: int) -> int:
    return (layout.shared + plane * layout.each) * layout.size


@inlined
def tile_line(layout: Layout, corner: int, line: int, plane: int) -> tuple[int, int]:
    """Where a line of a tile lies in the first of the shared planes, and of the plane's own."""
    at = opaque(corner + line * layout.stride)
    return at, opaque(plane_start(layout, plane) + at)


@inlined
def gradient_at(block: Planes, layout: Layout, own: int) -> Lanes:
    """g = cost + flows out − flows in + prices, where `own` is `plane_start` plus the pixel."""
    size = layout.size
    gradient = load(block, own + COSTS * size)
    for direction in range(4):  # A fixed count, which is unrolled
        if direction < 3 or layout.directions > 3:
            edge = own + (FLOWS + direction) * size
            gradient += load(block, edge) - load(block, edge - layout.offsets[direction])
    if layout.each > FLOWS + layout.directions:
        gradient += load(block, own + (layout.each - 1) * size)
    return gradient
