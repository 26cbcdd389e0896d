"""What one image's marks teach, to be applied to other images that have none."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from segapp._base.errors import SegappError
from segapp._segment.energy import Energy, Mode
from segapp._segment.image.cache import Prepared
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.resample import Bytes
from segapp._segment.image.survey import light_unmarked
from segapp._segment.job import new_job, start_job
from segapp._segment.marks import Marks, read_excluded
from segapp._segment.modes import mode_for
from segapp._segment.pipeline import run_mode
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, NeedStrokes, Segmentation
from segapp._segment.solve.solve import solve
from segapp._segment.terms.appearance import Looks, appearance, study


@dataclass(frozen=True, eq=False)
class Lesson:
    """Small, and can be pickled. `ids` are those that its masks hold."""

    ids: tuple[int, ...]
    looks: Looks
    space: ColourSpace
    dtype: np.dtype
    smoothness: float


def learn(prepared: Prepared, request: Request) -> Lesson:
    job = start_job(prepared, request, None, None)
    marks, strokes = job.marks, job.marks.strokes
    stroked = marks.stroked_planes()
    if len(stroked) < marks.count and (marks.box is not None or marks.previous is not None):
        mode = mode_for(job)
        energy = Energy.of(job, mode.domain(job), mode.terms)
        strokes = _from_mask(solve(job, mode, energy).labels, marks)
    if len(np.unique(strokes[strokes > 0])) < 2:
        raise NeedStrokes("The project shows only one label; paint an object and the background.")
    looks, _ = study(prepared.whole, strokes, marks, job.progress.check)
    return Lesson(marks.ids, looks, prepared.space, prepared.pixels.dtype, job.smoothness)


def _from_mask(labels: Bytes, marks: Marks) -> Bytes:
    """A mask as strokes, without the outside of a box, which may hold more such objects."""
    strokes = labels + 1
    if marks.box is not None:
        strokes = np.where(marks.fixed() > marks.painted(), 0, strokes)
    return strokes if marks.excluded is None else strokes * ~marks.excluded


def apply_lesson(
    lesson: Lesson,
    pixels: ArrayLike,
    *,
    excluded: ArrayLike | None = None,
    cancelled: IsCancelled = None,
) -> Segmentation:
    """Find everything in an image that looks like what was marked."""
    prepared = Prepared(pixels)
    channels, taught = prepared.pixels.shape[2], len(lesson.space.low)
    if channels != taught:
        raise SegappError(
            f"The image has {channels} channel(s) and the strokes were painted on one with "
            f"{taught}; use images of one kind."
        )
    prepared.once("space", lambda: lesson.space.rescaled(lesson.dtype, prepared.pixels.dtype))
    blank = np.zeros(prepared.shape, np.uint8)
    marks = Marks(lesson.ids, blank, excluded=read_excluded(excluded, prepared.shape))
    job = new_job(prepared, marks, Request(smoothness=lesson.smoothness), None, cancelled)
    expected = lesson.looks.expected
    lighting = light_unmarked(prepared.whole, marks.excluded, expected) if expected else None
    return run_mode(job, Mode([partial(appearance, lesson.looks, lighting)]))
