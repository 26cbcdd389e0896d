"""The flow form from start to end: which level runs when, for how long, and with what ρ."""

from operator import call

import numpy as np

from segapp._base.threads import run_each
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._flow.level import Level, Reading, build_levels
from segapp.mrf._lattice import near_boundary
from segapp.mrf._maxflow.finish import finish
from segapp.mrf._monitor import Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._result import Answer
from segapp.mrf._settings import Settings

# The first and last ρ of each phase, as shares of a level's typical force. While ρ is small the
# problem is all but convex and the flows give a bound; a large ρ drives fractions to 0 or 1.
_RELAX_RHO = (0.004, 0.03)
_HARDEN_RHO = (0.03, 10.0)
_BAND_RHO = (0.005, 3.0)
_NO_SPHERE_RHO = (1e-12, 1e-12)

# At full resolution, at half of it, and on all coarser levels
_ITERATIONS, _ITERATIONS_WITH_CONSTRAINTS = (600, 1200, 2400), (120, 240, 480)
_ITERATIONS_BEFORE_FINISH = (20, 30, 40)  # Beyond these the finish is cheaper than iterating.
_OPENING, _OPENING_SLOWNESS = (1, 1, 2, 4, 8), 16  # Iterations in each of the first frames
_BAND_RADIUS = 4
_MOST_BAND_PASSES = 4
_UPDATES_PER_FRAME = 3_000_000


class FlowSolve:
    """Solves a problem that fits in memory whole."""

    def __init__(
        self, problem: Problem, settings: Settings, monitor: Monitor, coarser: bool = True
    ) -> None:
        """Without `coarser` levels, the start must already be near the answer."""
        self._problem, self._settings, self._monitor = problem, settings, monitor
        self._levels = build_levels(problem, coarser=coarser and not settings.warm)
        self.finest = self._levels[-1]
        # Small problems get more iterations and a tighter stop, for next to no time.
        self._effort = settings.effort * float(np.clip(np.sqrt(3e4 / problem.size), 1, 4))
        self._tolerance = (5e-3 if settings.finish else 3e-3) / self._effort**3
        self.prices = np.zeros(problem.count)
        # Of the roundings so far. A region whose share hovers near ½ flips to and fro.
        self._best: Labels | None = None
        self._least_energy = np.inf

    def run(self, start: Labels | None = None) -> Answer:
        """Solve the problem.

        The answer meets the area limits; with any other demand it is only a guide.
        """
        problem, level = self._problem, self.finest
        if self._settings.warm:
            assert start is not None
            return Answer(self._move_boundaries(*self._repaired(problem.permitted(start)), 1))
        self._relax(start)
        self.prices = level.prices
        if problem.spots or problem.covers:
            self._harden(40)
            return Answer(level.labels())
        if not problem.demands:
            return self._finish() if self._settings.finish else self._best_rounding()
        relaxed = level.labels()
        if self._settings.finish and not self.prices.any():
            answer = self._finish()
            if problem.holds(answer.labels):
                return answer
        return Answer(self._settle_areas(relaxed))

    def _best_rounding(self) -> Answer:
        if self.finest.measure().gap > self._tolerance:
            self._harden(30)
        assert self._best is not None
        return Answer(self._best)

    def _finish(self) -> Answer:
        level, problem = self.finest, self._problem
        pixels, labels = finish(level, self._monitor), level.labels()
        if problem.count > 2 or not self._monitor.wants_proof:
            return Answer(labels, pixels)
        sums = (lambda: level.measure().bound, lambda: problem.energy(labels))
        bound, energy = run_each(call, sums)
        self._monitor.raise_bound(bound)
        return Answer(labels, pixels, energy=energy)

    def _relax(self, start: Labels | None) -> None:
        """Solve the relaxation.

        Coarse to fine, until the gap is small or the iterations are spent.
        """
        counts = _ITERATIONS_BEFORE_FINISH if self._settings.finish else _ITERATIONS
        counts = _ITERATIONS_WITH_CONSTRAINTS if self._problem.demands else counts
        # Before a finish, what is left to iterate at a small gap costs less than measuring it.
        tolerance = None if self._settings.finish and not self._problem.demands else self._tolerance
        for index, level in enumerate(self._levels):
            if index:
                level.start_from_coarser(self._levels[index - 1])
            elif start is not None:
                level.start_from_labels(start)
            else:
                self._open(level)
            count = counts[min(level.cell // 2, 2)]
            self._advance(level, self._monitor, count, _RELAX_RHO, tolerance)

    def _open(self, level: Level) -> None:
        """Set out from equal shares in short steps. At full stride the first step is all but
        binary, and the frames would not show which regions are certain and which in doubt."""
        level.start_undecided()
        level.restart(self._rhos(_RELAX_RHO)[0])
        with level.slowed(_OPENING_SLOWNESS):
            for iterations in _OPENING:
                self._step(level, self._monitor, iterations, 1, measured=False)

    def _harden(self, count: int) -> None:
        self._advance(self.finest, self._monitor, count, _HARDEN_RHO)

    def _settle_areas(self, relaxed: Labels) -> Labels:
        """Turn the relaxed solution into labels that meet the area limits.

        Let the sphere decide, and then let the boundaries find their places.
        """
        best, energy = self._repaired(relaxed)
        if not self._near_bound(energy):
            self._harden(120)
            hardened, found = self._repaired(self.finest.labels())
            best, energy = (hardened, found) if found < energy else (best, energy)
        return self._move_boundaries(best, energy, int(_MOST_BAND_PASSES * self._settings.effort))

    def _move_boundaries(self, best: Labels, energy: float, passes: int) -> Labels:
        """Improve the labels by solving again in a band round their boundaries.

        An area can be met by a faint haze over a wide region, which no rounding turns into a good
        shape. Holding all but a band around the boundaries leaves no room for that.
        """
        level, count = self.finest, 40 if self._settings.warm else 80
        for _ in range(passes):
            if self._near_bound(energy):
                break
            with level.held(best, ~near_boundary(best, _BAND_RADIUS)):
                level.start_from_labels(best)
                self._advance(level, self._monitor.for_part(), count, _BAND_RHO)
            labels, found = self._repaired(level.labels())
            gain = energy - found
            if gain > 0:
                best, energy = labels, found
            if gain <= self._tolerance * (energy - self._problem.floor) / 4:
                break
        return best

    def _near_bound(self, energy: float) -> bool:
        return energy - self._monitor.bound <= self._tolerance * (energy - self._problem.floor)

    def _repaired(self, labels: Labels) -> tuple[Labels, float]:
        meet_areas(self._problem, labels, self._monitor.poll)
        return labels, self._problem.energy(labels)

    def _advance(
        self,
        level: Level,
        monitor: Monitor,
        count: int,
        rhos: tuple[float, float],
        tolerance: float | None = 0.0,
    ) -> None:
        """Iterate and report until `count` is spent, nothing moves, or the gap is within
        `tolerance`. Without one the labels are not kept up to date."""
        count = int(count * self._effort)
        first, last = self._rhos(rhos)
        level.restart(first)
        chunk = max(20, min(_UPDATES_PER_FRAME // level.grid.x.size, count // 6, 60) // 10 * 10)
        growth, measured = (last / first) ** (1 / count), tolerance is not None
        for done in range(0, count, chunk):
            gap = self._step(level, monitor, min(chunk, count - done), growth, measured)
            is_close = tolerance is not None and gap <= tolerance and not level.constrained
            if is_close or level.at_rest:
                break

    def _step(
        self, level: Level, monitor: Monitor, iterations: int, growth: float, measured: bool
    ) -> float:
        """Run some iterations and report them. Returns the gap, if it is `measured`."""
        iterations = monitor.allowance(iterations)
        level.iterate(iterations, growth, self._settings.p)
        reading = Reading(np.inf, -np.inf, np.inf)
        if measured or monitor.needs_reading(iterations):
            level.round()
            reading = level.measure()
        if level.cell == 1:
            monitor.raise_bound(reading.bound)
            rounding_decides = not (self._settings.finish or self._problem.demands)
            if measured and rounding_decides and reading.energy <= self._least_energy:
                self._best, self._least_energy = level.labels(), reading.energy
        planes = level.grid.inside(level.grid.x)
        monitor.report(iterations, reading.energy, planes, level.rounded, level.cell, level.rho)
        return reading.gap

    def _rhos(self, rhos: tuple[float, float]) -> tuple[float, float]:
        return rhos if self._settings.sphere else _NO_SPHERE_RHO
