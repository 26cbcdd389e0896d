"""Hands costs to the solver: at working size, then at full resolution if that is larger."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._segment.image.cache import Crop, Prepared
from segapp._segment.image.edges import WEIGHT_FLOOR, cut_off, edge_weights
from segapp._segment.image.resample import Bytes, Floats, Mask, Rect, nearest
from segapp._segment.marks import Marks
from segapp._segment.solve.constraints import counted, shrunk_constraints
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.solve.progress import Progress
from segapp._segment.solve.refine import Builder, along_boundaries, fix, full_size_costs, only_near
from segapp.mrf._problem import Labels, Problem
from segapp.mrf._result import Result
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise


@dataclass(frozen=True, eq=False)
class Job:
    """What every stage of one segmentation needs."""

    prepared: Prepared
    marks: Marks
    smoothness: float
    settings: Settings
    progress: Progress


@dataclass(frozen=True, eq=False)
class Draft:
    """Costs (K, h, w) over a crop, and how to use them.

    Outside the crop, labels are those of the previous mask, or the background.
    """

    crop: Crop
    costs: Floats
    # The weight of an edge between pixels of one colour.
    stiffness: float
    # Besides the marks, pixels whose region counts as touched; None keeps every region.
    anchors: Mask | None = None
    # Pixels of the strokes that correct a previous mask.
    touched: Mask | None = None
    # Changes the solver's labels in place, and says whether it did. Replaces `anchors`.
    tidy: Callable[[Bytes], bool] | None = None
    # Costs at full resolution; by default those that redraw the working answer's boundaries.
    detail: Builder | None = None
    # The share of `stiffness` that even the sharpest edge costs.
    weight_floor: float = WEIGHT_FLOOR


def settle(job: Job, draft: Draft) -> Result:
    """The best labels of the whole image, by plane. Constraints need a crop of the whole."""
    crop = draft.crop
    marks = job.marks.cropped(crop.rect)
    small = marks.shrunk(crop.shape)
    constraints = job.marks.constraints
    costs = draft.costs.copy()
    fix(costs, small.fixed())
    weights = edge_weights(crop.steps, crop.typical_step, draft.weight_floor)
    weights *= np.float32(draft.stiffness * job.smoothness)
    if small.excluded is not None:
        cut_off(weights, small.excluded, 0)

    def tidy(labels: Bytes) -> bool:
        if draft.tidy is not None:
            return draft.tidy(labels)
        return draft.anchors is not None and _keep_touched(labels, small, draft.anchors)

    if not crop.is_reduced:
        result = _solve(job, crop.rect, costs, weights, counted(constraints, marks), tidy)
        return _in_image(job.marks, crop.rect, result)
    try:
        rough = _solve(
            job, crop.rect, costs, weights, shrunk_constraints(constraints, marks, small), tidy
        )
    except ClashError:  # It may be rounding; only the full size can tell.
        rough = _solve(job, crop.rect, costs, weights, (), tidy)
    del costs, weights
    detail = draft.detail or along_boundaries(crop, small, rough.labels, job.smoothness)
    if draft.detail is None and small.previous is not None:
        changed = rough.labels != small.previous
        changed = changed if draft.touched is None else changed | draft.touched
        detail = only_near(changed, detail, marks, firmly=not constraints)
    costs, weights, start = full_size_costs(crop, marks, detail, job.progress.check)

    def tidy_again(labels: Bytes) -> bool:
        if draft.anchors is None or draft.tidy is not None:
            return False
        anchors = nearest(draft.anchors, marks.shape) if draft.anchors.any() else None
        job.progress.check()
        return _keep_touched(labels, marks, anchors)

    # Counting the working answer's energy in keeps every earlier frame's bound true.
    result = _solve(
        job, crop.rect, costs, weights, counted(constraints, marks), tidy_again, start,
        rough.energy,
    )  # fmt: skip
    return _in_image(job.marks, crop.rect, result)


def _keep_touched(labels: Bytes, marks: Marks, anchors: Mask | None) -> bool:
    anchors = marks.painted() != 0 if anchors is None else anchors | (marks.painted() != 0)
    return keep_touched(labels, anchors, marks.excluded, marks.has_background)


def _solve(
    job: Job,
    rect: Rect,
    costs: Floats,
    weights: Floats,
    constraints: tuple[Constraint, ...],
    tidy: Callable[[Bytes], bool],
    start: Labels | None = None,
    offset: float = 0.0,
) -> Result:
    hear = job.progress.stage(rect, job.marks.previous, offset)
    problem = Problem(costs, weights, constraints, job.marks.names, job.progress.check)
    result = minimise(problem, job.settings, start, hear, job.progress.poll)
    job.progress.check()
    labels = result.labels.copy()
    # Constraints outrank the clean-up.
    if tidy(labels) and problem.holds(labels):
        job.progress.check()
        energy = problem.energy(labels)
        unproven = result.status == "optimal" and energy > result.energy
        status = "converged" if unproven else result.status
        result = replace(result, labels=labels, energy=energy, status=status)
    return replace(result, energy=result.energy + offset, bound=result.bound + offset)


def _in_image(marks: Marks, rect: Rect, result: Result) -> Result:
    if rect == Rect.whole(marks.shape):
        return result
    labels = np.zeros(marks.shape, np.uint8) if marks.previous is None else marks.previous.copy()
    labels[rect.slices] = result.labels
    return replace(result, labels=labels)
