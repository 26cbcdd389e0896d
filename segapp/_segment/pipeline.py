"""From a request to a mask."""

from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area
from segapp._base.errors import ClashError, SegappError
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Floats, Rect, nearest
from segapp._segment.marks import Marks, looked_up, read_marks
from segapp._segment.request import MODES, Request
from segapp._segment.result import IsCancelled, Segmentation
from segapp._segment.solve.constraints import meets_constraints, named_clash
from segapp._segment.solve.imposing import imposing_draft
from segapp._segment.solve.progress import Progress
from segapp._segment.solve.refine import check_room
from segapp._segment.solve.solve import Draft, Job, settle
from segapp._segment.terms.appearance import similar_draft, study
from segapp._segment.terms.correction import correction_draft
from segapp._segment.terms.objects import object_draft
from segapp._segment.terms.sam.weights import model_name, require_extra
from segapp.mrf._result import Callback, Result
from segapp.mrf._settings import Settings

_DEAREST = np.float32(8)


def run(
    prepared: Prepared,
    request: Request,
    *,
    callback: Callback | None = None,
    cancelled: IsCancelled = None,
) -> Segmentation:
    """Segment a prepared image. Raises `Cancelled` soon after `cancelled()` turns true."""
    job = start_job(prepared, request, callback, cancelled)
    if not job.marks.constraints:
        return in_ids(job, *unconstrained(job, request))
    try:
        return _constrained(job, request)
    except ClashError as clash:
        raise named_clash(clash, job.marks) from None


def _constrained(job: Job, request: Request) -> Segmentation:
    if _is_similar(job, request) and all(isinstance(c, Area) for c in job.marks.constraints):
        draft = _draft(job, request)  # Scattered things have no one outline to move.
        return in_ids(job, draft, settle(job, draft))
    with job.progress.holding() as held:
        draft, result = unconstrained(job, request)
    if meets_constraints(result.labels, job.marks):
        for send in held:
            send()
        return in_ids(job, draft, result)
    job = replace(job, marks=replace(job.marks, previous=result.labels))
    draft = imposing_draft(job)
    return in_ids(job, draft, settle(job, draft))


def unconstrained(job: Job, request: Request) -> tuple[Draft, Result]:
    """The answer without area limits and exclusions."""
    job = replace(job, marks=replace(job.marks, constraints=()))
    draft = _draft(job, request)
    return draft, settle(job, draft)


def _is_similar(job: Job, request: Request) -> bool:
    """Looks are learnt from strokes, so every label that is not merely pinned needs some."""
    marks = job.marks
    if request.mode != "similar":
        return False
    stroked = stroked_planes(marks)
    unmarked = marks.box is None and marks.previous is None
    return unmarked or len(stroked) == marks.count


def stroked_planes(marks: Marks) -> NDArray:
    return np.unique(marks.strokes[marks.strokes != 0]) - 1


def _draft(job: Job, request: Request) -> Draft:
    marks = job.marks
    if _is_similar(job, request):
        looks, lighting = study(job.prepared.whole, marks.strokes, marks, job.progress.check)
        return similar_draft(job, looks, lighting)
    if request.prior is not None:
        from segapp._segment.terms.sam.prior import prior_draft

        return prior_draft(job, request.prior)
    if marks.previous is not None:
        return correction_draft(job)
    return object_draft(job, touching=request.mode == "object")


def start_job(
    prepared: Prepared, request: Request, callback: Callback | None, cancelled: IsCancelled
) -> Job:
    """Check everything that can be checked before the work begins."""
    return new_job(prepared, read_marks(request, prepared.shape), request, callback, cancelled)


def new_job(
    prepared: Prepared,
    marks: Marks,
    request: Request,
    callback: Callback | None,
    cancelled: IsCancelled,
) -> Job:
    """Of the request, only the options are read."""
    if request.prior is not None:
        model_name(request.prior)
        require_extra()
    if not isinstance(request.mode, str) or request.mode not in MODES:
        raise SegappError(f'The mode {request.mode!r} is unknown; choose "object" or "similar".')
    smoothness = request.smoothness
    if not (isinstance(smoothness, Real) and 0 <= smoothness <= 1e6):
        raise SegappError(f"The smoothness is {smoothness!r}; give a number from 0 to a million.")
    if callback is not None and not callable(callback):
        raise SegappError("The callback cannot be called; give a function of one frame.")
    settings = Settings(request.p, request.form, True, None)
    check_room(prepared.shape, marks.count)
    prepared.check(cancelled)
    return Job(prepared, marks, float(smoothness), settings, Progress(marks, callback, cancelled))


def in_ids(job: Job, draft: Draft, result: Result) -> Segmentation:
    """A result by plane, in the caller's ids."""
    marks = job.marks
    table = np.zeros(256, np.min_scalar_type(max(marks.ids)))
    table[: marks.count] = marks.ids
    labels = looked_up(result.labels, table)
    if marks.excluded is not None:
        labels[marks.excluded] = 0
    _ = job.prepared.digest  # Lets a later call see whether it has the same image.
    return Segmentation(
        labels,
        result.energy,
        result.bound,
        "stopped" if job.progress.stopped else result.status,
        result._finish_share,
        _ids=marks.ids,
        _preview=partial(_preview, draft, marks.shrunk(job.prepared.whole.shape), marks.shape),
        _prepared=job.prepared,
    )


def _preview(draft: Draft, small: Marks, shape: tuple[int, ...]) -> Floats:
    costs = np.minimum(draft.costs - draft.costs.min(axis=0), _DEAREST)
    if draft.crop.rect == Rect.whole(shape):
        return costs
    outside = np.zeros(small.shape, np.uint8) if small.previous is None else small.previous
    canvas = (outside != np.arange(small.count)[:, None, None]) * _DEAREST
    place = draft.crop.rect.rescaled(shape, small.shape)
    canvas[:, *place.slices] = nearest(costs, place.shape)
    return canvas
