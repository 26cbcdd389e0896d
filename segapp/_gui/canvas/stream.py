"""Puts the solver's frames, their replay, or its costs on the canvas."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QObject, QTimer, Signal

from segapp._gui.canvas.picture import Picture, pack
from segapp._gui.canvas.widget import Canvas
from segapp._model.labels import Labels
from segapp._session.solve.trace import Trace
from segapp._session.solve.worker import Solution

if TYPE_CHECKING:
    from segapp.mrf._result import Frame

_SECONDS_PER_FRAME = 1 / 30
_REPLAY_SECONDS, _SLOW_SECONDS = 4, 8
_LONGEST_FRAME_MS = 250
_MOST_SHARES = 2**18
# Dark for a cheap pixel, bright for a dear one; the lightness rises steadily.
_HEAT = ((12, 8, 50), (100, 25, 110), (195, 60, 80), (248, 145, 15), (250, 250, 165))


class Stream(QObject):
    """Chooses which of the solver's pictures lies over the image.

    `mode` is overlay, outline, relaxed or costs. While `slow`, each solve is replayed from its
    first frame as it runs; the solve itself, and the mask, do not wait for that.
    """

    frame_shown = Signal()
    mode_changed = Signal()

    def __init__(self, canvas: Canvas) -> None:
        super().__init__(canvas)
        self._canvas, self._workspace = canvas, canvas.workspace
        self.mode, self.slow = "overlay", False
        self._running: Trace | None = None  # That of the solve which ran at the last edit.
        self.frame: Frame | None = None  # The one on the canvas.
        self._shown: object = None
        self._shown_at = 0.0
        self._replay: list[Frame] | None = None  # Empty while its frames are being made again.
        self.position = 0
        self._replay_timer = QTimer(self)
        self._replay_timer.timeout.connect(self._replay_next)
        self._workspace.edited.connect(self._edited)
        self._workspace.chosen.connect(self.refresh)
        self._workspace.ticked.connect(self._ticked)

    @property
    def replaying(self) -> bool:
        return self._replay is not None

    @property
    def playing(self) -> bool:
        return self._replay_timer.isActive()

    @property
    def frames(self) -> "list[Frame]":
        """The frames of the last solve that can be replayed."""
        session = self._workspace.session
        if not (session and (trace := session.solver.trace)):
            return []
        return list(dict.fromkeys([*trace.frames, *filter(None, [trace.latest])]))

    def set_mode(self, mode: str) -> None:
        self.mode = mode
        self._canvas.set_look(outline_only=mode == "outline")
        self.refresh()
        self.mode_changed.emit()

    def set_slow(self, slow: bool) -> None:
        self.slow = slow

    def toggle_replay(self) -> None:
        """Start the replay, pause it, or go on with it."""
        if self.playing:
            self._replay_timer.stop()
        else:
            self._replay_timer.start(_LONGEST_FRAME_MS)
            if not self.replaying:
                self._replay, self.position = [], 0
        self.refresh()
        self.frame_shown.emit()

    def scrub(self, position: int) -> None:
        """Pause the replay at one frame. Past the last comes the result."""
        self._replay_timer.stop()
        self._move_to(self.frames, position)

    def refresh(self) -> None:
        session = self._workspace.session
        if session and (self.mode in ("relaxed", "costs") or self.replaying):
            session.solver.explain()
        trace = session.solver.trace if session else None
        has_begun = session and session.solver.solving and self.frames
        if session is None or trace is None:
            self._end_replay()
            self._show(None)
        elif self._replay:
            self._show(self._replay[self.position])
        elif self.replaying and (has_begun or not self._workspace.tasks.running("solve")):
            self._move_to(self.frames, 0)
        elif self.mode == "costs":
            self._show_costs(session.solver.solution)
        else:
            self._show(trace.latest if session.solver.solving or self.mode == "relaxed" else None)

    def _edited(self) -> None:
        session = self._workspace.session
        trace = session.solver.trace if session else None
        is_solving = bool(session and session.solver.solving)
        goes_on = trace is not None and trace is self._running  # Or has only just ended.
        self._running = trace if is_solving else None
        if not goes_on and (self._replay or not session or is_solving):
            self._end_replay()
            if is_solving and self.slow:
                self._replay, self.position = [], 0
                self._replay_timer.start(_LONGEST_FRAME_MS)
        self.refresh()

    def _ticked(self) -> None:
        session = self._workspace.session
        if session and session.solver.solving:
            rested = time.perf_counter() - self._shown_at > _SECONDS_PER_FRAME
            if self.frame is None or (rested and self._canvas.is_current):
                self.refresh()

    def _move_to(self, frames: "list[Frame]", position: int) -> None:
        self._replay, self.position = frames, position
        seconds = _SLOW_SECONDS if self.slow else _REPLAY_SECONDS
        interval = min(_LONGEST_FRAME_MS, 1000 * seconds // max(1, len(frames)))
        self._replay_timer.setInterval(interval)
        if position >= len(frames):
            self._end_replay()
        self.refresh()
        self.frame_shown.emit()

    def _replay_next(self) -> None:
        if not self._replay:
            return
        # A running solve adds frames and thins them, so a position would not hold.
        frames, shown = self.frames, self._replay[self.position].iteration
        position = sum(frame.iteration <= shown for frame in frames)
        if position < len(frames) or not self._running:
            self._move_to(frames, position)

    def _end_replay(self) -> None:
        self._replay = None
        self._replay_timer.stop()

    def _show(self, frame: "Frame | None") -> None:
        relaxed = self.mode == "relaxed"
        labels = self._workspace.live.state.labels if frame else ()
        alpha = 0.9 if relaxed else max(self._canvas.look.opacity, 0.3)
        if (wanted := frame and (frame, labels, alpha)) == self._shown:
            return
        self._workspace.cancel("costs")
        self._shown, self.frame, self._shown_at = wanted, frame, time.perf_counter()
        self._canvas.set_look(wash=frame and _soft_colours(frame, labels, alpha, relaxed))
        self.frame_shown.emit()

    def _show_costs(self, solution: Solution | None) -> None:
        label_id = self._workspace.label_id
        if solution is None or label_id not in solution.ids:
            self._show(None)
        elif self._shown != (solution, label_id):
            self._shown, self.frame = (solution, label_id), None
            plane = solution.ids.index(label_id)
            self._workspace.run(
                lambda _: _heat_map(solution.costs(), plane),
                lambda picture: self._canvas.set_look(wash=picture),
                key="costs",
            )


def _soft_colours(frame: "Frame", labels: Labels, alpha: float, with_background: bool) -> Picture:
    from segapp.mrf._result import sample_frame

    ids: Sequence[int] = frame._ids  # type: ignore[attr-defined]
    known = {label.id: label for label in labels if label.visible}
    if not with_background:
        known.pop(0, None)
    height, width = frame._shape
    step = math.ceil(math.sqrt(height * width * max(1, len(ids) / 2) / _MOST_SHARES))
    shares = sample_frame(frame, max(step, int(frame._cell), 1))
    np.maximum(shares, 0, out=shares)
    shares *= 255.001 / np.maximum(shares.sum(0), 1)
    mixed = np.zeros(shares.shape[1:], np.uint32)
    for label_id, levels in zip(ids, shares.astype(np.uint8), strict=True):
        if label_id in known:
            # Rounded down, so that the sum of packed pixels never carries into the next byte.
            full = np.array([pack(known[label_id].colour, alpha)], np.uint32).view(np.uint8)
            ramp = (np.arange(256)[:, None] * full // 255).astype(np.uint8).view(np.uint32)
            mixed += ramp.take(levels)
    return Picture(mixed)


def _heat_map(costs: NDArray[np.float32], plane: int) -> Picture:
    """Colour each pixel by how cheap a label is there.

    The label's cost less that of its cheapest rival, so the middle colour is a tie.
    """
    rivals = np.delete(costs, plane, axis=0)
    lean = costs[plane] - (rivals.min(0) if len(rivals) else 0)
    reach = float(np.percentile(np.abs(lean), 90)) or 1.0
    stops = np.linspace(-reach, reach, len(_HEAT))
    channels = [np.interp(lean, stops, channel) for channel in zip(*_HEAT, strict=True)]
    return Picture(np.stack(channels, -1).astype(np.uint8))
