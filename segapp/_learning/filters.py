"""Describes each pixel by similar mode's filters: colour, contrast, ridges and texture."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.cache import ImageCache
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.edges import squared_steps
from segapp._segment.image.features import curvatures, slope, smoothed, surroundings
from segapp._segment.image.resample import Floats, Rect, Shape, resized

_SIGMAS = (0.7, 1.6, 3.5, 8.0)
_WIDE = 24.0
_WINDOWS = (7, 17)
# Beyond this many pixels, nothing changes a filter's answer much.
_REACH = 64
_TILE = 1024


def filtered(colours: Floats) -> Floats:
    """(features, h, w) for (D, h, w) colours that span about 100."""
    levels = [smoothed(colours, sigma) for sigma in _SIGMAS]
    wide = surroundings(colours, _WIDE)
    changes = []
    for level, coarser, sigma in zip(levels, [*levels[1:], wide], _SIGMAS, strict=True):
        changes += [*(level - coarser), slope(level) * np.float32(sigma)]
        changes += curvatures(level[0], sigma)
    rough = np.sqrt(squared_steps(colours)[:2].sum(axis=0))
    changes += [smoothed(rough, 2), surroundings(rough, 8)]
    fine, heights = levels[0][0], []
    for side in _WINDOWS:
        high, low = ndimage.maximum_filter(fine, side), ndimage.minimum_filter(fine, side)
        changes += [high - fine, fine - low]
        # The edge of a blurred object lies at half its height, however faint it is.
        heights.append((2 * fine - high - low) / (high - low + np.float32(3)))
    softened = np.arcsinh(np.stack(changes) / np.float32(3))
    return np.concatenate([levels[0] / np.float32(30), softened, heights])


def working_shape(shape: Shape, step: float) -> tuple[int, int]:
    """The grid on which an image is classified, with `step` pixels to a cell."""
    return max(1, round(shape[0] / step)), max(1, round(shape[1] / step))


def working_colours(image: ImageCache, space: ColourSpace, step: float) -> Floats:
    """(D, h, w) colours on the working grid."""
    skip = max(1, int(step / 2))
    pixels = image.pixels[skip // 2 :: skip, skip // 2 :: skip]
    return resized(
        space.convert(pixels if pixels.size else image.pixels), working_shape(image.shape, step)
    )


def tiles(shape: Shape) -> list[Rect]:
    """The parts of a grid that are filtered at once, which bounds the memory."""
    rows, columns = (-(-side // _TILE) for side in shape)
    cells = (Rect(x, y, x + 1, y + 1) for y in range(rows) for x in range(columns))
    return [cell.rescaled((rows, columns), shape) for cell in cells]


def tile_features(colours: Floats, tile: Rect) -> Floats:
    """(features, h, w) over one tile of (D, H, W) colours."""
    wider = tile.grown(_REACH, colours.shape[1:])
    return filtered(colours[:, *wider.slices])[:, *tile.moved(-wider.left, -wider.top).slices]


def features_at(colours: Floats, places: NDArray, check: Callable[[], None]) -> Floats:
    """(n, features) at some flat indices of (D, H, W) colours."""
    rows, columns = np.divmod(places, colours.shape[2])
    found = np.empty((len(places), count(len(colours))), np.float32)
    for tile in tiles(colours.shape[1:]):
        y, x = rows - tile.top, columns - tile.left
        here = (y >= 0) & (y < tile.shape[0]) & (x >= 0) & (x < tile.shape[1])
        if here.any():
            check()
            found[here] = tile_features(colours, tile)[:, y[here], x[here]].T
    return found


def count(depth: int) -> int:
    """How many features colours of this depth have."""
    return depth + len(_SIGMAS) * (depth + 3) + 2 + 3 * len(_WINDOWS)
