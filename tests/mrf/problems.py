"""Seeded problems, and their answers by brute force."""

import itertools

import numpy as np
from scipy import ndimage

from benchmarks.peers import edge_ends
from segapp import Area

FORMS = ["flow", "laplacian"]


def tiny(seed, labels, shape=None, forbidden=0.1):
    rng = np.random.default_rng(seed)
    shape = shape or {2: (3, 4), 3: (3, 3), 4: (2, 3)}[labels]
    unary = rng.normal(0, 2, (*shape, labels))
    banned = rng.random(unary.shape) < forbidden
    banned[banned.all(-1), 0] = False
    unary[banned] = np.inf
    return unary, rng.random((4, *shape)) * rng.choice([0.3, 1, 2])


def blobs(seed, labels, shape=(70, 90), smoothness=2.0):
    """Noisy costs of smooth regions, with cheaper edges along their borders."""
    rng = np.random.default_rng(seed)
    sigma = min(shape) / 10
    fields = ndimage.gaussian_filter(rng.normal(size=(*shape, labels)), (sigma, sigma, 0))
    regions = fields.argmax(-1)
    unary = (regions[..., None] != np.arange(labels)) + rng.normal(0, 1.5, (*shape, labels))
    weights = smoothness * rng.uniform(0.3, 1, (4, *shape))
    for direction in range(4):
        here, there = edge_ends(direction, regions)
        edge_ends(direction, weights[direction])[0][here != there] *= 0.2
    return unary.astype(np.float32), weights.astype(np.float32)


def meets(labels, constraints):
    """For one labeling, or for each of a stack of them."""
    met = np.ones(labels.shape[:-2], bool)
    for each in constraints:
        if isinstance(each, Area):
            area = (labels == each.label).sum((-2, -1))
            met &= (area >= (each.min or 0)) & (area <= (np.inf if each.max is None else each.max))
        else:
            for label in np.unique(labels):
                met &= ~(
                    (labels[..., each.a] == label).any(-1) & (labels[..., each.b] == label).any(-1)
                )
    return met


def brute_force(unary, weights, constraints=()):
    """The least energy of a labeling that meets the constraints; inf if there is none."""
    height, width, count = unary.shape
    every = np.array(list(itertools.product(range(count), repeat=height * width)))
    every = every.reshape(-1, height, width)
    energies = np.zeros(len(every))
    for row, column in np.ndindex(height, width):
        energies += unary[row, column, every[:, row, column]]
        for plane, (down, across) in zip(weights, [(0, 1), (1, 0), (1, 1), (1, -1)], strict=True):
            if row + down < height and 0 <= column + across < width:
                cut = every[:, row, column] != every[:, row + down, column + across]
                energies += plane[row, column] * cut
    return energies[meets(every, constraints)].min(initial=np.inf)


def spot(shape, rows, columns):
    mask = np.zeros(shape, bool)
    mask[rows, columns] = True
    return mask
