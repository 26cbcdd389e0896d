"""Rates candidates by their likeness to one whole object, and picks those that share out a mask."""

import json
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from skimage import measure

from segapp._base.assets import asset_path
from segapp._segment.image.resample import Floats, Mask
from segapp._segment.instances.candidates import COMPARED, Candidates

# One hidden layer, from `benchmarks.fit_similar`.
RATING_FILE = asset_path("object-rating.json")
# A region that rates lower is no object.
_DOUBTFUL = 0.15


def inputs(features: Floats, typical: Floats | None) -> Floats:
    """The features, and how they differ from the examples' if there are any."""
    known = np.full((len(features), 1), typical is not None, np.float32)
    gaps = features[:, :COMPARED] - (0 if typical is None else typical)
    return np.hstack([features, known * gaps, known])


def rated(features: Floats, typical: Floats | None) -> Floats:
    """From 0 to 1."""
    hidden, offsets, out, offset = _layers()
    return (np.maximum(inputs(features, typical) @ hidden + offsets, 0) @ out + offset).ravel()


@cache
def _layers() -> list[Floats]:
    return [np.array(layer, np.float32) for layer in json.loads(RATING_FILE.read_bytes())]


def coverage(found: Candidates, strokes: Mask) -> sparse.coo_array:
    """(candidates, strokes): the share of each stroke that lies in each."""
    on = strokes & (found.fragments > 0)
    stroke = np.unique(measure.label(strokes)[on], return_inverse=True)[1]
    lengths = np.bincount(stroke)
    shape = found.members.shape[1], len(lengths)
    parts = sparse.csr_array((1 / lengths[stroke], (found.fragments[on], stroke)), shape)
    return sparse.coo_array(found.members @ parts)


def examples(found: Candidates, strokes: Mask) -> Floats:
    """The compared features of each stroke's object: the best candidate that holds most of it."""
    held = coverage(found, strokes)
    # A stroke across several objects is best explained by one of them.
    merits = rated(found.features, None)[held.row].clip(0.01) * np.minimum(held.data, 0.9) ** 1.5
    order = np.argsort(-merits)
    best = order[np.unique(held.col[order], return_index=True)[1]]
    return found.features[held.row[best], :COMPARED]


def chosen(
    found: Candidates, typical: Floats | None, strokes: Mask, keep: Mask
) -> NDArray[np.int32]:
    """An object's number for each fragment, or 0 if it is part of nothing like the examples."""
    members, held = found.members, coverage(found, strokes)
    ratings = rated(found.features, typical).clip(0.001)
    ratings[np.unique(held.row[held.data > 0.85])] *= 1.5
    areas = np.bincount(found.fragments.ravel(), minlength=members.shape[1])
    owners = np.zeros(members.shape[1], np.int32)
    for candidate in np.argsort(-ratings, kind="stable").tolist():
        parts = members.indices[members.indptr[candidate] : members.indptr[candidate + 1]]
        if not owners[parts].any():
            owners[parts] = candidate + 1
    marked = np.zeros(len(ratings) + 1, bool)
    marked[owners[found.fragments[keep]]] = True
    sure = np.append(False, ratings >= _DOUBTFUL)
    return _without_doubtful(found, owners, sure, marked, areas)


def _without_doubtful(
    found: Candidates, owners: NDArray[np.int32], sure: Mask, marked: Mask, areas: NDArray
) -> NDArray[np.int32]:
    """A scrap joins a much larger neighbour. A piece with nothing sure or stroked in it goes."""
    piece = sparse.csgraph.connected_components(found.contacts, directed=False)[1]
    owners = owners * (np.bincount(piece, (sure | marked)[owners]) > 0)[piece]
    links = found.contacts.tocoo()
    for _ in range(2):
        sizes = np.bincount(owners, areas, len(sure))
        own, other = owners[links.row], owners[links.col]
        joins = ~sure[own] & (sizes[own] < 0.5 * sizes[other])
        lengths = sparse.csr_array((links.data[joins], (own[joins], other[joins])), 2 * sure.shape)
        into = np.arange(len(sure), dtype=np.int32)
        scraps = np.unique(own[joins])
        if scraps.size:
            into[scraps] = lengths[scraps].argmax(axis=1)
        owners = into[into[owners]]
    return owners
