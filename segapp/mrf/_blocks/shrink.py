"""A small copy of a large problem, made without holding any size in between."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Slices
from segapp._base.threads import run_each
from segapp.mrf._lattice import (
    STEPS,
    Step,
    along,
    edges,
    ends,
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
            summed[rows] = _cell_sums(plane, cell)
        staying = np.zeros((len(weights), *padded), weights.dtype)
        for direction, near, _ in edges(problem.shape, strip):
            staying[direction][relative(near, strip)] = problem.weights[direction][near]
        _add_crossing_weights(staying, cell, weights[:, rows])

    run_each(fill, strips(problem.shape, cell))
    constraints = [each.rescaled(problem.shape, shape) for each in problem.constraints]
    return Problem(costs, weights, constraints).without(*problem.waived)


def _cell_sums(array: NDArray, cell: int) -> NDArray:
    """Sums over cubes of `cell` a side, which must divide every axis."""
    for axis in range(array.ndim):
        array = _added(array, axis, range(cell), cell)
    return array


def _add_crossing_weights(weights: NDArray, cell: int, out: NDArray) -> None:
    """Add to `out` the weights between cubes of `cell` a side, which must divide every axis."""
    steps = STEPS[weights.ndim - 1]
    for plane, step in zip(weights, steps, strict=True):
        parts: dict[Step, NDArray] = {(): plane}
        for axis, move in enumerate(step):
            leaving = {1: cell - 1, -1: 0}.get(move)
            staying = [at for at in range(cell) if at != leaving]
            before, parts = parts, {}
            for way, part in before.items():
                if any(way) or any(step[axis + 1 :]):  # Otherwise they lie within a cube.
                    parts[*way, 0] = _added(part, axis, staying, cell)
                if move:
                    parts[*way, move] = part[along(axis, slice(leaving, None, cell))]
        for way, part in parts.items():
            if way in steps:
                out[steps.index(way)] += part
            else:  # The coarse edge belongs to the cube at its other end.
                near, far = ends(way, part.shape)
                out[steps.index(tuple(-move for move in way))][far] += part[near]


def _added(array: NDArray, axis: int, offsets: Iterable[int], cell: int) -> NDArray:
    first, *others = (array[along(axis, slice(at, None, cell))] for at in offsets)
    if not others:
        return first
    total = first + others[0]
    for other in others[1:]:
        total += other
    return total
