"""Splits a bare mask's touching objects. No pixel is lost, so the areas still add up."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import morphology, segmentation

# A neck must be narrower than the bulges beside it by this share of (their radius + _ROUGHNESS).
_NECK_DEPTH = 0.04
_ROUGHNESS = 10
_SPECK = 9


def split_at_necks(numbers: NDArray[np.int32], check: Callable[[], None]) -> None:
    """Renumber in place, by a watershed of each object's distance from its edge."""

    def pieces(pixels: NDArray[np.bool_], _: tuple[slice, ...]) -> NDArray | None:
        check()
        if min(pixels.shape) < 4:
            return None
        padded = np.pad(pixels, 2)
        holes, _ = ndimage.label(~padded)
        solid = padded | (np.bincount(holes.ravel()) <= _SPECK)[holes] & (holes > 1)
        depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(solid), 1)
        height = np.log(depth + _ROUGHNESS)
        domes = morphology.reconstruction(height - _NECK_DEPTH, height)
        peaks, count = ndimage.label(morphology.local_maxima(domes) & padded, np.ones((3, 3)))
        if count < 2:
            return None
        return segmentation.watershed(-depth, peaks, mask=padded, connectivity=2)[2:-2, 2:-2]

    split_each(numbers, pieces)


def split_each(
    numbers: NDArray[np.int32],
    pieces: Callable[[NDArray[np.bool_], tuple[slice, ...]], NDArray | None],
) -> None:
    largest = int(numbers.max())
    for number, window in enumerate(ndimage.find_objects(numbers), start=1):
        if window and (found := pieces(numbers[window] == number, window)) is not None:
            numbers[window][found > 0] = found[found > 0] + largest
            largest += int(found.max())
