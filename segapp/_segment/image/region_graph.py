"""The graph of a crop's regions: how alike they are, and where outlines run between them."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from segapp._base.jit import kernel
from segapp._segment.image.resample import Bools, Floats, evenly
from segapp._segment.image.superpixels import Regions

_FAR = 1e3
_MOST_SOURCES = 300
_LOOKALIKES = 10


class RegionGraph:
    """A region adjacency graph, with distances on it. Values are (K, N): labels by regions."""

    def __init__(self, regions: Regions, boundary_weights: Sequence[float]) -> None:
        self.regions = regions
        self.pairs, self.lengths = regions.pairs, regions.lengths
        self.open = np.ones(regions.count, bool)
        self.border = np.zeros(regions.count, bool)
        self.border[regions.index[[0, -1]]] = self.border[regions.index[:, [0, -1]]] = True
        # Shading changes lightness within an object far more than it changes hue.
        self.colours = regions.colours * np.float32(1.5)
        self.colours[0] /= 3
        both = np.concatenate([self.colours, 10 * regions.textures])
        self.flat = self.denoised(both, 25 * self.lengths)
        self.looks = np.concatenate([self.colours, self.flat[len(self.colours) :]])
        # The log-odds that each pair lies across an object's outline.
        weights = np.array(boundary_weights, np.float32)
        self.boundary_odds = np.einsum("f,fe", weights[:-1], self.boundary_features()) + weights[-1]

    def boundary_features(self) -> Floats:
        """(6, E): the steps in colour and texture across each pair, and how busy its place is."""
        regions, depth = self.regions, len(self.colours)
        lightness, hues = regions.colours[:1], regions.colours[1:]
        hue_steps = log(self._steps(hues), 0.5)
        ends = self.pairs.ravel()
        degrees = np.bincount(ends, minlength=regions.count)
        around = np.bincount(ends, np.tile(hue_steps, 2), regions.count) / np.maximum(degrees, 1)
        for _ in range(2):
            around += np.bincount(ends, around[self.pairs[::-1].ravel()], regions.count)
            around /= degrees + 1
        typical = self._steps(self.colours).sum() / max(len(self.lengths), 1)
        features = [
            log(self._steps(self.flat[:depth]), 0.5),
            log(self._steps(self.flat[depth:]), 0.3),
            log(regions.contrasts, 1),
            log(self._steps(50 * hues / (np.maximum(lightness, 0) + 15)), 0.5),
            around[self.pairs].min(axis=0),
            np.full(len(self.lengths), np.log(max(typical, 1))),
        ]
        return np.array(features, np.float32)

    def _steps(self, values: Floats) -> Floats:
        steps = values.take(self.pairs[0], axis=1) - values.take(self.pairs[1], axis=1)
        return np.sqrt(np.einsum("de,de->e", steps, steps))

    def without(self, excluded: Bools | None) -> "RegionGraph":
        """The graph with the regions that are mostly excluded cut out of it."""
        if excluded is None:
            return self
        graph = copy(self)
        for cached in ("_links", "_lookalikes"):
            vars(graph).pop(cached, None)
        graph.open = self.regions.means(excluded[None])[0] < 0.75
        kept = graph.open[self.pairs].all(axis=0)
        graph.pairs = np.ascontiguousarray(self.pairs[:, kept])
        graph.lengths, graph.boundary_odds = self.lengths[kept], self.boundary_odds[kept]
        graph.border = self.border & graph.open
        return graph

    @cached_property
    def _links(self) -> sparse.csr_array:
        """The graph's adjacency matrix.

        Each pair's number + 1, in both directions.
        """
        numbers = np.tile(np.arange(1, len(self.lengths) + 1), 2)
        ends = tuple(np.hstack([self.pairs, self.pairs[::-1]]).astype(np.int32))
        return sparse.csr_array((numbers, ends), (self.regions.count,) * 2)

    def geodesic(self, sources: Bools, lengths: Floats) -> Floats:
        """The shortest path from each row of sources. `lengths` is (E,), or (K, E)."""
        links, distances = self._links.astype(float), np.full(sources.shape, _FAR, np.float32)
        lengths = np.broadcast_to(lengths, (len(sources), len(self.lengths)))
        for row in np.flatnonzero(sources.any(axis=1)):
            links.data[:] = lengths[row].take(self._links.data - 1)
            distances[row] = dijkstra(links, indices=np.flatnonzero(sources[row]), min_only=True)
        return np.minimum(distances, _FAR)

    def nearest(self, sources: Bools, *features: Floats) -> Floats:
        """The distance to each row's most alike source."""
        points = np.concatenate(features)
        picks = (evenly(np.flatnonzero(row), _MOST_SOURCES) for row in sources)
        return np.stack([distance_to(points[:, pick], points) for pick in picks])

    def random_walk(self, sources: Bools) -> Floats:
        """The chance that a walk, which seldom crosses an outline, ends at each row's sources.

        It is the random walker of Grady 2006.
        """
        count = self.regions.count
        ease = self.lengths * (1e-5 + 1 / (1 + np.exp(1.6 * (self.boundary_odds + 2.0)))) / 6
        hold = np.where(sources.any(axis=0), 10.0, 0) + 1e-6
        # Numbered along the longer side, the regions give the Laplacian a narrow band.
        order = np.argsort(self.regions.places[np.argmax(self.regions.index.shape)], kind="stable")
        rank = np.argsort(order)
        low, high = np.sort(rank[self.pairs], axis=0)
        bands = np.zeros((count, np.max(high - low, initial=0) + 1))
        bands[low, high - low] = -ease
        bands[:, 0] = hold[order] + np.bincount(low, ease, count) + np.bincount(high, ease, count)
        chances = np.ascontiguousarray((sources * hold)[:, order])
        solve_banded(bands, chances)
        return np.maximum(chances[:, rank], 0).astype(np.float32, order="C")

    @cached_property
    def _lookalikes(self) -> NDArray:
        """(n, N): for each region, open ones that look like it and are not far away."""
        spots = np.concatenate([self.looks, 15 * self.regions.places]).T
        voters = np.flatnonzero(self.open | ~self.open.any())
        # The most alike is the region itself.
        ranks = np.arange(min(2, len(voters)), min(_LOOKALIKES + 1, len(voters)) + 1)
        return voters[KDTree(spots[voters]).query(spots, ranks, eps=2)[1].T]

    def polled(self, belief: Floats) -> Floats:
        """The mean belief of each region's lookalikes."""
        return belief.take(self._lookalikes, axis=1).mean(axis=1)

    def denoised(self, values: Floats, weights: Floats) -> Floats:
        """Minimise ½ Σ size·(x − value)² + Σ weight·|xᵢ − xⱼ|: a total-variation filter."""
        # Striding through the pairs keeps one update from waiting on the last.
        order = np.argsort(np.arange(len(weights), dtype=np.uint8) % 16, kind="stable")
        ends = np.ascontiguousarray(self.pairs.T[order], np.uint32)
        out = np.array(values.T, np.float32, order="C")
        flows = np.zeros((len(order), len(values)), np.float32)
        _total_variation(
            ends, weights[order].astype(np.float32), 1 / self.regions.sizes, flows, out
        )
        return np.ascontiguousarray(out.T)


def log(values: NDArray, floor: float) -> Floats:
    return np.log(values + floor).astype(np.float32, copy=False)


def distance_to(sources: NDArray, points: Floats) -> Floats:
    """The distance from each of (D, n) points to the nearest of (D, m) sources."""
    best = np.full(points.shape[1], _FAR**2, np.float32)
    sources, points = (np.ascontiguousarray(x, np.float32) for x in (sources, points))
    _nearest(sources, points, np.empty_like(best), best)
    return np.sqrt(best)


@kernel
def solve_banded(bands: NDArray[np.float64], sides: NDArray[np.float64]) -> None:
    """Solve A x = b in place for each row b of `sides`, by LDLᵀ. `bands[i, d]` is A[i, i + d].

    SciPy's `solveh_banded` keeps the GIL while its BLAS threads wait for a core, which stalls the
    window for up to 70 ms.
    """
    count, width = bands.shape
    for i in range(count):
        row = bands[i, : min(width, count - i)]
        for d in range(1, len(row)):
            factor, below, rest = row[d] / row[0], bands[i + d], row[d:]
            for k in range(len(rest)):
                below[k] -= factor * rest[k]
            for side in range(len(sides)):
                sides[side, i + d] -= factor * sides[side, i]
    for side in range(len(sides)):
        for i in range(count - 1, -1, -1):
            rest_of_side = sides[side, i]
            for d in range(1, min(width, count - i)):
                rest_of_side -= bands[i, d] * sides[side, i + d]
            sides[side, i] = rest_of_side / bands[i, 0]


@kernel
def _nearest(sources: Floats, points: Floats, squares: Floats, best: Floats) -> None:
    for source in range(sources.shape[1]):
        for d in range(len(points)):
            value = sources[d, source]
            for i in range(len(best)):
                step = points[d, i] - value
                squares[i] = step * step + (squares[i] if d else np.float32(0))
        for i in range(len(best)):
            best[i] = squares[i] if squares[i] < best[i] else best[i]


@kernel
def _total_variation(
    ends: NDArray, limits: Floats, give: Floats, flows: Floats, out: Floats
) -> None:
    """Solve total-variation denoising on the graph.

    Over-relaxed coordinate ascent on the dual: one bounded flow for each pair.
    """
    for _ in range(25):
        for pair in range(len(ends)):
            low, high, limit = ends[pair, 0], ends[pair, 1], limits[pair]
            give_low, give_high = give[low], give[high]
            rate = np.float32(1.7) / (give_low + give_high)
            for k in range(np.uint32(out.shape[1])):
                a, b, old = out[low, k], out[high, k], flows[pair, k]
                flow = old + rate * (a - b)
                flow = limit if flow > limit else flow
                flow = -limit if flow < -limit else flow
                out[low, k] = a - give_low * (flow - old)
                out[high, k] = b + give_high * (flow - old)
                flows[pair, k] = flow
