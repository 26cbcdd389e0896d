"""Uneven lighting: the level of the background across an image, and how contrast follows it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.jit import kernel
from segapp._segment.grids import Floats, Mask, Shape, Window, resized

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

    def evened(self, colours: Floats, shape: Shape, window: Window | None = None) -> Floats:
        """Contrast against the background, for a window of an image of this shape."""
        return (colours - resized(self.levels, shape, window)) * resized(self.gains, shape, window)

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
    depth, height, width, count = samples.shape
    done = ~np.isnan(levels[0])
    level, total = np.empty(depth), np.empty(depth)
    while done.any() and not done.all():
        before = done.copy()
        for y in range(height):
            for x in range(width):
                if before[y, x]:
                    continue
                level[:] = 0
                around = 0
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if before[v, u]:
                            around += 1
                            for d in range(depth):
                                level[d] += levels[d, v, u]
                if not around:
                    continue
                level /= around
                for _ in range(4):  # Mean shift, which ignores the objects in the block.
                    total[:] = 0
                    near = 0
                    for i in range(count):
                        gap = 0.0
                        for d in range(depth):
                            gap += (samples[d, y, x, i] - level[d]) ** 2
                        if usable[y, x, i] and gap <= reach * reach:
                            near += 1
                            for d in range(depth):
                                total[d] += samples[d, y, x, i]
                    if 6 * near < count:
                        break
                    for d in range(depth):
                        level[d] = total[d] / near
                for d in range(depth):
                    levels[d, y, x] = level[d]
                done[y, x] = True


def contrast_by_level(
    samples: Floats, usable: Mask, levels: Floats, expected: Expectation
) -> Floats | None:
    """The contrast that objects have in each block, (1, h, w), if enough of them show.

    Shading multiplies contrast and haze does not, so it is measured in the dimmer and the
    brighter half of the image, and a line is drawn through the two.
    """
    size = float(np.linalg.norm(expected.contrast))
    if size < expected.reach:
        return None
    along = np.tensordot(expected.contrast / size, samples - levels[..., None], 1)
    light = levels.sum(axis=0) if len(levels) == 2 else levels[0]
    points = []
    for half in (light <= np.median(light), light > np.median(light)):
        values = along[half][usable[half]]
        below = -values[values < 0]
        noise = 1.5 * np.median(below) if below.size else 0.0
        stands_out = (along > max(3.5 * noise, 0.15 * size)) & usable & half[..., None]
        if np.count_nonzero(stands_out) >= _ENOUGH:
            where = np.broadcast_to(light[..., None], along.shape)[stands_out]
            points.append((where.mean(), np.quantile(along[stands_out], 0.7)))
    if not points:
        return None
    (dim, low), (bright, high) = points[0], points[-1]
    slope = (high - low) / (bright - dim) if bright - dim > 0.1 * size else 0.0
    middle = (low + high) / 2
    line = middle + slope * (light - (dim + bright) / 2)
    return np.clip(line, middle / 3, middle * 3)[None].astype(np.float32)
