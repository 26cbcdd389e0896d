"""Hands costs to the solver: at working size, then at full resolution if that is larger."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import ClashError
from segapp._segment.edges import WEIGHT_FLOOR, cut_off, edge_weights
from segapp._segment.full_size import Builder, along_boundaries, fix, full_size_costs, only_near
from segapp._segment.grids import Bytes, Floats, Mask, Window, nearest, shrunk_marks
from segapp._segment.marks import Marks
from segapp._segment.prepared import Prepared, View
from segapp._segment.result import MarksClash
from segapp._segment.touching import keep_touched
from segapp._segment.watch import Watch
from segapp.mrf._problem import Problem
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
    watch: Watch


@dataclass(frozen=True, eq=False)
class Draft:
    """Costs (K, h, w) over a view, and how to use them.

    Outside the view, labels are those of the previous mask, or the background.
    """

    view: View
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
    """The best labels of the whole image, by plane. Constraints need a view of the whole."""
    view = draft.view
    marks = job.marks.cropped(view.window)
    small = marks.shrunk(view.shape)
    constraints = job.marks.constraints
    costs = draft.costs.copy()
    fix(costs, small.fixed())
    weights = edge_weights(view.steps, view.typical_step, draft.weight_floor)
    weights *= np.float32(draft.stiffness * job.smoothness)
    if small.excluded is not None:
        cut_off(weights, small.excluded, 0)

    def tidy(labels: Bytes) -> bool:
        if draft.tidy is not None:
            return draft.tidy(labels)
        return draft.anchors is not None and _keep_touched(labels, small, draft.anchors)

    if not view.is_reduced:
        result = _solve(job, view.window, costs, weights, _counted(constraints, marks), tidy)
        return _in_image(job.marks, view.window, result)
    try:
        rough = _solve(job, view.window, costs, weights, _shrunk(constraints, marks, small), tidy)
    except ClashError:  # It may be rounding; only the full size can tell.
        rough = _solve(job, view.window, costs, weights, (), tidy)
    del costs, weights
    detail = draft.detail or along_boundaries(view, small, rough.labels, job.smoothness)
    if draft.detail is None and small.previous is not None:
        changed = rough.labels != small.previous
        changed = changed if draft.touched is None else changed | draft.touched
        detail = only_near(changed, detail, marks, firmly=not constraints)
    costs, weights, start = full_size_costs(view, marks, detail, job.watch.check)

    def tidy_again(labels: Bytes) -> bool:
        if draft.anchors is None or draft.tidy is not None:
            return False
        return _keep_touched(labels, marks, nearest(draft.anchors, marks.shape))

    # Counting the working answer's energy in keeps every earlier frame's bound true.
    result = _solve(
        job, view.window, costs, weights, _counted(constraints, marks), tidy_again, start,
        rough.energy,
    )  # fmt: skip
    return _in_image(job.marks, view.window, result)


def meets_constraints(labels: Bytes, marks: Marks) -> bool:
    for constraint in _counted(marks.constraints, marks):
        if isinstance(constraint, Exclusion):
            if np.isin(labels[constraint.a], labels[constraint.b]).any():
                return False
        else:
            most = np.inf if constraint.max is None else constraint.max
            if not (constraint.min or 0) <= np.count_nonzero(labels == constraint.label) <= most:
                return False
    return True


def _keep_touched(labels: Bytes, marks: Marks, anchors: Mask) -> bool:
    anchors = np.logical_or(anchors, marks.painted())
    return keep_touched(labels, anchors, marks.excluded, marks.has_background)


def _solve(
    job: Job,
    window: Window,
    costs: Floats,
    weights: Floats,
    constraints: tuple[Constraint, ...],
    tidy: Callable[[Bytes], bool],
    start: Bytes | None = None,
    offset: float = 0.0,
) -> Result:
    hear = job.watch.stage(window, job.marks.previous, offset)
    try:
        problem = Problem(costs, weights, constraints, job.marks.names)
        result = minimise(problem, job.settings, start, hear, job.watch.poll)
    except ClashError as clash:
        raise MarksClash(str(clash), clash.positions) from None
    job.watch.check()
    labels = result.labels.copy()
    # Constraints outrank the clean-up.
    if tidy(labels) and problem.holds(labels):
        energy = problem.energy(labels)
        unproven = result.status == "optimal" and energy > result.energy
        status = "converged" if unproven else result.status
        result = replace(result, labels=labels, energy=energy, status=status)
    return replace(result, energy=result.energy + offset, bound=result.bound + offset)


def _in_image(marks: Marks, window: Window, result: Result) -> Result:
    if window == Window.whole(marks.shape):
        return result
    labels = np.zeros(marks.shape, np.uint8) if marks.previous is None else marks.previous.copy()
    labels[window.slices] = result.labels
    return replace(result, labels=labels)


def _counted(constraints: tuple[Constraint, ...], marks: Marks) -> tuple[Constraint, ...]:
    """Allow for excluded pixels, which the solver holds at plane 0 but which count for nothing."""
    if marks.excluded is None or not constraints:
        return constraints
    extra = np.count_nonzero(marks.excluded)
    counted: list[Constraint] = []
    for position, constraint in enumerate(constraints):
        if isinstance(constraint, Exclusion):
            spots = constraint.a & ~marks.excluded, constraint.b & ~marks.excluded
            if not (spots[0].any() and spots[1].any()):
                raise MarksClash(
                    "A keep-apart spot lies wholly in a locked or ignored region; move the spot.",
                    (position,),
                    ("excluded",),
                )
            constraint = Exclusion(*spots)
        elif constraint.label == 0:
            constraint = _mapped(constraint, lambda limit: limit + extra)
        counted.append(constraint)
    return tuple(counted)


def _shrunk(
    constraints: tuple[Constraint, ...], marks: Marks, small: Marks
) -> tuple[Constraint, ...]:
    share = small.strokes.size / marks.strokes.size
    return _counted(
        tuple(
            _mapped(c, lambda limit: round(limit * share))
            if isinstance(c, Area)
            else Exclusion(*(shrunk_marks(s.view(np.uint8), small.shape) for s in (c.a, c.b)))
            for c in constraints
        ),
        small,
    )


def _mapped(area: Area, change: Callable[[float], float]) -> Area:
    return Area(area.label, *(None if n is None else change(n) for n in (area.min, area.max)))
