"""Rates candidates by their likeness to one whole object, and picks those that share out a mask."""

import json
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from skimage import measure

from segapp._base.assets import asset_path
from segapp._segment.image.resample import Bools, Floats
from segapp._segment.instances.candidates import COMPARED, Candidates

# One hidden layer, from `benchmarks.fit_similar`.
RATING_FILE = asset_path("object-rating.json")
# A region that rates lower is no object.
_DOUBTFUL = 0.33
_PLAIN = 0.7
# Two parts of a volume are one if their contact is this many times the smaller's cross-section,
# and has this share of the dimmer's signal.
_NO_NECK, _NO_SEAM = 1.4, 0.93


def inputs(features: Floats, examples: Floats | None) -> Floats:
    """The features, and how they differ from those of the examples if there are any."""
    if examples is None or not len(examples):
        return np.pad(features, ((0, 0), (0, COMPARED + 4)))
    gaps = features[:, :COMPARED] - np.median(examples, axis=0)
    # Examples that vary in size or brightness allow others to.
    spread = examples[:, [0, 3, 6]].std(axis=0) + np.float32(0.1 + 0.3 / len(examples))
    unusual = np.log1p(abs(gaps[:, [0, 3, 6]]) / spread)
    return np.hstack([features, gaps, unusual, np.ones_like(gaps[:, :1])])


def rated(features: Floats, examples: Floats | None) -> Floats:
    """Rate each candidate's likeness to one whole object, from 0 to 1."""
    hidden, offsets, out, offset = _layers()
    return (np.maximum(inputs(features, examples) @ hidden + offsets, 0) @ out + offset).ravel()


@cache
def _layers() -> list[Floats]:
    return [np.array(layer, np.float32) for layer in json.loads(RATING_FILE.read_bytes())]


def coverage(found: Candidates, strokes: Bools) -> sparse.coo_array:
    """(candidates, strokes): the share of each stroke that lies in each."""
    on = strokes & (found.fragments > 0)
    stroke = np.unique(measure.label(strokes)[on], return_inverse=True)[1]
    lengths = np.bincount(stroke)
    shape = found.members.shape[1], len(lengths)
    parts = sparse.csr_array((1 / lengths[stroke], (found.fragments[on], stroke)), shape)
    return sparse.coo_array(found.members @ parts)


def examples(found: Candidates, strokes: Bools) -> Floats:
    """The compared features of each stroke's object: the best candidate that holds most of it."""
    held = coverage(found, strokes)
    # A stroke across several objects is best explained by one of them.
    merits = rated(found.features, None)[held.row].clip(0.01) * np.minimum(held.data, 0.9) ** 1.5
    order = np.argsort(-merits)
    best = order[np.unique(held.col[order], return_index=True)[1]]
    return found.features[held.row[best], :COMPARED]


def picked(found: Candidates, ratings: Floats) -> NDArray[np.int32]:
    """For each fragment, 1 + its candidate: the best first, and none that overlaps an earlier."""
    members = found.members
    # Several fair objects are worth more than their slightly better union.
    order = np.argsort(-ratings.clip(0.001) * np.exp(-0.15 * found.features[:, 0]), kind="stable")
    owners, parts, starts = [0] * members.shape[1], members.indices, members.indptr.tolist()
    for candidate in order.tolist():
        if not owners[parts[starts[candidate]]]:
            own = parts[starts[candidate] : starts[candidate + 1]].tolist()
            if not any(map(owners.__getitem__, own)):
                for part in own:
                    owners[part] = candidate + 1
    return np.array(owners, np.int32)


def chosen(found: Candidates, examples: Floats, strokes: Bools, keep: Bools) -> NDArray[np.int32]:
    """An object's number for each fragment, or 0 if it is part of nothing like the examples."""
    held = coverage(found, strokes)
    ratings = rated(found.features, examples)
    ratings[np.unique(held.row[held.data > 0.85])] *= 1.5
    owners, ratings = picked(found, ratings), np.append(-1, ratings)
    areas = np.bincount(found.fragments.ravel(), minlength=len(owners))
    links = found.contacts.tocoo()
    if found.fragments.ndim == 3:
        owners = _joined_without_neck(found, owners, ratings, areas)
    # What a plain object partly hides is bound to look odd.
    hidden = np.zeros(len(ratings), bool)
    hidden[owners[links.row[ratings[owners[links.col]] > _PLAIN]]] = True
    if len(examples):
        hidden[1:] &= 2 * (found.features[:, 0] - np.median(examples[:, 0])) > np.log(0.08)
    wanted = ratings >= np.where(hidden, _DOUBTFUL / 3, _DOUBTFUL)
    for _ in range(2):  # A doubtful scrap joins a larger and better neighbour.
        sizes = np.bincount(owners, areas, len(ratings))
        own, other = owners[links.row], owners[links.col]
        joins = ~wanted[own] & (ratings[own] < ratings[other]) & (sizes[own] < 0.4 * sizes[other])
        lengths = sparse.csr_array((links.data[joins], (own[joins], other[joins])), 2 * sizes.shape)
        into = np.arange(len(ratings), dtype=np.int32)
        if (scraps := np.unique(own[joins])).size:
            into[scraps] = lengths[scraps].argmax(axis=1)
        owners = into[into[owners]]
    wanted[owners[found.fragments[keep]]] = True
    return owners * wanted[owners]


def _joined_without_neck(
    found: Candidates, owners: NDArray[np.int32], ratings: Floats, sizes: NDArray
) -> NDArray[np.int32]:
    """Join the picked parts of a volume that have neither a neck nor a seam between them.

    Objects that touch share a small or a dark face, which is a surer sign than the rating.
    """
    count = len(ratings)
    while True:
        parts = sparse.csr_array(
            (np.ones(len(owners)), (owners, np.arange(len(owners)))), (count, len(owners))
        )
        pairs = sparse.coo_array(sparse.triu(parts @ found.contacts @ parts.T, 1))
        if not pairs.nnz:
            return owners
        ends, totals = np.array([pairs.row, pairs.col]), parts @ sizes
        shares = pairs.data / (np.pi * (totals[ends].min(axis=0) * 3 / (4 * np.pi)) ** (2 / 3))
        at_contact = (parts @ found.contact_signal @ parts.T)[pairs.row, pairs.col] / pairs.data
        shares *= at_contact > _NO_SEAM * ((parts @ found.signal)[ends] / totals[ends]).min(axis=0)
        into, used = np.arange(count, dtype=np.int32), set[int]()
        for at in np.argsort(-shares)[: np.count_nonzero(shares > _NO_NECK)]:
            worse, better = sorted((pairs.row[at], pairs.col[at]), key=ratings.__getitem__)
            if used.isdisjoint((worse, better)):
                into[worse] = better
                used.update((worse, better))
        if not used:
            return owners
        owners = into[owners]
