"""From a request to a mask: the one path that every mode takes."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Bytes, Floats, Rect, nearest, reframed
from segapp._segment.job import Job, start_job
from segapp._segment.marks import looked_up
from segapp._segment.modes import mode_for
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, Segmentation
from segapp._segment.solve.constraints import counted, named_clash, within_rect
from segapp._segment.solve.solve import solve
from segapp._segment.solve.warm import recalled, remembered
from segapp._segment.terms.ramps import ramps
from segapp.mrf._result import Callback, Result

# The cost of another label outside the domain, and the most that the costs view tells apart.
_DEAR = np.float32(8)


def run(
    prepared: Prepared,
    request: Request,
    *,
    callback: Callback | None = None,
    cancelled: IsCancelled = None,
) -> Segmentation:
    """Segment a prepared image. Raises `Cancelled` soon after `cancelled()` turns true."""
    job = start_job(prepared, request, callback, cancelled)
    result = run_mode(job, mode_for(job))
    if not request.split:
        return result
    from segapp._segment.instances.api import with_objects

    return with_objects(job, result)


def run_mode(job: Job, mode: Mode) -> Segmentation:
    try:
        constraints = counted(job.marks)
        if constraints and (again := recalled(job)):
            return _solved(*again[:3], constraints, again[3])
        energy = Energy.of(job, mode.domain(job), mode.terms)
        if not constraints or not (mode.connected or mode.local):
            return _solved(job, mode, energy, constraints)
        # A compact object moves its outline to meet a constraint, so first it needs one.
        result = solve(job, mode, energy)
        if all(constraint.holds(result.labels) for constraint in constraints):
            return _in_ids(job, mode, energy, result)
        if (
            job.marks.box is None
            or within_rect(constraints, energy.domain.rect, result.labels) is None
        ):
            energy = _over_whole_image(job, energy, result.labels)
        energy += ramps(job, energy, result.labels)
        mode = replace(mode, local=False, connected=mode.connected and job.marks.previous is None)
        return _solved(job, mode, energy, constraints)
    except ClashError as clash:
        raise named_clash(clash, job.marks) from None


def _solved(
    job: Job, mode: Mode, energy: Energy, constraints: list[Constraint], start: Bytes | None = None
) -> Segmentation:
    result = solve(job, mode, energy, constraints, start)
    return _in_ids(job, mode, remembered(job, mode, energy, result.labels), result)


def _over_whole_image(job: Job, energy: Energy, labels: Bytes) -> Energy:
    """The same costs; beyond their domain, `labels` are cheap."""
    whole, rect = job.prepared.whole, energy.domain.rect
    if rect == whole.rect:
        return energy
    unary = _pasted(energy.unary, rect, nearest(labels, whole.shape), whole.rect)
    anchors = energy.anchors
    if anchors is not None:
        anchors = reframed(anchors.astype(np.float32), rect, whole.rect, whole.shape, 0) > 0.5
    marks = job.marks.shrunk(whole.shape)
    return replace(energy, domain=whole, marks=marks, unary=unary, anchors=anchors, detail=None)


def _pasted(unary: Floats, rect: Rect, labels: Bytes, whole: Rect) -> Floats:
    """Costs over `rect`, on the grid of the whole image's `labels`."""
    canvas = (labels != np.arange(len(unary))[:, None, None]) * _DEAR
    place = rect.rescaled(whole.shape, labels.shape)
    canvas[:, *place.slices] = nearest(unary, place.shape)
    return canvas


def _in_ids(job: Job, mode: Mode, energy: Energy, result: Result) -> Segmentation:
    """A result by plane, in the caller's ids."""
    marks, whole = job.marks, job.prepared.whole
    labels = looked_up(result.labels, np.array(marks.ids, np.min_scalar_type(max(marks.ids))))
    if marks.excluded is not None:
        labels[marks.excluded] = 0
    small = nearest(result.labels, whole.shape)
    local = None
    if mode.local and marks.previous is not None:
        changed = (small != nearest(marks.previous, whole.shape)) | marks.shrunk(whole.shape).reach
        local = (Rect.around(changed) or Rect(0, 0, 0, 0)).rescaled(whole.shape, marks.shape)
    options = energy.domain.rect, energy.smoothness * job.smoothness, energy.weight_floor
    return Segmentation(
        labels,
        result.energy,
        result.bound,
        "stopped" if job.progress.stopped else result.status,
        result._finish_share,
        _ids=marks.ids,
        _marked=marks.marked,
        _memory={**energy.memory, "image": job.prepared.digest},
        _local=local,
        _costs_key=(zlib.crc32(energy.unary.data), zlib.crc32(energy.marks.fixed().data), *options),
        _preview=partial(_preview, energy.unary, energy.domain.rect, small, whole.rect),
        _prepared=job.prepared,
    )


def _preview(unary: Floats, rect: Rect, labels: Bytes, whole: Rect) -> Floats:
    return _pasted(np.minimum(unary, _DEAR), rect, labels, whole)
