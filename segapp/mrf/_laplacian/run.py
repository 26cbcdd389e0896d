"""Runs either Laplacian iteration with the same frames, limits and repair as the flow form."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._laplacian.printed import iterate_printed
from segapp.mrf._laplacian.reweighted import iterate_reweighted
from segapp.mrf._monitor import Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._result import Answer
from segapp.mrf._settings import Settings

_STEPS_PER_FRAME = 10
_OPENING_STEPS = 40  # Most happens in these, so frames begin at one a step and then thin out.
# A run has not settled if it ends this far above its best, as a share of that above the floor.
_DRIFT = 0.05


class Iterate(Protocol):
    """The shares after one step. Nothing is worked out until it is asked for."""

    @property
    def rho(self) -> float:
        """The sphere's penalty, in the units of the costs."""

    @property
    def in_time(self) -> bool:
        """False once the iterations have run out."""

    def energy(self) -> float:
        """The energy of `labels()`."""

    def planes(self) -> NDArray[np.float32]:
        """Each pixel's shares, (K, *shape). With two labels there is only label 1's plane."""

    def labels(self) -> Labels:
        """Each pixel's largest share, in a new array."""


def solve_laplacian(
    problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None
) -> Answer:
    """The best rounding of any frame. It meets the area limits; with any other demand it is only
    a guide. The reweighted form needs no `start`."""
    iterates: Iterator[Iterate]
    if settings.form == "printed":
        iterates = iterate_printed(problem, settings.p, start)
    else:
        iterates = iterate_reweighted(problem, settings, monitor.poll)
    best: Iterate | None = None  # Among those that meet every demand
    least = np.inf
    for count, last in _frames(iterates, monitor):
        energy = last.energy()
        if energy <= least and (not problem.demands or problem.holds(last.labels())):
            best, least = last, energy
        planes = last.planes() if monitor.callback else np.zeros(0, np.float32)
        if_stopped = last if best is None or problem.demands else best
        monitor.report(count, energy, planes, if_stopped.labels, rho=last.rho)

    labels = last.labels()
    if problem.spots or problem.covers:
        return Answer(labels)
    if problem.has_quotas:
        meet_areas(problem, labels, monitor.poll)
        energy = problem.energy(labels)
    settled = last.in_time and energy - least <= _DRIFT * abs(least - problem.floor)
    return Answer(best.labels() if best and least < energy else labels, settled=settled)


def _frames(iterates: Iterator[Iterate], monitor: Monitor) -> Iterator[tuple[int, Iterate]]:
    """Every few iterates and the last, each with the number of steps since the one before."""
    pending = 0
    for done, iterate in enumerate(iterates, start=1):
        pending += 1
        monitor.poll()
        due = 1 + (_STEPS_PER_FRAME - 1) * min(done, _OPENING_STEPS) // _OPENING_STEPS
        if pending >= monitor.allowance(due):
            yield pending, iterate
            pending = 0
    if pending:
        yield pending, iterate
