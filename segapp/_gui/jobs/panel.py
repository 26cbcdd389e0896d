"""What the job panels have in common."""

from pathlib import Path

from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QPushButton, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.opener import Opener
from segapp._gui.canvas.gestures import Tool
from segapp._gui.canvas.widget import Canvas
from segapp._gui.controls import button
from segapp._gui.widgets import quietly
from segapp._model.state import State


class JobPanel(QWidget):
    """Keeps an answer that follows the mask, for as long as the panel is shown."""

    drawer: QWidget | None = None  # Shown under the canvas.
    drawer_share = 0.28  # Of the window's height, at first.
    replaces: tuple[str, ...] = ()  # Sections of the sidebar.
    first_tool = "tool.brush"

    def __init__(self, canvas: Canvas, commands: Commands, opener: Opener) -> None:
        super().__init__()
        self.canvas, self.commands, self.opener = canvas, commands, opener
        self.workspace = workspace = canvas.workspace
        self._tools: list[Tool] = []
        self._asked: object = None
        self._shown = False
        self._unprepared: tuple[object, State] | None = None  # With its source.
        workspace.opened.connect(self._forget)
        workspace.opened.connect(self._prepare_if_blank)
        workspace.edited.connect(self.follow)
        for signal in (workspace.ticked, canvas.pointed):
            signal.connect(self._keep_canvas)

    def prepared(self, blank: State) -> State:
        """An image that has no marks yet, with the settings that this job starts from."""
        return blank

    def show_set(self) -> None:
        """Turn to the whole set, if this job can."""

    def show_settings(self) -> None:
        """Put the project's settings into the controls."""
        raise NotImplementedError

    def settings(self) -> object:
        """Whatever the answer depends on, besides the mask."""
        raise NotImplementedError

    def start(self) -> None:
        """Work the answer out afresh."""
        raise NotImplementedError

    def stop(self) -> None:
        """Drop the answer, and all that the canvas shows of it."""
        raise NotImplementedError

    def display(self) -> None:
        """Put the answer on the canvas. It is called often."""
        raise NotImplementedError

    @property
    def mask_token(self) -> object:
        """A value that is equal for equal masks, to tell when the answer is out of date."""
        state = self.workspace.live.state
        return state.result

    @property
    def mask_is_changing(self) -> bool:
        """Whether a solve is changing the mask.

        The canvas should then show the solver at work, and not an answer that is out of date.
        """
        session = self.workspace.session
        return session is not None and (session.painting is not None or session.solver.solving)

    def follow(self) -> None:
        session = self.workspace.session
        self.setEnabled(session is not None)
        if session is None or not self._shown:
            return
        self.show_settings()
        asked = (self.mask_token, self.settings())
        if asked != self._asked:
            self._asked = asked
            self.start()

    def beside_image(self, ending: str) -> Path:
        image = self.workspace.live.source.path
        return image.with_name(image.stem + ending)

    def tool_button(self, text: str, tool: Tool) -> QPushButton:
        """A button that lends `tool` to the canvas, and stays down meanwhile."""
        made = button(text, tool.hint, lambda: self._toggle(tool))
        made.setCheckable(True)
        made.setStyleSheet("QPushButton:checked { color: palette(link); font-weight: 600; }")
        self.canvas.tool_changed.connect(lambda: quietly(made.setChecked, self.canvas.tool is tool))
        self._tools.append(tool)
        return made

    def showEvent(self, event: QShowEvent) -> None:
        was_shown, self._shown = self._shown, True
        self.commands.refresh()
        if not was_shown:
            self._prepare_if_blank()
        self.follow()

    def hideEvent(self, event: QHideEvent) -> None:
        if event.spontaneous():  # The window was minimised.
            return
        self._shown = False
        self.commands.refresh()
        session, before = self.workspace.session, self._unprepared
        untouched = session and not (session.history.undo_text or session.history.redo_text)
        if session and untouched and before and before[0] is session.source:
            session.history.amend(before[1])
            self.workspace.edited.emit()
        self._forget()
        if self.canvas.tool in self._tools:
            self.canvas.give_back()

    def _prepare_if_blank(self) -> None:
        """Give an image that has no marks this job's starting settings.

        It is no undo step and saves nothing, and is taken back unless work follows.
        """
        session, self._unprepared = self.workspace.session, None
        if self._shown and session and session.state.is_blank and not session.history.undo_text:
            self._unprepared = session.source, session.state
            session.history.amend(self.prepared(session.state))
            self.commands[self.first_tool].trigger()
            self.workspace.edited.emit()

    def _keep_canvas(self) -> None:
        if self._shown:
            self.display()

    def _forget(self) -> None:
        self._asked = None
        self.stop()

    def _toggle(self, tool: Tool) -> None:
        if self.canvas.tool is tool:
            self.canvas.give_back()
        else:
            self.canvas.borrow(tool)
