"""Splits a bare mask's touching objects. No pixel is lost, so the areas still add up."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from skimage import morphology, segmentation

from segapp._segment.image.resample import nearest

# By the number of axes: a neck must be narrower than the bulges beside it by this share of (their
# radius + the outline's roughness).
_NECK_DEPTH, _ROUGHNESS = {2: 0.04, 3: 0.1}, {2: 10, 3: 4}
_SPECK = 9
# A larger object of a volume is split on a coarser grid.
_MOST_CELLS = 250_000


def split_at_necks(
    numbers: NDArray[np.int32], check: Callable[[], None], spacing: ArrayLike | None = None
) -> None:
    """Renumber the objects of an image or a volume in place, parting each at its necks.

    It is a watershed of the distance from the object's edge. `spacing` is a voxel's sides.
    """
    sides = np.ones(numbers.ndim) if spacing is None else np.divide(spacing, np.min(spacing))

    def pieces(pixels: NDArray[np.bool_], _: tuple[slice, ...]) -> NDArray | None:
        check()
        if (pixels.shape * sides).min() < 4:
            return None
        if pixels.ndim == 2 or pixels.size <= _MOST_CELLS:
            return _bulges(pixels, sides)
        return _coarse_bulges(pixels, sides)

    split_each(numbers, pieces)


def _bulges(pixels: NDArray[np.bool_], sides: NDArray) -> NDArray | None:
    """Number the parts of one object. None if it has no neck."""
    ndim, padded = pixels.ndim, np.pad(pixels, 2)
    holes, _ = ndimage.label(~padded)
    largest = _SPECK if ndim == 2 else padded.size  # A cavity never parts two objects.
    solid = padded | (np.bincount(holes.ravel()) <= largest)[holes] & (holes > 1)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(solid, sides), 1 / sides)
    height = np.log(depth + _ROUGHNESS[ndim])
    domes = morphology.reconstruction(height - _NECK_DEPTH[ndim], height)
    peaks, count = ndimage.label(morphology.local_maxima(domes) & padded, np.ones((3,) * ndim))
    if count < 2:
        return None
    parts = segmentation.watershed(-depth, peaks, mask=padded, connectivity=ndim)
    return parts[(slice(2, -2),) * ndim]


def _coarse_bulges(pixels: NDArray[np.bool_], sides: NDArray) -> NDArray | None:
    lengths = sides * pixels.shape
    cell = (lengths.prod() / _MOST_CELLS) ** (1 / 3)
    shape = tuple(np.clip(lengths / cell, 1, pixels.shape).astype(int).tolist())
    cells = lengths / shape
    if (parts := _bulges(nearest(pixels, shape), cells / cells.min())) is None:
        return None
    nearest_part = ndimage.distance_transform_edt(parts == 0, cells, False, True)
    return nearest(parts[*nearest_part], pixels.shape) * pixels


def split_each(
    numbers: NDArray[np.int32],
    pieces: Callable[[NDArray[np.bool_], tuple[slice, ...]], NDArray | None],
) -> None:
    largest = int(numbers.max())
    for number, window in enumerate(ndimage.find_objects(numbers), start=1):
        if window and (found := pieces(numbers[window] == number, window)) is not None:
            numbers[window][found > 0] = found[found > 0] + largest
            largest += int(found.max())
