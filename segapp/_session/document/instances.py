"""Tells the objects of a mask apart, for the formats that list them one by one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from segapp._session.document.raster import Rect
from segapp._session.document.state import Work


def number_objects(works: Sequence[Work]) -> NDArray[np.uint32] | None:
    """A number for each known object. Where it is 0, each connected region is an object."""
    if len(works) == 1 and not works[0].instances:
        return None
    numbers = np.zeros(works[0].mask.shape, np.uint32)
    used = 0
    for work in works:
        if not (area := work.mask.extent):
            continue
        own = _objects(work, area)
        left, top, right, bottom = area
        np.copyto(numbers[top:bottom, left:right], own + np.uint32(used), where=own > 0)
        used += int(own.max())
    return numbers


def _objects(work: Work, area: Rect) -> NDArray[np.integer]:
    from skimage.measure import label

    mask = work.mask.to_array(area=area)
    if work.whole:
        return mask
    if not work.instances:
        return label(mask, connectivity=2).astype(np.uint32)
    objects = np.where(
        mask == work.imported.to_array(area=area), work.instances.to_array(area=area), 0
    ).astype(np.uint32)
    _grow(objects, mask)
    rest = label(np.where(objects > 0, 0, mask), connectivity=2).astype(np.uint32)
    return np.where(rest > 0, rest + objects.max(), objects)


def _grow(objects: NDArray[np.uint32], mask: NDArray[np.uint16]) -> None:
    """Give each pixel that a correction added to the nearest object of its class that it joins."""
    from scipy.ndimage import find_objects
    from skimage.segmentation import watershed

    for class_id, window in enumerate(find_objects(np.where(objects > 0, 0, mask)), start=1):
        if window:
            window = tuple(slice(max(0, span.start - 1), span.stop + 1) for span in window)
            inside = mask[window] == class_id
            known = np.where(inside, objects[window], 0).astype(np.int32)
            grown = watershed(np.zeros(inside.shape), known, connectivity=2, mask=inside)
            objects[window][inside] = grown[inside]
