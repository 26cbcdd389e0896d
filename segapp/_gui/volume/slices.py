"""The bar under the canvas that moves through a volume's slices and chooses their axis."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QLabel, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.widget import Canvas
from segapp._gui.tick_slider import TickSlider
from segapp._gui.widgets import choice, quietly, row
from segapp._io.display import ChannelLook, composite
from segapp._session.document.snapshot import Snapshot
from segapp._session.tasks import Task
from segapp._session.volume_session import VolumeSession

_VIEWS = {"0": "XY", "1": "XZ", "2": "YZ"}
_ARROWS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Up: -1, Qt.Key.Key_Right: 1, Qt.Key.Key_Down: 1}

# For each axis, the slices that are marked, and those that hold some of the result.
_Survey = list[tuple[list[int], list[int]]]


class SliceBar(QWidget):
    def __init__(
        self, canvas: Canvas, commands: Commands, looks: Callable[[], tuple[ChannelLook, ...]]
    ) -> None:
        super().__init__()
        self._canvas, self._workspace, self._looks = canvas, canvas.workspace, looks
        self._surveyed: object = None
        self._survey: _Survey = [([], [])] * 3
        self.axis = choice("Cut", _VIEWS)
        self.axis.setToolTip(f"The plane of the slices ({commands.key_text('cut')})")
        self.axis.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider, self.place = TickSlider("Slice"), QLabel()
        self.slider.setToolTip("Ticks are marked slices; the track is darker where the mask is")
        self.place.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        layout = row(self.axis, self.slider, self.place, spacing=8)
        layout.setContentsMargins(8, 4, 10, 4)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.axis.activated.connect(lambda axis: self._session.move_to(axis))
        self.slider.valueChanged.connect(lambda at: self._session.move_to(self._session.axis, at))
        effects = {"cut": lambda: self._session.move_to((self._session.axis + 1) % 3)}
        for name, way in (("previous", -1), ("next", 1)):
            effects[f"step.{name}"] = partial(self._step, way)
            effects[f"step.{name}_marked"] = partial(self._step_to_marked, way)
        commands.instead(lambda: self.is_needed, effects)
        canvas.installEventFilter(self)
        self._workspace.opened.connect(self._opened)
        self._workspace.edited.connect(self._follow)
        self.hide()

    @property
    def is_needed(self) -> bool:
        return isinstance(self._workspace.session, VolumeSession)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """On the canvas, the arrows move through the slices instead of panning."""
        is_press = event.type() == QEvent.Type.KeyPress and isinstance(event, QKeyEvent)
        if is_press and event.key() in _ARROWS and self.is_needed:  # type: ignore[attr-defined]
            self._step(_ARROWS[event.key()])  # type: ignore[attr-defined]
            return True
        return False

    @property
    def _session(self) -> VolumeSession:
        assert isinstance(self._workspace.session, VolumeSession)
        return self._workspace.session

    def _opened(self) -> None:
        self._workspace.cancel("survey")
        self._surveyed, self._survey = None, [([], [])] * 3
        self.setVisible(self.is_needed)
        if self.is_needed:
            self._session.moved = self._show_slice
            self._show_slice()

    def _show_slice(self) -> None:
        session = self._session
        section = session.section
        self._workspace.cancel("contrast")
        self._canvas.show_picture(Picture(composite(session.shown_image, self._looks())))
        self._canvas.pointed.emit()  # The pointer is on another voxel.
        count = section.sides[section.axis]
        quietly(self.axis.setCurrentIndex, section.axis)
        quietly(self.slider.setRange, 0, count - 1)
        quietly(self.slider.setValue, section.index)
        name = "ZYX"[section.axis]
        self.place.setMinimumWidth(self.fontMetrics().horizontalAdvance(f"W {count} of {count} "))
        self.place.setText(f"{name} {section.index + 1} of {count}")
        self._show_ticks()

    def _follow(self) -> None:
        if not self.is_needed:
            return
        state = self._session.state
        work = state.work
        if (seen := (work.strokes, work.pins, work.drawn, state.result)) != self._surveyed:
            self._surveyed = seen
            surveying = partial(_surveyed, self._session.snapshot())
            self._workspace.run(surveying, self._take_survey, key="survey")

    def _take_survey(self, survey: _Survey) -> None:
        self._survey = survey
        self._show_ticks()

    def _show_ticks(self) -> None:
        marked, covered = self._survey[self._session.axis]
        self.slider.set_ticks(marked, covered=covered)

    def _step(self, way: int) -> None:
        self.slider.setValue(self.slider.value() + way)

    def _step_to_marked(self, way: int) -> None:
        if (place := self.slider.next_tick(way)) is None:
            self._workspace.notify(f"No {'later' if way > 0 else 'earlier'} slice is marked.")
        else:
            self.slider.setValue(place)


def _surveyed(snapshot: Snapshot, _: Task) -> _Survey:
    if snapshot.state.is_blank:
        return [([], [])] * 3
    from segapp._session.volume.solving import survey

    return survey(snapshot)
