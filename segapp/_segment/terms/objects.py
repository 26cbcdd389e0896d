"""Object mode: the terms that find the things that were touched."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from segapp._segment.energy import Costs, Energy, Mode, shares
from segapp._segment.image.domain import Domain
from segapp._segment.image.edges import WEIGHT_FLOOR
from segapp._segment.image.region_graph import RegionGraph
from segapp._segment.image.resample import Floats, Rect, Shape, blurred, reframed
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.terms.box import FromBox, around_box
from segapp._segment.terms.gmm import mixtures
from segapp._segment.terms.regions import SURE, graph_of, smoothness_of
from segapp._segment.terms.scribbles import FromStrokes

# Objects that fill less of the image than this are judged again from closer up.
_SMALL = 0.03
# A path is likely as long as its label costs less than this more than the best.
_BRIDGE = 2.0
# Beside the regions' costs, how much pixels' colours and edges count if there is no box.
_WITH_STROKES = 3.0


def object_mode(job: Job) -> Mode:
    """For a solve afresh."""
    marks, cache = job.marks, job.cache
    crop = cache.whole if marks.box is None else cache.crop(around_box(marks.box, marks.shape))
    costs = _region_costs(job, crop)
    if closer := _closer(crop, marks, costs):
        crop = cache.crop(closer)
        costs = _region_costs(job, crop)
    graph, coarse = graph_of(job, crop)
    surround = 0 if marks.has_background else _holder_of_border(graph, costs)
    anchors, strays = np.zeros(costs.shape[1], bool), np.zeros(costs.shape, bool)
    connected = job.request.mode == "object"
    if marks.box is not None:  # A box touches whatever in it is surely an object.
        belief = 1 - shares(costs)[0]
        anchors = belief >= min(0.9, belief.max())
    elif connected:
        likely = costs - costs.min(axis=0) < _BRIDGE
        costs = _without_strays(graph, coarse, costs, surround)
        strays = likely & (costs - costs.min(axis=0) >= SURE - 1e-3)
        if surround is not None and not marks.has_background:
            anchors = costs.argmin(axis=0) == surround
    weight = _WITH_STROKES if marks.box is None else 1.0
    # A stray looks like its label, so its cost must outweigh the colours too.
    costs = np.minimum(costs - costs.min(axis=0), SURE) * np.where(strays, weight, 1)
    terms = [partial(_regions, crop, costs, anchors, weight), partial(mixtures, weight=weight)]
    return Mode(terms, lambda _: crop, connected)


def _regions(
    crop: Domain, costs: Floats, anchors: NDArray, weight: float, job: Job, energy: Energy
) -> Costs:
    """The regions' costs, soft enough at their rims for each pixel's colour to draw the outline."""
    domain, index = energy.domain, crop.regions.index
    planes = blurred(costs.take(index, axis=1), 1, passes=1)
    onto = crop.rect, domain.rect, domain.shape
    unary = np.stack([reframed(cost, *onto, SURE * (k > 0)) for k, cost in enumerate(planes)])
    held = (
        reframed(anchors.take(index).astype(np.float32), *onto, 0) > 0.5 if anchors.any() else None
    )
    # Even across sharp edges, no lone pixel's colour should pay for its own outline.
    floor = weight * WEIGHT_FLOOR
    return Costs(unary, weight * smoothness_of(crop.rect, domain), floor, held)


def _region_costs(job: Job, crop: Domain) -> Floats:
    """(K, N), from the strokes and the box."""
    graph, marks = graph_of(job, crop)
    check, strokes = job.progress.check, marks.strokes
    if marks.box is None:
        if marks.has_background:
            strokes = with_cut_edges(strokes, crop.rect, job.marks.shape)
        return FromStrokes(graph, strokes, marks.count, marks.has_background).costs(check)
    in_box = FromBox(graph, marks.box, np.minimum(strokes, 2)).costs(check)
    if marks.count == 2:
        return in_box
    # The box tells objects from the background, and strokes tell them from each other.
    costs = np.full((marks.count, graph.regions.count), 2 * SURE, np.float32)
    if strokes.max() > 1:
        among = FromStrokes(graph, np.maximum(strokes, 1) - 1, marks.count - 1, False)
        costs[1:] = among.costs(check)
    else:
        boxed = marks.planes_of.get(job.request.box_label or 0)
        costs[boxed or (1 if marks.pins is None else max(marks.pins.max() - 1, 1))] = 0
    costs[1:] += in_box[1] - costs[1:].min(axis=0)
    costs[0] = in_box[0]
    return costs


def _holder_of_border(graph: RegionGraph, costs: Floats) -> int | None:
    """The label with most of the border, if any: things cut it up, so it need not be touched."""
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


def with_cut_edges(strokes: NDArray, rect: Rect, shape: Shape) -> NDArray:
    """Background strokes along the sides of a rectangle that are not the image's own."""
    strokes = strokes.copy()
    edges = strokes[:, 0], strokes[0], strokes[:, -1], strokes[-1]
    for edge, side, limit in zip(edges, rect, Rect.whole(shape), strict=True):
        if side != limit:
            edge[edge == 0] = 1
    return strokes
