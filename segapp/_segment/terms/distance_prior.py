"""Costs that let a mask meet its constraints by moving its outline, along the image's edges.

Each is a ramp of geodesic distance, so a label grows outward from where it is and shrinks back
towards its strokes: compact, and never speckle.
"""

import numpy as np

from segapp._base.constraints.base import Apart
from segapp._segment.energy import Costs, Energy
from segapp._segment.image.edges import FAR, cut_off, geodesic, path_lengths, squared_steps
from segapp._segment.image.resample import Bools, Bytes, Floats, blurred, nearest, shrunk_marks
from segapp._segment.job import Job
from segapp._segment.terms.gmm import mixtures

_GROW = 1.6
_HOLD = 2.4
_SPLIT = 8.0
# With sharp edges all but free to cut, a limit would leave highlights behind as specks.
_WEIGHT_FLOOR = 0.15


def distance_prior(job: Job, energy: Energy, free: Bytes) -> Costs:
    """The term that joins the energy if `free`, the unconstrained answer, breaks a constraint."""
    crop, marks = energy.domain, energy.marks
    labels, fixed = nearest(free[crop.rect.slices], crop.shape), marks.fixed()
    steps = squared_steps(blurred(crop.colours, 1, passes=1))
    # Noise must not add up along a path to more than one real edge does.
    lengths = path_lengths(np.maximum(steps - 2 * np.median(steps[0, ::4]), 0), 0.15)
    if marks.excluded is not None:
        cut_off(lengths, marks.excluded, FAR)
        fixed[marks.excluded] = 0
    costs = np.zeros_like(energy.unary)
    # The way must count for more than colour, or a far lookalike would be taken first.
    scale = np.clip(np.median(energy.unary[:, ::4, ::4].max(axis=0)), 5, 20)
    for plane in range(marks.count):
        job.progress.check()
        own = labels == plane
        costs[plane] += _GROW * scale * np.log1p(np.minimum(geodesic(lengths, own), 1e4) / 30)
        if plane or not marks.has_background:
            costs += _HOLD * scale * _nearness(lengths, fixed == plane + 1, own)
    np.put_along_axis(costs, labels[None].astype(np.intp), 0, axis=0)
    spots = np.zeros(crop.shape, bool)
    for demand in (each for c in job.marks.constraints for each in c.demands()):
        if isinstance(demand, Apart):
            job.progress.check()
            a, b = (
                shrunk_marks(s[crop.rect.slices].view(np.uint8), crop.shape) > 0 for s in demand
            )
            _split(costs, job, energy, lengths, labels, fixed, a, b)
            spots |= a | b
    return Costs(costs, anchors=spots, weight_floor=max(energy.weight_floor, _WEIGHT_FLOOR))


def _nearness(lengths: Floats, strokes: Bools, own: Bools) -> Floats:
    """How near each pixel is to its label's strokes.

    Within a label, 1 on its strokes, falling to 0 at the far end.
    """
    if not (strokes & own).any():
        return np.zeros(own.shape, np.float32)
    distance = geodesic(lengths, strokes)
    scale = np.quantile(distance[own], 0.9) + np.float32(1e-3)
    return (own * np.exp(-2 * distance / scale)).astype(np.float32)


def _split(
    costs: Floats,
    job: Job,
    energy: Energy,
    lengths: Floats,
    labels: Bytes,
    fixed: Bytes,
    a: Bools,
    b: Bools,
) -> None:
    """Where two spots share a label, make it dear in all that is geodesically nearer to one.

    That is the spot farther from the label's strokes. It goes to the label most like it.
    """
    shared, other = (int(np.bincount(labels[spot]).argmax()) for spot in (a, b))
    if shared != other:
        return
    own, held = labels == shared, fixed == shared + 1
    from_a, from_b, from_strokes = (geodesic(lengths, spot, rounds=3) for spot in (a, b, held))
    if held.any():
        a_moves = from_strokes[a].min() > from_strokes[b].min()
    else:
        a_moves = np.count_nonzero(own & (from_a < from_b)) < np.count_nonzero(own) / 2
    moving, staying = (from_a, from_b) if a_moves else (from_b, from_a)
    staying = np.minimum(staying, from_strokes)
    lean = ((staying - moving) / (staying + moving + np.float32(1e-3)))[own]
    if not (lean > 0).any():
        return
    colour = mixtures(job, energy).unary
    assert colour is not None
    misfits = colour[:, own][:, lean > 0].mean(axis=1)
    misfits[0] += 0.5 * energy.marks.has_background  # A marked thing is more likely an object.
    misfits[shared] = np.inf
    heir = misfits.argmin()
    # The two labels are level where the spots are equally far, and the others are no cheaper.
    unary = np.minimum(energy.unary[:, own], 1e3)
    costs[:, own] = np.maximum(unary[heir] - unary, 0) + _SPLIT * np.abs(lean)
    costs[heir, own] = _SPLIT * np.maximum(-lean, 0)
    costs[shared, own] = np.maximum(unary[heir] - unary[shared], 0) + _SPLIT * np.maximum(lean, 0)
