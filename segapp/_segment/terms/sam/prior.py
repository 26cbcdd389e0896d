"""Adds the model's log-odds to the costs."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.special import expit

from segapp._segment.energy import Costs, Mode, shares
from segapp._segment.image.cache import Crop
from segapp._segment.image.region_graph import shortest
from segapp._segment.image.resample import (
    Floats,
    Mask,
    Rect,
    Shape,
    nearest,
    reframed,
    resized,
    within,
)
from segapp._segment.job import Job
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.terms.correction import Correction, correction_mode
from segapp._segment.terms.gmm import Mixture
from segapp._segment.terms.objects import box_rect, graph_of, judge, pixel_costs, stiffness
from segapp._segment.terms.sam.embeddings import embedded
from segapp._segment.terms.sam.model import Masks, Prompt
from segapp._segment.terms.sam.prompts import Known, ask, corners, spread
from segapp._segment.terms.scribbles import stroked_regions

# The model sees 1,024 pixels a side, so a crop of a smaller image would show it nothing new.
_LARGE = 1024
# Beside the model's log-odds: the weights of the regions' costs and of each pixel's colour.
_COLOUR = 0.15
_DETAIL = 0.15
# The model's masks err on the small side.
_BIAS = 0.9
_STIFFNESS = 0.45
_SUPPORTED = 3.0
_FADE = 2.0


def prior_mode(job: Job) -> Mode:
    marks, prior = job.marks, job.request.prior
    assert prior is not None
    if marks.previous is not None:
        return correction_mode(job, partial(_opinion, job, prior))
    rect = encoded_window(job, prior)
    crop = job.prepared.crop(rect if marks.box is None else box_rect(marks.box, marks.shape))
    odds, regional, mixtures = _odds(job, prior, rect, crop)
    odds = np.stack([reframed(plane, rect, crop.rect, crop.shape, -8) for plane in odds])
    doubt = _doubt(job, crop, odds)
    regional = (_COLOUR + (1 - _COLOUR) * doubt) * np.minimum(regional - regional.min(axis=0), 5)
    if doubt.any():
        odds *= resized(1 - doubt.take(crop.regions.index)[None], crop.shape)
    costs = pixel_costs(crop, regional, mixtures, _DETAIL)
    costs -= odds
    costs -= costs.min(axis=0)
    # A piece that the model is sure of counts as touched.
    anchors = odds.max(axis=0) > min(_SUPPORTED, odds.max() / 2)
    term = Costs(costs, _STIFFNESS * stiffness(crop), anchors=anchors)
    return Mode([lambda *_: term], lambda _: crop, connected=True)


def encoded_window(job: Job, prior: str) -> Rect:
    """The whole image, or a crop round objects that are small in it.

    Where only strokes are given, the model's own look at the whole image tells their extent.
    """
    marks, whole = job.marks, job.prepared.whole
    if max(marks.shape) <= _LARGE or not marks.has_background:
        return whole.rect
    if marks.box is not None:
        return _crop_round(marks.box, marks.shape)
    small = marks.shrunk(within(marks.shape, 60_000))
    found = small.painted() > 1
    if small.previous is not None:
        found |= small.previous > 0
    extent = Rect.around(found)
    if (
        extent is None
        or _crop_round(extent.rescaled(small.shape, marks.shape), marks.shape) == whole.rect
    ):
        return whole.rect
    if small.previous is None:
        odds = _odds(job, prior, whole.rect, whole)[0]
        extent = extent.joined(Rect.around(resized(odds, small.shape).max(axis=0) > 1))
    return _crop_round(extent.rescaled(small.shape, marks.shape), marks.shape)


def _crop_round(extent: Rect, shape: Shape) -> Rect:
    """One of a fixed lattice of crops, so that the next stroke will most likely reuse it."""
    side = max(shape) // 2
    needed = 1.8 * max(extent.shape)
    if side < needed:
        return Rect.whole(shape)
    while side // 2 >= max(needed, _LARGE // 4):
        side //= 2
    step = side // 4
    left, top = (
        int(np.clip(round((low + high - side) / 2 / step) * step, 0, max(size - side, 0)))
        for low, high, size in zip(extent[:2], extent[2:], shape[::-1], strict=True)
    )
    return Rect(left, top, left + side, top + side).grown(0, shape)


def _odds(
    job: Job, prior: str, rect: Rect, crop: Crop
) -> tuple[Floats, Floats, list[Mixture | None]]:
    """Each label's log-odds over the encoded window, and the colour model's judgement of a crop."""
    model, image = embedded(job.prepared, prior, rect, job.progress.check)
    marks = job.marks.cropped(rect).shrunk(within(rect.shape, 60_000))
    first = int(marks.has_background)
    # A box says where the object is only if there is just one.
    box = corners(marks.box, marks.shape) if marks.box is not None and marks.count == 2 else None

    def along_strokes(plane: int) -> list[Masks]:
        wanted = marks.strokes == plane + 1
        counts = (1, 3) if wanted.any() and box is None else ()
        return [model.decode(image, Prompt(spread(wanted, count))) for count in counts]

    # These prompts need no colour model, so another core answers them meanwhile.
    with ThreadPoolExecutor(1) as pool:
        early = pool.submit(along_strokes, first)
        regional, mixtures = judge(job, crop, rect.area < job.marks.strokes.size, quick=True)
    beliefs = shares(regional)
    odds = np.zeros((marks.count, 256, 256), np.float32)
    for plane in range(first, marks.count):
        belief = reframed(beliefs[plane].take(crop.regions.index), crop.rect, rect, marks.shape, 0)
        wanted = marks.strokes == plane + 1
        known = Known(wanted, (marks.strokes > 0) & ~wanted, belief, box)
        if box is not None:
            snug = box + 0.03 * (box[1] - box[0]) * [[1], [-1]]
            core = wanted if wanted.any() else belief >= min(0.9, belief.max())
            prompts = [Prompt(spread(wanted, 1), box=box), Prompt(spread(core, 3), box=snug)]
        elif wanted.any():
            prompts = []
            if marks.has_background:
                prompts.append(Prompt(spread(wanted, 3), box=_extent(belief > 0.5, wanted)))
        else:
            odds[plane] = -8
            continue
        ready = early.result() if plane == first else along_strokes(plane)
        odds[plane] = ask(model, image, prompts, known, job.progress.check, ready) + np.float32(
            _BIAS
        )
    # With no background to stand at 0, each contest is counted from both sides.
    return odds if marks.has_background else odds / 2, regional, mixtures


def _extent(found: Mask, strokes: Mask) -> np.ndarray | None:
    """The corners of the pieces that strokes touch."""
    pieces = (found | strokes).astype(np.uint8)
    keep_touched(pieces, strokes, None, True)
    extent = Rect.around(pieces)
    return None if extent is None else corners(extent, found.shape)


def _doubt(job: Job, crop: Crop, odds: Floats) -> Floats:
    """Per region, 1 around strokes that the model has ignored, falling to 0 past outlines."""
    graph, marks = graph_of(job, crop)
    means = graph.regions.means(nearest(odds, marks.shape))
    ignored = (
        stroked_regions(graph, marks.strokes, marks.count) & (means < means.max(axis=0) - 3)
    ).any(axis=0)
    if not ignored.any():
        return np.zeros(len(ignored), np.float32)
    distance = shortest(graph.pairs, np.exp(graph.boundary_odds) + np.float32(0.1), ignored[None])[
        0
    ]
    return np.exp(-np.minimum(distance / _FADE, 30))


def _opinion(job: Job, prior: str, correction: Correction, odds: Floats) -> tuple[Floats, Rect]:
    """The log-odds of the thing under a dab, given the colour model's for each region."""
    rect, whole = encoded_window(job, prior), job.prepared.whole
    model, image = embedded(job.prepared, prior, rect, job.progress.check)
    marks = job.marks.cropped(rect).shrunk(within(rect.shape, 60_000))
    dab = (
        reframed(
            correction.dab(whole.rect, whole.shape).astype(np.float32),
            whole.rect,
            rect,
            marks.shape,
            0,
        )
        > 0
    )
    if not dab.any():
        return np.zeros((1, 1), np.float32), rect
    belief = expit(odds).take(whole.regions.index)
    unwanted = (marks.strokes > 0) & (marks.strokes != correction.plane + 1)
    known = Known(dab, unwanted, reframed(belief, whole.rect, rect, marks.shape, 0))
    thing = ask(model, image, [Prompt(spread(dab, 3))], known, job.progress.check) + np.float32(
        _BIAS
    )
    # A mask that ignores strokes has nothing to say about the correction's extent.
    inside = nearest(thing, marks.shape) > 0
    trust = inside[dab].mean() * (not inside[unwanted].any())
    return thing * np.float32(trust), rect
