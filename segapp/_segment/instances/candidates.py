"""Regions of a mask that might each be one object, and the numbers that describe them.

A watershed cuts the mask into fragments, at every neck and seam. Fragments are merged in several
orders, and each union of two neighbours on the way is a candidate. All that describes one is a
sum over its fragments or over their boundaries, so sparse products describe all of them at once.

In a volume, each feature is scaled so that a ball has the value of a disc. One rating serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from skimage import measure, segmentation

from segapp._segment.image.features import curvatures, slope, smoothed
from segapp._segment.image.resample import Bools, Floats

# How much a seam, a neck and the union's shape count against a merge, in each order.
_ORDERS = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.5), (0.6, 1.0, 1.5))
# Unions stop at this many times the area of a disc of the radius; whole pieces never do.
_LARGEST = 40
_ROUNDS = 24
# By the number of axes: the size of a ball of radius 1, and the pixel sides or faces round it.
_BALL, _BALL_OUTLINE = {2: np.pi, 3: 4 * np.pi / 3}, {2: 8, 3: 6 * np.pi}
# Sums over a fragment: its size, six of signal and outline, and then its moments.
_MOMENTS = 8

# The first of the features, which are also compared with the stroked examples'.
COMPARED = 9


@dataclass(frozen=True, eq=False)
class Candidates:
    """Possible objects, each a union of a mask's fragments.

    `fragments` numbers the mask's pixels from 1; `members` is (candidates, 1 + fragments).
    """

    fragments: NDArray[np.int32]
    members: sparse.csr_array
    features: Floats
    # The length of the boundary between each two fragments.
    contacts: sparse.csr_array
    # The signal's sum along each such boundary, and over each fragment.
    contact_signal: sparse.csr_array
    signal: NDArray


@dataclass(frozen=True, eq=False)
class _Graph:
    """The region adjacency graph of a mask's fragments.

    Sums over each fragment's pixels and rim, and over the boundary of each pair of `ends`.
    """

    ndim: int
    nodes: NDArray
    ends: NDArray
    edges: NDArray

    @cached_property
    def contacts(self) -> sparse.csr_array:
        return self.between(0)

    def between(self, column: int) -> sparse.csr_array:
        """One of the boundaries' sums, as a symmetric matrix."""
        sums = sparse.csr_array((self.edges[:, column], tuple(self.ends)), 2 * (len(self.nodes),))
        return sums + sums.T

    @cached_property
    def pieces(self) -> NDArray:
        return sparse.csgraph.connected_components(self.contacts, directed=False)[1]


def candidates(
    colours: Floats, mask: Bools, radius: float, check: Callable[[], None]
) -> Candidates:
    """`colours` are (D, *mask.shape) on square cells, and `radius` is about the objects'."""
    signal = _signal(colours, mask)
    sigma = max(0.8, radius / 12)
    low, high, steep = _derivatives(_smoothed(signal, sigma), sigma)
    depth = ndimage.distance_transform_edt(mask | _enclosed_specks(mask, radius)).astype(np.float32)
    depth = _smoothed(np.minimum(depth, 8 * radius), 1) / np.float32(radius)
    check()
    seams = steep + np.maximum(high, 0)
    usual = np.float32(np.median(seams[mask]) + 0.03)
    land = 0.7 * np.log(_smoothed(seams, 0.85) + usual) - 2 * np.tanh(depth / 2)
    land[~mask] = land.max() + 1
    pits = (land == ndimage.minimum_filter(land, 3)) & mask
    fragments = segmentation.watershed(land, measure.label(pits), mask=mask)
    if (missed := mask & (fragments == 0)).any():
        fragments[missed] = measure.label(missed)[missed] + fragments.max()
    check()
    graph = _graph(fragments, signal, [steep, np.maximum(high, 0), np.maximum(-low, 0), depth])
    members, halves = _unions(graph, radius, float(usual), check)
    features = _features(graph, members, halves, radius)
    return Candidates(
        fragments.astype(np.int32),
        members,
        features,
        graph.contacts,
        graph.between(-1),
        graph.nodes[:, 1],
    )


def _smoothed(field: Floats, sigma: float) -> Floats:
    if field.ndim == 2:
        return smoothed(field, sigma)
    return ndimage.gaussian_filter(field, sigma, mode="nearest", truncate=3)


def _derivatives(smooth: Floats, sigma: float) -> tuple[Floats, Floats, Floats]:
    """The least and the greatest curvature, and the slope.

    In a volume the curvatures are those of the three slices through each voxel.
    """
    if smooth.ndim == 2:
        low, high = curvatures(smooth, sigma)
        return low, high, slope(smooth[None]) * np.float32(2 * sigma)
    low, high, squares = (np.full_like(smooth, first) for first in (np.inf, -np.inf, 0))
    for axis in range(3):
        for flat, *own in zip(
            *(a.swapaxes(0, axis) for a in (smooth, low, high, squares)), strict=True
        ):
            least, most, steep = _derivatives(flat, sigma)
            np.minimum(own[0], least, out=own[0])
            np.maximum(own[1], most, out=own[1])
            own[2] += steep * steep / 2
    return low, high, np.sqrt(squares)


def _signal(colours: Floats, mask: Bools) -> Floats:
    """The image as one plane that is about 1 on the objects, and 0 around them."""
    inside = colours[:, mask]
    around = ndimage.maximum_filter(mask, 9) & ~mask
    outside = colours[:, around].mean(axis=1) if around.any() else inside.min(axis=1)
    axis = inside.mean(axis=1) - outside + np.float32(1e-3)
    size = np.linalg.norm(axis)
    axis /= size * max(size, (axis @ inside).std() / size, 0.5)
    return np.tensordot(axis, colours, 1) - axis @ outside


def _enclosed_specks(mask: Bools, radius: float) -> Bools:
    """Holes that are noise, or in a volume a part of their object, as a nucleolus is."""
    holes = measure.label(~mask, connectivity=1)
    return (np.bincount(holes.ravel()) <= (9 if mask.ndim == 2 else radius**3))[holes]


def _graph(fragments: NDArray, signal: Floats, planes: list[Floats]) -> _Graph:
    """Sum the signal and the `planes`, which are slope, valleys, ridges and depth."""
    count, flat = int(fragments.max()) + 1, np.flatnonzero(fragments)
    own, value = fragments.ravel()[flat], signal.ravel()[flat]
    places, at = (
        np.array(np.unravel_index(flat, fragments.shape)),
        [p.ravel()[flat] for p in planes],
    )
    padded, axes = np.pad(fragments, 1, constant_values=-1), np.eye(fragments.ndim, dtype=int)
    beside = np.stack([padded[*(places + 1 + step[:, None])] for step in (*axes, *-axes)])
    rim, border = (beside == 0).sum(axis=0), (beside < 0).sum(axis=0)
    products = (a * b for a, b in combinations_with_replacement(places, 2))
    sums = [None, value, value**2, at[0], at[3], rim, rim * at[0], border, *places, *products]
    nodes = np.stack([np.bincount(own, each, count) for each in sums], axis=1).astype(float)
    side, pixel = np.nonzero((beside > 0) & (beside != own))
    pairs = np.sort([own[pixel], beside[side, pixel]], axis=0).astype(np.int64)
    keys, edge = np.unique(pairs[0] * count + pairs[1], return_inverse=True)
    edges = [
        np.bincount(edge, each, len(keys)) / 2 for each in [None, *(a[pixel] for a in (*at, value))]
    ]
    return _Graph(fragments.ndim, nodes, np.stack(np.divmod(keys, count)), np.stack(edges, axis=1))


def _covariances(sums: NDArray, ndim: int) -> NDArray:
    """(n, ndim, ndim): of the places in each region."""
    moments = sums[:, _MOMENTS:] / np.maximum(sums[:, :1], 1)
    means, seconds = moments[:, :ndim], np.empty((len(sums), ndim, ndim))
    rows, columns = np.triu_indices(ndim)
    seconds[:, rows, columns] = seconds[:, columns, rows] = moments[:, ndim:]
    return seconds - means[:, None] * means[:, :, None] + np.eye(ndim) / 12


def _misfit(sums: NDArray, ndim: int) -> NDArray:
    """The log of how far regions are from filling the ellipse of their moments."""
    root = np.sqrt(np.maximum(np.linalg.det(_covariances(sums, ndim)), 1e-3))
    filled = np.maximum(sums[:, 0], 1) / (_BALL[ndim] * (ndim + 2) ** (ndim / 2) * root)
    return np.log(np.maximum(1 - filled, 0) * 2 / ndim + 0.004)


def _elongation(sums: NDArray, ndim: int) -> NDArray:
    """The log of the ratio of the ellipse's longest axis to its next."""
    variances = np.linalg.eigvalsh(_covariances(sums, ndim)).clip(1e-3)
    return np.log(variances[:, -1] / variances[:, -2]) / 2


def _side(size: NDArray, ndim: int) -> NDArray:
    """The root of the area of a disc as wide as a ball of this size."""
    return np.sqrt(np.pi) * (size / _BALL[ndim]) ** (1 / ndim)


def _width(contact: NDArray, ndim: int) -> NDArray:
    """How wide a boundary of so many pixel sides or faces is."""
    return contact if ndim == 2 else np.sqrt(np.maximum(contact, 0) * 4 / np.pi)


def _indicator(groups: NDArray, count: int) -> sparse.csr_array:
    """(count, n): which of n things each group holds."""
    places = np.arange(len(groups))
    return sparse.csr_array(
        (np.ones(len(groups), np.float32), (groups, places)), (count, len(places))
    )


def _unions(
    graph: _Graph, radius: float, usual: float, check: Callable[[], None]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The distinct candidates, and the smaller of the two regions that each was made of."""
    count, ndim = len(graph.nodes), graph.ndim
    largest = _LARGEST * _BALL[ndim] * radius**ndim
    alone = _indicator(np.arange(count), count)[1:]
    found, halves = [alone], [alone * 0]
    for seam, neck, shape in _ORDERS:
        group = np.arange(count)
        for _ in range(_ROUNDS):
            check()
            regions = _indicator(group, count)
            sums, ends = regions @ graph.nodes, np.sort(group[graph.ends], axis=0)
            areas = sums[:, 0]
            apart = (ends[0] != ends[1]) & (areas[ends].sum(axis=0) < largest)
            if not apart.any():
                break
            keys, edge = np.unique(ends[0, apart] * count + ends[1, apart], return_inverse=True)
            length, steep, valley = (_indicator(edge, len(keys)) @ graph.edges[apart])[:, :3].T
            a, b = np.divmod(keys, count)
            a, b = np.where(areas[a] < areas[b], [a, b], [b, a])
            found.append(regions[a] + regions[b])
            halves.append(regions[a])
            cost = seam * np.log((steep + valley) / length + usual / 4)
            cost -= neck * np.log(_width(length, ndim) / _side(areas[a], ndim))
            cost += shape * 0.3 * _misfit(sums[a] + sums[b], ndim)
            # Two regions merge if each is the other's cheapest neighbour.
            rank = np.argsort(np.argsort(cost, kind="stable"))
            best = np.full(count, len(rank))
            np.minimum.at(best, np.append(a, b), np.tile(rank, 2))
            mutual = (best[a] == rank) & (best[b] == rank)
            into = np.arange(count)
            into[a[mutual]] = b[mutual]
            group = into[group]
    found.append(_indicator(graph.pieces, graph.pieces.max() + 1)[1:])
    halves.append(found[-1] * 0)
    members = sparse.vstack(found, format="csr")
    _, firsts = np.unique(
        members @ np.random.default_rng(0).integers(2**36, size=count).astype(float),
        return_index=True,
    )
    firsts.sort()
    return members[firsts], sparse.vstack(halves, format="csr")[firsts]


def _features(
    graph: _Graph, members: sparse.csr_array, halves: sparse.csr_array, radius: float
) -> Floats:
    first, second = (_indicator(end, len(graph.nodes)) for end in graph.ends)

    def within(regions: sparse.csr_array) -> NDArray:
        return (regions @ first).multiply(regions @ second) @ graph.edges

    sums, inner = members @ graph.nodes, within(members)
    cut = members @ ((first + second) @ graph.edges) - 2 * inner
    join = inner - within(halves) - within(members - halves)
    area, half = sums[:, 0], halves @ graph.nodes[:, 0]
    mean, square, steep, depth = sums[:, 1:5].T / area
    rim, rim_steep, border = sums[:, 5:_MOMENTS].T
    pieces = _indicator(graph.pieces, len(graph.nodes)) @ graph.nodes
    piece = pieces[graph.pieces[members.indices[members.indptr[:-1]]]]
    ndim, outline = graph.ndim, rim + border + cut[:, 0]
    side = _side(area, ndim)
    own_radius = side / np.sqrt(np.pi)
    as_length = 8 / (_BALL_OUTLINE[ndim] * own_radius ** (ndim - 2))

    def log(values: NDArray, floor: float = 0.02) -> NDArray:
        return np.log(np.maximum(values, 0) + floor)

    features = [
        np.log(own_radius / radius),
        _misfit(sums, ndim),
        _elongation(sums, ndim),
        np.arcsinh(2 * mean),
        log(np.sqrt(np.maximum(square - mean**2, 0))),
        log(steep),
        log((rim_steep + cut[:, 1]) / np.maximum(rim + cut[:, 0], 1)),
        log(inner[:, 1:3].sum(axis=1) * as_length / side, 0.05),
        3 * np.log(outline * as_length / side / 4.5),
        log(depth * radius / side * (ndim + 1) / 3),
        3 * cut[:, 0] / outline,
        3 * border / outline,
        4 * half / area,
        _width(join[:, 0], ndim) / _side(half + 1, ndim),
        4 / side,
        np.log(piece[:, 0] / area) / ndim,
        np.arcsinh(2 * piece[:, 1] / piece[:, 0]),
        _misfit(piece, ndim) / 2,
    ]
    for edges in (cut, join):
        there = edges[:, 0] > 0.1
        means = edges[:, 1:].T / np.maximum(edges[:, 0], 0.5)
        features += [there, *(there * (log(x) - log(steep)) for x in means[:3])]
        features.append(there * log(means[3] / (depth + 1e-3), 0.1))
    return np.stack(features, axis=1).astype(np.float32).clip(-6, 6)
