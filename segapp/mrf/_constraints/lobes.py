"""A natural way to meet covers: a lobe from the label through the lines where it is missing.

The labeling of least energy reaches a box's side with a whisker one pixel wide, as no real object
does. A lobe is all that lies on a nearly shortest path to that side, where crossing an edge of
the image, or a region that suits another label, counts as long. Its core takes the label. Round
the core the costs have been proved wrong, so they are all but dropped, and edges draw the outline.
"""

from collections.abc import Iterator
from math import prod

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Cover, Mask, Slices
from segapp.mrf._constraints.witnesses import missing_runs
from segapp.mrf._lattice import along, edges, relative, shape_of
from segapp.mrf._problem import Labels, Problem, cheapest

# Detours, as shares of the shortest path: the core's, and that of the region round it.
_CORE, _SURROUND = 0.15, 1.5
_TIP_PIXELS, _TIP_SHARE = 1.5, 0.008  # A detour allowed besides, in part a share of the box's side
_KEPT_COST = 0.05
# What a pixel adds to a path's length, besides 1: on an edge, where it suits another label, and
# where the label is forbidden.
_EDGE, _UNLIKE, _FORBIDDEN = 15, 2, 100
_MOST_CELLS = 8000


def with_lobes(problem: Problem, guide: Labels) -> Problem:
    """A problem without covers, whose answer meets them or nearly. Its energy is another."""
    labels, eased = guide.copy(), problem.narrowed([]).costs
    for cover in problem.covers:
        for window, core, surround in _lobes(problem, labels, cover):
            costs = eased[:, *window]
            own, least = costs[cover.label], cheapest(costs)
            allowed = own < np.inf
            np.copyto(own, least + _KEPT_COST * (own - least), where=surround & allowed)
            core &= allowed
            for other in np.delete(np.arange(problem.count), cover.label):
                costs[other][core] = np.inf
            labels[window][core] = cover.label
    relaxed = Problem(eased, problem.weights, problem.constraints, problem.names, problem.poll)
    return relaxed.without(*problem.waived, Cover)


def _lobes(problem: Problem, labels: Labels, cover: Cover) -> Iterator[tuple[Slices, Mask, Mask]]:
    """For each run of lines that lack the label: a window, a lobe's core, and its surround."""
    from scipy.ndimage import zoom

    axis, box = cover.axis, cover.box
    tip = _TIP_PIXELS + _TIP_SHARE * prod(shape_of(box)) ** (1 / len(box))
    for run in missing_runs(cover, cover.met(labels)):
        problem.poll()
        reach = int(tip) + 2 * shape_of(run)[axis]
        start, stop = run[axis].start - reach, run[axis].stop + reach
        lines = slice(max(start, box[axis].start), min(stop, box[axis].stop))
        window = (*box[:axis], lines, *box[axis + 1 :])
        lengths, own = _lengths(problem, window, cover.label), labels[window] == cover.label
        cell = max(own.size / _MOST_CELLS, 1) ** (1 / own.ndim)
        through = _shortest_through(lengths, own, axis, relative(run, window)[axis], cell)
        detour = (through - tip * np.median(lengths) / cell) / max(through.min(), 1) - 1
        scales = np.divide(own.shape, detour.shape)
        detour = zoom(detour, scales, np.float32, order=1, mode="nearest", grid_mode=True)
        yield window, detour <= _CORE, detour <= _SURROUND


def _shortest_through(lengths: NDArray, own: Mask, axis: int, run: slice, cell: float) -> NDArray:
    """For each cell, the shortest path by way of it from the label to the run's other end."""
    from skimage.graph import MCP_Geometric

    starts = [np.arange(0, size, cell).astype(np.intp) for size in own.shape]
    paths = MCP_Geometric(_means(lengths, starts))

    def distances(sources: Mask) -> NDArray[np.float64]:
        return paths.find_costs(np.argwhere(sources).tolist())[0].copy()

    def cells(lines: slice | int, mask: Mask) -> Mask:
        part = np.zeros(own.shape, np.float32)
        part[along(axis, lines)] = mask[along(axis, lines)]
        return _means(part, starts) > 0

    before, after = cells(slice(run.start), own), cells(slice(run.stop, None), own)
    first, last = (cells(end, np.ones_like(own)) for end in (0, -1))
    if after.any():
        near, goal = distances(after), before if before.any() else first
    else:
        near, goal = distances(before if before.any() else first), last
    tip = np.zeros_like(goal)
    tip.flat[np.where(goal, near, np.inf).argmin()] = True
    return near + distances(tip)


def _lengths(problem: Problem, window: Slices, label: int) -> NDArray[np.floating]:
    costs = problem.costs[:, *window]
    excess = costs[label] - cheapest(np.delete(costs, label, 0))
    finite = np.abs(excess[np.isfinite(excess)])
    typical = (float(np.median(finite)) if finite.size else 0) or 1.0
    lengths = 1 + _UNLIKE * np.tanh(np.maximum(excess, 0) / (2 * typical))
    for direction, near, _ in edges(lengths.shape):
        weights = problem.weights[direction][window][near]
        if heaviest := weights.max(initial=0):
            lengths[near] += _EDGE / len(problem.weights) * (1 - weights / heaviest) ** 2
    lengths[excess == np.inf] = _FORBIDDEN
    return lengths


def _means(values: NDArray, starts: list[NDArray[np.intp]]) -> NDArray:
    for axis, at in enumerate(starts):
        sizes = np.diff(at, append=values.shape[axis]).reshape(-1, *[1] * (values.ndim - axis - 1))
        values = np.add.reduceat(values, at, axis) / sizes
    return values
