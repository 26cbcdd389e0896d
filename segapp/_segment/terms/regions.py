"""Classifies an image's superpixels: the features that all marks share, and the fitted weights.

Distances are taken in logarithms, so that a classifier can compare them by subtracting.
"""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from segapp._base.assets import asset_path
from segapp._segment.energy import shares
from segapp._segment.image.domain import Domain
from segapp._segment.image.region_graph import RegionGraph, log
from segapp._segment.image.resample import Bools, Bytes, Floats, Rect, evenly
from segapp._segment.job import Job
from segapp._segment.marks import Marks
from segapp._segment.terms.gmm import Mixture, colour_costs

# By name. Each can be broadcast to (rows, N), with a row for each label that is judged.
Features = dict[str, Any]
Classifier = dict[str, Any]

CLASSIFIERS = asset_path("region-classifiers.json")
# The most that a region's cost counts in the energy.
SURE = 5.0
_CERTAIN = 6.0
_SMOOTHNESS = 0.022
# The weight of the total-variation filter on the costs, for each pixel of the grid's side.
_LEVELLING = 0.044


@cache
def classifiers() -> dict[str, Any]:
    """The weights that `benchmarks.fit` has written: for each kind of mark, one set a round."""
    return json.loads(CLASSIFIERS.read_text("utf-8"))


def log_odds(network: Classifier, features: Features) -> Floats:
    """Evaluate a network of one tanh layer. Features are clipped to the range it was fitted on."""
    inputs = stacked(features, network["features"])
    table = np.array(list(network["features"].values()), np.float32)
    inputs = np.clip(inputs, table[:, 0, None, None], table[:, 1, None, None])
    # Not a matrix product: on so little work, BLAS's threads only wait for each other.
    hidden = np.einsum("fh,fkn->hkn", table[:, 2:], inputs)
    hidden = np.tanh(hidden + np.array(network["biases"], np.float32)[:, None, None])
    return np.einsum("h,hkn->kn", np.array(network["output"], np.float32), hidden) + network["bias"]


def stacked(features: Features, names: Any) -> Floats:
    """The named features as one (F, rows, N) array."""
    return np.array(np.broadcast_arrays(*(features[name] for name in names)), np.float32)


def graph_of(job: Job, crop: Domain) -> tuple[RegionGraph, Marks]:
    """The crop's region graph, and the marks on its grid."""
    crop.prepare(job.progress.check)
    graph = crop.once("graph", lambda: RegionGraph(crop.regions, classifiers()["boundary"]))
    marks = job.marks.cropped(crop.rect).shrunk(crop.regions.index.shape)
    return graph.without(marks.excluded), marks


def stroked_regions(graph: RegionGraph, strokes: Bytes, count: int) -> Bools:
    """(K, N): the regions that each label's strokes claim."""
    regions = graph.regions
    marked = np.flatnonzero(strokes != 0)
    slots = (strokes.ravel()[marked] - 1).astype(np.intp) * regions.count
    votes = np.bincount(slots + regions.index.ravel()[marked], minlength=count * regions.count)
    votes = votes.reshape(count, -1)
    # A label keeps its best region even if another label has more of it.
    return (votes > 0) & ((votes == votes.max(axis=0)) | (votes == votes.max(axis=1)[:, None]))


def across_outlines(graph: RegionGraph, sources: Bools) -> Floats:
    """The geodesic distance from each row of sources, counting likely outlines crossed."""
    return log(graph.geodesic(sources, np.exp(graph.boundary_odds) + 0.01), 0.3)


def detours(graph: RegionGraph, sources: Bools, belief: Floats) -> Floats:
    """The geodesic distance, counting regions crossed that seem to be of other labels."""
    tolls = ((1 - belief) ** 2).take(graph.pairs, axis=1).sum(axis=1)
    return log(graph.geodesic(sources, tolls + 0.1 * np.exp(graph.boundary_odds) + 0.01), 0.3)


def unlike(graph: RegionGraph, sources: Bools) -> Floats:
    """The distance in colour and texture to the most alike source."""
    return log(graph.nearest(sources, graph.looks), 3)


def distances(graph: RegionGraph, sources: Bools) -> Features:
    """How far each region is from each row of sources, by four measures."""
    depth, places = len(graph.colours), graph.regions.places
    return {
        "geodesic": across_outlines(graph, sources),
        "distance": log(np.minimum(graph.nearest(sources, places), 2), 0.02),
        "look": unlike(graph, sources),
        "hue": log(graph.nearest(sources, graph.looks[1:depth], graph.flat[depth:]), 2),
    }


def agreement(graph: RegionGraph, sources: Bools, belief: Floats) -> Features:
    """How well each region agrees with what is believed of the others, as in GrabCut."""
    samples, fitted = graph.regions.samples, []
    for sure, own in zip((belief > 0.7) & graph.open, sources, strict=True):
        taught = samples[:, :, evenly(np.flatnonzero(sure | own), 125)].reshape(len(samples), -1)
        fitted.append(Mixture.fit(taught, 5, 1.5) if taught.size else None)
    colour = colour_costs(fitted, samples).mean(axis=1)
    return {
        "belief": -log(belief, 0.01),
        "colour": colour,
        "detour": detours(graph, sources, shares(colour - np.log(belief + 0.01) / 2)),
        "size": -log(belief.mean(axis=1, keepdims=True), 0.003),
    }


class Estimate:
    """Each region's costs, found in rounds: one round's belief gives the next one's features."""

    # Its key in `classifiers`.
    name: str

    def __init__(self, graph: RegionGraph, sources: Bools, belief: Floats) -> None:
        """`sources` are the regions whose label is given, and `belief` a first guess; (K, N)."""
        self.graph, self.sources, self.belief = graph, sources, belief

    def features(self) -> Features:
        raise NotImplementedError

    def classified(self, classifier: Classifier, features: Features) -> Floats:
        """(K, N) costs. By default there are two labels, and a network judges the second."""
        odds = log_odds(classifier, features)
        return np.concatenate([odds, 0 * odds])

    def update(self, costs: Floats) -> Floats:
        """Make costs level within objects and sure of their sources, and then believe them."""
        graph, sources = self.graph, self.sources
        costs = np.minimum(costs - costs.min(axis=0), _CERTAIN)
        costs = np.where(sources.any(axis=0), 2 * _CERTAIN * ~sources, costs)
        ties = graph.lengths * (0.03 + 1 / (1 + np.exp(graph.boundary_odds + 1.5)))
        # Areas shrink faster than outlines, so a fixed weight would level a small object away.
        costs = graph.denoised(costs, ties * _LEVELLING * graph.regions.index.size**0.5)
        self.belief = shares(costs)
        return costs

    def costs(self, check: Callable[[], None]) -> Floats:
        """Run every round. `check` raises if the solve has been cancelled."""
        for classifier in classifiers()[self.name]:
            check()
            costs = self.update(self.classified(classifier, self.features()))
        return costs


def smoothness_of(rect: Rect, domain: Domain) -> float:
    """The edge weight for objects that fill `rect`. Areas outgrow outlines, so it must grow."""
    return _SMOOTHNESS * float(np.sqrt(rect.area * np.prod(domain.shape) / domain.rect.area))
