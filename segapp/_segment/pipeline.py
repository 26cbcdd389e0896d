"""From a request to a mask: the one path that every mode takes."""

import zlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bytes, Floats, Rect, nearest
from segapp._segment.job import Job, start_job
from segapp._segment.marks import looked_up
from segapp._segment.modes import mode_for
from segapp._segment.progress import Progress
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, Segmentation
from segapp._segment.solve.constraints import counted, named_clash, within_rect
from segapp._segment.solve.solve import solve
from segapp._segment.solve.warm import recalled, remembered
from segapp._segment.terms.distance_prior import distance_prior
from segapp.mrf._result import Callback, Result

# The most that the costs view tells apart.
_DEAR = np.float32(8)


def run(
    cache: ImageCache,
    request: Request,
    *,
    callback: Callback | None = None,
    cancelled: IsCancelled = None,
) -> Segmentation:
    """Segment a prepared image. Raises `Cancelled` soon after `cancelled()` turns true."""
    job = start_job(cache, request, callback, cancelled)
    result = run_mode(job)
    if not request.split:
        return result
    from segapp._segment.instances.api import with_objects

    return with_objects(job, result)


def run_mode(job: Job, mode: Mode | None = None) -> Segmentation:
    """By default, the mode that the request names."""
    try:
        constraints = counted(job.marks)
        if constraints and (again := recalled(job)):
            return _solved(*again[:3], constraints, again[3])
        mode = mode or mode_for(job)
        energy = Energy.of(job, mode.domain(job), mode.terms)
        if not constraints or not (mode.connected or mode.local):
            return _solved(job, mode, energy, constraints)
        # A compact object moves its outline to meet a constraint, so first it needs one.
        result = solve(job, mode, energy)
        if all(constraint.holds(result.labels) for constraint in constraints):
            return _segmentation(job, mode, energy, result)
        rect = energy.domain.rect
        fits = job.marks.box is not None and within_rect(constraints, rect, result.labels)
        if not fits and rect != job.cache.whole.rect:
            energy = Energy.of(job, job.cache.whole, mode.terms)
        energy += distance_prior(job, energy, result.labels)
        mode = replace(mode, local=False, connected=mode.connected and job.marks.previous is None)
        return _solved(job, mode, energy, constraints)
    except ClashError as clash:
        raise named_clash(clash, job.marks) from None


def _solved(
    job: Job, mode: Mode, energy: Energy, constraints: list[Constraint], start: Bytes | None = None
) -> Segmentation:
    result = solve(job, mode, energy, constraints, start)
    return _segmentation(job, remembered(job, mode, energy, result.labels), energy, result)


def _at_rest(job: Job) -> Job:
    """The job as a result may keep it: with no callback, and no hold on earlier results."""
    request = replace(
        job.request, previous=None, previous_seeds=None, correction=None, progress=None
    )
    return replace(job, request=request, progress=Progress(job.marks, None, None))


def in_ids(job: Job, result: Result, **private: Any) -> Segmentation:
    """A result by plane, in the caller's ids."""
    marks = job.marks
    labels = looked_up(result.labels, np.array(marks.ids, np.min_scalar_type(max(marks.ids))))
    if marks.excluded is not None:
        labels[marks.excluded] = 0
    status = "stopped" if job.progress.stopped else result.status
    outcome = (labels, result.energy, result.bound, status, result._finish_share)
    return Segmentation(*outcome, _ids=marks.ids, _marked=marks.marked, **private)


def _segmentation(job: Job, mode: Mode, energy: Energy, result: Result) -> Segmentation:
    options = energy.domain.rect, energy.smoothness * job.smoothness, energy.weight_floor
    return in_ids(
        job,
        result,
        _correction=replace(mode.correction, image=job.cache.checksum),
        _local=_changed_part(energy, result.labels) if mode.local else None,
        _costs_key=(zlib.crc32(energy.unary.data), zlib.crc32(energy.marks.fixed().data), *options),
        _preview=partial(_whole_costs, _at_rest(job), mode, energy),
        _cache=job.cache,
    )


def _changed_part(energy: Energy, labels: Bytes) -> Rect | None:
    rect, marks = energy.domain.rect, energy.marks
    if marks.previous is None:
        return None
    changed = (nearest(labels[rect.slices], marks.shape) != marks.previous) | marks.reach
    cells = Rect.around(changed) or Rect(0, 0, 0, 0)
    return cells.rescaled(marks.shape, rect.shape).moved(rect.left, rect.top)


def _whole_costs(job: Job, mode: Mode, energy: Energy) -> Floats:
    """The costs that were solved, and round them what the same terms say of the rest."""
    whole, rect = job.cache.whole, energy.domain.rect
    if rect == whole.rect:
        return np.minimum(energy.unary, _DEAR)
    costs = Energy.of(job, whole, mode.terms).unary
    place = rect.rescaled(whole.rect.shape, whole.shape)
    costs[:, *place.slices] = nearest(energy.unary, place.shape)
    return np.minimum(costs, _DEAR)
