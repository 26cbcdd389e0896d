"""From a label mask to numbered objects."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from segapp._model.regions import label_pieces, present_ids
from segapp._segment.image.cache import ImageCache
from segapp._segment.instances.finding import Finding, finding
from segapp._segment.instances.necks import split_at_necks
from segapp._segment.instances.splitting import Examples, radius_of, split, spread
from segapp._segment.job import Job, start_job
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, NeedStrokes, Segmentation, stop_if
from segapp._segment.terms.appearance.term import slipped

Numbers = NDArray[np.int32]
# Classes whose radii differ by more may lie in each other, as spots do in a nucleus.
_LIKE_SIZE = 2


def split_objects(
    cache: ImageCache,
    request: Request,
    labels: NDArray[np.integer],
    *,
    cancelled: IsCancelled = None,
) -> Numbers:
    """The `.instances` of a mask that was solved for this request, and perhaps edited since."""
    try:
        job = start_job(cache, request, None, cancelled)
    except NeedStrokes:
        numbers = label_pieces(labels).astype(np.int32)
        split_at_necks(numbers, lambda: stop_if(cancelled), cache.spacing)
        return in_reading_order(numbers)
    return objects_of(job, labels)[0]


def with_objects(job: Job, result: Segmentation, found: Finding | None = None) -> Segmentation:
    numbers = objects_of(job, result.labels, found)[0]
    return replace(_relabelled(result, result.labels * (numbers > 0)), _instances=numbers)


def with_one_class_each(job: Job, result: Segmentation) -> Segmentation:
    """Give each object that similar mode has found the class that most of it has.

    Classes of like size are parted together for that. A person's marks outrank the majority.
    """
    marks, crop = job.marks, job.cache.whole
    # Constraints are met by the labels as they are, and the object model outlines class by class.
    is_settled = marks.constraints or marks.previous is not None or job.request.prior
    if is_settled or not job.is_similar or job.cache.is_volume:
        return result
    found = finding(job)
    if len(planes := [plane for plane in found.compact if marks.ids[plane]]) < 2:
        return result
    radii = {plane: radius_of(crop, marks.strokes == plane + 1) for plane in planes}
    labels, painted = result.labels.copy(), marks.painted() != 0
    slips = slipped(found.model, found.costs, marks)
    while radii:
        limit = _LIKE_SIZE * min(radii.values())
        ids = np.array([marks.ids[plane] for plane in radii if radii[plane] <= limit])
        radii = {plane: radius for plane, radius in radii.items() if radius > limit}
        mask = np.isin(labels, ids)
        if len(ids) < 2 or not (strokes := mask & (marks.strokes != 0)).any():
            continue
        numbers = split(crop, mask, strokes, slips, painted, None, job.progress.check)[0]
        size = int(numbers.max()) + 1
        areas, marked = (
            np.stack([np.bincount(numbers[where & (labels == one)], minlength=size) for one in ids])
            for where in (mask, painted)
        )
        classes = ids[np.where(marked.any(axis=0), marked.argmax(axis=0), areas.argmax(axis=0))]
        # What is marked as two classes is two objects.
        is_one = (numbers > 0) & (np.count_nonzero(marked, axis=0) < 2)[numbers]
        labels[is_one] = classes[numbers[is_one]]
    cleaned = result._cleaned + int(np.count_nonzero(labels != result.labels))
    return replace(_relabelled(result, labels), _cleaned=cleaned)


def _relabelled(result: Segmentation, labels: NDArray[np.integer]) -> Segmentation:
    unproven = result.status == "optimal" and not np.array_equal(labels, result.labels)
    return replace(result, labels=labels, status="converged" if unproven else result.status)


def objects_of(
    job: Job, labels: NDArray[np.integer], found: Finding | None = None
) -> tuple[Numbers, dict[int, Examples]]:
    """Also gives each plane's examples. By default, the job's own strokes teach."""
    marks, check = job.marks, job.progress.check
    if found is None and job.is_similar and not job.cache.is_volume:
        found = finding(job)
    examples = dict(found.examples) if found else {}
    proposed = found.proposed(job) if found and job.request.prior else {}
    # What the caller has asked for stays, however unlike the examples it is.
    asked = not (found or job.is_similar) or bool(marks.constraints) or marks.previous is not None
    keep = np.ones(marks.shape, bool) if asked else marks.painted() != 0
    slips = slipped(found.model, found.costs, marks) if found else np.zeros(marks.shape, bool)
    numbers = np.zeros(marks.shape, np.int32)
    for label in present_ids(labels):
        check()
        mask = labels == label
        plane = marks.ids.index(label) if label in marks.ids else None
        strokes = mask & (plane is not None and marks.strokes == plane + 1)
        if found and plane is not None and plane not in found.compact:
            own = label_pieces(mask)
        elif plane in proposed:
            own = spread(proposed[plane], mask, keep)
        elif plane is not None and (plane in examples or strokes.any()):
            crop, taught = job.cache.whole, examples.get(plane)
            own, examples[plane] = split(crop, mask, strokes, slips, keep, taught, check)
        else:
            own = label_pieces(mask).astype(np.int32)
            split_at_necks(own, check, job.cache.spacing)
        numbers[own > 0] = own[own > 0] + numbers.max()
    return in_reading_order(numbers), examples


def in_reading_order(numbers: Numbers) -> Numbers:
    """From 1, with none left out."""
    found, firsts = np.unique(numbers[numbers > 0], return_index=True)
    table = np.zeros(int(numbers.max()) + 1, np.int32)
    table[found[np.argsort(firsts)]] = np.arange(1, len(found) + 1)
    return table[numbers]
