"""Rounds the iterate, and measures its energy and its gap to the lower bound."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.mrf._flow.grid import (
    FORBIDDEN,
    TILE_ROWS,
    TOP,
    Grid,
    Planes,
    edge_offsets,
    gradient_at,
    tile_corner,
)
from segapp.mrf._flow.simd import (
    LANES,
    Lanes,
    if_above,
    larger,
    load,
    smaller,
    spread,
    store,
    total,
)


@kernel
def round_labels(grid: Grid) -> None:
    """Set `labels` to each pixel's largest share, in the tiles that changed."""
    tile_rows, tile_columns, planes = grid.awake.shape
    size, stride = grid.mass.size, grid.mass.shape[1]
    for row in range(1, tile_rows - 1):
        for column in range(1, tile_columns - 1):
            if not grid.unmeasured[row, column]:
                continue
            corner = tile_corner(grid, row, column)
            for at in range(corner, corner + TILE_ROWS * stride, stride):
                best = load(grid.x, at)
                label = if_above(best, 0.5, 1, 0) if planes == 1 else spread(0)
                for plane in range(1, planes):
                    if grid.present[row, column, plane]:
                        share = load(grid.x, plane * size + at)
                        label = if_above(share, best, plane, label)
                        best = larger(share, best)
                store(grid.labels, at, label)


@inlined
def _has(labels: Lanes, label: int) -> Lanes:
    return if_above(abs(labels - label), 0, 0, 1)


@inlined
def _measure_line(grid: Grid, prices: NDArray[np.float64], at: int) -> tuple[Lanes, Lanes]:
    size, planes = grid.mass.size, len(prices)
    offsets = edge_offsets(grid)
    labels = load(grid.labels, at)
    energy, gap, chosen = spread(0), spread(0), spread(0)
    least = spread(0 if planes == 1 else FORBIDDEN)
    for plane in range(planes):
        label = plane + (planes == 1)
        has = _has(labels, label)
        cost = load(grid.costs, plane * size + at)
        gradient = gradient_at(grid, plane, at) + prices[plane] * load(grid.mass, at)
        energy += if_above(has, 0, larger(cost, 0), larger(0 - cost, 0))
        chosen = if_above(has, 0, gradient, chosen)
        least = smaller(least, gradient)
        for direction in range(4):
            slope = has - _has(load(grid.labels, at + offsets[direction]), label)
            cut = abs(slope) * load(grid.weights, direction * size + at)
            energy += cut
            gap += cut - slope * load(grid.flows, (4 * plane + direction) * size + at)
    return energy, gap + if_above(chosen, least, chosen - least, 0)


@kernel
def measure(grid: Grid, prices: NDArray[np.float64]) -> tuple[float, float]:
    """The energy of `labels`, and how far their priced energy lies above Σ minₖ gₖ.

    Both are sums of terms that are never negative, so float32 loses nothing to cancellation.
    """
    tile_rows, tile_columns, planes = grid.awake.shape
    stride = grid.mass.shape[1]
    energy = gap = 0.0
    for row in range(1, tile_rows - 1):
        for column in range(1, tile_columns - 1):
            stale = grid.unmeasured[row, column]
            for plane in range(planes):
                stale |= grid.awake[row, column, plane]
            if stale:
                corner = tile_corner(grid, row, column)
                energies, gaps = spread(0), spread(0)
                for at in range(corner, corner + TILE_ROWS * stride, stride):
                    line_energy, line_gap = _measure_line(grid, prices, at)
                    energies += line_energy
                    gaps += line_gap
                grid.tallies[row, column, 0] = total(energies)
                grid.tallies[row, column, 1] = total(gaps)
                grid.unmeasured[row, column] = 0
            energy += grid.tallies[row, column, 0]
            gap += grid.tallies[row, column, 1]
    return energy, gap


@kernel
def write_gradient(grid: Grid, plane: int, out: Planes) -> None:
    """g of one plane, without multipliers."""
    stride = grid.mass.shape[1]
    for at in range(TOP * stride, grid.mass.size - TOP * stride, LANES):
        store(out, at, gradient_at(grid, plane, at))
