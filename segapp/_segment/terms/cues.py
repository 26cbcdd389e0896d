"""Cues: each says, per label and region (K, N), how unlikely that label is there.

Distances are taken in logarithms, so that only their ratio between labels matters.
"""

from collections.abc import Callable, Mapping
from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from segapp._segment.image.region_graph import (
    UNREACHED,
    diffused,
    flattened,
    nearest_source,
    shortest,
)
from segapp._segment.image.resample import Floats, Mask
from segapp._segment.image.superpixels import Regions
from segapp._segment.terms.gmm import Mixture, colour_costs, evenly

Cues = dict[str, Floats]

_LOOKALIKES = 10
_SAMPLES = 500
_BLUR = 1.5
_CERTAIN = 6.0
_FLATTENING = 12.0


def log(values: NDArray, floor: float) -> Floats:
    return np.log(values + floor).astype(np.float32, copy=False)


def weighed(cues: Cues, weights: Mapping[str, float]) -> Floats:
    return np.sum([np.float32(weight) * cues[name] for name, weight in weights.items()], axis=0)


class RegionGraph:
    """What the regions of a crop look like, and how firmly neighbours belong together."""

    def __init__(self, regions: Regions) -> None:
        self.regions = regions
        self.pairs = regions.pairs
        self.lengths = regions.lengths
        self.open = np.ones(regions.count, bool)
        # Shading changes lightness within an object far more than it changes hue.
        colours = regions.colours * np.float32(1.5)
        colours[0] /= 3
        both = np.concatenate([colours, 10 * regions.textures])
        self.plain = flattened(self.pairs, 25 * self.lengths, regions.sizes, both)
        self.looks = np.concatenate([colours, self.plain[len(colours) :]])
        self.boundary_odds = self._boundary_odds(colours)
        self.border = np.zeros(regions.count, bool)
        self.border[regions.index[[0, -1]]] = self.border[regions.index[:, [0, -1]]] = True
        spots = np.concatenate([self.looks, 15 * regions.places]).T
        ranks = np.arange(min(2, regions.count), min(_LOOKALIKES + 1, regions.count) + 1)
        self.lookalikes = KDTree(spots).query(spots, ranks, eps=2)[1]

    def _boundary_odds(self, colours: Floats) -> Floats:
        """The log-odds that each pair lies across an object's outline."""
        regions, depth = self.regions, len(colours)
        lightness, hues = regions.colours[:1], regions.colours[1:]
        hue_steps = log(self._steps(hues), 0.5)
        ends = self.pairs.ravel()
        degrees = np.bincount(ends, minlength=regions.count)
        around = np.bincount(ends, np.tile(hue_steps, 2), regions.count) / np.maximum(degrees, 1)
        for _ in range(2):
            around += np.bincount(ends, around[self.pairs[::-1].ravel()], regions.count)
            around /= degrees + 1
        typical = self._steps(colours).sum() / max(len(self.lengths), 1)
        odds = (
            0.71 * log(self._steps(self.plain[:depth]), 0.5)
            + 0.46 * log(self._steps(self.plain[depth:]), 0.3)
            + 1.00 * log(regions.contrasts, 1)
            + 0.72 * log(self._steps(50 * hues / (np.maximum(lightness, 0) + 15)), 0.5)
            - 0.77 * around[self.pairs].min(axis=0)
            - 1.11 * np.log(max(typical, 1))
            - 2.06
        )
        return odds.astype(np.float32)

    def _steps(self, values: Floats) -> Floats:
        return np.linalg.norm(values[:, self.pairs[0]] - values[:, self.pairs[1]], axis=0)

    def without(self, walls: Mask | None) -> "RegionGraph":
        """The scene with the regions that are mostly wall cut out of it."""
        if walls is None:
            return self
        graph = copy(self)
        graph.open = self.regions.means(walls[None])[0] < 0.75
        kept = graph.open[self.pairs].all(axis=0)
        graph.pairs = np.ascontiguousarray(self.pairs[:, kept])
        graph.lengths, graph.boundary_odds = self.lengths[kept], self.boundary_odds[kept]
        graph.border = self.border & graph.open
        own = np.arange(self.regions.count)[:, None]
        graph.lookalikes = np.where(graph.open[self.lookalikes], self.lookalikes, own)
        return graph

    def unlike(self, sources: Mask, *features: Floats, floor: float = 2.0) -> Floats:
        """The distance to the most alike source."""
        return log(nearest_source(np.concatenate(features), sources), floor)

    def far(self, sources: Mask) -> Floats:
        return self.unlike(sources, self.regions.places, floor=0.03)

    def walled(self, sources: Mask) -> Floats:
        """The geodesic distance, counting likely outlines crossed."""
        return log(
            shortest(self.pairs, np.exp(self.boundary_odds) + np.float32(0.01), sources), 0.3
        )

    def astray(self, sources: Mask, belief: Floats, outlines: float = 0.0) -> Floats:
        """The geodesic distance, counting regions crossed that seem to be of other labels."""
        tolls = np.float32(0.01) + np.float32(outlines) * np.exp(self.boundary_odds)
        rows = [
            shortest(self.pairs, doubt[self.pairs[0]] + doubt[self.pairs[1]] + tolls, row[None])
            for doubt, row in zip((1 - belief) ** 2, sources, strict=True)
        ]
        return log(np.concatenate(rows), 0.3)

    def joined(self, sources: Mask, through: Mask) -> Mask:
        """The regions that the (N,) sources reach without leaving `through`."""
        barriers = np.where(through[self.pairs].all(axis=0), 0, UNREACHED).astype(np.float32)
        return shortest(self.pairs, barriers, sources[None])[0] == 0

    def walk(self, values: NDArray, hold: NDArray) -> Floats:
        """−log of the values after a random walk that seldom crosses an outline."""
        ease = self.lengths / 6 * (1 / (1 + np.exp(1.6 * (self.boundary_odds + 2))) + 1e-5)
        hold = (hold + 1e-6).astype(np.float32)
        spread = diffused(self.pairs, ease, hold, values.astype(np.float32))
        return -log(np.maximum(spread, 0), 0.01)

    def polled(self, belief: NDArray) -> Floats:
        """The belief of each region's lookalikes."""
        return belief[:, self.lookalikes].mean(axis=-1, dtype=np.float32)

    def mixtures(
        self, taught: NDArray, count: int, components: int, check: Callable[[], None]
    ) -> list[Mixture | None]:
        """One for each label, from the pixels where (h, w) `taught` holds its plane + 1."""
        pixels = self.regions.pixels.reshape(len(self.regions.pixels), -1)
        mixtures = []
        for plane in range(count):
            check()
            samples = pixels.take(evenly(np.flatnonzero(taught == plane + 1), _SAMPLES), axis=1)
            mixtures.append(Mixture.fit(samples, components, _BLUR) if samples.size else None)
        return mixtures

    def misfit(self, mixtures: list[Mixture | None]) -> Floats:
        """The mixtures' cost, averaged over each region's pixels."""
        return self.regions.means(colour_costs(mixtures, self.regions.pixels))

    def levelled(self, costs: Floats, sources: Mask) -> Floats:
        """Costs made even within objects, and sure of their sources."""
        costs = np.minimum(costs - costs.min(axis=0), _CERTAIN)
        costs = np.where(sources.any(axis=0), 2 * _CERTAIN * ~sources, costs).astype(np.float32)
        ties = _FLATTENING * self.lengths * (0.03 + 1 / (1 + np.exp(self.boundary_odds + 1.5)))
        return flattened(self.pairs, ties, self.regions.sizes, costs)
