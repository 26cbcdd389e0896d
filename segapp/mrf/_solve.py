"""Takes a checked problem to a result that meets every constraint."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from segapp._base.constraints.base import Cover
from segapp._base.limits import check_memory
from segapp.mrf._blocks.blocks import needs_blocks, solve_in_blocks
from segapp.mrf._constraints.commit import (
    committed,
    other_sides,
    with_pins,
    with_sides,
    with_witnesses,
)
from segapp.mrf._constraints.feasibility import Feasibility
from segapp.mrf._constraints.lobes import with_lobes
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._flow.grid import grid_bytes
from segapp.mrf._monitor import Halt, Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._result import Answer, Callback, Gap, Result, Status
from segapp.mrf._schedule import FlowSolve
from segapp.mrf._settings import Settings
from segapp.mrf._sharpen import sharpened

_PROVEN = 2e-6  # A gap that float32 cannot tell from none
_SIDES_SETTLED = 5e-3  # A gap that other sides for the exclusions could hardly improve


def minimise(
    problem: Problem,
    settings: Settings,
    start: Labels | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Result:
    """Minimise a problem's energy under its constraints.

    `start` is a labeling to begin from. `cancelled` stops the solve between frames too.
    """
    Feasibility(problem).check()
    if start is None or problem.spots or problem.covers or needs_blocks(problem):
        settings = replace(settings, warm=False)
    limit = settings.max_iterations or np.inf
    monitor = Monitor(problem.shape, problem.floor, callback, cancelled, limit)
    status: Status
    is_proven = False
    if settings.prove and settings.form != "flow":
        proof = minimise(problem, replace(settings, form="flow"), start, cancelled=cancelled)
        monitor.raise_bound(proof.bound)
        is_proven = proof.status == "optimal"
    try:
        answer = _search(problem, settings, monitor, start)
        status = "converged" if answer.settled else "limit"
    except Halt as halt:
        labels = sharpened(problem, monitor.latest_labels(), monitor.latest_cell)
        narrow = committed(problem, labels)
        answer, status = Answer(narrow.permitted(labels)), halt.status
        meet_areas(narrow, answer.labels, lambda: None)
    assert problem.holds(answer.labels)
    energy = problem.energy(answer.labels) if answer.energy is None else answer.energy
    if status == "converged" and _within(_PROVEN, problem, energy, monitor.bound):
        status = "optimal"
    share = answer.finish_pixels / answer.labels.size
    bound, gap = float(min(monitor.bound, energy)), None
    if bound > problem.floor:
        gap = Gap((energy - bound) / (bound - problem.floor), is_proven or status == "optimal")
    return Result(answer.labels, energy, bound, status, share, gap)


def _within(gap: float, problem: Problem, energy: float, bound: float) -> bool:
    return energy - bound <= gap * (energy - problem.floor) + 1e-13 * abs(energy)


def _search(problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None) -> Answer:
    """Find an answer that meets every demand."""
    if problem.spots:
        return _settle_sides(problem, settings, monitor, start)
    if problem.covers:
        return _settle_covers(problem, settings, monitor, start)
    return _run(problem, settings, monitor, start)


def _run(problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None) -> Answer:
    """Run one ADMM, in the form that the settings name.

    Its answer meets the area limits; with any other demand it is only a guide.
    """
    if problem.count == 1:
        return Answer(np.zeros(problem.shape, np.uint8))
    if settings.form != "flow":
        from segapp.mrf._laplacian.run import solve_laplacian  # Loads scipy and lpbox.

        return solve_laplacian(problem, settings, monitor, start)
    if needs_blocks(problem):
        return solve_in_blocks(problem, settings, monitor, start)
    check_memory(1.5 * grid_bytes(problem.shape, problem.count), "This solve")
    return FlowSolve(problem, settings, monitor).run(start)


def _settle_sides(
    problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None
) -> Answer:
    """Give each label to the spot that the ADMM chooses for it, and solve what remains.

    While the bound leaves room for doubt, other choices are tried as well.
    """
    guide = _run(problem, settings, monitor, start).labels
    chosen = Feasibility(problem).like(guide).sides
    others, complete = other_sides(problem, chosen) if settings.form == "flow" else ([], False)
    answers: list[tuple[float, Answer]] = []
    bounds = []
    for sides in [chosen, *others]:
        narrow = with_sides(problem, sides)
        if answers and not Feasibility(narrow).possible():
            continue
        part = monitor.for_part(narrow.floor, quiet=bool(answers))
        answer = _search(narrow, settings, part, narrow.permitted(guide))
        answers.append((problem.energy(answer.labels), answer))
        bounds.append(part.bound)
        if not complete and _within(_SIDES_SETTLED, problem, answers[-1][0], monitor.bound):
            break
    if complete:
        monitor.raise_bound(min(bounds))
    return min(answers, key=lambda pair: pair[0])[1]


def _settle_covers(
    problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None
) -> Answer:
    """Pin the label where the ADMM put it in each line, and solve what remains.

    Paths from the answer without covers are tried as well.
    """
    free = _run(problem.without(Cover), settings, monitor, start)
    if problem.holds(free.labels):
        return free
    if settings.natural and (answer := _grow_lobes(problem, settings, monitor, free.labels)):
        return answer
    guide = _run(problem, settings, monitor, free.labels).labels
    answers: list[tuple[float, Answer]] = []
    for labels, backwards in ((guide, False), (free.labels, False), (free.labels, True)):
        narrow = with_witnesses(problem, labels, backwards)
        part = monitor.for_part(narrow.floor, quiet=bool(answers))
        answer = _run(narrow, settings, part, narrow.permitted(labels))
        answers.append((problem.energy(answer.labels), answer))
    return min(answers, key=lambda pair: pair[0])[1]


def _grow_lobes(
    problem: Problem, settings: Settings, monitor: Monitor, free: Labels
) -> Answer | None:
    """Hold the label wherever lobes take it; None if other demands leave them no room."""
    eased = with_lobes(problem, free)
    if not Feasibility(eased).possible():
        return None
    shape = _run(eased, settings, monitor.for_part(quiet=True), eased.permitted(free)).labels
    del eased
    narrow = with_pins(problem, (shape + 1) * (shape != free))
    if not (problem.holds(shape) or Feasibility(narrow).possible()):
        return None
    narrow = with_witnesses(narrow, shape)
    return _run(narrow, settings, monitor.for_part(narrow.floor), narrow.permitted(shape))
