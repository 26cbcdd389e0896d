"""The bar under the canvas with a slider for each named axis of a file, such as time and scene."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLabel, QWidget

from segapp._gui.actions.folder import Folder
from segapp._gui.tick_slider import TickSlider
from segapp._gui.widgets import quietly
from segapp._gui.workspace import Workspace
from segapp._io.clips import Frame

if TYPE_CHECKING:
    from segapp._session.viewpoint import Viewpoint

_LONGEST_NAME = 160  # Pixels


class AxesBar(QWidget):
    """A volume's depth and a clip's frames have bars of their own, so they are left out."""

    def __init__(self, workspace: Workspace, folder: Folder) -> None:
        super().__init__()
        self._workspace, self._folder = workspace, folder
        self._frames: Mapping[str, Frame] = {}
        self.sliders: dict[str, TickSlider] = {}
        self._places: dict[str, QLabel] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(8, 0, 8, 4)
        self._grid.setVerticalSpacing(0)
        self._grid.setColumnStretch(1, 1)
        self._left: tuple[Path, Viewpoint] | None = None
        workspace.folder_changed.connect(self._follow)
        workspace.leaving.connect(self._remember_slice)
        workspace.opened.connect(self._keep_slice)
        self.hide()

    def _remember_slice(self) -> None:
        session = self._workspace.live
        self._left = session.source.path, session.viewpoint

    def _keep_slice(self) -> None:
        """A step in time or to another scene stays at the same depth."""
        left, self._left, session = self._left, None, self._workspace.session
        if left and session and session.source.is_volume:
            path, viewpoint = left
            if (path, viewpoint.shape) == (session.source.path, session.state.shape):
                session.move_through(viewpoint.place, viewpoint.axis)

    def _follow(self) -> None:
        dataset = self._workspace.dataset
        frames = dataset.frames if dataset else {}
        if frames is not self._frames:
            self._frames = frames
            axes = {axis: None for frame in frames.values() for axis in frame.place}
            self._add_sliders([] if dataset and dataset.is_clip and len(axes) == 1 else [*axes])
        self.setVisible(bool(self.sliders))
        if not (dataset and self.sliders):
            return
        shown = frames[dataset.current]
        for axis, slider in self.sliders.items():
            along = self._along(axis, shown)
            at = along.index(shown)
            quietly(slider.setRange, 0, len(along) - 1)
            quietly(slider.setValue, at)
            slider.setEnabled(len(along) > 1)
            started = [n for n, frame in enumerate(along) if frame.name in dataset.started]
            slider.set_ticks((), (), started)
            text = f"{at + 1} of {len(along)}"
            text = f"{text}: {shown.scene}" if axis == "scene" and shown.scene else text
            elided = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, _LONGEST_NAME)
            self._places[axis].setText(elided)

    def _add_sliders(self, axes: list[str]) -> None:
        while item := self._grid.takeAt(0):
            if widget := item.widget():
                widget.deleteLater()
        self.sliders = {axis: TickSlider(axis.capitalize()) for axis in axes}
        self._places = {axis: QLabel(textFormat=Qt.TextFormat.PlainText) for axis in axes}
        has_names = any(frame.scene for frame in self._frames.values())
        counts = self.fontMetrics().horizontalAdvance(
            f"{len(self._frames)} of {len(self._frames)} "
        )
        for line, (axis, slider) in enumerate(self.sliders.items()):
            slider.setToolTip("Darker where there is work")
            slider.valueChanged.connect(partial(self._go_to, axis))
            self._places[axis].setFixedWidth(_LONGEST_NAME if has_names else counts)
            for column, part in enumerate((QLabel(axis.capitalize()), slider, self._places[axis])):
                self._grid.addWidget(part, line, column)

    def _along(self, axis: str, shown: Frame) -> list[Frame]:
        """For each index on `axis`, the frame that is nearest to `shown` on the other axes.

        Scenes may differ in their number of times, so only the scene's own frames count.
        """

        def distance(frame: Frame) -> int:
            others = frame.place.keys() - {axis}
            return sum(abs(frame.place[other] - shown.place.get(other, 0)) for other in others)

        nearest: dict[int, Frame] = {}
        for frame in sorted(self._frames.values(), key=distance):
            if axis == "scene" or frame.place.get("scene") == shown.place.get("scene"):
                nearest.setdefault(frame.place.get(axis, 0), frame)
        nearest[shown.place.get(axis, 0)] = shown
        return [nearest[index] for index in sorted(nearest)]

    def _go_to(self, axis: str, at: int) -> None:
        if dataset := self._workspace.dataset:
            self._folder.go_to(self._along(axis, self._frames[dataset.current])[at].name)
