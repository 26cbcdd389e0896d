"""The two grids: 8 neighbours in an image, and 6 in a volume."""

from collections.abc import Iterator
from math import prod

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Mask, Shape, Slices
from segapp._base.threads import even_count

Step = tuple[int, ...]

# By the number of axes: from a pixel to the far end of each of its own edges.
STEPS: dict[int, tuple[Step, ...]] = {
    2: ((0, 1), (1, 0), (1, 1), (1, -1)),
    3: ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
}
_STRIP_PIXELS = 2**17


def whole(shape: Shape) -> Slices:
    return tuple(slice(0, size) for size in shape)


def shape_of(window: Slices) -> Shape:
    return tuple(span.stop - span.start for span in window)


def widened(window: Slices, margin: int, shape: Shape) -> Slices:
    return tuple(
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(window, shape, strict=True)
    )


def relative(window: Slices, outer: Slices) -> Slices:
    """Where `window` lies in an array that holds just `outer`."""
    return tuple(
        slice(span.start - base.start, span.stop - base.start)
        for span, base in zip(window, outer, strict=True)
    )


def strips(shape: Shape, multiple: int = 1) -> list[Slices]:
    """Windows of about equal size that cut the first axis, at multiples of `multiple`."""
    count = even_count(prod(shape), _STRIP_PIXELS)
    rows = -(-shape[0] // (count * multiple)) * multiple
    rest = whole(shape[1:])
    return [(slice(top, min(top + rows, shape[0])), *rest) for top in range(0, shape[0], rows)]


def ends(step: Step, shape: Shape, window: Slices | None = None) -> tuple[Slices, Slices]:
    """The near and the far ends of the edges that start in `window` and stay in the grid."""
    near, far = [], []
    for move, size, span in zip(step, shape, window or whole(shape), strict=True):
        start = max(span.start, -move)
        stop = max(min(span.stop, size - move), start)
        near.append(slice(start, stop))
        far.append(slice(start + move, stop + move))
    return tuple(near), tuple(far)


def edges(shape: Shape, window: Slices | None = None) -> Iterator[tuple[int, Slices, Slices]]:
    """Each direction, with its `ends`."""
    for direction, step in enumerate(STEPS[len(shape)]):
        yield direction, *ends(step, shape, window)


def along(axis: int, index: slice | int) -> tuple[slice | int, ...]:
    return (*[slice(None)] * axis, index)


def every(step: int, axes: int) -> Slices:
    return (slice(None, None, step),) * axes


def enlarged(array: NDArray, cell: int, shape: Shape) -> NDArray:
    """Each value repeated over a cube of `cell` pixels a side."""
    for axis in reversed(range(len(shape))):
        array = array.repeat(cell, axis)[along(axis, slice(shape[axis]))]
    return array


def dilated(mask: Mask, radius: int) -> Mask:
    """The pixels within a cube of this radius of the mask; ten times as quick as scipy's."""
    mask = mask.copy()
    for axis in range(mask.ndim):
        reached = 0
        while reached < radius:
            move = min(reached + 1, radius - reached)
            low, high = along(axis, slice(-move)), along(axis, slice(move, None))
            mask[low] |= mask[high]
            mask[high] |= mask[low]
            reached += move
    return mask


def near_boundary(labels: NDArray[np.integer], radius: int) -> Mask:
    """The pixels that have another label within `radius`, which is 1 or more."""
    boundary = np.zeros(labels.shape, bool)
    for _, near, far in edges(labels.shape):
        differ = labels[near] != labels[far]
        boundary[near] |= differ
        boundary[far] |= differ
    return dilated(boundary, radius - 1) if radius > 1 else boundary
