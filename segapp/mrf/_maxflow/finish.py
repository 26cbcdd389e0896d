"""The exact finish: one minimum cut for two labels, expansion moves for more."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._base.threads import run_each
from segapp.mrf._flow.bands import cuts
from segapp.mrf._flow.grid import (
    COSTS,
    FLOWS,
    FORBIDDEN,
    LABELS,
    TILE_ROWS,
    WEIGHTS,
    Grid,
    Planes,
    plane_start,
    read_layout,
)
from segapp.mrf._flow.simd import LANES, bits_above, if_above, load, spread, store
from segapp.mrf._maxflow.search_trees import complete_cut

_MOST_ROUNDS = 4
_STILL = 1e-4  # A round of moves that changes no more than this share of the pixels is the last.


def finish(grid: Grid, poll: Callable[[], None]) -> int:
    """Improve `grid.labels` from the ADMM's flows. Returns how many pixels the search enlisted."""
    enlisted = np.zeros(grid.mass.shape, bool)
    if grid.planes == 1:
        gradient = grid.outflow(grid.flows[0])
        gradient += grid.costs[0]
        grid.labels[:] = complete_cut(grid, grid.weights, grid.flows[0], gradient, enlisted, poll)
    else:
        _expand_until_still(grid, enlisted, poll)
    return int(np.count_nonzero(grid.inside(enlisted)))


def _expand_until_still(grid: Grid, enlisted: NDArray[np.bool_], poll: Callable[[], None]) -> None:
    count, directions = grid.planes, len(grid.weights)
    move = np.zeros((2 * directions + 1, *grid.mass.shape), np.float32)
    weights, flows, gradient = move[:directions], move[directions:-1], move[-1]
    rows = np.array(cuts(grid, np.ones_like(grid.flags[0]), least_rows=2 * grid.reach))
    ends = (grid.margin + (rows - grid.reach) * TILE_ROWS * grid.mass.shape[-1]).tolist()

    def pose(label: int, pixels: tuple[int, int]) -> None:
        _pose_expansion(grid.block, grid.layout, label, move.reshape(-1), *pixels)

    changes = []
    for turn in range(_MOST_ROUNDS * count):
        poll()
        label = turn % count
        run_each(partial(pose, label), pairwise(ends))
        for seam in ends[1:-1]:  # Its pixels read edges of the band before.
            pose(label, (seam, seam + grid.margin))
        taken = complete_cut(grid, weights, flows, gradient, enlisted, poll)
        np.copyto(grid.labels, label, where=taken)
        changes.append(np.count_nonzero(taken))
        if len(changes) >= count and sum(changes[1 - count :]) <= _STILL * taken.size:
            return


@kernel
def _pose_expansion(
    block: Planes, numbers: NDArray[np.int64], label: int, move: Planes, first: int, stop: int
) -> None:
    """Write to `move` the weights, flows and g of the problem "keep your label, or take this one".

    With w the half weight that the grid stores, an edge inside a region weighs 2w, and carries
    this label's flow less the region's. An edge between two other labels weighs w, carries this
    label's flow, and gives w to each end that moves. An edge to a pixel that has the label
    already gives 2w. So g is this label's g less the present one's wherever the ADMM has settled.
    """
    layout = read_layout(numbers)
    size, directions, taker = layout.size, layout.directions, plane_start(layout, label)
    flows, gradient = directions * size, 2 * directions * size
    for at in range(first, stop, LANES):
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
        store(move, gradient + at, if_above(movable, 0, lean, FORBIDDEN))
