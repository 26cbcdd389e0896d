"""Starts and ends the application."""

import os
import signal
import sys
import threading
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtGui import QFileOpenEvent, QIcon
from PySide6.QtWidgets import QApplication

from segapp import __version__
from segapp._base.assets import asset_path
from segapp._base.errors import SegappError
from segapp._gui.shell.window import MainWindow

if TYPE_CHECKING:
    from segapp._session.origin import Origin


def main(path: str | None, page: int | None, origin: "Origin | None" = None) -> int:
    running = QApplication.instance()
    app = running if isinstance(running, QApplication) else QApplication(sys.argv[:1])
    app.setApplicationName("segapp")
    app.setApplicationVersion(__version__)
    app.setDesktopFileName("segapp")
    app.setWindowIcon(QIcon(str(asset_path("icon.png"))))
    window = MainWindow()
    catch_errors(window)
    if sys.platform == "darwin":
        app.installEventFilter(_FinderFiles(window))
    window.start(None if path is None else Path(path), page, origin)
    if running is None:
        for request in (signal.SIGINT, signal.SIGTERM):
            signal.signal(request, lambda *_: QTimer.singleShot(0, window.close))
    status = app.exec()
    if running is None and any(thread.name == "segapp task" for thread in threading.enumerate()):
        # A compile cannot be interrupted, and must not run on while Python is torn down.
        sys.stdout.flush()
        os._exit(status)
    return status


def catch_errors(window: MainWindow) -> None:
    """From now on, an error that nothing handled is shown, and the work goes on."""

    def show(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if isinstance(error, SegappError):
            window.workspace.warn(str(error))
            return
        from segapp._gui.dialogs.error import show_error

        sys.__excepthook__(kind, error, trace)
        window.workspace.autosave.hurry()
        show_error(window, error)

    sys.excepthook = show


class _FinderFiles(QObject):
    """Opens the files that the Finder sends.

    macOS hands over files as events and not as arguments.
    """

    def __init__(self, window: MainWindow) -> None:
        super().__init__(window)
        self._window = window

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if isinstance(event, QFileOpenEvent):
            self._window.editor.opener.open(Path(event.file()))
        return False
