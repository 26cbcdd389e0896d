"""The ADMM iteration on the grid.

    f = clip(f + w/(2θ) · (x̄ᵢ − x̄ⱼ), −w, w)          one flow per edge and plane
    g = cost + flows out − flows in + λ
    x = box or simplex((x − τ(g + z − ρy)) / (1 + τρ))
    y = sphere(x + z/ρ);   z += ρ(x − y)

With a = x + z/ρ − ½ and the sphere's factor s, the last line is y = ½ + s·a and z = ρ(1 − s)·a.
So only a is stored, and that line is applied as the next pass reads it.

A tile whose x is binary, and where nothing moved in or beside it, sleeps: it sits on a vertex,
and counts for the sphere with |a| = ½.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.lpbox._projections import sphere_scale
from segapp.mrf._flow.grid import (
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
    bits_above,
    if_above,
    larger,
    load,
    smaller,
    spread,
    store,
    total,
)

Numbers = NDArray[np.float64]

# The numbers that last from one call to the next.
RHO, SCALE, LAST_RHO, CLOCK = range(4)
# Rows of the area table, which has a column per plane. Areas are in cells.
LEAST, MOST, COVERED, PRICE = range(4)

_REVIEW_EVERY = 5  # Iterations between tries of the labels that are absent from a tile.
_LOOK_AHEAD = 8
_TILE = TILE_ROWS * LANES
_sphere_scale = inlined(sphere_scale)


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
    offsets = edge_offsets(grid)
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
    force = gradient_at(grid, plane, at) + price * load(grid.mass, at)
    x = load(grid.x, index)
    force += pull * load(grid.radial, index) + rho * (x - 0.5)
    return x - step * force / (1 + step * rho)


@inlined
def _project_simplex(values: Planes, first: int, count: int) -> None:
    """Michelot's method in every lane at once, in place, short of the clip at 0."""
    top = load(values, first)
    for at in range(first, first + count * _TILE, _TILE):
        top = larger(top, load(values, at))
    level = spread(-1)  # Measured from the top, so that a lone winner gets exactly 1.
    for _ in range(count):
        above, members = spread(-1), spread(0)
        for at in range(first, first + count * _TILE, _TILE):
            value = load(values, at) - top
            above += if_above(value, level, value, 0)
            members += if_above(value, level, 1, 0)
        raised = above / members
        if not bits_above(raised, level):
            break
        level = larger(raised, level)
    for at in range(first, first + count * _TILE, _TILE):
        store(values, at, load(values, at) - top - level)


@inlined
def _power_sum(grid: Grid, plane: int, row: int, column: int, p: float) -> float:
    """Σ|2a|ᵖ − 1 over a tile."""
    top, left = (row - 1) * TILE_ROWS + TOP, (column - 1) * LANES
    result = last = power = 0.0
    for line in range(top, top + TILE_ROWS):
        for lane in range(left, left + LANES):
            size = abs(grid.radial[plane, line, lane])
            if size != last:  # Powers are slow, and settled pixels share a value.
                last, power = size, (2.0 * size) ** p
            result += grid.mass[line, lane] * (power - 1)
    return result


class _Scratch(NamedTuple):
    wakes: NDArray[np.uint8]  # The next iteration's `awake`
    members: NDArray[np.int64]  # The planes that take part in the tile at hand
    values: Planes  # Their lanes, before and after the projection
    moved: NDArray[np.int64]  # (tile columns, P): a bit for each pixel that moved
    changes: Planes  # Lanes of ΣΔx for each plane


@inlined
def _step_tile(
    grid: Grid,
    scratch: _Scratch,
    areas: Numbers,
    tile: tuple[int, int],
    used: int,
    rho: float,
    pull: float,
    carry: float,
) -> tuple[Lanes, Lanes]:
    """The x-step of the first `used` members. Returns Σ|2a|² − 1, and Στ where x is unsettled."""
    row, column = tile
    size, stride = grid.mass.size, grid.mass.shape[1]
    corner, values = tile_corner(grid, row, column), scratch.values
    for index in range(used):
        plane = scratch.members[index]
        price = spread(areas[PRICE, plane])
        for line in range(TILE_ROWS):
            value = _descend(grid, plane, corner + line * stride, price, rho, pull)
            store(values, index * _TILE + line * LANES, value)
    if len(grid.x) > 1:
        for line in range(TILE_ROWS):
            _project_simplex(values, line * LANES, used)
    squares, response = spread(0), spread(0)
    for index in range(used):
        plane = scratch.members[index]
        growth, occupied, moved = spread(0), spread(0), 0
        for line in range(TILE_ROWS):
            at = corner + line * stride
            mass = load(grid.mass, at)
            new = smaller(larger(load(values, index * _TILE + line * LANES), 0), 1)  # The box
            new = if_above(mass, 0, new, 0)
            change = new - load(grid.x, plane * size + at)
            radial = new - 0.5 + carry * load(grid.radial, plane * size + at)
            store(grid.x, plane * size + at, new)
            store(grid.ahead, plane * size + at, new + change)
            store(grid.radial, plane * size + at, radial)
            unrest = abs(change) + smaller(new, 1 - new)
            moved |= bits_above(unrest, 0) << (LANES * line)
            growth, occupied = growth + mass * change, occupied + new
            squares += mass * (4 * radial * radial - 1)
            response += if_above(unrest, 0, load(grid.step, at), 0)
        scratch.moved[column, plane] |= moved
        grid.present[row, column, plane] = bits_above(occupied, 0) != 0
        store(scratch.changes, plane * LANES, load(scratch.changes, plane * LANES) + growth)
    return squares, response


@inlined
def _step_row(
    grid: Grid, scratch: _Scratch, state: Numbers, areas: Numbers, row: int, theta: float, p: float
) -> tuple[float, float]:
    """One iteration on a row of tiles. Returns Σ|2a|ᵖ − 1, and Στ where x is unsettled."""
    _, tile_columns, planes = grid.awake.shape
    rho, dual = state[RHO], state[LAST_RHO] * (1 - state[SCALE])
    pull, carry = dual - rho * state[SCALE], dual / rho
    review = int(state[CLOCK]) % _REVIEW_EVERY == 0
    for column in range(1, tile_columns - 1):
        for plane in range(planes):
            if grid.awake[row, column, plane]:
                corner = tile_corner(grid, row, column)
                scratch.moved[column, plane] = _step_flows(grid, plane, corner, 0.5 / theta)
    squares, response, powers = spread(0), spread(0), 0.0
    for column in range(1, tile_columns - 1):
        busy = 0
        for plane in range(planes):
            busy |= grid.awake[row, column, plane]
        reviewed = review and grid.unreviewed[row, column]
        if not (busy or reviewed):
            continue
        grid.unreviewed[row, column], grid.unmeasured[row, column] = busy, 1
        used = 0
        for plane in range(planes):
            scratch.members[used] = plane
            flags = grid.awake[row, column, plane] | grid.present[row, column, plane]
            used += (flags | reviewed) != 0
        sums = _step_tile(grid, scratch, areas, (row, column), used, rho, pull, carry)
        squares, response = squares + sums[0], response + sums[1]
        for index in range(used):
            plane = scratch.members[index]
            if scratch.moved[column, plane]:
                _wake_around(scratch.wakes, row, column, plane, scratch.moved[column, plane])
                scratch.moved[column, plane] = 0
            if p != 2:
                powers += _power_sum(grid, plane, row, column, p)
    return total(squares) if p == 2 else powers, total(response)


@kernel
def iterate(
    grid: Grid,
    state: Numbers,
    areas: Numbers,
    count: int,
    theta: float,
    growth: float,
    p: float,
    least_response: float,
) -> None:
    """Run `count` iterations, multiplying ρ by `growth` after each."""
    tile_rows, tile_columns, planes = grid.awake.shape
    scratch = _Scratch(
        np.zeros(grid.awake.shape, np.uint8),
        np.zeros(planes, np.int64),
        np.zeros(planes * _TILE, np.float32),
        np.zeros((tile_columns, planes), np.int64),
        np.zeros(planes * LANES, np.float32),
    )
    awake, wakes = grid.awake.reshape(-1), scratch.wakes.reshape(-1)
    variables = planes * grid.height * grid.width
    for _ in range(count):
        power_sum, response, growths = float(variables), least_response, np.zeros(planes)
        for row in range(1, tile_rows - 1):
            sums = _step_row(grid, scratch, state, areas, row, theta, p)
            power_sum, response = power_sum + sums[0], response + sums[1]
            for plane in range(planes):
                growths[plane] += total(load(scratch.changes, plane * LANES))
                store(scratch.changes, plane * LANES, spread(0))
        for index in range(awake.size):
            awake[index], wakes[index] = wakes[index], 0
        state[SCALE] = min(_sphere_scale(power_sum, variables, p), 1e6)  # Must fit a float32
        state[LAST_RHO], state[RHO] = state[RHO], state[RHO] * growth
        state[CLOCK] += 1
        if _step_prices(areas, growths, response):
            grid.unreviewed.fill(1)
            grid.unmeasured.fill(1)


@inlined
def _step_prices(areas: Numbers, growths: Numbers, response: float) -> bool:
    """The multipliers' step for least ≤ Σx ≤ most. Says whether any changed.

    `response` is Στ over the unsettled pixels: how fast a price moves the area. Looking some
    iterations ahead acts as the constraint's quadratic penalty, without which the area swings.
    """
    step = 0.5 / (_LOOK_AHEAD * response)
    changed = False
    for plane in range(len(growths)):
        areas[COVERED, plane] += growths[plane]
        ahead, price = areas[COVERED, plane] + _LOOK_AHEAD * growths[plane], areas[PRICE, plane]
        too_large = max(price + step * (ahead - areas[MOST, plane]), 0.0)
        too_small = min(price + step * (ahead - areas[LEAST, plane]), 0.0)
        areas[PRICE, plane] = too_large + too_small
        changed |= areas[PRICE, plane] != price
    return changed
