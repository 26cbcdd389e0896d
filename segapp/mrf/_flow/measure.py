"""Rounds the iterate, and measures its energy and its gap to the lower bound."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.mrf._flow.grid import (
    AHEAD,
    COSTS,
    FLOWS,
    FORBIDDEN,
    LABELS,
    MASS,
    PRESENT,
    TILE_ROWS,
    UNMEASURED,
    WEIGHTS,
    Layout,
    Planes,
    X,
    flag,
    gradient_at,
    plane_start,
    read_layout,
    tile_at,
    tile_corner,
)
from segapp.mrf._flow.simd import (
    LANES,
    Lanes,
    bits_above,
    if_above,
    larger,
    load,
    opaque,
    smaller,
    spread,
    store,
    total,
)


@kernel
def round_labels(
    block: Planes, flags: NDArray[np.uint8], numbers: NDArray[np.int64], first: int, stop: int
) -> None:
    """Set the labels to each pixel's largest share, in the changed tiles of these rows."""
    layout = read_layout(numbers)
    planes = layout.planes
    for row in range(first, stop):
        for column in range(1, layout.columns - 1):
            tile = tile_at(layout, row, column)
            for line in range(TILE_ROWS if flags[flag(layout, UNMEASURED, tile)] else 0):
                at = opaque(tile_corner(layout, row, column) + line * layout.stride)
                best, label = spread(0.5 if planes == 1 else 0.0), spread(0)
                for plane in range(planes):
                    if flags[flag(layout, PRESENT, tile + plane)]:
                        share = load(block, plane_start(layout, plane) + X * layout.size + at)
                        label = if_above(share, best, plane + (planes == 1), label)
                        best = larger(share, best)
                store(block, LABELS * layout.size + at, label)


@kernel
def store_gradient(block: Planes, numbers: NDArray[np.int64], first: int, stop: int) -> None:
    """Write the g of two labels over x̄, in these rows of tiles."""
    layout = read_layout(numbers)
    for at in range(tile_corner(layout, first, 1), tile_corner(layout, stop, 1), LANES):
        own = plane_start(layout, 0) + at
        store(block, own + AHEAD * layout.size, gradient_at(block, layout, own))


@inlined
def _measure_line(
    block: Planes, layout: Layout, prices: NDArray[np.float64], at: int
) -> tuple[Lanes, Lanes]:
    size, planes = layout.size, len(prices)
    labels = load(block, LABELS * size + at)
    energy = gap = chosen = borders = spread(0)
    for direction in range(4):
        if direction < 3 or layout.directions > 3:
            borders += abs(labels - load(block, LABELS * size + at + layout.offsets[direction]))
    least = spread(0.0 if planes == 1 else FORBIDDEN)
    for plane in range(planes):
        label, own = plane + (planes == 1), opaque(plane_start(layout, plane) + at)
        has = if_above(abs(labels - label), 0, 0, 1)
        cost = load(block, own + COSTS * size)
        gradient = gradient_at(block, layout, own)
        if prices[plane]:
            gradient += prices[plane] * load(block, MASS * size + at)
        energy += if_above(has, 0, larger(cost, 0), larger(0 - cost, 0))
        chosen = if_above(has, 0, gradient, chosen)
        least = smaller(least, gradient)
        for direction in range(layout.directions if bits_above(borders, 0) else 0):
            theirs = load(block, LABELS * size + at + layout.offsets[direction])
            slope = has - if_above(abs(theirs - label), 0, 0, 1)
            cut = abs(slope) * load(block, (WEIGHTS + direction) * size + at)
            energy += cut
            gap += cut - slope * load(block, own + (FLOWS + direction) * size)
    return energy, gap + if_above(chosen, least, chosen - least, 0)


@kernel
def measure(
    block: Planes,
    flags: NDArray[np.uint8],
    numbers: NDArray[np.int64],
    prices: NDArray[np.float64],
    tallies: NDArray[np.float64],
    turn: int,
    first: int,
    stop: int,
) -> None:
    """Bring up to date, for each tile of these rows, the energy of its labels and how far their
    priced energy lies above Σ minₖ gₖ.

    Both are sums of terms that are never negative, so float32 loses nothing to cancellation.
    """
    layout = read_layout(numbers)
    for row in range(first, stop):
        for column in range(1, layout.columns - 1):
            tile = tile_at(layout, row, column)
            stale = flags[flag(layout, UNMEASURED, tile)]
            for plane in range(len(prices)):
                stale |= flags[flag(layout, turn, tile + plane)]
            if stale:
                energies = gaps = spread(0)
                for line in range(TILE_ROWS):
                    at = opaque(tile_corner(layout, row, column) + line * layout.stride)
                    energy, gap = _measure_line(block, layout, prices, at)
                    energies, gaps = energies + energy, gaps + gap
                tallies[0, row, column], tallies[1, row, column] = total(energies), total(gaps)
                flags[flag(layout, UNMEASURED, tile)] = 0
