"""Object mode: the costs that find the things that were touched."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.energy import Costs, Energy, Mode, Term, shares
from segapp._segment.image.cache import Crop
from segapp._segment.image.region_graph import neighbour_lists
from segapp._segment.image.resample import Floats, Rect, nearest
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.terms.box import BoxReading
from segapp._segment.terms.cues import RegionGraph
from segapp._segment.terms.gmm import Mixture, colour_costs
from segapp._segment.terms.scribbles import StrokeReading

_BOX_MARGIN = 0.22
# Objects that fill less of the crop than this are judged again from closer up.
_SMALL = 0.03
_SURE = 5.0
# A path is likely as long as its label costs less than this more than the best.
_BRIDGE = 2.0
_COLOUR = 0.8
_STIFFNESS = 7.0
_REFERENCE_PIXELS = 200_000
# Squared differences of colour and place below this count as none.
_ALIKE = 20.0


def box_rect(box: Rect, shape: tuple[int, ...]) -> Rect:
    """The box, and enough around it to learn the background from."""
    return box.grown(max(_BOX_MARGIN * np.sqrt(box.area), 4), shape)


def object_terms(job: Job) -> list[Term]:
    return [_judged]


def _judged(job: Job, energy: Energy) -> Costs:
    crop = energy.domain
    costs, mixtures = judge(job, crop)
    return Costs(pixel_costs(crop, costs, mixtures, _COLOUR), stiffness(crop))


def object_mode(job: Job) -> Mode:
    touching = job.request.mode == "object"
    prepared, marks = job.prepared, job.marks
    whole = Rect.whole(marks.shape)
    crop = prepared.crop(whole if marks.box is None else box_rect(marks.box, marks.shape))
    costs, mixtures = judge(job, crop)
    closer = _closer(crop, marks, costs)
    if closer is not None:
        crop = prepared.crop(closer)
        costs, mixtures = judge(job, crop, cropped=True)
    surround = 0 if marks.has_background else _holder_of_border(crop, costs)
    if marks.box is None and touching:
        costs = _without_strays(job, crop, costs, surround)
    job.progress.check()
    anchors = np.zeros(crop.shape, bool)
    if surround is not None and not marks.has_background:
        anchors = nearest((costs.argmin(axis=0) == surround).take(crop.regions.index), crop.shape)
    if marks.box is not None:  # A box touches whatever in it is surely an object.
        belief = 1 - shares(costs)[0]
        anchors = nearest((belief >= min(0.9, belief.max())).take(crop.regions.index), crop.shape)
    term = Costs(pixel_costs(crop, costs, mixtures, _COLOUR), stiffness(crop), anchors=anchors)
    return Mode([lambda *_: term], lambda _: crop, connected=touching)


def stiffness(crop: Crop) -> float:
    """Areas grow faster than outlines, so an outline costs more per pixel in a larger image."""
    return _STIFFNESS * float(np.sqrt(crop.shape[0] * crop.shape[1] / _REFERENCE_PIXELS))


def _graph(crop: Crop) -> RegionGraph:
    return crop.once("graph", lambda: RegionGraph(crop.regions))


def graph_of(job: Job, crop: Crop) -> tuple[RegionGraph, Marks]:
    """The view's scene, and the marks on its grid."""
    crop.prepare(job.progress.check)
    marks = job.marks.cropped(crop.rect).shrunk(crop.regions.index.shape)
    return _graph(crop).without(marks.excluded), marks


def judge(
    job: Job, crop: Crop, cropped: bool = False, quick: bool = False
) -> tuple[Floats, list[Mixture | None]]:
    """Each region's costs (K, N), and the mixtures that went into them.

    A `cropped` view has background along its cut edges. `quick` leaves out the refitting.
    """
    graph, marks = graph_of(job, crop)
    check, strokes = job.progress.check, marks.strokes
    if marks.box is None and marks.has_background and not (strokes == 1).any():
        strokes = _with_cut_edges(strokes, Rect(-1, -1, -1, -1), job.marks.shape)
    if marks.box is None:
        if cropped:
            strokes = _with_cut_edges(strokes, crop.rect, job.marks.shape)
        reading = StrokeReading(graph, strokes, marks.count, marks.has_background, check)
        return reading.costs(quick), reading.mixtures
    boxed = BoxReading(graph, marks.box, np.minimum(strokes, 2), check)
    in_box = boxed.costs(quick)
    if marks.count == 2:
        return in_box, boxed.mixtures
    # The box tells objects from the background, and strokes tell them from each other.
    costs = np.full((marks.count, graph.regions.count), 2 * _SURE, np.float32)
    if strokes.max() > 1:
        among = StrokeReading(graph, np.maximum(strokes, 1) - 1, marks.count - 1, False, check)
        costs[1:] = among.costs()
    else:
        costs[1 if marks.pins is None else max(marks.pins.max() - 1, 1)] = 0
    costs[1:] += in_box[1] - costs[1:].min(axis=0)
    costs[0] = in_box[0]
    boxed.sources = np.zeros(costs.shape, bool)
    boxed.refitted(costs)
    return costs, boxed.mixtures


def _holder_of_border(crop: Crop, costs: Floats) -> int | None:
    """The label with most of the border, if any: things cut it up, so it need not be touched."""
    held = np.bincount(costs.argmin(axis=0)[_graph(crop).border])
    return int(held.argmax()) if 2 * held.max() > held.sum() else None


def _without_strays(job: Job, crop: Crop, costs: Floats, surround: int | None) -> Floats:
    """Make a label dear wherever no likely path leads to it from its marks.

    The clean-up would remove such pieces anyway, but only after the solver had shown them.
    """
    graph, marks = graph_of(job, crop)
    excess = costs - costs.min(axis=0)
    marked = np.flatnonzero(painted := marks.painted())
    sources = np.zeros(costs.shape, bool)
    sources[painted.ravel()[marked] - 1, graph.regions.index.ravel()[marked]] = True
    joined = np.ones(costs.shape, bool)
    for plane in set(range(marks.count)) - {surround}:
        likely = (excess[plane] < _BRIDGE) | sources[plane]
        joined[plane] = graph.joined(sources[plane], likely)
    best = np.where(joined, excess, np.inf).min(axis=0)
    return np.where(joined | np.isinf(best), excess, np.maximum(excess, best + _SURE))


def _closer(crop: Crop, marks: Marks, costs: Floats) -> Rect | None:
    """A rectangle round the objects, if they are too small for the crop's regions to draw."""
    if not marks.has_background or marks.box is not None or crop.regions.index.shape == marks.shape:
        return None
    small = marks.shrunk(crop.regions.index.shape)
    found = (costs.argmin(axis=0) > 0).take(crop.regions.index).view(np.uint8)
    keep_touched(found, small.strokes > 1, small.excluded, True)
    extent = Rect.around(np.logical_or(found, small.painted() > 1))
    if extent is None or extent.area > _SMALL * found.size:
        return None
    extent = extent.grown(0.6 * max(extent.shape), found.shape)
    return extent.rescaled(found.shape, marks.shape) if extent.area < found.size / 3 else None


def _with_cut_edges(strokes: NDArray, rect: Rect, shape: tuple[int, ...]) -> NDArray:
    """Background strokes along the sides of a rectangle that are not the image's own."""
    strokes = strokes.copy()
    edges = strokes[:, 0], strokes[0], strokes[:, -1], strokes[-1]
    for edge, side, limit in zip(edges, rect, Rect.whole(shape), strict=True):
        if side != limit:
            edge[edge == 0] = 1
    return strokes


def pixel_costs(crop: Crop, costs: Floats, mixtures: list[Mixture | None], detail: float) -> Floats:
    """Region costs handed down to the working pixels, with each pixel's own colour cost."""
    regions = crop.regions
    height, width = regions.index.shape
    starts, others, _ = neighbour_lists(regions.pairs, regions.count)
    scale = np.array([[crop.shape[0] / height], [crop.shape[1] / width]])
    places = (regions.places * np.sqrt(regions.index.size) + 0.5) * scale - 0.5
    planes = _handed_down(
        np.minimum(costs - costs.min(axis=0), _SURE),
        np.ascontiguousarray(np.concatenate([places, regions.colours]).T, np.float32),
        starts,
        others,
        nearest(regions.index, crop.shape),
        crop.colours,
        1 / scale.prod(),
    )
    colour = colour_costs(mixtures, crop.colours)
    colour *= np.float32(detail)
    planes += colour
    return planes


@kernel
def _handed_down(
    costs: Floats,
    centres: Floats,
    starts: NDArray,
    others: NDArray,
    index: NDArray,
    colours: Floats,
    pull: float,
) -> Floats:
    """Near an outline, a pixel takes after the regions around it that are most like it."""
    count, (height, width) = len(costs), index.shape
    best = np.array([np.argmin(costs[:, region]) for region in range(costs.shape[1])])
    contested = np.zeros(len(best), np.bool_)
    for region in range(len(best)):
        for link in range(starts[region], starts[region + 1]):
            contested[region] |= best[others[link]] != best[region]
    out = np.empty((count, height, width), np.float32)
    mixed = np.empty(count, np.float32)
    for y in range(height):
        for k in range(count):
            for x in range(width):
                out[k, y, x] = costs[k, np.uint32(index[y, x])]
        for x in range(width):
            own = index[y, x]
            if not contested[own]:
                continue
            mixed[:] = 0
            total = 0.0
            for link in range(starts[own] - 1, starts[own + 1]):
                region = own if link < starts[own] else others[link]
                gap = _ALIKE + pull * (
                    (centres[region, 0] - y) ** 2 + (centres[region, 1] - x) ** 2
                )
                for d in range(len(colours)):
                    gap += (centres[region, 2 + d] - colours[d, y, x]) ** 2
                weight = 1 / (gap * gap)
                total += weight
                for k in range(count):
                    mixed[k] += weight * costs[k, region]
            for k in range(count):
                out[k, y, x] = mixed[k] / total
    return out
