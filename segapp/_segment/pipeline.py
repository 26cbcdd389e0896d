"""From a request to a mask: the one path that images, volumes and every mode take."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.errors import ClashError
from segapp._model.box import Box
from segapp._segment.boxes import box_around, rescaled
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bytes, Floats, nearest
from segapp._segment.job import Job, start_job
from segapp._segment.marks import looked_up
from segapp._segment.modes import mode_for
from segapp._segment.progress import Progress, ViewedSlice
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, Segmentation
from segapp._segment.solve.constraints import counted, named_clash, within_box
from segapp._segment.solve.solve import solve
from segapp._segment.solve.warm import recalled, remembered
from segapp._segment.terms.distance_prior import distance_prior
from segapp._segment.terms.keep_apart import keep_apart, spots_of
from segapp.mrf._result import Callback, Result

# The most that the costs view tells apart.
_DEAR = np.float32(8)


def run(
    cache: ImageCache,
    request: Request,
    *,
    callback: Callback | None = None,
    cancelled: IsCancelled = None,
    viewed: ViewedSlice | None = None,
) -> Segmentation:
    """Segment an image or a volume. Raises `Cancelled` soon after `cancelled()` turns true."""
    job = start_job(cache, request, callback, cancelled, viewed)
    result = run_mode(job)
    if not (request.split or request.splits_later):
        return result
    from segapp._segment.instances.api import with_objects, with_one_class_each

    result = with_one_class_each(job, result)
    return with_objects(job, result) if request.split else result


def run_mode(job: Job, mode: Mode | None = None) -> Segmentation:
    """Build and solve the energy of `mode`, or of the request's own mode if none is given."""
    marks = job.marks
    try:
        constraints = counted(marks)
        if constraints and (again := recalled(job)):
            return _solved(*again[:3], constraints, again[3])
        if mode is None:
            job, mode = _planned(job)
        energy = mode.energy(job)
        if constraints and (mode.connected or mode.local):
            return _reshaped(job, mode, energy, constraints)
        if constraints and not within_box(constraints, energy.domain.box, mode.labels_before(job)):
            energy = Energy.of(job, job.cache.whole, mode.terms)
        if spots_of(job) and job.request.mode != "gmm":  # The paper's costs stay as they are.
            energy += keep_apart(job, energy, solve(job, mode, energy).labels)
        return _solved(job, mode, energy, constraints)
    except ClashError as clash:
        raise named_clash(clash, marks) from None


def _planned(job: Job) -> tuple[Job, Mode]:
    """The request's mode. A volume's also adds to the marks what its marked slices give."""
    if not job.cache.is_volume:
        return job, mode_for(job)
    from segapp._segment.volume.modes import volume_mode

    return volume_mode(job)


def _reshaped(job: Job, mode: Mode, energy: Energy, constraints: list[Constraint]) -> Segmentation:
    """A compact object moves its outline to meet a constraint, so it is first solved without."""
    free = solve(job, mode, energy)
    if all(constraint.holds(free.labels) for constraint in constraints):
        return _segmentation(job, mode, energy, free)
    box, whole = energy.domain.box, job.cache.whole
    is_bounded = job.marks.bounds is not None or mode.wider is not None
    if box != whole.box and not (is_bounded and within_box(constraints, box, free.labels)):
        energy = Energy.of(job, whole, mode.terms)
    energy += (mode.distance_prior or distance_prior)(job, energy, free.labels)
    mode = replace(mode, local=False, connected=mode.connected and job.marks.previous is None)
    return _solved(job, mode, energy, constraints)


def _solved(
    job: Job, mode: Mode, energy: Energy, constraints: list[Constraint], start: Bytes | None = None
) -> Segmentation:
    result = solve(job, mode, energy, constraints, start)
    return _segmentation(job, remembered(job, mode, energy, result.labels), energy, result)


def _segmentation(job: Job, mode: Mode, energy: Energy, result: Result) -> Segmentation:
    """A result by plane, in the caller's ids."""
    marks = job.marks
    labels = looked_up(result.labels, np.array(marks.ids, np.min_scalar_type(max(marks.ids))))
    if marks.excluded is not None:
        labels[marks.excluded] = 0
    options = energy.domain.box, energy.smoothness * job.smoothness, energy.weight_floor
    return Segmentation(
        labels,
        result.energy,
        result.bound,
        "stopped" if job.progress.stopped else result.status,
        result._finish_share,
        result._gap,
        result._cleaned,
        _ids=marks.ids,
        _marked=marks.painted_runs,
        _correction=replace(mode.correction, image=job.cache.checksum),
        _local=_changed_part(energy, result.labels) if mode.local else None,
        _costs_key=(zlib.crc32(energy.unary.data), zlib.crc32(energy.marks.fixed().data), *options),
        _preview=partial(_whole_costs, _at_rest(job), mode, energy),
        _cache=job.cache,
    )


def _at_rest(job: Job) -> Job:
    """The job as a result may keep it: with no callback, and no hold on earlier results."""
    request = replace(job.request, previous=None, previous_seeds=None, correction=None)
    return replace(job, request=request, progress=Progress(job.marks, None, None))


def _changed_part(energy: Energy, labels: Bytes) -> Box | None:
    """The box round all that a correction changed. It is empty if nothing did."""
    box, marks = energy.domain.box, energy.marks
    if marks.previous is None:
        return None
    changed = (nearest(labels[box.slices], marks.shape) != marks.previous) | marks.reach
    cells = box_around(changed) or Box.of_shape((0,) * box.ndim)
    return rescaled(cells, marks.shape, box.shape).moved(box.start)


def _whole_costs(job: Job, mode: Mode, energy: Energy) -> Floats:
    """The costs that were solved, and round them what the same terms say of the rest."""
    whole, box = job.cache.whole, energy.domain.box
    if box == whole.box:
        return np.minimum(energy.unary, _DEAR)
    costs = Energy.of(job, whole, mode.terms).unary
    place = rescaled(box, whole.box.shape, whole.shape)
    costs[:, *place.slices] = nearest(energy.unary, place.shape)
    return np.minimum(costs, _DEAR)
