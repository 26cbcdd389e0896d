"""The modes in which each voxel of a volume is judged by its colour, wherever it lies."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.distance import pdist

from segapp._segment.energy import Costs, Energy, Mode
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.domain import Domain, smoothed
from segapp._segment.image.resample import Floats, evenly, resized
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture, colour_costs

_SAMPLES = 1000
# Per mode: the blur in voxels, a component's least width, the cap on costs, and the smoothness.
_SETTINGS = {"similar": (0.6, 3.0, 6.0, 2.0), "gmm": (0.0, 1.5, 50.0, 1.0)}
# In similar mode no component is narrower than this share of the gap between the labels. Equally
# wide mixtures meet half way, which is where the edge of a blurred object lies.
_WIDTH = 0.25
# The haze is this share of the volume, blurred by one of these widths in voxels.
_HAZE, _HAZE_SIGMAS = np.float32(0.5), (4, 8, 16, 32)
# It is not taken off if the labels would keep less than this share of their `_clarity`.
_STILL_CLEAR = 0.8
_HAZE_CELLS = 60_000


def voxelwise_mode(job: Job, most_cells: float) -> Mode:
    """A mixture for each label, fitted to its strokes."""
    cache, marks = job.cache, job.marks
    blur, width, cap, smoothness = _SETTINGS[job.request.mode]
    planes = marks.strokes.ravel()[marks.marked]
    places = {}
    for plane in range(marks.count):
        taught = evenly(marks.marked[planes == plane + 1], _SAMPLES)
        if (taught := taught if taught.size else _presumed(job, plane)).size:
            places[plane] = np.unravel_index(taught, marks.shape)
    samples = {plane: _colours_at(cache, at, blur) for plane, at in places.items()}
    haze = None
    if job.request.mode == "similar" and len(samples) > 1:
        haze, samples = _without_haze(job, places, samples)
        width = max(_WIDTH * _least_gap(samples), width / 3)
    job.progress.check()
    fitted = [
        Mixture.fit(samples[k], 5, width) if k in samples else None for k in range(marks.count)
    ]

    def costs(domain: Domain) -> Floats:
        colours = domain.colours
        if haze is not None:
            part = None if domain.is_reduced else domain.box
            colours = colours - resized(haze, marks.shape if part else domain.shape, part)
        return colour_costs(fitted, colours, cap)

    def mixtures(_: Job, energy: Energy) -> Costs:
        return Costs(costs(energy.domain), smoothness, 0.05, detail=costs)

    return Mode([mixtures], lambda _: cache.domain(cache.whole.box, most_cells, blur))


def _without_haze(
    job: Job, places: Mapping[int, Sequence[NDArray]], samples: dict[int, Floats]
) -> tuple[Floats | None, dict[int, Floats]]:
    """The haze on a coarse grid, unless the strokes speak against it, and their colours less it.

    Light from out of focus, or that fades with depth, is a blurred copy of the volume.
    """
    cache = job.cache
    coarse = cache.once("haze grid", lambda: cache.domain(cache.whole.box, _HAZE_CELLS))
    scale = np.divide(coarse.shape, cache.shape)[:, None]
    cells = {plane: np.add(at, 0.5) * scale - 0.5 for plane, at in places.items()}
    best: tuple[Floats | None, dict[int, Floats]] = None, samples
    clearest = _STILL_CLEAR * _clarity(samples)
    for sigma in _HAZE_SIGMAS:
        job.progress.check()
        haze = _HAZE * ndimage.gaussian_filter(coarse.colours, (0, *sigma / coarse.spacing))
        cleared: dict[int, Floats] = {
            plane: samples[plane] - _sampled(haze, cells[plane]) for plane in samples
        }
        if (clarity := _clarity(cleared)) > clearest:
            best, clearest = (haze, cleared), clarity
    return best


def _sampled(planes: Floats, cells: NDArray) -> Floats:
    return np.array(
        [ndimage.map_coordinates(one, cells, order=1, mode="nearest") for one in planes]
    )


def _least_gap(samples: Mapping[int, Floats]) -> float:
    """The distance between the mean colours of the two labels that are most alike."""
    return float(pdist([colours.mean(axis=1) for colours in samples.values()]).min())


def _clarity(samples: Mapping[int, Floats]) -> float:
    """That gap in units of the spread within the labels: the root of Fisher's ratio."""
    spread = np.sqrt(np.mean([colours.var(axis=1).sum() for colours in samples.values()]))
    return _least_gap(samples) / (float(spread) + 1e-3)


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
