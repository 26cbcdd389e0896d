"""Proposes an object for each thing that a solve in similar mode has found."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from segapp._model.object import Object
from segapp._model.proposals import propose
from segapp._model.regions import numbered_objects
from segapp._model.state import Rejection, State

# What lies this near to a corrected object is its rim, and no object of its own.
_RIM = 2


def finds_objects(state: State) -> bool:
    """Whether the open marks stand for many objects, and not for one of each class."""
    many = state.settings.mode == "similar" or state.rules.split
    return many and not (state.prompts.base or state.objects.opened())


def with_found(state: State, numbers: NDArray[np.integer] | None) -> State:
    """Propose the open mask's objects, which `numbers` tells apart, in place of the earlier ones.

    Without `numbers`, the open mask stands for itself.
    """
    if numbers is None:
        return (
            propose(state, "marks", ()).with_prompts(found=False) if state.prompts.found else state
        )
    classes = state.prompts.mask.to_array()
    numbers = _without_decided(state, numbers, classes)
    # What Measure's rules drop is no object, so that the table and the exports agree.
    numbers = np.where(uncounted(state, numbers)[numbers], 0, numbers)
    state = propose(state, "marks", numbered_objects(numbers, classes))
    return replace(state, prompts=replace(state.prompts, found=True))


def uncounted(state: State, numbers: NDArray[np.integer]) -> NDArray[np.bool_]:
    """For each number, whether Measure's rules drop its object."""
    from scipy.ndimage import maximum_filter

    drop = np.bincount(numbers.ravel()) < state.rules.min_area
    if state.rules.drop_border:
        outside = state.left_out_of(state.ignore).to_array(bool)
        drop[numbers[maximum_filter(outside, 3, mode="constant", cval=True)]] = True
    return drop


def _without_decided(
    state: State, numbers: NDArray[np.integer], classes: NDArray[np.integer]
) -> NDArray[np.integer]:
    """Trim what was found where a person has an object of its class, or has rejected one."""
    from scipy.ndimage import maximum_filter

    others = [obj for obj in state.objects if obj.proposer != "marks" and not obj.owed]
    decided: list[Object | Rejection] = [*others, *state.rejected]
    if not decided:
        return numbers
    taken = np.zeros(numbers.shape, bool)
    for entry in decided:
        if entry.mask:
            window, pixels = entry.mask.box.slices, entry.mask.pixels()
            is_wall = state.settings.keep_out and isinstance(entry, Object)
            if entry.class_id and not is_wall:  # Spots may be found inside nuclei.
                pixels &= classes[window] == entry.class_id
            taken[window] |= pixels
    size = int(numbers.max()) + 1
    trimmed = np.bincount(numbers[taken], minlength=size) > 0
    numbers = np.where(taken, 0, numbers)
    on_rim = np.bincount(numbers[maximum_filter(taken, 2 * _RIM + 1)], minlength=size)
    sliver = trimmed & (2 * on_rim > np.bincount(numbers.ravel(), minlength=size))
    return np.where(sliver[numbers], 0, numbers)
