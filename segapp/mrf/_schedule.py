"""The flow form from start to end: which level runs when, for how long, and with what ρ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp.mrf._finish import finish
from segapp.mrf._grid import inside
from segapp.mrf._level import Level, Reading, build_levels
from segapp.mrf._monitor import Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._settings import Settings

# ρ is a share of a level's typical force. While it is small the relaxation is all but convex, and
# the flows give a bound; once it is large the sphere drives the last fractions to 0 or 1.
_GENTLE_RHO = 2e-4
HARD = dict(rho=0.003, growth=1.04, n=150)
_CELL_ITERATIONS_PER_FRAME = 3_000_000


@dataclass(frozen=True)
class Answer:
    labels: Labels  # Free of forbidden labels, but not yet repaired
    prices: NDArray[np.float64]
    finish_pixels: int = 0
    settled: bool = True


class FlowSolve:
    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor) -> None:
        self._problem, self._settings, self._monitor = problem, settings, monitor
        self.levels = build_levels(problem)
        # Small problems get more iterations and a tighter stop, for next to no time.
        self._care = float(np.clip(np.sqrt(3e4 / np.prod(problem.shape)), 1, 8))
        self._effort = settings.effort * self._care

    def run(self, start: Labels | None) -> Answer:
        problem, settings, fine = self._problem, self._settings, self.levels[-1]
        self.relax(start)
        bound_only = bool(problem.spots or fine.prices.any() or not problem.holds(fine.labels()))
        if settings.finish and not bound_only:
            pixels = finish(fine.grid, self._monitor.poll)
            self._monitor.raise_bound(fine.measure().bound)
            return Answer(fine.labels(), fine.prices, pixels)
        prices = fine.prices
        settled = self.harden(fine)
        return Answer(fine.labels(), prices, settled=settled)

    def relax(self, start: Labels | None) -> None:
        """Coarse to fine with a gentle ρ, until the gap is small or the iterations are spent."""
        problem, settings = self._problem, self._settings
        iterations = (
            60 if settings.finish and problem.count == 2 and not problem.constraints else 140
        )
        tolerance = (5e-3 if settings.finish else 2e-3) / self._effort**3
        for index, level in enumerate(self.levels):
            if index:
                level.start_from_coarser(self.levels[index - 1], _GENTLE_RHO)
            else:
                level.start_from_labels(
                    np.zeros(problem.shape, np.uint8) if start is None else start, _GENTLE_RHO
                )
            count = int(iterations * min(level.cell, 4) * self._effort)
            self.advance(level, count, 4 ** (1 / count), tolerance)

    def harden(self, level: Level) -> bool:
        if not self._settings.sphere or level.at_rest:
            return True
        level.restart(HARD["rho"])
        n = int(HARD["n"] * self._effort) if self._problem.constraints else 30
        self.advance(level, n, (HARD["growth"] ** HARD["n"]) ** (1 / n), -np.inf)
        return level.undecided() < 0.02

    def advance(self, level: Level, count: int, growth: float, tolerance: float) -> Reading:
        """Iterate and report, until `count` is spent, nothing moves or the gap is within reach."""
        monitor, grid = self._monitor, level.grid
        chunk = int(np.clip(_CELL_ITERATIONS_PER_FRAME / grid.x.size, 10, max(10, count // 6)))
        for done in range(0, count, chunk):
            iterations = monitor.allowance(min(chunk, count - done))
            level.iterate(iterations, growth, self._settings.p)
            reading = level.round()
            if level.cell == 1:
                monitor.raise_bound(reading.bound)
            planes = inside(grid, grid.x)
            monitor.report(iterations, reading.energy, planes, level.labels, level.cell, level.rho)
            if (abs(reading.gap) <= tolerance and not level.prices.any()) or (
                level.at_rest and not self._problem.constraints
            ):
                break
        return reading
