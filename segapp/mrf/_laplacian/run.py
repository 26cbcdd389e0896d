"""Runs the paper's form with the same frames, limits and repair as the flow form."""

from functools import partial

import numpy as np
from scipy import sparse

from segapp._base.errors import SegappError
from segapp.lpbox._iteration import Schedule
from segapp.mrf._constraints.repair import meet_areas
from segapp.mrf._flow.grid import Planes
from segapp.mrf._laplacian.program import iterate_laplacian
from segapp.mrf._monitor import Monitor
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._result import Answer
from segapp.mrf._settings import Settings

_MOST_PAIRS = 2000  # For one exclusion. The sides are made exact afterwards.
_UPDATES_PER_FRAME = 1_000_000


def solve_laplacian(
    problem: Problem, settings: Settings, monitor: Monitor, start: Labels | None
) -> Answer:
    if len(problem.weights) != 4:  # Its matrix is that of 8 neighbours in a plane.
        raise SegappError("The Laplacian form is for images; choose the flow form for a volume.")
    costs = (problem.costs - problem.costs.min(0)).astype(np.float32)
    weights = problem.weights.astype(np.float32)
    weights[1:, -1] = weights[[0, 2], :, -1] = weights[3, :, 0] = 0
    rows, limits = _inequalities(problem)
    iterates = iterate_laplacian(
        costs, weights, p=settings.p, rows=rows, limits=limits, start=start
    )
    chunk = int(np.clip(_UPDATES_PER_FRAME / costs.size, 2, 10))

    def report(count: int, x: Planes, rho: float) -> None:
        labels = _rounded(problem, x)
        monitor.report(count, problem.energy(labels), x, partial(np.asarray, labels), rho=rho)

    pending = done = 0
    for done, (x, rho) in enumerate(iterates, start=1):
        pending += 1
        if done == 1 or pending >= monitor.allowance(chunk):
            report(pending, x, rho)
            pending = 0
    if pending:
        report(pending, x, rho)
    labels = _rounded(problem, x)
    if not (problem.spots or problem.covers):
        meet_areas(problem, labels, monitor.poll)
    return Answer(labels, settled=done < Schedule.most_iterations)


def _rounded(problem: Problem, x: Planes) -> Labels:
    return problem.permitted(x[0] > 0.5 if len(x) < problem.count else x.argmax(0))


def _inequalities(problem: Problem) -> tuple[sparse.csr_array | None, np.ndarray | None]:
    """The constraints as rows · x ≤ limits, with x indexed label · pixels + pixel."""
    pixels = problem.size
    blocks, limits = [], []

    def add(columns: np.ndarray, sign: int, limit: float) -> None:
        count, length = columns.shape
        entries = (
            np.full(columns.size, float(sign)),
            columns.ravel(),
            length * np.arange(count + 1),
        )
        blocks.append(sparse.csr_array(entries, shape=(count, problem.count * pixels)))
        limits.extend([sign * float(limit)] * count)

    for label in range(problem.count):
        if problem.least[label] > 0:
            add(label * pixels + np.arange(pixels)[None], -1, problem.least[label])
        if problem.most[label] < pixels:
            add(label * pixels + np.arange(pixels)[None], 1, problem.most[label])
        for a, b in problem.spots:
            if len(a) * len(b) <= _MOST_PAIRS:
                pairs = np.stack(np.meshgrid(a, b), -1).reshape(-1, 2)
            else:
                along = np.linspace(0, 1, min(max(len(a), len(b)), _MOST_PAIRS), endpoint=False)
                pairs = np.stack([spot[(along * len(spot)).astype(int)] for spot in (a, b)], 1)
            add(label * pixels + pairs, 1, 1)
    for cover in problem.covers:
        box = np.arange(pixels).reshape(problem.shape)[cover.box]
        add(cover.label * pixels + np.moveaxis(box, cover.axis, 0), -1, 1)
    return (sparse.vstack(blocks, format="csr"), np.array(limits)) if blocks else (None, None)
