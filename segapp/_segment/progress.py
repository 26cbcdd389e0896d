"""Passes the frames of every stage of one segmentation to the caller, and hears a stop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segapp._model.box import Box
from segapp._segment.frames import PartFrame
from segapp._segment.image.resample import Bytes
from segapp._segment.marks import Marks
from segapp._segment.result import IsCancelled, SegmentFrame, stop_if
from segapp.mrf._result import Callback, Frame


class ViewedSlice(NamedTuple):
    """The slice of a volume that is on screen. If it has new marks, it is solved first."""

    axis: int
    index: int  # type: ignore[assignment]
    # Is given the slice's own answer, long before the first frame of the whole volume.
    listener: Callable[[SegmentFrame], object]


class Progress:
    def __init__(
        self,
        marks: Marks,
        callback: Callback | None,
        cancelled: IsCancelled,
        viewed: ViewedSlice | None = None,
    ) -> None:
        self._ids = marks.ids
        self._callback = callback
        self._cancelled = cancelled
        self._iterations = 0
        self.viewed = viewed
        self.has_begun = self.stopped = False

    def check(self) -> None:
        """Raise `Cancelled` if the answer is no longer wanted."""
        stop_if(self._cancelled)

    def poll(self) -> bool:
        """Raise if the job is cancelled. The solver calls this between frames.

        A stop waits for the next frame, so that a later stage has an iterate to return.
        """
        self.check()
        return False

    def stage(self, name: str, box: Box, outside: Bytes, offset: float = 0.0) -> Callback | None:
        """The solver's callback for a solve of `box`, round which the labels are `outside`'s.

        `offset` is the part of the energy that this solve does not see.
        """
        self.check()
        self.has_begun = True
        callback, before = self._callback, self._iterations
        if callback is None:
            return None

        def hear(frame: Frame) -> bool:
            self.check()
            self._iterations = before + frame.iteration
            if not self.stopped:
                part = PartFrame(
                    self._iterations, frame.energy + offset, frame.bound + offset, frame._planes,
                    frame._cell, outside.shape, frame._rho, _ids=self._ids, _stage=name, _box=box,
                    _grid=frame._shape, _outside=outside,
                )  # fmt: skip
                # Of a volume only a slice is drawn, so pasting is left until it is known which.
                answer = callback(part.pasted() if box.ndim == 2 else part)
                self.stopped = isinstance(answer, bool | np.bool_) and bool(answer)
            return self.stopped

        return hear

    def show_slice(self, labels: Bytes) -> None:
        """Pass on the answer for the viewed slice."""
        assert self.viewed is not None
        planes = np.stack([labels == k for k in range(len(self._ids))]).astype(np.float32)
        self.viewed.listener(SegmentFrame(0, 0, 0, planes, 1, labels.shape, _ids=self._ids))
