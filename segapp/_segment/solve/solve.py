"""Minimises an energy: at working size, then at full resolution if that is larger."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.edges import STEPS, cut_off, edge_weights
from segapp._segment.image.resample import Bytes, Floats, Rect, nearest
from segapp._segment.job import Job
from segapp._segment.solve.constraints import within_rect
from segapp._segment.solve.postprocess import clean_up
from segapp._segment.solve.refine import (
    BAND,
    along_boundaries,
    fix,
    from_details,
    full_size_costs,
    only_near,
)
from segapp.mrf._problem import Problem
from segapp.mrf._result import Callback, Result
from segapp.mrf._solve import minimise
from segapp.mrf._tiled import TiledCosts


def solve(
    job: Job,
    mode: Mode,
    energy: Energy,
    constraints: Sequence[Constraint] = (),
    start: Bytes | None = None,
) -> Result:
    """The best labels of the whole image, by plane, sought from `start` if it is given."""
    crop, small, previous = energy.domain, energy.marks, job.marks.previous
    labels = np.zeros(job.marks.shape, np.uint8) if previous is None else previous.copy()
    cropped = within_rect(constraints, crop.rect, labels)
    assert cropped is not None
    costs = energy.unary.copy()
    fix(costs, small.fixed())
    weights = edge_weights(crop.steps, crop.typical_step, energy.weight_floor)
    weights *= np.float32(energy.smoothness * job.smoothness)
    if small.excluded is not None:
        cut_off(weights, small.excluded, 0)
    beyond = _energy_beyond(job, energy)
    stage = "constrained" if constraints and job.progress.has_begun else ""
    hear = job.progress.stage(stage, crop.rect, previous, beyond)
    tidy = partial(clean_up, mode, small, energy.anchors)
    start = None if start is None else nearest(start[crop.rect.slices], crop.shape)
    try:
        rescaled = [c.rescaled(crop.rect.shape, crop.shape) for c in cropped if crop.is_reduced]
        result = minimised(job, costs, weights, rescaled or cropped, hear, tidy, start)
    except ClashError:
        if not crop.is_reduced:
            raise
        # It may be rounding; only the full size can tell.
        result = minimised(job, costs, weights, (), hear, tidy)
    del costs, weights
    result = _raised(result, beyond)
    rect = crop.rect
    if crop.is_reduced:
        rect, result = _refined(job, mode, energy, cropped, result)
    labels[rect.slices] = result.labels
    return replace(result, labels=labels)


def _energy_beyond(job: Job, energy: Energy) -> float:
    """Outside the domain the previous mask costs nothing, but for the edges that it cuts."""
    whole, rect, floor = job.cache.whole, energy.domain.rect, energy.weight_floor
    if job.marks.previous is None or rect == whole.rect:
        return 0.0
    labels = nearest(job.marks.previous, whole.shape)
    (height, width), cut = labels.shape, np.zeros((4, *labels.shape), bool)
    for edges, (down, across) in zip(cut, STEPS, strict=True):
        left, right = max(0, -across), width - max(0, across)
        here = slice(height - down), slice(left, right)
        edges[here] = labels[here] != labels[down:, left + across : right + across]
    cut[:, *rect.rescaled(job.marks.shape, whole.shape).slices] = False
    weights = whole.latest(
        "weights", floor, lambda: edge_weights(whole.steps, whole.typical_step, floor)
    )
    return float(weights.ravel()[np.flatnonzero(cut)].sum()) * energy.smoothness * job.smoothness


def _raised(result: Result, by: float) -> Result:
    return replace(result, energy=result.energy + by, bound=result.bound + by)


def _refined(
    job: Job, mode: Mode, energy: Energy, constraints: Sequence[Constraint], rough: Result
) -> tuple[Rect, Result]:
    """The rectangle that holds the working answer's new boundaries, and its labels."""
    crop, small = energy.domain, energy.marks
    marks, part = job.marks.cropped(crop.rect), Rect.whole(crop.rect.shape)
    if energy.details:
        detail = from_details(energy, job.smoothness)
    else:
        detail = along_boundaries(crop, small, rough.labels, job.smoothness)
    if not energy.details and small.previous is not None:
        changed = (rough.labels != small.previous) | marks.shrunk(small.shape).reach
        detail = only_near(changed, detail, marks, firmly=not constraints)
        if not constraints:
            cells = (Rect.around(changed) or Rect(0, 0, 1, 1)).grown(BAND + 1, small.shape)
            part = cells.rescaled(small.shape, marks.shape)
    rect = part.moved(crop.rect.left, crop.rect.top)
    costs, weights, start = full_size_costs(marks, part, detail, job.progress.check)
    # Counting the working answer's energy in keeps every earlier frame's bound true.
    hear = job.progress.stage("full size", rect, job.marks.previous, rough.energy)
    connected = Mode((), connected=mode.connected and marks.previous is None)
    tidy = partial(clean_up, connected, marks, energy.anchors)
    return rect, _raised(
        minimised(job, costs, weights, constraints, hear, tidy, start), rough.energy
    )


def minimised(
    job: Job,
    costs: Floats | TiledCosts,
    weights: Floats,
    constraints: Sequence[Constraint],
    hear: Callback | None,
    tidy: Callable[[Bytes], Bytes],
    start: NDArray | None = None,
) -> Result:
    problem = Problem(costs, weights, constraints, job.marks.names, job.progress.check)
    result = minimise(problem, job.settings, start, hear, job.progress.poll)
    job.progress.check()
    labels = tidy(result.labels)
    # Constraints outrank the clean-up.
    if labels is result.labels or not problem.holds(labels):
        return result
    energy = problem.energy(labels)
    status = "converged" if result.status == "optimal" and energy > result.energy else result.status
    return replace(result, labels=labels, energy=energy, status=status)
