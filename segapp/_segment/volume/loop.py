"""The terms for a slice on which a loop of background runs round an object's strokes."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.energy import Costs, Energy, Mode
from segapp._segment.image.resample import Bytes, Floats, Mask, Rect
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture, colour_costs, evenly

_SECTORS = 16
# The outline is expected this share of the narrowest gap inside the loop, and further inside by
# this share of the distance from the strokes.
_GAP, _FROM_STROKES = 0.5, 0.27
_SLOPE = 8.0
_MOST_FOR, _MOST_AGAINST = 3.0, 9.0
_SMOOTHNESS = 0.07
_BLUR = 0.04
_CAP = 8.0


def is_enclosed(objects: Mask, background: Mask, spacing: NDArray) -> bool:
    """Whether background strokes lie in at least half of the directions from the objects'.

    Half is enough because the image's edge may cut the loop.
    """
    if not (objects.any() and background.any()):
        return False
    offsets = (np.argwhere(background) - np.argwhere(objects).mean(axis=0)) * spacing
    sectors = np.floor(np.arctan2(*offsets.T) * (_SECTORS / (2 * np.pi))) % _SECTORS
    return 2 * len(np.unique(sectors)) >= _SECTORS


def loop_mode(job: Job, spacing: NDArray) -> Mode:
    """For marks whose plane 0 is the background."""
    rect = Rect.around(job.marks.strokes)
    assert rect is not None
    crop = job.prepared.crop(rect.grown(max(rect.shape) / 2, job.marks.shape))
    cell = spacing * crop.rect.shape / crop.shape
    return Mode([partial(_within_loop, cell / cell.min())], lambda _: crop, connected=False)


def fit_colours(samples: Floats) -> Mixture | None:
    """From (D, n) colours. It is broad, since a few slices must speak for many."""
    picks = evenly(np.arange(samples.shape[1]), 2000)
    return Mixture.fit(samples[:, picks], 4, 5.0) if picks.size else None


def _within_loop(spacing: NDArray, job: Job, energy: Energy) -> Costs:
    strokes = energy.marks.strokes
    if not ((strokes == 1).any() and (strokes > 1).any()):  # Lost at working size.
        return Costs(np.zeros_like(energy.unary))
    place, depth, near = _place_costs(strokes, energy.marks.count, spacing)
    sigmas = np.minimum(_BLUR * depth / spacing, 1)
    colours = ndimage.gaussian_filter(energy.domain.colours, (0, *sigmas))
    taught = strokes
    # The strokes alone teach at first: a loose loop holds much that is not the object.
    for _ in range(2):
        job.progress.check()
        fitted = [fit_colours(colours[:, taught == k + 1]) for k in range(len(place))]
        unary = place + colour_costs(fitted, colours, _CAP)
        best = ndimage.gaussian_filter(unary, (0, 1, 1)).argmin(axis=0) + 1
        taught = np.where(strokes, strokes, best * near)
    radius = ndimage.distance_transform_edt(best > 1, spacing).max()
    return Costs(unary, _SMOOTHNESS * min(depth, 2 * radius), 0.1)


def _place_costs(strokes: Bytes, count: int, spacing: NDArray) -> tuple[Floats, float, Mask]:
    """Costs by place alone, how deep the strokes lie in the loop, and the loop's inside."""
    loop, objects = strokes == 1, strokes > 1
    from_loop, on_loop = ndimage.distance_transform_edt(~loop, spacing, return_indices=True)
    from_any, on_object = ndimage.distance_transform_edt(~objects, spacing, return_indices=True)
    # A hand-drawn loop has gaps, so a pixel must also lie on the strokes' side of it.
    scale = spacing[:, None, None] ** 2
    facing = ((np.indices(loop.shape) - on_loop) * (on_object - on_loop) * scale).sum(axis=0) > 0
    rooms, _ = ndimage.label(~loop)
    within = facing & np.isin(rooms, rooms[objects])
    gap, depth = from_loop[objects].min(), from_loop[objects].max()
    # A dab that corrects the outline is no measure of how loosely the loop is drawn.
    gap = max(gap, 0.3 * depth)
    inward = np.where(within, from_loop, -from_loop) - _GAP * gap - _FROM_STROKES * from_any
    costs = np.zeros((count, *loop.shape), np.float32)
    costs[1:] = np.clip(-_SLOPE * inward / gap, -_MOST_FOR, _MOST_AGAINST)
    for plane in range(1, count if count > 2 else 0):
        own = strokes == plane + 1
        further = ndimage.distance_transform_edt(~own, spacing) - from_any if own.any() else np.inf
        costs[plane] += np.minimum(_MOST_FOR * further / gap, _MOST_AGAINST)
    return costs, float(depth), within
