"""Minimises an energy: at working size, then at full resolution if that is larger."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.edges import cut_off, edge_weights
from segapp._segment.image.resample import Bytes, Floats, nearest
from segapp._segment.job import Job
from segapp._segment.solve.constraints import within_rect
from segapp._segment.solve.postprocess import clean_up
from segapp._segment.solve.refine import along_boundaries, fix, full_size_costs, only_near
from segapp.mrf._problem import Labels, Problem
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
    stage = "constrained" if constraints and job.progress.has_begun else ""
    hear = job.progress.stage(stage, crop.rect, previous)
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
    if crop.is_reduced:
        result = _refined(job, mode, energy, cropped, result)
    labels[crop.rect.slices] = result.labels
    return replace(result, labels=labels)


def _refined(
    job: Job, mode: Mode, energy: Energy, constraints: Sequence[Constraint], rough: Result
) -> Result:
    crop, small = energy.domain, energy.marks
    marks = job.marks.cropped(crop.rect)
    detail = energy.detail or along_boundaries(crop, small, rough.labels, job.smoothness)
    if energy.detail is None and small.previous is not None:
        changed = (rough.labels != small.previous) | (small.painted() != 0) & small.reach
        detail = only_near(changed, detail, marks, firmly=not constraints)
    costs, weights, start = full_size_costs(crop, marks, detail, job.progress.check)
    # Counting the working answer's energy in keeps every earlier frame's bound true.
    hear = job.progress.stage("full size", crop.rect, job.marks.previous, rough.energy)
    tidy = partial(clean_up, replace(mode, local=False), marks, energy.anchors)
    if marks.previous is not None:
        tidy = partial(clean_up, Mode(()), marks, None)
    result = minimised(job, costs, weights, constraints, hear, tidy, start)
    return replace(result, energy=result.energy + rough.energy, bound=result.bound + rough.energy)


def minimised(
    job: Job,
    costs: Floats | TiledCosts,
    weights: Floats,
    constraints: Sequence[Constraint],
    hear: Callback | None,
    tidy: Callable[[Bytes], Bytes],
    start: Labels | None = None,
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
