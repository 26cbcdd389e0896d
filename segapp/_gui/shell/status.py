"""The status line: what to do next, what is running, and whether the work is saved."""

import math
import time

from PySide6.QtCore import Qt
from PySide6.QtGui import QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QLabel, QProgressBar, QSizePolicy, QStatusBar, QWidget

from segapp._base import compiling, waits
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.tracks import Tracks
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.tools import BoxTool
from segapp._gui.canvas.widget import Canvas
from segapp._gui.shell.banner import Banner
from segapp._gui.widgets import icon_button, note, row, status_height
from segapp._model.labels import BACKGROUND
from segapp._session.session import Session
from segapp._session.solve.trace import Step
from segapp._session.solve.warmup import is_ready

_NOTICE_SECONDS, _QUIET_SECONDS = 8, 0.4
_MOST_VALUES = 5  # Of the channels under the pointer.


class _Hint(QLabel):
    """Takes two lines where the window is too narrow for one, and then ends in an ellipsis."""

    def paintEvent(self, event: QPaintEvent) -> None:
        room, metrics = self.rect().adjusted(self.indent(), 0, -8, 0), self.fontMetrics()
        text = metrics.elidedText(self.text(), Qt.TextElideMode.ElideRight, 2 * room.width() - 80)
        with QPainter(self) as painter:
            painter.drawText(room, Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextWordWrap, text)


class StatusBar(QStatusBar):
    def __init__(self, canvas: Canvas, stream: Stream, commands: Commands, tracks: Tracks) -> None:
        super().__init__(sizeGripEnabled=False)
        self._canvas, self._stream, self._commands = canvas, stream, commands
        self._workspace = workspace = canvas.workspace
        self._tracks = tracks
        self._notice, self._notice_ends = "", 0.0
        self._compiling_until = self._idle_at = 0.0
        self._kernels = (0, 0)
        self.hint = _Hint(textFormat=Qt.TextFormat.PlainText, indent=8)
        self.hint.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.activity, self.place, self.saved = note(), note(), note()
        self.progress = QProgressBar(textVisible=False)
        self.progress.setFixedSize(90, 6)
        self.progress.setAccessibleName("Progress")
        self.cancel = icon_button("close", "Stop", self._cancel)
        self._running = QWidget()
        self._running.setLayout(row(self.progress, self.cancel))
        # Fixed widths, since a new layout of the window costs more than drawing a stroke does.
        for label, widest in (
            (self.place, "88888, 88888:  888 888 888    8888 %"),
            (self.saved, "  Not saved  "),
        ):
            label.setFixedSize(self.fontMetrics().horizontalAdvance(widest), 24)
            label.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.banner = Banner(workspace)
        self.banner.toggled.connect(self._make_room)
        self.addWidget(self.hint, 1)
        self.addWidget(self.banner, 1)
        self.banner.hide()
        for label in (self.activity, self.place, self.saved):
            label.setWordWrap(False)
        for part in (self.activity, self._running, self.place, self.saved):
            self.addPermanentWidget(part)
        self.setFixedHeight(status_height(self))
        self.setContentsMargins(0, 0, 10, 0)
        workspace.notified.connect(self._notify)
        for signal in (workspace.edited, canvas.tool_changed, stream.mode_changed):
            signal.connect(self._forget_notice)
        for signal in (
            workspace.ticked,
            workspace.chosen,
            workspace.folder_changed,
            stream.frame_shown,
        ):
            signal.connect(self.refresh)
        for signal in (canvas.pointed, canvas.view_changed):
            signal.connect(self._show_place)
        self.refresh()

    def refresh(self) -> None:
        workspace, session = self._workspace, self._workspace.session
        notice = self._notice if time.monotonic() < self._notice_ends else ""
        self.hint.setText(notice or self._advice())
        self._show_activity()
        if workspace.autosave.unsaved or (session and session.is_editing):
            self.saved.setText("Not saved" if workspace.autosave.trouble else "Saving…")
        else:
            self.saved.setText("Saved" if session and workspace.has_project else "")

    def _make_room(self, has_message: bool) -> None:
        self.hint.setVisible(not has_message)
        self._show_what_fits()

    def _show_what_fits(self) -> None:
        self.place.setVisible(self.banner.isHidden() and self.width() > 4 * self.place.width())

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._show_what_fits()

    def _show_activity(self) -> None:
        """Short waits show nothing, so that the bar does not flicker."""
        now, session = time.monotonic(), self._workspace.session
        if kernels := compiling.progress():  # Held over the short gaps between kernels.
            self._kernels, self._compiling_until = kernels, now + 0.5
        text, done, total = self._wait(now < self._compiling_until)
        if not text:
            self._idle_at = now
        shown = now - self._idle_at > _QUIET_SECONDS
        self.activity.setText(text if shown else "")
        self._running.setVisible(shown)
        maximum, value = 1000 if total else 0, 1000 * done // max(1, total)
        if (maximum, value) != (self.progress.maximum(), self.progress.value()):
            # Or a new value would repaint all that is waiting to be drawn, the canvas too, at once.
            self.progress.setUpdatesEnabled(False)
            self.progress.setMaximum(maximum)
            self.progress.setValue(value)
            self.progress.setUpdatesEnabled(True)
        can_stop = self._workspace.tasks.titled or (session and session.solver.solving)
        self.cancel.setVisible(bool(can_stop))

    def _wait(self, is_compiling: bool) -> tuple[str, int, int]:
        """What the user may be waiting for, and how far it is, as done of total."""
        session = self._workspace.session
        for task in self._workspace.tasks.titled:
            return f"{task.title}…", *task.done_of_total
        if is_compiling:
            return "Getting ready, this once…", *self._kernels
        if not is_ready():
            return "Starting…", 0, 0
        wait = waits.current()
        far = (wait.percent, 100) if wait else (0, 0)
        if session and session.solver.solving:
            trace = session.solver.trace
            if wait or not (trace and trace.curve):
                return f"{wait.text if wait else 'Reading the image'}…", *far
            doing = (
                "Refining at full size" if trace.curve[-1].stage == "full size" else "Segmenting"
            )
            return f"{doing}…", round(950 * _share_done(trace.curve[:])), 1000
        if session and session.solver.settling:
            return f"{wait.text if wait else 'Outlining objects'}…", *far
        if session and session.solver.encoding:
            return "The object model is reading the image; colour is used till then…", *far
        return "", 0, 0

    def _advice(self) -> str:
        session = self._workspace.session
        if session is None:
            return "Open an image or a folder, or try the sample."
        if self._canvas.look.bare:
            return f"The overlay is hidden. {self._commands.key_text('hide_overlay')} shows it."
        if session.solver.solving:
            return "Working… You can go on painting."
        if self._stream.replaying:
            way = "pauses" if self._stream.playing else "goes on with"
            return f"{self._commands.key_text('replay')} {way} the replay of the solve."
        if (solve_error := session.state.solve_error) and solve_error.kind == "error":
            return solve_error.message
        if self._stream.mode == "costs" and session.state.prompts.mask:
            name = session.state.label(self._workspace.label_id).name
            return f"Dark pixels are cheap for “{name}”, and bright ones dear."
        solution = session.solver.solution
        if self._stream.mode == "relaxed" and solution and solution.cleaned:
            return "This is before the clean-up, which drops the regions that no mark reaches."
        if solve_error and session.state.prompts.strokes and not self._canvas.is_lent:
            return self._next_step(session)
        tool, state = self._canvas.tool, session.state
        if (track := self._tracks.redrawn) is not None and not self._canvas.is_midway:
            accept = self._commands.key_text("accept")
            return f"Mark track {track} afresh with any tool. {accept} accepts it, and Esc cancels."
        if isinstance(tool, BoxTool) and state.has_result:
            first = "Drag the box's edges to adjust it" if state.prompts.box else "Box the next one"
            return f"{first}. {self._way_on(session)}"
        return tool.hint or self._next_step(session)

    def _next_step(self, session: Session) -> str:
        state, key = session.state, self._commands.key_text
        dataset = self._workspace.dataset
        if state.prompts.is_blank and not session.selection and state.objects.proposals("model"):
            accept = (
                f"{key('done')} accepts them all and goes on"
                if dataset
                else f"{key('accept_all')} accepts them all"
            )
            return f"Dashed objects are proposals: click one to correct or delete it. {accept}."
        is_clip = dataset and dataset.is_clip
        if is_clip and state.has_result and not (state.solve_error or state.prompts.found):
            first = "Click an object, and paint" if len(state.objects) > 1 else "Paint"
            return f"{first} to correct it. {self._way_on(session)}"
        if state.prompts.is_blank and session.selection:
            return "Paint on it to correct it, or right-click it for all that can be done with it."
        if state.prompts.is_blank and state.objects:
            done = f" {key('done')} marks the image done." if self._workspace.dataset else ""
            can_ask = len(state.objects) > 1 and self._commands["propose_rest"].isEnabled()
            rest = f" {key('propose_rest')} proposes the rest." * can_ask
            return f"Click or paint the next object, or click one to select it.{rest}{done}"
        if state.prompts.is_blank and state.settings.mode == "similar":
            return "Paint on a few of the objects, and right-drag over some background."
        if state.prompts.is_blank and session.source.is_volume:
            return (
                "Find the object with the arrow keys. Paint on it, and right-drag a loop round it."
            )
        if state.prompts.is_blank:
            return f"Click or paint on the object, or press {key('tool.box')} and drag a box."
        if state.solve_error and not state.prompts.has_example:
            swap = f"press {key('label.swap')} and " * (self._workspace.label_id == BACKGROUND)
            return f"Now {swap}paint a stroke on the object."
        if state.solve_error:
            return state.solve_error.message
        label_id, classes = self._workspace.label_id, state.prompts.class_ids
        if label_id and len(classes) == 1 and label_id not in classes and not state.prompts.found:
            name = state.label(label_id).name
            return f"{key('accept')} accepts the open object as “{name}”. A stroke adds that class."
        if state.prompts.found:
            return "Click what was missed to add it, or an object to select it. Strokes teach."
        if session.source.is_volume:
            return (
                "Look through the slices. Where it goes wrong, paint and right-drag a loop; "
                f"past its end, right-drag over it. {self._way_on(session)}"
            )
        then = self._way_on(session)
        return f"Paint what is missing, and right-drag over what is too much. {then}"

    def _way_on(self, session: Session) -> str:
        """What to do once the mask is right."""
        commands, key, dataset = self._commands, self._commands.key_text, self._workspace.dataset
        if commands["job.cutout"].isChecked():
            return f"{key('export')} saves the cut-out, and {key('copy')} copies it."
        if not dataset:
            return f"{key('export')} exports the mask."
        accept = f"{key('accept')} accepts the object. " * session.can_accept
        if not dataset.is_clip:
            return f"{accept}{key('next')} goes to the next image."
        ends = {"carry_all": "to the end", "carry_back_all": "to the start"}
        ways = [(key(name), end) for name, end in ends.items() if commands[name].isEnabled()]
        if not ways:
            return accept.strip()
        what = "the selection" if session.selection else "all objects"
        other = f", and {' '.join(ways[1])}" if ways[1:] else ""
        return f"{accept}{ways[0][0]} carries {what} {ways[0][1]}{other}."

    def _show_place(self) -> None:
        view, pointer = self._canvas.view, self._canvas.pointer
        x, y = (-1, -1) if pointer is None else view.under_cursor(pointer)
        where = f"{int(x)}, {int(y)}" if 0 <= x < view.shape[1] and 0 <= y < view.shape[0] else ""
        if where and (session := self._workspace.session):
            place = [int(at) for at in session.slice.point_in_document((x, y))]
            values = session.image.samples[tuple(reversed(place))].tolist()
            values = values[: 1 if session.image.is_grey else _MOST_VALUES]
            where = f"{', '.join(map(str, place))}:  {' '.join(f'{value:.5g}' for value in values)}"
        zoom = f"{100 * view.zoom * view.ratio:.0f} %"
        self.place.setText(f"{where}    {zoom}" if self._workspace.session else "")

    def _notify(self, text: str) -> None:
        self._notice, self._notice_ends = text, time.monotonic() + _NOTICE_SECONDS
        self.refresh()

    def _forget_notice(self) -> None:
        self._notice_ends = 0.0
        self.refresh()

    def _cancel(self) -> None:
        for task in self._workspace.tasks.titled[:1]:
            task.cancel()
            self._notify("Cancelled.")
            return
        self._commands["stop"].trigger()


def _share_done(curve: list[Step]) -> float:
    """How much of this stage's first gap is closed; with no bound, how many pixels are decided."""
    last = curve[-1]
    first = next(it for it in curve if it.stage == last.stage)
    if 0 < (gap := first.energy - first.bound) < math.inf and math.isfinite(last.energy):
        return min(max(1 - (last.energy - last.bound) / gap, 0), 1)
    return 1 - last.fractional
