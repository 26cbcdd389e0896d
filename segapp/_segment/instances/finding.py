"""Similar mode's terms, with the object model's proposals as one more if it is wanted."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from segapp._segment.energy import Costs, Energy, Mode
from segapp._segment.image.features import smoothed
from segapp._segment.image.resample import Floats, resized
from segapp._segment.instances.splitting import Examples, split
from segapp._segment.job import Job
from segapp._segment.terms.appearance.model import Appearance
from segapp._segment.terms.appearance.term import appearance, learnt, slipped, strokes_key

# It outweighs the appearance, which has had its say in what the model was asked.
_PULL = np.float32(12)


@dataclass(frozen=True, eq=False)
class Finding:
    """A model, its costs for one image, and by plane the examples that other images gave."""

    model: Appearance
    costs: Floats
    examples: dict[int, Examples]

    @property
    def compact(self) -> list[int]:
        """The planes of things that can be counted, unlike a background or a network."""
        return [plane for plane, detector in self.model.detectors.items() if not detector.thin]

    def mode(self, job: Job) -> Mode:
        terms = [partial(appearance, self.model, self.costs)]
        return Mode([*terms, self._prior] if job.request.prior and self.compact else terms)

    def proposed(self, job: Job) -> dict[int, NDArray[np.int32]]:
        """Each compact plane's objects, as the object model sees them."""
        key = strokes_key(job.marks), job.request.prior
        return job.cache.latest("proposed", key, partial(self._proposed, job))

    def _proposed(self, job: Job) -> dict[int, NDArray[np.int32]]:
        from segapp._segment.instances.proposals import Evidence, proposed

        marks, found = job.marks, {}
        sigma = max(0.7, self.model.radius / self.model.step / 7)
        planes = resized(smoothed(self.costs, sigma), marks.shape).argmin(axis=0)
        slips = slipped(self.model, self.costs, marks)
        for plane in self.compact:
            strokes = marks.strokes == plane + 1
            mask = ((planes == plane) & (marks.strokes == 0)) | strokes
            if marks.excluded is not None:
                mask &= ~marks.excluded
            if plane in self.examples or strokes.any():
                taught, check = self.examples.get(plane), job.progress.check
                numbers, shown = split(
                    job.cache.whole, mask, strokes, slips, strokes, taught, check
                )
                evidence = Evidence(mask | slips, numbers, np.bincount(numbers.ravel()), shown.area)
                found[plane] = proposed(job, evidence, shown.radius)
        return found

    def _prior(self, job: Job, energy: Energy) -> Costs:
        unary = np.zeros((job.marks.count, *job.marks.shape), np.float32)
        for plane, numbers in self.proposed(job).items():
            unary[plane] = np.where(numbers > 0, -_PULL, _PULL)
        # The model's outlines are smooth already, so it takes back any smoothness above 1.
        return Costs(
            resized(unary, energy.domain.shape),
            min(1 - energy.smoothness, 0),
            detail=lambda tile: unary[:, *tile.box.slices],
        )


def finding(job: Job) -> Finding:
    """Learn similar mode's model from the job's own strokes."""
    return Finding(*learnt(job), {})


def similar_mode(job: Job) -> Mode:
    return finding(job).mode(job)
