"""The modes in which each voxel is judged by its colour alone, wherever it lies."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from segapp._segment.energy import Costs, Energy, Mode
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.domain import Domain, smoothed
from segapp._segment.image.resample import Floats, evenly
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture, colour_costs

_SAMPLES = 1000
# Per mode: the blur in voxels, a component's least width, the cap on costs, and the smoothness.
_SETTINGS = {"similar": (0.6, 3.0, 6.0, 2.0), "gmm": (0.0, 1.5, 50.0, 1.0)}


def voxelwise_mode(job: Job, most_cells: float) -> Mode:
    """A mixture for each label, fitted to its strokes."""
    cache, marks = job.cache, job.marks
    blur, width, cap, smoothness = _SETTINGS[job.request.mode]
    planes = marks.strokes.ravel()[marks.marked]
    fitted: list[Mixture | None] = []
    for plane in range(marks.count):
        job.progress.check()
        taught = evenly(marks.marked[planes == plane + 1], _SAMPLES)
        if not taught.size:
            taught = _presumed(job, plane)
        colours = _colours_at(cache, np.unravel_index(taught, marks.shape), blur)
        fitted.append(Mixture.fit(colours, 5, width) if taught.size else None)

    def costs(domain: Domain) -> Floats:
        return colour_costs(fitted, domain.colours, cap)

    def mixtures(_: Job, energy: Energy) -> Costs:
        return Costs(costs(energy.domain), smoothness, 0.05, detail=costs)

    return Mode([mixtures], lambda _: cache.domain(cache.whole.box, most_cells, blur))


def _presumed(job: Job, plane: int) -> NDArray[np.intp]:
    """Voxels for a label with no strokes: a box's inside or outside, or any for a background."""
    marks = job.marks
    sample = np.linspace(0, marks.strokes.size - 1, _SAMPLES).astype(np.intp)
    if marks.bounds is None:
        return sample if plane == 0 and marks.has_background else sample[:0]
    start, shape = marks.bounds.start, marks.bounds.shape
    if plane:
        inside = np.unravel_index(evenly(np.arange(marks.bounds.size), _SAMPLES), shape)
        return np.asarray(np.ravel_multi_index(tuple(map(np.add, inside, start)), marks.shape))
    places = np.transpose(np.unravel_index(sample, marks.shape)) - start
    return sample[((places < 0) | (places >= shape)).any(axis=1)]


def _colours_at(cache: ImageCache, places: Sequence[NDArray], blur: float) -> Floats:
    """The (D, n) colours of some voxels, as a domain with this `blur` has them."""
    around = np.indices((5, 5, 5))[:, None] - 2 + np.array(places)[..., None, None, None]
    cubes = cache.pixels[
        *(at.clip(0, side - 1) for at, side in zip(around, cache.shape, strict=True))
    ]
    return smoothed(cache.space.convert(cubes), blur / cache.spacing)[..., 2, 2, 2]
