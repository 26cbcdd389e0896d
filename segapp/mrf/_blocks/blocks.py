"""Large problems: a small copy guides full-resolution solves of single blocks.

A block is solved with a margin whose rim keeps its present labels, so blocks leave no seams, and
only among the labels that could matter in it. Most blocks have just one, and need no solve. For
the bound each block keeps its own flows, and those across its border count as 0.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Mask, Shape, Slices
from segapp._base.limits import check_memory
from segapp._base.threads import CORES, run_each
from segapp.mrf._blocks.shrink import shrink
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._flow.grid import Planes, grid_bytes, plane_count
from segapp.mrf._flow.level import Level
from segapp.mrf._lattice import (
    along,
    edges,
    enlarged,
    every,
    near_boundary,
    relative,
    shape_of,
    widened,
)
from segapp.mrf._monitor import Monitor
from segapp.mrf._problem import Labels, Problem, cheapest, chosen, present
from segapp.mrf._result import Answer
from segapp.mrf._schedule import FlowSolve
from segapp.mrf._settings import Settings

_CORE = {2: 256, 3: 64}  # By the number of axes. Halved where labels are many, to meet few.
_MARGIN_SHARE = 8
_GUIDE_VALUES = {2: 1_000_000, 3: 2_500_000}  # Cells times planes
_WHOLE_BYTES = 600e6
_MANY_LABELS = 12
_BLOCKS_PER_FRAME = 12


@dataclass(frozen=True)
class _Piece:
    core: Slices
    bound: float
    # Of a block that needed a solve: the labels of its core and margin, the labels that took
    # part, and the core's last iterate at the frames' resolution.
    labels: Labels | None = None
    members: NDArray[np.intp] | None = None
    shares: Planes | None = None
    iterations: int = 0
    finish_pixels: int = 0
    rho: float = 0.0


def needs_blocks(problem: Problem) -> bool:
    """Whether the problem is too large to hold whole, or has mostly labels that are far away."""
    if grid_bytes(problem.shape, problem.count) > _WHOLE_BYTES:
        return True
    roomy = min(problem.shape) > _CORE[len(problem.shape)]
    return problem.count > _MANY_LABELS and not problem.demands and roomy


def solve_in_blocks(
    problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None
) -> Answer:
    axes = len(problem.shape)
    core = _CORE[axes] // 2 if problem.count > _MANY_LABELS else _CORE[axes]
    block = tuple(min(core + 2 * core // _MARGIN_SHARE, size) for size in problem.shape)
    check_memory(4 * problem.size + CORES * grid_bytes(block, problem.count), "This solve")
    cell = 2
    while cell < core and _cells(problem, cell) * plane_count(problem.count) > _GUIDE_VALUES[axes]:
        cell *= 2
    prices = np.zeros(problem.count)
    # The caller's start has its boundaries within a few pixels, unlike the small copy's answer.
    is_sharp = start is not None and not problem.demands and problem.count > _MANY_LABELS
    if start is None or problem.demands:
        small = FlowSolve(shrink(problem, cell), settings, monitor.for_part(cell=cell))
        answer = small.run(None if start is None else start[every(cell, axes)])
        start, prices = enlarged(answer.labels, cell, problem.shape), small.prices / cell**axes
        del small
    guide = problem.permitted(start)
    del start
    if problem.spots or problem.covers:
        return Answer(guide)
    answer = _Blocks(problem, settings, monitor, guide, core, cell, prices, is_sharp).run()
    meet_areas(problem, answer.labels, monitor.poll)
    return answer


def _cells(problem: Problem, cell: int) -> int:
    return int(np.prod([-(-size // cell) for size in problem.shape]))


class _Blocks:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        monitor: Monitor,
        guide: Labels,
        core: int,
        cell: int,
        prices: NDArray[np.float64],
        is_sharp: bool,
    ) -> None:
        self._problem, self._settings, self._monitor = problem, settings, monitor
        self._labels, self._cell, self._prices = guide, cell, prices
        self._core, self._margin = core, core // _MARGIN_SHARE // (1 + is_sharp)
        self._is_sharp = is_sharp
        self._shown = every(cell, guide.ndim)

    def run(self) -> Answer:
        problem, monitor = self._problem, self._monitor
        shown = self._labels[self._shown]
        energy = problem.energy(self._labels) if monitor.callback else np.nan
        planes = np.equal.outer(np.arange(problem.count), shown).astype(np.float32)
        bound = -float(self._prices @ np.where(self._prices > 0, problem.most, problem.least))
        finish_pixels = 0
        batches = _batches(problem.shape, self._core)
        for batch in batches:
            pieces = run_each(self._solve, batch)
            for piece in pieces:
                bound, finish_pixels = bound + piece.bound, finish_pixels + piece.finish_pixels
                if piece.labels is not None:
                    energy += self._paste(piece, planes)
            iterations, rho = max((piece.iterations, piece.rho) for piece in pieces)
            last = batch is batches[-1]
            if last:
                monitor.raise_bound(bound)
            if iterations or last:
                monitor.report(max(iterations, 1), energy, planes, shown.copy, self._cell, rho)
        return Answer(self._labels, finish_pixels)

    def _paste(self, piece: _Piece, planes: Planes) -> float:
        """Take a block's answer. Returns the change in energy, if any frame will show that."""
        problem, labels, cell = self._problem, self._labels, self._cell
        window = widened(piece.core, self._margin, problem.shape)  # Its rim does not change.
        assert piece.labels is not None
        if self._monitor.callback is None:
            labels[window] = piece.labels
            return 0.0
        before = problem.energy_within(labels, window)
        labels[window] = piece.labels
        cells = tuple(slice(span.start // cell, -(-span.stop // cell)) for span in piece.core)
        planes[:, *cells] = 0
        planes[piece.members, *cells] = piece.shares
        return problem.energy_within(labels, window) - before

    def _solve(self, core: Slices) -> _Piece:
        problem, prices = self._problem, self._prices
        self._monitor.poll()
        window = widened(core, self._margin, problem.shape)
        inner, guide = relative(core, window), self._labels[window]
        planes = problem.planes(window)
        views = {id(plane): plane[inner] for plane in planes}  # Labels go on sharing planes.
        core_costs = [views[id(plane)] for plane in planes]
        floor, wanted = self._survey(core, core_costs)
        wanted[present(guide)] = True
        if wanted.sum() == 1:
            return _Piece(core, floor)
        members = np.flatnonzero(wanted)
        held = self._rim(window)
        costs = np.stack([planes[label] for label in members])
        if prices.any():
            held |= ~near_boundary(guide, min(2 * self._cell, self._margin))
        for cost, label in zip(costs, members, strict=True):
            cost += prices[label]
            np.copyto(cost, np.inf, where=held & (guide != label))
        part = Problem(costs, problem.weights[:, *window])
        watcher = Monitor(
            part.shape, part.floor, cancelled=self._monitor.cancelled, wants_proof=False
        )
        settings = replace(self._settings, max_iterations=None)
        solve = FlowSolve(part, settings, watcher, coarser=not self._is_sharp)
        slots = np.zeros(problem.count, np.uint8)
        slots[members] = np.arange(len(members))
        answer, level = solve.run(slots[guide]), solve.finest
        shares = level.grid.inside(level.grid.x)[:, *inner][:, *self._shown]
        return _Piece(
            core,
            floor if prices.any() else max(floor, _bound(level, core_costs, inner, members)),
            members.astype(np.uint8)[answer.labels],
            members,
            np.concatenate([1 - shares, shares]) if len(members) == 2 else shares.copy(),
            watcher.iteration,
            answer.finish_pixels,
            level.rho,
        )

    def _survey(self, core: Slices, costs: list[NDArray]) -> tuple[float, Mask]:
        """A core's Σ least priced costs, and the labels that might form an island in it."""
        problem, wanted = self._problem, np.zeros(self._problem.count, bool)
        if self._prices.any():  # The guide has chosen among regions of equal price: keep that.
            priced = [cost + price for cost, price in zip(costs, self._prices, strict=True)]
            return float(cheapest(priced).sum(dtype=float)), wanted
        least, own = cheapest(costs), chosen(costs, self._labels[core])
        if (least < own).any():
            # An island too small for the guide to have seen must gain about this share of a
            # pixel's edges to pay for its outline.
            weights, hurdle = problem.weights[:, *core], np.zeros_like(own)
            for direction, near, _ in edges(own.shape):
                hurdle[near] += weights[direction][near]
            hurdle *= 1.5 / self._cell
            distinct = {id(cost): cost for cost in costs}
            wins = {
                key: _might_pay(own - cost, hurdle, weights, self._labels[core])
                for key, cost in distinct.items()
            }
            wanted[:] = [wins[id(cost)] for cost in costs]
        return float(least.sum(dtype=float)), wanted

    def _rim(self, window: Slices) -> Mask:
        """The window's outermost pixels, but for those on the grid's own edge."""
        rim = np.zeros(shape_of(window), bool)
        for axis, (span, size) in enumerate(zip(window, self._problem.shape, strict=True)):
            rim[along(axis, 0)] |= span.start > 0
            rim[along(axis, -1)] |= span.stop < size
        return rim


def _bound(level: Level, costs: list[NDArray], inner: Slices, members: NDArray) -> float:
    """Σ minₖ gₖ over a core with these costs, with only the flows that stay inside it."""
    flows = level.grid.inside(level.grid.flows)[:, :, *inner]
    net = np.zeros((len(flows), *shape_of(inner)), np.float32)
    for direction, near, far in edges(shape_of(inner)):
        for summed, own in zip(net, flows[:, direction], strict=True):
            summed[near] += own[near]
            summed[far] -= own[near]
    outflows = level.unit * (np.concatenate([-net, net]) / 2 if len(members) == 2 else net).astype(
        float
    )
    gradients = list(costs)
    for label, outflow in zip(members, outflows, strict=True):
        gradients[label] = outflow + costs[label]
    # What float32 may have lost is taken off, so that the bound stays true.
    lost = 1e-6 * level.unit * float(np.abs(flows).sum())
    return float(cheapest(gradients).sum()) - lost


def _might_pay(gains: NDArray, hurdle: NDArray, weights: NDArray, labels: Labels) -> bool:
    """Whether some of the pixels that gain more than the hurdle could together pay for their
    outline. One of them must then gain more than its edges to all the rest."""
    keen = gains > hurdle
    if not keen.any():
        return False
    for direction, near, far in edges(keen.shape):
        outline = weights[direction][near] * (
            (keen[near] != keen[far]) & (labels[near] == labels[far])
        )
        gains[near] -= outline
        gains[far] -= outline
    return bool((keen & (gains > 0)).any())


def _batches(shape: Shape, core: int) -> list[list[Slices]]:
    """Every block's core, in groups whose margins do not meet and so can be solved at once."""
    spans = [[slice(at, min(at + core, size)) for at in range(0, size, core)] for size in shape]
    batches = []
    for parity in product((0, 1), repeat=len(shape)):
        cores = list(product(*(each[odd::2] for each, odd in zip(spans, parity, strict=True))))
        batches += [
            cores[at : at + _BLOCKS_PER_FRAME] for at in range(0, len(cores), _BLOCKS_PER_FRAME)
        ]
    return batches
