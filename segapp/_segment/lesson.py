"""What the marks on some images teach, to be applied to other images that have none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from segapp._base.errors import SegappError
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.colour import ColourSpace
from segapp._segment.instances.api import objects_of, with_objects
from segapp._segment.instances.finding import Finding
from segapp._segment.instances.splitting import Examples
from segapp._segment.job import new_job, start_job
from segapp._segment.marks import Marks, looked_up, read_excluded
from segapp._segment.modes import mode_for
from segapp._segment.pipeline import run_mode
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, NeedStrokes, Segmentation
from segapp._segment.terms.appearance.model import Appearance, fit, planes_of


@dataclass(frozen=True, eq=False)
class Lesson:
    """Small, and can be pickled. `ids` are those that its masks hold."""

    ids: tuple[int, ...]
    model: Appearance
    examples: dict[int, Examples]
    space: ColourSpace
    dtype: np.dtype
    options: Request


def learn(taught: Sequence[tuple[ImageCache, Request]], cancelled: IsCancelled = None) -> Lesson:
    """The first request gives the options, such as `channels` and `split`."""
    first = taught[0][1]
    options = Request(
        smoothness=first.smoothness, prior=first.prior, split=first.split, channels=first.channels
    )
    requests = [replace(request, mode="similar", channels=first.channels) for _, request in taught]
    jobs = [start_job(x, r, None, cancelled) for (x, _), r in zip(taught, requests, strict=True)]
    space, dtype = jobs[0].cache.space, jobs[0].cache.pixels.dtype
    ids = tuple(dict.fromkeys(i for job in jobs for i in job.marks.ids))
    shown, found = [], []
    for job in jobs:
        strokes = job.marks.strokes
        if not job.is_similar:
            strokes = _from_mask(run_mode(job, mode_for(job)).labels, job.marks)
        elif options.split or options.prior:
            job = replace(job, request=replace(job.request, prior=None))
            examples = objects_of(job, run_mode(job, mode_for(job)).labels)[1]
            found += [(ids.index(job.marks.ids[k]), each) for k, each in examples.items()]
        planes = np.array([0, *(ids.index(i) + 1 for i in job.marks.ids)], np.uint8)
        marks = Marks(ids, looked_up(strokes, planes), excluded=job.marks.excluded)
        shown.append((_like(job.cache.pixels, space, dtype).whole, marks))
    strokes = shown[0][1].strokes
    if len(np.unique(strokes[strokes > 0])) < 2 and not jobs[0].is_similar:
        raise NeedStrokes("The project shows only one label; paint an object and the background.")
    model = fit(shown, jobs[0].progress.check)[0]
    pooled = {k: _pooled([each for plane, each in found if plane == k]) for k, _ in found}
    return Lesson(ids, model, pooled, space, dtype, options)


def apply_lesson(
    lesson: Lesson,
    pixels: ArrayLike,
    *,
    excluded: ArrayLike | None = None,
    cancelled: IsCancelled = None,
) -> Segmentation:
    """Find everything in an image that looks like what was marked."""
    cache = _like(
        ImageCache(pixels).only(lesson.options.channels).pixels, lesson.space, lesson.dtype
    )
    blank = np.zeros(cache.shape, np.uint8)
    marks = Marks(lesson.ids, blank, excluded=read_excluded(excluded, cache.shape))
    job = new_job(cache, marks, lesson.options, None, cancelled)
    model = lesson.model
    planes = planes_of(cache.whole, marks, model.step, model.expected, None)
    found = Finding(model, model.costs(planes, marks.count, job.progress.check), lesson.examples)
    result = run_mode(job, found.mode(job))
    return with_objects(job, result, found) if lesson.options.split else result


def _like(pixels: ArrayLike, space: ColourSpace, dtype: np.dtype) -> ImageCache:
    """With the colours of the first image that taught."""
    cache = ImageCache(pixels)
    channels, taught = cache.pixels.shape[2], len(space.low)
    if channels != taught:
        raise SegappError(
            f"The image has {channels} channel(s) and the strokes were painted on one with "
            f"{taught}; use images of one kind."
        )
    cache.once("space", lambda: space.rescaled(dtype, cache.pixels.dtype))
    return cache


def _from_mask(labels: np.ndarray, marks: Marks) -> np.ndarray:
    """A mask as strokes, without the outside of a box, which may hold more such objects."""
    strokes = np.zeros(marks.shape, np.uint8)
    for plane, label in enumerate(marks.ids):
        strokes[labels == label] = plane + 1
    if marks.box is not None:
        strokes[marks.fixed() > marks.painted()] = 0
    return strokes if marks.excluded is None else strokes * ~marks.excluded


def _pooled(shown: list[Examples]) -> Examples:
    """In the units of the first: the features compare each size with the radius."""
    rows = [each.features.copy() for each in shown]
    for each, features in zip(shown, rows, strict=True):
        features[:, 0] += np.log(each.radius / shown[0].radius)
    return Examples(shown[0].radius, np.concatenate(rows))
