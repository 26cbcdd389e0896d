"""The iteration on the grid: Chambolle and Pock's primal-dual step, and the paper's sphere.

    f = clip(f + ⅝w/θ · (x̄ᵢ − x̄ⱼ), −w, w)          one flow per edge and plane
    g = cost + flows out − flows in + λ
    x = box or simplex((x − τ(g + z − ρy)) / (1 + τρ))
    y = sphere(x + z/ρ);   z += ρ(x − y)

With a = x + z/ρ − ½ and the sphere's factor s, the last line is y = ½ + s·a and z = ρ(1 − s)·a.
So only a is stored, and that line is applied as the next pass reads it.

A tile whose x is binary, and where nothing moved in or beside it, sleeps: it sits on a vertex,
and counts for the sphere with |a| = ½.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.lpbox._projections import sphere_scale
from segapp.mrf._flow.grid import (
    AHEAD,
    FLOWS,
    MASS,
    MOVABLE,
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
    flag,
    gradient_at,
    plane_start,
    read_layout,
    tile_at,
    tile_corner,
    tile_line,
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
# The flows' step times x's. The method converges below ⅔, a third above its authors' limit.
_STRIDE = 0.625
_REVIEW_EVERY = 5  # Iterations between tries of the labels that are absent from a tile.
_LOOK_AHEAD = 8
_sphere_scale = inlined(sphere_scale)


class _Iteration(NamedTuple):
    turn: int  # The flags that say which tiles are awake
    review: bool
    last: bool  # Of its round, and so the one whose sums count
    rho: Any  # These three are float32, as the lanes are.
    pull: Any  # z − ρy is pull·a − ρ/2.
    carry: Any  # z/ρ is carry·a.
    p: float


@inlined
def _step_flows(block: Planes, layout: Layout, plane: int, corner: int, rate: float) -> int:
    """Take the dual step for one tile.

    Returns a bit for each pixel of the tile whose flows moved.
    """
    size, moved = layout.size, 0
    for line in range(TILE_ROWS):
        at, own = tile_line(layout, corner, line, plane)
        here, change = load(block, own + AHEAD * size), spread(0)
        for direction in range(4):
            if direction < 3 or layout.directions > 3:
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
    now: _Iteration,
    values: Planes,
    first: int,
) -> None:
    """A tile's linearised x-step before its projection."""
    size, rho = layout.size, now.rho
    for line in range(TILE_ROWS):
        at, own = tile_line(layout, corner, line, plane)
        step, x = load(block, at + STEP * size), load(block, own + X * size)
        force = gradient_at(block, layout, own)
        if price:
            force += price * load(block, at + MASS * size)
        force += now.pull * load(block, own + RADIAL * size) + rho * (x - 0.5)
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
    block: Planes,
    layout: Layout,
    plane: int,
    corner: int,
    now: _Iteration,
    values: Planes,
    first: int,
    sums: Numbers,
    row: int,
) -> tuple[int, bool]:
    """Store a tile's new x, and in a round's last iteration add to the row's sums.

    Returns a bit for each unsettled pixel, and whether the label is present.
    """
    size, moved = layout.size, 0
    squares = response = growth = occupied = spread(0)
    for line in range(TILE_ROWS):
        at, own = tile_line(layout, corner, line, plane)
        step = load(block, at + STEP * size)
        new = smaller(larger(load(values, first + line * LANES), 0), 1)  # The box
        new = if_above(step, 0, new, 0)
        change = new - load(block, own + X * size)
        radial = new - 0.5 + now.carry * load(block, own + RADIAL * size)
        store(block, own + X * size, new)
        store(block, own + AHEAD * size, new + change)
        store(block, own + RADIAL * size, radial)
        unrest = abs(change) + smaller(new, 1 - new)
        moved |= bits_above(unrest, 0) << (LANES * line)
        occupied += new
        if now.last:
            mass = load(block, at + MASS * size)
            squares, growth = squares + mass * (4 * radial * radial - 1), growth + mass * change
            response += if_above(unrest, 0, step, 0)
    if now.last:
        powers = total(squares) if now.p == 2 else _power_sum(block, layout, plane, corner, now.p)
        sums[row, POWERS] += powers
        sums[row, RESPONSE] += total(response)
        sums[row, GROWN + plane] += total(growth)
    return moved, bits_above(occupied, 0) != 0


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
def _wake_around(flags: Flags, layout: Layout, turn: int, tile: int, moved: int) -> None:
    """`moved` has a bit per pixel of the tile; wake the tiles that those pixels touch."""
    anywhere = moved | moved >> LANES | moved >> 2 * LANES | moved >> 3 * LANES
    touched, row = (moved, anywhere, moved >> 3 * LANES), layout.columns * layout.planes
    for down in range(3):
        bits, middle = touched[down] & ((1 << LANES) - 1), tile + (down - 1) * row
        flags[flag(layout, turn, middle - layout.planes)] |= bits & 1
        flags[flag(layout, turn, middle)] |= bits != 0
        flags[flag(layout, turn, middle + layout.planes)] |= bits >> (LANES - 1)
    if layout.directions == 3:
        flags[flag(layout, turn, tile - layout.reach * row)] = 1
        flags[flag(layout, turn, tile + layout.reach * row)] = 1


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
def _conclude(
    flags: Flags, layout: Layout, state: Numbers, areas: Numbers, sums: Numbers, depth: int
) -> None:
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
    for tile in range(0, tile_at(layout, layout.rows, 0) if changed else 0, layout.planes):
        if flags[flag(layout, MOVABLE, tile)]:
            flags[flag(layout, UNREVIEWED, tile)] = flags[flag(layout, UNMEASURED, tile)] = 1


@inlined
def _step_shares(
    block: Planes,
    layout: Layout,
    flags: Flags,
    moved: Counts,
    areas: Numbers,
    sums: Numbers,
    members: Counts,
    values: Planes,
    row: int,
    now: _Iteration,
) -> None:
    """The x-step of a row of tiles."""
    planes = layout.planes
    for column in range(1, layout.columns - 1):
        tile = tile_at(layout, row, column)
        busy = 0
        for plane in range(planes):
            busy |= flags[flag(layout, now.turn, tile + plane)]
        reviewed = flags[flag(layout, UNREVIEWED, tile)] & now.review
        if not busy | reviewed:
            continue
        flags[flag(layout, UNREVIEWED, tile)] = busy
        flags[flag(layout, UNMEASURED, tile)] = 1
        corner, used = tile_corner(layout, row, column), 0
        for plane in range(planes):
            awake = flag(layout, now.turn, tile + plane)
            present = flags[flag(layout, PRESENT, tile + plane)] | (planes == 1)
            if reviewed | present | flags[awake]:
                _descend(
                    block, layout, plane, corner, areas[PRICE, plane], now, values, used * TILE
                )
                members[used] = plane
                used += 1
            flags[awake] = 0
        if planes > 1:
            _project_simplex(values, used, planes)
        for index in range(used):
            plane = members[index]
            bits, present = _take_step(
                block, layout, plane, corner, now, values, index * TILE, sums, row
            )
            flags[flag(layout, PRESENT, tile + plane)] = present
            bits |= moved[flag(layout, 0, tile + plane)]
            moved[flag(layout, 0, tile + plane)] = 0
            if bits:
                _wake_around(flags, layout, 1 - now.turn, tile + plane, bits)


@inlined
def _border(layout: Layout, start: int, way: int, lag: int, shares: bool) -> int:
    """The row that a border has reached. Flows look down, so they run a row ahead of x."""
    return start + way * layout.reach * (lag + (shares or way < 0))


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
    top: tuple[int, int],
    bottom: tuple[int, int],
    depth: int,
    rounds: int,
    conclude: bool,
) -> None:
    """Run `rounds` of `depth` iterations each, between two of `bands`' borders.

    A round's iterations follow each other down the rows, while those are cached. `members` and
    `values` are room for the planes that take part in one tile.
    """
    layout = read_layout(numbers)
    rows, columns, planes = layout.rows, layout.columns, layout.planes
    rate: Any = np.float32(_STRIDE / state[THETA])
    for _ in range(rounds):
        for front in range(rows + depth * layout.reach):
            rho, last_rho = state[RHO], state[LAST_RHO]
            for lag in range(depth):
                row, turn = front - lag * layout.reach, (int(state[TURN]) + lag) & 1
                if lag:
                    last_rho, rho = rho, rho * state[GROWTH]
                if not layout.reach <= row < rows - layout.reach:
                    continue
                if _border(layout, *top, lag, False) <= row < _border(layout, *bottom, lag, False):
                    for column in range(1, columns - 1):
                        for plane in range(planes):
                            tile = tile_at(layout, row, column) + plane
                            if flags[flag(layout, turn, tile)]:
                                corner = tile_corner(layout, row, column)
                                moved[flag(layout, 0, tile)] = _step_flows(
                                    block, layout, plane, corner, rate
                                )
                if _border(layout, *top, lag, True) <= row < _border(layout, *bottom, lag, True):
                    dual = last_rho * (1 - state[SCALE])
                    review = (int(state[CLOCK]) + lag) % _REVIEW_EVERY == 0
                    pull, last = dual - rho * state[SCALE], lag == depth - 1
                    factors = np.float32(rho), np.float32(pull), np.float32(dual / rho)
                    now = _Iteration(turn, review, last, *factors, state[NORM])
                    for index in range(sums.shape[1]):
                        sums[row, index] = 0
                    _step_shares(
                        block, layout, flags, moved, areas, sums, members, values, row, now
                    )
        if conclude:
            _conclude(flags, layout, state, areas, sums, depth)
