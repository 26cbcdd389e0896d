"""Which rectangle of an image is encoded: all of it, or a crop round objects that are small."""

from typing import NamedTuple

import numpy as np

from segapp._networks.sam.model import MASK_SIDE, QUICK_SIDE, SIDE
from segapp._segment.image.resample import Rect, Shape, within
from segapp._segment.job import Job
from segapp._segment.terms.sam.embeddings import embedded
from segapp._segment.terms.sam.instances import Instance, find
from segapp._segment.terms.sam.predictions import Encoded
from segapp._segment.terms.sam.strokes import strokes_of


class LastAnswer(NamedTuple):
    """What a result remembers, for when it is corrected."""

    prior: str | None
    ids: tuple[int, ...]
    rect: Rect
    instances: list[Instance]


def last_answer(job: Job) -> LastAnswer | None:
    last = job.correction.prior
    return last if last and last.prior == job.request.prior else None


def encoded(job: Job, rect: Rect) -> Encoded:
    check, side = job.progress.check, QUICK_SIDE if job.request.quick else SIDE
    return Encoded(*embedded(job.cache, str(job.request.prior), rect, check, side), rect, check)


def encoded_rect(job: Job) -> Rect:
    """Choose the rectangle of the image to encode.

    Where only strokes are given, the model's own look at the whole image tells their extent.
    """
    marks, whole = job.marks, Rect.whole(job.marks.shape)
    # A crop of a smaller image would show the model nothing new.
    if max(marks.shape) <= SIDE or not marks.has_background or job.is_similar or job.request.quick:
        return whole
    if marks.box is not None:
        return _crop_round(marks.box, marks.shape)
    small = marks.shrunk(within(marks.shape, 60_000))
    found = small.painted() > 1
    if small.previous is not None:
        found |= (small.previous > 0) | small.reach
    if (extent := Rect.around(found)) is None:
        return whole
    extent = extent.rescaled(small.shape, marks.shape)
    last = last_answer(job)
    if small.previous is not None and last and last.rect.joined(extent) == last.rect:
        return last.rect
    if small.previous is None and _crop_round(extent, marks.shape) != whole:
        image, strokes = encoded(job, whole), strokes_of(marks, whole)
        for plane in range(1, marks.count):
            for instance in find(image, plane, strokes, None):
                if seen := Rect.around(instance.logits > 1):
                    extent = extent.joined(seen.rescaled((MASK_SIDE, MASK_SIDE), marks.shape))
    return _crop_round(extent, marks.shape)


def _crop_round(extent: Rect, shape: Shape) -> Rect:
    """One of a fixed lattice of crops, so that the next stroke will most likely reuse it."""
    side = max(shape) // 2
    needed = 1.8 * max(extent.shape)
    if side < needed:
        return Rect.whole(shape)
    while side // 2 >= max(needed, SIDE // 4):
        side //= 2
    step = side // 4
    left, top = (
        int(np.clip(round((low + high - side) / 2 / step) * step, 0, max(size - side, 0)))
        for low, high, size in zip(extent[:2], extent[2:], shape[::-1], strict=True)
    )
    return Rect(left, top, left + side, top + side).grown(0, shape)
