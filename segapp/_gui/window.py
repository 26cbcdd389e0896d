"""The main window, which only wires the parts together."""

from functools import partial
from importlib import import_module

from PySide6.QtCore import QByteArray, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication, QShowEvent
from PySide6.QtWidgets import QDockWidget, QMainWindow, QMenu, QStackedWidget, QWidget

from segapp._gui import editing, help
from segapp._gui.banner import Banner
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.widget import Canvas
from segapp._gui.commands import Commands
from segapp._gui.exchange import Exchange
from segapp._gui.folder import Folder
from segapp._gui.icons import recolour_icons
from segapp._gui.interpreter import share_with_workers
from segapp._gui.opener import Opener
from segapp._gui.panels.images import ImagesPanel
from segapp._gui.panels.sidebar import Sidebar, scrolled
from segapp._gui.status import StatusBar
from segapp._gui.theme import apply_theme
from segapp._gui.toolbars import MainBar, ToolBar
from segapp._gui.welcome import Welcome
from segapp._gui.widgets import ask, column
from segapp._gui.workspace import Workspace
from segapp._session.engine import wait_until_ready

_LEFT, _RIGHT = Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea
# Each job's panel is imported and built when it is first shown.
_JOBS = {"measure": "MeasurePanel", "cutout": "CutoutPanel"}


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        share_with_workers()
        self.workspace = workspace = Workspace(self)
        apply_theme(self, self._theme())
        self.commands = commands = Commands(self, workspace)
        self.canvas = Canvas(workspace)
        self.stream = Stream(self.canvas)
        self.folder = Folder(self, workspace, commands)
        self.opener = Opener(self, workspace, commands, self.folder)
        self.exchange = Exchange(self, workspace, commands)
        self.banner = Banner(workspace)
        self.welcome = Welcome(workspace, commands, self.opener)
        self.status = StatusBar(self.canvas, self.stream, commands)
        self.main_bar = MainBar(self.canvas, self.stream, commands)
        self.tool_bar = ToolBar(commands)
        self.sidebar = Sidebar(self.canvas, self.stream, commands)
        self.images = ImagesPanel(workspace, commands, self.folder)
        self.jobs: dict[str, QWidget] = {}
        self._lay_out()
        self._connect()
        self._follow_workspace()
        self.setAcceptDrops(True)

    def show_job(self, name: str, shown: bool = True) -> QWidget | None:
        """Show or hide a job's panel. One job is shown at a time."""
        for other in _JOBS:
            self.commands[f"job.{other}"].setChecked(shown and other == name)
            self._docks[other].setVisible(shown and other == name)
        if shown and name not in self.jobs:
            panel = getattr(import_module(f"segapp._gui.jobs.{name}"), _JOBS[name])
            self.jobs[name] = panel(self.workspace, self.canvas)
            self._docks[name].setWidget(scrolled(self.jobs[name], name.title()))
        return self.jobs.get(name)

    def createPopupMenu(self) -> QMenu:
        return None  # type: ignore[return-value]  # Panels come and go by themselves.

    def showEvent(self, event: QShowEvent) -> None:
        QTimer.singleShot(50, self, self._warm_up)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if self.opener.can_take(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.opener.take(event.mimeData())
        event.acceptProposedAction()

    def closeEvent(self, event: QCloseEvent) -> None:
        workspace = self.workspace
        workspace.cancel("open")
        busy = workspace.tasks.titled
        if busy and not ask(self, f"{busy[0].title} is not finished. Quit anyway?", "Quit"):
            event.ignore()
            return
        self.canvas.tool.cancel()
        saved = workspace.autosave.flush()
        if not saved and not ask(self, f"{workspace.autosave.trouble} Quit and lose it?", "Quit"):
            event.ignore()
            return
        for key, value in (("geometry", self.saveGeometry()), ("layout", self.saveState())):
            workspace.preferences.set(key, bytes(value.toBase64().data()).decode())
        workspace.close()

    def _lay_out(self) -> None:
        self._pages = QStackedWidget()
        self._pages.addWidget(self.welcome)
        self._pages.addWidget(self.canvas)
        self.setCentralWidget(centre := QWidget())
        column(centre, [self._pages])
        self.banner.float_over(centre)
        self.setStatusBar(self.status)
        self.addToolBar(self.main_bar)
        self.addToolBar(Qt.ToolBarArea.LeftToolBarArea, self.tool_bar)
        self._docks = {name: self._dock(name, _RIGHT) for name in ("sidebar", *_JOBS)}
        self._docks["images"] = self._dock("images", _LEFT)
        self._docks["sidebar"].setWidget(scrolled(self.sidebar, "Sidebar"))
        self._docks["images"].setWidget(self.images)
        for name in _JOBS:
            self.splitDockWidget(
                self._docks["sidebar"], self._docks[name], Qt.Orientation.Horizontal
            )
        self.resize(QSize(1280, 820).boundedTo(self.screen().availableSize()))
        for key, restore in (("geometry", self.restoreGeometry), ("layout", self.restoreState)):
            restore(QByteArray.fromBase64(self.workspace.preferences.get(key, "").encode()))
        self.show_job("", shown=False)

    def _dock(self, name: str, side: Qt.DockWidgetArea) -> QDockWidget:
        dock = QDockWidget(name.title(), self)
        dock.setObjectName(name)
        dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        dock.setTitleBarWidget(QWidget())
        self.addDockWidget(side, dock)
        return dock

    def _connect(self) -> None:
        commands = self.commands
        editing.connect(commands, self.canvas, self.stream)
        help.connect(commands, self)
        commands.on("quit", self.close)
        for name in _JOBS:
            commands.on(f"job.{name}", partial(self._toggle_job, name))
        for name in ("system", "light", "dark"):
            commands.on(f"theme.{name}", partial(self._set_theme, name))
        commands[f"theme.{self._theme()}"].setChecked(True)
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._restyle)
        # Elsewhere Enter ends typing, or presses a button.
        commands["accept"].setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        for widget in (self.canvas, self.sidebar.labels.list, self.images.list):
            widget.addAction(commands["accept"])
        self.workspace.opened.connect(self._follow_workspace)

    def _follow_workspace(self) -> None:
        session, dataset = self.workspace.session, self.workspace.dataset
        self._pages.setCurrentWidget(self.canvas if session or dataset else self.welcome)
        for part in (self.main_bar, self.tool_bar, self._docks["sidebar"]):
            part.setVisible(bool(session or dataset))
        self._docks["images"].setVisible(bool(dataset))
        self.sidebar.setEnabled(bool(session))
        self.commands.refresh()
        if not session:
            self.show_job("", shown=False)
            self.setWindowTitle("segapp")
            return
        page = f", page {session.source.page}" if session.source.page else ""
        self.setWindowTitle(f"{session.source.path.name}{page} – segapp")
        if not self.images.list.hasFocus():
            self.canvas.setFocus()

    def _toggle_job(self, name: str) -> None:
        self.show_job(name, self._docks[name].isHidden())

    def _warm_up(self) -> None:
        if self.isVisible() and not self.workspace.tasks.running("open"):
            self.workspace.tasks.run(lambda task: wait_until_ready(task.cancelled), key="warm up")

    def _theme(self) -> str:
        name = self.workspace.preferences.get("theme", "")
        return name if name in ("light", "dark") else "system"

    def _set_theme(self, name: str) -> None:
        self.workspace.remember("theme", name)
        self._restyle()

    def _restyle(self) -> None:
        apply_theme(self, self._theme())
        recolour_icons(self)
        self.canvas.redraw()
        self.workspace.edited.emit()
