"""A small copy of a large problem, made without holding any size in between."""

import numpy as np

from segapp._base.constraints.base import Slices
from segapp._base.threads import run_each
from segapp.mrf._lattice import (
    add_crossing_weights,
    cell_sums,
    edges,
    relative,
    shape_of,
    strips,
    whole,
)
from segapp.mrf._problem import Problem, cheapest


def shrink(problem: Problem, cell: int) -> Problem:
    """The problem of labelings that are constant on cubes of `cell` pixels a side."""
    shape = tuple(-(-size // cell) for size in problem.shape)
    costs = np.zeros((problem.count, *shape), problem.precision)
    weights = np.zeros((len(problem.weights), *shape), problem.weights.dtype)
    # A pixel can leave its cube for the weight of all its edges, so +inf need cost no more.
    penalty = 2 * len(weights) * problem.heaviest or 1.0

    def fill(strip: Slices) -> None:
        problem.poll()
        rows = slice(strip[0].start // cell, -(-strip[0].stop // cell))
        padded = tuple(cell * size for size in costs[0, rows].shape)
        plane, fine = np.zeros(padded, costs.dtype), problem.planes(strip)
        own, ceiling = plane[whole(shape_of(strip))], None
        for summed, cost in zip(costs, fine, strict=True):
            own[:] = cost
            if own.max() == np.inf:
                ceiling = cheapest(fine) + penalty if ceiling is None else ceiling
                np.copyto(own, ceiling, where=own == np.inf)
            summed[rows] = cell_sums(plane, cell)
        staying = np.zeros((len(weights), *padded), weights.dtype)
        for direction, near, _ in edges(problem.shape, strip):
            staying[direction][relative(near, strip)] = problem.weights[direction][near]
        add_crossing_weights(staying, cell, weights[:, rows])

    run_each(fill, strips(problem.shape, cell))
    constraints = [each.rescaled(problem.shape, shape) for each in problem.constraints]
    return Problem(costs, weights, constraints).without(*problem.waived)
