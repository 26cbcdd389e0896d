"""The columns beside the canvas. A job's panel borrows its room from the canvas."""

from collections.abc import Iterable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QWidget

_LEFT, _RIGHT = Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea
_ACROSS = Qt.Orientation.Horizontal


class Docks:
    def __init__(self, window: QMainWindow, jobs: Iterable[str]) -> None:
        self._window = window
        self.images = self._add("images", _LEFT)
        self.sidebar = self._add("sidebar", _RIGHT)
        self.jobs = {name: self._add(name, _RIGHT) for name in jobs}
        for dock in self.jobs.values():
            window.splitDockWidget(self.sidebar, dock, _ACROSS)

    def show_job(self, name: str | None) -> None:
        """Show one job's dock, or none. Qt alone would widen the sidebar by what a job leaves."""
        width, was_laid_out = self.sidebar.width(), self.sidebar.isVisible()
        # The old job takes its overlays away before the new one adds its own.
        for job in sorted(self.jobs, key=lambda job: job == name):
            self.jobs[job].setVisible(job == name)
        if was_laid_out:
            widths = {self.sidebar: width}
            if name:
                widths[self.jobs[name]] = self.jobs[name].minimumSizeHint().width()
            self._window.resizeDocks(list(widths), list(widths.values()), _ACROSS)

    def _add(self, name: str, side: Qt.DockWidgetArea) -> QDockWidget:
        dock = QDockWidget(name.title(), self._window)
        dock.setObjectName(name)
        dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        dock.setTitleBarWidget(QWidget())
        self._window.addDockWidget(side, dock)
        return dock
