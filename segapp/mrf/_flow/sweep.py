"""The iteration on the grid: Chambolle and Pock's primal-dual step, and the paper's sphere.

    f = clip(f + w/(2θ) · (x̄ᵢ − x̄ⱼ), −w, w)          one flow per edge and plane
    g = cost + flows out − flows in + λ
    x = box or simplex((x − τ(g + z − ρy)) / (1 + τρ))
    y = sphere(x + z/ρ);   z += ρ(x − y)

With a = x + z/ρ − ½ and the sphere's factor s, the last line is y = ½ + s·a and z = ρ(1 − s)·a.
So only a is stored, and that line is applied as the next pass reads it.

A tile whose x is binary, and where nothing moved in or beside it, sleeps: it sits on a vertex,
and counts for the sphere with |a| = ½.
"""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.lpbox._projections import sphere_scale
from segapp.mrf._flow.grid import (
    AHEAD,
    FLOWS,
    MASS,
    PRESENT,
    RADIAL,
    STEP,
    TILE_ROWS,
    UNMEASURED,
    UNREVIEWED,
    WEIGHTS,
    Layout,
    Planes,
    X,
    gradient_at,
    plane_start,
    read_layout,
    tile_corner,
)
from segapp.mrf._flow.simd import (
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

Numbers = NDArray[np.float64]
Counts = NDArray[np.int64]
Flags = NDArray[np.uint8]

# The state: numbers that last from one call to the next, and the settings.
RHO, SCALE, LAST_RHO, CLOCK, TURN, THETA, GROWTH, NORM, VARIABLES, LEAST_RESPONSE = range(10)
# Rows of the area table, which has a column per plane. Areas are in cells.
LEAST, MOST, COVERED, PRICE = range(4)
# Columns of the sums over each row of tiles: Σ|2a|ᵖ − 1, Στ where x is unsettled, ΣΔx by plane.
POWERS, RESPONSE, GROWN = range(3)

TILE = TILE_ROWS * LANES
_REVIEW_EVERY = 5  # Iterations between tries of the labels that are absent from a tile.
_LOOK_AHEAD = 8
_sphere_scale = inlined(sphere_scale)


@inlined
def _step_flows(block: Planes, layout: Layout, plane: int, corner: int, rate: float) -> int:
    """Returns a bit for each pixel of the tile whose flows moved."""
    size, moved = layout.size, 0
    for line in range(TILE_ROWS):
        at = corner + line * layout.stride
        own = plane_start(layout, plane) + at
        here, change = load(block, own + AHEAD * size), spread(0)
        for direction in range(4):
            if direction < layout.directions:
                edge = own + (FLOWS + direction) * size
                weight, old = load(block, at + (WEIGHTS + direction) * size), load(block, edge)
                slope = here - load(block, own + AHEAD * size + layout.offsets[direction])
                new = larger(smaller(old + weight * rate * slope, weight), 0 - weight)
                store(block, edge, new)
                change += abs(new - old)
        moved |= bits_above(change, 0) << (LANES * line)
    return moved


@inlined
def _descend(
    block: Planes,
    layout: Layout,
    plane: int,
    corner: int,
    price: float,
    rho: float,
    pull: float,
    values: Planes,
    first: int,
) -> None:
    """A tile's linearised x-step before its projection; z − ρy is pull·a − ρ/2."""
    size = layout.size
    for line in range(TILE_ROWS):
        at = corner + line * layout.stride
        own = plane_start(layout, plane) + at
        step, x = load(block, at + STEP * size), load(block, own + X * size)
        force = gradient_at(block, layout, own) + price * load(block, at + MASS * size)
        force += pull * load(block, own + RADIAL * size) + rho * (x - 0.5)
        store(values, first + line * LANES, x - step * force / (1 + step * rho))


@inlined
def _project_simplex(values: Planes, count: int, planes: int) -> None:
    """Michelot's method in every lane at once, in place, short of the clip at 0."""
    for first in range(0, len(values) // planes, LANES):  # TILE, but unrolled it compiles slowly
        top = load(values, first)
        for index in range(count):
            top = larger(top, load(values, first + index * TILE))
        level = spread(-1)  # Measured from the top, so that a lone winner gets exactly 1.
        for _ in range(count):
            above, members = spread(-1), spread(0)
            for index in range(count):
                value = load(values, first + index * TILE) - top
                above += if_above(value, level, value, 0)
                members += if_above(value, level, 1, 0)
            raised = above / members
            if not bits_above(raised, level):
                break
            level = larger(raised, level)
        for index in range(count):
            store(values, first + index * TILE, load(values, first + index * TILE) - top - level)


@inlined
def _take_step(
    block: Planes, layout: Layout, plane: int, corner: int, carry: float, values: Planes, first: int
) -> tuple[int, bool, float, float, float]:
    """Store a tile's new x. Returns a bit for each unsettled pixel, whether the label is
    present, Σ|2a|² − 1, Στ where x is unsettled, and ΣΔx."""
    size, moved = layout.size, 0
    squares = response = growth = occupied = spread(0)
    for line in range(TILE_ROWS):
        at = corner + line * layout.stride
        own = plane_start(layout, plane) + at
        mass = load(block, at + MASS * size)
        new = smaller(larger(load(values, first + line * LANES), 0), 1)  # The box
        new = if_above(mass, 0, new, 0)
        change = new - load(block, own + X * size)
        radial = new - 0.5 + carry * load(block, own + RADIAL * size)
        store(block, own + X * size, new)
        store(block, own + AHEAD * size, new + change)
        store(block, own + RADIAL * size, radial)
        unrest = abs(change) + smaller(new, 1 - new)
        moved |= bits_above(unrest, 0) << (LANES * line)
        growth, occupied = growth + mass * change, occupied + new
        squares += mass * (4 * radial * radial - 1)
        response += if_above(unrest, 0, load(block, at + STEP * size), 0)
    return moved, bits_above(occupied, 0) != 0, total(squares), total(response), total(growth)


@inlined
def _power_sum(block: Planes, layout: Layout, plane: int, corner: int, p: float) -> float:
    """Σ|2a|ᵖ − 1 over a tile."""
    result = last = power = 0.0
    for index in range(TILE):
        at = corner + index // LANES * layout.stride + index % LANES
        length = abs(block[plane_start(layout, plane) + RADIAL * layout.size + at])
        if length != last:  # Powers are slow, and settled pixels share a value.
            last, power = length, (2.0 * length) ** p
        result += block[MASS * layout.size + at] * (power - 1)
    return result


@inlined
def _wake_around(
    flags: Flags, turn: int, row: int, column: int, plane: int, moved: int, layout: Layout
) -> None:
    """`moved` has a bit per pixel of the tile; wake the tiles that those pixels touch."""
    anywhere = moved | moved >> LANES | moved >> 2 * LANES | moved >> 3 * LANES
    touched = (moved, anywhere, moved >> 3 * LANES)
    for down in range(3):
        bits = touched[down] & ((1 << LANES) - 1)
        flags[turn, row + down - 1, column - 1, plane] |= bits & 1
        flags[turn, row + down - 1, column, plane] |= bits != 0
        flags[turn, row + down - 1, column + 1, plane] |= bits >> (LANES - 1)
    if layout.directions == 3:
        flags[turn, row - layout.reach, column, plane] = 1
        flags[turn, row + layout.reach, column, plane] = 1


@inlined
def _step_prices(areas: Numbers, plane: int, growth: float, response: float) -> bool:
    """The multiplier's step for least ≤ Σx ≤ most. Says whether it changed.

    `response` is Στ over the unsettled pixels: how fast a price moves the area. Looking some
    iterations ahead acts as the constraint's quadratic penalty, without which the area swings.
    """
    step = 0.5 / (_LOOK_AHEAD * response)
    areas[COVERED, plane] += growth
    ahead, price = areas[COVERED, plane] + _LOOK_AHEAD * growth, areas[PRICE, plane]
    too_large = price + step * (ahead - areas[MOST, plane])
    too_small = price + step * (ahead - areas[LEAST, plane])
    areas[PRICE, plane] = too_large if too_large > 0 else too_small if too_small < 0 else 0.0
    return areas[PRICE, plane] != price


@inlined
def _conclude(flags: Flags, state: Numbers, areas: Numbers, sums: Numbers, depth: int) -> None:
    """The steps that need sums over the whole grid: the sphere's factor, and the area prices."""
    for row in range(1, len(sums)):  # Row 0 is padding, and takes the totals.
        for column in range(sums.shape[1]):
            sums[0, column] = sums[row, column] + (sums[0, column] if row > 1 else 0.0)
    scale = _sphere_scale(state[VARIABLES] + sums[0, POWERS], int(state[VARIABLES]), state[NORM])
    state[SCALE] = scale if scale < 1e6 else 1e6  # Must fit a float32
    for _ in range(depth):
        state[LAST_RHO], state[RHO] = state[RHO], state[RHO] * state[GROWTH]
    state[CLOCK] += depth
    state[TURN] = (int(state[TURN]) + depth) & 1
    response, changed = state[LEAST_RESPONSE] + sums[0, RESPONSE], False
    for plane in range(areas.shape[1]):
        changed |= _step_prices(areas, plane, sums[0, GROWN + plane], response)
    for row in range(flags.shape[1] if changed else 0):
        for column in range(flags.shape[2]):
            flags[UNREVIEWED, row, column, 0] = flags[UNMEASURED, row, column, 0] = 1


@kernel
def sweep(
    block: Planes,
    flags: Flags,
    numbers: Counts,
    state: Numbers,
    areas: Numbers,
    moved: Counts,
    sums: Numbers,
    members: Counts,
    values: Planes,
    spans: Counts,
    rounds: int,
    conclude: bool,
) -> None:
    """Run `rounds` of `len(spans)` iterations each.

    Each row of `spans` has the first and the end row of tiles for an iteration's flows, and the
    same for its x. A round's iterations follow each other down the rows, while those are cached.
    `members` and `values` are room for the planes that take part in one tile.
    """
    layout, depth = read_layout(numbers), len(spans)
    _, tile_rows, tile_columns, planes = flags.shape
    rate = 0.5 / state[THETA]
    for _ in range(rounds):
        for front in range(tile_rows + depth * layout.reach):
            rho, last_rho = state[RHO], state[LAST_RHO]
            for lag in range(depth):
                row, turn = front - lag * layout.reach, (int(state[TURN]) + lag) & 1
                if lag:
                    last_rho, rho = rho, rho * state[GROWTH]
                if spans[lag, 0] <= row < spans[lag, 1]:
                    for column in range(1, tile_columns - 1):
                        for plane in range(planes):
                            if flags[turn, row, column, plane]:
                                corner = tile_corner(layout, row, column)
                                bits = _step_flows(block, layout, plane, corner, rate)
                                moved[row, column, plane] = bits
                if not spans[lag, 2] <= row < spans[lag, 3]:
                    continue
                dual = last_rho * (1 - state[SCALE])
                pull, carry = dual - rho * state[SCALE], dual / rho
                review = (int(state[CLOCK]) + lag) % _REVIEW_EVERY == 0
                for index in range(sums.shape[1]):
                    sums[row, index] = 0
                for column in range(1, tile_columns - 1):
                    busy = 0
                    for plane in range(planes):
                        busy |= flags[turn, row, column, plane]
                    reviewed = flags[UNREVIEWED, row, column, 0] if review else 0
                    if not busy | reviewed:
                        continue
                    flags[UNREVIEWED, row, column, 0], flags[UNMEASURED, row, column, 0] = busy, 1
                    corner, used = tile_corner(layout, row, column), 0
                    for plane in range(planes):
                        wanted = reviewed | flags[PRESENT, row, column, plane] | (planes == 1)
                        if wanted | flags[turn, row, column, plane]:
                            price, first = areas[PRICE, plane], used * TILE
                            _descend(block, layout, plane, corner, price, rho, pull, values, first)
                            members[used] = plane
                            used += 1
                        flags[turn, row, column, plane] = 0
                    if planes > 1:
                        _project_simplex(values, used, planes)
                    for index in range(used):
                        plane = members[index]
                        bits, present, powers, response, growth = _take_step(
                            block, layout, plane, corner, carry, values, index * TILE
                        )
                        flags[PRESENT, row, column, plane] = present
                        bits |= moved[row, column, plane]
                        moved[row, column, plane] = 0
                        if bits:
                            _wake_around(flags, 1 - turn, row, column, plane, bits, layout)
                        if lag == depth - 1:
                            if state[NORM] != 2:
                                powers = _power_sum(block, layout, plane, corner, state[NORM])
                            sums[row, POWERS] += powers
                            sums[row, RESPONSE] += response
                            sums[row, GROWN + plane] += growth
        if conclude:
            _conclude(flags, state, areas, sums, depth)
