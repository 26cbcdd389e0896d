"""Seeded problems, and their answers by brute force."""

import numpy as np
from scipy import ndimage

from benchmarks.peers import edge_ends, edge_list, lines_of
from segapp import Area, Exclusion, Span, mrf

FORMS = ["flow", "laplacian"]


def directions(shape):
    return 4 if len(shape) == 2 else 3


def tiny(seed, labels, shape=None, forbidden=0.1):
    rng = np.random.default_rng(seed)
    shape = shape or {2: (3, 4), 3: (3, 3), 4: (2, 3)}[labels]
    unary = rng.normal(0, 2, (*shape, labels))
    banned = rng.random(unary.shape) < forbidden
    banned[banned.all(-1), 0] = False
    unary[banned] = np.inf
    return unary, rng.random((directions(shape), *shape)) * rng.choice([0.3, 1, 2])


def blobs(seed, labels, shape=(70, 90), smoothness=2.0):
    """Noisy costs of smooth regions, with cheaper edges along their borders."""
    rng = np.random.default_rng(seed)
    sigma = min(shape) / 10
    fields = ndimage.gaussian_filter(rng.normal(size=(*shape, labels)), [sigma] * len(shape) + [0])
    regions = fields.argmax(-1)
    unary = (regions[..., None] != np.arange(labels)) + rng.normal(0, 1.5, (*shape, labels))
    weights = smoothness * rng.uniform(0.3, 1, (directions(shape), *shape))
    for direction in range(len(weights)):
        here, there = edge_ends(direction, regions)
        edge_ends(direction, weights[direction])[0][here != there] *= 0.2
    return unary.astype(np.float32), weights.astype(np.float32)


def solve(unary, weights, **options):
    return (mrf.solve if unary.ndim == 3 else mrf.solve_volume)(unary, weights, **options)


def meets(labels, constraints):
    return each_meets(labels.reshape(1, -1), labels.shape, constraints)[0]


def each_meets(every, shape, constraints):
    """For each of some flat labelings."""
    met = np.ones(len(every), bool)
    for each in constraints:
        if isinstance(each, Area):
            area = (every == each.label).sum(1)
            met &= (area >= (each.min or 0)) & (area <= (np.inf if each.max is None else each.max))
        elif isinstance(each, Span):
            for line in lines_of(each, shape):
                met &= (every[:, line] == each.label).any(1)
        else:
            a, b = every[:, each.a.ravel()], every[:, each.b.ravel()]
            for label in range(int(every.max()) + 1):
                met &= ~((a == label).any(1) & (b == label).any(1))
    return met


def brute_force(unary, weights, constraints=()):
    """The least energy of a labeling that meets the constraints; inf if there is none."""
    *shape, count = unary.shape
    pixels = weights[0].size
    every = np.indices([count] * pixels, np.uint8).reshape(pixels, -1).T
    every = every[each_meets(every, shape, constraints)]
    here, there, weight = edge_list(weights)
    costs = unary.reshape(-1, count)[np.arange(pixels), every].sum(1)
    return (costs + (every[:, here] != every[:, there]) @ weight).min(initial=np.inf)


def random_constraints(rng, shape, labels, spans=0.0):
    """One to three of them, of which the share `spans` are spans."""
    constraints = []
    for _ in range(rng.integers(1, 4)):
        if spans and rng.random() < spans:
            sides = np.array([sorted(rng.choice(n + 1, 2, replace=False)) for n in shape[::-1]])
            constraints.append(Span(int(rng.integers(labels)), sides.T.ravel()))
        elif rng.random() < 0.6:
            low, high = sorted(rng.integers(0, np.prod(shape) * 0.8, 2).tolist())
            limits = [(low, None), (None, high), (low, high), (low, low)][rng.integers(4)]
            constraints.append(Area(int(rng.integers(labels)), *limits))
        else:
            order = rng.permutation(np.prod(shape)).reshape(shape)
            constraints.append(
                Exclusion(order < rng.integers(1, 3), order >= order.size - rng.integers(1, 3))
            )
    return constraints


def spot(shape, rows, columns):
    mask = np.zeros(shape, bool)
    mask[rows, columns] = True
    return mask
