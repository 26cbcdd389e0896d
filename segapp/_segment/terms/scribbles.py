"""Which label each region has, judged from strokes or clicks by a logistic regression."""

import numpy as np
from scipy.spatial.distance import cdist

from segapp._segment.energy import shares
from segapp._segment.image.region_graph import RegionGraph, log
from segapp._segment.image.resample import Bools, Floats, evenly
from segapp._segment.terms.regions import (
    Classifier,
    Estimate,
    Features,
    across_outlines,
    agreement,
    distances,
    stacked,
)

# The surrounding label claims the image's border wherever a first guess gives it this share.
BORDER_SHARE = 0.13


class FromStrokes(Estimate):
    """A label's cost is a weighted sum of its own features.

    Each feature has two weights: one for the label that surrounds the others, and one for the
    rest. Which set of weights applies depends on whether a background is named and stroked.
    """

    def __init__(
        self, graph: RegionGraph, stroked: Bools, background: bool, beyond: Bools | None = None
    ) -> None:
        """`stroked` is (K, N). `beyond` are regions of the background that nobody has stroked."""
        is_unstroked = background and not stroked[0].any()
        self.name = (
            "objects alone" if is_unstroked else "strokes" if background else "no background"
        )
        sources, places = stroked.copy(), graph.regions.places
        if beyond is not None:
            sources[0] |= beyond & ~stroked.any(axis=0)
        self.border = graph.border & ~sources.any(axis=0)
        self.surround, guess = _surround(graph, stroked, background)
        self.widened = sources | self._border_where(guess > BORDER_SHARE)
        if background and not self.widened[0].any():
            self.widened[0] = self.border
        belief = shares(3 * log(graph.nearest(self.widened, graph.looks, 40 * places), 3))
        super().__init__(graph, sources, belief)
        if is_unstroked:
            stroked = np.concatenate([self.widened[:1], stroked[1:]])
        far, walk = distances(graph, self.widened), -log(graph.random_walk(self.widened), 0.01)
        alike = graph.polled(graph.polled(shares(2 * far["look"] + walk)))
        self._fixed: Features = far | _layout(graph, stroked)
        self._fixed |= {"walk": walk, "poll of strokes": -log(alike, 0.02), "bias": 1}

    def features(self) -> Features:
        graph, belief = self.graph, self.belief
        current = agreement(graph, self.widened, belief)
        return self._fixed | current | {"poll": -log(graph.polled(belief), 0.01)}

    def classified(self, classifier: Classifier, features: Features) -> Floats:
        surrounding, other = np.array(list(classifier.values()), np.float32).T[..., None]
        weights = other + (surrounding - other) * self.surround.T
        return np.einsum("fk,fkn->kn", weights, stacked(features, classifier))

    def update(self, costs: Floats) -> Floats:
        costs = super().update(costs)
        self.widened = self.sources | self._border_where(self.belief > 0.5)
        return costs

    def _border_where(self, plausible: Bools) -> Bools:
        return self.border & plausible & (self.surround > 0.5)


def _surround(graph: RegionGraph, stroked: Bools, background: bool) -> tuple[Floats, Floats]:
    """How far each label surrounds the others, (K, 1), and a first guess at the labels, (K, N).

    Such a label is seldom stroked all over, but it holds the border.
    """
    nearby = log(graph.nearest(stroked, graph.flat, 30 * graph.regions.places), 2)
    if not background:
        guess = shares(4 * nearby)
        held = (guess * graph.border).sum(axis=1, keepdims=True) / max(graph.border.sum(), 1)
        return np.clip(4 * held - 1.5, 0, 1).astype(np.float32), guess
    remote = across_outlines(graph, stroked) + 2 * nearby
    if not stroked[0].any():
        remote[0] = np.quantile(remote[1:].min(axis=0), 0.1)
    return np.eye(len(stroked), 1, dtype=np.float32), shares(remote)


def _layout(graph: RegionGraph, stroked: Bools) -> Features:
    """What the strokes' places and lengths say of each label's extent, whatever the colours."""
    places = graph.regions.places
    away = np.minimum(graph.nearest(stroked, places), 2) + np.float32(0.02)
    room, length = np.full((2, len(stroked), 1), 0.01, np.float32)
    behind = np.zeros_like(away)
    for plane, own in enumerate(stroked):
        rivals = evenly(np.flatnonzero(stroked.any(axis=0) & ~own), 100)
        if rivals.size and own.any():
            room[plane] = np.median(away[plane, rivals])
            length[plane] += np.sqrt(places[:, own].var(axis=1).sum())
            # An object seldom reaches round another label's stroke.
            closest = rivals[cdist(places.T, places.T[rivals], "sqeuclidean").argmin(axis=1)]
            behind[plane] = np.log(away[plane] / away[plane, closest])
    return {
        "distance in rival's": np.minimum(away / room, 3),
        "distance in lengths": np.minimum(away / (length + 0.03), 10) / 3,
        "room": np.log(room),
        "length": np.log(length),
        "behind rival": np.clip(behind, -1.5, 0.5),
        "depth in image": log(np.minimum(graph.nearest(graph.border[None], places), 1), 0.03),
    }
