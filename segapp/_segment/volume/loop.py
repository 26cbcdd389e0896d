"""The terms for a slice on which a loop of background runs round an object's strokes."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.energy import Costs, Energy, Mode
from segapp._segment.image.resample import Bools, Bytes, Floats, Rect, evenly
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture, colour_costs

_SECTORS = 16
# The outline is expected this share of the narrowest gap inside the loop, and further inside by
# this share of the distance from the strokes.
_GAP, _FROM_STROKES = 0.62, 0.22
_FAR = 1.5  # In depths of the loop: no piece is doubted more for being farther from the strokes.
_SLOPE = 8.0
_MOST_FOR, _MOST_AGAINST = 3.0, 9.0
_SMOOTHNESS = 0.07
_BLUR = 0.04
_CAP = 8.0
# How much of colour's vote, which is at most 1, it takes to find the loop looser than usual, or
# tighter. A stroke that spans little of its loop says nothing of that, so there any vote will do.
_TO_LOOSEN, _TO_TIGHTEN = 0.25, 1.0
_SHORT_STROKE, _LONG_STROKE = 0.15, 0.35


def is_enclosed(objects: Bools, background: Bools, spacing: NDArray) -> bool:
    """Whether background strokes lie in at least half of the directions from the objects'.

    Half is enough because the image's edge may cut the loop.
    """
    if not (objects.any() and background.any()):
        return False
    offsets = (np.argwhere(background) - np.argwhere(objects).mean(axis=0)) * spacing
    sectors = np.floor(np.arctan2(*offsets.T) * (_SECTORS / (2 * np.pi))) % _SECTORS
    return 2 * len(np.unique(sectors)) >= _SECTORS


def loop_mode(job: Job, spacing: NDArray, elsewhere: Mapping[int, NDArray]) -> Mode:
    """The mode for a slice with a loop. Plane 0 of the marks must be the background.

    `elsewhere` has, by id, (n, C) pixels that are stroked on any slice: a short stroke alone
    would teach too few colours.
    """
    rect = Rect.around(job.marks.strokes)
    assert rect is not None
    crop = job.cache.crop(rect.grown(max(rect.shape) / 2, job.marks.shape))
    cell = spacing * crop.rect.shape / crop.shape
    return Mode(
        [partial(_within_loop, cell / cell.min(), elsewhere)], lambda _: crop, connected=False
    )


def fit_colours(samples: Floats) -> Mixture | None:
    """Fit a mixture to a label's colours.

    From (D, n) colours. It is broad, since a few slices must speak for many.
    """
    picks = evenly(np.arange(samples.shape[1]), 2000)
    return Mixture.fit(samples[:, picks], 4, 5.0) if picks.size else None


def _within_loop(
    spacing: NDArray, elsewhere: Mapping[int, NDArray], job: Job, energy: Energy
) -> Costs:
    strokes, count = energy.marks.strokes, energy.marks.count
    if not ((strokes == 1).any() and (strokes > 1).any()):  # Lost at working size.
        return Costs(smoothness=1.0)
    loop = _Loop(strokes, spacing)
    sigmas = np.minimum(_BLUR * loop.depth / spacing, 2)
    colours = ndimage.gaussian_filter(energy.domain.colours, (0, *sigmas))
    taught, among = strokes, loop.nearest_strokes(count)
    convert, none = job.cache.space.convert, colours[:, 0, :0]
    more = [convert(elsewhere[i][None])[:, 0] if i in elsewhere else none for i in job.marks.ids]
    # The strokes alone teach at first: a loose loop holds much that is not the object.
    for _ in range(2):
        job.progress.check()
        fitted = [
            fit_colours(np.hstack([colours[:, taught == k + 1], more[k]])) for k in range(count)
        ]
        unary = colour_costs(fitted, colours, _CAP)
        unary[1:] += among + loop.costs(loop.looseness(unary[0] - unary[1:].min(axis=0)))
        best = ndimage.gaussian_filter(unary, (0, 1, 1)).argmin(axis=0) + 1
        taught = np.where(strokes, strokes, best * (loop.inward > 0))
    radius = ndimage.distance_transform_edt(best > 1, spacing).max()
    return Costs(unary, _SMOOTHNESS * min(loop.depth, 2 * radius), 0.1)


class _Loop:
    """Where each pixel lies between the loop, plane 0, and the strokes in it."""

    def __init__(self, strokes: Bytes, spacing: NDArray) -> None:
        self._strokes, self._spacing = strokes, spacing
        loop, objects = strokes == 1, strokes > 1
        from_loop, on_loop = ndimage.distance_transform_edt(~loop, spacing, return_indices=True)
        self._from_strokes, on_stroke = ndimage.distance_transform_edt(
            ~objects, spacing, return_indices=True
        )
        # A hand-drawn loop has gaps, so a pixel must also lie on the strokes' side of it.
        towards = (on_stroke - on_loop) * spacing[:, None, None] ** 2
        facing = ((np.indices(loop.shape) - on_loop) * towards).sum(axis=0) > 0
        rooms, _ = ndimage.label(~loop)
        self.inward = np.where(facing & np.isin(rooms, rooms[objects]), from_loop, -from_loop)
        self.depth = float(from_loop[objects].max())
        # Neither a dab at the outline nor one in the middle tells how loosely the loop is drawn.
        self._gap = float(np.clip(from_loop[objects].min(), 0.3 * self.depth, 0.75 * self.depth))
        spans = [
            np.hypot(*np.ptp(np.argwhere(part), axis=0) * spacing) + 1 for part in (objects, loop)
        ]
        self._firmness = np.interp(spans[0] / spans[1], (_SHORT_STROKE, _LONG_STROKE), (0, 1))
        self._margin = _GAP * self._gap + _FROM_STROKES * np.minimum(
            self._from_strokes, _FAR * self.depth
        )

    def looseness(self, odds: Floats) -> float:
        """The loop's distance from the outline, in usual margins, given colour's log-odds.

        It is 1 unless colours clearly say otherwise.
        """
        within = self.inward > 0
        places = (self.inward / self._margin)[within]
        doubt = np.where(places < 1, -self._firmness * _TO_TIGHTEN, _TO_LOOSEN)
        tried, votes = (
            np.linspace(0, 1.1 + self._firmness, 41),
            np.clip(odds[within], -1, 1) + doubt,
        )
        gains = np.histogram(places.clip(0, tried[-1]), tried, weights=votes)[0][::-1].cumsum()[
            ::-1
        ]
        return float(tried[gains.argmax()])

    def costs(self, looseness: float) -> Floats:
        """An object's costs, by place alone."""
        inside = (self.inward - looseness * self._margin) / self._gap
        return np.clip(-_SLOPE * inside, -_MOST_FOR, _MOST_AGAINST).astype(np.float32)

    def nearest_strokes(self, count: int) -> Floats:
        """Costs that share the inside out among several objects."""
        costs = np.zeros((count - 1, *self._strokes.shape), np.float32)
        for plane in range(1, count if count > 2 else 0):
            own, further = self._strokes == plane + 1, np.inf
            if own.any():
                further = ndimage.distance_transform_edt(~own, self._spacing) - self._from_strokes
            costs[plane - 1] = np.minimum(_MOST_FOR * further / self._gap, _MOST_AGAINST)
        return costs
