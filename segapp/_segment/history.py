"""Object mode, mark by mark: which terms answer a mark depends on how the mask was made."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from segapp._segment.correction_state import CorrectionState
from segapp._segment.energy import Mode, whole_image
from segapp._segment.image.resample import Bytes, Rect
from segapp._segment.job import Job
from segapp._segment.marks import Marks, looked_up
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.terms.correction import correction_mode
from segapp._segment.terms.objects import RegionTerm, object_mode

# A mark that is shorter than this share of the image's side is a dab, and not a stroke.
_SHORTEST = 0.04


class History(NamedTuple):
    """How a mask was made. It is kept in the result's correction state."""

    box: Rect | None
    # The mask that the caller began with, and the ids of its planes.
    given: tuple[Bytes, tuple[int, ...]] | None = None


def marked_mode(job: Job) -> Mode:
    """The terms that answer the marks: a solve afresh, or a correction of the previous mask."""
    mode, history = _chosen(job)
    return replace(mode, correction=CorrectionState(history=history))


def _chosen(job: Job) -> tuple[Mode, History]:
    marks = job.marks
    if marks.previous is None:
        return object_mode(job), History(marks.box)
    small = marks.shrunk(job.cache.whole.shape)
    history = job.correction.history or _guessed(marks, small)
    if marks.box is not None and marks.box != history.box:
        return object_mode(job), History(marks.box)
    history = history._replace(box=marks.box)
    if history.given is not None and marks.has_erased:
        given, ids = history.given
        planes = np.array([marks.planes_of.get(i, 0) for i in ids], np.uint8)
        mode = correction_mode(job, looked_up(given, planes))
        return replace(mode, domain=whole_image, pieces="changed"), history
    if marks.has_erased:
        return _afresh(job, small), history
    # The marks alone can describe only a mask that was made from them.
    suffice = history.given is None and _is_enough(small)
    if suffice and _has_new_label(small):
        # The new label grows. Whatever else a solve afresh would change stays as it is.
        return replace(_afresh(job, small), connected=False, pieces="gained"), history
    asks_afresh = suffice and len(marks.wrong_strokes[0]) and _has_new_stroke(small)
    afresh = RegionTerm(job) if asks_afresh else None
    return correction_mode(job, marks.mask, afresh), history


def _afresh(job: Job, small: Marks) -> Mode:
    """Solve as if there were no mask. The clean-up keeps only the changes that reach a mark."""
    mode, extent = object_mode(job), Rect.around((small.mask > 0) | small.reach)
    rect = mode.domain(job).rect.joined(extent and extent.rescaled(small.shape, job.marks.shape))
    return replace(mode, domain=lambda job: job.cache.crop(rect), local=True)


def _guessed(marks: Marks, small: Marks) -> History:
    """Guess a bare mask's history: the marks made it if each of its objects holds an old one."""
    objects = small.mask > 0 if marks.has_background else np.ones(small.shape, bool)
    old = (small.painted() != 0) ^ small.reach
    is_own = (touched_pieces(objects, old) == objects).all()
    # A box round something that the mask lacks is a new mark.
    extent = Rect.around(objects)
    fills = extent is not None and small.box is not None and 3 * extent.area > small.box.area
    return History(marks.box if fills else None, None if is_own else (marks.mask, marks.ids))


def _has_new_stroke(small: Marks) -> bool:
    """Whether any new mark is long and thin."""
    marks, _ = ndimage.label(small.reach & (small.strokes != 0), np.ones((3, 3)))
    for number, place in enumerate(ndimage.find_objects(marks), start=1):
        mark = marks[place] == number
        length = np.hypot(*mark.shape)
        if length > _SHORTEST * np.sqrt(marks.size) and length**2 > 3 * mark.sum():
            return True
    return False


def _has_new_label(small: Marks) -> bool:
    return any(not (small.mask == plane).any() for plane in small.stroked_planes())


def _is_enough(small: Marks) -> bool:
    """Whether the marks would give a mask by themselves."""
    planes = set(small.stroked_planes()) | ({0} if small.has_background else set())
    return small.box is not None or len(planes) > 1
