"""The main window. It appears with menus and the welcome page, and gains its editor just after."""

from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QByteArray, QSize, Qt, QTimer, Signal
from PySide6.QtGui import (
    QCloseEvent,
    QDragEnterEvent,
    QDropEvent,
    QGuiApplication,
    QKeyEvent,
    QResizeEvent,
)
from PySide6.QtWidgets import (
    QAbstractSpinBox,
    QLineEdit,
    QMainWindow,
    QMenu,
    QSizePolicy,
    QStackedWidget,
)

from segapp._gui.actions.commands import Commands
from segapp._gui.icons import recolour_icons
from segapp._gui.interpreter import share_with_workers
from segapp._gui.shell.welcome import Welcome
from segapp._gui.theme import apply_theme
from segapp._gui.widgets import ask, status_height
from segapp._gui.workspace import Workspace

if TYPE_CHECKING:
    from segapp._gui.shell.editor import Editor
    from segapp._session.origin import Origin


class MainWindow(QMainWindow):
    resized = Signal()

    def __init__(self) -> None:
        super().__init__()
        share_with_workers()
        self.workspace = workspace = Workspace(self)
        apply_theme(self, self._theme())
        self.commands = commands = Commands(
            self, workspace, attach_rest=lambda: self.editor.exchange
        )
        self.welcome = Welcome(workspace, commands)
        self.welcome.chosen.connect(lambda path: self.editor.opener.open(path))
        # Or, even while hidden, it would make each panel that opens widen the window.
        self.welcome.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.pages = QStackedWidget()
        self.pages.addWidget(self.welcome)
        self.setCentralWidget(self.pages)
        commands.on("quit", self.close)
        for name in ("system", "light", "dark"):
            commands.on(f"theme.{name}", partial(self._set_theme, name))
        commands[f"theme.{self._theme()}"].setChecked(True)
        commands.refresh()
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._restyle)
        self.statusBar().setSizeGripEnabled(False)
        self.statusBar().setFixedHeight(status_height(self))
        self.setWindowTitle("segapp")
        self.setAcceptDrops(True)
        self.resize(QSize(1280, 820).boundedTo(self.screen().availableSize() * 0.94))
        self.restoreGeometry(self.remembered("geometry"))

    @cached_property
    def editor(self) -> "Editor":
        """The canvas and its panels, built on first use.

        Importing and building this takes longer than all that comes before the first window.
        """
        from segapp._gui.shell.editor import Editor

        return Editor(self)

    def start(
        self, path: Path | None = None, page: int | None = None, origin: "Origin | None" = None
    ) -> None:
        """Show the window, and then get the editor and the solver ready behind it."""
        load = partial(
            self.workspace.tasks.run,
            lambda _: import_module("segapp._gui.shell.editor"),
            lambda _: self._start_editor(path, page, origin),
        )
        self.welcome.card.setVisible(path is None)
        self.show()
        if path:  # There is nothing to do in the window until the file is open.
            QTimer.singleShot(0, self, partial(self._start_editor, path, page, origin))
        else:
            QTimer.singleShot(30, self, load)

    def _start_editor(self, path: Path | None, page: int | None, origin: "Origin | None") -> None:
        if path and origin:
            self.editor.opener.open(path, origin=origin)
        self.editor.start(None if origin else path, page)

    def remembered(self, key: str) -> QByteArray:
        return QByteArray.fromBase64(self.workspace.preferences.get(key, "").encode())

    def createPopupMenu(self) -> QMenu:
        return None  # type: ignore[return-value]  # Panels come and go by themselves.

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Take the Enter and Esc that no control has used.

        A field then lets go of the keyboard, or the next shortcut would be typed into it.
        """
        ends = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Escape)
        if ends and isinstance(self.focusWidget(), QAbstractSpinBox | QLineEdit):
            self.editor.canvas.setFocus()
        elif event.key() == Qt.Key.Key_Escape and self.workspace.session:
            self.editor.back_out()
        else:
            super().keyPressEvent(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.resized.emit()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if self.editor.opener.can_take(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.editor.opener.take(event.mimeData())
        event.acceptProposedAction()

    def closeEvent(self, event: QCloseEvent) -> None:
        workspace = self.workspace
        if not self._may_close():
            event.ignore()
            return
        layouts = {"geometry": self.saveGeometry()}
        if workspace.session:
            self.editor.show_job(None)  # The next window starts without one.
            layouts["layout"] = self.saveState()
        for key, value in layouts.items():
            workspace.preferences.set(key, bytes(value.toBase64().data()).decode())
        workspace.close()

    def _may_close(self) -> bool:
        workspace = self.workspace
        workspace.cancel("open")
        busy = workspace.tasks.titled
        if busy and not ask(self, f"{busy[0].title} is not finished. Quit anyway?", "Quit"):
            return False
        if workspace.session:
            workspace.session.end_painting()
        saved = workspace.autosave.flush()
        return saved or ask(self, f"{workspace.autosave.trouble} Quit and lose it?", "Quit")

    def _theme(self) -> str:
        name = self.workspace.preferences.get("theme", "")
        return name if name in ("light", "dark") else "system"

    def _set_theme(self, name: str) -> None:
        self.workspace.remember("theme", name)
        self._restyle()

    def _restyle(self) -> None:
        apply_theme(self, self._theme())
        recolour_icons(self)
        self.editor.canvas.redraw()
        self.workspace.edited.emit()
