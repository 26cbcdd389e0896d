"""Makes a labeling meet the area limits to the pixel, by relabelling the cheapest pixels first.

A move makes the same move cheaper for its neighbours, so regions grow and shrink at their edges.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp.mrf._lattice import STEPS, near_boundary
from segapp.mrf._problem import Labels, Pixels, Problem

Counts = NDArray[np.int64]

_FEW_PIXELS = 10_000  # In a grid this small any pixel may move first, and not just a boundary's.
_MOST_OFFERS = 2**22


def meet_areas(problem: Problem, labels: Labels, poll: Callable[[], None]) -> None:
    """Relabel pixels until the area limits hold.

    Change `labels` in place. The limits must be feasible; `poll` may raise.
    """
    while problem.has_quotas:
        poll()
        areas = problem.areas(labels)
        above, below = np.maximum(areas - problem.most, 0), np.maximum(problem.least - areas, 0)
        if above.any():
            give, take = above, np.maximum(problem.most - areas, 0)
        elif below.any():
            give, take = np.maximum(areas - problem.least, 0), below
        else:
            return
        if not _transfer(problem, labels, give, take):
            _transfer_through_others(problem, labels, give, take)


def _transfer(problem: Problem, labels: Labels, give: Counts, take: Counts) -> int:
    """Move pixels from labels that may `give` to those that may `take`. Returns how many."""
    if problem.size > _FEW_PIXELS:
        boundary = np.flatnonzero(near_boundary(labels, 1))
        if moved := _move(problem, labels, give, take, boundary[give[labels.flat[boundary]] > 0]):
            return moved
    movable = np.zeros(problem.shape, bool)
    for label in np.flatnonzero(take):
        movable |= problem.costs[label] < np.inf
    return _move(problem, labels, give, take, np.flatnonzero(movable & (give > 0)[labels]))


def _transfer_through_others(problem: Problem, labels: Labels, give: Counts, take: Counts) -> None:
    """Where forbidden labels block every direct move, pass pixels along a chain of labels."""
    from scipy.sparse.csgraph import dijkstra

    movable = np.stack(
        [np.bincount(labels[plane < np.inf], minlength=problem.count) for plane in problem.costs], 1
    )
    hops, before, _ = dijkstra(
        movable > 0, indices=np.flatnonzero(give), return_predecessors=True, min_only=True
    )
    chain = [int(np.argmin(np.where(take > 0, hops, np.inf)))]
    while before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    assert len(chain) > 1, "the limits were found feasible"
    amount = min(take[chain[0]], give[chain[-1]], movable[chain[1:], chain[:-1]].min())
    quotas = np.eye(problem.count, dtype=np.int64)
    for taker, giver in pairwise(chain):
        left = amount
        while left:
            left -= _transfer(problem, labels, left * quotas[giver], left * quotas[taker])


def _move(problem: Problem, labels: Labels, give: Counts, take: Counts, first: Pixels) -> int:
    """Move the cheapest pixels from one label to another.

    Any pixel but the `first` moves only after a neighbour has. May stop short.
    """
    assert labels.flags.c_contiguous
    first = first[:: 1 + len(first) // _MOST_OFFERS]
    wanted = int(min(give.sum(), take.sum()))
    heap = np.zeros((len(first) + min(9 * wanted, _MOST_OFFERS) + 32, 3))
    heap[: len(first), 0], heap[: len(first), 2] = -np.inf, first
    kind = np.result_type(problem.costs, problem.weights)
    (costs, *cost_strides), (weights, *weight_strides) = (
        _flat(array.astype(kind, copy=False)) for array in (problem.costs, problem.weights)
    )
    # An image is a volume of one slice.
    steps = np.array([(0, *step)[-3:] for step in STEPS[labels.ndim]])
    layout = np.array([*(1, *labels.shape)[-3:], *cost_strides, *weight_strides])
    room = (np.zeros(len(take)), np.zeros(2 * len(steps), np.int64))
    counts = (give.astype(np.int64), take.astype(np.int64))
    return _move_cheapest(
        costs, weights, labels.reshape(-1), layout, steps, *counts, *room, heap, len(first), wanted
    )


def _flat(planes: NDArray) -> tuple[NDArray, int, int]:
    """The values as they lie in memory, and the distances between planes and between pixels."""
    interleaved = np.moveaxis(planes, 0, -1)
    if interleaved.flags.c_contiguous:
        flat, strides = interleaved.reshape(-1), (1, len(planes))
    else:
        flat, strides = np.ascontiguousarray(planes).reshape(-1), (planes[0].size, 1)
    flat.flags.writeable = False  # So that the kernel is compiled once for either
    return flat, *strides


@inlined
def _before(heap: NDArray, index: int, price: float, age: float) -> bool:
    """Whether one offer of the heap comes before another.

    Among equal prices the oldest offer goes first, so that a front advances evenly.
    """
    return heap[index, 0] < price or (heap[index, 0] == price and heap[index, 1] <= age)


@inlined
def _place(heap: NDArray, size: int, hole: int, price: float, age: float, pixel: float) -> None:
    """Put an offer in a binary heap of `size` rows that has a `hole` at its top or its end."""
    while True:
        other = 2 * hole + 1
        if other + 1 < size and _before(heap, other + 1, heap[other, 0], heap[other, 1]):
            other += 1
        if other >= size or not _before(heap, other, price, age):
            other = (hole - 1) >> 1
            if hole == 0 or _before(heap, other, price, age):
                break
        for field in range(3):
            heap[hole, field] = heap[other, field]
        hole = other
    heap[hole, 0], heap[hole, 1], heap[hole, 2] = price, age, pixel


@kernel
def _move_cheapest(
    costs: NDArray,
    weights: NDArray,
    labels: Labels,
    layout: Counts,
    steps: Counts,
    give: Counts,
    take: Counts,
    ties: NDArray[np.float64],
    neighbours: Counts,
    heap: NDArray[np.float64],
    size: int,
    wanted: int,
) -> int:
    """The kernel that moves pixels in the order of their prices.

    `heap` has `size` offers of (price, age, pixel), where −inf is a price not yet known.
    """
    depth, height, width = layout[0], layout[1], layout[2]
    moved, age = 0, 0.0
    while moved < wanted and 0 < size < len(heap) - len(neighbours):
        offered, pixel = heap[0, 0], int(heap[0, 2])
        size -= 1
        _place(heap, size, 0, heap[size, 0], heap[size, 1], heap[size, 2])
        own, found = labels[pixel], 0
        if give[own] <= 0:
            continue
        for way in range(len(neighbours)):
            direction, sign = way >> 1, 1 - 2 * (way & 1)
            z = pixel // (height * width) + sign * steps[direction, 0]
            y = pixel // width % height + sign * steps[direction, 1]
            x = pixel % width + sign * steps[direction, 2]
            if 0 <= z < depth and 0 <= y < height and 0 <= x < width:
                other = neighbours[found] = (z * height + y) * width + x
                start = pixel if sign > 0 else other
                ties[labels[other]] += weights[direction * layout[5] + start * layout[6]]
                found += 1
        now, price, target = costs[own * layout[3] + pixel * layout[4]] - ties[own], np.inf, 0
        for label in range(len(take)):
            change = costs[label * layout[3] + pixel * layout[4]] - ties[label] - now
            if take[label] > 0 and change < price:
                price, target = change, label
            ties[label] = 0
        if price <= offered:
            give[own] -= 1
            take[target] -= 1
            labels[pixel] = target
            moved += 1
            for index in range(found):
                if give[labels[neighbours[index]]] > 0:
                    size += 1
                    _place(heap, size, size - 1, -np.inf, 0.0, float(neighbours[index]))
        elif price < np.inf:
            size, age = size + 1, age + 1
            _place(heap, size, size - 1, price, age, float(pixel))
    return moved
