"""Costs that part two keep-apart spots by giving up a whole object, or a whole side of one."""

import numpy as np
from scipy import ndimage

from segapp._base.constraints.base import Apart
from segapp._segment.energy import Costs, Energy
from segapp._segment.image.resample import Bools, Bytes, Floats, nearest, resized, shrunk_marks
from segapp._segment.job import Job
from segapp._segment.solve.postprocess import touched_pieces

# Leaving must outweigh the edges that it cuts, as well as the costs so far.
_PRICE = 20.0


def spots_of(job: Job) -> list[Apart]:
    """The pairs of spots that the job's constraints keep apart."""
    demands = (demand for given in job.marks.constraints for demand in given.demands())
    return [demand for demand in demands if isinstance(demand, Apart)]


def keep_apart(job: Job, energy: Energy, labels: Bytes) -> Costs:
    """The term that joins the energy if two spots share a label in the whole image's `labels`.

    The spot farther from that label's marks leaves it, with the part of its piece that is nearer
    to it than to the other spot or to a mark. Without this, the cheapest answer is a hole.
    """
    domain, painted = energy.domain, energy.marks.painted()
    free, costs = nearest(labels[domain.box.slices], domain.shape), np.zeros_like(energy.unary)
    anchors = np.zeros(domain.shape, bool)

    def distance(sources: Bools) -> Floats:
        job.progress.check()
        if not sources.any():
            return np.full(domain.shape, 1e9, np.float32)
        return ndimage.distance_transform_edt(~sources, domain.spacing).astype(np.float32)

    for pair in spots_of(job):
        a, b = (shrunk_marks(s[domain.box.slices].view(np.uint8), domain.shape) > 0 for s in pair)
        anchors |= a | b
        shared, other = (np.bincount(free[spot], minlength=1).argmax() for spot in (a, b))
        if shared != other or (shared == 0 and energy.marks.has_background):
            continue
        own, held = free == shared, painted == shared + 1
        from_marks = distance(held)
        doubts = [(not held[touched_pieces(own, s)].any(), from_marks[s].min()) for s in (a, b)]
        a, b = (a, b) if doubts[0] > doubts[1] else (b, a)
        piece = touched_pieces(own, a)
        leaving, kept = distance(a), distance((b | held) & piece)
        lean = np.clip(4 * (kept - leaving) / (kept + leaving + 1e-3), 0, 1) * piece
        unary = energy.unary + costs
        lead = np.delete(unary, shared, axis=0).min(axis=0) - unary[shared]
        costs[shared] += (lean > 0) * np.maximum(lead, 0) + _PRICE * lean
    if not energy.details:
        return Costs(costs, anchors=anchors)
    # At full size the piece's rim lies partly in the cells round it.
    wider = ndimage.maximum_filter(costs, (1, *[3] * free.ndim))
    return Costs(
        costs, anchors=anchors, detail=lambda tile: resized(wider, domain.box.shape, tile.box)
    )
