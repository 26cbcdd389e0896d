"""Makes objects of all that a solve has found, and keeps to what the user has corrected."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from segapp._measure.rules import MeasureRules
from segapp._model.regions import numbered_objects
from segapp._session.document.objects import Object, Objects
from segapp._session.document.opening import occupied
from segapp._session.document.raster import slices
from segapp._session.document.state import State

# What lies this near to a corrected object is its rim, and no object of its own.
_RIM = 2


def finds_objects(state: State) -> bool:
    """Whether the open marks stand for many objects, and not for one of each class."""
    many = state.settings.mode == "similar" or MeasureRules.of(state.extras).split
    return many and not (state.work.base or state.objects.having("open"))


def with_found(state: State, numbers: NDArray[np.integer] | None) -> State:
    """With the open mask's objects, which `numbers` tells apart, in place of those found before.

    Without `numbers`, the mask stands for itself.
    """
    olds = state.objects.having("found")
    if numbers is None and not (olds or state.work.found):
        return state
    others = state.objects.changed(remove=[it.number for it in olds])
    if numbers is None:
        return replace(state, objects=others).with_work(found=False)
    numbers = _uncorrected(state, others, numbers)
    # What Measure's rules drop is no object, so that the table and the exports agree.
    numbers = np.where(uncounted(state, numbers)[numbers], 0, numbers)
    news = map(Object.of, numbered_objects(numbers, state.work.mask.to_array()))
    kept, fresh = dict(_successors(olds, numbers)), count(others.next_number)
    objects = [
        replace(old, patch=it.patch, class_id=it.class_id)
        if (old := kept.get(it.number))
        else replace(it, number=next(fresh), status="found")
        for it in news
    ]
    gone = {it.number for it in olds} - {it.number for it in objects}
    return replace(state, objects=state.objects.changed(objects, gone)).with_work(found=True)


def _uncorrected(state: State, others: Objects, numbers: NDArray[np.integer]) -> NDArray:
    from scipy.ndimage import maximum_filter

    if not (others or state.work.rejected):
        return numbers
    taken = occupied(others, state.ignore.rect) | state.work.rejected.to_array(bool)
    size = int(numbers.max()) + 1
    trimmed = np.bincount(numbers[taken], minlength=size) > 0
    numbers = np.where(taken, 0, numbers)
    on_rim = np.bincount(numbers[maximum_filter(taken, 2 * _RIM + 1)], minlength=size)
    sliver = trimmed & (2 * on_rim > np.bincount(numbers.ravel(), minlength=size))
    return np.where(sliver[numbers], 0, numbers)


def uncounted(state: State, numbers: NDArray[np.integer]) -> NDArray[np.bool_]:
    """For each number, whether Measure's rules drop its object."""
    from scipy.ndimage import maximum_filter

    rules = MeasureRules.of(state.extras)
    drop = np.bincount(numbers.ravel()) < rules.min_area
    if rules.drop_border:
        outside = state.ignore.to_array(bool)
        for rect in state.left_out:
            outside[slices(rect)] = True
        drop[numbers[maximum_filter(outside, 3, mode="constant", cval=True)]] = True
    return drop


def _successors(olds: list[Object], numbers: NDArray[np.integer]) -> Iterator[tuple[int, Object]]:
    """Each of `numbers` with the object that it mostly is. None of either is given twice."""
    claims = []
    for place, it in enumerate(olds):
        under = numbers[slices(it.patch.rect)][it.patch.pixels()]
        found, counts = np.unique(under[under > 0], return_counts=True)
        if len(found):
            claims.append((int(counts.max()), place, int(found[counts.argmax()])))
    yield from {number: olds[place] for _, place, number in sorted(claims)}.items()
