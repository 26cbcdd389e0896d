"""The frames of a volume's solves, as frames of the whole volume."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._segment.image.resample import Bytes
from segapp._segment.progress import Progress
from segapp._segment.result import SegmentFrame
from segapp._segment.volume.grid import Box, grown, inside, sides_of, whole_box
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
        return np.moveaxis(self._shares(whole_box(self._shape)), 0, -1)

    def planes_on(self, axis: int, index: int) -> NDArray[np.float32]:
        """The shares on one slice, (K, h, w)."""
        box = [*whole_box(self._shape)]
        box[axis] = slice(index, index + 1)
        return self._shares(tuple(box)).squeeze(axis + 1)

    def _shares(self, box: Box) -> NDArray[np.float32]:
        assert self._outside is not None
        shares = np.eye(len(self._ids), dtype=np.float32)[:, self._outside[box]]
        common = grown(box, 0, self._box)
        if min(sides_of(common)) > 0:
            cells = (
                ((np.arange(span.start, span.stop) // step + 0.5) / self._cell).astype(np.intp)
                for span, step in zip(inside(common, self._box), self._steps, strict=True)
            )
            last = np.subtract(self._planes.shape[1:], 1)
            z, y, x = np.ix_(*map(np.minimum, cells, last))
            planes = self._planes[:, z, y, x]
            whole = np.concatenate([1 - planes, planes]) if len(planes) == 1 else planes
            shares[:, *inside(common, box)] = whole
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
