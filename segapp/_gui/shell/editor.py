"""Wires the canvas, the bars and the panels into the window."""

from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QWidget

from segapp._gui.actions import editing, help
from segapp._gui.actions.carrying import Carrying
from segapp._gui.actions.folder import Folder
from segapp._gui.actions.objects import ObjectActions
from segapp._gui.actions.opener import Opener
from segapp._gui.actions.proposing import Proposing
from segapp._gui.actions.tracks import Tracks
from segapp._gui.canvas.stream import Stream
from segapp._gui.canvas.widget import Canvas
from segapp._gui.panels.axes import AxesBar
from segapp._gui.panels.frames import FrameBar
from segapp._gui.panels.images import ImagesPanel
from segapp._gui.panels.proposals import ProposalBar, ProposalSwitch
from segapp._gui.panels.sidebar import Sidebar
from segapp._gui.shell.docks import Docks
from segapp._gui.shell.status import StatusBar
from segapp._gui.shell.toolbars import MainBar, ToolBar
from segapp._gui.volume.linked import Stage
from segapp._gui.volume.slices import SliceBar
from segapp._gui.widgets import column, scrolled
from segapp._session.solve.warmup import warm_up_the_rest

if TYPE_CHECKING:
    from segapp._gui.actions.exchange import Exchange
    from segapp._gui.jobs.panel import JobPanel
    from segapp._gui.shell.window import MainWindow

# Each job's panel is imported and built when it is first shown.
_JOBS = {"measure": "jobs.measure.MeasurePanel", "cutout": "jobs.cutout.CutoutPanel"}
# The least widths of the window, in letters, for a clip's list of frames and its bar's caption.
_LIST_FITS, _CAPTION_FITS = 142, 115


class Editor:
    def __init__(self, window: "MainWindow") -> None:
        self._window = window
        workspace, commands = window.workspace, window.commands
        self.canvas = Canvas(workspace)
        self.stream = Stream(self.canvas)
        self.folder = Folder(window, workspace, commands)
        self.opener = Opener(window, workspace, commands, self.folder)
        self.tracks = Tracks(workspace, commands, self.folder)
        self.status = StatusBar(self.canvas, self.stream, commands, self.tracks)
        self.banner = self.status.banner
        self.main_bar = MainBar(self.canvas, self.stream, commands)
        self.tool_bar = ToolBar(commands)
        self.sidebar = Sidebar(self.canvas, self.stream, commands)
        self.proposing = Proposing(window, workspace, commands, self.folder, self.opener)
        self.proposal_switch = ProposalSwitch(commands, self.proposing)
        self.proposal_bar = ProposalBar(workspace, commands, self.proposing)
        self.images = ImagesPanel(workspace, commands, self.folder, self.proposal_switch)
        self.carrying = Carrying(workspace, commands, self.folder, self.tracks)
        self.axes = AxesBar(workspace, self.folder)
        self.frames = FrameBar(self.canvas, commands, self.folder, self.tracks)
        self.views = Stage(self.canvas, lambda: self.sidebar.contrast.looks)
        self.slices = SliceBar(
            self.canvas, self.views, commands, lambda: self.sidebar.contrast.looks
        )
        commands.instead(
            lambda: workspace.session and workspace.session.source.is_volume,
            dict.fromkeys(("copy", "job.cutout", "view.costs", "propose")),  # Only for images.
        )
        self._stage = QWidget()
        self._strips = column(self._stage, [self.views])
        self.jobs: dict[str, JobPanel] = {}
        self.job: str | None = None
        self.docks = Docks(window)
        self._lay_out()
        self._connect()
        self._follow_workspace()

    @cached_property
    def exchange(self) -> "Exchange":
        """The import and export commands. Their readers and writers load after the first image."""
        from segapp._gui.actions.exchange import Exchange

        exchange = Exchange(self._window, self._window.workspace, self._window.commands)
        self._window.commands.refresh()
        return exchange

    def start(self, path: Path | None, page: int | None) -> None:
        """Open what was asked for, and only then spend time on getting the solver ready."""
        workspace = self._window.workspace

        def once_opened() -> None:
            if not workspace.tasks.running("open"):
                workspace.ticked.disconnect(once_opened)
                self._window.welcome.card.show()
                QTimer.singleShot(100, self._window, lambda: self.exchange)
                workspace.tasks.run(lambda task: warm_up_the_rest(task.cancelled))

        if path:
            self.opener.open(path, page)
        workspace.ticked.connect(once_opened)

    def show_job(self, name: str | None) -> "JobPanel | None":
        """Show one job's panel, or none."""
        for job in _JOBS:
            self._window.commands[f"job.{job}"].setChecked(job == name)
        self.job, shown = name, self._panel(name) if name else None
        title = self._window.commands[f"job.{name}"].iconText() if name else ""
        self.sidebar.show_job(shown, title, shown.replaces if shown else ())
        self.docks.show_drawer(shown.drawer if shown else None, shown.drawer_share if shown else 0)
        return shown

    def back_out(self) -> None:
        """Esc ends the innermost mode that is on, and at last discards the open mask."""
        window, canvas, session = self._window, self.canvas, self._window.workspace.live
        window.workspace.notify("")
        if canvas.is_midway or canvas.is_lent:
            canvas.let_go()
            canvas.give_back()
        elif self.carrying.is_running:
            self.carrying.stop()
        elif self.frames.is_playing:
            self.frames.pause()
        elif self.stream.replaying:
            self.stream.scrub(len(self.stream.frames))
        elif canvas.look.bare:
            window.commands["hide_overlay"].trigger()
        elif self.stream.mode == "costs":
            self.stream.set_mode("overlay")
        elif session.selection and not session.state.objects.opened():
            self.tracks.select(())
        elif canvas.tool.makes_prompts and not session.state.prompts.is_blank:
            session.clear_marks()
            undo = window.commands.key_text("undo")
            window.workspace.notify(f"The open mask is discarded. {undo} brings it back.")
        elif self.tracks.redrawn is not None:
            self.tracks.cancel_redrawing()
        else:
            self.tracks.select(())

    def under_canvas(self, strip: QWidget) -> None:
        self._strips.addWidget(strip)

    def _lay_out(self) -> None:
        window = self._window
        self._strips.setSpacing(0)
        self._strips.setStretch(0, 1)
        self.under_canvas(self.proposal_bar)
        self.under_canvas(self.slices)
        self.under_canvas(self.frames)
        self.under_canvas(self.axes)
        window.pages.addWidget(self._stage)
        window.setStatusBar(self.status)
        window.addToolBar(self.main_bar)
        window.addToolBar(Qt.ToolBarArea.LeftToolBarArea, self.tool_bar)
        self.docks.sidebar.setWidget(scrolled(self.sidebar, "Sidebar"))
        self.docks.images.setWidget(images := scrolled(self.images, "Image list"))
        images.setMinimumWidth(210)
        window.restoreState(window.remembered("layout"))

    def _connect(self) -> None:
        window, commands = self._window, self._window.commands
        editing.connect(commands, self.canvas, self.stream)
        self.objects = ObjectActions(commands, self.canvas, self.opener.take, self.tracks)
        help.connect(commands, window)
        for name in _JOBS:
            commands.on(f"job.{name}", partial(self._toggle_job, name))
        commands.on("table", self._show_table)
        self.sidebar.job_closed.connect(lambda: self.show_job(None))
        # Elsewhere Enter ends typing, or presses a button.
        commands["accept"].setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
        for widget in (
            self.canvas,
            self.sidebar.labels.list,
            self.sidebar.objects.list,
            self.images.list,
        ):
            widget.addAction(commands["accept"])
        window.workspace.opened.connect(self._follow_workspace)
        window.workspace.folder_changed.connect(self._fit_width)
        window.resized.connect(self._fit_width)

    def _fit_width(self) -> None:
        """In a narrow window the list of images gives way, if a slider reaches them all."""
        window, dataset = self._window, self._window.workspace.dataset
        letters = window.width() / window.fontMetrics().horizontalAdvance("x")
        has_slider = dataset and (dataset.is_clip or dataset.frames)
        self.docks.images.setVisible(bool(dataset) and not (has_slider and letters < _LIST_FITS))
        self.frames.set_narrow(letters < _CAPTION_FITS)

    def _follow_workspace(self) -> None:
        window = self._window
        session, dataset = window.workspace.session, window.workspace.dataset
        window.pages.setCurrentWidget(self._stage if session or dataset else window.welcome)
        for part in (self.main_bar, self.tool_bar, self.docks.sidebar):
            part.setVisible(bool(session or dataset))
        self._fit_width()
        self.sidebar.setEnabled(bool(session))
        window.commands.refresh()
        if session and session.source.is_volume and self.job == "cutout":
            self.show_job(None)
        if not session:
            self.show_job(None)
            window.setWindowTitle("segapp")
            return
        word = (
            "frame"
            if dataset and dataset.is_clip
            else "volume"
            if session.source.is_volume
            else "page"
        )
        page = f", {word} {session.source.page}" if session.source.page else ""
        window.setWindowTitle(f"{session.source.path.name}{page} – segapp")
        if not self.images.list.hasFocus():
            self.canvas.setFocus()

    def _show_table(self) -> None:
        self._panel("measure").show_set()
        self.show_job("measure")

    def _panel(self, name: str) -> "JobPanel":
        if name not in self.jobs:
            module, kind = _JOBS[name].rsplit(".", 1)
            panel = getattr(import_module(f"segapp._gui.{module}"), kind)
            self.jobs[name] = panel(self.canvas, self._window.commands, self.opener)
        return self.jobs[name]

    def _toggle_job(self, name: str) -> None:
        self.show_job(None if name == self.job else name)
