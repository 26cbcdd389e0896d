"""What has been learned, as a cost term of the one energy."""

from dataclasses import dataclass

import numpy as np

from segapp._segment.energy import Costs, Energy
from segapp._segment.image.resample import Floats, resized
from segapp._segment.job import Job

_WEIGHT_FLOOR = 0.3
_LEAST_SHARE = np.float32(1e-3)


def costs_of(shares: Floats) -> Floats:
    """−log probabilities, none of which rules a label out."""
    return -np.log(shares + _LEAST_SHARE)


@dataclass(frozen=True, eq=False)
class GridTerm:
    """(labels, h, w) costs on a grid of any size over the whole image."""

    costs: Floats
    smoothness: float = 0.0

    def __call__(self, job: Job, energy: Energy) -> Costs:
        return Costs(
            resized(self.costs, energy.domain.shape),
            self.smoothness,
            _WEIGHT_FLOOR,
            detail=lambda tile: resized(self.costs, job.marks.shape, tile.box),
        )
