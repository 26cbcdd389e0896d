"""What the window offers while no image is open."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QPixmap, QResizeEvent
from PySide6.QtWidgets import (
    QFrame,
    QLabel,
    QPushButton,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from segapp._base.assets import asset_path
from segapp._gui.actions.commands import Commands
from segapp._gui.icons import set_icon
from segapp._gui.widgets import column, note, row
from segapp._gui.workspace import Workspace

_CENTRE = Qt.AlignmentFlag.AlignCenter
_ROOMY = 520  # The height at which there is room for everything.
_WAYS_IN = (
    ("open", "image", "Open a file…"),
    ("open_folder", "open", "Open a folder…"),
    ("paste", "paste", "Paste"),
    ("sample", "sample", "Try the sample"),
)


class Welcome(QScrollArea):
    chosen = Signal(object)  # A recent path.

    def __init__(self, workspace: Workspace, commands: Commands) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setObjectName("welcome")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        logo = QLabel(alignment=_CENTRE)
        picture = QPixmap(str(asset_path("icon.png")))
        logo.setPixmap(picture)
        logo.setScaledContents(True)
        logo.setFixedSize(88, 88)
        title = QLabel("Drop an image here", alignment=_CENTRE)
        font = title.font()
        font.setPointSizeF(1.8 * font.pointSizeF())
        title.setFont(font)
        lead = note(
            "Paint a few strokes, watch the regions settle, and export the mask.\n"
            "Folders, videos, stacks and scans open too."
        )
        lead.setAlignment(_CENTRE)
        self.buttons = {name: _button(commands, name, icon, text) for name, icon, text in _WAYS_IN}
        self.card = card = QFrame()
        card.setObjectName("drop")
        layout = column(card, [row(None, logo, None), title, lead], margin=44)
        layout.setSpacing(10)
        layout.addSpacing(14)
        layout.addLayout(row(*self.buttons.values(), spacing=10))
        annotated = _link("Open images with their annotations…", commands["annotations"].trigger)
        self.paper = _link("Try the sample as in the paper", commands["paper_sample"].trigger)
        self.paper.setToolTip(commands["paper_sample"].toolTip())
        layout.addLayout(row(None, annotated, self.paper, None, spacing=16))
        if recent := workspace.preferences.recent()[:4]:
            layout.addSpacing(10)
            layout.addWidget(note("Recent"), alignment=_CENTRE)
        for path in recent:
            link = _link(path.name.removesuffix(".segapp"), partial(self.chosen.emit, path))
            layout.addWidget(link, alignment=_CENTRE)
        self._logo, self._layout, page = logo, layout, QWidget()
        QVBoxLayout(page).addWidget(card, alignment=_CENTRE)
        self.setWidget(page)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """On a small screen the logo and the margins go. What still does not fit scrolls."""
        is_roomy = self.height() >= _ROOMY
        self._logo.setVisible(is_roomy)
        self._layout.setContentsMargins(*[44 if is_roomy else 10] * 4)
        super().resizeEvent(event)


def _link(text: str, clicked: Callable[[], object]) -> QToolButton:
    link = QToolButton()
    link.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    link.setObjectName("link")
    link.setText(text.replace("&", "&&"))
    link.setAccessibleName(text)
    link.clicked.connect(lambda: clicked())
    return link


def _button(commands: Commands, name: str, icon: str, text: str) -> QPushButton:
    button = QPushButton(f" {text}")
    button.setMinimumSize(130, 38)
    button.setAccessibleName(text)
    button.setToolTip(commands[name].toolTip())
    set_icon(button, icon)
    button.clicked.connect(commands[name].trigger)
    return button
