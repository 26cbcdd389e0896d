"""The one energy: a sum of cost terms over a domain, plus a weight for each edge that is cut."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from segapp._segment.correction_state import CorrectionState
from segapp._segment.image.domain import Domain
from segapp._segment.image.edges import WEIGHT_FLOOR
from segapp._segment.image.resample import Bools, Bytes, Floats
from segapp._segment.job import Job
from segapp._segment.marks import Marks

# Gives a term's (K, *tile.shape) costs for a full-resolution `tile` of its domain.
Detail = Callable[[Domain], Floats]


@dataclass(frozen=True, eq=False)
class Costs:
    """What one term adds to the energy. The order in which terms are added does not matter."""

    # (K, *domain.shape): −log odds, in effect. Only the differences between labels matter.
    unary: Floats | None = None
    # Adds to the weight of an edge between pixels of one colour.
    smoothness: float = 0.0
    # Even the sharpest edge costs at least this share of that weight. The highest floor holds.
    weight_floor: float = WEIGHT_FLOOR
    # Besides the marks, pixels whose piece counts as touched.
    anchors: Bools | None = None
    # If no term has costs at full resolution, the working answer's boundaries are redrawn there.
    detail: Detail | None = None


@dataclass(frozen=True, eq=False)
class Energy:
    """The terms' sum. `marks` are the job's, on the domain's grid.

    Outside the domain, labels are those of the previous mask, or else the mode's `surround`.
    """

    domain: Domain
    marks: Marks
    unary: Floats
    smoothness: float = 0.0
    weight_floor: float = WEIGHT_FLOOR
    anchors: Bools | None = None
    details: tuple[Detail, ...] = ()

    @classmethod
    def of(cls, job: Job, domain: Domain, terms: Sequence["Term"]) -> "Energy":
        marks = job.marks.cropped(domain.box).shrunk(domain.shape)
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
            self.smoothness + costs.smoothness,
            max(self.weight_floor, costs.weight_floor),
            np.logical_or.reduce(anchors) if anchors else None,
            self.details if costs.detail is None else (*self.details, costs.detail),
        )


# A term is given the sum of the terms before it. It must work over any domain.
Term = Callable[[Job, Energy], Costs]


def whole_image(job: Job) -> Domain:
    return job.cache.whole


class Refinement(NamedTuple):
    """The costs by which a working answer's boundaries are redrawn at full resolution."""

    # The weights of the working answer, of each pixel's colour, and of the edges.
    pull: float = 3.0
    colour: float = 3.0
    stiffness: float = 6.0
    weight_floor: float = WEIGHT_FLOOR
    # Colour counts by half where two labels differ by this many typical squared steps.
    faint: float = 0.0
    # In working cells: the blur of the colours, and how far a boundary may move.
    blur: float = 0.0
    band: int = 2


@dataclass(frozen=True, eq=False)
class Mode:
    """A list of terms, where they apply, and the clean-up that follows the solve."""

    terms: Sequence[Term]
    domain: Callable[[Job], Domain] = whole_image
    # Each piece of a label must hold one of its marks, or an anchor.
    connected: bool = False
    # Given a previous mask, each changed piece must reach a new or erased mark.
    local: bool = False
    # In a local mode, which changes make one piece. With "gained", a stroke gives pixels only to
    # its own label. With "swapped", it also takes them only from the parts that it lies on.
    pieces: Literal["changed", "gained", "swapped"] = "changed"
    # Comes back as `job.correction` when the result is corrected.
    correction: CorrectionState = field(default_factory=CorrectionState)
    # The plane outside the domain, where there is no previous mask.
    surround: int = 0
    refinement: Refinement = field(default_factory=Refinement)
    # Gives a larger domain if an energy's is too small for its objects or for the constraints.
    wider: Callable[[Job, Energy], Domain | None] | None = None
    # Given the answer without constraints, the costs that let it meet them by moving its outline.
    # By default, those of an image's geodesic distances.
    distance_prior: Callable[[Job, Energy, Bytes], Costs] | None = None

    def energy(self, job: Job) -> Energy:
        """The sum of the terms."""
        energy = Energy.of(job, self.domain(job), self.terms)
        while self.wider and (domain := self.wider(job, energy)):
            energy = Energy.of(job, domain, self.terms)
        return energy

    def labels_before(self, job: Job) -> Bytes:
        """The labels that hold wherever the solve does not reach. It may be the previous mask."""
        if job.marks.previous is not None:
            return job.marks.previous
        labels = np.zeros(job.marks.shape, np.uint8)
        return labels + np.uint8(self.surround) if self.surround else labels


def shares(costs: Floats) -> Floats:
    """Costs (K, ...) as probabilities over the labels."""
    odds = np.exp(np.maximum(costs.min(axis=0) - costs, -30))
    return odds / odds.sum(axis=0)
