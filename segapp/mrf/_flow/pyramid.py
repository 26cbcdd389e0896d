"""Fills grids: from the caller's arrays, from a finer grid, and from a coarser solution."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Slices
from segapp._base.jit import inlined, kernel
from segapp._base.threads import even_count, run_each
from segapp.mrf._flow.grid import (
    AHEAD,
    COSTS,
    FLOWS,
    FORBIDDEN,
    LABELS,
    MASS,
    RADIAL,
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
    bits_above,
    evens,
    if_above,
    larger,
    load,
    opaque,
    smaller,
    spread,
    store,
    total,
    zipped,
)
from segapp.mrf._lattice import STEPS, along, edges, strips
from segapp.mrf._problem import Problem, cheapest

Offsets = NDArray[np.int64]

_NEGLIGIBLE = 1e-20  # Smaller weights would lead to denormal floats, which are slow.
_VALUES_PER_PART = 2**16


def load_grid(problem: Problem, unit: float) -> Grid:
    """The problem's grid, measured in `unit`s."""
    grid = Grid(problem.shape, plane_count(problem.count), bool(problem.covers or problem.spots))
    # A Python float lets float32 data be multiplied as it is.
    factor = 1 / unit if 1e-30 < unit < 1e30 else np.float64(1 / unit)
    share = factor if problem.count == 2 else factor / 2

    mass, costs, weights = map(grid.inside, (grid.mass, grid.costs, grid.weights))
    for axis in range(1, weights.ndim):  # Among these are the edges that leave the grid.
        weights[along(axis, slice(None, None, max(weights.shape[axis] - 1, 1)))] = 0

    @np.errstate(over="ignore")
    def load(strip: Slices) -> None:
        mass[strip] = 1
        given = problem.costs[:, *strip]
        base = given[0] if problem.count == 2 else cheapest(given)
        for plane, cost in zip(costs, given[-grid.planes :], strict=True):
            above = cost - base
            above *= factor
            above.clip(-FORBIDDEN, FORBIDDEN, out=plane[strip])
        for direction, near, _ in edges(problem.shape, strip):
            np.multiply(problem.weights[direction][near], share, out=weights[direction][near])

    run_each(load, strips(problem.shape))
    return grid


def set_steps(grid: Grid, theta: float, floor: float) -> None:
    """Set each pixel's step size.

    τ = θ / (Σw + floor). Σw is left in `grid.labels`, for `coarsen`.
    """
    pixels = grid.mass.size - 2 * grid.margin
    ends = grid.margin + _even_parts(pixels // LANES, pixels) * LANES
    run_each(lambda part: _set_steps(grid.block, grid.layout, theta, floor, *part), ends.tolist())


def coarsen(fine: Grid, headroom: float) -> tuple[Grid, float]:
    """The energy of labelings that are constant on cubes of side 2, and the constant taken off it.

    It follows `set_steps`. A pixel can always leave its cube for Σw, so no cost counts for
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
    least = run_each(lambda rows: _coarsen(*arrays, rows, headroom), _rows(coarse, fine))
    return coarse, sum(least)


def refine(coarse: Grid, fine: Grid) -> None:
    """Copy x and the flows down to the finer grid, which starts at rest and with a = x − ½."""
    axes = len(fine.shape)
    lines = _corners(axes)[::2] @ (np.array(fine.mass.strides) // 4)
    arrays = (coarse.block, coarse.layout, fine.block, fine.layout, lines, *_carrying(axes))
    run_each(
        lambda rows: _refine(*arrays, rows, np.empty(13 * LANES, np.float32)), _rows(coarse, fine)
    )


def _rows(coarse: Grid, fine: Grid) -> list[Offsets]:
    """For each strip: where each coarse row starts, and where the first fine row in it does."""
    starts = np.array([[coarse.margin, fine.margin]])
    for axis, length in enumerate(coarse.shape[:-1]):
        strides = (coarse.mass.strides[axis] // 4, fine.mass.strides[axis] // 2)
        starts = (starts[:, None] + np.arange(length)[:, None] * strides).reshape(-1, 2)
    return [starts[first:stop] for first, stop in _even_parts(len(starts), fine.size * fine.planes)]


def _even_parts(length: int, values: int) -> Offsets:
    """The first and the end of each piece of work."""
    count = even_count(values, _VALUES_PER_PART)
    return length * (np.arange(count)[:, None] + (0, 1)) // count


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
    return np.array(sorted(rows))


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


@inlined
def _weight(block: Planes, edge: int) -> Lanes:
    weight = load(block, edge)
    return if_above(weight, _NEGLIGIBLE, weight, 0)


@kernel
def _set_steps(
    block: Planes, numbers: Offsets, theta: float, floor: float, first: int, stop: int
) -> None:
    layout = read_layout(numbers)
    for at in range(first, stop, LANES):
        summed = spread(0)
        for direction in range(layout.directions):
            edge = (WEIGHTS + direction) * layout.size + at
            weight = _weight(block, edge)
            summed += weight + _weight(block, edge - layout.offsets[direction])
            if bits_above(load(block, edge), weight):
                store(block, edge, weight)
        store(block, LABELS * layout.size + at, summed)
        step = if_above(load(block, MASS * layout.size + at), 0, theta / (summed + floor), 0)
        store(block, STEP * layout.size + at, step)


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
    headroom: float,
) -> float:
    """The kernel that sums a fine grid into a coarse one.

    `coarse` must hold a mass of 1 inside its edge, beyond which the lanes read other rows.
    """
    large, small, constant = read_layout(fine_numbers), read_layout(coarse_numbers), 0.0
    planes = large.planes
    for row in range(len(rows)):
        for column in range(0, (large.stride + 1) // 2, LANES):
            at, first = opaque(rows[row, 0] + column), opaque(rows[row, 1] + 2 * column)
            inside, mass = load(coarse, MASS * small.size + at), spread(0)
            for index in range(len(corners)):
                mass += _every_other(fine, MASS * large.size + first + corners[index])
            store(coarse, MASS * small.size + at, inside * mass / len(corners))
            weight = spread(0)
            for index in range(len(sources)):
                if index and directions[index] != directions[index - 1]:
                    weight = spread(0)
                weight += inside * _every_other(fine, first + sources[index])
                store(coarse, (WEIGHTS + directions[index]) * small.size + at, weight)
            least = spread(FORBIDDEN)
            for plane in range(planes):
                summed = magnitude = spread(0)
                for index in range(len(corners)):
                    pixel = first + corners[index]
                    cap = _every_other(fine, LABELS * large.size + pixel) * (1 + (planes > 1))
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
    shares: Planes,
) -> None:
    small, large = read_layout(coarse_numbers), read_layout(fine_numbers)
    count, size, planes = small.directions, large.size, large.planes
    for index in range(len(rows) * planes):
        row, plane = index // planes, index % planes
        for column in range(0, large.stride, LANES):
            at, half = opaque(rows[row, 0] + column // 2), column // 2 % LANES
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
                pixel = opaque(rows[row, 1] + lines[line] + column)
                own = plane_start(large, plane) + pixel
                kept = if_above(load(fine, MASS * size + pixel), 0, x, 0)
                store(fine, own + X * size, kept)
                store(fine, own + AHEAD * size, kept)
                store(fine, own + RADIAL * size, kept - 0.5)
                for direction in range(count):
                    left = load(shares, sources[2 * line, direction] * LANES + half)
                    right = load(shares, sources[2 * line + 1, direction] * LANES + half)
                    carried = larger(smaller(zipped(left, right), 1), -1)
                    weight = load(fine, (WEIGHTS + direction) * size + pixel)
                    store(fine, own + (FLOWS + direction) * size, weight * carried)
