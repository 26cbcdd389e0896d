"""Which objects lie in which, such as spots in a nucleus, and which are there twice."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from segapp._model.mask import Mask
from segapp._model.object import Object

NO_PARENT = -1
_DUPLICATE_IOU = 0.8


def parents_of(objects: Sequence[Object]) -> NDArray[np.intp]:
    """For each object, the index of its parent in `objects`, or `NO_PARENT`.

    The parent is the smallest larger object of another class that holds over half of it. Holes
    count as inside, since a class mask can only show a spot as a hole in its nucleus.
    """
    parents = np.full(len(objects), NO_PARENT)
    classes = np.array([obj.class_id for obj in objects])
    if len(set(classes.tolist())) < 2:
        return parents
    solid = cache(lambda index: filled(objects[index].mask))
    for child, others in _overlapping(objects, share=0.2):
        mask = objects[child].mask
        holders = [
            index
            for index in others[classes[others] != classes[child]].tolist()
            if 2 * solid(index).shared_with(mask) > mask.area
            and solid(index).area > solid(child).area
            and objects[index].mask.iou(mask) < _DUPLICATE_IOU
        ]
        parents[child] = min(holders, key=lambda index: solid(index).area, default=NO_PARENT)
    return parents


def ancestors(parents: NDArray[np.intp], index: int) -> Iterator[int]:
    """An object's parent, that one's parent, and so on."""
    while (index := int(parents[index])) != NO_PARENT:
        yield index


def duplicates_of(objects: Sequence[Object]) -> NDArray[np.int64]:
    """For each object, the number of an earlier one with nearly the same pixels, or 0."""
    originals = np.zeros(len(objects), np.int64)
    for index, others in _overlapping(objects, share=_DUPLICATE_IOU / 2):
        for other in others[others < index].tolist():
            if objects[other].mask.iou(objects[index].mask) >= _DUPLICATE_IOU:
                originals[index] = objects[other].number
                break
    return originals


def filled(mask: Mask) -> Mask:
    """The mask with all that it encloses."""
    from scipy import ndimage

    # Labelling is several times quicker than binary_fill_holes, which dilates step by step.
    gaps, _ = ndimage.label(~np.pad(mask.pixels(), 1))
    return Mask.of_tight(gaps[(slice(1, -1),) * gaps.ndim] != 1, mask.box)


def _overlapping(objects: Sequence[Object], share: float) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each object's index, with those of the others whose box covers a `share` of its own."""
    if not objects:
        return
    starts, stops = np.array([obj.box for obj in objects]).transpose(1, 2, 0)
    # Sorted along one axis, only a stretch of the boxes can reach any given one.
    order = np.argsort(starts[-2], kind="stable")
    starts, stops = starts[:, order], stops[:, order]
    firsts = np.searchsorted(np.maximum.accumulate(stops[-2]), starts[-2], "right")
    lasts = np.searchsorted(starts[-2], stops[-2])
    for place, index in enumerate(order.tolist()):
        near, own = slice(firsts[place], lasts[place]), slice(place, place + 1)
        sides = np.minimum(stops[:, near], stops[:, own]) - np.maximum(
            starts[:, near], starts[:, own]
        )
        common = np.maximum(sides, 0).prod(axis=0)
        others = order[near][common >= share * objects[index].box.size]
        if len(others) > 1:
            yield index, np.sort(others[others != index])
