"""Fills grids: from the caller's arrays, from a finer grid, and from a coarser solution."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Slices
from segapp._base.jit import inlined, kernel
from segapp._base.threads import run_each
from segapp.mrf._flow.grid import (
    COSTS,
    FLOWS,
    FORBIDDEN,
    MASS,
    STEP,
    WEIGHTS,
    Grid,
    Planes,
    X,
    plane_count,
    plane_start,
    read_layout,
)
from segapp.mrf._flow.simd import (
    LANES,
    Lanes,
    evens,
    if_above,
    larger,
    load,
    smaller,
    spread,
    store,
    total,
    zipped,
)
from segapp.mrf._lattice import STEPS, edges, strips
from segapp.mrf._problem import Problem, cheapest

Offsets = NDArray[np.int64]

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
    axes = len(fine.shape)
    coarse = Grid(
        tuple((size + 1) // 2 for size in fine.shape), fine.planes, fine.prices is not None
    )
    strides = np.array(fine.mass.strides) // 4
    corners, crossings = _corners(axes) @ strides, _crossings(axes)
    sources = (WEIGHTS + crossings[:, 1]) * fine.mass.size + crossings[:, 2:] @ strides
    tables = (corners, sources, crossings[:, 0].copy())
    arrays = (fine.block, fine.layout, coarse.block, coarse.layout, *tables)
    coarse.inside(coarse.mass)[:] = 1
    least = run_each(
        lambda rows: _coarsen(*arrays, rows, fine.planes, headroom), _rows(coarse, fine)
    )
    return coarse, sum(least)


def refine(coarse: Grid, fine: Grid) -> None:
    """Copy x and the flows down to the finer grid."""
    axes = len(fine.shape)
    lines = _corners(axes)[::2] @ (np.array(fine.mass.strides) // 4)
    arrays = (coarse.block, coarse.layout, fine.block, fine.layout, lines, *_carrying(axes))

    def copy_down(rows: Offsets) -> None:
        _refine(*arrays, rows, fine.planes, np.empty(13 * LANES, np.float32))

    run_each(copy_down, _rows(coarse, fine))


def _rows(coarse: Grid, fine: Grid) -> list[Offsets]:
    """For each strip: where each coarse row starts, and where the first fine row in it does."""
    place = np.indices((*coarse.shape[:-1], 1)).reshape(len(coarse.shape), -1).T
    starts = [
        grid.margin + scale * place @ (np.array(grid.mass.strides) // 4)
        for grid, scale in ((coarse, 1), (fine, 2))
    ]
    return np.array_split(np.stack(starts, 1), 1 + fine.size * fine.planes // 2**17)


@cache
def _corners(axes: int) -> Offsets:
    return np.array(list(product((0, 1), repeat=axes)))


@cache
def _crossings(axes: int) -> Offsets:
    """For each fine edge between cubes: the coarse direction, the fine one, and where the edge
    starts, counted from the first corner of the cube that the coarse edge belongs to."""
    steps, rows = STEPS[axes], []
    for (direction, step), corner in product(enumerate(steps), _corners(axes)):
        way = (corner + step) // 2
        if tuple(way) in steps:
            rows.append([steps.index(tuple(way)), direction, *corner])
        elif way.any():
            rows.append([steps.index(tuple(-way)), direction, *(corner - 2 * way)])
    return np.array(rows)


@cache
def _carrying(axes: int) -> tuple[Offsets, Planes]:
    """What share of its weight a fine edge carries, and a table for those inside a cube.

    The first is by corner and direction, and counts along a cube's edges forward, its edges back,
    and its inside. An edge between cubes carries what the coarse edge does. An edge inside carries
    the mean of what enters and leaves along its axes, so that flow passes through.
    """
    steps = STEPS[axes]
    ways = [*steps, *(tuple(-move for move in step) for step in steps)]

    def source(corner: Offsets, direction: int) -> int:
        way = tuple((corner + steps[direction]) // 2)
        return ways.index(way) if any(way) else len(ways) + direction

    sources = [[source(corner, each) for each in range(len(steps))] for corner in _corners(axes)]
    along_axes = np.array(steps) * (np.abs(steps).sum(1, keepdims=True) == 1)
    return np.array(sources), (np.array(steps) @ along_axes.T / 2).astype(np.float32)


@inlined
def _every_other(block: Planes, at: int) -> Lanes:
    return evens(load(block, at), load(block, at + LANES))


@kernel
def _coarsen(
    fine: Planes,
    fine_numbers: Offsets,
    coarse: Planes,
    coarse_numbers: Offsets,
    corners: Offsets,
    sources: Offsets,
    directions: Offsets,
    rows: Offsets,
    planes: int,
    headroom: float,
) -> float:
    """`coarse` must hold a mass of 1 inside its edge, beyond which the lanes read other rows."""
    large, small, constant = read_layout(fine_numbers), read_layout(coarse_numbers), 0.0
    for row in range(len(rows)):
        for column in range(0, (large.stride + 1) // 2, LANES):
            at, first = rows[row, 0] + column, rows[row, 1] + 2 * column
            inside, mass = load(coarse, MASS * small.size + at), spread(0)
            for index in range(len(corners)):
                mass += _every_other(fine, MASS * large.size + first + corners[index])
            store(coarse, MASS * small.size + at, inside * mass / len(corners))
            for index in range(len(sources)):
                edge = (WEIGHTS + directions[index]) * small.size + at
                weight = inside * _every_other(fine, first + sources[index])
                store(coarse, edge, load(coarse, edge) + weight)
            least = spread(FORBIDDEN)
            for plane in range(planes):
                summed = magnitude = spread(0)
                for index in range(len(corners)):
                    pixel = first + corners[index]
                    cap = _every_other(fine, STEP * large.size + pixel) * (1 + (planes > 1))
                    cost = _every_other(
                        fine, plane_start(large, plane) + COSTS * large.size + pixel
                    )
                    cost = inside * larger(smaller(cost, cap + headroom), 0 - cap - headroom)
                    summed, magnitude = summed + cost, magnitude + abs(cost)
                store(coarse, plane_start(small, plane) + COSTS * small.size + at, summed)
                least = smaller(least, summed if planes > 1 else (magnitude - abs(summed)) / 2)
            for plane in range(planes if planes > 1 else 0):
                own = plane_start(small, plane) + COSTS * small.size + at
                store(coarse, own, load(coarse, own) - least)
            constant += total(least)
    return constant


@kernel
def _refine(
    coarse: Planes,
    coarse_numbers: Offsets,
    fine: Planes,
    fine_numbers: Offsets,
    lines: Offsets,
    sources: Offsets,
    passing: Planes,
    rows: Offsets,
    planes: int,
    shares: Planes,
) -> None:
    small, large = read_layout(coarse_numbers), read_layout(fine_numbers)
    count, size = small.directions, large.size
    for index in range(len(rows) * planes):
        row, plane = index // planes, index % planes
        for column in range(0, large.stride, LANES):
            at, half = rows[row, 0] + column // 2, column // 2 % LANES
            theirs = plane_start(small, plane) + at
            for way in range(0 if half else 2 * count):  # They serve two turns.
                direction, back = way - count * (way >= count), way >= count
                edge = direction * small.size - small.offsets[direction] * back
                weight = larger(load(coarse, WEIGHTS * small.size + at + edge), _NEGLIGIBLE)
                flow = load(coarse, theirs + FLOWS * small.size + edge)
                store(shares, way * LANES, (1 - 2 * back) * flow / weight)
            for direction in range(0 if half else count):
                through = spread(0)
                for way in range(count):
                    net = load(shares, way * LANES) - load(shares, (count + way) * LANES)
                    through += passing[direction, way] * net
                store(shares, (2 * count + direction) * LANES, through)
            x = zipped(load(coarse, theirs + X * small.size), load(coarse, theirs + X * small.size))
            for line in range(len(lines)):
                pixel = rows[row, 1] + lines[line] + column
                own = plane_start(large, plane) + pixel
                store(fine, own + X * size, if_above(load(fine, MASS * size + pixel), 0, x, 0))
                for direction in range(count):
                    left = load(shares, sources[2 * line, direction] * LANES + half)
                    right = load(shares, sources[2 * line + 1, direction] * LANES + half)
                    carried = larger(smaller(zipped(left, right), 1), -1)
                    weight = load(fine, (WEIGHTS + direction) * size + pixel)
                    store(fine, own + (FLOWS + direction) * size, weight * carried)
