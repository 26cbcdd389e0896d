"""Corrects a previous mask: strokes that disagree with it take over the piece that they touch.

Regions decide how far a correction may reach, and the pixels within that reach decide its
outline. All else keeps its label. Cues here are log-odds for the correcting label.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.energy import Costs, Mode, shares
from segapp._segment.image.cache import Crop
from segapp._segment.image.edges import (
    FAR,
    cut_off,
    geodesic,
    path_lengths,
    plain_distance,
    squared_steps,
)
from segapp._segment.image.resample import (
    Bytes,
    Floats,
    Mask,
    Rect,
    Shape,
    blurred,
    cells_of,
    nearest,
    reframed,
    resized,
    within,
)
from segapp._segment.job import Job
from segapp._segment.terms import coefficients as fitted
from segapp._segment.terms.cues import Cues, log, weighed
from segapp._segment.terms.gmm import Mixture, evenly
from segapp._segment.terms.objects import graph_of, judge
from segapp._segment.terms.scribbles import stroked_regions

_PLAUSIBLE = -1.5
_CUE_PIXELS = 16_000
_SURE = 5.0
_STIFFNESS = 2.0
_PRIOR = 0.7
# Distances, as shares of the image's side.
_NEW_THING = 0.06
_DEEPEST = 0.25
_MOST_GROUPS = 12


class Correction:
    """Stroke pixels of one label, close together, that the previous mask has wrong: a dab."""

    def __init__(self, job: Job, plane: int, rows: NDArray, columns: NDArray) -> None:
        self.job, self.plane, self.rows, self.columns = job, plane, rows, columns
        self.graph, self.coarse = graph_of(job, job.prepared.whole)
        dab = self.dab(Rect.whole(job.marks.shape), self.coarse.shape)
        self.touched = np.zeros((1, self.graph.regions.count), bool)
        self.touched[0, self.graph.regions.index[dab]] = True
        self.had = self.graph.regions.means((self.coarse.mask == plane)[None])

    def dab(self, rect: Rect, shape: Shape) -> Mask:
        """On a grid of this shape over a rectangle that holds it."""
        mask = np.zeros(shape, bool)
        rows = cells_of(rect.shape[0], shape[0])[self.rows - rect.top]
        mask[rows, cells_of(rect.shape[1], shape[1])[self.columns - rect.left]] = True
        return mask

    def is_new_thing(self) -> bool:
        """Whether the dab lies far from all that has its label, rather than mending an outline."""
        if not self.had.any():
            return True
        return bool(self._from_kept[self.touched].min() > np.log(0.03 + _NEW_THING))

    def _remoteness(self) -> Floats:
        return self.graph.walled(self.touched) + self.graph.unlike(self.touched, self.graph.looks)

    @cached_property
    def _from_kept(self) -> Floats:
        return self.graph.far(self.had > min(0.5, self.had.max() / 2))

    def region_odds(self) -> Floats:
        if self.had.any():
            return weighed(self.region_cues(), fitted.CORRECTION_REGIONS)
        # A label that is new has nothing to be corrected from, and is judged afresh.
        marks = self.job.marks
        strokes = marks.strokes
        for plane in np.setdiff1d(self.coarse.mask, self.coarse.strokes.astype(int) - 1):
            strokes = np.where(strokes, strokes, self._stand_in(plane))
        costs, _ = judge(
            replace(self.job, marks=replace(marks, strokes=strokes)), self.job.prepared.whole
        )
        return np.delete(costs, self.plane, axis=0).min(axis=0) - costs[self.plane]

    def _stand_in(self, plane: int) -> Bytes:
        """For a label with no strokes, the half of it that is least like the dab."""
        graph, index = self.graph, self.graph.regions.index
        own = graph.regions.means((self.coarse.mask == plane)[None])[0]
        own = own >= min(0.9, own.max())
        remote = self._remoteness()[0]
        chosen = own & (remote >= np.median(remote[own]))
        return nearest((chosen * (plane + 1)).astype(np.uint8)[index], self.job.marks.shape)

    def region_cues(self) -> Cues:
        graph, touched, had = self.graph, self.touched, self.had
        stroked = stroked_regions(graph, self.coarse.strokes, self.coarse.count)
        against = np.delete(stroked, self.plane, axis=0).max(axis=0, keepdims=True) & ~touched
        from_dab, from_kept = graph.far(touched), self._from_kept
        # A stroke is mostly put in the middle of an error, so its depth tells the error's size.
        depth = min(from_kept[touched].max(), np.log(np.float32(_DEEPEST)))
        # What is far from the dab, or least like it, shows what must stay as it is.
        others = (had < 0.1) & graph.open & ~touched
        remote = self._remoteness()
        cutoff = np.quantile(remote[others], 0.7) if others.any() else np.inf
        settled = against | (others & ((from_dab > depth + 1) | (remote >= cutoff)))
        sides = np.concatenate([touched, settled])
        self.job.progress.check()
        unlike = graph.unlike(sides, graph.looks, floor=3)
        walled = graph.walled(sides)
        belief = shares(3 * unlike)
        values = np.where(touched, 1, had)
        astray = graph.astray(sides, belief, outlines=0.3)
        cues = {
            "bias": np.ones_like(had),
            "depth": np.full_like(had, depth),
            "beyond": np.maximum(from_dab - depth, 0),
            "deeper": np.maximum(from_kept - depth, 0),
            "far from label": from_kept,
            "unlike rest": unlike[1],
            "walled": walled[0],
            "walled from rest": walled[1],
            "astray": astray[1] - astray[0],
            "poll": log(graph.polled(values), 0.05),
            "had": had,
        }
        return {name: cue.ravel() for name, cue in cues.items()}

    def reach(self, odds: Floats) -> Rect:
        """A rectangle round all plausible regions that join the dab."""
        graph, shape = self.graph, self.job.marks.shape
        plausible = ((odds > _PLAUSIBLE) & (self.had[0] < 0.95)) | self.touched[0]
        joined = graph.joined(self.touched[0], plausible)
        cells = Rect.around(joined.take(graph.regions.index))
        assert cells is not None
        rect = cells.grown(6, self.coarse.shape).rescaled(self.coarse.shape, shape)
        return rect

    def pixel_cues(self, crop: Crop, odds: Floats) -> Cues:
        """On a small grid over a crop of the reach, given the regions' odds."""
        rect, marks = crop.rect, self.job.marks
        shape = within(crop.shape, _CUE_PIXELS)
        colours = resized(crop.colours, shape)
        small = marks.cropped(rect).shrunk(shape)
        dab, had = self.dab(rect, shape), small.mask == self.plane
        by_cell = odds.take(self.graph.regions.index)
        regional = reframed(by_cell, Rect.whole(marks.shape), rect, shape, 0)
        regional = blurred(regional[None], 1)[0]
        from_dab, from_had = plain_distance(dab), np.minimum(plain_distance(had), max(shape))
        unit = np.float32(np.sqrt(rect.area / dab.size / marks.strokes.size))
        depth = min(from_had[dab].max(), _DEEPEST / unit) + np.float32(1)
        rest = ~had & ~dab if small.excluded is None else ~had & ~dab & ~small.excluded
        remote = from_dab / depth - regional
        rest &= (remote >= np.median(remote[rest][::7] if rest.any() else 0)) | (small.strokes > 0)
        lengths = path_lengths(squared_steps(colours), 0.3)
        if small.excluded is not None:
            cut_off(lengths, small.excluded, FAR)
        self.job.progress.check()
        colour = np.clip(np.subtract(_misfit(colours, [rest]), _misfit(colours, [dab, had])), -4, 4)
        # Lengths are in thousandths of the image's side, whatever the grid.
        unit *= 1000
        return {
            "bias": np.ones(shape, np.float32),
            "regions": np.clip(regional, -6, 6),
            "depth": np.full(shape, np.log(depth * unit), np.float32),
            "far": log(from_dab * unit, 5),
            "beyond": log(from_dab / depth, 1),
            "far from label": log(from_had * unit, 2),
            "deeper": log(np.maximum(from_had / depth, 1), 0),
            "walled": log(np.minimum(geodesic(lengths, dab, 1), 1e3), 5),
            "colour": colour,
        }


def _misfit(colours: Floats, taught: list[Mask]) -> Floats:
    """The cost under a mixture that learns equally from each of the masks."""
    picks = [evenly(np.flatnonzero(mask), 240 // len(taught)) for mask in taught]
    samples = colours.reshape(len(colours), -1).take(np.concatenate(picks), axis=1)
    if not samples.size:
        return np.full(colours.shape[1:], 12, np.float32)
    return Mixture.fit(samples, 5, 2.0).cost(colours)


# A prior's log-odds for a correction's label, given the regions', and the window they cover.
Opinion = Callable[[Correction, Floats], tuple[Floats, Rect]]


def corrections(job: Job) -> list[Correction]:
    marks = job.marks
    pixels = np.flatnonzero(marks.strokes != 0)
    planes = marks.strokes.ravel()[pixels] - 1
    wrong = planes != marks.mask.ravel()[pixels]
    found = []
    for plane in np.unique(planes[wrong]):
        rows, columns = np.divmod(pixels[wrong & (planes == plane)], marks.shape[1])
        groups = _groups(rows, columns, marks.shape)
        for group in np.unique(groups):
            job.progress.check()
            found.append(
                Correction(job, int(plane), rows[groups == group], columns[groups == group])
            )
    return found


def _groups(rows: NDArray, columns: NDArray, shape: Shape) -> NDArray:
    """Numbers the pixels so that those close together share a number, in only a few groups."""
    cell = max(shape) // 40 + 1
    while True:
        marked = np.zeros((shape[0] // cell + 1, shape[1] // cell + 1), bool)
        marked[rows // cell, columns // cell] = True
        groups, count = ndimage.label(marked, np.ones((3, 3)))
        if count <= _MOST_GROUPS:
            return groups[rows // cell, columns // cell]
        cell *= 2


def _lean(correction: Correction, opinion: Opinion | None) -> tuple[Crop, Floats]:
    """A crop of the correction's reach, and the log-odds of its label there."""
    prepared, regions = correction.job.prepared, correction.graph.regions
    odds = correction.region_odds()
    prior = opinion(correction, odds) if opinion and correction.is_new_thing() else None
    if prior:
        everywhere = reframed(*prior, prepared.whole.rect, regions.index.shape, 0)
        odds += _PRIOR * regions.means(everywhere[None])[0]
    crop = Crop(prepared.pixels, prepared.space, correction.reach(odds))
    lean = weighed(correction.pixel_cues(crop, odds), fitted.CORRECTION_PIXELS)
    if prior:
        lean += _PRIOR * reframed(*prior, crop.rect, lean.shape, 0)
    return crop, lean


def correction_mode(job: Job, opinion: Opinion | None = None) -> Mode:
    marks, whole = job.marks, job.prepared.whole
    wanted = corrections(job)
    leans = [_lean(correction, opinion) for correction in wanted]
    rect = reduce(Rect.joined, (crop.rect for crop, _ in leans)) if leans else Rect(0, 0, 1, 1)
    crop = leans[0][0] if len(leans) == 1 else Crop(job.prepared.pixels, whole.space, rect)
    costs = np.full((marks.count, *crop.shape), np.inf, np.float32)
    for correction, (reach, lean) in zip(wanted, leans, strict=True):
        cost = reframed(np.clip(-lean, -_SURE, _SURE), reach.rect, rect, crop.shape, np.inf)
        np.minimum(costs[correction.plane], cost, out=costs[correction.plane])
    # With the window's rim held, what lies beyond adds only a constant to the energy.
    rim = costs[:, :, 0], costs[:, 0], costs[:, :, -1], costs[:, -1]
    for edge, side, limit in zip(rim, rect, whole.rect, strict=True):
        if side != limit:
            edge[:] = np.inf
    previous = marks.cropped(rect).shrunk(crop.shape).mask
    for plane, cost in enumerate(costs):
        cost[previous == plane] = 0
    return Mode([lambda *_: Costs(costs, _STIFFNESS)], lambda _: crop, local=True)
