"""The frames of a volume's solves, as frames of the whole volume."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._segment.image.resample import Bytes
from segapp._segment.progress import Progress
from segapp._segment.result import SegmentFrame
from segapp._segment.volume.grid import Box, sides_of
from segapp.mrf._result import Callback, Frame


@dataclass(frozen=True, eq=False)
class VolumeFrame(SegmentFrame):
    """Its planes cover `_box`, in cells of `_steps` voxels times `_cell`."""

    _box: Box = field(default=(), repr=False)
    _steps: tuple[int, ...] = field(default=(1, 1, 1), repr=False)
    # The planes beyond the box, over the whole volume.
    _outside: Bytes | None = field(default=None, repr=False)

    @cached_property
    def relaxed(self) -> NDArray[np.float32]:
        """Each voxel's share of each label, (D, H, W, K)."""
        assert self._outside is not None
        shares = np.eye(len(self._ids), dtype=np.float32)[self._outside]
        planes = self._planes
        for axis, (side, step) in enumerate(zip(sides_of(self._box), self._steps, strict=True)):
            cells = (np.arange(side) // step + 0.5) / self._cell
            planes = planes.take(cells.astype(np.intp), axis + 1, mode="clip")
        planes = np.concatenate([1 - planes, planes]) if len(planes) == 1 else planes
        shares[self._box] = np.moveaxis(planes, 0, -1)
        return shares


class VolumeProgress(Progress):
    def stage_in(
        self, name: str, box: Box, steps: tuple[int, ...], outside: Bytes, offset: float = 0.0
    ) -> Callback | None:
        """The callback for a solve of `box`; `offset` is the energy that it does not see."""
        self.check()
        self.has_begun = True
        callback, before = self._callback, self._iterations
        if callback is None:
            return None

        def hear(frame: Frame) -> bool:
            self.check()
            self._iterations = before + frame.iteration
            if not self.stopped:
                energy, bound = frame.energy + offset, frame.bound + offset
                sent = VolumeFrame(
                    self._iterations, energy, bound, frame._planes, frame._cell, outside.shape,
                    frame._rho, _ids=self._marks.ids, _stage=name, _box=box, _steps=steps,
                    _outside=outside,
                )  # fmt: skip
                answer = callback(sent)
                self.stopped = isinstance(answer, bool | np.bool_) and bool(answer)
            return self.stopped

        return hear
