"""The reweighted form from start to end: which stage runs for how long, with what ρ and ε."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from segapp._base.limits import check_memory
from segapp.mrf._laplacian.graph import Floats, Graph, Indices
from segapp.mrf._laplacian.hierarchy import Hierarchy, Stage
from segapp.mrf._laplacian.iteration import Iteration, Penalties
from segapp.mrf._laplacian.rows import inequalities
from segapp.mrf._problem import Labels, Problem, energy_unit
from segapp.mrf._settings import Settings

# Iterations of the first stage, of those between, and of the last
_FIRST, _BETWEEN, _LAST = 150, 50, 80
_EFFORT_WITH_CONSTRAINTS = 2
_BOX_RHO = 0.25
# A run sets out from equal shares in steps that a large ρ₁ keeps short. At full stride the first
# iterate is all but binary, and the frames would not show which regions are in doubt.
_OPENING, _OPENING_RHO = 20, 20.0
# Each of these runs from its first value to its second within a stage.
_OPENING_SOFTNESS, _SOFTNESS = (0.5, 0.01), (0.04, 0.01)
_RELAXING_RHO, _HARDENING_RHO, _DECIDING_RHO = (0.002, 0.01), (0.002, 0.3), (0.005, 5.0)
# A boundary between groups is about a tenth dearer with each level than the best one near it.
# Left so, coarse stages would drop regions that the finer ones cannot find again.
_DISCOUNT = 0.92
_BYTES_PER_PIXEL, _BYTES_PER_COST, _BYTES_PER_SHARE = 200, 12, 120


@dataclass(frozen=True, eq=False)
class GraphIterate:
    """The shares of a stage's nodes after one step."""

    stage: Stage
    shares: Floats
    rho: float
    unit: float
    floor: float
    in_time = True  # The schedule has a fixed length.

    @cached_property
    def rounded(self) -> Indices:
        shares = self.shares
        return (shares[0] > 0.5 if len(shares) == 1 else shares.argmax(0)).astype(np.uint32)

    def energy(self) -> float:
        return self.floor + self.unit * self.stage.graph.energy(self.rounded)

    def planes(self) -> Floats:
        return self.shares.take(self.stage.nodes, axis=1)

    def labels(self) -> Labels:
        return self.rounded.astype(np.uint8).take(self.stage.nodes)


def iterate_reweighted(
    problem: Problem, settings: Settings, poll: Callable[[], None]
) -> Iterator[GraphIterate]:
    """Yield each iterate's box projection y₁, from the coarsest stage to the finest."""
    size = problem.size * (_BYTES_PER_PIXEL + _BYTES_PER_COST * problem.count)
    check_memory(size, "The Laplacian form")
    unit = energy_unit(problem)
    hierarchy = Hierarchy(Graph.of_pixels(problem, unit), problem.shape, poll)
    stage = hierarchy.coarsest()
    iteration, is_first = _iteration(problem, stage, settings.p), True
    while True:
        rho_unit = unit * iteration.unit
        for penalties in _schedule(problem, settings, is_first, is_last=stage.level == 0):
            iteration.step(penalties)
            rho = penalties.sphere * rho_unit
            yield (iterate := GraphIterate(stage, iteration.y1, rho, unit, problem.floor))
        if stage.level == 0:
            return
        stage, parents = hierarchy.refined(stage, iterate.rounded)
        coarser, iteration, is_first = iteration, _iteration(problem, stage, settings.p), False
        iteration.start_from_coarser(coarser, parents)


def _iteration(problem: Problem, stage: Stage, p: float) -> Iteration:
    check_memory(_BYTES_PER_SHARE * stage.graph.costs.size, "The Laplacian form")
    rows = inequalities(problem, stage.nodes) if problem.demands else None
    return Iteration(stage.graph, rows, p, _DISCOUNT**stage.level)


def _schedule(
    problem: Problem, settings: Settings, is_first: bool, is_last: bool
) -> list[Penalties]:
    """The steps of one stage."""
    count = settings.effort * (_FIRST if is_first else _LAST if is_last else _BETWEEN)
    rhos = _HARDENING_RHO if is_last else _RELAXING_RHO
    if problem.demands:
        # A constraint can be met by a haze, which the sphere must clear while regions are coarse.
        count, rhos = count * _EFFORT_WITH_CONSTRAINTS, _DECIDING_RHO
    ends = (rhos, _OPENING_SOFTNESS if is_first else _SOFTNESS)
    steps = zip(*(np.geomspace(*pair, int(count)).tolist() for pair in ends), strict=True)
    schedule = [Penalties(max(_BOX_RHO, 2 * rho), rho, softness) for rho, softness in steps]
    opening = np.geomspace(_OPENING_RHO, _BOX_RHO, _OPENING if is_first else 0).tolist()
    return [replace(schedule[0], box=rho) for rho in opening] + schedule
