"""Makes a labeling meet the area limits to the pixel, by relabelling the cheapest pixels first.

A move makes the same move cheaper for its neighbours, so regions grow and shrink at their edges.
"""

import heapq
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp._base.threads import row_strips, run_each
from segapp.mrf._problem import STEPS, Labels, Problem

Counts = NDArray[np.int64]


def meet_areas(problem: Problem, labels: Labels, poll: Callable[[], None]) -> None:
    """Change `labels` in place. The limits must be feasible; `poll` may raise."""
    while problem.constraints:
        poll()
        areas = problem.areas(labels)
        above, below = np.maximum(areas - problem.most, 0), np.maximum(problem.least - areas, 0)
        if above.any():
            give, take = above, np.maximum(problem.most - areas, 0)
        elif below.any():
            give, take = np.maximum(areas - problem.least, 0), below
        else:
            return
        if not _transfer(problem, labels, give.copy(), take.copy()):
            _transfer_through_others(problem, labels, give, take)


def _transfer(problem: Problem, labels: Labels, give: Counts, take: Counts) -> int:
    """Move pixels from labels that may `give` to those that may `take`. Returns how many."""
    prices = np.empty(problem.shape, np.float32)
    arrays = (problem.costs, problem.weights, labels, give, take)
    run_each(lambda rows: _price_moves(*arrays, prices, *rows), row_strips(*problem.shape))
    possible = np.flatnonzero(prices < np.inf)
    wanted = min(give.sum(), take.sum())
    if len(possible) > wanted:  # Any other pixel is moved only after a neighbour has been.
        offers = prices.ravel()[possible]
        possible = possible[offers <= np.partition(offers, wanted - 1)[wanted - 1]]
    return _move_cheapest(*arrays, possible) if len(possible) else 0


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
    quotas = amount * np.eye(problem.count, dtype=np.int64)
    for taker, giver in pairwise(chain):
        _transfer(problem, labels, quotas[giver].copy(), quotas[taker].copy())


@inlined
def _best_move(
    costs: NDArray,
    weights: NDArray,
    labels: Labels,
    take: Counts,
    ties: NDArray[np.float64],
    row: int,
    column: int,
) -> tuple[float, int]:
    """What the pixel's cheapest move adds to the energy, and the label that it goes to."""
    height, width = labels.shape
    for direction in range(4):
        down, across = STEPS[direction]
        if row + down < height and 0 <= column + across < width:
            ties[labels[row + down, column + across]] += weights[direction, row, column]
        if row - down >= 0 and 0 <= column - across < width:
            ties[labels[row - down, column - across]] += weights[
                direction, row - down, column - across
            ]
    now = costs[labels[row, column], row, column] - ties[labels[row, column]]
    price, target = np.inf, 0
    for label in range(len(take)):
        if take[label] > 0 and costs[label, row, column] - ties[label] - now < price:
            price, target = costs[label, row, column] - ties[label] - now, label
        ties[label] = 0
    return price, target


@kernel
def _price_moves(
    costs: NDArray,
    weights: NDArray,
    labels: Labels,
    give: Counts,
    take: Counts,
    prices: NDArray[np.float32],
    top: int,
    bottom: int,
) -> None:
    ties = np.zeros(len(take))
    for row in range(top, bottom):
        for column in range(labels.shape[1]):
            price = np.inf
            if give[labels[row, column]] > 0:
                price = _best_move(costs, weights, labels, take, ties, row, column)[0]
            prices[row, column] = price if price == np.inf else min(price, 1e38)


@kernel
def _move_cheapest(
    costs: NDArray, weights: NDArray, labels: Labels, give: Counts, take: Counts, pixels: NDArray
) -> int:
    height, width = labels.shape
    ties = np.zeros(len(take))
    # Among equal prices the oldest offer goes first, so that a front advances evenly.
    heap = [(-np.inf, 0, pixel) for pixel in pixels]
    wanted, moved, offers = min(give.sum(), take.sum()), 0, 0
    while heap and moved < wanted:
        offered, _, pixel = heapq.heappop(heap)
        row, column = divmod(pixel, width)
        if give[labels[row, column]] <= 0:
            continue
        price, target = _best_move(costs, weights, labels, take, ties, row, column)
        if price == np.inf:
            continue
        if price > offered:
            offers += 1
            heapq.heappush(heap, (price, offers, pixel))
            continue
        give[labels[row, column]] -= 1
        take[target] -= 1
        labels[row, column] = target
        moved += 1
        for near_row in range(max(row - 1, 0), min(row + 2, height)):
            for near_column in range(max(column - 1, 0), min(column + 2, width)):
                if give[labels[near_row, near_column]] > 0:
                    heapq.heappush(heap, (-np.inf, 0, near_row * width + near_column))
    return moved
