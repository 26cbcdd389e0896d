"""Turns label images into objects."""

from collections.abc import Sequence
from itertools import count

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object


def label_pieces(ids: NDArray) -> NDArray[np.integer]:
    """Number the connected regions of equal id from 1.

    Touching at a corner connects, so a pixel has 8 neighbours and a voxel 26.
    """
    from skimage.measure import label

    return label(ids, connectivity=ids.ndim)


def numbered_objects(
    numbers: NDArray[np.integer], classes: NDArray[np.integer] | int, origin: Sequence[int] = ()
) -> list[Object]:
    """The objects of a label image, under its numbers. `origin` is where the arrays start.

    `classes` is an array of class ids, or the one class of all. A number that spans several classes
    is an object in each, of which the first keeps the number.
    """
    from scipy.ndimage import find_objects

    present = present_ids(numbers)
    if not present:
        return []
    # find_objects takes room for every number up to the largest.
    sparse = present[-1] > 4 * len(present) + 65535
    places = np.searchsorted([0, *present], numbers) if sparse else numbers
    windows = filter(None, find_objects(places))
    offset = tuple(origin) or (0,) * numbers.ndim
    objects, free = [], count(present[-1] + 1)
    for number, window in zip(present, windows, strict=True):
        pixels, box = numbers[window] == number, Box.of_slices(window).moved(offset)
        inside = np.array([classes]) if isinstance(classes, int) else classes[window][pixels]
        if (inside == inside[0]).all():
            if inside[0]:
                objects.append(Object(number, int(inside[0]), Mask.of_tight(pixels, box)))
            continue
        for place, class_id in enumerate(present_ids(inside)):
            if mask := Mask.of(pixels & (np.asarray(classes)[window] == class_id), box.start):
                objects.append(Object(next(free) if place else number, class_id, mask))
    return objects


def connected_objects(classes: NDArray[np.integer], origin: Sequence[int] = ()) -> list[Object]:
    """Each connected region of an array of class ids as an object, numbered from 1."""
    return numbered_objects(label_pieces(classes), classes, origin) if classes.any() else []


def present_ids(ids: NDArray[np.integer]) -> list[int]:
    """The ids above 0 that occur, in order."""
    # Only the ends of runs are sorted, which is a hundred times less work on a real mask.
    flat = ids.ravel()
    ends = np.append(flat[:-1][flat[1:] != flat[:-1]], flat[-1:])
    return [value for value in np.unique(ends).tolist() if value > 0]
