"""The ADMM iteration on the grid, and its energy and gap.

    f = clip(f + w/(2θ) · (x̄ᵢ − x̄ⱼ), −w, w)          one flow per edge and plane
    g = cost + flows out − flows in + λ
    x = box or simplex((x − τ(g + z − ρy)) / (1 + τρ))
    y = sphere(x + z/ρ);   z += ρ(x − y)

With a = x + z/ρ − ½ and the sphere's factor s, the last line is y = ½ + s·a and z = ρ(1 − s)·a.
So only a is stored, and that line is applied as the next pass reads it.

A tile whose x is binary, and where nothing moved in or beside it, sleeps: it sits on a vertex,
and the sphere is that of the variables still awake.
"""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.lpbox._projections import sphere_scale
from segapp.mrf._grid import FORBIDDEN, TILE_ROWS, TOP, Grid, Planes
from segapp.mrf._simd import (
    LANES,
    bits_above,
    if_above,
    larger,
    load,
    smaller,
    spread,
    store,
    total,
)

Lanes = float  # What `_simd` values look like to a type checker.
Numbers = NDArray[np.float64]

# The numbers that last from one call to the next.
RHO, SCALE, LAST_RHO, CLOCK = range(4)
# Rows of the area table, which has a column per plane. Areas are in cells.
LEAST, MOST, COVERED, PRICE = range(4)

_REVIEW_EVERY = 5  # Iterations between tries of the labels that are absent from a tile.
_sphere_scale = inlined(sphere_scale)


@inlined
def _corner(grid: Grid, row: int, column: int) -> int:
    return ((row - 1) * TILE_ROWS + TOP) * grid.mass.shape[1] + (column - 1) * LANES


@inlined
def _offsets(grid: Grid) -> tuple[int, int, int, int]:
    stride = grid.mass.shape[1]
    return 1, stride, stride + 1, stride - 1


@inlined
def _gradient(grid: Grid, plane: int, at: int) -> Lanes:
    size = grid.mass.size
    offsets = _offsets(grid)
    outflow = spread(0)
    for direction in range(4):
        edge = (4 * plane + direction) * size + at
        outflow += load(grid.flows, edge) - load(grid.flows, edge - offsets[direction])
    return load(grid.costs, plane * size + at) + outflow


@inlined
def _wake_around(flags: NDArray, row: int, column: int, plane: int, moved: int) -> None:
    """`moved` has a bit per pixel of the tile; wake the tiles that those pixels touch."""
    last = LANES * (TILE_ROWS - 1)
    anywhere = moved
    for line in range(1, TILE_ROWS):
        anywhere |= moved >> (LANES * line)
    touched = (moved, anywhere, moved >> last)
    for down in range(3):
        bits = touched[down] & ((1 << LANES) - 1)
        flags[row + down - 1, column - 1, plane] |= bits & 1
        flags[row + down - 1, column, plane] |= bits != 0
        flags[row + down - 1, column + 1, plane] |= bits >> (LANES - 1)


@inlined
def _step_flows(grid: Grid, plane: int, corner: int, rate: float) -> int:
    size, stride = grid.mass.size, grid.mass.shape[1]
    offsets = _offsets(grid)
    moved = 0
    for line in range(TILE_ROWS):
        at = corner + line * stride
        here = load(grid.ahead, plane * size + at)
        change = spread(0)
        for direction in range(4):
            edge = (4 * plane + direction) * size + at
            weight, old = load(grid.weights, direction * size + at), load(grid.flows, edge)
            slope = here - load(grid.ahead, plane * size + at + offsets[direction])
            new = larger(smaller(old + weight * rate * slope, weight), 0 - weight)
            store(grid.flows, edge, new)
            change += abs(new - old)
        moved |= bits_above(change, 0) << (LANES * line)
    return moved


@inlined
def _descend(grid: Grid, plane: int, at: int, price: float, rho: float, pull: float) -> Lanes:
    """The linearised x-step before its projection; z − ρy is pull·a − ρ/2."""
    index = plane * grid.mass.size + at
    step = load(grid.step, at)
    force = _gradient(grid, plane, at) + price * load(grid.mass, at)
    x = load(grid.x, index)
    force += pull * load(grid.radial, index) + rho * (x - 0.5)
    return x - step * force / (1 + step * rho)


@inlined
def _accept(grid: Grid, index: int, new: Lanes, carry: float) -> tuple[Lanes, Lanes, int]:
    """Store x, x̄ and a; z/ρ is carry·a. Returns Δx, a, and the lanes that are unsettled."""
    change = new - load(grid.x, index)
    radial = new - 0.5 + carry * load(grid.radial, index)
    store(grid.x, index, new)
    store(grid.ahead, index, new + change)
    store(grid.radial, index, radial)
    return change, radial, bits_above(abs(change) + smaller(new, 1 - new), 0)


@inlined
def _project_simplex(values: Planes, count: int) -> None:
    """Michelot's method in every lane at once, in place."""
    top = load(values, 0)
    for index in range(1, count):
        top = larger(top, load(values, index * LANES))
    level = spread(-1)  # Measured from the top, so that a lone winner gets exactly 1.
    for _ in range(count):
        above, members = spread(-1), spread(0)
        for index in range(count):
            value = load(values, index * LANES) - top
            above += if_above(value, level, value, 0)
            members += if_above(value, level, 1, 0)
        raised = above / members
        if not bits_above(raised, level):
            break
        level = larger(raised, level)
    for index in range(count):
        store(values, index * LANES, larger(load(values, index * LANES) - top - level, 0))


@kernel
def _power_sum(grid: Grid, plane: int, corner: int, p: float) -> float:
    radial, mass = grid.radial[plane].ravel(), grid.mass.ravel()
    result = last = power = 0.0
    for line in range(TILE_ROWS):
        start = corner + line * grid.mass.shape[1]
        for at in range(start, start + LANES):
            if abs(radial[at]) != last:  # Powers are slow, and settled pixels share a value.
                last = abs(radial[at])
                power = (2.0 * last) ** p
            result += mass[at] * power
    return result


@kernel
def iterate(
    grid: Grid,
    state: Numbers,
    areas: Numbers,
    count: int,
    theta: float,
    growth: float,
    p: float,
    price_step: float,
) -> None:
    """Run `count` iterations, multiplying ρ by `growth` after each."""
    tile_rows, tile_columns, planes = grid.awake.shape
    size, stride = grid.mass.size, grid.mass.shape[1]
    awake, wakes = grid.awake, np.zeros_like(grid.awake)
    values = np.empty(planes * LANES, np.float32)
    changes = np.zeros(planes * LANES, np.float32)
    members = np.zeros(planes, np.int64)
    moved = np.zeros((tile_columns, planes), np.int64)
    occupied = np.zeros(planes, np.int64)
    for _ in range(count):
        rho, scale = state[RHO], state[SCALE]
        dual = state[LAST_RHO] * (1 - scale)
        pull, carry = dual - rho * scale, dual / rho
        review = int(state[CLOCK]) % _REVIEW_EVERY == 0
        power_sum = variables = 0.0
        growths = np.zeros(planes)
        for row in range(1, tile_rows - 1):
            for column in range(1, tile_columns - 1):
                for plane in range(planes):
                    if awake[row, column, plane]:
                        corner = _corner(grid, row, column)
                        moved[column, plane] = _step_flows(grid, plane, corner, 0.5 / theta)
            squares, cells = spread(0), spread(0)
            for column in range(1, tile_columns - 1):
                busy = 0
                for plane in range(planes):
                    busy |= awake[row, column, plane]
                reviewed = review and grid.unreviewed[row, column]
                if not (busy or reviewed):
                    continue
                grid.unreviewed[row, column] = busy
                grid.unmeasured[row, column] = 1
                used = 0
                for plane in range(planes):
                    members[used] = plane
                    used += (
                        reviewed | awake[row, column, plane] | grid.present[row, column, plane]
                    ) != 0
                    occupied[plane] = 0
                corner = _corner(grid, row, column)
                for line in range(TILE_ROWS):
                    at = corner + line * stride
                    for index in range(used):
                        plane = members[index]
                        value = _descend(grid, plane, at, areas[PRICE, plane], rho, pull)
                        store(values, index * LANES, value)
                    if planes == 1:
                        store(values, 0, smaller(larger(load(values, 0), 0), 1))
                    else:
                        _project_simplex(values, used)
                    mass = load(grid.mass, at)
                    for index in range(used):
                        plane = members[index]
                        new = if_above(mass, 0, load(values, index * LANES), 0)
                        change, radial, bits = _accept(grid, plane * size + at, new, carry)
                        moved[column, plane] |= bits << (LANES * line)
                        occupied[plane] |= bits_above(new, 0)
                        store(changes, plane * LANES, load(changes, plane * LANES) + mass * change)
                        squares += mass * radial * radial
                        cells += mass
                for index in range(used):
                    plane = members[index]
                    grid.present[row, column, plane] = occupied[plane] != 0 or planes == 1
                    if moved[column, plane]:
                        _wake_around(wakes, row, column, plane, moved[column, plane])
                        moved[column, plane] = 0
                    if p != 2:
                        power_sum += _power_sum(grid, plane, corner, p)
            variables += total(cells)
            if p == 2:
                power_sum += 4 * total(squares)
            for plane in range(planes):
                growths[plane] += total(load(changes, plane * LANES))
                store(changes, plane * LANES, spread(0))
        flat_awake, flat_wakes = awake.ravel(), wakes.ravel()
        for index in range(flat_awake.size):
            flat_awake[index] = flat_wakes[index]
            flat_wakes[index] = 0
        state[SCALE] = _sphere_scale(power_sum, variables, p) if variables else 1.0
        state[LAST_RHO], state[RHO] = rho, rho * growth
        state[CLOCK] += 1
        if _step_prices(areas, growths, price_step):
            grid.unreviewed.fill(1)
            grid.unmeasured.fill(1)


@kernel
def _step_prices(areas: Numbers, growths: Numbers, step: float) -> bool:
    """The multipliers' step for least ≤ Σx ≤ most. Says whether any changed."""
    changed = False
    for plane in range(len(growths)):
        areas[COVERED, plane] += growths[plane]
        ahead, price = areas[COVERED, plane] + growths[plane], areas[PRICE, plane]
        areas[PRICE, plane] = max(price + step * (ahead - areas[MOST, plane]), 0.0) + min(
            price + step * (ahead - areas[LEAST, plane]), 0.0
        )
        changed |= areas[PRICE, plane] != price
    return changed


@kernel
def round_labels(grid: Grid) -> None:
    """Set `labels` to each pixel's largest share, in the tiles that changed."""
    tile_rows, tile_columns, planes = grid.awake.shape
    size, stride = grid.mass.size, grid.mass.shape[1]
    for row in range(1, tile_rows - 1):
        for column in range(1, tile_columns - 1):
            if not grid.unmeasured[row, column]:
                continue
            corner = _corner(grid, row, column)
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
def _measure_line(grid: Grid, prices: Numbers, at: int) -> tuple[Lanes, Lanes]:
    size, planes = grid.mass.size, len(prices)
    offsets = _offsets(grid)
    labels = load(grid.labels, at)
    energy, gap, chosen = spread(0), spread(0), spread(0)
    least = spread(0 if planes == 1 else FORBIDDEN)
    for plane in range(planes):
        label = plane + (planes == 1)
        has = _has(labels, label)
        cost = load(grid.costs, plane * size + at)
        gradient = _gradient(grid, plane, at) + prices[plane] * load(grid.mass, at)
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
def measure(grid: Grid, prices: Numbers) -> tuple[float, float]:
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
                corner = _corner(grid, row, column)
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
        store(out, at, _gradient(grid, plane, at))
