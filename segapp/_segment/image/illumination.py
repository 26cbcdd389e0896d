"""Uneven lighting: the level of the background across an image, and how contrast follows it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.jit import kernel
from segapp._segment.image.resample import Floats, Mask, Rect, Shape, resized
from segapp._segment.terms.gmm import evenly

_ENOUGH = 25


@dataclass(frozen=True, eq=False)
class Expectation:
    """What strokes have shown of the background, and of the objects on it."""

    level: Floats  # (D,) the background's colour
    contrast: Floats  # (D,) of the faintest object
    reach: float  # A colour within this of the level is background.
    # Typical contrast of all that stands out, and the background's share of the image.
    amplitude: float = 0.0
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class Lighting:
    """On a coarse grid: the background's colour (D, h, w), and the gain that evens out contrast."""

    levels: Floats
    gains: Floats

    def evened(self, colours: Floats, shape: Shape, rect: Rect | None = None) -> Floats:
        """Contrast against the background, for a rectangle of an image of this shape."""
        return (colours - resized(self.levels, shape, rect)) * resized(self.gains, shape, rect)

    def at(self, rows: NDArray, columns: NDArray, shape: Shape) -> tuple[Floats, Floats]:
        """Levels (D, n) and gains (n,) at these pixels."""
        places = [
            (at + 0.5) * cells / size - 0.5
            for at, cells, size in zip((rows, columns), self.gains.shape[1:], shape, strict=True)
        ]
        values = [
            ndimage.map_coordinates(plane, places, order=1, mode="nearest")
            for plane in (*self.levels, self.gains[0])
        ]
        return np.stack(values[:-1]), values[-1]


def follow_background(samples: Floats, usable: Mask, known: Floats, reach: float) -> Floats:
    """The background's level in every block, followed outward from those where it is known.

    `samples` are (D, h, w, n), n to a block; `known` is (D, h, w), NaN where unknown.
    """
    levels = known.astype(np.float32)
    _follow(np.ascontiguousarray(samples), np.ascontiguousarray(usable), levels, reach)
    # Odd reflection smooths without flattening a slope at the border.
    padded = np.pad(levels, ((0, 0), (1, 1), (1, 1)), "reflect", reflect_type="odd")
    return ndimage.gaussian_filter(padded, (0, 0.6, 0.6))[:, 1:-1, 1:-1].copy()


@kernel
def _follow(samples: Floats, usable: Mask, levels: Floats, reach: float) -> None:
    """Blocks that plainly continue the background go first; those that hide it go last."""
    _, height, width, count = samples.shape
    done = ~np.isnan(levels[0])
    support = np.full((height, width), -1)  # How many samples agree with the proposed level.
    proposed = np.empty((height, width, len(levels)))
    fresh = done.copy()
    while fresh.any():
        for y in range(height):
            for x in range(width):
                rows, columns = slice(max(y - 1, 0), y + 2), slice(max(x - 1, 0), x + 2)
                if not done[y, x] and _count(fresh[rows, columns]):
                    _mean(levels[:, rows, columns], done[rows, columns], proposed[y, x])
                    support[y, x] = _shift(samples[:, y, x], usable[y, x], proposed[y, x], reach)
        fresh = support >= max(0, min(support.max(), count // 2) * 3 // 4)
        for y in range(height):
            for x in range(width):
                if fresh[y, x]:
                    for d in range(len(levels)):
                        levels[d, y, x] = proposed[y, x, d]
                    done[y, x], support[y, x] = True, -1


@kernel
def _count(mask: Mask) -> int:
    total = 0
    for y in range(mask.shape[0]):
        for x in range(mask.shape[1]):
            total += mask[y, x]
    return total


@kernel
def _mean(levels: Floats, known: Mask, out: NDArray) -> None:
    for d in range(len(out)):
        total = 0.0
        for y in range(known.shape[0]):
            for x in range(known.shape[1]):
                total += levels[d, y, x] if known[y, x] else 0.0
        out[d] = total / _count(known)


@kernel
def _shift(samples: Floats, usable: Mask, level: NDArray, reach: float) -> int:
    """Move a level to the mean of the samples near it, which leaves out the objects."""
    total = np.empty(len(level))
    near = 0
    for _ in range(3):
        total[:] = 0
        near = 0
        for i in range(len(usable)):
            gap = 0.0
            for d in range(len(level)):
                gap += (samples[d, i] - level[d]) ** 2
            if usable[i] and gap < reach * reach:
                near += 1
                for d in range(len(level)):
                    total[d] += samples[d, i]
        if 5 * near < len(usable):
            return 0
        for d in range(len(level)):
            level[d] = total[d] / near
    return near


def contrast_by_level(
    samples: Floats, usable: Mask, levels: Floats, expected: Expectation
) -> Floats | None:
    """The contrast that objects have in each block, (1, h, w), if enough of them show.

    Shading multiplies contrast and haze does not. So contrast is taken as a line in the
    background's level, with the slope that makes all that stands out most alike.
    """
    size = float(np.linalg.norm(expected.contrast))
    if size < expected.reach:
        return None
    along = np.tensordot(expected.contrast / size, samples - levels[..., None], 1)
    below = -along[usable & (along < 0)]
    noise = 1.5 * np.median(below) if below.size else 0.0
    stands_out = (along > max(3.5 * noise, 0.15 * size)) & usable
    if np.count_nonzero(stands_out) < _ENOUGH:
        return None
    light = levels.sum(axis=0) if len(levels) == 2 else levels[0]
    light = (light - np.median(light)) / max(float(np.ptp(light)), size / 2)
    picks = evenly(np.flatnonzero(stands_out), 3000)
    contrasts, lights = along.ravel()[picks], light.ravel()[picks // along.shape[-1]]

    def line(slope: float, at: NDArray) -> NDArray:
        return np.clip(1 + slope * at, 1 / 3, 3)

    def alikeness(slope: float) -> float:
        logs = np.log(contrasts / line(slope, lights) / size)
        counts = np.histogram(logs, 300, (-3, 3))[0].astype(float)
        # In doubt, the lighting does nothing to contrast.
        return float((ndimage.gaussian_filter1d(counts, 3) ** 2).sum() * (1 - 0.05 * abs(slope)))

    slope = max(np.arange(-8, 21) / 10, key=alikeness)
    typical = np.quantile(contrasts / line(slope, lights), 0.7)
    return (typical * line(slope, light))[None].astype(np.float32)
