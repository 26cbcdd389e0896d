"""Volumes whose objects are known."""

import numpy as np
from scipy import ndimage

SHAPE = (28, 40, 44)


def ball(centre=(14, 20, 22), radius=9, shape=SHAPE, spacing=(1, 1, 1)):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - centre) * spacing
    return np.linalg.norm(offsets, axis=-1) <= radius


def noisy(values, noise=0.12, seed=0):
    return (values + np.random.default_rng(seed).normal(0, noise, values.shape)).astype(np.float32)


def outlined(truth, *cuts, gap=4):
    """On each (axis, index), a stroke (1) in the object and a loop (2) round it."""
    seeds = np.zeros(truth.shape, np.uint8)
    for axis, index in cuts:
        inside, marks = (np.moveaxis(array, axis, 0)[index] for array in (truth, seeds))
        depth, distance = (ndimage.distance_transform_edt(part) for part in (inside, ~inside))
        marks[depth > 0.6 * depth.max()] = 1
        marks[abs(distance - gap) < 0.8] = 2
    return seeds


def dice(found, truth):
    return 2 * np.count_nonzero(found & truth) / (np.count_nonzero(found) + np.count_nonzero(truth))
