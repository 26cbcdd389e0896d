"""Finds, grows, rescales and divides boxes with any number of axes."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._model.box import Box, Shape


def along(axis: int, index: Any) -> tuple[Any, ...]:
    """An index that applies to one axis alone."""
    return (*[slice(None)] * axis, index)


def box_around(mask: NDArray) -> Box | None:
    """The bounding box of the non-zero values, if there are any."""
    spans: list[slice] = []
    for _ in range(mask.ndim):
        used = np.flatnonzero(mask.any(tuple(range(1, mask.ndim))))
        if not used.size:
            return None
        spans.append(slice(used[0], used[-1] + 1))
        mask = np.asarray(mask[spans[-1]].any(axis=0))
    return Box.of_slices(spans)


def padded(box: Box, margins: ArrayLike, shape: Shape) -> Box:
    """A box with one margin, or one for each axis, but inside an array of this shape."""
    by = np.ceil(margins).astype(int)
    wider = Box(tuple((box.start - by).tolist()), tuple((box.stop + by).tolist()))
    return wider.overlap(Box.of_shape(shape))


def relative(box: Box, outer: Box) -> Box:
    """A box, counted from the start of another."""
    return Box.of_slices(box.within(outer))


def rescaled(box: Box, old: Shape, new: Shape) -> Box:
    """The cells that a box touches in another grid over the same picture."""
    scales = list(zip(new, old, strict=True))
    return Box(
        tuple(low * up // down for low, (up, down) in zip(box.start, scales, strict=True)),
        tuple(-(-high * up // down) for high, (up, down) in zip(box.stop, scales, strict=True)),
    )


def tiles(box: Box, sides: Shape) -> Iterator[Box]:
    """Divide a box into tiles of this shape. The last along each axis may be smaller."""
    for start in product(*map(range, box.start, box.stop, sides)):
        yield Box.of_shape(sides, start).overlap(box)
