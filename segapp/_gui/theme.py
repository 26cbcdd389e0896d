"""The light and dark looks."""

from dataclasses import asdict, dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication, QMainWindow

from segapp._base.assets import asset_path


@dataclass(frozen=True)
class Colours:
    window: str
    base: str
    button: str
    text: str
    quiet: str
    disabled: str
    line: str
    hover: str
    accent: str
    chosen: str
    desk: str
    error: str
    warning: str


_LIGHT = Colours(
    window="#f5f6f8",
    base="#ffffff",
    button="#fcfcfd",
    text="#1d2229",
    quiet="#5c6570",
    disabled="#a6adb6",
    line="#d5d9df",
    hover="#e6e9ed",
    accent="#0b6fb8",
    chosen="#d3e6f6",
    desk="#dfe2e7",
    error="#c0311a",
    warning="#fdf1cf",
)
_DARK = Colours(
    window="#272a2f",
    base="#1e2024",
    button="#363a41",
    text="#e7e9ec",
    quiet="#a3aab4",
    disabled="#666c75",
    line="#41464e",
    hover="#393d44",
    accent="#4aa3e8",
    chosen="#27486a",
    desk="#17181b",
    error="#ff8a75",
    warning="#4d4120",
)

_STYLE = """
QToolBar {{ background: {window}; border: none; padding: 4px; spacing: 2px; }}
QToolBar#main {{ border-bottom: 1px solid {line}; }}
QToolBar#tools {{ border-right: 1px solid {line}; }}
QToolBar::separator {{ background: {line}; width: 1px; height: 1px; margin: 6px; }}
QToolButton {{ border: 1px solid transparent; border-radius: 6px; padding: 4px; }}
QToolButton:hover {{ background: {hover}; }}
QToolButton:checked, QToolButton:pressed {{ background: {chosen}; }}
QToolButton:focus {{ border-color: {accent}; }}
QToolButton#qt_toolbar_ext_button {{ padding: 0; }}
QToolButton#link {{ color: {accent}; }}
QToolButton#heading {{ font-weight: 600; padding: 3px 0; }}
QToolButton#heading:checked:!hover {{ background: transparent; }}
QMainWindow::separator {{ background: {line}; width: 1px; height: 1px; }}
QMenu {{ background: {base}; border: 1px solid {line}; padding: 4px; }}
QMenu::item {{ padding: 4px 18px 4px 10px; border-radius: 4px; }}
QMenu::item:selected {{ background: {chosen}; color: {text}; }}
QMenu::item:disabled {{ color: {disabled}; }}
QMenu::icon {{ left: 5px; }}
QMenu::separator {{ background: {line}; height: 1px; margin: 4px 6px; }}
QScrollBar {{ background: transparent; }}
QScrollBar:vertical {{ width: 10px; }}
QScrollBar:horizontal {{ height: 10px; }}
QScrollBar::handle {{ background: {line}; border-radius: 3px; margin: 2px; }}
QScrollBar::handle:vertical {{ min-height: 28px; }}
QScrollBar::handle:horizontal {{ min-width: 28px; }}
QScrollBar::handle:hover {{ background: {quiet}; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QAbstractScrollArea::corner {{ background: transparent; }}
QStatusBar QProgressBar {{ border: none; border-radius: 3px; background: {line}; }}
QStatusBar QProgressBar::chunk {{ border-radius: 3px; background: {accent}; }}
QStatusBar {{ border-top: 1px solid {line}; }}
QStatusBar::item {{ border: none; }}
QListView, #objects {{
    border: 1px solid {line}; border-radius: 6px; background: {base}; padding: 2px;
}}
QListView:focus, #objects:focus {{ border-color: {accent}; }}
QListView::item {{ border-radius: 4px; padding: 3px; }}
QListView::item:selected {{ background: {chosen}; color: {text}; }}
QRadioButton::indicator, QCheckBox::indicator {{
    width: 12px; height: 12px; border: 1px solid {quiet}; border-radius: 3px; background: {base};
}}
QRadioButton::indicator {{ border-radius: 7px; }}
QRadioButton::indicator:checked {{
    width: 6px; height: 6px; border: 4px solid {accent}; background: white;
}}
QCheckBox::indicator:checked {{
    border-color: {accent}; background: {accent}; image: url("{tick}");
}}
QRadioButton::indicator:disabled, QCheckBox::indicator:disabled {{ border-color: {line}; }}
QFrame#banner {{ background: {warning}; border-radius: 6px; }}
QFrame#drop {{ border: 2px dashed {line}; border-radius: 14px; background: {window}; }}
QWidget#welcome, QWidget#welcome > QWidget > QWidget {{ background: {desk}; }}
QLabel#heading {{ font-weight: 600; color: {accent}; }}
QLabel#note {{ color: {quiet}; }}
QDialogButtonBox {{ dialogbuttonbox-buttons-have-icons: 0; }}
"""

_current = _LIGHT


def colours() -> Colours:
    return _current


def apply_theme(window: QMainWindow, name: str) -> None:
    """Give the application a look: "light", "dark" or "system"."""
    global _current
    system_is_dark = QApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
    _current = theme = _DARK if name == "dark" or (name == "system" and system_is_dark) else _LIGHT
    role, palette = QPalette.ColorRole, QPalette(QColor(theme.button), QColor(theme.window))
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    for roles, colour in (
        (texts, theme.text),
        ((role.Base, role.ToolTipBase), theme.base),
        ((role.AlternateBase,), theme.window),
        ((role.Highlight, role.Accent, role.Link), theme.accent),
        ((role.HighlightedText,), theme.base),
        ((role.PlaceholderText,), theme.quiet),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (*texts, role.Highlight, role.Accent):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.disabled))
    if QApplication.style().name() != "fusion":
        QApplication.setStyle("Fusion")
    QApplication.setPalette(palette)
    window.setStyleSheet(_STYLE.format(**asdict(theme), tick=asset_path("tick.svg").as_posix()))
