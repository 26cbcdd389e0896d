"""Takes a checked problem to a result that meets every constraint."""

from collections.abc import Callable
from itertools import product

import numpy as np

from segapp._base.limits import check_memory
from segapp.mrf._blocks.blocks import needs_blocks, solve_in_blocks
from segapp.mrf._constraints.feasibility import Feasibility, Sides
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._flow.grid import grid_bytes
from segapp.mrf._flow.schedule import FlowSolve
from segapp.mrf._monitor import Halt, Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._result import Answer, Callback, Result, Status
from segapp.mrf._settings import Settings

_PROVEN = 2e-6  # A gap that float32 cannot tell from none
_SIDES_SETTLED = 5e-3  # A gap that other sides for the exclusions could hardly improve


def minimise(
    problem: Problem,
    settings: Settings,
    start: Labels | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Result:
    """`start` is a labeling to begin from. `cancelled` stops the solve between frames too."""
    feasibility = Feasibility(problem)
    feasibility.check()
    limit = settings.max_iterations or np.inf
    monitor = Monitor(problem.shape, problem.floor, callback, cancelled, limit)
    status: Status
    try:
        answer = _run(problem, settings, monitor, start)
        if problem.spots:
            answer = _settle_sides(problem, settings, monitor, feasibility, answer.labels)
        status = "converged" if answer.settled else "limit"
    except Halt as halt:
        labels, narrowed = monitor.latest_labels(), problem
        if problem.spots:
            narrowed = problem.with_sides(feasibility.sides_like(labels))
        answer, status = Answer(narrowed.permitted(labels)), halt.status
        meet_areas(narrowed, answer.labels, lambda: None)
    assert problem.holds(answer.labels)
    energy = problem.energy(answer.labels)
    if status == "converged" and _within(_PROVEN, problem, energy, monitor.bound):
        status = "optimal"
    share = answer.finish_pixels / answer.labels.size
    return Result(answer.labels, energy, float(min(monitor.bound, energy)), status, share)


def _within(gap: float, problem: Problem, energy: float, bound: float) -> bool:
    return energy - bound <= gap * (energy - problem.floor) + 1e-13 * abs(energy)


def _run(problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None) -> Answer:
    if problem.count == 1:
        return Answer(np.zeros(problem.shape, np.uint8))
    if settings.form == "laplacian":
        from segapp.mrf._laplacian.run import solve_laplacian  # Loads scipy and lpbox.

        return solve_laplacian(problem, settings, monitor, start)
    if needs_blocks(problem):
        return solve_in_blocks(problem, settings, monitor, start)
    check_memory(1.5 * grid_bytes(*problem.shape, problem.count), "This solve")
    return FlowSolve(problem, settings, monitor).run(start)


def _settle_sides(
    problem: Problem, settings: Settings, monitor: Monitor, feasibility: Feasibility, guide: Labels
) -> Answer:
    """Give each label to the spot that the ADMM chose for it, and solve what remains.

    While the bound leaves room for doubt, other choices are tried as well.
    """
    chosen = feasibility.sides_like(guide)
    others, complete = _other_sides(problem, chosen) if settings.form == "flow" else ([], False)
    answers: list[tuple[float, Answer]] = []
    bounds = []
    for sides in [chosen, *filter(feasibility.allows, others)]:
        narrowed = problem.with_sides(sides)
        part = monitor.for_part(narrowed.floor, quiet=bool(answers))
        answer = _run(narrowed, settings, part, narrowed.permitted(guide))
        answers.append((problem.energy(answer.labels), answer))
        bounds.append(part.bound)
        if not complete and _within(_SIDES_SETTLED, problem, answers[-1][0], monitor.bound):
            break
    if complete:
        monitor.raise_bound(min(bounds))
    return min(answers, key=lambda pair: pair[0])[1]


def _other_sides(problem: Problem, chosen: Sides) -> tuple[list[Sides], bool]:
    """All other choices where that is cheap, and else each exclusion turned round."""
    choices = (2**problem.count - 2) ** len(chosen)
    if choices <= 64 and choices * np.prod(problem.shape) <= 50_000:
        splits = list(product([False, True], repeat=problem.count))[1:-1]
        every = map(np.array, product(splits, repeat=len(chosen)))
        return [sides for sides in every if (sides != chosen).any()], True
    return [chosen ^ turned[:, None] for turned in np.eye(len(chosen), dtype=bool)], False
