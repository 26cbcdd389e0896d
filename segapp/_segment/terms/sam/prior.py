"""The object model as a cost term, for first marks, boxes and corrections alike."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from segapp._networks.sam.model import MASK_SIDE
from segapp._segment.correction_state import CorrectionState
from segapp._segment.energy import Costs, Energy, Mode, Term, shares
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import (
    Floats,
    Rect,
    reframed,
)
from segapp._segment.job import Job
from segapp._segment.terms.box import filled_box
from segapp._segment.terms.gmm import mixtures
from segapp._segment.terms.objects import object_mode
from segapp._segment.terms.sam.corrections import corrected, instances_in_mask
from segapp._segment.terms.sam.crops import LastAnswer, encoded, encoded_rect, last_answer
from segapp._segment.terms.sam.instances import Instance, find
from segapp._segment.terms.sam.logit_correction import REACH, depths, logit_correction
from segapp._segment.terms.sam.predictions import SURE, Encoded
from segapp._segment.terms.sam.strokes import fractions, strokes_of

_SHAPE = MASK_SIDE, MASK_SIDE
# Beside the model's log-odds: the weights of each pixel's colour, of the costs without the model,
# and of the depth in the previous mask.
_COLOUR, _BELIEF, _STAY = 0.1, 0.2, 0.8
# For each pixel that a logit spans: the model's edges are that much coarser than the image's.
_SMOOTHNESS, _WEIGHT_FLOOR = 1.0, 0.4
_SUPPORTED = 3.0
_WHOLE = 0.9


@dataclass(frozen=True, eq=False)
class Answer:
    """What the model says now. The `kept` instances stay as the previous mask has them."""

    image: Encoded
    instances: list[Instance]
    kept: list[Instance]
    replaced: list[Instance]
    # Whether the previous mask, if any, is the model's own, and so is its to redraw.
    is_own: bool
    # Each label's probability without the model, where that helps to choose among its masks.
    beliefs: dict[int, Floats]


def prior_mode(job: Job) -> Mode | None:
    """The terms of object mode with the model: its log-odds, and each pixel's colour.

    None for a mark erased from a mask that the model did not make, and so cannot make again.
    """
    marks = job.marks
    if marks.has_erased and last_answer(job) is None:
        return None
    image = encoded(job, encoded_rect(job))
    answer = _answer(job, image, _remembered(job, image))
    odds = _by_plane(answer.instances)
    local = marks.previous is not None and not (
        answer.is_own and marks.has_background and answer.instances and not marks.has_erased
    )
    last = LastAnswer(job.request.prior, marks.ids, image.rect, [*answer.kept, *answer.instances])
    terms: list[Term] = [partial(_costs, answer, odds), partial(mixtures, weight=_COLOUR)]
    return Mode(
        terms if marks.previous is not None else [*terms, filled_box],
        partial(_domain, answer, odds),
        connected=not local,
        local=local,
        correction=CorrectionState(prior=last if answer.is_own else None),
    )


def _answer(job: Job, image: Encoded, instances: list[Instance]) -> Answer:
    """Ask the model about all the marks, or with a previous mask about the new ones."""
    marks = job.marks
    if marks.previous is None or not marks.previous.any() or marks.has_erased:
        strokes, found = strokes_of(marks, image.rect), []
        # The model may read a box round the whole image as its background.
        is_vague = marks.box is not None and marks.box.area > _WHOLE * marks.strokes.size
        beliefs = _beliefs(job, image) if is_vague or len({s.plane for s in strokes}) > 1 else {}
        # A box says where an object is only if there is just one.
        unstroked = marks.planes_of.get(job.request.box_label or 0) or 1
        boxed = {stroke.plane for stroke in strokes} - {0} or {unstroked}
        for plane in range(marks.has_background, marks.count):
            box = marks.box if boxed == {plane} else None
            found += find(image, plane, strokes, box, beliefs.get(plane))
        return Answer(image, found, [], instances, True, beliefs)
    kept, before, after = corrected(image, marks, instances or instances_in_mask(image, marks))
    return Answer(image, after, kept, before, bool(instances), {})


def _beliefs(job: Job, image: Encoded) -> dict[int, Floats]:
    """Each label's probability by the costs without the model."""
    job = replace(job, marks=job.marks.after(None))
    mode = object_mode(job)
    energy = Energy.of(job, mode.domain(job), mode.terms)
    return {
        plane: reframed(belief, energy.domain.rect, image.rect, _SHAPE, 0)
        for plane, belief in enumerate(shares(energy.unary))
    }


def _remembered(job: Job, image: Encoded) -> list[Instance]:
    """The last answer's instances, moved to this job's planes and encoded rectangle."""
    if job.marks.previous is None or (last := last_answer(job)) is None:
        return []
    planes = {old: job.marks.planes_of.get(given) for old, given in enumerate(last.ids)}

    def moved(instance: Instance, plane: int) -> Instance:
        strokes = [
            replace(stroke, plane=now)
            for stroke in instance.strokes
            if (now := planes[stroke.plane]) is not None
            and (abs(fractions(stroke.points, image.rect) - 0.5) < 0.5).all()
        ]
        logits = reframed(instance.logits, last.rect, image.rect, _SHAPE, -SURE)
        return Instance(plane, logits, strokes, instance.box)

    if (last.ids, last.rect) == (job.marks.ids, image.rect):
        return last.instances
    return [moved(old, plane) for old in last.instances if (plane := planes[old.plane]) is not None]


def _by_plane(instances: list[Instance]) -> dict[int, Floats]:
    """Each label's log-odds: the highest of its instances'."""
    odds: dict[int, Floats] = {}
    for instance in instances:
        odds[instance.plane] = np.maximum(instance.odds, odds.get(instance.plane, -np.inf))
    return odds


def _domain(answer: Answer, odds: dict[int, Floats], job: Job) -> Domain:
    """Where a label can change, and enough round it to learn the background's colours."""
    marks, rect = job.marks, answer.image.rect
    if not odds or not marks.has_background or (marks.previous is None and marks.pins is not None):
        return job.cache.whole
    if marks.box is not None:
        return job.cache.crop(marks.box.grown(8 * answer.image.cell, marks.shape))
    planes = [*odds.values(), *(instance.logits for instance in answer.replaced)]
    extent = Rect.around(np.max(planes, axis=0) > -2) or Rect.whole(_SHAPE)
    extent = extent.rescaled(_SHAPE, rect.shape).moved(rect.left, rect.top)
    extent = extent.joined(
        Rect.around(marks.strokes > 1 if marks.previous is None else marks.reach)
    )
    deepest = max(
        (s.depth for instance in answer.instances for s in instance.strokes[-1:]), default=0
    )
    return job.cache.crop(extent.grown(6 * answer.image.cell + REACH * deepest, marks.shape))


def _costs(answer: Answer, odds: dict[int, Floats], job: Job, energy: Energy) -> Costs:
    """The model's term: its log-odds, corrected to follow the strokes and the previous mask."""
    marks, domain, image = energy.marks, energy.domain, answer.image

    def placed(plane: Floats | None) -> Floats:
        if plane is None:
            return np.full(domain.shape, -SURE, np.float32)
        return reframed(plane, image.rect, domain.rect, domain.shape, -SURE)

    kept, replaced = _by_plane(answer.kept), _by_plane(answer.replaced)
    unary = np.zeros((marks.count, *domain.shape), np.float32)
    anchors = np.zeros(domain.shape, bool)
    for plane in range(marks.has_background, marks.count):
        belief = placed(odds.get(plane))
        if marks.previous is not None:
            held = marks.previous == plane
            if plane in replaced:
                belief += _STAY * depths(held, marks.reach)
        strokes = {s: None for obj in answer.instances if obj.plane == plane for s in obj.strokes}
        belief += logit_correction(belief, domain.rect, plane, strokes, 2 * image.cell)
        if marks.previous is not None:
            if not odds and not replaced:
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
    return Costs(
        unary,
        _SMOOTHNESS * image.cell * domain.shape[0] / domain.rect.shape[0],
        _WEIGHT_FLOOR,
        anchors,
    )
