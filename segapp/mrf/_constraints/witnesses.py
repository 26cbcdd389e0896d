"""Makes the covers hold, by pinning the label to a pixel in each of their lines.

Where the label is missing from a run of lines, the witnesses are the cheapest path through them.
"""

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Cover, Mask, Slices
from segapp.mrf._lattice import STEPS, dilated, edges, ends, relative, shape_of, widened
from segapp.mrf._problem import Labels, Problem, chosen

Pins = NDArray[np.uint8]  # A label + 1, or 0 where the pixel is free


def pins_near(problem: Problem, guide: Labels, covers: list[Cover]) -> Pins | None:
    """Pins that meet the covers, in this order; None if those of two labels leave no room."""
    labels, pins = guide.copy(), np.zeros_like(guide)
    for cover in covers:
        met = (_usable(problem, pins, cover) & (labels[cover.box] == cover.label)).any(cover.across)
        for run in missing_runs(cover, met):
            usable = _usable(problem, pins, cover)[relative(run, cover.box)]
            if not usable.any(cover.across).all():
                return None
            path = _cheapest_whisker(problem, labels, cover, run, usable)
            labels[run][path], pins[run][path] = cover.label, cover.label + 1
        _pin_present(labels, pins, cover)
    return pins


def missing_runs(cover: Cover, met: Mask) -> list[Slices]:
    """The windows of the box in which no line is `met`."""
    changes = np.flatnonzero(np.diff(met, prepend=True, append=True)) + cover.box[cover.axis].start
    before, after = cover.box[: cover.axis], cover.box[cover.axis + 1 :]
    return [(*before, slice(*run), *after) for run in changes.reshape(-1, 2).tolist()]


def cheapest_path(
    prices: NDArray, links: dict[tuple[int, ...], NDArray], jump: float
) -> NDArray[np.intp]:
    """The flat position, in each line of `prices`, of the path that costs least (Viterbi).

    `links[move][line]` adds to the cost of going on from each position of that line with this
    sideways move. Any other step adds `jump`.
    """
    shape = prices.shape[1:]
    positions = np.arange(prices[0].size, dtype=np.int32).reshape(shape)
    came_from, totals = np.empty(prices.shape, np.int32), prices[0].astype(float)
    moves = [(link, *ends(move, shape)) for move, link in links.items()]
    for line in range(1, len(prices)):
        came_from[line], best = totals.argmin(), np.full(shape, totals.min() + jump)
        for link, near, far in moves:
            offer = totals[near] + link[line - 1][near]
            np.copyto(came_from[line][far], positions[near], where=offer < best[far])
            np.minimum(best[far], offer, out=best[far])
        totals = best + prices[line]
    path = [totals.argmin()]
    for sources in came_from[:0:-1]:
        path.append(sources.flat[path[-1]])
    return np.array(path[::-1], np.intp)


def _usable(problem: Problem, pins: Pins, cover: Cover) -> Mask:
    free = (pins[cover.box] == 0) | (pins[cover.box] == cover.label + 1)
    return cover.counted(free & (problem.costs[cover.label][cover.box] < np.inf))


def _cheapest_whisker(
    problem: Problem, labels: Labels, cover: Cover, run: Slices, usable: Mask
) -> tuple[NDArray[np.intp], ...]:
    """The one pixel in each line of the run that adds least to the energy by taking the label."""
    around = widened(run, 1, problem.shape)
    own, costs, weights = labels[around], problem.costs[:, *around], problem.weights[:, *around]
    prices = costs[cover.label] - chosen(costs, own).astype(float)
    for direction, near, far in edges(own.shape):
        weight, same = weights[direction][near], (own[near] == own[far]).astype(np.int8)
        prices[near] += weight * (same - (own[far] == cover.label))
        prices[far] += weight * (same - (own[near] == cover.label))
    inner, links = relative(run, around), {}
    for step, weight in zip(STEPS[own.ndim], weights[:, *inner], strict=True):
        if step[cover.axis]:  # An edge between two of the path's pixels is not cut after all.
            near, far = ends(step, weight.shape)
            link = np.zeros(weight.shape)
            link[near if step[cover.axis] > 0 else far] = -2 * weight[near]
            move = tuple(step[axis] * step[cover.axis] for axis in cover.across)
            links[move] = np.moveaxis(link, cover.axis, 0)
    prices = np.moveaxis(np.where(usable, prices[inner], np.inf), cover.axis, 0)
    return _indices(cheapest_path(prices, links, 0), shape_of(run), cover)


def _pin_present(labels: Labels, pins: Pins, cover: Cover) -> None:
    """In each line choose a pixel that is pinned already, or else one deep inside the label."""
    own = labels[cover.box] == cover.label
    merit = cover.counted(own).astype(np.uint8)
    merit += 8 * merit * (pins[cover.box] == cover.label + 1)
    for radius in (1, 2, 4, 8):
        own = ~dilated(~own, radius)
        merit += cover.counted(own)
    lines = np.moveaxis(merit, cover.axis, 0)
    best = lines.reshape(len(lines), -1).argmax(1)
    pins[cover.box][_indices(best, merit.shape, cover)] = cover.label + 1


def _indices(
    positions: NDArray[np.intp], shape: tuple[int, ...], cover: Cover
) -> tuple[NDArray[np.intp], ...]:
    """A flat position in each line, as an index of an array of this shape."""
    across = np.unravel_index(positions, [shape[axis] for axis in cover.across])
    return (*across[: cover.axis], np.arange(len(positions)), *across[cover.axis :])
