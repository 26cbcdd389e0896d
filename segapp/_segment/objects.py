"""Object mode: the costs that find the things that were touched."""

import numpy as np

from segapp._segment.edges import geodesic, path_lengths
from segapp._segment.grids import nearest
from segapp._segment.mixtures import Mixture, evenly
from segapp._segment.solving import Draft, Job


def object_draft(job: Job, similar: bool = False) -> Draft:
    view = job.prepared.whole
    marks = job.marks.shrunk(view.shape)
    taught = marks.strokes.copy()
    if marks.previous is not None:
        taught = np.where(taught, taught, marks.previous + 1)
    elif marks.box is not None:
        taught = np.where(taught, taught, np.where(marks.fixed(), 1, 0 if taught.max() > 1 else 2))
    costs = np.full((marks.count, *view.shape), 20, np.float32)
    lengths = path_lengths(view.steps, 0.1)
    distances = np.stack([geodesic(lengths, taught == k + 1) for k in range(marks.count)])
    flat = view.colours.reshape(len(view.colours), -1)
    for plane in range(marks.count):
        job.watch.check()
        samples = evenly(np.flatnonzero(taught == plane + 1), 600)
        if len(samples):
            costs[plane] = Mixture.fit(flat[:, samples], 5, 1.5).cost(view.colours)
    costs = np.minimum(costs - costs.min(axis=0), 6) / 2
    if not similar:
        costs += 8 * distances / (distances + distances.min(axis=0) + 1e-3)
    return Draft(view, costs, 20, None if similar else nearest(taught, view.shape) > 0)
