"""Which label each region has, judged from strokes: once from them alone, then again with what
that first answer teaches."""

from collections.abc import Callable

import numpy as np

from segapp._segment.energy import shares
from segapp._segment.image.resample import Bytes, Floats, Mask
from segapp._segment.terms import coefficients as fitted
from segapp._segment.terms.cues import Cues, RegionGraph, log, weighed
from segapp._segment.terms.gmm import Mixture


def stroked_regions(graph: RegionGraph, strokes: Bytes, count: int) -> Mask:
    """(K, N): the regions that each label's strokes claim."""
    regions = graph.regions
    marked = np.flatnonzero(strokes != 0)
    slots = (strokes.ravel()[marked] - 1).astype(np.intp) * regions.count
    votes = np.bincount(slots + regions.index.ravel()[marked], minlength=count * regions.count)
    votes = votes.reshape(count, -1)
    # A label keeps its best region even if another label has more of it.
    return (votes > 0) & ((votes == votes.max(axis=0)) | (votes == votes.max(axis=1)[:, None]))


class Reading:
    """Holds the sources and the latest mixtures of a judgement that is made in rounds."""

    def __init__(self, graph: RegionGraph, sources: Mask, check: Callable[[], None]) -> None:
        self.graph = graph
        self.sources = sources
        self.check = check
        self.mixtures: list[Mixture | None] = []

    def refitted(self, costs: Floats) -> Floats:
        """Fit the mixtures to the regions that `costs` is sure of, and give their misfit."""
        belief = shares(costs)
        sure = np.where((belief.max(axis=0) > 0.7) & self.graph.open, belief.argmax(axis=0) + 1, 0)
        for plane in np.setdiff1d(np.arange(len(costs)), sure - 1):
            sure[self.sources[plane]] = plane + 1
        taught = sure.astype(np.uint8).take(self.graph.regions.index)
        self.mixtures = self.graph.mixtures(taught, len(costs), 8, self.check)
        return self.graph.misfit(self.mixtures)

    def round(self, cues: Cues, weights: dict[str, float]) -> Floats:
        self.check()
        return self.graph.levelled(weighed(cues, weights), self.sources)


class StrokeReading(Reading):
    def __init__(
        self,
        graph: RegionGraph,
        strokes: Bytes,
        count: int,
        background: bool,
        check: Callable[[], None],
    ) -> None:
        super().__init__(graph, stroked_regions(graph, strokes, count), check)
        self.strokes = strokes
        self.background = background
        self.first: Cues = {}
        self.surround = np.zeros((count, 1), np.float32)

    def costs(self, quick: bool = False) -> Floats:
        first = self.round(self.first_cues(), fitted.STROKES_FIRST)
        return first if quick else self.round(self.second_cues(first), fitted.STROKES_SECOND)

    def first_cues(self) -> Cues:
        graph, sources = self.graph, self.sources
        places, depth = graph.regions.places, len(graph.regions.colours)
        self.mixtures = graph.mixtures(self.strokes, len(sources), 5, self.check)
        nearby = graph.unlike(sources, graph.plain, 30 * places)
        self.check()
        # A label that surrounds the others is seldom stroked all over, but it holds the border.
        if self.background:
            self.surround[0] = 1
            guess = shares(graph.walled(sources) + 2 * nearby)
        else:
            guess = shares(4 * nearby)
            held = (guess * graph.border).sum(axis=1) / max(graph.border.sum(), 1)
            self.surround[:, 0] = np.clip(4 * held - 1.5, 0, 1)
        widened = self._with_border(guess > 0.2)
        belief = shares(3 * graph.unlike(widened, graph.looks, 40 * places, floor=3))
        self.check()
        outer = widened[[self.surround.argmax()]]
        look = graph.unlike(sources, graph.looks, floor=3)
        walk = graph.walk(sources, np.where(sources.any(axis=0), 10, 0))
        alike = shares(3 * look)
        self.check()
        # Things on a surround are in one piece; the parts of a landscape need not be.
        things = self.surround.max()
        self.first = {
            "colour": graph.misfit(self.mixtures),
            "astray": things * graph.astray(widened, belief, outlines=0.3),
            "walk by look": (1 - things)
            * graph.walk(alike, np.where(sources.any(axis=0), 10, 0.02 * alike.max(axis=0) ** 4)),
            "poll": -log(graph.polled(graph.polled(shares(2 * look + walk))), 0.02),
            "hue": graph.unlike(sources, graph.looks[1:depth], graph.plain[depth:]),
            "walk": walk,
            "look": look,
            "look nearby": nearby,
            "unlike surround": self.surround * graph.unlike(outer, graph.looks, floor=3),
            "far from surround": self.surround * graph.far(outer),
            "walled from surround": self.surround * graph.walled(outer),
        }
        return self.first

    def second_cues(self, first: Floats) -> Cues:
        graph, belief = self.graph, shares(first)
        colour = self.refitted(first)
        return {name: self.first[name] for name in ("hue", "look nearby", "far from surround")} | {
            "first": first,
            "colour": colour,
            "astray": graph.astray(self._with_border(belief > 0.5), shares(colour + first / 2)),
            "poll": -log(graph.polled(belief), 0.01),
            "size": log(belief.mean(axis=1, keepdims=True), 0.03) * np.ones_like(first),
        }

    def _with_border(self, plausible: Mask) -> Mask:
        free = self.graph.border & ~self.sources.any(axis=0)
        return self.sources | (free & plausible & (self.surround > 0.5))
