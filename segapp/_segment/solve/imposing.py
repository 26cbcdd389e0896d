"""Costs that move a mask as little as will meet the constraints, and along the image's edges.

Every cost is a ramp of geodesic distance, so a label grows outward from where it is and shrinks
back towards its strokes: compact, and never speckle.
"""

import numpy as np

from segapp._base.constraints import Exclusion
from segapp._segment.image.edges import FAR, cut_off, geodesic, path_lengths, squared_steps
from segapp._segment.image.resample import Floats, Mask, blurred, nearest, shrunk_marks
from segapp._segment.marks import Marks
from segapp._segment.solve.solve import Draft, Job
from segapp._segment.terms.cues import colour_costs
from segapp._segment.terms.objects import graph_of, stiffness

_STAY = 1.0
_GROW = 4.0
_HOLD = 4.0
_SPLIT = 8.0
# With sharp edges all but free to cut, a limit would leave highlights behind as specks.
_WEIGHT_FLOOR = 0.1


def imposing_draft(job: Job) -> Draft:
    """`job.marks.previous` is the mask that breaks a constraint."""
    crop = job.prepared.whole
    marks = job.marks.shrunk(crop.shape)
    labels, fixed = marks.mask, marks.fixed()
    graph, coarse = graph_of(job, crop)
    taught = nearest(labels, coarse.shape) + 1
    taught = taught if coarse.excluded is None else taught * ~coarse.excluded
    colour = colour_costs(graph.mixtures(taught, marks.count, 5, job.progress.check), crop.colours)
    steps = squared_steps(blurred(crop.colours, 1, passes=1))
    # Noise must not add up along a path to more than one real edge does.
    lengths = path_lengths(np.maximum(steps - 2 * np.median(steps[0, ::4]), 0), 0.15)
    if marks.excluded is not None:
        cut_off(lengths, marks.excluded, FAR)
        fixed[marks.excluded] = 0
    costs = 0.25 * colour + np.float32(_STAY)
    for plane in range(marks.count):
        job.progress.check()
        own = labels == plane
        distance = geodesic(lengths, own)
        costs[plane] += _GROW * np.log1p(np.minimum(distance, 1e4) / 30)
        if plane or not marks.has_background:
            costs += _HOLD * _nearness(lengths, fixed == plane + 1, own)
    np.put_along_axis(costs, labels[None].astype(np.intp), 0, axis=0)
    for constraint in job.marks.constraints:
        if isinstance(constraint, Exclusion):
            job.progress.check()
            a, b = (
                shrunk_marks(s.view(np.uint8), crop.shape) > 0 for s in (constraint.a, constraint.b)
            )
            _split(costs, colour, lengths, marks, fixed, a, b)
    return Draft(crop, costs, stiffness(crop), weight_floor=_WEIGHT_FLOOR)


def _nearness(lengths: Floats, strokes: Mask, own: Mask) -> Floats:
    """Within a label, 1 on its strokes, falling to 0 at the far end."""
    if not (strokes & own).any():
        return np.zeros(own.shape, np.float32)
    distance = geodesic(lengths, strokes)
    scale = np.quantile(distance[own], 0.9) + np.float32(1e-3)
    return (own * np.exp(-2 * distance / scale)).astype(np.float32)


def _split(
    costs: Floats,
    colour: Floats,
    lengths: Floats,
    marks: Marks,
    fixed: np.ndarray,
    a: Mask,
    b: Mask,
) -> None:
    """Where two spots share a label, make it dear in all that is geodesically nearer to one.

    That is the spot farther from the label's strokes. The solver picks what it gets instead.
    """
    labels = costs.argmin(axis=0)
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
    lean = (staying - moving) / (staying + moving + np.float32(1e-3))
    side = own & (lean > 0)
    if not side.any():
        return
    others = np.delete(np.arange(len(costs)), shared)
    misfits = colour[others][:, side].mean(axis=1)
    if marks.has_background and others[0] == 0:
        misfits[0] += 0.5  # Other things being equal, a marked thing is an object.
    for plane, misfit in zip(others, misfits - misfits.min(), strict=True):
        costs[plane][own] = misfit + _SPLIT * np.maximum(-lean[own], 0)
    costs[shared][own] = _SPLIT * np.maximum(lean[own], 0)
