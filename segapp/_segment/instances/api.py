"""From a label mask to numbered objects."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from skimage import measure

from segapp._segment.image.cache import Prepared
from segapp._segment.instances.necks import split_at_necks
from segapp._segment.instances.splitting import Examples, split
from segapp._segment.job import Job, start_job
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, NeedStrokes, Segmentation, stop_if
from segapp._segment.terms.appearance.term import learnt

Numbers = NDArray[np.int32]
# By plane; None for a label whose pieces stay whole.
Taught = Mapping[int, Examples | None]


def split_objects(
    prepared: Prepared,
    request: Request,
    labels: NDArray[np.integer],
    *,
    cancelled: IsCancelled = None,
    progress: Callable[[int, int], object] | None = None,
) -> Numbers:
    """The `.instances` of a mask that was solved for this request, and perhaps edited since."""
    try:
        job = start_job(prepared, replace(request, progress=progress), None, cancelled)
    except NeedStrokes:
        numbers = measure.label(labels, connectivity=2).astype(np.int32)
        split_at_necks(numbers, lambda: stop_if(cancelled))
        return in_reading_order(numbers)
    return objects_of(job, labels)[0]


def with_objects(job: Job, result: Segmentation, taught: Taught | None = None) -> Segmentation:
    numbers = objects_of(job, result.labels, taught)[0]
    labels = result.labels * (numbers > 0)
    unproven = result.status == "optimal" and not np.array_equal(labels, result.labels)
    status = "converged" if unproven else result.status
    return replace(result, labels=labels, status=status, _instances=numbers)


def objects_of(
    job: Job, labels: NDArray[np.integer], taught: Taught | None = None
) -> tuple[Numbers, Taught]:
    """Also gives what the job's strokes teach, unless `taught` stands in for them."""
    marks, check = job.marks, job.progress.check
    finding = taught is not None or job.is_similar
    examples = dict(taught or {})
    whole = set()
    if taught is None and finding:
        model = learnt(job)[0]
        whole = {model.ground, *(k for k, found in model.detectors.items() if found.thin)}
        examples = dict.fromkeys(whole)
    # What the caller has asked for stays, however unlike the examples it is.
    asked = not finding or bool(marks.constraints) or marks.previous is not None
    keep = np.ones(marks.shape, bool) if asked else marks.painted() > 1
    slips = (marks.strokes == 1) & marks.has_background
    numbers = np.zeros(marks.shape, np.int32)
    for label in np.setdiff1d(labels, 0).tolist():
        check()
        mask = labels == label
        plane = marks.ids.index(label) if label in marks.ids else -2
        strokes = (marks.strokes == plane + 1) & mask
        if examples.get(plane) or (plane not in examples and strokes.any()):
            own, examples[plane] = split(
                job.prepared.whole, mask, strokes, slips, keep, examples.get(plane), check
            )
        else:
            own = measure.label(mask, connectivity=2).astype(np.int32)
            if plane not in examples:
                split_at_necks(own, check)
        numbers[own > 0] = own[own > 0] + numbers.max()
    return in_reading_order(numbers), examples


def in_reading_order(numbers: Numbers) -> Numbers:
    """From 1, with none left out."""
    found, firsts = np.unique(numbers[numbers > 0], return_index=True)
    table = np.zeros(int(numbers.max()) + 1, np.int32)
    table[found[np.argsort(firsts)]] = np.arange(1, len(found) + 1)
    return table[numbers]
