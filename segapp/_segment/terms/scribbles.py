"""Which label each region has, judged from strokes or clicks."""

import numpy as np

from segapp._segment.energy import shares
from segapp._segment.image.region_graph import RegionGraph, log
from segapp._segment.image.resample import Bools, Bytes, Floats
from segapp._segment.terms.regions import Estimate, Features, agreement, distances, stroked_regions


class FromStrokes(Estimate):
    """Each label is judged against its best rival."""

    name = "strokes"

    def __init__(
        self,
        graph: RegionGraph,
        strokes: Bytes,
        count: int,
        background: bool,
        border_share: float = 0.13,
    ) -> None:
        """The surrounding label claims the border wherever a first guess gives it that share."""
        sources, places = stroked_regions(graph, strokes, count), graph.regions.places
        self.border = graph.border & ~sources.any(axis=0)
        self.from_strokes = distances(graph, sources)
        from_border = distances(graph, self.border[None])
        self.from_border = {f"{name} from border": feature for name, feature in from_border.items()}
        nearby = log(graph.nearest(sources, graph.flat, 30 * places), 2)
        # A label that surrounds the others is seldom stroked all over, but it holds the border.
        self.surround = np.zeros((count, 1), np.float32)
        if background:
            self.surround[0] = 1
            remote = self.from_strokes["geodesic"] + 2 * nearby
            if not sources[0].any():
                remote[0] = np.quantile(remote[1:].min(axis=0), 0.1)
            guess = shares(remote)
        else:
            guess = shares(4 * nearby)
            held = (guess * graph.border).sum(axis=1) / max(graph.border.sum(), 1)
            self.surround[:, 0] = np.clip(4 * held - 1.5, 0, 1)
        self.widened = sources | self._border_where(guess > border_share)
        belief = shares(3 * log(graph.nearest(self.widened, graph.looks, 40 * places), 3))
        super().__init__(graph, sources, belief)

    def features(self) -> Features:
        wide = distances(self.graph, self.widened)
        own = {
            **self.from_strokes,
            **{f"{name} with border": feature for name, feature in wide.items()},
            **agreement(self.graph, self.widened, self.belief),
            "surround": -self.surround,
        }
        rivals = {f"{name} of rival": _least_of_others(feature) for name, feature in own.items()}
        return own | rivals | self.from_border

    def update(self, odds: Floats) -> Floats:
        costs = super().update(odds)
        self.widened = self.sources | self._border_where(self.belief > 0.5)
        return costs

    def _border_where(self, plausible: Bools) -> Bools:
        return self.border & plausible & (self.surround > 0.5)


def _least_of_others(feature: Floats) -> Floats:
    if len(feature) <= 2:
        return feature[::-1]
    least, second = np.partition(feature, 1, axis=0)[:2]
    return np.where(feature == least, second, least)
