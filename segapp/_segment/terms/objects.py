"""Object mode: the costs that find the things that were touched."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.image.cache import View
from segapp._segment.image.region_graph import neighbour_lists
from segapp._segment.image.resample import Floats, Window, nearest
from segapp._segment.marks import Marks
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.solve.solve import Draft, Job
from segapp._segment.terms.box import BoxReading
from segapp._segment.terms.cues import Scene, colour_costs, shares
from segapp._segment.terms.gmm import Mixture
from segapp._segment.terms.scribbles import StrokeReading

_BOX_MARGIN = 0.22
# Objects that fill less of the view than this are judged again from closer up.
_SMALL = 0.03
_SURE = 5.0
# A path is likely as long as its label costs less than this more than the best.
_BRIDGE = 2.0
_COLOUR = 0.8
_STIFFNESS = 7.0
_REFERENCE_PIXELS = 200_000
# Squared differences of colour and place below this count as none.
_ALIKE = 20.0


def box_window(box: Window, shape: tuple[int, ...]) -> Window:
    """The box, and enough around it to learn the background from."""
    return box.grown(max(_BOX_MARGIN * np.sqrt(box.area), 4), shape)


def object_draft(job: Job, touching: bool = True) -> Draft:
    prepared, marks = job.prepared, job.marks
    whole = Window.whole(marks.shape)
    view = prepared.view(whole if marks.box is None else box_window(marks.box, marks.shape))
    costs, mixtures = judge(job, view)
    closer = _closer(view, marks, costs)
    if closer is not None:
        view = prepared.view(closer)
        costs, mixtures = judge(job, view, cropped=True)
    surround = 0 if marks.has_background else _holder_of_border(view, costs)
    if marks.box is None and touching:
        costs = _without_strays(job, view, costs, surround)
    job.watch.check()
    anchors = np.zeros(view.shape, bool)
    if surround is not None and not marks.has_background:
        anchors = nearest((costs.argmin(axis=0) == surround).take(view.regions.index), view.shape)
    if marks.box is not None:  # A box touches whatever in it is surely an object.
        belief = 1 - shares(costs)[0]
        anchors = nearest((belief >= min(0.9, belief.max())).take(view.regions.index), view.shape)
    return Draft(
        view,
        pixel_costs(view, costs, mixtures, _COLOUR),
        stiffness(view),
        anchors if touching else None,
    )


def stiffness(view: View) -> float:
    """Areas grow faster than outlines, so an outline costs more per pixel in a larger image."""
    return _STIFFNESS * float(np.sqrt(view.shape[0] * view.shape[1] / _REFERENCE_PIXELS))


def scene_of(job: Job, view: View) -> tuple[Scene, Marks]:
    """The view's scene, and the marks on its grid."""
    view.prepare(job.watch.check)
    marks = job.marks.cropped(view.window).shrunk(view.regions.index.shape)
    return view.scene.without(marks.excluded), marks


def judge(
    job: Job, view: View, cropped: bool = False, quick: bool = False
) -> tuple[Floats, list[Mixture | None]]:
    """Each region's costs (K, N), and the mixtures that went into them.

    A `cropped` view has background along its cut edges. `quick` leaves out the refitting.
    """
    scene, marks = scene_of(job, view)
    check, strokes = job.watch.check, marks.strokes
    if marks.box is None:
        if cropped:
            strokes = _with_cut_edges(strokes, view.window, job.marks.shape)
        reading = StrokeReading(scene, strokes, marks.count, marks.has_background, check)
        return reading.costs(quick), reading.mixtures
    boxed = BoxReading(scene, marks.box, np.minimum(strokes, 2), check)
    in_box = boxed.costs(quick)
    if marks.count == 2:
        return in_box, boxed.mixtures
    # The box tells objects from the background, and strokes tell them from each other.
    costs = np.full((marks.count, scene.regions.count), 2 * _SURE, np.float32)
    if strokes.max() > 1:
        among = StrokeReading(scene, np.maximum(strokes, 1) - 1, marks.count - 1, False, check)
        costs[1:] = among.costs()
    else:
        costs[1 if marks.pins is None else max(marks.pins.max() - 1, 1)] = 0
    costs[1:] += in_box[1] - costs[1:].min(axis=0)
    costs[0] = in_box[0]
    boxed.sources = np.zeros(costs.shape, bool)
    boxed.refitted(costs)
    return costs, boxed.mixtures


def _holder_of_border(view: View, costs: Floats) -> int | None:
    """The label with most of the border, if any: things cut it up, so it need not be touched."""
    held = np.bincount(costs.argmin(axis=0)[view.scene.border])
    return int(held.argmax()) if 2 * held.max() > held.sum() else None


def _without_strays(job: Job, view: View, costs: Floats, surround: int | None) -> Floats:
    """Make a label dear wherever no likely path leads to it from its marks.

    The clean-up would remove such pieces anyway, but only after the solver had shown them.
    """
    scene, marks = scene_of(job, view)
    excess = costs - costs.min(axis=0)
    marked = np.flatnonzero(painted := marks.painted())
    sources = np.zeros(costs.shape, bool)
    sources[painted.ravel()[marked] - 1, scene.regions.index.ravel()[marked]] = True
    joined = np.ones(costs.shape, bool)
    for plane in set(range(marks.count)) - {surround}:
        likely = (excess[plane] < _BRIDGE) | sources[plane]
        joined[plane] = scene.joined(sources[plane], likely)
    best = np.where(joined, excess, np.inf).min(axis=0)
    return np.where(joined | np.isinf(best), excess, np.maximum(excess, best + _SURE))


def _closer(view: View, marks: Marks, costs: Floats) -> Window | None:
    """A window round the objects, if they are too small for the view's regions to draw."""
    if not marks.has_background or marks.box is not None or view.regions.index.shape == marks.shape:
        return None
    small = marks.shrunk(view.regions.index.shape)
    found = (costs.argmin(axis=0) > 0).take(view.regions.index).view(np.uint8)
    keep_touched(found, small.strokes > 1, small.excluded, True)
    extent = Window.around(np.logical_or(found, small.painted() > 1))
    if extent is None or extent.area > _SMALL * found.size:
        return None
    extent = extent.grown(0.6 * max(extent.shape), found.shape)
    return extent.rescaled(found.shape, marks.shape) if extent.area < found.size / 3 else None


def _with_cut_edges(strokes: NDArray, window: Window, shape: tuple[int, ...]) -> NDArray:
    """Background strokes along the sides of a window that are not the image's own."""
    strokes = strokes.copy()
    edges = strokes[:, 0], strokes[0], strokes[:, -1], strokes[-1]
    for edge, side, limit in zip(edges, window, Window.whole(shape), strict=True):
        if side != limit:
            edge[edge == 0] = 1
    return strokes


def pixel_costs(view: View, costs: Floats, mixtures: list[Mixture | None], detail: float) -> Floats:
    """Region costs handed down to the working pixels, with each pixel's own colour cost."""
    regions = view.regions
    height, width = regions.index.shape
    starts, others, _ = neighbour_lists(regions.pairs, regions.count)
    scale = np.array([[view.shape[0] / height], [view.shape[1] / width]])
    places = (regions.places * np.sqrt(regions.index.size) + 0.5) * scale - 0.5
    planes = _handed_down(
        np.minimum(costs - costs.min(axis=0), _SURE),
        np.ascontiguousarray(np.concatenate([places, regions.colours]).T, np.float32),
        starts,
        others,
        nearest(regions.index, view.shape),
        view.colours,
        1 / scale.prod(),
    )
    colour = colour_costs(mixtures, view.colours)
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
