"""The appearance model as a term of the energy."""

import hashlib
from collections.abc import Hashable

import numpy as np

from segapp._segment.energy import Costs, Energy
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Bools, Floats, blurred, nearest, resized
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.terms.appearance.model import Appearance, fit

_WEIGHT_FLOOR = 0.3
_BARRED = 30.0


def learnt(job: Job) -> tuple[Appearance, Floats]:
    """The model of the job's strokes, and its costs. Moving a limit or a pin changes neither."""
    marks, check = job.marks, job.progress.check

    def learn() -> tuple[Appearance, Floats]:
        model, planes, kept = fit([(job.cache.whole, marks)], check)
        return model, model.costs(planes, marks.count, check, kept)

    return job.cache.latest("appearance", strokes_key(marks), learn)


def strokes_key(marks: Marks) -> Hashable:
    layers = [marks.strokes] if marks.excluded is None else [marks.strokes, marks.excluded]
    digests = (hashlib.sha256(np.ascontiguousarray(layer).data).digest() for layer in layers)
    return marks.count, marks.has_background, *digests


def appearance(model: Appearance, costs: Floats, job: Job, energy: Energy) -> Costs:
    crop, marks = energy.domain, job.marks
    allowed = _allowed_changes(marks)
    # A boundary's cost grows with the radius and what it holds with the square.
    smoothness = 0.4 if model.thin else float(np.clip(0.16 * model.radius, 0.4, 15))

    # The edges to a slipped stroke would otherwise wear away what is left of its object.
    slips = slipped(model, costs, marks)[None].astype(np.float32)
    slips = blurred(slips, 1, passes=1) * np.float32(7 * smoothness * job.smoothness)

    def detail(tile: Domain) -> Floats:
        unary = resized(costs, marks.shape, tile.box).copy()
        unary[model.ground] += slips[0][tile.box.slices]
        if allowed is not None:
            unary += allowed[:, marks.mask[tile.box.slices]]
        return unary

    rough = resized(costs, crop.shape).copy()
    rough[model.ground] += resized(slips, crop.shape)[0]
    if allowed is not None:
        rough += allowed[:, nearest(marks.mask, crop.shape)]
    return Costs(rough, smoothness, _WEIGHT_FLOOR, detail=detail)


def slipped(model: Appearance, costs: Floats, marks: Marks) -> Bools:
    """The background's stroke pixels that look like an object."""
    found = marks.strokes == model.ground + 1
    (rows, columns), (height, width) = np.nonzero(found), marks.shape
    seen = costs[:, rows * costs.shape[1] // height, columns * costs.shape[2] // width]
    found[rows, columns] = seen.argmin(axis=0) != model.ground
    return found


def _allowed_changes(marks: Marks) -> Floats | None:
    """Which labels may take pixels from which.

    [new, old]: a previous mask changes only in the ways that some stroke asks for.
    """
    if marks.previous is None:
        return None
    marked = np.flatnonzero(marks.strokes != 0)
    barred = _BARRED * (1 - np.eye(marks.count, dtype=np.float32))
    barred[marks.strokes.ravel()[marked] - 1, marks.previous.ravel()[marked]] = 0
    return barred
