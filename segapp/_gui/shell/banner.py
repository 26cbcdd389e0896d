"""Warnings, shown over the canvas without stopping the work or moving the image."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QWidget

from segapp._gui.widgets import icon_button, row
from segapp._gui.wording import in_window_terms
from segapp._gui.workspace import Offer, Workspace

_MARGIN, _WIDEST = 12, 720


class Banner(QFrame):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.setObjectName("banner")
        self._workspace = workspace
        self._offer: Offer | None = None
        self._solve_error = self._trouble = ""
        self.text = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.button = QPushButton()
        self.button.setAccessibleName("Suggested action")
        self.button.clicked.connect(self._take_offer)
        layout = row(self.text, self.button, icon_button("close", "Dismiss", self.hide), spacing=10)
        layout.setContentsMargins(14, 8, 8, 8)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        workspace.warned.connect(self._warn)
        workspace.opened.connect(self._opened)
        workspace.edited.connect(self._show_solve_error)
        workspace.ticked.connect(self._follow_saving)

    def float_over(self, parent: QWidget) -> None:
        self.setParent(parent)
        parent.installEventFilter(self)
        self.hide()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def _warn(self, text: str, offer: Offer | None = None) -> None:
        self._offer = offer
        self.text.setText(in_window_terms(text))
        self.button.setText(offer.text if offer else "")
        self.button.setVisible(bool(offer))
        self.show()
        self.raise_()
        self._place()

    def _opened(self) -> None:
        if self.text.text() != self._workspace.autosave.trouble:
            self.hide()

    def _follow_saving(self) -> None:
        trouble = self._workspace.autosave.trouble or ""
        if not trouble and self._trouble and self.text.text() == self._trouble:
            self.hide()
        self._trouble = trouble

    def _show_solve_error(self) -> None:
        session = self._workspace.session
        solve_error = session.state.solve_error if session else None
        message = solve_error.message if solve_error and solve_error.kind == "error" else ""
        if message and message != self._solve_error:
            self._warn(message)
        elif not message and self.text.text() == self._solve_error:
            self.hide()
        self._solve_error = message

    def _place(self) -> None:
        parent = self.parentWidget()
        assert parent is not None
        width = min(_WIDEST, parent.width() - 2 * _MARGIN)
        self.setGeometry((parent.width() - width) // 2, _MARGIN, width, self.heightForWidth(width))

    def _take_offer(self) -> None:
        self.hide()
        if self._offer:
            self._offer.do()
