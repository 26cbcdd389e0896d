"""The values of each channel inside the objects, and around them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from segapp._measure.nesting import ancestors, filled
from segapp._model.box import Box
from segapp._model.object import Object

STATISTICS = ("mean", "median", "sd", "min", "max", "sum")
# In pixels. An object's blur would raise its own background, so the ring starts this far out.
_GAP = 2


def channel_statistics(
    objects: Sequence[Object], values: NDArray, gaps: NDArray[np.bool_] | None
) -> dict[str, NDArray[np.float64]]:
    """Each of `STATISTICS`, with a row for each object and a column for each channel.

    `values` has the channels last. Pixels in `gaps` hold no data, and count for nothing.
    """
    found = np.full((len(STATISTICS), len(objects), values.shape[-1]), np.nan)
    for index, obj in enumerate(objects):
        window, pixels = obj.box.slices, obj.mask.pixels()
        inside = values[window][pixels if gaps is None else pixels & ~gaps[window]]
        if count := len(inside):
            ordered = np.sort(inside.T, axis=1)
            total = ordered.sum(axis=1, dtype=np.float64)
            median = ordered[:, [(count - 1) // 2, count // 2]].mean(axis=1, dtype=np.float64)
            spread = ordered.std(axis=1, dtype=np.float64)
            found[:, index] = total / count, median, spread, ordered[:, 0], ordered[:, -1], total
    return dict(zip(STATISTICS, found, strict=True))


def local_backgrounds(
    objects: Sequence[Object],
    parents: NDArray[np.intp],
    values: NDArray,
    unusable: NDArray[np.bool_],
    width: int,
    spacing: tuple[float, ...],
    check: Callable[[], None],
) -> NDArray[np.float64]:
    """Each channel's median in a ring of `width` pixels round each object; NaN with no room.

    The ring leaves out `unusable` pixels and other objects. A child's lies within its parent, so
    a spot is measured against its nucleus.
    """
    depth = np.zeros(unusable.shape, np.uint8)  # How many objects lie on each pixel.
    for obj in objects:
        depth[obj.box.slices] += obj.mask.pixels()
    solids = {index: filled(objects[index].mask) for index in set(parents[parents >= 0].tolist())}
    medians = np.full((len(objects), values.shape[-1]), np.nan)
    for index, (box, ring) in enumerate(_rings(objects, unusable.shape, width, spacing)):
        check()
        holders = list(ancestors(parents, index))
        allowed = sum(objects[holder].mask.pixels(box).view(np.uint8) for holder in holders)
        ring &= (depth[box.slices] == allowed) & ~unusable[box.slices]
        if holders:
            ring &= solids[holders[0]].pixels(box)
        if ring.any():
            medians[index] = np.median(values[box.slices][ring], axis=0)
    return medians


def _rings(
    objects: Sequence[Object], shape: tuple[int, ...], width: int, spacing: tuple[float, ...]
) -> Iterator[tuple[Box, NDArray[np.bool_]]]:
    from scipy.ndimage import distance_transform_edt

    steps = np.divide(spacing, min(spacing))
    for obj in objects:
        box = obj.box.grown(_GAP + width).overlap(Box.of_shape(shape))
        distance = distance_transform_edt(~obj.mask.pixels(box), steps)
        yield box, (distance > _GAP) & (distance <= _GAP + width)
