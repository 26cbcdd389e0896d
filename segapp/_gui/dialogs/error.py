"""Shows an error that should not have happened, with a log to copy."""

import platform
import traceback

import PySide6
from PySide6.QtGui import QFontDatabase, QGuiApplication
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QLabel, QPlainTextEdit, QWidget

from segapp import __version__
from segapp._gui.widgets import column

_MOST_LINES = 2000


class ErrorDialog(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Something went wrong")
        text = "segapp met an unexpected error. Your work is still there, and you can go on."
        self.log = QPlainTextEdit(
            readOnly=True, maximumBlockCount=_MOST_LINES, tabChangesFocus=True
        )
        self.log.setAccessibleName("Error log")
        self.log.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close, self)
        self.copy = buttons.addButton("Copy the log", QDialogButtonBox.ButtonRole.ActionRole)
        self.copy.clicked.connect(
            lambda: QGuiApplication.clipboard().setText(self.log.toPlainText())
        )
        buttons.rejected.connect(self.reject)
        column(self, [QLabel(text, wordWrap=True), self.log, buttons], margin=12)
        self.resize(720, 420)


def show_error(window: QWidget, error: BaseException) -> None:
    """Show an unexpected error in a dialog.

    Further errors join the same dialog, so that a repeating one cannot bury the window.
    """
    dialog = window.findChild(ErrorDialog) or ErrorDialog(window)
    dialog.log.appendPlainText(
        f"segapp {__version__}, Python {platform.python_version()}, "
        f"PySide6 {PySide6.__version__}, {platform.platform()}\n"
        + "".join(traceback.format_exception(error))
    )
    dialog.show()
