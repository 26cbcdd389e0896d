"""Corrects a previous mask: a mark that disagrees with it takes over the piece that it touches."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.energy import Costs, Energy, Mode, shares
from segapp._segment.image.domain import Domain
from segapp._segment.image.region_graph import distance_to, log
from segapp._segment.image.resample import (
    Bools,
    Bytes,
    Floats,
    Rect,
    Shape,
    blurred,
    cells_of,
    evenly,
    nearest,
    reframed,
)
from segapp._segment.job import Job
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.terms.gmm import mixtures
from segapp._segment.terms.objects import RegionTerm
from segapp._segment.terms.regions import (
    SURE,
    Classifier,
    Estimate,
    Features,
    across_outlines,
    detours,
    graph_of,
    smoothness_of,
    stroked_regions,
    unlike,
)

_MOST_GROUPS = 12
_MOST_PIXELS = 60_000
_ROWS = "rest", "mark", "label", "rivals"
# How far round a mark is looked at, in its depths; and the most depth, as a share of the image.
_MARGIN = 5.0
_DEEPEST = 0.2
# Regions with lower log-odds are left out of the domain.
_PLAUSIBLE = -2.0
# Added to the log-odds of a click or a dab. It cannot show its error's extent as a stroke does, so
# the network's caution would cost many more of them.
_DAB_LEAN = 1.0
_COLOUR = 0.3
# For each pixel of a mark's depth: a larger error has a smoother outline.
_SMOOTHNESS = 0.15
_WEIGHT_FLOOR = 0.05


class Mark:
    """Stroke pixels of one label, close together, that the previous mask has wrong."""

    def __init__(self, job: Job, plane: int, pixels: NDArray) -> None:
        """`pixels` is (2, n): rows and columns."""
        self.plane, self.pixels = plane, pixels
        shape, labels = job.marks.shape, nearest(job.marks.mask, job.cache.whole.shape)
        self.side = np.sqrt(shape[0] * shape[1])
        cell = self.side / np.sqrt(labels.size)
        # A mark is mostly put in the middle of an error, so its depth tells the error's size.
        some = pixels[:, evenly(np.arange(pixels.shape[1]), 200)] + 0.5
        gap = cell * distance_to(_outline(labels == plane, 3000), some / cell).max()
        self.depth = float(np.clip(gap, 1.5 * cell, max(_DEEPEST * self.side, 1.5)))
        # Of the object that it adds to, or takes from.
        affected = plane or job.marks.mask[*pixels[:, 0]]
        self.size = cell * np.sqrt(np.count_nonzero(labels == affected) + 1)
        (top, left), (bottom, right) = np.array([pixels.min(1), pixels.max(1) + 1]).tolist()
        self.extent = Rect(left, top, right, bottom)
        self.room = min(bottom, right, shape[0] - top, shape[1] - left)
        self.rect = self.extent.grown(max(_MARGIN * self.depth, 12), shape)

    def on(self, shape: Shape) -> Bools:
        """On a grid of this shape over its rectangle."""
        mask, rect = np.zeros(shape, bool), self.rect
        rows = cells_of(rect.shape[0], shape[0])[self.pixels[0] - rect.top]
        mask[rows, cells_of(rect.shape[1], shape[1])[self.pixels[1] - rect.left]] = True
        return mask


def _outline(mask: Bools, most: int) -> NDArray:
    """The centres of at most so many pixels of a mask's rim, (2, n)."""
    inner = mask.copy()
    inner[1:] &= mask[:-1]
    inner[:-1] &= mask[1:]
    inner[:, 1:] &= mask[:, :-1]
    inner[:, :-1] &= mask[:, 1:]
    return _centres(mask & ~inner, most)


def _centres(mask: Bools, most: int) -> NDArray:
    return np.array(np.divmod(evenly(np.flatnonzero(mask), most), mask.shape[1])) + 0.5


class FromMark(Estimate):
    """A network judges which regions a mark means. Row 1 is its label, and row 0 any other."""

    name = "correction"

    def __init__(self, job: Job, mark: Mark, crop: Domain, afresh: RegionTerm | None) -> None:
        """`afresh` is what all the marks together say, if that is known."""
        graph, marks = graph_of(job, crop)
        regions = graph.regions
        depth = mark.depth * np.sqrt(regions.index.size / crop.rect.area)
        places = regions.places * np.sqrt(regions.index.size)

        def away(points: NDArray) -> Floats:
            return np.minimum(distance_to(points, places) / depth, 10)

        new, had = mark.on(marks.shape), marks.mask == mark.plane
        own = marks.strokes == mark.plane + 1
        against = (marks.strokes != 0) & ~own
        self.had = regions.means(had[None])[0]
        kept = self.had > 0.5
        from_mark, from_rivals = away(_centres(new, 200)), away(_centres(against, 200))
        from_label = away(_outline(had, 600)) * ~kept
        rivals, touched = stroked_regions(graph, against + 2 * new.view(np.uint8), 2)
        rivals &= ~touched
        # What lies deeper than the mark, or far from it, is most likely right as it is.
        rest = rivals | (~kept & (((from_label > 1.3) & (from_mark > 2)) | (from_mark > 4)))
        rows = np.stack([rest & ~touched, touched, kept, rivals]) & graph.open
        geodesic, look = across_outlines(graph, rows), unlike(graph, rows[:3])
        super().__init__(graph, np.stack([rivals, touched]), shares(3 * look[:2]))
        detour = detours(graph, rows[:2], self.belief)
        self._lean = _DAB_LEAN if max(mark.extent.shape) < mark.depth else 0.0
        self._features: Features = {
            **{
                f"geodesic from {row}": feature
                for row, feature in zip(_ROWS, geodesic, strict=True)
            },
            **{f"unlike {row}": feature for row, feature in zip(_ROWS, look, strict=False)},
            "detour from rest": detour[0],
            "detour from mark": detour[1],
            "distance from mark": log(from_mark[None], 0.3),
            "distance from label": log(from_label, 0.2),
            "distance from rivals": log(from_rivals, 0.2),
            "distance from own marks": log(away(_centres(own & ~new, 200)), 0.2),
            "walk": graph.random_walk(rows[:2])[1],
            "afresh": 0.0,
            # The others are the same for all regions.
            "is afresh known": float(afresh is not None),
            "is background": float(mark.plane == 0 and marks.has_background),
            "depth in image": np.log(mark.depth / mark.side),
            "depth in object": np.log(mark.depth / mark.size),
            "length": np.log(max(mark.extent.shape) / mark.depth + 0.5),
            "mark's geodesic from label": geodesic[2, touched].min(),
            "mark's unlikeness to label": look[2, touched].min(),
            "mark's room": min(from_rivals[touched].min(), mark.room / mark.depth, 4),
            "marks": np.log(np.count_nonzero(stroked_regions(graph, marks.strokes, marks.count))),
        }
        if afresh is not None:
            odds = afresh.odds(mark.plane, crop.rect, marks.shape)
            self._features["afresh"] = regions.means(odds[None])[0]
        # Hollows in the label's outline tend to fill, and bulges not to grow.
        coarse = had[::4, ::4].astype(np.float32)
        for name, width in (("label nearby", 0.5), ("label around", 1.2)):
            sigma = width * depth / 4
            around = ndimage.gaussian_filter(coarse, sigma, mode="nearest", truncate=2.5)
            self._features[name] = around[*(places / 4).astype(int)]
            self._features[f"mark's {name}"] = self._features[name][touched].mean()

    def features(self) -> Features:
        return self._features

    def classified(self, classifier: Classifier, features: Features) -> Floats:
        costs = super().classified(classifier, features)
        costs[0] += self._lean
        return costs


def _wrong_marks(job: Job) -> Iterator[Mark]:
    """The strokes that the previous mask disagrees with, in groups."""
    marks = job.marks
    pixels, planes = marks.wrong_strokes
    for plane in np.unique(planes):
        places = np.array(np.divmod(pixels[planes == plane], marks.shape[1]))
        groups = _groups(places, marks.shape)
        for group in np.unique(groups):
            job.progress.check()
            yield Mark(job, int(plane), places[:, groups == group])


def _groups(places: NDArray, shape: Shape) -> NDArray:
    """Numbers the pixels so that those close together share a number, in only a few groups."""
    cell = max(shape) // 40 + 1
    while True:
        marked = np.zeros((shape[0] // cell + 1, shape[1] // cell + 1), bool)
        marked[*(places // cell)] = True
        groups, count = ndimage.label(marked, np.ones((3, 3)))
        if count <= _MOST_GROUPS:
            return groups[*(places // cell)]
        cell *= 2


class Correction:
    """The log-odds that a mark's label is right, over the mark's rectangle."""

    def __init__(self, job: Job, mark: Mark, afresh: RegionTerm | None) -> None:
        self.mark, crop = mark, _crop(mark.rect, job)
        estimate = FromMark(job, mark, crop, afresh)
        odds = np.clip(np.subtract(*estimate.costs(job.progress.check)), -SURE, SURE)
        index = crop.regions.index
        self.odds = blurred(odds.take(index)[None], 1, passes=1)[0]
        plausible = (odds > _PLAUSIBLE) & (estimate.had < 1) | estimate.sources[1]
        joined = touched_pieces(plausible.take(index), mark.on(index.shape))
        cells = (Rect.around(joined) or Rect.whole(index.shape)).grown(6, index.shape)
        # All that the correction can change.
        self.reach = cells.rescaled(index.shape, mark.rect.shape).moved(*mark.rect[:2])


def correction_mode(job: Job, start: Bytes, afresh: RegionTerm | None = None) -> Mode:
    """The terms that take the mask `start` to one that agrees with the strokes.

    `afresh` is what all the marks together say. It is one more feature, and not the answer,
    because a solve afresh often changes much that was right.
    """
    is_previous = start is job.marks.previous
    at_start = job if is_previous else replace(job, marks=replace(job.marks, previous=start))
    wanted = [Correction(at_start, mark, afresh) for mark in _wrong_marks(at_start)]
    rect = reduce(Rect.joined, (each.reach for each in wanted)) if wanted else Rect(0, 0, 1, 1)
    terms = [partial(_corrections, start, wanted), partial(mixtures, weight=_COLOUR)]
    return Mode(terms, partial(_crop, rect), local=True, pieces="swapped")


def _crop(rect: Rect, job: Job) -> Domain:
    """In a large image, a correction takes no more pixels than it would in a small one."""
    cache = job.cache
    if not cache.whole.is_reduced:
        return cache.crop(rect)
    return Domain(cache.pixels, cache.space, rect, _MOST_PIXELS)


def _corrections(start: Bytes, wanted: Sequence[Correction], job: Job, energy: Energy) -> Costs:
    """Any change of label has a price, which near a mark gives way to the odds that it is due."""
    domain = energy.domain
    before = nearest(start[domain.rect.slices], domain.shape)
    unary = np.full_like(energy.unary, SURE)
    for each in wanted:
        cost = reframed(-each.odds, each.mark.rect, domain.rect, domain.shape, SURE)
        np.minimum(unary[each.mark.plane], cost, out=unary[each.mark.plane])
    unary *= before != np.arange(len(unary), dtype=np.uint8)[:, None, None]
    if not wanted:
        return Costs(unary, smoothness_of(domain.rect, domain) / 2)
    depth = min(each.mark.depth for each in wanted) * np.sqrt(before.size / domain.rect.area)
    return Costs(unary, _SMOOTHNESS * depth + 0.5, _WEIGHT_FLOOR)
