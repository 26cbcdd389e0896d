"""The solver's iterates, as pictures of the whole image or volume."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box, Shape
from segapp._segment.image.domain import NATIVE_PIXELS
from segapp._segment.image.resample import Bytes, Floats, cells_of, picked, within
from segapp._segment.result import SegmentFrame

_MOST_VALUES = 4 * NATIVE_PIXELS


@dataclass(frozen=True, eq=False, kw_only=True)
class PartFrame(SegmentFrame):
    """An iterate of a solve of `_box`, on a `_grid`. Round it the labels are `_outside`'s."""

    _box: Box = field(repr=False)
    _grid: Shape = field(repr=False)
    _outside: Bytes = field(repr=False)

    @cached_property
    def relaxed(self) -> NDArray[np.float32]:
        """Each voxel's share of each label, (D, H, W, K)."""
        planes = self._shares([np.arange(side) for side in self._shape])
        return np.moveaxis(
            np.concatenate([1 - planes, planes]) if len(planes) == 1 else planes, 0, -1
        )

    def on_slice(self, axis: int, index: int) -> SegmentFrame:
        """One slice of a volume's frame, as the frame of an image."""
        places = [np.arange(side) for side in self._shape]
        places[axis] = np.array([index])
        planes = self._shares(places).squeeze(axis + 1)
        return self._plain(planes, 1, planes.shape[1:])

    def pasted(self) -> SegmentFrame:
        """An image's frame, with planes that cover all of the image at a bounded size."""
        shape = self._shape
        if self._box.shape == shape:
            return self._plain(self._planes, self._cell * max(shape) / max(self._grid), shape)
        grid = within(shape, min(NATIVE_PIXELS, _MOST_VALUES // len(self._planes)))
        planes = self._shares(list(map(cells_of, grid, shape)))
        return self._plain(planes, max(shape) / max(grid), shape)

    def _plain(self, planes: Floats, cell: float, shape: Shape) -> SegmentFrame:
        figures = self.iteration, self.energy, self.bound
        return SegmentFrame(
            *figures, planes, cell, shape, self._rho, _ids=self._ids, _stage=self._stage
        )

    def _shares(self, places: Sequence[NDArray]) -> Floats:
        """The planes at the crossings of these rising indices, one array for each axis."""
        labels = picked(self._outside, places)
        shown = range(len(self._ids))[-len(self._planes) :]
        shares = np.stack([labels == plane for plane in shown]).astype(np.float32)
        spans, cells = [], []
        for at, start, stop, side in zip(places, *self._box, self._grid, strict=True):
            spans.append(slice(*np.searchsorted(at, [start, stop])))
            scale = side / ((stop - start) * self._cell)
            cells.append(((at[spans[-1]] - start + 0.5) * scale).astype(np.intp))
        shares[:, *spans] = picked(self._planes, cells)
        return shares
