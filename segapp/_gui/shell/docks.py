"""The columns beside the canvas, and the drawer under it."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QStackedWidget, QWidget

from segapp._gui.widgets import scrolled

_Area = Qt.DockWidgetArea


class Docks:
    def __init__(self, window: QMainWindow) -> None:
        self._window = window
        self.images = self._add("images", _Area.LeftDockWidgetArea)
        self.sidebar = self._add("sidebar", _Area.RightDockWidgetArea)
        self.drawer = self._add("drawer", _Area.BottomDockWidgetArea)
        self._drawers = QStackedWidget()
        area = scrolled(self._drawers, "Drawer")  # Or it would push a small window off its screen.
        area.setMinimumWidth(1)
        self.drawer.setWidget(area)
        window.setCorner(Qt.Corner.BottomLeftCorner, _Area.LeftDockWidgetArea)
        window.setCorner(Qt.Corner.BottomRightCorner, _Area.RightDockWidgetArea)

    def show_drawer(self, content: QWidget | None, share: float = 0) -> None:
        """Show something wide, such as a table, in a `share` of the window's height."""
        self.drawer.setVisible(content is not None)
        if content is not None:
            self._drawers.addWidget(content)
            self._drawers.setCurrentWidget(content)
            height = round(share * self._window.height())
            self._window.resizeDocks([self.drawer], [height], Qt.Orientation.Vertical)

    def _add(self, name: str, side: Qt.DockWidgetArea) -> QDockWidget:
        dock = QDockWidget(name.title(), self._window)
        dock.setObjectName(name)
        dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        dock.setTitleBarWidget(QWidget())
        self._window.addDockWidget(side, dock)
        return dock
