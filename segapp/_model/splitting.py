"""Splits objects: into their pieces, along a stroke, or as any splitter says."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from segapp._model.accepting import accepted, check_solved
from segapp._model.box import Box
from segapp._model.edits import Numbers, closed_if_among, swapped
from segapp._model.mask import Mask
from segapp._model.raster import Raster
from segapp._model.regions import label_pieces, numbered_objects
from segapp._model.shapes import Point, paint_path
from segapp._model.slices import Slice
from segapp._model.state import State

# From an object's mask, a number for each part over its box. None leaves it whole.
Splitter = Callable[[Mask], NDArray[np.integer] | None]

_EIGHT = np.ones((3, 3), bool)
_CRUMB = 3  # A stroke that clips fewer pixels than this off a corner has not split anything.


def split(state: State, numbers: Numbers, splitter: Splitter) -> State:
    """Split objects. The largest part of each keeps its number, and the others lie just above."""
    state = closed_if_among(state, numbers)
    check_solved(chosen := state.objects.numbered(numbers))
    fresh, swaps = count(state.objects.next_number), {}
    for obj in chosen:
        if (parts := splitter(obj.mask)) is None:
            continue
        masks = [part.mask for part in numbered_objects(parts, 1, obj.box.start)]
        if len(masks) > 1:
            first, *others = sorted(masks, key=lambda mask: -mask.area)
            new = replace(obj, track=None, source=None)
            swaps[obj.number] = [
                obj.reshaped(first),
                *(replace(new.reshaped(mask), number=next(fresh)) for mask in others),
            ]
    return swapped(state, swaps)


def pieces(mask: Mask) -> NDArray[np.integer]:
    """The `Splitter` into connected pieces."""
    return label_pieces(mask.pixels())


def split_along(
    state: State, points: Sequence[Point], preferred: Numbers = (), shown: Slice | None = None
) -> State:
    """Split what a stroke crosses from side to side: only the `preferred`, if it crosses any.

    In a volume the stroke lies on the slice that is `shown`, and cuts through all the others.
    """
    shown = shown or Slice(state.shape)
    # Two pixels wide, or the sides would still touch across its diagonal steps.
    line = paint_path(Raster(shown.shape), points, 2, 1)
    placed, before = shown.placed(line), state
    if state.open_mask.within(placed):
        state = accepted(state)
    near = state.objects.within(placed.extent) if placed.extent else []
    crossed = {obj.number for obj in near if state.is_shown(obj)}
    for numbers in (crossed & set(preferred), crossed):
        after = split(state, numbers, partial(_knife, shown, line))
        if len(after.objects) > len(state.objects):
            return after
    return before


def _knife(shown: Slice, line: Raster, mask: Mask) -> NDArray[np.integer] | None:
    """Number the sides of a line. Its own pixels, and what it does not cut, join the nearest."""
    from scipy.ndimage import binary_erosion
    from scipy.spatial import KDTree

    box = shown.of_box(mask.box)
    slab = shown.box.overlap(mask.box)
    if not slab or (sides := _sides(shown.upright(mask.pixels(slab)), line, box)) is None:
        return None
    pixels, known = mask.pixels(), sides > 0
    rim, rest = np.argwhere(known & ~binary_erosion(known)), shown.silhouette(pixels) & ~known
    nearest = KDTree(rim).query(np.argwhere(rest))[1]
    sides[rest] = sides[tuple(rim[nearest].T)]
    return pixels * shown.as_stored(sides.astype(np.min_scalar_type(sides.max())))


def _sides(pixels: NDArray[np.bool_], stroke: Raster, box: Box) -> NDArray[np.integer] | None:
    """Number the pieces that lie beside a stroke. None if it has made no new ones."""
    from scipy.ndimage import binary_dilation

    line = stroke.to_array(bool, box)
    if not (crossing := Mask.of(line & pixels)):
        return None
    sides = label_pieces(pixels & ~line)
    near = crossing.box.grown(1).overlap(Box.of_shape(box.shape)).slices
    is_side = np.zeros(sides.max() + 1, bool)
    is_side[sides[near][binary_dilation(line[near] & pixels[near], _EIGHT)]] = True
    is_side &= np.bincount(sides.ravel()) >= _CRUMB
    is_side[0] = False
    if is_side.sum() <= len(np.unique(label_pieces(pixels)[line & pixels])):
        return None
    return sides * is_side[sides]
