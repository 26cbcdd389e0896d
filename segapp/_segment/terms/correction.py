"""Corrects a previous mask: strokes that disagree with it take over the piece that they touch.

Regions decide how far a correction may reach, and the pixels within that reach decide its
outline. All else keeps its label. Cues here are log-odds for the correcting label.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.cache import View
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
    Shape,
    Window,
    blurred,
    cells_of,
    nearest,
    reframed,
    resized,
    within,
)
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.solve.solve import Draft, Job
from segapp._segment.terms import coefficients as fitted
from segapp._segment.terms.cues import Cues, log, shares, weighed
from segapp._segment.terms.gmm import Mixture, evenly
from segapp._segment.terms.objects import judge, scene_of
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
        self.scene, self.coarse = scene_of(job, job.prepared.whole)
        dab = self.dab(Window.whole(job.marks.shape), self.coarse.shape)
        self.touched = np.zeros((1, self.scene.regions.count), bool)
        self.touched[0, self.scene.regions.index[dab]] = True
        self.had = self.scene.regions.means((self.coarse.mask == plane)[None])

    def dab(self, window: Window, shape: Shape) -> Mask:
        """On a grid of this shape over a window that holds it."""
        mask = np.zeros(shape, bool)
        rows = cells_of(window.shape[0], shape[0])[self.rows - window.top]
        mask[rows, cells_of(window.shape[1], shape[1])[self.columns - window.left]] = True
        return mask

    def is_new_thing(self) -> bool:
        """Whether the dab lies far from all that has its label, rather than mending an outline."""
        if not self.had.any():
            return True
        return bool(self._from_kept[self.touched].min() > np.log(0.03 + _NEW_THING))

    def _remoteness(self) -> Floats:
        return self.scene.walled(self.touched) + self.scene.unlike(self.touched, self.scene.looks)

    @cached_property
    def _from_kept(self) -> Floats:
        return self.scene.far(self.had > min(0.5, self.had.max() / 2))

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
        scene, index = self.scene, self.scene.regions.index
        own = scene.regions.means((self.coarse.mask == plane)[None])[0]
        own = own >= min(0.9, own.max())
        remote = self._remoteness()[0]
        chosen = own & (remote >= np.median(remote[own]))
        return nearest((chosen * (plane + 1)).astype(np.uint8)[index], self.job.marks.shape)

    def region_cues(self) -> Cues:
        scene, touched, had = self.scene, self.touched, self.had
        stroked = stroked_regions(scene, self.coarse.strokes, self.coarse.count)
        against = np.delete(stroked, self.plane, axis=0).max(axis=0, keepdims=True) & ~touched
        from_dab, from_kept = scene.far(touched), self._from_kept
        # A stroke is mostly put in the middle of an error, so its depth tells the error's size.
        depth = min(from_kept[touched].max(), np.log(np.float32(_DEEPEST)))
        # What is far from the dab, or least like it, shows what must stay as it is.
        others = (had < 0.1) & scene.open & ~touched
        remote = self._remoteness()
        cutoff = np.quantile(remote[others], 0.7) if others.any() else np.inf
        settled = against | (others & ((from_dab > depth + 1) | (remote >= cutoff)))
        sides = np.concatenate([touched, settled])
        self.job.watch.check()
        unlike = scene.unlike(sides, scene.looks, floor=3)
        walled = scene.walled(sides)
        belief = shares(3 * unlike)
        values = np.where(touched, 1, had)
        astray = scene.astray(sides, belief, outlines=0.3)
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
            "poll": log(scene.polled(values), 0.05),
            "had": had,
        }
        return {name: cue.ravel() for name, cue in cues.items()}

    def reach(self, odds: Floats) -> Window:
        """A window round all plausible regions that join the dab."""
        scene, shape = self.scene, self.job.marks.shape
        plausible = ((odds > _PLAUSIBLE) & (self.had[0] < 0.95)) | self.touched[0]
        joined = scene.joined(self.touched[0], plausible)
        cells = Window.around(joined.take(scene.regions.index))
        assert cells is not None
        window = cells.grown(6, self.coarse.shape).rescaled(self.coarse.shape, shape)
        return window

    def pixel_cues(self, view: View, odds: Floats) -> Cues:
        """On a small grid over a view of the reach, given the regions' odds."""
        window, marks = view.window, self.job.marks
        shape = within(view.shape, _CUE_PIXELS)
        colours = resized(view.colours, shape)
        small = marks.cropped(window).shrunk(shape)
        dab, had = self.dab(window, shape), small.mask == self.plane
        by_cell = odds.take(self.scene.regions.index)
        regional = reframed(by_cell, Window.whole(marks.shape), window, shape, 0)
        regional = blurred(regional[None], 1)[0]
        from_dab, from_had = plain_distance(dab), np.minimum(plain_distance(had), max(shape))
        unit = np.float32(np.sqrt(window.area / dab.size / marks.strokes.size))
        depth = min(from_had[dab].max(), _DEEPEST / unit) + np.float32(1)
        rest = ~had & ~dab if small.excluded is None else ~had & ~dab & ~small.excluded
        remote = from_dab / depth - regional
        rest &= (remote >= np.median(remote[rest][::7] if rest.any() else 0)) | (small.strokes > 0)
        lengths = path_lengths(squared_steps(colours), 0.3)
        if small.excluded is not None:
            cut_off(lengths, small.excluded, FAR)
        self.job.watch.check()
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
Opinion = Callable[[Correction, Floats], tuple[Floats, Window]]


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
            job.watch.check()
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


def _lean(correction: Correction, opinion: Opinion | None) -> tuple[View, Floats]:
    """A view of the correction's reach, and the log-odds of its label there."""
    prepared, regions = correction.job.prepared, correction.scene.regions
    odds = correction.region_odds()
    prior = opinion(correction, odds) if opinion and correction.is_new_thing() else None
    if prior:
        everywhere = reframed(*prior, prepared.whole.window, regions.index.shape, 0)
        odds += _PRIOR * regions.means(everywhere[None])[0]
    view = View(prepared.pixels, prepared.space, correction.reach(odds))
    lean = weighed(correction.pixel_cues(view, odds), fitted.CORRECTION_PIXELS)
    if prior:
        lean += _PRIOR * reframed(*prior, view.window, lean.shape, 0)
    return view, lean


def correction_draft(job: Job, opinion: Opinion | None = None) -> Draft:
    marks, whole = job.marks, job.prepared.whole
    wanted = corrections(job)
    leans = [_lean(correction, opinion) for correction in wanted]
    window = (
        reduce(Window.joined, (view.window for view, _ in leans)) if leans else Window(0, 0, 1, 1)
    )
    view = leans[0][0] if len(leans) == 1 else View(job.prepared.pixels, whole.space, window)
    costs = np.full((marks.count, *view.shape), np.inf, np.float32)
    touched = np.zeros(view.shape, bool)
    for correction, (reach, lean) in zip(wanted, leans, strict=True):
        cost = reframed(np.clip(-lean, -_SURE, _SURE), reach.window, window, view.shape, np.inf)
        np.minimum(costs[correction.plane], cost, out=costs[correction.plane])
        touched |= correction.dab(window, view.shape)
    # With the window's rim held, what lies beyond adds only a constant to the energy.
    rim = costs[:, :, 0], costs[:, 0], costs[:, :, -1], costs[:, -1]
    for edge, side, limit in zip(rim, window, whole.window, strict=True):
        if side != limit:
            edge[:] = np.inf
    previous = marks.cropped(window).shrunk(view.shape).mask
    for plane, cost in enumerate(costs):
        cost[previous == plane] = 0
    tidy = partial(_undo_untouched, previous=previous, touched=touched)
    return Draft(view, costs, _STIFFNESS, tidy=tidy, touched=touched)


def _undo_untouched(labels: Bytes, previous: Bytes, touched: Mask) -> bool:
    changed = labels != previous
    kept = changed.astype(np.uint8)
    if not keep_touched(kept, touched, None, True):
        return False
    np.copyto(labels, previous, where=kept == 0)
    return True
