"""The bar under the canvas that moves through a clip's frames, and carries its objects."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.tick_slider import TickSlider
from segapp._gui.widgets import action_button, quietly, row
from segapp._gui.workspace import Workspace


class FrameBar(QWidget):
    def __init__(self, workspace: Workspace, commands: Commands, folder: Folder) -> None:
        super().__init__()
        self._workspace, self._folder = workspace, folder
        self.slider, self.place = TickSlider("Frame"), QLabel()
        self.slider.setToolTip(
            "Darker where frames have work; ticks are where an object seems lost"
        )
        self.place.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        buttons = (action_button(commands[name], True) for name in ("carry", "carry_all"))
        layout = row(self.slider, self.place, *buttons, spacing=8)
        layout.setContentsMargins(8, 4, 8, 4)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.slider.valueChanged.connect(self._go_to)
        effects = {}
        for name, way in (("previous", -1), ("next", 1)):
            effects[f"step.{name}"] = partial(folder.step, way)
            effects[f"step.{name}_marked"] = partial(self._step_to_flagged, way)
        commands.instead(lambda: self.is_needed, effects)
        workspace.folder_changed.connect(self._follow)
        workspace.opened.connect(self._select_only_track)
        self.hide()

    @property
    def is_needed(self) -> bool:
        return bool(self._workspace.dataset and self._workspace.dataset.is_clip)

    def _follow(self) -> None:
        self.setVisible(self.is_needed)
        if not (self.is_needed and (clip := self._workspace.dataset)):
            return
        count, at = len(clip.names), clip.names.index(clip.current)
        quietly(self.slider.setRange, 0, count - 1)
        quietly(self.slider.setValue, at)
        flagged, started = (
            [at for at, name in enumerate(clip.names) if name in chosen]
            for chosen in (clip.flagged, clip.started)
        )
        self.slider.set_ticks((), flagged, started)
        self.place.setMinimumWidth(self.fontMetrics().horizontalAdvance(f"{count} of {count} "))
        self.place.setText(f"{at + 1} of {count}")

    def _select_only_track(self) -> None:
        """Strokes then correct it, and do not begin another object."""
        session = self._workspace.session
        if session and self.is_needed and len(objects := session.state.objects) == 1:
            session.select(it.number for it in objects if it.track and it.is_drawn)

    def _go_to(self, at: int) -> None:
        if clip := self._workspace.dataset:
            self._folder.go_to(clip.names[at])

    def _step_to_flagged(self, way: int) -> None:
        if (at := self.slider.next_tick(way)) is None:
            self._workspace.notify(f"No {'later' if way > 0 else 'earlier'} frame is flagged.")
        else:
            self.slider.setValue(at)
