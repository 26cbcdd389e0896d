"""Large problems: a small copy guides full-resolution solves of single blocks.

A block is solved with a margin whose rim keeps its present labels, so blocks leave no seams, and
only among the labels that could matter in it. Most blocks have just one, and need no solve. For
the bound each block keeps its own flows, and those across its border count as 0.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._base.limits import check_memory
from segapp._base.threads import CORES, run_each
from segapp.mrf._blocks.shrink import shrink
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._flow.grid import Planes, grid_bytes, inside, plane_count
from segapp.mrf._flow.level import Level
from segapp.mrf._flow.measure import write_gradient
from segapp.mrf._flow.schedule import FlowSolve, near_edges
from segapp.mrf._monitor import Monitor, enlarge
from segapp.mrf._problem import STEPS, Labels, Problem, window_energy
from segapp.mrf._result import Answer
from segapp.mrf._settings import Settings

_CORE = 256  # Halved where labels are many, so that a block meets few of them
_MARGIN_SHARE = 8
_GUIDE_VALUES = 1_000_000  # Cells times planes
_WHOLE_BYTES = 600e6
_MANY_LABELS = 12
_BLOCKS_PER_FRAME = 12

Window = tuple[slice, slice]


@dataclass(frozen=True)
class _Piece:
    core: Window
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
    if grid_bytes(*problem.shape, problem.count) > _WHOLE_BYTES:
        return True
    return problem.count > _MANY_LABELS and not problem.constraints and min(problem.shape) > _CORE


def solve_in_blocks(
    problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None
) -> Answer:
    height, width = problem.shape
    core = _CORE // 2 if problem.count > _MANY_LABELS else _CORE
    side = core + 2 * core // _MARGIN_SHARE
    check_memory(8 * height * width + CORES * grid_bytes(side, side, problem.count), "This solve")
    cell = 2
    while cell < core and height * width * plane_count(problem.count) > _GUIDE_VALUES * cell**2:
        cell *= 2
    prices = np.zeros(problem.count)
    if start is None or problem.constraints:
        small = FlowSolve(shrink(problem, cell), settings, monitor.for_part(cell=cell))
        answer = small.run(None if start is None else start[::cell, ::cell])
        start, prices = enlarge(answer.labels, cell, problem.shape), small.prices / cell**2
    guide = problem.permitted(start)
    if problem.spots:
        return Answer(guide)
    answer = _Blocks(problem, settings, monitor, guide, core, cell, prices).run()
    if problem.constraints:
        meet_areas(problem, answer.labels, monitor.poll)
    return answer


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
    ) -> None:
        self._problem, self._settings, self._monitor = problem, settings, monitor
        self._labels, self._cell, self._prices = guide, cell, prices
        self._core, self._margin = core, core // _MARGIN_SHARE

    def run(self) -> Answer:
        problem, monitor, cell = self._problem, self._monitor, self._cell
        labels, energy = self._labels, problem.energy(self._labels)
        every_label = np.arange(problem.count)[:, None, None]
        planes = (labels[::cell, ::cell] == every_label).astype(np.float32)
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
                monitor.report(
                    max(iterations, 1), energy, planes, lambda: labels[::cell, ::cell], cell, rho
                )
        return Answer(labels, finish_pixels)

    def _paste(self, piece: _Piece, planes: Planes) -> float:
        """Returns the change in energy."""
        problem, labels, cell = self._problem, self._labels, self._cell
        rows, columns = _widened(
            piece.core, self._margin, problem.shape
        )  # Its rim does not change.
        around = (
            problem.costs,
            problem.weights,
            labels,
            rows.start,
            rows.stop,
            columns.start,
            columns.stop,
        )
        assert piece.labels is not None
        before = window_energy(*around)
        labels[rows, columns] = piece.labels
        cells = tuple(slice(span.start // cell, -(-span.stop // cell)) for span in piece.core)
        planes[:, *cells] = 0
        planes[piece.members, *cells] = piece.shares
        return window_energy(*around) - before

    def _solve(self, core: Window) -> _Piece:
        problem, prices = self._problem, self._prices
        self._monitor.poll()
        window = _widened(core, self._margin, problem.shape)
        inner = tuple(
            slice(span.start - outer.start, span.stop - outer.start)
            for span, outer in zip(core, window, strict=True)
        )
        guide = self._labels[window]
        limits = [limit for span in core for limit in (span.start, span.stop)]
        # An island too small for the guide to have seen must gain about this share of a pixel's
        # edges to pay for its outline.
        hurdle = 1.5 / self._cell
        floor, wanted = _cheapest(
            problem.costs, problem.weights, prices, self._labels, hurdle, *limits
        )
        if prices.any():  # The guide has chosen among regions of equal price: keep its choice.
            wanted[:] = False
        wanted[[guide.min(), guide.max()]] = True
        if wanted.sum() == 1:
            return _Piece(core, floor)
        members = np.flatnonzero(wanted | (np.bincount(guide.ravel(), minlength=problem.count) > 0))
        costs = np.ascontiguousarray(problem.costs[members, *window])
        held = self._rim(window)
        if prices.any():
            costs += prices[members, None, None]
            held |= ~near_edges(guide, min(2 * self._cell, self._margin))
        costs[held & (guide != members[:, None, None])] = np.inf
        part = Problem(costs, np.ascontiguousarray(problem.weights[:, *window]))
        watcher = Monitor(part.shape, part.floor, cancelled=self._monitor.cancelled)
        solve = FlowSolve(part, replace(self._settings, max_iterations=None), watcher)
        answer, level = solve.run(np.searchsorted(members, guide).astype(np.uint8)), solve.finest
        shares = inside(level.grid, level.grid.x)[:, *inner][:, :: self._cell, :: self._cell]
        return _Piece(
            core,
            floor if prices.any() else max(floor, self._bound(level, core, inner, members)),
            members.astype(np.uint8)[answer.labels],
            members,
            np.concatenate([1 - shares, shares]) if len(members) == 2 else shares.copy(),
            watcher.iteration,
            answer.finish_pixels,
            level.rho,
        )

    def _rim(self, window: Window) -> NDArray[np.bool_]:
        """The window's outermost pixels, but for those on the image's own edge."""
        (rows, columns), (height, width) = window, self._problem.shape
        rim = np.zeros((rows.stop - rows.start, columns.stop - columns.start), bool)
        rim[0], rim[-1] = rows.start > 0, rows.stop < height
        rim[:, 0] |= columns.start > 0
        rim[:, -1] |= columns.stop < width
        return rim

    def _bound(
        self, level: Level, core: Window, inner: tuple[slice, ...], members: NDArray
    ) -> float:
        """Σ minₖ gₖ over the core, with only the flows that stay inside it."""
        grid = level.grid
        within = np.zeros(grid.mass.shape, bool)
        inside(grid, within)[inner] = True
        for direction, (down, across) in enumerate(STEPS):
            grid.flows[:, direction] *= within & np.roll(within, (-down, -across), (0, 1))
        grid.costs.fill(0)
        costs = self._problem.costs[:, *core].astype(float)
        outflow = np.zeros_like(grid.mass)
        for plane in range(len(grid.x)):
            write_gradient(grid, plane, outflow)
            net = level.unit * inside(grid, outflow)[inner].astype(float)
            if len(members) == 2:
                costs[members] += np.stack([-net, net]) / 2
            else:
                costs[members[plane]] += net
        least = costs.min(0)
        return float(least.sum() - 1e-6 * np.abs(net).sum())


def _batches(shape: tuple[int, int], core: int) -> list[list[Window]]:
    """Every block's core, in groups whose margins do not meet and so can be solved at once."""
    rows, columns = (
        [slice(start, min(start + core, size)) for start in range(0, size, core)] for size in shape
    )
    batches = []
    for down, across in product((0, 1), repeat=2):
        cores = list(product(rows[down::2], columns[across::2]))
        batches += [
            cores[at : at + _BLOCKS_PER_FRAME] for at in range(0, len(cores), _BLOCKS_PER_FRAME)
        ]
    return batches


def _widened(window: Window, margin: int, shape: tuple[int, int]) -> Window:
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(window, shape, strict=True)
    )
    return rows, columns


@kernel
def _cheapest(
    costs: NDArray,
    weights: NDArray,
    prices: NDArray,
    labels: Labels,
    hurdle: float,
    top: int,
    bottom: int,
    left: int,
    right: int,
) -> tuple[float, NDArray[np.bool_]]:
    """A rectangle's Σ least priced costs, and the labels that somewhere undercut the present one
    by more than `hurdle` times the pixel's four weights."""
    height, width = labels.shape
    floor, wanted = 0.0, np.zeros(len(costs), np.bool_)
    least, to_beat = np.empty(right - left), np.empty(right - left)
    for row in range(top, bottom):
        for column in range(left, right):
            label = labels[row, column]
            least[column - left] = costs[label, row, column] + prices[label]
        to_beat[:] = least
        for direction in range(4 if row < height - 1 else 1):
            across = STEPS[direction][1]
            for column in range(max(left, -across), min(right, width - across)):
                to_beat[column - left] -= hurdle * weights[direction, row, column]
        for label in range(len(costs)):
            line, wins = costs[label, row, left:right], False
            for index in range(right - left):
                cost = line[index] + prices[label]
                wins |= cost < to_beat[index]
                least[index] = cost if cost < least[index] else least[index]
            wanted[label] |= wins
        floor += least.sum()
    return floor, wanted
