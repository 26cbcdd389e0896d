"""The modes in which each voxel is judged by its colour alone, wherever it lies."""

from typing import cast

import numpy as np

from segapp._segment.energy import Costs, Energy
from segapp._segment.image.resample import evenly
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture, colour_costs
from segapp._segment.volume.grid import Grid, VolumeCache, whole_box
from segapp._segment.volume.refine import Detail

_SAMPLES = 1000
# Per mode: the blur in voxels, a component's least width, the cap on costs, and the smoothness.
_SETTINGS = {"similar": (0.6, 3.0, 6.0, 2.0), "gmm": (0.0, 1.5, 50.0, 1.0)}


def is_voxelwise(job: Job) -> bool:
    return job.request.mode == "gmm" or job.is_similar


def voxelwise(job: Job) -> Detail:
    cache, marks = cast(VolumeCache, job.cache), job.marks
    blur, width, cap, smoothness = _SETTINGS[job.request.mode]
    planes = marks.strokes.ravel()[marks.marked]
    fitted: list[Mixture | None] = []
    for plane in range(marks.count):
        job.progress.check()
        taught = evenly(marks.marked[planes == plane + 1], _SAMPLES)
        if not taught.size and plane == 0 and marks.has_background:
            taught = np.linspace(0, marks.strokes.size - 1, _SAMPLES).astype(np.intp)
        places = np.unravel_index(taught, marks.shape)
        fitted.append(
            Mixture.fit(cache.colours_at(places, blur), 5, width) if taught.size else None
        )

    def mixtures(_: Job, energy: Energy) -> Costs:
        return Costs(colour_costs(fitted, cast(Grid, energy.domain).colours, cap), smoothness, 0.05)

    whole = whole_box(marks.shape)
    return Detail([mixtures], whole, whole, blur)
