"""Which regions in a box are the object. Row 0 is the background and row 1 the object."""

import numpy as np
from scipy import ndimage
from scipy.special import expit

from segapp._segment.energy import Costs, Energy
from segapp._segment.image.region_graph import RegionGraph
from segapp._segment.image.resample import Bytes, Floats, Rect, Shape, blurred, nearest
from segapp._segment.job import Job
from segapp._segment.terms.regions import Estimate, Features, agreement, distances, stroked_regions

_MARGIN = 0.22
_CELLS = 24
# If under the first share of a box has these log-odds of being an object, the second gets them.
_SURE_SHARE, _LEAST_SHARE, _FIRM = 0.005, 0.1, 1.0
_FORBIDDEN = 1e3


def around_box(box: Rect, shape: Shape) -> Rect:
    """The box, and enough around it to learn the background from."""
    return box.grown(max(_MARGIN * np.sqrt(box.area), 4), shape)


class FromBox(Estimate):
    """A network judges each region, starting from the box's inscribed ellipse."""

    name = "box"

    def __init__(self, graph: RegionGraph, box: Rect, strokes: Bytes) -> None:
        """`strokes` holds 1 for the background and 2 for any object."""
        regions = graph.regions
        corner, size = np.array([[box.top], [box.left]]), np.array(box.shape)[:, None]
        # From −1 to 1 across the box.
        self.across = 2 * (regions.places * np.sqrt(regions.index.size) - corner) / size - 1
        self.under_cells = nearest(regions.index[box.slices], (_CELLS, _CELLS))
        square, radius = np.abs(self.across).max(axis=0), np.hypot(*self.across)
        self.inside = square <= max(1, square.min())
        sources = stroked_regions(graph, strokes, 2)
        sources[0] |= ~self.inside & ~sources[1]
        self.outside = sources[0] & graph.open
        rim = self.outside | (graph.border & ~sources[1])
        if self.outside.mean() < 0.03:  # The box leaves no background to learn from.
            self.outside = rim
        ellipse = np.where(sources.any(axis=0), sources[1], expit(10 * (0.9 - radius)))
        super().__init__(graph, sources, np.array([1 - ellipse, ellipse], np.float32))
        outer = distances(graph, np.stack([self.outside, rim]))
        lengthwise = int(box.shape[1] > box.shape[0])
        self.fixed: Features = {
            # In a box of a few pixels, the shape knows more than the colours do.
            "side": np.log(min(np.sqrt(box.area), 150)),
            "lengthwise": np.abs(self.across[lengthwise]),
            "radius": radius[None],
            "square": square,
            "edge": 1 - np.abs(self.across).min(axis=0),
        }
        for name, feature in outer.items():
            self.fixed[f"{name} from outside"] = feature[0]
            self.fixed[f"{name} from rim, in excess"] = feature[1] - feature[1, self.inside].mean()
            # The object may be faint, so a feature counts by its excess over its mean.
            self.fixed[f"{name} from outside, in excess"] = (
                feature[0] - feature[0, self.inside].mean()
            )

    def features(self) -> Features:
        """The box's own features, and those that follow from the present belief."""
        belief = self.belief[1]
        core = self.inside & (belief >= np.quantile(belief[self.inside], 0.85))
        seeds = np.stack([self.outside, core | self.sources[1]])
        both = agreement(self.graph, seeds, self.belief)
        features = {name: feature[1] for name, feature in both.items()}
        features |= {f"{name} of rival": feature[0] for name, feature in both.items()}
        features["separation"] = np.abs(both["colour"][0] - both["colour"][1]).mean()
        features["walk"] = self.graph.random_walk(seeds)[1]
        features["poll"] = self.graph.polled(self.belief)[1]
        return self.fixed | features | self._shape(belief)

    def _shape(self, belief: Floats) -> Features:
        """Cues from each region's place in the box.

        An object reaches every side of its box, and tends to be solid.
        """
        cells = np.clip((self.across + 1) * _CELLS / 2, 0, _CELLS - 1).astype(np.intp)
        grid = belief[self.under_cells]
        # How empty each region's row and column are, and how far it is the best one to fill them.
        best = np.maximum([grid.max(axis=1)[cells[0]], grid.max(axis=0)[cells[1]]], belief)
        empty = (np.abs(self.across) < 0.88) * (1 - best)
        return {
            "gap": empty.sum(axis=0),
            "fills gap": (empty * (belief + 1e-3) / (best + 1e-3)).sum(axis=0),
            "neighbours": ndimage.gaussian_filter(grid, 2, mode="constant")[*cells],
        }


def filled_box(job: Job, energy: Energy) -> Costs:
    """The term that keeps a box from coming out empty, however like its surroundings it is.

    The pixel that the terms before it like best must be an object. If they are sure of almost
    nothing, the background becomes dearer in the whole box. A mark on an object makes it needless.
    """
    marks = energy.marks
    if marks.box is None or marks.painted().max() > 1 or not (free := marks.fixed() == 0).any():
        return Costs()
    odds = energy.unary[0] - energy.unary[1:].min(axis=0)
    smooth = blurred(odds[None], max(1, min(marks.box.shape) // 30))[0]
    unary = np.zeros_like(energy.unary)
    if np.mean(odds[free] > _FIRM) < _SURE_SHARE:
        unary[0][free] = max(0, _FIRM - np.quantile(smooth[free], 1 - _LEAST_SHARE))
    unary[0].flat[np.where(free, odds + smooth, -np.inf).argmax()] = _FORBIDDEN
    return Costs(unary, anchors=unary[0] == _FORBIDDEN)
