"""Runs the iteration from several starts, polishes each end point, and keeps the best."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp.lpbox import _checks
from segapp.lpbox._checks import Floats
from segapp.lpbox._iteration import Iteration, Run, Schedule
from segapp.lpbox._programs import Program
from segapp.lpbox._rows import unit_rows

Status = Literal["converged", "limit", "time_limit", "stopped", "interrupted", "infeasible"]

_SCHEDULE = Schedule(rho=0.15, growth=1.005, settled_rho=3.0, most_iterations=2000)
_ROW_LENGTH = 3.0
_ROUND_EVERY = 10
_MOST_RUNS = 8
_WORK_OF_ALL_RUNS = 1_000_000
# Branch and bound cannot be interrupted, so it gets little time and only modest problems.
_BRANCHING_SECONDS = 1.0
_BRANCHING_ENTRIES = 100_000


@dataclass(frozen=True, eq=False)
class Result:
    """The best binary point found.

    Attributes
    ----------
    x : array of 0 and 1
    objective : float
        The objective at `x`.
    status : str
        "infeasible" if `x` breaks a constraint. Otherwise why the solve ended: "converged",
        "limit" (of iterations), "time_limit", "stopped" (by the callback) or "interrupted".
    iterations : int
        ADMM iterations, over all restarts.
    violation : float
        The most by which `x` misses a constraint; 0 if it keeps them all.
    """

    x: NDArray[np.int64]
    objective: float
    status: Status
    iterations: int
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation == 0


@dataclass(frozen=True, eq=False)
class Frame:
    """One iterate: `relaxed` is ADMM's x, and `objective` the best feasible one so far, or inf."""

    iteration: int
    relaxed: Floats
    objective: float
    rho: float


@dataclass(frozen=True)
class Settings:
    p: float = 2.0
    callback: Callable[[Frame], object] | None = None
    restarts: int | None = None
    seed: int | None = 0
    polish: bool = True
    time_limit: float | None = None
    max_iterations: int = _SCHEDULE.most_iterations
    tolerance: float = _SCHEDULE.tolerance
    rho: float = _SCHEDULE.rho
    rho_growth: float = _SCHEDULE.growth
    perturbation: float = 0.0

    def __post_init__(self) -> None:
        for name in ("p", "rho", "rho_growth"):
            _checks.positive(getattr(self, name), name)
        for name in ("tolerance", "perturbation"):
            _checks.positive(getattr(self, name), name, zero=True)
        _checks.whole(self.max_iterations, "max_iterations", 1)
        for name in ("restarts", "seed"):
            if getattr(self, name) is not None:
                _checks.whole(getattr(self, name), name, 0)
        if self.time_limit not in (None, np.inf):
            _checks.positive(self.time_limit, "time_limit", zero=True)
        if self.rho_growth < 1:
            raise SegappError(f"rho_growth is {self.rho_growth}; give a factor of 1 or more.")
        if self.callback is not None and not callable(self.callback):
            raise SegappError("callback cannot be called; give a function of one frame.")


class Restarts:
    """One solve, made of several runs of the iteration.

    One solve. `began` is the clock's reading when the caller asked for it.
    """

    def __init__(self, program: Program, settings: Settings, began: float) -> None:
        self._program, self._settings = program, settings
        self._deadline = began + (np.inf if settings.time_limit is None else settings.time_limit)
        self._random = np.random.default_rng(settings.seed)
        self._size = program.constraints.matrix.shape[1]
        self._iterations = 0
        self._best = (np.inf, np.inf, np.zeros(self._size))

    def solve(self, x0: Floats | None) -> Result:
        start = self._random_start() if x0 is None else x0
        self._offer(np.round(start))
        try:
            status = self._run_all(start)
        except KeyboardInterrupt:
            status = "interrupted"
        violation, objective, x = self._best
        status = "infeasible" if violation else status
        return Result(x.astype(np.int64), objective, status, self._iterations, violation)

    def _run_all(self, start: Floats) -> Status:
        program, settings, constraints = self._program, self._settings, self._program.constraints
        objective = program.relaxation()
        rows = None
        if constraints.matrix.nnz:
            rows = unit_rows(constraints.matrix, constraints.lower, constraints.upper, _ROW_LENGTH)
        schedule = first_schedule = replace(
            _SCHEDULE,
            rho=settings.rho,
            growth=settings.rho_growth,
            tolerance=settings.tolerance,
            most_iterations=settings.max_iterations,
        )
        runs = int(np.clip(_WORK_OF_ALL_RUNS // program.work, 1, _MOST_RUNS))
        converged = False
        for _ in range(runs if settings.restarts is None else 1 + settings.restarts):
            iteration = Iteration(
                objective, start.copy(), p=settings.p, rows=rows, perturbation=settings.perturbation
            )
            run = Run(iteration, schedule)
            stopped = self._follow(run, iteration)
            self._finish(np.round(iteration.y1))
            if stopped or self._expired():
                return "stopped" if stopped else "time_limit"
            converged |= run.converged
            start = self._random_start()
            schedule = first_schedule.varied(self._random)
        if self._best[0] and settings.polish and 0 < constraints.matrix.nnz <= _BRANCHING_ENTRIES:
            seconds = float(np.clip(self._deadline - time.monotonic(), 0, _BRANCHING_SECONDS))
            if (point := constraints.any_point(self._best[2], seconds)) is not None:
                self._finish(point)
        return "converged" if converged else "limit"

    def _follow(self, run: Run, iteration: Iteration) -> bool:
        """Take one run's steps. Returns whether the callback stopped it."""
        callback = self._settings.callback
        for rho in run:
            self._iterations += 1
            if self._iterations % _ROUND_EVERY == 0:
                self._offer(np.round(iteration.y1))
            if callback is not None:
                best = np.inf if self._best[0] else self._best[1]
                if callback(Frame(self._iterations, iteration.x.astype(float), best, rho)):
                    return True
            if self._expired():
                break
        return False

    def _finish(self, x: Floats) -> None:
        self._offer(x)
        if self._settings.polish:
            for better in self._program.polish(x, self._random, self._expired):
                self._offer(better)

    def _offer(self, x: Floats) -> None:
        violation = self._program.constraints.violation(x)
        if violation <= self._best[0]:
            objective = self._program.value(x)
            if (violation, objective) < self._best[:2]:
                self._best = (violation, objective, x)

    def _random_start(self) -> Floats:
        return self._random.integers(0, 2, self._size).astype(float)

    def _expired(self) -> bool:
        return time.monotonic() >= self._deadline
