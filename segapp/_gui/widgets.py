"""Small controls that several panels use. Each takes its accessible name."""

from collections.abc import Callable, Iterable, Mapping

from PySide6.QtCore import QEvent, QObject, QSize, Qt, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QListWidget,
    QMessageBox,
    QScrollArea,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from segapp._gui.icons import set_icon


def note(text: str = "", lines: int = 0) -> QLabel:
    """Quiet, wrapped text, in which nothing counts as markup. It keeps room for `lines`."""
    label = QLabel(text, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
    label.setObjectName("note")
    if lines:
        label.setAlignment(Qt.AlignmentFlag.AlignTop)
        label.setMinimumHeight(lines * label.fontMetrics().lineSpacing() + 4)
    return label


def heading(text: str = "") -> QLabel:
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText)
    label.setObjectName("heading")
    return label


class _WheelGuard(QObject):
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.property("focus"):
            event.ignore()
            return True
        return False


def scroll_past(panel: QWidget) -> None:
    """Make the wheel scroll a panel, and change no value that passes under the pointer."""
    guard = _WheelGuard(panel)
    for kind in (QSlider, QComboBox, QAbstractSpinBox):
        for control in panel.findChildren(kind):
            control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            control.installEventFilter(guard)


def ask(parent: QWidget, text: str, yes_text: str) -> bool:
    box = QMessageBox(QMessageBox.Icon.Question, "segapp", text, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    yes = box.addButton(yes_text, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    box.deleteLater()
    return box.clickedButton() is yes


def action_button(action: QAction, with_text: bool = False) -> QToolButton:
    button = _tool_button(18)
    button.setDefaultAction(action)
    dress_button(button, with_text)
    return button


def action_tick(action: QAction) -> QCheckBox:
    """A tick box that follows a command which is a switch."""
    tick = QCheckBox(action.iconText())
    tick.setAccessibleName(action.iconText())
    tick.setToolTip(action.toolTip())
    tick.clicked.connect(action.trigger)
    action.toggled.connect(tick.setChecked)
    return tick


def dress_button(button: QToolButton, with_text: bool = False) -> None:
    button.setAccessibleName(button.defaultAction().iconText())
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if with_text:
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)


def icon_button(icon_name: str, name: str, clicked: Callable[[], object]) -> QToolButton:
    button = _tool_button(18)
    set_icon(button, icon_name)
    button.setToolTip(name)
    button.setAccessibleName(name)
    button.clicked.connect(lambda: clicked())
    return button


def _tool_button(icon_side: int) -> QToolButton:
    button = QToolButton()
    button.setIconSize(QSize(icon_side, icon_side))
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return button


def slider(name: str, low: int, high: int) -> QSlider:
    made = QSlider(Qt.Orientation.Horizontal)
    made.setRange(low, high)
    made.setPageStep(max(1, (high - low) // 10))
    made.setAccessibleName(name)
    made.setToolTip(name)
    return made


def choice(name: str, options: Mapping[str, str]) -> QComboBox:
    """A drop-down list. `options` maps each item's data to its text."""
    made = QComboBox()
    made.setAccessibleName(name)
    made.setToolTip(name)
    for data, text in options.items():
        made.addItem(text, data)
    return made


def quietly(setter: Callable[..., object], *values: object, control: QObject | None = None) -> None:
    """Show a value in a control, without the signal that a user's change would send."""
    control = control or setter.__self__  # type: ignore[attr-defined]
    blocked = control.blockSignals(True)
    setter(*values)
    control.blockSignals(blocked)


def row(*parts: QWidget | None, spacing: int = 4) -> QHBoxLayout:
    """Lay items out side by side. None stands for stretch."""
    layout = QHBoxLayout()
    layout.setSpacing(spacing)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        if part is None:
            layout.addStretch()
        else:
            layout.addWidget(part)
    return layout


def column(parent: QWidget, parts: Iterable[QWidget | QLayout], margin: int = 0) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(margin, margin, margin, margin)
    for part in parts:
        if isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def form(*rows: tuple[QWidget | str, QWidget | QLayout]) -> QGridLayout:
    """Lay fields out beside their captions.

    Captions on the left. Unlike Qt's own form, it centres a tick box on its field.
    """
    layout = QGridLayout()
    layout.setColumnStretch(1, 1)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    for place, (caption, field) in enumerate(rows):
        layout.addWidget(QLabel(caption) if isinstance(caption, str) else caption, place, 0)
        if isinstance(field, QLayout):
            layout.addLayout(field, place, 1)
        else:
            layout.addWidget(field, place, 1)
    return layout


class ShortList(QListWidget):
    """A list as tall as its rows, up to a limit."""

    def __init__(self, name: str, most_rows: int) -> None:
        super().__init__()
        self._most_rows = most_rows
        self.setAccessibleName(name)
        self.setIconSize(QSize(18, 18))
        self.setUniformItemSizes(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def set_count(self, count: int) -> None:
        while self.count() > count:
            self.takeItem(self.count() - 1)
        self.addItems([""] * (count - self.count()))

    def fit(self) -> None:
        rows = min(self.count(), self._most_rows)
        self.setFixedHeight(rows * max(0, self.sizeHintForRow(0)) + 8)


class Section(QWidget):
    """A heading that folds its body away. A body's `tools` stand beside the heading."""

    toggled = Signal(bool)

    def __init__(self, title: str, body: QWidget, is_open: bool = True) -> None:
        super().__init__()
        self.body = body
        self.heading = _tool_button(12)
        self.heading.setObjectName("heading")
        self.heading.setText(title)
        self.heading.setAccessibleName(f"{title} section")
        self.heading.setCheckable(True)
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        tools = getattr(body, "tools", ())
        column(self, [row(self.heading, None, *tools, spacing=0), body]).setSpacing(2)
        self.heading.setChecked(is_open)
        self.heading.toggled.connect(self._show_body)
        self._show_body(is_open)

    def _show_body(self, is_open: bool) -> None:
        set_icon(self.heading, "down" if is_open else "next")
        self.body.setVisible(is_open)
        self.toggled.emit(is_open)


def status_height(widget: QWidget) -> int:
    """The height of the status bar, which has room for a message of two lines."""
    return 2 * widget.fontMetrics().lineSpacing() + 8


def scrolled(panel: QWidget, name: str) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setAccessibleName(name)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(panel)
    area.setMinimumWidth(max(40 * area.fontMetrics().horizontalAdvance("x"), 284))
    return area
