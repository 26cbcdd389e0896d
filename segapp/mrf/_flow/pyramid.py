"""Fills grids: from the caller's arrays, from a finer grid, and from a coarser solution."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.mrf._flow.grid import FORBIDDEN, TOP, Grid, empty_grid, inside, plane_count, wake_all
from segapp.mrf._flow.simd import LANES, load, store

_NEGLIGIBLE = 1e-20  # Smaller weights would lead to denormal floats, which are slow.


def load_grid(costs: NDArray, weights: NDArray, unit: float) -> Grid:
    """The grid of (K, H, W) costs and (4, H, W) weights, measured in `unit`s."""
    count, height, width = costs.shape
    grid = empty_grid(height, width, plane_count(count))
    _load(grid, costs, weights, 1 / unit)
    return grid


@kernel
def _load(grid: Grid, costs: NDArray, weights: NDArray, factor: float) -> None:
    count, height, width = costs.shape
    least = np.empty(width)
    for row in range(height):
        for column in range(width):
            least[column] = costs[0, row, column]
            grid.mass[TOP + row, column] = 1
        for label in range(1, 1 if count == 2 else count):
            for column in range(width):
                least[column] = min(least[column], costs[label, row, column])
        for plane in range(len(grid.costs)):
            for column in range(width):
                cost = factor * (costs[plane + (count == 2), row, column] - least[column])
                grid.costs[plane, TOP + row, column] = min(max(cost, -FORBIDDEN), FORBIDDEN)
        share = factor if count == 2 else factor / 2
        for direction in range(4 if row < height - 1 else 1):
            for column in range(width):
                weight = share * weights[direction, row, column]
                grid.weights[direction, TOP + row, column] = (
                    min(weight, FORBIDDEN) if weight > _NEGLIGIBLE else 0
                )
        grid.weights[0, TOP + row, width - 1] = grid.weights[2, TOP + row, width - 1] = 0
        grid.weights[3, TOP + row, 0] = 0


@kernel
def sum_weights(grid: Grid) -> None:
    """Put each pixel's Σw in `step`, on its way to becoming τ."""
    size, stride = grid.mass.size, grid.mass.shape[1]
    for at in range(TOP * stride, size - TOP * stride, LANES):
        summed = load(grid.weights, at) + load(grid.weights, at - 1)
        for direction, offset in enumerate((stride, stride + 1, stride - 1)):
            edge = (direction + 1) * size + at
            summed += load(grid.weights, edge) + load(grid.weights, edge - offset)
        store(grid.step, at, summed)


def coarsen(fine: Grid, headroom: float) -> tuple[Grid, float]:
    """The energy of labelings that are constant on 2×2 blocks, and the constant taken off it.

    `fine.step` must hold Σw. A pixel can always leave its block for Σw, so no cost counts for
    more than that plus `headroom`, which also lets two labels' strokes share a block.
    """
    coarse = empty_grid((fine.height + 1) // 2, (fine.width + 1) // 2, len(fine.costs))
    return coarse, _coarsen(fine, coarse, headroom)


@kernel
def _coarsen(fine: Grid, coarse: Grid, headroom: float) -> float:
    planes, w = len(fine.costs), fine.weights
    both_planes = 1 if planes == 1 else 2
    constant = 0.0
    least = np.empty(coarse.width, np.float32)
    for row in range(TOP, TOP + coarse.height):
        up = 2 * row - TOP
        low = up + 1
        for column in range(coarse.width):
            left, right = 2 * column, 2 * column + 1
            coarse.mass[row, column] = 0.25 * (
                fine.mass[up, left]
                + fine.mass[up, right]
                + fine.mass[low, left]
                + fine.mass[low, right]
            )
            beyond = w[3, up, right + 1] if right + 1 < fine.width else np.float32(0)
            coarse.weights[0, row, column] = (
                w[0, up, right] + w[0, low, right] + w[2, up, right] + beyond
            )
            coarse.weights[1, row, column] = (
                w[1, low, left] + w[1, low, right] + w[2, low, left] + w[3, low, right]
            )
            coarse.weights[2, row, column] = w[2, low, right]
            coarse.weights[3, row, column] = w[3, low, left]
        least[:] = FORBIDDEN
        for plane in range(planes):
            for column in range(coarse.width):
                summed = magnitude = np.float32(0)
                for part in range(4):
                    at = (up + part // 2, 2 * column + part % 2)
                    cap = np.float32(both_planes * fine.step[at] + headroom)
                    cost = min(max(fine.costs[(plane, *at)], -cap), cap)
                    summed += cost
                    magnitude += abs(cost)
                coarse.costs[plane, row, column] = summed
                least[column] = min(
                    least[column], summed if planes > 1 else (magnitude - abs(summed)) / 2
                )
        for column in range(coarse.width):
            constant += least[column]
        for plane in range(planes if planes > 1 else 0):
            for column in range(coarse.width):
                coarse.costs[plane, row, column] -= least[column]
    return constant


def set_labels(grid: Grid, labels: NDArray[np.integer]) -> None:
    """Start from a labeling."""
    for plane, share in enumerate(inside(grid, grid.x)):
        share[:] = labels == plane + (len(grid.x) == 1)


def restart(grid: Grid) -> None:
    """Begin again at the grid's x, at rest and with z = 0."""
    np.copyto(grid.ahead, grid.x)
    np.subtract(grid.x, 0.5, out=grid.radial)
    wake_all(grid)


@inlined
def _load_share(grid: Grid, plane: int, direction: int, row: int, column: int) -> float:
    weight = grid.weights[direction, row, column]
    return grid.flows[plane, direction, row, column] / max(weight, np.float32(_NEGLIGIBLE))


@kernel
def refine(coarse: Grid, fine: Grid) -> None:
    """Copy x and the flows down to the finer grid.

    An edge between blocks carries the same share of its weight as the coarse edge. An edge inside
    a block carries the mean of what enters and leaves, so that flow passes through.
    """
    w, half, one = fine.weights, np.float32(0.5), np.float32(1)
    for plane in range(len(fine.x)):
        f, x = fine.flows[plane], fine.x[plane]
        for row in range(TOP, TOP + coarse.height):
            up = 2 * row - TOP
            low = up + 1
            west = _load_share(coarse, plane, 0, row, -1)  # Padding: 0
            for column in range(coarse.width):
                left, right = 2 * column, 2 * column + 1
                share = coarse.x[plane, row, column]
                for at in ((up, left), (up, right), (low, left), (low, right)):
                    x[at] = share if fine.mass[at] else 0
                east = _load_share(coarse, plane, 0, row, column)
                south = _load_share(coarse, plane, 1, row, column)
                across = half * (east + west)
                down = half * (south + _load_share(coarse, plane, 1, row - 1, column))
                for at_edge, carried in (
                    ((0, up, right), east),
                    ((0, low, right), east),
                    ((2, up, right), east),
                    ((3, up, left), -west),
                    ((1, low, left), south),
                    ((1, low, right), south),
                    ((2, low, left), south),
                    ((3, low, right), south),
                    ((2, low, right), _load_share(coarse, plane, 2, row, column)),
                    ((3, low, left), _load_share(coarse, plane, 3, row, column)),
                    ((0, up, left), across),
                    ((0, low, left), across),
                    ((1, up, left), down),
                    ((1, up, right), down),
                    ((2, up, left), down + across),
                    ((3, up, right), down - across),
                ):
                    f[at_edge] = w[at_edge] * min(max(carried, -one), one)
                west = east
