"""The object model as a cost term, for first marks, boxes and corrections alike."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from segapp._segment.energy import Costs, Energy, Mode, shares
from segapp._segment.image.cache import Crop
from segapp._segment.image.resample import (
    Floats,
    Mask,
    Rect,
    nearest,
    reframed,
    resized,
    shrunk_marks,
    within,
)
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.terms.gmm import mixtures
from segapp._segment.terms.objects import object_mode
from segapp._segment.terms.sam.corrections import corrected, things_in_mask
from segapp._segment.terms.sam.crops import encoded, encoded_rect
from segapp._segment.terms.sam.model import MASK_SIDE
from segapp._segment.terms.sam.readings import SURE, Encoded
from segapp._segment.terms.sam.strokes import strokes_of
from segapp._segment.terms.sam.things import Thing, find

_SHAPE = MASK_SIDE, MASK_SIDE
# Beside the model's log-odds: the weight of the colours' and the cost of leaving the previous mask.
_COLOUR, _STAY = 0.1, 0.8
# For each pixel that a logit spans: the model's edges are that much coarser than the image's.
_SMOOTHNESS = 1.0
_WEIGHT_FLOOR = 0.4
_SUPPORTED = 3.0
_BELIEF = 0.2


@dataclass(frozen=True, eq=False)
class Answer:
    """What the model says now. The `kept` things stay as the previous mask has them."""

    image: Encoded
    things: list[Thing]
    kept: list[Thing]
    replaced: list[Thing]
    # Whether the previous mask, if any, is the model's own, and so is its to redraw.
    is_own: bool
    # Each label's probability without the model, where strokes of several labels give one.
    beliefs: dict[int, Floats]


def prior_mode(job: Job) -> Mode:
    marks = job.marks
    answer = _answer(job)
    odds = _by_plane(answer.image, answer.things)
    local = marks.previous is not None and not (
        answer.is_own and marks.has_background and answer.things and not _has_erased(marks)
    )
    return Mode(
        [partial(_costs, answer, odds), partial(mixtures, weight=_COLOUR)],
        partial(_domain, answer, odds),
        connected=not local,
        local=local,
    )


def _answer(job: Job) -> Answer:
    marks, image = job.marks, encoded(job, encoded_rect(job))
    things = _remembered(job, image)
    if marks.previous is None or not marks.previous.any() or (things and _has_erased(marks)):
        strokes, found = strokes_of(marks, image.rect), []
        beliefs = _beliefs(job, image) if len({s.plane for s in strokes}) > 1 else {}
        for plane in range(marks.has_background, marks.count):
            # A box says where the object is only if there is just one.
            box = marks.box if marks.count == 2 else None
            found += find(image, plane, strokes, box, beliefs.get(plane))
        return Answer(image, found, [], things or [], True, beliefs)
    kept, before, after = corrected(image, marks, things or things_in_mask(image, marks))
    return Answer(image, after, kept, before, bool(things), {})


def _beliefs(job: Job, image: Encoded) -> dict[int, Floats]:
    """Each label's probability by the costs without the model."""
    job = replace(job, marks=replace(job.marks, previous=None, changed=None))
    mode = object_mode(job)
    energy = Energy.of(job, mode.domain(job), mode.terms)
    return {
        plane: reframed(belief, energy.domain.rect, image.rect, _SHAPE, 0)
        for plane, belief in enumerate(shares(energy.unary))
    }


def _remembered(job: Job, image: Encoded) -> list[Thing] | None:
    match job.memory.get("things"):
        case prior, ids, Rect() as rect, list(things) if (prior, ids) == _key(job):
            return (
                [
                    replace(thing, logits=reframed(thing.logits, rect, image.rect, _SHAPE, -SURE))
                    for thing in things
                ]
                if rect != image.rect
                else things
            )
    return None


def _key(job: Job) -> tuple:
    return job.request.prior, job.marks.ids


def _has_erased(marks: Marks) -> bool:
    return np.count_nonzero(marks.reach) > np.count_nonzero(marks.reach.ravel()[marks.marked])


def _by_plane(image: Encoded, things: list[Thing]) -> dict[int, Floats]:
    odds: dict[int, Floats] = {}
    for thing in things:
        odds[thing.plane] = np.maximum(thing.odds(image), odds.get(thing.plane, -np.inf))
    return odds


def _domain(answer: Answer, odds: dict[int, Floats], job: Job) -> Crop:
    """Where a label can change, and enough round it to learn the background's colours."""
    marks, rect = job.marks, answer.image.rect
    if not odds or not marks.has_background or (marks.previous is None and marks.pins is not None):
        return job.prepared.whole
    if marks.box is not None:
        return job.prepared.crop(marks.box.grown(8 * answer.image.cell, marks.shape))
    planes = [*odds.values(), *(thing.logits for thing in answer.replaced)]
    extent = Rect.around(np.max(planes, axis=0) > -2) or Rect.whole(_SHAPE)
    extent = extent.rescaled(_SHAPE, rect.shape).moved(rect.left, rect.top)
    extent = extent.joined(
        Rect.around(marks.strokes > 1 if marks.previous is None else marks.reach)
    )
    return job.prepared.crop(extent.grown(6 * answer.image.cell, marks.shape))


def _costs(answer: Answer, odds: dict[int, Floats], job: Job, energy: Energy) -> Costs:
    marks, domain, image = energy.marks, energy.domain, answer.image

    def placed(plane: Floats | None) -> Floats:
        if plane is None:
            return np.full(domain.shape, -SURE, np.float32)
        return reframed(plane, image.rect, domain.rect, domain.shape, -SURE)

    kept, replaced = _by_plane(image, answer.kept), _by_plane(image, answer.replaced)
    unary = np.zeros((marks.count, *domain.shape), np.float32)
    anchors = np.zeros(domain.shape, bool)
    for plane in range(marks.has_background, marks.count):
        belief = placed(odds.get(plane))
        if marks.previous is not None:
            held = marks.previous == plane
            if plane in replaced:
                belief += _STAY * _depths(held, marks.reach)
            if not odds:
                # Nothing is asked, so these costs only matter to a constraint.
                belief = placed(kept.get(plane))
                belief = np.where(held, np.maximum(belief, 1), np.minimum(belief, -1))
            elif plane in kept:
                stays = held & (placed(kept[plane]) > placed(replaced.get(plane)))
                belief[ndimage.maximum_filter(stays, 5) & ~held] = -SURE
                belief[stays] = 2 * SURE
        unary[plane] = -belief
        # A piece that the model is sure of counts as touched.
        anchors |= belief > min(_SUPPORTED, max(belief.max() / 2, 0))
    # With no background to stand at 0, each contest is counted from both sides.
    unary /= 1 if marks.has_background else 2
    for plane, belief in answer.beliefs.items():
        unary[plane] -= _BELIEF * placed(np.log(belief + np.float32(0.01)))
    memory = (*_key(job), image.rect, [*answer.kept, *answer.things]) if answer.is_own else None
    return Costs(
        unary,
        _SMOOTHNESS * image.cell * domain.shape[0] / domain.rect.shape[0],
        _WEIGHT_FLOOR,
        anchors,
        memory={"things": memory},
    )


def _depths(mask: Mask, corrections: Mask) -> Floats:
    """How far inside the mask each pixel is, from −3 to 3, in units of the corrections' depth.

    People mark the middle of an error, so a mark near the outline asks for little change.
    """
    grid = within(mask.shape, 16_000)
    inside, marked = nearest(mask, grid), shrunk_marks(corrections.view(np.uint8), grid) > 0
    if inside.all() or not inside.any():
        return np.zeros(mask.shape, np.float32)
    depths = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    depths = np.clip(depths / np.abs(depths[marked]).max(initial=1), -3, 3)
    return resized(depths[None].astype(np.float32), mask.shape)[0]
