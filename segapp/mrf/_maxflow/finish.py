"""The exact finish: one minimum cut for two labels, expansion moves for more."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp.mrf._flow.grid import FORBIDDEN, TOP, Grid, Planes, edge_offsets, inside
from segapp.mrf._flow.measure import write_gradient
from segapp.mrf._flow.simd import LANES, bits_above, if_above, load, spread, store
from segapp.mrf._maxflow.search_trees import complete_cut

_MOST_ROUNDS = 4
_STILL = 1e-4  # A round of moves that changes no more than this share of the pixels is the last.


def finish(grid: Grid, poll: Callable[[], None]) -> int:
    """Improve `grid.labels` from the ADMM's flows. Returns how many pixels the search enlisted."""
    enlisted = np.zeros(grid.mass.shape, bool)
    if len(grid.x) == 1:
        gradient = np.zeros_like(grid.mass)
        write_gradient(grid, 0, gradient)
        grid.labels[:] = complete_cut(grid.weights, grid.flows[0], gradient, enlisted, poll)
    else:
        _expand_until_still(grid, enlisted, poll)
    grid.unmeasured.fill(1)
    return int(np.count_nonzero(inside(grid, enlisted)))


def _expand_until_still(grid: Grid, enlisted: NDArray[np.bool_], poll: Callable[[], None]) -> None:
    count = len(grid.x)
    block = np.zeros((9, *grid.mass.shape), np.float32)
    weights, flows, gradient = block[:4], block[4:8], block[8]
    changes = []
    for move in range(_MOST_ROUNDS * count):
        poll()
        label = move % count
        _pose_expansion(grid, label, weights, flows, gradient)
        taken = complete_cut(weights, flows, gradient, enlisted, poll)
        np.copyto(grid.labels, label, where=taken)
        changes.append(np.count_nonzero(taken))
        if len(changes) >= count and sum(changes[1 - count :]) <= _STILL * taken.size:
            return


@kernel
def _pose_expansion(
    grid: Grid, label: int, weights: Planes, flows: Planes, gradient: Planes
) -> None:
    """The two-label problem "keep your label, or take this one", with flows to start from.

    With w the half weight that the grid stores, an edge inside a region weighs 2w, and carries
    this label's flow less the region's. An edge between two other labels weighs w, carries this
    label's flow, and gives w to each end that moves. An edge to a pixel that has the label
    already gives 2w. So g is this label's g less the present one's wherever the ADMM has settled.
    """
    size, stride = grid.mass.size, grid.mass.shape[1]
    offsets, labels = edge_offsets(grid), grid.labels.reshape(size)
    for at in range(TOP * stride, size - TOP * stride, LANES):
        mine = load(grid.labels, at)
        movable = abs(mine - label)
        own_cost = own_east = own_south = own_down = own_back = spread(0)
        lane, served = 0, 0
        while served != (1 << LANES) - 1:  # Once for each label among the lanes
            while served >> lane & 1:
                lane += 1
            plane = int(labels[at + lane])
            other = abs(mine - plane)
            served |= bits_above(0.5, other)
            edge = 4 * plane * size + at
            own_cost = if_above(other, 0, own_cost, load(grid.costs, plane * size + at))
            own_east = if_above(other, 0, own_east, load(grid.flows, edge))
            own_south = if_above(other, 0, own_south, load(grid.flows, edge + size))
            own_down = if_above(other, 0, own_down, load(grid.flows, edge + 2 * size))
            own_back = if_above(other, 0, own_back, load(grid.flows, edge + 3 * size))
        own_flows = (own_east, own_south, own_down, own_back)
        lean = load(grid.costs, label * size + at) - own_cost
        for direction in range(4):
            edge = direction * size + at
            theirs = load(grid.labels, at + offsets[direction])
            half, differ = load(grid.weights, edge), abs(mine - theirs)
            flow = load(grid.flows, 4 * label * size + edge)
            flow = if_above(differ, 0, flow, flow - own_flows[direction])
            open_edge = movable * abs(theirs - label)
            store(weights, edge, if_above(open_edge, 0, if_above(differ, 0, half, 2 * half), 0))
            store(flows, edge, if_above(open_edge, 0, flow, 0))
        for direction in range(4):
            edge = direction * size + at
            before = edge - offsets[direction]
            lean += load(flows, edge) - load(flows, before)
            lean += load(weights, edge) - 2 * load(grid.weights, edge)
            lean += load(weights, before) - 2 * load(grid.weights, before)
        store(gradient, at, if_above(movable, 0, lean, FORBIDDEN))
