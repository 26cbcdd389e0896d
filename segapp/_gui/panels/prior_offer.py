"""Offers the object model when a mask keeps needing corrections, until the user has answered."""

from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtWidgets import QFrame, QLabel, QPushButton, QWidget

from segapp._gui.actions.prior import PriorSwitch, bytes_missing, download_terms
from segapp._gui.widgets import row
from segapp._gui.workspace import Workspace

_MARGIN, _WIDEST = 12, 760
# The first mask often takes two strokes, so this is about the second correction.
_CHANGES = 4
_WHY = "Hard to get? The object model knows what things look like, and often needs just one click."


class PriorOffer(QFrame):
    """It floats over the foot of the canvas, and work goes on beside it."""

    def __init__(self, parent: QWidget, workspace: Workspace, switch: PriorSwitch) -> None:
        super().__init__(parent)
        self.setObjectName("offer")
        self._workspace, self._switch = workspace, switch
        self._changes, self._missing, self._offered = 0, 0, False
        self.text = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.yes, self.no = QPushButton("Use it"), QPushButton("No, thanks")
        self.yes.setAccessibleName("Use the object model")
        self.no.setAccessibleName("Go on without the object model")
        self.yes.clicked.connect(self._accept)
        self.no.clicked.connect(self._decline)
        layout = row(self.text, self.yes, self.no, spacing=10)
        layout.setContentsMargins(14, 8, 8, 8)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        # Else the canvas beneath would take a click on it for a stroke.
        self.setAttribute(Qt.WidgetAttribute.WA_NoMousePropagation)
        self.setCursor(Qt.CursorShape.ArrowCursor)
        self.hide()
        parent.installEventFilter(self)
        workspace.opened.connect(self._opened)
        workspace.result_changed.connect(self._count)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def _would_help(self) -> bool:
        if not (session := self._workspace.session) or self._switch.answer:
            return False
        settings = session.state.settings
        # A volume takes many marks even when all goes well.
        return settings.mode == "object" and not (settings.prior or session.source.is_volume)

    def _opened(self) -> None:
        self._changes = 0
        self.hide()

    def _count(self) -> None:
        if not self._would_help():
            self.hide()
            return
        work = self._workspace.live.state.prompts
        self._changes = self._changes + 1 if work.mask and (work.strokes or work.box) else 0
        if self._changes >= _CHANGES and not self._offered:
            self._offered = True
            asking = partial(bytes_missing, self._switch.prior)
            self._workspace.run(asking, self._offer, key="offer", failed=lambda _: None)

    def _offer(self, missing: int) -> None:
        if self._would_help():
            self._missing = missing
            terms = (
                f"It needs {download_terms(missing)}" if missing else "It runs on this computer."
            )
            self.text.setText(f"{_WHY} {terms}")
            self.yes.setText("Download and use it" if missing else "Use it")
            self._place()
            self.show()
            self.raise_()

    def _place(self) -> None:
        parent = self.parentWidget()
        assert parent is not None
        width = min(_WIDEST, parent.width() - 2 * _MARGIN)
        height = self.heightForWidth(width)
        left, top = (parent.width() - width) // 2, parent.height() - height - _MARGIN
        self.setGeometry(left, top, width, height)

    def _accept(self) -> None:
        self.hide()
        self._switch.download(self._missing)

    def _decline(self) -> None:
        self.hide()
        self._switch.switch_off()
        self._workspace.notify("The object model can be switched on at any time, under Find.")
