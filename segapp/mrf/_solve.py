"""Takes a checked problem to a result that meets every constraint."""

from collections.abc import Callable

import numpy as np

from segapp.mrf._feasibility import Feasibility
from segapp.mrf._monitor import Halt, Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._repair import meet_areas
from segapp.mrf._result import Callback, Result, Status
from segapp.mrf._schedule import FlowSolve
from segapp.mrf._settings import Settings

_PROVEN = 1e-5


def minimise(
    problem: Problem,
    settings: Settings,
    start: Labels | None = None,
    callback: Callback | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Result:
    feasibility = Feasibility(problem) if problem.constraints else None
    if feasibility:
        feasibility.check()
    monitor = Monitor(
        problem.shape, problem.floor, callback, cancelled, settings.max_iterations or np.inf
    )
    status: Status = "converged"
    share = 0.0
    try:
        if settings.form == "laplacian":
            from segapp.mrf._laplacian import iterate_laplacian

            w = np.array(problem.weights, np.float32)
            w[1:, -1] = 0
            w[[0, 2], :, -1] = 0
            w[3, :, 0] = 0
            for x, rho in iterate_laplacian(
                np.array(problem.costs, np.float32),
                w,
                p=settings.p,
                rows=None,
                limits=None,
                start=start,
            ):
                labels = problem.permitted(x[0] > 0.5 if len(x) == 1 else x.argmax(0))
                monitor.report(1, problem.energy(labels), x, lambda: labels, 1, rho)
        else:
            answer = FlowSolve(problem, settings, monitor).run(start)
            labels, share = answer.labels, answer.finish_pixels / answer.labels.size
    except Halt as halt:
        labels, status = problem.permitted(monitor.latest_labels()), halt.status
    narrowed = problem
    if feasibility and problem.spots:
        flat = labels.ravel()
        leaning = np.array(
            [
                np.bincount(flat[a], minlength=problem.count) / len(a)
                - np.bincount(flat[b], minlength=problem.count) / len(b)
                for a, b in problem.spots
            ]
        )
        narrowed = problem.with_sides(feasibility.best_sides(leaning))
        labels = narrowed.permitted(labels)
    if problem.constraints:
        meet_areas(narrowed, labels)
    energy = problem.energy(labels)
    bound = min(monitor.bound, energy)
    if status == "converged" and energy - bound <= _PROVEN * (energy - problem.floor):
        status = "optimal"
    return Result(labels, energy, bound, status, share)
