"""The exact finish: one minimum cut for two labels, expansion moves for more."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp._base.threads import run_each
from segapp.mrf._flow.bands import cuts
from segapp.mrf._flow.grid import (
    COSTS,
    FLOWS,
    FORBIDDEN,
    LABELS,
    PRESENT,
    TILE_ROWS,
    UNMEASURED,
    WEIGHTS,
    Grid,
    Layout,
    Planes,
    plane_start,
    read_layout,
    tile_corner,
)
from segapp.mrf._flow.level import Level
from segapp.mrf._flow.measure import store_gradient
from segapp.mrf._flow.simd import LANES, Lanes, bits_above, if_above, load, opaque, spread, store
from segapp.mrf._maxflow.search_trees import complete_cut
from segapp.mrf._monitor import Monitor

Tiles = NDArray[np.bool_]  # Laid out like one of the grid's flags

_MOST_ROUNDS = 4


def finish(level: Level, monitor: Monitor) -> int:
    """Set the grid's labels from the ADMM's flows. Returns how many pixels the search enlisted.

    With two labels the flows change too, and are left to be measured.
    """
    grid = level.grid
    enlisted = np.zeros(grid.mass.shape, bool)
    if grid.planes == 1:
        bands = pairwise(cuts(grid, np.ones_like(grid.flags[0])))
        run_each(lambda rows: store_gradient(grid.block, grid.layout, *rows), bands)
        flows, gradient = grid.flows[0], grid.ahead[0]
        grid.labels[:] = complete_cut(grid, grid.weights, flows, gradient, enlisted, monitor.poll)
        grid.flags[UNMEASURED] = 1
    else:
        level.round()
        monitor.raise_bound(level.measure().bound)  # The moves leave the grid's flows as they are.
        _expand_until_still(grid, level.unproven, enlisted, monitor.poll)
    return int(np.count_nonzero(grid.inside(enlisted)))


def _expand_until_still(
    grid: Grid, unproven: Tiles, enlisted: NDArray[np.bool_], poll: Callable[[], None]
) -> None:
    """A label's first move is sought where it has a share and the flows do not prove the labels
    best, and its later ones where labels have changed since."""
    count, directions = grid.planes, len(grid.weights)
    move = np.zeros((2 * directions + 1, *grid.mass.shape), np.float32)
    weights, flows, gradient = move[:directions], move[directions:-1], move[-1]
    near = _grown(grid, np.moveaxis(grid.flags[PRESENT], -1, 0) > 0)
    due = near & unproven
    for turn in range(_MOST_ROUNDS * count):
        label = turn % count
        if not due[label].any():
            continue
        poll()
        free = _grown(grid, due[label])
        gradient.fill(FORBIDDEN)
        _pose(grid, label, free, move)
        taken = complete_cut(grid, weights, flows, gradient, enlisted, poll)
        np.copyto(grid.labels, label, where=taken)
        around = _grown(grid, grid.tiles_of(taken))
        due |= around & near
        due[label] = around & ~free  # It may have been held back there.


def _grown(grid: Grid, tiles: Tiles) -> Tiles:
    """With the tiles that hold their pixels' neighbours. Those outside the grid are dropped."""
    wide = tiles.copy()
    wide[..., 1:] |= tiles[..., :-1]
    wide[..., :-1] |= tiles[..., 1:]
    grown = np.zeros_like(tiles)
    first, stop = grid.tile_rows.start, grid.tile_rows.stop
    for down in {-grid.reach, -1, 0, 1, grid.reach}:
        grown[..., first:stop, 1:-1] |= wide[..., first + down : stop + down, 1:-1]
    return grown


def _pose(grid: Grid, label: int, free: Tiles, move: Planes) -> None:
    """Pose the label's expansion over the `free` tiles, and the edges that lead into them."""
    roles = _grown(grid, free).view(np.uint8) + free
    ends = cuts(grid, roles, least_rows=2 * grid.reach)

    def pose(rows: tuple[int, int]) -> None:
        _pose_expansion(grid.block, grid.layout, label, move.reshape(-1), roles, *rows)

    run_each(pose, pairwise(ends))
    for seam in ends[1:-1]:  # Its pixels read edges of the band before.
        pose((seam, min(seam + grid.reach, ends[-1])))


@inlined
def _pose_line(block: Planes, layout: Layout, label: int, move: Planes, at: int) -> Lanes:
    """Write to `move` the weights and flows of the problem "keep your label, or take this one",
    and return its g.

    With w the half weight that the grid stores, an edge inside a region weighs 2w, and carries
    this label's flow less the region's. An edge between two other labels weighs w, carries this
    label's flow, and gives w to each end that moves. An edge to a pixel that has the label
    already gives 2w. So g is this label's g less the present one's wherever the ADMM has settled.
    """
    size, directions, taker = layout.size, layout.directions, plane_start(layout, label)
    flows = directions * size
    mine = load(block, LABELS * size + at)
    movable, own_cost = abs(mine - label), spread(0)
    lane, served = 0, 0
    while served != (1 << LANES) - 1:  # Once for each label among the lanes
        while served >> lane & 1:
            lane += 1
        plane = int(block[LABELS * size + at + lane])
        other, own = abs(mine - plane), plane_start(layout, plane) + at
        served |= bits_above(0.5, other)
        own_cost = if_above(other, 0, own_cost, load(block, own + COSTS * size))
        for direction in range(directions):
            edge = flows + direction * size + at
            own_flow = load(block, own + (FLOWS + direction) * size)
            store(move, edge, if_above(other, 0, load(move, edge), own_flow))
    lean = load(block, taker + COSTS * size + at) - own_cost
    for direction in range(directions):
        edge = direction * size + at
        before = edge - layout.offsets[direction]
        theirs = load(block, LABELS * size + at + layout.offsets[direction])
        half, differ = load(block, WEIGHTS * size + edge), abs(mine - theirs)
        flow = load(block, taker + FLOWS * size + edge)
        flow = if_above(differ, 0, flow, flow - load(move, flows + edge))
        open_edge = movable * abs(theirs - label)
        weight = if_above(open_edge, 0, if_above(differ, 0, half, 2 * half), 0)
        flow = if_above(open_edge, 0, flow, 0)
        store(move, edge, weight)
        store(move, flows + edge, flow)
        lean += flow - load(move, flows + before) + (weight - 2 * half)
        lean += load(move, before) - 2 * load(block, WEIGHTS * size + before)
    return if_above(movable, 0, lean, FORBIDDEN)


@kernel
def _pose_expansion(
    block: Planes,
    numbers: NDArray[np.int64],
    label: int,
    move: Planes,
    roles: NDArray[np.uint8],
    first: int,
    stop: int,
) -> None:
    """In these rows, tiles of role 1 get their edges, and those of role 2 their g as well."""
    layout = read_layout(numbers)
    gradient = 2 * layout.directions * layout.size
    for row in range(first, stop):
        for line in range(TILE_ROWS):
            for column in range(1, layout.columns - 1):
                if roles[row, column]:
                    at = opaque(tile_corner(layout, row, column) + line * layout.stride)
                    lean = _pose_line(block, layout, label, move, at)
                    if roles[row, column] == 2:
                        store(move, gradient + at, lean)
