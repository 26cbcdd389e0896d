"""Run-length coding of a whole image or volume of ids.

Strokes and masks have few runs, so work on the runs is quick however many pixels there are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike, NDArray

from segapp._base.threads import run_each
from segapp._model.box import Box, Shape

Indices = NDArray[np.intp]

_PIECE = 2**20  # Pixels that are compared at a time, so that they stay in the processor's cache.
_SPARSE = 16  # An array is sparse if at most one pixel in so many is not 0.


@dataclass(frozen=True, eq=False)
class Runs:
    """Each run's value and length, in row-major order. numpy takes it as an array."""

    shape: Shape
    values: NDArray
    lengths: Indices

    @staticmethod
    def of(array: NDArray) -> "Runs":
        flat = array.ravel()

        def changes(at: int) -> Indices:
            piece = flat[at : at + _PIECE + 1]
            return np.flatnonzero(piece[1:] != piece[:-1]) + at + 1

        starts = np.concatenate([[0], *run_each(changes, range(0, flat.size, _PIECE))])
        return Runs(array.shape, flat[starts], np.diff(starts, append=flat.size))

    @staticmethod
    def scattered(shape: Shape, values: NDArray, starts: Indices, lengths: Indices) -> "Runs":
        """These runs, whose flat `starts` rise, with 0 between them."""
        ends = np.zeros(2 * len(starts) + 2, np.intp)
        ends[1:-1:2], ends[2:-1:2], ends[-1] = starts, starts + lengths, np.prod(shape)
        every = np.zeros(len(ends) - 1, values.dtype)
        every[1::2] = values
        lengths = np.diff(ends)
        return Runs(shape, every[lengths > 0], lengths[lengths > 0])

    @staticmethod
    def zeros(shape: Shape) -> "Runs":
        return Runs(shape, np.zeros(1, np.uint8), np.array([np.prod(shape)]))

    @cached_property
    def not_zero(self) -> tuple[NDArray, Indices, Indices]:
        """The value, the flat start and the length of each run that is not 0."""
        kept, starts = self.values != 0, np.cumsum(self.lengths) - self.lengths
        return self.values[kept], starts[kept], self.lengths[kept]

    def places(self) -> Indices:
        """The flat indices of the pixels that are not 0."""
        return ranges(*self.not_zero[1:])

    def cropped(self, box: Box) -> "Runs":
        """The runs of a part of the array."""
        if not box:
            return Runs.zeros(box.shape)
        values, starts, lengths = self.not_zero
        first = np.ravel_multi_index(box.start, self.shape)
        last = np.ravel_multi_index([stop - 1 for stop in box.stop], self.shape)
        near = slice(max(np.searchsorted(starts, first) - 1, 0), np.searchsorted(starts, last + 1))
        run, row, left, lengths = row_by_row(starts[near], lengths[near], self.shape[-1])
        corner = np.array([*np.unravel_index(row, self.shape[:-1]), left]).T - box.start
        right = np.minimum(corner[:, -1] + lengths, box.shape[-1])
        corner[:, -1] = corner[:, -1].clip(0)
        inside = ((corner >= 0) & (corner < box.shape)).all(axis=1) & (right > corner[:, -1])
        corner, right = corner[inside].T, right[inside]
        starts = np.asarray(np.ravel_multi_index(corner, box.shape))
        return Runs.scattered(box.shape, values[near][run[inside]], starts, right - corner[-1])

    def with_values(self, values: NDArray) -> "Runs":
        return Runs(self.shape, values, self.lengths)

    def to_array(self) -> NDArray:
        values, _, lengths = self.not_zero
        size = int(np.prod(self.shape))
        if lengths.sum() > size // _SPARSE:
            return self.values.repeat(self.lengths).reshape(self.shape)
        # Most of a layer of strokes is never written, and so takes neither time nor memory.
        array = np.zeros(size, values.dtype)
        array[self.places()] = values.repeat(lengths)
        return array.reshape(self.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self.to_array(), dtype)


def aligned(*layers: Runs) -> list[Runs]:
    """The same arrays, cut into the same runs, so that their `values` can be combined."""
    stops = [np.cumsum(layer.lengths) for layer in layers]
    every = np.sort(np.concatenate(stops), kind="stable")
    every = every[np.diff(every, prepend=0) > 0]
    lengths = np.diff(every, prepend=0)
    return [
        Runs(layer.shape, layer.values[np.searchsorted(own, every)], lengths)
        for layer, own in zip(layers, stops, strict=True)
    ]


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """`arange(start, start + length)` for each pair, one after the other."""
    found = (starts - (np.cumsum(lengths) - lengths)).repeat(lengths)
    found += np.arange(len(found))
    return found


def row_by_row(
    starts: Indices, lengths: Indices, width: Indices | int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Cut runs where rows of `width` end. Gives each piece's run, row, first column and length."""
    first, last = starts // width, (starts + lengths - 1) // width
    run, row = np.arange(len(starts)).repeat(last - first + 1), ranges(first, last - first + 1)
    width = np.broadcast_to(width, starts.shape)[run]
    left = starts[run] - row * width
    right = np.minimum(left + lengths[run], width)
    left = np.maximum(left, 0)
    return run, row, left, right - left
