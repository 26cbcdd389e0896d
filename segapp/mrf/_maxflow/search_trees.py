"""Completes the ADMM's flows to a maximum flow, by Boykov and Kolmogorov's search trees.

Each pixel starts as a root: of the source tree (label 1) if its g is negative, of the sink tree
if positive. The ADMM has saturated nearly all edges between the two, so the search starts only
from the others, and enlists pixels as it reaches them. Those pixels are the undecided band. When
the search ends, the flows prove the cut minimal for the whole grid.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import inlined, kernel
from segapp._base.threads import run_each
from segapp.mrf._flow.grid import Grid, Planes
from segapp.mrf._problem import Pixels

_SOURCE, _FREE, _SINK = 1, 0, -1
_ROOT, _ORPHAN = 8, 9  # Other values of `parent` are directions; d ^ 1 is the opposite of d.
_HEAD, _TAIL, _TIME, _STEPS = range(4)
_PIXEL = 2**31 - 1  # A mask that spares numba its test for a negative index
_PATIENCE = 20  # Steps per pixel before the search starts afresh; it doubles each time.
_RESTART_FROM_NOTHING = 3
_LEAST_SPLIT = 4000  # Seeds
_PARTS = 4
_ROUNDING = 1e-6
_STEPS_PER_CALL = 300_000  # A few milliseconds, after which the caller may cancel.


class _Search(NamedTuple):
    weights: Planes  # (directions, n)
    flows: Planes
    gradient: Planes
    offsets: NDArray[np.int64]  # For each direction, forward and then back
    tree: NDArray[np.int8]
    parent: NDArray[np.uint8]
    queued: NDArray[np.bool_]
    enlisted: NDArray[np.bool_]
    stamp: NDArray[np.int32]  # When `depth` was last known to be right
    depth: NDArray[np.int32]
    queue: NDArray[np.int32]  # A ring of active pixels
    orphans: NDArray[np.int32]  # A ring too
    cursor: NDArray[np.int64]


def complete_cut(
    grid: Grid,
    weights: Planes,
    flows: Planes,
    gradient: Planes,
    enlisted: NDArray[np.bool_],
    poll: Callable[[], None],
) -> NDArray[np.bool_]:
    """The pixels of label 1 in a minimum cut, for planes that are laid out like the grid's.

    Updates all but `weights`; `poll` may raise.
    """
    size = gradient.size
    search = _Search(
        weights.reshape(-1, size),
        flows.reshape(-1, size),
        gradient.ravel(),
        np.outer(grid.offsets, [1, -1]).ravel(),
        np.empty(size, np.int8),
        np.empty(size, np.uint8),
        np.empty(size, bool),
        enlisted.ravel(),
        np.zeros(size, np.int32),
        np.zeros(size, np.int32),
        np.empty(size, np.int32),
        np.empty(size, np.int32),
        np.zeros(4, np.int64),
    )
    seeds = _plant(search)
    if len(seeds) > _LEAST_SPLIT:
        seeds = _search_parts(search, seeds, poll)
    calls, restarts = 0, 0
    while _advance(*search, seeds, _STEPS_PER_CALL):
        poll()
        calls, seeds = calls + 1, seeds[:0]
        if calls * _STEPS_PER_CALL > _PATIENCE * size * 2**restarts:
            calls, restarts = 0, restarts + 1
            if restarts == _RESTART_FROM_NOTHING:
                _drain(grid, weights, flows, gradient)
                enlisted[:] = True
            else:
                _gather_dust(*search[:4], search.enlisted, grid.margin)
            seeds = _plant(search)
    return (search.tree == _SOURCE).reshape(gradient.shape)


def _plant(search: _Search) -> Pixels:
    """Make every pixel a root, or free where g is 0. Returns the seeds: the pixels with an edge
    to one of another kind."""
    tree = search.tree
    np.subtract((search.gradient < 0).view(np.int8), (search.gradient > 0).view(np.int8), out=tree)
    search.parent[:], search.queued[:], search.cursor[:_TIME] = _ROOT, False, 0
    mixed = np.zeros(len(tree), bool)
    for offset in search.offsets[::2]:
        mixed[:-offset] |= tree[:-offset] != tree[offset:]
    return mixed.nonzero()[0]


def _search_parts(search: _Search, seeds: Pixels, poll: Callable[[], None]) -> Pixels:
    """Search parts of the grid at once, with the edges between them shut. Returns the seeds of
    the search that is left."""
    size, offsets, ends = len(search.tree), search.offsets[::2].tolist(), [0]
    for middle in seeds[len(seeds) * np.arange(1, _PARTS) // _PARTS].tolist():
        if ends[-1] + 2 * max(offsets) < middle:
            ends.append(middle)
    seams = [
        (edge, slice(end - offset, end)) for end in ends[1:] for edge, offset in enumerate(offsets)
    ]
    shut = [(search.weights[edges].copy(), search.flows[edges].copy()) for edges in seams]
    for edges in seams:
        search.weights[edges] = search.flows[edges] = 0

    def search_part(limits: tuple[int, int]) -> int:
        pixels, own = slice(*limits), seeds[slice(*seeds.searchsorted(limits))]
        part = search._replace(
            queue=search.queue[pixels], orphans=search.orphans[pixels], cursor=np.zeros(4, np.int64)
        )
        for call in range(1 + _PATIENCE * size // _PARTS // _STEPS_PER_CALL):
            if not _advance(*part, own[:0] if call else own, _STEPS_PER_CALL):
                break
            poll()
        return part.cursor[_TIME]

    search.cursor[_TIME] = max(run_each(search_part, pairwise([*ends, size])))
    for edges, (weights, flows) in zip(seams, shut, strict=True):
        search.weights[edges], search.flows[edges] = weights, flows
    unfinished = search.queued.nonzero()[0]
    search.queue[: len(unfinished)], search.cursor[_TAIL] = unfinished, len(unfinished)
    return (np.array(ends[1:], np.intp)[:, None] - np.arange(max(offsets), 0, -1)).ravel()


def _drain(grid: Grid, weights: Planes, flows: Planes, gradient: Planes) -> None:
    """Give up the ADMM's flows. If they leave a little room on countless edges, each of those
    takes a path of its own, where a search from nothing fills whole edges at a time."""
    gradient -= grid.outflow(flows)
    gradient[np.abs(gradient) <= _ROUNDING * grid.outflow(weights, 1)] = 0
    flows[:] = 0


@kernel
def _gather_dust(
    weights: Planes,
    flows: Planes,
    gradient: Planes,
    offsets: NDArray[np.int64],
    enlisted: NDArray[np.bool_],
    margin: int,
) -> None:
    """Sweep small values of g into fewer, larger ones.

    Where the costs are flat the ADMM leaves a little g on every pixel, and each would take a long
    path of its own.
    """
    for pixel in range(margin, len(gradient) - margin):
        dust = gradient[pixel]
        for edge in range(len(weights) if dust else 0):
            if abs(flows[edge, pixel] - 2 * dust) < weights[edge, pixel]:
                flows[edge, pixel] -= dust
                gradient[pixel + offsets[2 * edge]] += dust
                gradient[pixel], enlisted[pixel] = 0, True
                break


@inlined
def _beside(search: _Search, pixel: int, direction: int) -> int:
    return (pixel + search.offsets[direction]) & _PIXEL


@inlined
def _edge(search: _Search, pixel: int, direction: int) -> tuple[int, int]:
    """The index at which an edge is stored."""
    return direction >> 1, _beside(search, pixel, direction) if direction & 1 else pixel


@inlined
def _room(search: _Search, pixel: int, direction: int, sign: int) -> float:
    """How much more can flow out of the pixel this way (sign 1), or into it (sign −1)."""
    edge = _edge(search, pixel, direction)
    return search.weights[edge] - np.float32(-sign if direction & 1 else sign) * search.flows[edge]


@inlined
def _push(search: _Search, pixel: int, direction: int, sign: int, amount: float) -> bool:
    """Push flow along an edge. Returns whether the edge is now full."""
    edge = _edge(search, pixel, direction)
    way = np.float32(-sign if direction & 1 else sign)
    weight, before = search.weights[edge], way * search.flows[edge]
    full = amount >= weight - before or before + amount >= weight
    search.flows[edge] = way * (weight if full else before + amount)
    return full


@inlined
def _following(search: _Search, position: int) -> int:
    return position + 1 if position + 1 < len(search.queue) else 0


@inlined
def _activate(search: _Search, pixel: int) -> None:
    if not search.queued[pixel]:
        search.queued[pixel] = search.enlisted[pixel] = True
        search.queue[search.cursor[_TAIL]] = pixel
        search.cursor[_TAIL] = _following(search, search.cursor[_TAIL])


@inlined
def _sow(search: _Search, pixel: int) -> None:
    """Start the search at one seed pixel.

    The source tree grows where it can, and the sink tree only towards free pixels.
    """
    for direction in range(0, len(search.offsets), 2):
        other = _beside(search, pixel, direction)
        if search.weights[direction >> 1, pixel] > 0:  # Or else it may lie in another part.
            mine, theirs = search.tree[pixel], search.tree[other]
            if mine != theirs and _room(search, pixel, direction, 1 if mine > theirs else -1) > 0:
                _activate(search, other if theirs == _SOURCE or mine == _FREE else pixel)


@inlined
def _grow(search: _Search, pixel: int) -> int:
    """Claim free neighbours. Returns the direction in which the other tree lies, or −1."""
    tree = search.tree[pixel]
    for direction in range(len(search.offsets)):
        other = _beside(search, pixel, direction)
        if search.tree[other] != tree and _room(search, pixel, direction, tree) > 0:
            if search.tree[other] != _FREE:
                return direction
            search.tree[other], search.parent[other] = tree, direction ^ 1
            search.stamp[other], search.depth[other] = search.stamp[pixel], search.depth[pixel] + 1
            _activate(search, other)
    return -1


@inlined
def _augment(search: _Search, pixel: int, direction: int) -> int:
    """Push all that fits from root to root through this edge. Returns the count of orphans."""
    ends = (pixel, _beside(search, pixel, direction))
    search.enlisted[ends[1]] = True
    amount = _room(search, pixel, direction, search.tree[pixel])
    for node in ends:
        sign = -search.tree[node]
        while search.parent[node] != _ROOT:
            amount = min(amount, _room(search, node, search.parent[node], sign))
            search.cursor[_STEPS] += 1
            node = _beside(search, node, search.parent[node])
        amount = min(amount, abs(search.gradient[node]))
    _push(search, pixel, direction, search.tree[pixel], amount)
    count = 0
    for node in ends:
        sign = -search.tree[node]
        while search.parent[node] != _ROOT:
            upward = search.parent[node]
            if _push(search, node, upward, sign, amount):
                search.parent[node], search.orphans[count] = _ORPHAN, node
                count += 1
            node = _beside(search, node, upward)
        search.gradient[node] -= np.float32(sign) * amount
        if search.gradient[node] == 0:
            search.parent[node], search.orphans[count] = _ORPHAN, node
            count += 1
    return count


@inlined
def _depth_to_root(search: _Search, start: int) -> int:
    """The length of a pixel's path to the root of its tree.

    −1 if the path ends at an orphan. Stamps the path, so that later walks stop early.
    """
    now, node, depth = search.cursor[_TIME], start, 0
    while search.stamp[node] != now:
        if search.parent[node] == _ORPHAN:
            return -1
        if search.parent[node] == _ROOT:
            search.stamp[node], search.depth[node] = now, 0
            break
        node = _beside(search, node, search.parent[node])
        depth += 1
        search.cursor[_STEPS] += 1
    depth += search.depth[node]
    node, remaining = start, depth
    while search.stamp[node] != now:
        search.stamp[node], search.depth[node] = now, remaining
        node = _beside(search, node, search.parent[node])
        remaining -= 1
    return depth


@inlined
def _adopt(search: _Search, count: int) -> None:
    """Find each orphan a parent, or free it."""
    head, tail = 0, count
    while head != tail:
        orphan = search.orphans[head] & _PIXEL
        head = _following(search, head)
        search.cursor[_STEPS] += 8
        tree = search.tree[orphan]
        best, best_depth = -1, len(search.tree)
        for direction in range(len(search.offsets)):
            other = _beside(search, orphan, direction)
            if search.tree[other] == tree and _room(search, orphan, direction, -tree) > 0:
                depth = _depth_to_root(search, other)
                if 0 <= depth < best_depth:
                    best, best_depth = direction, depth
                    if depth == 0:
                        break
        if best >= 0:
            search.enlisted[_beside(search, orphan, best)] = True
            search.parent[orphan] = best
            search.stamp[orphan], search.depth[orphan] = search.cursor[_TIME], best_depth + 1
            continue
        search.tree[orphan] = _FREE
        for direction in range(len(search.offsets)):
            other = _beside(search, orphan, direction)
            if search.tree[other] == tree:
                if _room(search, orphan, direction, -tree) > 0:
                    _activate(search, other)
                if search.parent[other] == direction ^ 1:
                    search.parent[other], search.orphans[tail] = _ORPHAN, other
                    tail = _following(search, tail)


@kernel
def _advance(
    weights: Planes,
    flows: Planes,
    gradient: Planes,
    offsets: NDArray[np.int64],
    tree: NDArray[np.int8],
    parent: NDArray[np.uint8],
    queued: NDArray[np.bool_],
    enlisted: NDArray[np.bool_],
    stamp: NDArray[np.int32],
    depth: NDArray[np.int32],
    queue: NDArray[np.int32],
    orphans: NDArray[np.int32],
    cursor: NDArray[np.int64],
    seeds: Pixels,
    steps: int,
) -> bool:
    """Sow the seeds, and search for about this many steps. Says whether there is more to do."""
    search = _Search(
        weights, flows, gradient, offsets, tree, parent, queued, enlisted, stamp, depth, queue,
        orphans, cursor,
    )  # fmt: skip
    for seed in seeds:
        _sow(search, seed & _PIXEL)
    cursor[_STEPS] = 0
    while cursor[_HEAD] != cursor[_TAIL]:
        if cursor[_STEPS] >= steps:
            return True
        cursor[_STEPS] += 8
        pixel = search.queue[cursor[_HEAD]] & _PIXEL
        direction = -1 if search.tree[pixel] == _FREE else _grow(search, pixel)
        if direction < 0:
            search.queued[pixel] = False
            cursor[_HEAD] = _following(search, cursor[_HEAD])
        else:
            cursor[_TIME] += 1
            _adopt(search, _augment(search, pixel, direction))
    return False
