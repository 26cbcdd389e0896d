"""The paper's Algorithm 1: one step, and apart from it the loop that runs it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from segapp.lpbox._projections import project_box, sphere_factor
from segapp.lpbox._rows import Rows
from segapp.lpbox._vectors import Vector, advance, dot, look_ahead, pull_to_sets

_FINAL_GROWTH = 1.2
_MOST_RHO = 1e6
_MOST_STRETCH, _LEAK = 2.5, 0.9


class Objective(Protocol):
    """A function f that follows the iterate, so that it can keep its gradient there."""

    def start(self, x: Vector) -> Vector:
        """Begin at x, and return ∇f(x)."""

    def value(self, x: Vector) -> float:
        """f at the current iterate."""

    def descend(
        self, x: Vector, pull: Vector, stiffness: float, rows: Rows | None, rho: float, move: Vector
    ) -> None:
        """Write to `move` the δ that minimises f(x + δ) − pull'δ + ½ stiffness‖δ‖² + ½ρ‖Cδ‖².

        `pull` may be overwritten.
        """


class Iteration:
    """ℓp-box ADMM's variables, named as in the paper; z₃ holds its z₃ and z₄.

    `project` moves a point, in place, onto the box or a part of it such as a simplex per node.
    A `perturbation` ε > 0 gives equation 17. There the extra variable x̂ always equals −z, so
    it shows only as a shorter reach of z in the y-steps and a damping in the others.
    """

    def __init__(
        self,
        objective: Objective,
        x: Vector,
        *,
        p: float,
        rows: Rows | None = None,
        project: Callable[[Vector], None] = project_box,
        perturbation: float = 0.0,
    ) -> None:
        self.objective, self.rows, self.p = objective, rows, p
        self._project, self._perturbation = project, perturbation
        self.x = x
        self.y1, self.y2, self.z1, self.z2, self._pull, self._move = np.zeros((6, len(x)), x.dtype)
        self.z3 = np.zeros(0 if rows is None else len(rows.upper), x.dtype)
        self._gradient = objective.start(x)
        self._stretch = 1.0

    def absorb_gradient(self, rho: float) -> None:
        """Start z₁ at the part of −∇f that presses out of the box, where the paper has 0.

        Otherwise a few very large costs throw x far outside, and swamp the sphere's norm.
        """
        pressed = self.x - self._gradient / rho
        self.y1[:] = pressed
        self._project(self.y1)
        self.z1[:] = rho * (pressed - self.y1)

    def steady(self) -> None:
        """Below p = 1, let z₂ leak away while it holds the projected point near the centre.

        There the sphere's spikes magnify any error, and a nearly settled run can end in noise.
        """
        if self.p < 1 and self._stretch > _MOST_STRETCH:
            self.z2 *= _LEAK

    def step(self, rho: float) -> float:
        """Update y, x and z once. Returns the largest residual, relative to the sphere's radius."""
        x, y1, y2, z1, z2 = self.x, self.y1, self.y2, self.z1, self.z2
        rows, pull, move = self.rows, self._pull, self._move
        damping = 1 / (1 + rho * self._perturbation)

        look_ahead(x, z1, z2, 1 / rho - self._perturbation, y1, y2)
        self._project(y1)
        self._stretch = sphere_factor(y2, self.p, scratch=move)
        pull_to_sets(x, y1, y2, z1, z2, self._stretch, rho, damping, pull)
        if rows is not None:
            totals = rows.times(x)
            # d − y₃ of equation 23: what the slack y₃ ≥ 0 leaves of each limit.
            targets = np.minimum(np.maximum(totals + self.z3 / rho, rows.lower), rows.upper)
            pull -= rows.transposed_times(self.z3 + rho * (totals - targets))

        self.objective.descend(x, pull, 2 * rho * damping, rows, rho, move)

        squares = max(advance(x, move, y1, y2, z1, z2, rho, damping))
        if rows is not None:
            excess = rows.times(x) - targets
            self.z3 += rho * excess
            squares = max(squares, dot(excess, excess))
        return 2 * math.sqrt(squares / len(x))


@dataclass(frozen=True)
class Schedule:
    """How ρ grows and when to stop, for an objective scaled so that its curvature is about 1.

    Past `settled_rho` little is left to decide, and ρ grows faster to end the run.
    """

    rho: float
    growth: float
    settled_rho: float
    tolerance: float = 1e-4
    most_iterations: int = 1000

    def varied(self, random: np.random.Generator) -> "Schedule":
        """A random variation of this schedule.

        For a restart. A small first ρ forgets the start, so that every run would end alike.
        """
        return replace(self, rho=self.rho * random.uniform(1, 5))


class Run:
    """Iterating over it takes steps and yields each one's ρ, until the paper's rule stops it."""

    def __init__(self, iteration: Iteration, schedule: Schedule) -> None:
        self._iteration, self._schedule = iteration, schedule
        self.converged = False

    def __iter__(self) -> Iterator[float]:
        iteration, schedule = self._iteration, self._schedule
        rho, last_value = schedule.rho, math.inf
        iteration.absorb_gradient(rho)
        for _ in range(schedule.most_iterations):
            iteration.steady()
            if iteration.step(rho) <= schedule.tolerance:
                value = iteration.objective.value(iteration.x)
                self.converged = abs(value - last_value) <= schedule.tolerance * max(abs(value), 1)
                last_value = value
            else:
                last_value = math.inf
            yield rho
            if self.converged:
                return
            growth = schedule.growth if rho < schedule.settled_rho else _FINAL_GROWTH
            rho = min(rho * growth, _MOST_RHO)

    def finish(self) -> int:
        """Take all the steps, and return their number."""
        return sum(1 for _ in self)
