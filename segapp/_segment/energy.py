"""The one energy: a sum of cost terms over a domain, plus a weight for each edge that is cut."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from segapp._segment.image.cache import Domain
from segapp._segment.image.edges import WEIGHT_FLOOR
from segapp._segment.image.resample import Bools, Floats, Rect
from segapp._segment.job import Job
from segapp._segment.marks import Marks

# Fills the (K, h, w) costs and (4, h, w) weights, both zeroed, of one full-size tile of a domain.
Builder = Callable[[Rect, Floats, Floats], None]


@dataclass(frozen=True, eq=False)
class Costs:
    """What one term adds. Of the terms that set an option, the last one wins."""

    # (K, *domain.shape): −log odds, in effect. Only the differences between labels matter.
    unary: Floats | None = None
    # The weight of an edge between pixels of one colour, and the share of it that even the
    # sharpest edge costs.
    smoothness: float | None = None
    weight_floor: float | None = None
    # Besides the marks, pixels whose piece counts as touched.
    anchors: Bools | None = None
    # Costs at full resolution; by default those that redraw the working answer's boundaries.
    detail: Builder | None = None
    # Comes back as `job.memory` when the result is corrected.
    memory: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Energy:
    """The terms' sum. `marks` are the job's, on the domain's grid.

    Outside the domain, labels are those of the previous mask, or else plane 0.
    """

    domain: Domain
    marks: Marks
    unary: Floats
    smoothness: float = 1.0
    weight_floor: float = WEIGHT_FLOOR
    anchors: Bools | None = None
    detail: Builder | None = None
    memory: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, domain: Domain, terms: Sequence["Term"]) -> "Energy":
        marks = job.marks.cropped(domain.rect).shrunk(domain.shape)
        energy = cls(domain, marks, np.zeros((marks.count, *domain.shape), np.float32))
        for term in terms:
            job.progress.check()
            energy += term(job, energy)
        return energy

    def __add__(self, costs: Costs) -> "Energy":
        unary = self.unary
        if costs.unary is not None:
            unary = unary + costs.unary.astype(np.float32, copy=False)
            # With each pixel's cheapest label at 0, no energy is negative.
            unary -= unary.min(axis=0)
        anchors = [mask for mask in (self.anchors, costs.anchors) if mask is not None]
        return Energy(
            self.domain,
            self.marks,
            unary,
            self.smoothness if costs.smoothness is None else costs.smoothness,
            self.weight_floor if costs.weight_floor is None else costs.weight_floor,
            np.logical_or.reduce(anchors) if anchors else None,
            costs.detail or self.detail,
            {**self.memory, **costs.memory},
        )


# A term is given the sum of the terms before it. It must work over any domain.
Term = Callable[[Job, Energy], Costs]


def whole_image(job: Job) -> Domain:
    return job.cache.whole


@dataclass(frozen=True, eq=False)
class Mode:
    """A list of terms, where they apply, and the clean-up that follows the solve."""

    terms: Sequence[Term]
    domain: Callable[[Job], Domain] = whole_image
    # Each piece of a label must hold one of its marks, or an anchor.
    connected: bool = False
    # Given a previous mask, each changed piece must reach a new or erased mark.
    local: bool = False


def shares(costs: Floats) -> Floats:
    """Costs (K, ...) as probabilities over the labels."""
    odds = np.exp(np.maximum(costs.min(axis=0) - costs, -30))
    return odds / odds.sum(axis=0)
