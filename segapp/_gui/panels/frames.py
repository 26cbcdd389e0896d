"""The bar under the canvas that plays a clip, carries its objects and shows their tracks."""

from functools import partial

from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QGridLayout, QLabel, QMenu, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.actions.tracks import Tracks
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._gui.icons import set_icon
from segapp._gui.panels.timeline import Timeline
from segapp._gui.tick_slider import TickSlider
from segapp._gui.widgets import action_button, quietly, row

_FRAME_MS = 66
_MOST_CHOICES = 20
_TRACK_BUTTONS = {"join": "Join", "split": "Split", "end": "End", "redraw": "Redraw"}


class FrameBar(QWidget):
    def __init__(self, canvas: Canvas, commands: Commands, folder: Folder, tracks: Tracks) -> None:
        super().__init__()
        workspace = self._workspace = canvas.workspace
        self._canvas, self._commands, self._folder, self._tracks = canvas, commands, folder, tracks
        self._zoom: tuple[object, View] | None = None  # The clip that was zoomed in on, and how.
        self._player = QTimer(self, interval=_FRAME_MS)
        self._played: str | None = None
        self.slider, self.place = TickSlider("Frame"), QLabel()
        self.slider.setToolTip(
            "Darker where frames have work; ticks are where an object seems lost"
        )
        self.timeline = Timeline(workspace, tracks, self.slider)
        self.choices = QMenu(self)
        self.buttons = {
            name: action_button(commands[f"track.{name}"], True) for name in _TRACK_BUTTONS
        }
        self._to_the_end = action_button(commands["carry_all"], True)
        self._lay_out()
        self.slider.valueChanged.connect(self._go_to)
        self._player.timeout.connect(self._play_on)
        effects = {"play": self._play_or_pause}
        for name, way in (("previous", -1), ("next", 1)):
            effects[f"step.{name}"] = partial(folder.step, way)
            effects[f"step.{name}_marked"] = partial(self._step_to_flagged, way)
        commands.instead(lambda: self.is_needed, effects)
        tracks.choice_wanted.connect(self._offer_tracks)
        workspace.folder_changed.connect(self._follow)
        workspace.leaving.connect(self._note_zoom)
        workspace.opened.connect(self._keep_zoom)
        self.hide()

    @property
    def is_needed(self) -> bool:
        return bool(self._workspace.dataset and self._workspace.dataset.is_clip)

    @property
    def is_playing(self) -> bool:
        return self._player.isActive()

    def set_narrow(self, is_narrow: bool) -> None:
        """Leave the slider the room of the one caption."""
        styles = Qt.ToolButtonStyle
        style = styles.ToolButtonIconOnly if is_narrow else styles.ToolButtonTextBesideIcon
        self._to_the_end.setToolButtonStyle(style)

    def _lay_out(self) -> None:
        commands, grid = self._commands, QGridLayout(self)
        self.place.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        grid.setContentsMargins(8, 4, 8, 4)
        grid.setVerticalSpacing(0)
        grid.addLayout(row(action_button(commands["play"]), self.place, spacing=4), 0, 0)
        grid.addWidget(self.slider, 0, 1)
        grid.addWidget(self.timeline, 1, 0, 1, 2)
        grid.setColumnStretch(1, 1)
        back = (action_button(commands[name]) for name in ("carry_back_all", "carry_back"))
        onward = action_button(commands["carry"]), self._to_the_end
        grid.addLayout(row(*back, *onward, spacing=0), 0, 2)
        edits = QGridLayout()
        edits.setSpacing(2)
        for place, (name, text) in enumerate(_TRACK_BUTTONS.items()):
            commands[f"track.{name}"].setIconText(text)
            edits.addWidget(self.buttons[name], *divmod(place, 2))
        grid.addLayout(edits, 1, 2)

    def _follow(self) -> None:
        self.setVisible(self.is_needed)
        if not (self.is_needed and (clip := self._workspace.dataset)):
            self.pause()
            return
        count, at = len(clip.names), clip.names.index(clip.current)
        quietly(self.slider.setRange, 0, count - 1)
        quietly(self.slider.setValue, at)
        flagged, started = (
            [at for at, name in enumerate(clip.names) if name in chosen] if chosen else []
            for chosen in (clip.flagged, clip.started)
        )
        self.slider.set_ticks((), flagged, started)
        self.place.setMinimumWidth(self.fontMetrics().horizontalAdvance(f"{count} of {count} "))
        self.place.setText(f"{at + 1} of {count}")

    def _note_zoom(self) -> None:
        is_kept = self.is_needed and not self._canvas.is_fitting
        self._zoom = (self._workspace.dataset, self._canvas.view) if is_kept else None

    def _keep_zoom(self) -> None:
        if self._zoom and self._workspace.session:
            clip, view = self._zoom
            if clip is self._workspace.dataset and view.shape == self._canvas.view.shape:
                self._canvas.set_view(view)

    def _go_to(self, at: int) -> None:
        if clip := self._workspace.dataset:
            self._folder.go_to(clip.names[at])

    def _step_to_flagged(self, way: int) -> None:
        if (at := self.slider.next_tick(way)) is None:
            self._workspace.notify(f"No {'later' if way > 0 else 'earlier'} frame is flagged.")
        else:
            self.slider.setValue(at)

    def _play_or_pause(self) -> None:
        if self.is_playing or not (clip := self._workspace.dataset):
            self.pause()
            return
        if self.slider.value() == self.slider.maximum():
            self.slider.setValue(0)
        self._played = clip.current
        self._player.start()
        set_icon(self._commands["play"], "pause")

    def _play_on(self) -> None:
        """Show the next frame once this one is there. A press or a move elsewhere ends the play."""
        clip = self._workspace.dataset
        is_busy = self._canvas.underMouse() and bool(QGuiApplication.mouseButtons())
        if not clip or is_busy or clip.current != self._played or clip.current == clip.names[-1]:
            self.pause()
        elif self._folder.shown == clip.current or not self._workspace.tasks.busy:
            self.slider.setValue(self.slider.value() + 1)
            self._played = clip.current

    def pause(self) -> None:
        if self.is_playing:
            self._player.stop()
            set_icon(self._commands["play"], "play")

    def _offer_tracks(self) -> None:
        """List the tracks that the selection can join, those least in its frames first."""
        tracks, clip = self._tracks, self._workspace.dataset
        assert clip is not None
        own = {frame for track in tracks.chosen for frame in track.frames} or {tracks.position}
        names = {label.id: label.name for label in clip.labels}
        others = sorted(
            (track for track in tracks.all.values() if track.id not in tracks.selected),
            key=lambda track: (
                len(own.intersection(track.frames)),
                abs(min(own) - track.frames[-1]),
            ),
        )
        self.choices.clear()
        for track in others[:_MOST_CHOICES]:
            name = names.get(track.class_id, "").replace("&", "&&")
            text = (
                f"Track {track.id}, {name}: frames {track.frames[0] + 1} to {track.frames[-1] + 1}"
            )
            self.choices.addAction(
                text, partial(self._workspace.guarded, partial(tracks.join_to, track.id))
            )
        above = QPoint(0, -self.choices.sizeHint().height())
        self.choices.popup(self.buttons["join"].mapToGlobal(above))
