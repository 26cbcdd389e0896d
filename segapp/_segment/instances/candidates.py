"""Regions of a mask that might each be one object, and the numbers that describe them.

A watershed cuts the mask into fragments, at every neck and seam. Fragments are merged in several
orders, and each union of two neighbours on the way is a candidate. All that describes one is a
sum over its fragments or over their boundaries, so sparse products describe all of them at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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

# The first of the features, which are also compared with the stroked examples'.
COMPARED = 9


@dataclass(frozen=True, eq=False)
class Candidates:
    """`fragments` numbers the mask's pixels from 1; `members` is (candidates, 1 + fragments)."""

    fragments: NDArray[np.int32]
    members: sparse.csr_array
    features: Floats
    # The length of the boundary between each two fragments.
    contacts: sparse.csr_array


@dataclass(frozen=True, eq=False)
class _Graph:
    """Sums over each fragment's pixels and rim, and over the boundary of each pair of `ends`."""

    nodes: NDArray
    ends: NDArray
    edges: NDArray

    @cached_property
    def contacts(self) -> sparse.csr_array:
        lengths = sparse.csr_array((self.edges[:, 0], tuple(self.ends)), 2 * (len(self.nodes),))
        return lengths + lengths.T

    @cached_property
    def pieces(self) -> NDArray:
        return sparse.csgraph.connected_components(self.contacts, directed=False)[1]


def candidates(
    colours: Floats, mask: Bools, radius: float, check: Callable[[], None]
) -> Candidates:
    """`colours` are (D, h, w), and `radius` is about that of the objects."""
    signal = _signal(colours, mask)
    sigma = max(0.8, radius / 12)
    smooth = smoothed(signal, sigma)
    low, high = curvatures(smooth, sigma)
    steep = slope(smooth[None]) * np.float32(2 * sigma)
    depth = ndimage.distance_transform_edt(mask | _enclosed_specks(mask)).astype(np.float32)
    depth = smoothed(np.minimum(depth, 8 * radius), 1) / np.float32(radius)
    check()
    seams = steep + np.maximum(high, 0)
    usual = np.float32(np.median(seams[mask]) + 0.03)
    land = 0.7 * np.log(smoothed(seams, 0.85) + usual) - 2 * np.tanh(depth / 2)
    land[~mask] = land.max() + 1
    pits = (land == ndimage.minimum_filter(land, 3)) & mask
    fragments = segmentation.watershed(land, measure.label(pits), mask=mask)
    if (missed := mask & (fragments == 0)).any():
        fragments[missed] = measure.label(missed)[missed] + fragments.max()
    check()
    graph = _graph(fragments, signal, [steep, np.maximum(high, 0), np.maximum(-low, 0), depth])
    members, halves = _unions(graph, radius, float(usual), check)
    features = _features(graph, members, halves, radius)
    return Candidates(fragments.astype(np.int32), members, features, graph.contacts)


def _signal(colours: Floats, mask: Bools) -> Floats:
    """About 1 on the objects, and 0 around them."""
    inside = colours[:, mask]
    around = ndimage.maximum_filter(mask, 9) & ~mask
    outside = colours[:, around].mean(axis=1) if around.any() else inside.min(axis=1)
    axis = inside.mean(axis=1) - outside + np.float32(1e-3)
    size = np.linalg.norm(axis)
    axis /= size * max(size, (axis @ inside).std() / size, 0.5)
    return np.tensordot(axis, colours, 1) - axis @ outside


def _enclosed_specks(mask: Bools) -> Bools:
    holes = measure.label(~mask, connectivity=1)
    return (np.bincount(holes.ravel()) <= 9)[holes]


def _graph(fragments: NDArray, signal: Floats, planes: list[Floats]) -> _Graph:
    count, width = int(fragments.max()) + 1, fragments.shape[1]
    flat = np.flatnonzero(fragments)
    own, (y, x), value = fragments.ravel()[flat], np.divmod(flat, width), signal.ravel()[flat]
    at = [plane.ravel()[flat] for plane in planes]
    padded = np.pad(fragments, 1, constant_values=-1)
    beside = np.stack([padded[y + i, x + j] for i, j in ((1, 2), (2, 1), (1, 0), (0, 1))])
    rim, border = (beside == 0).sum(axis=0), (beside < 0).sum(axis=0)
    sums = [
        None,
        y,
        x,
        y * y,
        x * x,
        y * x,
        value,
        value**2,
        at[0],
        at[3],
        rim,
        rim * at[0],
        border,
    ]
    nodes = np.stack([np.bincount(own, each, count) for each in sums], axis=1).astype(float)
    side, pixel = np.nonzero((beside > 0) & (beside != own))
    pairs = np.sort([own[pixel], beside[side, pixel]], axis=0).astype(np.int64)
    keys, edge = np.unique(pairs[0] * count + pairs[1], return_inverse=True)
    edges = [np.bincount(edge, each, len(keys)) / 2 for each in [None, *(a[pixel] for a in at)]]
    return _Graph(nodes, np.stack(np.divmod(keys, count)), np.stack(edges, axis=1))


def _shape(sums: NDArray) -> tuple[NDArray, NDArray]:
    """How far regions are from filling the ellipse of their moments, and its aspect ratio."""
    area = np.maximum(sums[:, 0], 1)
    y, x, yy, xx, yx = sums[:, 1:6].T / area
    yy, xx, yx = yy - y * y + 1 / 12, xx - x * x + 1 / 12, yx - y * x
    root = np.sqrt(np.maximum(yy * xx - yx * yx, 1e-3))
    misfit = np.maximum(1 - area / (4 * np.pi * root), 0)
    return np.log(misfit + 0.004), np.arccosh(np.maximum((yy + xx) / (2 * root), 1))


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
    count = len(graph.nodes)
    alone = _indicator(np.arange(count), count)[1:]
    found, halves = [alone], [alone * 0]
    for seam, neck, shape in _ORDERS:
        group = np.arange(count)
        for _ in range(_ROUNDS):
            check()
            regions = _indicator(group, count)
            sums, ends = regions @ graph.nodes, np.sort(group[graph.ends], axis=0)
            areas = sums[:, 0]
            apart = (ends[0] != ends[1]) & (areas[ends].sum(axis=0) < _LARGEST * np.pi * radius**2)
            if not apart.any():
                break
            keys, edge = np.unique(ends[0, apart] * count + ends[1, apart], return_inverse=True)
            length, steep, valley = (_indicator(edge, len(keys)) @ graph.edges[apart])[:, :3].T
            a, b = np.divmod(keys, count)
            a, b = np.where(areas[a] < areas[b], [a, b], [b, a])
            found.append(regions[a] + regions[b])
            halves.append(regions[a])
            cost = seam * np.log((steep + valley) / length + usual / 4)
            cost -= neck * np.log(length / np.sqrt(areas[a]))
            cost += shape * 0.3 * _shape(sums[a] + sums[b])[0]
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
    mean, square, steep, depth = sums[:, 6:10].T / area
    rim, rim_steep, border = sums[:, 10:].T
    pieces = _indicator(graph.pieces, len(graph.nodes)) @ graph.nodes
    piece = pieces[graph.pieces[members.indices[members.indptr[:-1]]]]
    side, outline = np.sqrt(area), rim + border + cut[:, 0]

    def log(values: NDArray, floor: float = 0.02) -> NDArray:
        return np.log(np.maximum(values, 0) + floor)

    features = [
        np.log(area / (np.pi * radius**2)) / 2,
        *_shape(sums),
        np.arcsinh(2 * mean),
        log(np.sqrt(np.maximum(square - mean**2, 0))),
        log(steep),
        log((rim_steep + cut[:, 1]) / np.maximum(rim + cut[:, 0], 1)),
        log(inner[:, 1:3].sum(axis=1) / side, 0.05),
        3 * np.log(outline / side / 4.5),
        log(depth * radius / side),
        3 * cut[:, 0] / outline,
        3 * border / outline,
        4 * half / area,
        join[:, 0] / np.sqrt(half + 1),
        4 / side,
        np.log(piece[:, 0] / area) / 2,
        np.arcsinh(2 * piece[:, 6] / piece[:, 0]),
        _shape(piece)[0] / 2,
    ]
    for edges in (cut, join):
        there = edges[:, 0] > 0.1
        means = edges[:, 1:].T / np.maximum(edges[:, 0], 0.5)
        features += [there, *(there * (log(x) - log(steep)) for x in means[:3])]
        features.append(there * log(means[3] / (depth + 1e-3), 0.1))
    return np.stack(features, axis=1).astype(np.float32).clip(-6, 6)
