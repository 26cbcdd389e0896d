"""Which regions in a box are the object: first by how they differ from the outside, then
with the models refitted, as in GrabCut. Plane 0 is the background and plane 1 the object."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from segapp._segment.energy import shares
from segapp._segment.image.resample import Bytes, Floats, Rect
from segapp._segment.terms import coefficients as fitted
from segapp._segment.terms.cues import Cues, RegionGraph, log
from segapp._segment.terms.scribbles import Reading, stroked_regions

_STRIPS = 24


class BoxReading(Reading):
    def __init__(
        self, graph: RegionGraph, box: Rect, strokes: Bytes, check: Callable[[], None]
    ) -> None:
        """`strokes` holds 1 for the background and 2 for any object."""
        regions = graph.regions
        boxed = np.zeros(regions.index.shape, np.float32)
        boxed[box.slices] = 1
        cover = regions.means(boxed[None])[0]
        self.inside = cover >= min(0.5, cover.max())
        sources = stroked_regions(graph, strokes, 2)
        sources[0] |= ~self.inside & ~sources[1]
        super().__init__(graph, sources, check)
        self.outside = sources[0] & graph.open
        if self.outside.mean() < 0.03:  # The box leaves no background to learn from.
            self.outside |= graph.border & ~sources[1]
        corner = np.array([[box.top], [box.left]])
        size = np.array(box.shape)[:, None]
        # From −1 to 1 across the box.
        self.across = 2 * (regions.places * np.sqrt(regions.index.size) + 0.5 - corner) / size - 1
        self.first: Cues = {}

    def costs(self, quick: bool = False) -> Floats:
        first = self.round(self.first_cues(), fitted.BOX_FIRST)
        return first if quick else self.round(self.second_cues(first), fitted.BOX_SECOND)

    def first_cues(self) -> Cues:
        graph, outside = self.graph, self.outside[None]
        rim = outside | (graph.border & ~self.sources[1])
        taught = np.where(self.outside, 1, 2 * graph.open).astype(np.uint8)
        self.mixtures = graph.mixtures(taught.take(graph.regions.index), 2, 8, self.check)
        rare = -log(graph.polled(graph.polled(outside)), 0.02)
        self.first = {
            "bias": _for_object(np.ones(graph.regions.count)),
            "colour": graph.misfit(self.mixtures),
            "walled": _for_object(graph.walled(outside)),
            "rare": _for_object(rare),
            "rarer": self._relative(rare),
            "more walled": self._relative(graph.walled(rim)),
            "more unlike": self._relative(graph.unlike(outside, graph.plain)),
            "more unlike rim": self._relative(graph.unlike(rim, graph.plain)),
            "hue": self._relative(graph.unlike(outside, graph.looks[1:])),
        }
        return self.first

    def second_cues(self, first: Floats) -> Cues:
        graph, belief = self.graph, shares(first)
        core = self.inside & (belief[1] >= np.quantile(belief[1, self.inside], 0.85))
        sources = np.stack([self.outside, core | self.sources[1]])
        colour = self.refitted(np.where(core, _for_object(np.full(len(core), 9)), first))
        gaps, fillers = self._gaps(belief[1])
        return {name: self.first[name] for name in ("bias", "walled", "more unlike", "hue")} | {
            "first": first,
            "colour": colour,
            "poll": -log(graph.polled(belief), 0.01),
            "astray": graph.astray(sources, shares(colour + first / 2)),
            "walk": graph.walk(belief, np.where(self.outside, 10, 0.1 * belief.max(axis=0) ** 4)),
            "gap": _for_object(gaps),
            "fills gap": _for_object(fillers),
        }

    def _relative(self, cue: Floats) -> Floats:
        """A box holds an object however faint, so what counts is a cue's excess over its mean."""
        return _for_object(cue - cue[0, self.inside].mean())

    def _gaps(self, belief: Floats) -> tuple[NDArray, NDArray]:
        """An object reaches every side of its box: how empty each region's row and column are,
        and how far the region is the best one to fill them."""
        gaps, fillers = np.zeros(len(belief)), np.zeros(len(belief))
        for place in self.across:
            strips = np.clip((place + 1) * _STRIPS / 2, 0, _STRIPS - 1).astype(np.intp)
            best = np.zeros(_STRIPS, np.float32)
            np.maximum.at(best, strips, belief)
            empty = (np.abs(place) < 0.88) * (1 - best[strips])
            gaps += empty
            fillers += empty * (belief + 1e-3) / (best[strips] + 1e-3)
        return gaps, fillers


def _for_object(evidence: NDArray) -> Floats:
    """Evidence for the object, as the cost of the background."""
    evidence = evidence.ravel().astype(np.float32)
    return np.stack([evidence, np.zeros_like(evidence)])
