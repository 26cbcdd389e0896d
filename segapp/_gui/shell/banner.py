"""Warnings and offers. They take the hint's place in the status bar, so nothing moves for them."""

import time

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QSizePolicy

from segapp._gui.dialogs.notes import show_notes
from segapp._gui.widgets import icon_button, row
from segapp._gui.wording import in_window_terms
from segapp._gui.workspace import Message, Workspace

LINES = 2
_SECONDS_TO_READ = 10


class Banner(QFrame):
    """Shows the latest message until it is dismissed, or is no longer true."""

    toggled = Signal(bool)

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.setObjectName("banner")
        self._workspace = workspace
        self._message: Message | None = None
        self._shown_at, self._step = 0.0, -1
        self._solve_error = self._trouble = ""
        self.text = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.text.setFixedHeight(LINES * self.fontMetrics().lineSpacing())
        self.text.installEventFilter(self)
        self.more, self.button = QPushButton("More…"), QPushButton()
        self.more.setAccessibleName("Show the whole message")
        self.more.clicked.connect(lambda: show_notes(self.window(), [self.text.text()]))
        self.button.setAccessibleName("Suggested action")
        self.button.clicked.connect(self._take_offer)
        self.close_button = icon_button("close", "Dismiss", self.dismiss)
        layout = row(self.text, self.more, self.button, self.close_button, spacing=8)
        layout.setContentsMargins(10, 0, 4, 0)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.hide()
        workspace.warned.connect(self._show)
        workspace.opened.connect(self._opened)
        workspace.edited.connect(self._follow_edits)
        workspace.ticked.connect(self._follow_saving)

    def dismiss(self) -> None:
        message = self._message
        self._show(None)
        if message and message.offer and message.offer.decline:
            message.offer.decline()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._fit_text()
        return False

    def _show(self, message: Message | None) -> None:
        was_shown, self._message = self._message is not None, message
        self._shown_at, self._step = time.monotonic(), self._present_step()
        if message:
            self.text.setText(in_window_terms(message.text))
            self.button.setText(message.offer.text if message.offer else "")
            self.button.setVisible(bool(message.offer))
            self._fit_text()
        if was_shown != bool(message):
            self.setVisible(bool(message))
            self.toggled.emit(bool(message))

    def _fit_text(self) -> None:
        """A message that is too long shows its start, and a button for the rest."""
        width = self.text.width() + (self.more.width() if self.more.isVisible() else 0)
        is_cut = self.text.heightForWidth(max(width, 1)) > self.text.height() + 2
        self.text.setAlignment(
            Qt.AlignmentFlag.AlignTop if is_cut else Qt.AlignmentFlag.AlignVCenter
        )
        self.more.setVisible(is_cut)

    def _present_step(self) -> int:
        session = self._workspace.session
        return session.history.moves if session else -1

    def _is_showing(self, text: str | None) -> bool:
        return bool(self._message and self._message.text == text)

    def _opened(self) -> None:
        if not self._is_showing(self._workspace.autosave.trouble):
            self._show(None)

    def _follow_saving(self) -> None:
        trouble = self._workspace.autosave.trouble or ""
        if not trouble and self._is_showing(self._trouble):
            self._show(None)
        self._trouble = trouble

    def _follow_edits(self) -> None:
        session, message = self._workspace.session, self._message
        solve_error = session.state.solve_error if session else None
        text = solve_error.message if solve_error and solve_error.kind == "error" else ""
        if text and text != self._solve_error:
            self._show(Message(text))
        elif not text and self._is_showing(self._solve_error):
            self._show(None)
        elif message and message.text not in (text, self._trouble):
            is_read = not message.offer and time.monotonic() - self._shown_at > _SECONDS_TO_READ
            if self._present_step() != self._step and (message.is_passing or is_read):
                self._show(None)
            self._step = self._present_step()
        self._solve_error = text

    def _take_offer(self) -> None:
        message = self._message
        self._show(None)
        if message and message.offer:
            message.offer.do()
