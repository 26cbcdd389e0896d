"""Passes the frames of every stage of one segmentation to the caller, and hears a stop."""

import numpy as np

from segapp._segment.image.cache import NATIVE_PIXELS
from segapp._segment.image.resample import Bytes, Floats, Rect, nearest, within
from segapp._segment.marks import Marks
from segapp._segment.result import IsCancelled, SegmentFrame, stop_if
from segapp.mrf._result import Callback, Frame

_MOST_VALUES = 4 * NATIVE_PIXELS


class Progress:
    def __init__(self, marks: Marks, callback: Callback | None, cancelled: IsCancelled) -> None:
        self._marks = marks
        self._callback = callback
        self._cancelled = cancelled
        self._iterations = 0
        self.has_begun = self.stopped = False

    def check(self) -> None:
        stop_if(self._cancelled)

    def poll(self) -> bool:
        """For the solver between frames: raises if cancelled.

        A stop waits for the next frame, so that a later stage has an iterate to return.
        """
        self.check()
        return False

    def stage(
        self, name: str, rect: Rect, outside: Bytes | None, offset: float = 0.0
    ) -> Callback | None:
        """The callback for a solve of `rect`, beyond which lies `outside`, or plane 0.

        `offset` is the part of the energy that this solve does not see.
        """
        self.check()
        self.has_begun = True
        if self._callback is None:
            return None
        before = self._iterations

        def hear(frame: Frame) -> bool:
            self.check()
            self._iterations = before + frame.iteration
            return self._send(frame, name, rect, outside, offset)

        return hear

    def _send(
        self, frame: Frame, name: str, rect: Rect, outside: Bytes | None, offset: float
    ) -> bool:
        if self._callback is not None and not self.stopped:
            shape = self._marks.shape
            if rect == Rect.whole(shape):
                planes, cell = frame._planes, frame._cell * max(shape) / max(frame._shape)
            else:
                planes = self._pasted(frame._planes, rect, outside)
                cell = max(shape) / max(planes.shape[1:])
            energy, bound = frame.energy + offset, frame.bound + offset
            sent = SegmentFrame(
                self._iterations, energy, bound, planes, cell, (shape[0], shape[1]), frame._rho,
                _ids=self._marks.ids, _stage=name,
            )  # fmt: skip
            answer = self._callback(sent)
            self.stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return self.stopped

    def _pasted(self, planes: Floats, rect: Rect, outside: Bytes | None) -> Floats:
        shape = self._marks.shape
        grid = within(shape, min(NATIVE_PIXELS, _MOST_VALUES // len(planes)))
        labels = np.zeros(grid, np.uint8) if outside is None else nearest(outside, grid)
        shown = np.arange(self._marks.count, dtype=np.uint8)[-len(planes) :]
        canvas = (labels == shown[:, None, None]).astype(np.float32)
        place = rect.rescaled(shape, grid)
        canvas[:, *place.slices] = nearest(planes, place.shape)
        return canvas
