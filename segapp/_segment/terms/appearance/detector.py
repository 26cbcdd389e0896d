"""The log-odds of one label against the background, from filters at the size of its things."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import expit

from segapp._base.threads import run_each
from segapp._segment.image.features import Places, curvatures, smoothed, surroundings
from segapp._segment.image.resample import Floats, Rect, Shape
from segapp._segment.terms.appearance.coefficients import COMPACT, THIN
from segapp._segment.terms.gmm import Mixture

# The filters' widths, as shares of the scale.
_SIGMAS = (0.16, 0.34, 0.6, 1.0)
_TILE = 1024

# The signal at each width, and its curvatures and local contrasts.
Filtered = tuple[list[Floats], list[Floats]]


@dataclass(frozen=True, eq=False)
class Example:
    """An image's planes (colours, roughness, the mixtures' log-odds), and where it is stroked."""

    planes: Floats
    own: Places
    ground: Places
    # The filters of the whole image, if fitting happened to need them all.
    kept: list[Filtered] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Detector:
    """A linear detector of one label's things.

    `axis` @ planes − `zero` is the signal: 0 on the background, and about 1 on the things.
    """

    scale: float
    axis: Floats
    zero: float
    # The signal's spread on the background.
    clutter: float
    thin: bool = False
    # A logistic regression of the strokes on the filters, with its intercept last.
    weights: Floats | None = None
    # The colours of the label's things, and of those that background strokes have ruled out.
    kinds: Sequence[Mixture] = ()

    @classmethod
    def fit(
        cls,
        examples: Sequence[Example],
        radius: float,
        step: float,
        by_texture: bool,
        check: Callable[[], None],
    ) -> "Detector":
        scale = float(np.clip(radius / step, 5, 20))

        def sampled(compute: Callable[[Floats], list[Floats]]) -> list[Floats]:
            return _sampled(examples, compute, scale, check)

        def contrasts(planes: Floats) -> list[Floats]:
            sharp = smoothed(planes, scale * (0.3 if radius < 5 else 0.16))
            return [*sharp, *(sharp - np.float32(0.9) * surroundings(planes, 2 * scale))]

        (own, own_local), (ground, ground_local) = (np.split(x, 2) for x in sampled(contrasts))
        axis = np.zeros(len(own), np.float32)
        if by_texture:
            axis[-2] = 1
        else:
            axis[:-2] = discriminant(own_local[:-2], ground_local[:-2])
        wrong = _overlap(axis @ own, axis @ ground)
        locally = _overlap(axis @ own_local, axis @ ground_local)
        if min(wrong, locally) > _overlap(own[-1], ground[-1]) + 0.12:
            axis = np.eye(len(own), dtype=np.float32)[-1]  # Things of several colours.
        gap = float(np.median(axis @ own_local) - np.median(axis @ ground_local))
        axis /= np.copysign(max(abs(gap), 0.3), gap)
        detector = cls(scale, axis, float(np.median(axis @ ground)), float((axis @ ground).std()))

        def filters(planes: Floats) -> list[Floats]:
            found = detector._filters(planes)
            if len(examples) == 1 and planes.shape == examples[0].planes.shape:
                examples[0].kept[:] = [found]
            return found[1]

        inside, outside = sampled(filters)
        across, along = np.median(inside[[8, 11]], axis=1), np.median(inside[[9, 12]], axis=1)
        ridge = bool(np.all(along > 0.12 * across) and across.max() < 0) and not by_texture
        # A row of particles is a ridge too, but one that colour alone shows.
        if ridge and (radius < 4 or (radius < 13 and wrong > 0.02)):
            detector = replace(detector, thin=True, scale=min(scale, 6))
            if detector.scale != scale:
                examples[0].kept.clear()
                inside, outside = sampled(filters)
        return replace(detector, weights=_logistic(inside, outside))

    def ruling_out(self, other: Floats, own: Floats) -> "Detector":
        """This detector, made blind to things of the `other` colours, however they stand out."""
        if not other.size or self.axis[-2:].any():
            return self
        blur = 0.1 / float(np.linalg.norm(self.axis))
        return replace(self, kinds=[Mixture.fit(x, 2, blur) for x in (own, other)])

    def log_odds(
        self, planes: Floats, check: Callable[[], None], kept: Sequence[Filtered] = ()
    ) -> Floats:
        odds = np.empty(planes.shape[1:], np.float32)
        weights = THIN if self.thin else COMPACT

        def fill(tile: Rect) -> None:
            check()
            wider = tile.grown(8 * self.scale, odds.shape)
            cues = self.cues(planes[:, *wider.slices], *(kept if wider.shape == odds.shape else ()))
            total = sum(np.float32(weight) * cues[name] for name, weight in weights.items())
            odds[tile.slices] = np.asarray(total)[tile.moved(-wider.left, -wider.top).slices]

        run_each(fill, _tiles(odds.shape))
        if not self.thin:  # A few strokes never show all that a cluttered background holds.
            odds += np.float32(np.clip(0.45 - 5.5 * self.clutter, -0.45, 0.25))
        if self.kinds:
            own, other = (kind.cost(smoothed(planes[:-2], 1)) for kind in self.kinds)
            unlike = (own > other + 3) & (other < self.kinds[1].offsets.max() + 4)
            # Without the label's own rims, which pass through many colours, and with theirs.
            unlike = ndimage.maximum_filter(ndimage.minimum_filter(unlike, 3), 7)
            odds[unlike] = np.minimum(odds[unlike], -3)
        return odds

    def cues(self, planes: Floats, filtered: Filtered | None = None) -> dict[str, Floats]:
        """The features of which the log-odds are a weighted sum."""
        assert self.weights is not None
        (fine, signal, *_), filters = filtered or self._filters(planes)
        mixtures = planes[-1] / 10
        learnt = np.full(fine.shape, self.weights[-1])
        for weight, plane in zip(self.weights, filters, strict=False):
            learnt += weight * plane
        learnt = np.arcsinh(learnt)
        near = smoothed(learnt, self.scale / 4)
        side = 2 * round(0.7 * self.scale) + 1
        high, low = ndimage.maximum_filter(fine, side), ndimage.minimum_filter(fine, side)
        return {
            "bias": np.ones_like(fine),
            "mixtures": mixtures,
            "filters": learnt,
            "filters nearby": near,
            "filters around": surroundings(np.maximum(learnt, 0), 2 * self.scale),
            "in line": curvatures(near, self.scale / 4, self.scale)[2],
            "signal": np.arcsinh(2 * signal),
            "half height": (2 * fine - high - low) / (high - low + np.float32(0.2)),
            "below top": np.arcsinh(2 * (high - fine)),
            "above foot": np.arcsinh(2 * (fine - low)),
            "ridge": filters[4],
            "wide ridge": filters[11],
        }

    def _filters(self, planes: Floats) -> Filtered:
        signal = np.tensordot(self.axis, planes, 1) - np.float32(self.zero)
        levels = [smoothed(signal, share * self.scale) for share in _SIGMAS]
        wide = surroundings(signal, 2 * self.scale)
        filters = []
        for level, share in zip(levels, _SIGMAS, strict=True):
            along = 3 * share * self.scale if share < 0.5 else 0
            filters += [*curvatures(level, share * self.scale, along), level - wide]
        # Faint things in a quiet part count for as much as strong ones in a busy part.
        gain = 1 / np.sqrt(surroundings(abs(levels[1] - wide), 4 * self.scale) + np.float32(0.15))
        return levels, [np.arcsinh(plane * gain) for plane in filters]


def _tiles(shape: Shape) -> Iterator[Rect]:
    for top in range(0, shape[0], _TILE):
        for left in range(0, shape[1], _TILE):
            yield Rect(left, top, left + _TILE, top + _TILE).grown(0, shape)


def _sampled(
    examples: Sequence[Example],
    compute: Callable[[Floats], list[Floats]],
    scale: float,
    check: Callable[[], None],
) -> list[Floats]:
    """Computed planes (F, n) at the label's strokes, and at the background's."""
    found: tuple[list[Floats], list[Floats]] = [], []
    for example in examples:
        shape = example.planes.shape[1:]
        rows, columns = np.concatenate([example.own, example.ground], axis=1)
        is_own = np.arange(len(rows)) < len(example.own[0])
        for left, top, right, bottom in _tiles(shape):
            here = (rows >= top) & (rows < bottom) & (columns >= left) & (columns < right)
            if here.any():
                check()
                y, x = rows[here], columns[here]
                rect = Rect(x.min(), y.min(), x.max() + 1, y.max() + 1).grown(8 * scale, shape)
                planes = compute(example.planes[:, *rect.slices])
                values = np.stack([plane[y - rect.top, x - rect.left] for plane in planes])
                found[0].append(values[:, is_own[here]])
                found[1].append(values[:, ~is_own[here]])
    return [np.concatenate(parts, axis=1) for parts in found]


def discriminant(own: Floats, ground: Floats) -> NDArray:
    """Fisher's linear discriminant, of unit length."""
    scatter = np.atleast_2d(np.cov(own, bias=True) + np.cov(ground, bias=True))
    scatter += (0.02 * np.trace(scatter) + 1e-3) * np.eye(len(scatter))
    axis = np.linalg.solve(scatter, np.median(own, axis=1) - np.median(ground, axis=1) + 1e-6)
    return axis / (np.linalg.norm(axis) + 1e-30)


def _overlap(own: Floats, ground: Floats) -> float:
    """The share of the strokes that the best threshold gets wrong."""
    cuts = np.concatenate([own, ground])
    below = [np.searchsorted(np.sort(x), cuts, "right") / len(x) for x in (own, ground)]
    return float(1 - abs(below[0] - below[1]).max()) / 2


def _logistic(own: Floats, ground: Floats) -> Floats:
    """Fit a logistic regression.

    Both sides count equally. scikit-learn's takes longer to import than a solve lasts.
    """
    samples = np.concatenate([own, ground], axis=1).astype(float)
    counts = own.shape[1], ground.shape[1]
    target, share = np.repeat([1, 0], counts), np.repeat(0.5 / np.array(counts), counts)
    ridge = np.diag(np.append((samples.std(axis=1) + 0.05) ** 2 / 100, 1e-6))
    samples = np.vstack([samples, np.ones(len(target))])
    weights = np.zeros(len(samples))
    for _ in range(8):
        belief = expit(weights @ samples)
        hessian = (samples * (share * belief * (1 - belief))) @ samples.T + ridge
        weights -= np.linalg.solve(hessian, samples @ (share * (belief - target)) + ridge @ weights)
    return weights.astype(np.float32)
