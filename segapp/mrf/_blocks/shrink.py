"""A small copy of a large problem, made without holding any size in between."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.jit import kernel
from segapp._base.threads import run_each
from segapp.mrf._problem import STEPS, Problem


def shrink(problem: Problem, cell: int) -> Problem:
    """The problem of labelings that are constant on squares of `cell` pixels a side."""
    rows, columns = (-(-size // cell) for size in problem.shape)
    costs, weights = np.zeros((problem.count, rows, columns)), np.zeros((4, rows, columns))
    # A pixel can leave its square for the weight of eight edges, so +inf need cost no more.
    penalty = 8 * problem.heaviest or 1.0
    run_each(
        lambda row: _shrink_row(problem.costs, problem.weights, costs, weights, cell, row, penalty),
        range(rows),
    )
    ratio = rows * columns / np.prod(problem.shape)
    constraints: list[Constraint] = []
    for each in problem.constraints:
        if isinstance(each, Area):
            least, most = ratio * problem.least[each.label], ratio * problem.most[each.label]
            constraints.append(Area(each.label, np.floor(least), np.ceil(most)))
        else:
            constraints.append(Exclusion(_touched(each.a, cell), _touched(each.b, cell)))
    return Problem(
        costs.astype(problem.costs.dtype), weights.astype(problem.weights.dtype), constraints
    )


def _touched(spot: NDArray[np.bool_], cell: int) -> NDArray[np.bool_]:
    for axis, size in enumerate(spot.shape):
        spot = np.logical_or.reduceat(spot, np.arange(0, size, cell), axis)
    return spot


@kernel
def _shrink_row(
    costs: NDArray,
    weights: NDArray,
    small_costs: NDArray[np.float64],
    small_weights: NDArray[np.float64],
    cell: int,
    small_row: int,
    penalty: float,
) -> None:
    count, height, width = costs.shape
    least, sums = np.empty(width), np.zeros((count, width))
    # Per direction: the edges that stay in this row of squares, and those that go to the next.
    edges = np.zeros((4, 2, width))
    for row in range(small_row * cell, min((small_row + 1) * cell, height)):
        least[:] = np.inf
        for label in range(count):
            for column in range(width):
                least[column] = min(least[column], costs[label, row, column])
        for label in range(count):
            for column in range(width):
                cost = costs[label, row, column]
                sums[label, column] += cost if cost < np.inf else least[column] + penalty
        for direction in range(4 if row < height - 1 else 1):
            down, across = STEPS[direction]
            leaves = (row + down) // cell - small_row
            for column in range(max(0, -across), width - max(0, across)):
                edges[direction, leaves, column] += weights[direction, row, column]
    for column in range(width):
        here = column // cell
        for label in range(count):
            small_costs[label, small_row, here] += sums[label, column]
        for direction in range(4):
            there = min(max(column + STEPS[direction][1], 0), width - 1) // cell
            if there != here:
                small_weights[0, small_row, min(here, there)] += edges[direction, 0, column]
            below = 1 if there == here else 2 if there > here else 3
            small_weights[below, small_row, here] += edges[direction, 1, column]
