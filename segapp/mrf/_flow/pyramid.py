"""Fills grids: from the caller's arrays, from a finer grid, and from a coarser solution."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import TypeVar

import numpy as np

from segapp._base.constraints.base import Slices
from segapp._base.threads import run_each
from segapp.mrf._flow.grid import FORBIDDEN, Grid, Planes, plane_count
from segapp.mrf._lattice import (
    STEPS,
    add_crossing_weights,
    cell_sums,
    edges,
    ends,
    strips,
    whole,
)
from segapp.mrf._problem import Problem, cheapest

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_NEGLIGIBLE = 1e-20  # Smaller weights would lead to denormal floats, which are slow.


def load_grid(problem: Problem, unit: float) -> Grid:
    """The problem's grid, measured in `unit`s."""
    grid = Grid(problem.shape, plane_count(problem.count), bool(problem.covers or problem.spots))
    # A Python float lets float32 data be multiplied as it is.
    factor = 1 / unit if 1e-30 < unit < 1e30 else np.float64(1 / unit)
    share = factor if problem.count == 2 else factor / 2

    @np.errstate(over="ignore")
    def load(strip: Slices) -> None:
        grid.inside(grid.mass)[strip] = 1
        costs = problem.costs[:, *strip]
        base = costs[0] if problem.count == 2 else cheapest(costs)
        for plane, cost in zip(grid.inside(grid.costs), costs[-grid.planes :], strict=True):
            np.clip((cost - base) * factor, -FORBIDDEN, FORBIDDEN, out=plane[strip])
        rows = slice(grid.top + strip[0].start, grid.top + strip[0].stop)
        for direction, near, _ in edges(problem.shape, strip):
            plane = grid.weights[direction]
            np.multiply(problem.weights[direction][near], share, out=grid.inside(plane)[near])
            np.copyto(plane[rows], 0, where=plane[rows] < _NEGLIGIBLE)

    run_each(load, strips(problem.shape))
    return grid


def coarsen(fine: Grid, headroom: float) -> tuple[Grid, float]:
    """The energy of labelings that are constant on cubes of side 2, and the constant taken off it.

    `fine.step` must hold Σw. A pixel can always leave its cube for Σw, so no cost counts for
    more than that plus `headroom`, which also lets two labels' strokes share a cube.
    """
    shape = tuple((size + 1) // 2 for size in fine.shape)
    coarse = Grid(shape, fine.planes, fine.prices is not None)

    def halve(strip: Slices) -> float:
        rows = slice(strip[0].start // 2, (strip[0].stop + 1) // 2)
        twice = slice(2 * rows.start, 2 * rows.stop)
        mass = cell_sums(fine.inside(fine.mass, 2)[twice], 2)
        np.multiply(mass, 0.5 ** len(shape), out=coarse.inside(coarse.mass)[rows])
        weights = coarse.inside(coarse.weights)[:, rows]
        add_crossing_weights(fine.inside(fine.weights, 2)[:, twice], 2, weights)
        cap = fine.inside(fine.step, 2)[twice] * min(fine.planes, 2) + headroom
        costs = coarse.inside(coarse.costs)[:, rows]
        for summed, plane in zip(costs, fine.inside(fine.costs, 2)[:, twice], strict=True):
            capped = np.minimum(plane, cap)
            summed[:] = cell_sums(np.maximum(capped, -cap) if fine.planes == 1 else capped, 2)
        if fine.planes == 1:
            least = (cell_sums(np.minimum(np.abs(plane), cap), 2) - np.abs(summed)) / 2
        else:
            costs -= (least := costs.min(0))
        return float(least.sum(dtype=float))

    return coarse, sum(run_each(halve, strips(fine.shape, 2)))


def refine(coarse: Grid, fine: Grid) -> None:
    """Copy x and the flows down to the finer grid, and begin there at rest.

    An edge between cubes carries the same share of its weight as the coarse edge. An edge inside
    a cube carries the mean of what enters and leaves, so that flow passes through.
    """
    axes = len(fine.shape)
    steps, corners = STEPS[axes], list(product((0, 1), repeat=axes))
    units = [tuple(int(axis == other) for other in range(axes)) for axis in range(axes)]
    weights = np.maximum(coarse.inside(coarse.weights), _NEGLIGIBLE)

    def carried(plane: int) -> dict[tuple[int, ...], Planes]:
        """By the step between cubes, the share of its weight that an edge carries."""
        shares = dict(zip(steps, coarse.inside(coarse.flows[plane]) / weights, strict=True))
        for unit in units:
            near, far = ends(unit, coarse.shape)
            shares[tuple(-move for move in unit)] = back = np.zeros(coarse.shape, np.float32)
            np.negative(shares[unit][near], out=back[far])
        return shares

    def copy_down(plane: int, direction: int, shares: dict[tuple[int, ...], Planes]) -> None:
        if direction < 0:
            for corner in corners:
                _spread(coarse.inside(coarse.x[plane]), fine.inside(fine.x[plane]), corner)
            return
        step, flows = steps[direction], fine.flows[plane, direction]
        ways = [tuple(move * at for at in unit) for move, unit in zip(step, units, strict=True)]
        parts = [shares[way] - shares[tuple(-at for at in way)] for way in ways if any(way)]
        through = sum(parts[1:], parts[0]) * np.float32(0.5)
        np.clip(through, -1, 1, out=through)
        for corner in corners:
            way = tuple((at + move) // 2 for at, move in zip(corner, step, strict=True))
            _spread(shares[way] if any(way) else through, fine.inside(flows), corner)
        flows *= fine.weights[direction]

    def copy_plane(plane: int) -> None:
        shares = carried(plane)
        spread_out(fine, lambda each: copy_down(plane, each, shares), range(-1, len(steps)))

    spread_out(fine, copy_plane, range(fine.planes))


def spread_out(
    grid: Grid, work: Callable[[_Item], _Answer], items: Iterable[_Item]
) -> list[_Answer]:
    """`run_each`, where passes over this grid are long enough to gain from it."""
    return run_each(work, items) if grid.size > 2**17 else list(map(work, items))


def _spread(coarse: Planes, fine: Planes, corner: tuple[int, ...]) -> None:
    """Write each cube's value to one of its corners."""
    target = fine[tuple(slice(at, None, 2) for at in corner)]
    target[:] = coarse[whole(target.shape)]
