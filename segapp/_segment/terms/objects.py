"""Object mode: the terms that find the objects that were stroked or boxed."""

from functools import partial

import numpy as np

from segapp._segment.energy import Costs, Energy, Mode, Term, shares
from segapp._segment.image.domain import Domain
from segapp._segment.image.edges import WEIGHT_FLOOR
from segapp._segment.image.region_graph import RegionGraph
from segapp._segment.image.resample import Bools, Floats, Rect, Shape, blurred, reframed
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.terms.box import FromBox, around_box, filled_box
from segapp._segment.terms.gmm import mixtures
from segapp._segment.terms.regions import SURE, graph_of, smoothness_of, stroked_regions
from segapp._segment.terms.scribbles import FromStrokes

# Objects that fill less of the image than this are judged again from closer up.
_SMALL = 0.03
# A path is likely as long as its label costs less than this more than the best.
_BRIDGE = 2.0
# Beside the regions' costs, how much pixels' colours and edges count.
_WITH_STROKES, _WITH_BOX = 1.5, 1.0


def object_mode(job: Job) -> Mode:
    """The terms of a solve afresh: the regions' costs, and each pixel's colour."""
    regions = RegionTerm(job)
    terms: list[Term] = [regions, partial(mixtures, weight=regions.pixel_weight), filled_box]
    return Mode(terms, lambda _: regions.crop, connected=job.request.mode == "object")


class RegionTerm:
    """Each superpixel's cost of each label, judged from the strokes and the box.

    It picks the crop to judge, so it does its work before the energy has a domain.
    """

    def __init__(self, job: Job) -> None:
        marks, cache = job.marks, job.cache
        crop = cache.whole if marks.box is None else cache.crop(around_box(marks.box, marks.shape))
        costs = _region_costs(job, crop)
        if closer := _closer(crop, marks, costs):
            crop = cache.crop(closer)
            costs = _region_costs(job, crop)
        graph, coarse = graph_of(job, crop)
        surround = 0 if marks.has_background else _holder_of_border(graph, costs)
        anchors, strays = np.zeros(costs.shape[1], bool), np.zeros(costs.shape, bool)
        if marks.box is not None:  # A box touches whatever in it is surely an object.
            belief = 1 - shares(costs)[0]
            anchors = belief >= min(0.9, belief.max())
        elif job.request.mode == "object":
            likely = costs - costs.min(axis=0) < _BRIDGE
            costs = _without_strays(graph, coarse, costs, surround)
            strays = likely & (costs - costs.min(axis=0) >= SURE - 1e-3)
            if surround is not None and not marks.has_background:
                anchors = costs.argmin(axis=0) == surround
        self.crop, self._anchors = crop, anchors
        self.pixel_weight = _WITH_STROKES if marks.box is None else _WITH_BOX
        self._costs = np.minimum(costs - costs.min(axis=0), SURE)
        # A stray looks like its label, so its cost must outweigh the colours too.
        self._costs[strays] *= max(self.pixel_weight, 1)

    def odds(self, plane: int, rect: Rect, shape: Shape) -> Floats:
        """A label's log-odds against its best rival, on a grid of this shape over a rectangle."""
        odds = np.delete(self._costs, plane, axis=0).min(axis=0) - self._costs[plane]
        by_pixel = odds.clip(-SURE, SURE).take(self.crop.regions.index)
        return reframed(by_pixel, self.crop.rect, rect, shape, -SURE if plane else SURE)

    def __call__(self, job: Job, energy: Energy) -> Costs:
        """The costs by pixel, soft enough at the regions' rims for colour to draw the outline."""
        domain, index = energy.domain, self.crop.regions.index
        planes = blurred(self._costs.take(index, axis=1), 1, passes=1)
        onto = self.crop.rect, domain.rect, domain.shape
        unary = np.stack([reframed(cost, *onto, SURE * (k > 0)) for k, cost in enumerate(planes)])
        anchors = None
        if self._anchors.any():
            anchors = reframed(self._anchors.take(index).astype(np.float32), *onto, 0) > 0.5
        smoothness = self.pixel_weight * smoothness_of(self.crop.rect, domain)
        # Even across sharp edges, no lone pixel's colour should pay for its own outline.
        return Costs(unary, smoothness, self.pixel_weight * WEIGHT_FLOOR, anchors)


def _region_costs(job: Job, crop: Domain) -> Floats:
    """Each label's cost for each superpixel, (K, N), from the strokes and the box."""
    graph, marks = graph_of(job, crop)
    check, strokes = job.progress.check, marks.strokes
    if marks.box is None:
        return from_strokes(job, crop).costs(check)
    in_box = FromBox(graph, marks.box, np.minimum(strokes, 2)).costs(check)
    if marks.count == 2:
        return in_box
    # The box tells objects from the background, and strokes tell them from each other.
    costs = np.full((marks.count, graph.regions.count), 2 * SURE, np.float32)
    if strokes.max() > 1:
        stroked = stroked_regions(graph, np.maximum(strokes, 1) - 1, marks.count - 1)
        costs[1:] = FromStrokes(graph, stroked, background=False).costs(check)
    else:
        boxed = marks.planes_of.get(job.request.box_label or 0)
        costs[boxed or (1 if marks.pins is None else max(marks.pins.max() - 1, 1))] = 0
    costs[1:] += in_box[1] - costs[1:].min(axis=0)
    costs[0] = in_box[0]
    return costs


def from_strokes(job: Job, crop: Domain) -> FromStrokes:
    """The strokes' estimate in a crop. Its sides are background, unless they are the image's."""
    graph, marks = graph_of(job, crop)
    index = graph.regions.index
    beyond: Bools = np.zeros(graph.regions.count, bool)
    sides = index[:, 0], index[0], index[:, -1], index[-1]
    for regions, side, limit in zip(sides, crop.rect, Rect.whole(job.marks.shape), strict=True):
        beyond[regions] |= side != limit
    stroked = stroked_regions(graph, marks.strokes, marks.count)
    return FromStrokes(graph, stroked, marks.has_background, beyond)


def _holder_of_border(graph: RegionGraph, costs: Floats) -> int | None:
    """The label with most of the border, if any: objects cut it up, so it need not be touched."""
    held = np.bincount(costs.argmin(axis=0)[graph.border], minlength=1)
    return int(held.argmax()) if 2 * held.max() > held.sum() else None


def _without_strays(
    graph: RegionGraph, marks: Marks, costs: Floats, surround: int | None
) -> Floats:
    """Make a label dear wherever no likely path leads to it from its marks.

    The clean-up would remove such pieces anyway, but only after the solver had shown them.
    """
    excess = costs - costs.min(axis=0)
    sources = np.zeros(costs.shape, bool)
    sources[
        marks.painted().ravel()[marks.marked] - 1, graph.regions.index.ravel()[marks.marked]
    ] = True
    likely = (excess < _BRIDGE) | sources
    joined = graph.geodesic(sources, ~likely.take(graph.pairs, axis=1).all(axis=1) + 1e-6) < 1
    if surround is not None:
        joined[surround] = True
    best = np.where(joined, excess, np.inf).min(axis=0)
    return np.where(joined | np.isinf(best), excess, np.maximum(excess, best + SURE))


def _closer(crop: Domain, marks: Marks, costs: Floats) -> Rect | None:
    """A rectangle round the objects, if they are too small for the crop's regions to draw."""
    index = crop.regions.index
    if not marks.has_background or marks.box is not None or index.shape == marks.shape:
        return None
    painted = marks.shrunk(index.shape).painted() > 1
    extent = Rect.around(touched_pieces((costs.argmin(axis=0) > 0).take(index) | painted, painted))
    if extent is None or extent.area > _SMALL * index.size:
        return None
    extent = extent.grown(0.6 * max(*extent.shape, 12), index.shape)
    return extent.rescaled(index.shape, marks.shape) if extent.area < index.size / 3 else None
