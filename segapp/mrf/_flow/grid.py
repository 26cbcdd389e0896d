"""The arrays of one resolution, padded so that kernels need no test for the image's edge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined
from segapp.mrf._flow.simd import LANES, Lanes, load, spread

TILE_ROWS = 4  # A tile, the unit of skipped work, is this many rows of LANES pixels.
TOP = 2  # Rows of padding above and below. One column on the right also serves the left.
FORBIDDEN = 1e30  # Stands for +inf, which would make NaN when multiplied by 0.

Planes = NDArray[np.float32]


class Grid(NamedTuple):
    """A problem and the solver's state on it. Two labels share P = 1 plane; otherwise P = K."""

    height: int
    width: int
    costs: Planes  # (P, rows, stride): above each pixel's least, or label 1's less label 0's
    weights: Planes  # (4, rows, stride), halved when P > 1, where an edge cuts two planes
    mass: Planes  # The share of a cell that lies in the image: 0 on padding
    step: Planes  # τ
    x: Planes  # (P, rows, stride)
    ahead: Planes  # x̄ = 2x − x_old
    radial: Planes  # a = x + z/ρ − ½, which holds both y and z: see `_sweep`
    flows: Planes  # (P, 4, rows, stride)
    labels: Planes  # x rounded
    awake: NDArray[np.uint8]  # (tile rows + 2, tile columns + 2, P): is to be updated
    present: NDArray[np.uint8]  # The same shape: x is not 0 everywhere
    unreviewed: NDArray[np.uint8]  # Per tile: updated since all its labels were last tried
    unmeasured: NDArray[np.uint8]  # Per tile: updated since `tallies` were taken
    tallies: NDArray[np.float64]  # Per tile: energy and gap


def padded_shape(height: int, width: int) -> tuple[int, int]:
    return -(-height // TILE_ROWS) * TILE_ROWS + 2 * TOP, (width // LANES + 1) * LANES


def plane_count(labels: int) -> int:
    return 1 if labels == 2 else labels


def grid_bytes(height: int, width: int, labels: int) -> float:
    """The memory of a grid and all coarser ones."""
    rows, stride = padded_shape(height, width)
    return 4 / 3 * rows * stride * 4 * (8 * plane_count(labels) + 7)


def empty_grid(height: int, width: int, planes: int) -> Grid:
    rows, stride = padded_shape(height, width)
    counts = [planes, 4, 1, 1, planes, planes, planes, 4 * planes, 1]
    # One block is large enough for huge pages, and lets every row start on a cache line.
    block = np.zeros(sum(counts) * rows * stride + LANES, np.float32)
    skip = -block.ctypes.data // 4 % LANES
    stack = block[skip : skip - LANES].reshape(-1, rows, stride)
    costs, weights, mass, step, x, ahead, radial, flows, labels = np.split(
        stack, np.cumsum(counts[:-1])
    )
    tiles = ((rows - 2 * TOP) // TILE_ROWS + 2, stride // LANES + 2)
    return Grid(
        height,
        width,
        costs,
        weights,
        mass[0],
        step[0],
        x,
        ahead,
        radial,
        flows.reshape(planes, 4, rows, stride),
        labels[0],
        np.ones((*tiles, planes), np.uint8),
        np.ones((*tiles, planes), np.uint8),
        np.ones(tiles, np.uint8),
        np.ones(tiles, np.uint8),
        np.zeros((*tiles, 2)),
    )


def inside(grid: Grid, planes: NDArray[np.generic]) -> NDArray:
    """A view of `planes` without the padding."""
    return planes[..., TOP : TOP + grid.height, : grid.width]


def wake_all(grid: Grid) -> None:
    """Call after changing the state from outside the kernels."""
    for flags in (grid.awake, grid.present, grid.unreviewed, grid.unmeasured):
        flags.fill(1)


@inlined
def tile_corner(grid: Grid, row: int, column: int) -> int:
    return ((row - 1) * TILE_ROWS + TOP) * grid.mass.shape[1] + (column - 1) * LANES


@inlined
def edge_offsets(grid: Grid) -> tuple[int, int, int, int]:
    stride = grid.mass.shape[1]
    return 1, stride, stride + 1, stride - 1


@inlined
def gradient_at(grid: Grid, plane: int, at: int) -> Lanes:
    """g = cost + flows out − flows in."""
    size = grid.mass.size
    offsets = edge_offsets(grid)
    outflow = spread(0)
    for direction in range(4):
        edge = (4 * plane + direction) * size + at
        outflow += load(grid.flows, edge) - load(grid.flows, edge - offsets[direction])
    return load(grid.costs, plane * size + at) + outflow
