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
from segapp._gui.volume.linked import Stage, plane_name
from segapp._gui.widgets import action_button, choice, quietly, row
from segapp._io.display import ChannelLook, composite
from segapp._session.session import Session
from segapp._session.snapshot import Snapshot
from segapp._session.tasks import Task

_CONVENTION = (
    "The patient's right is at the left of the screen. The letters stand for right, left, "
    "anterior, posterior, superior and inferior."
)
_ARROWS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Up: -1, Qt.Key.Key_Right: 1, Qt.Key.Key_Down: 1}

# For each axis, the slices that are marked, and those that hold some of the result.
_Survey = list[tuple[list[int], list[int]]]


class SliceBar(QWidget):
    def __init__(
        self,
        canvas: Canvas,
        stage: Stage,
        commands: Commands,
        looks: Callable[[], tuple[ChannelLook, ...]],
    ) -> None:
        super().__init__()
        self._canvas, self._workspace, self._looks = canvas, canvas.workspace, looks
        self._stage = stage
        self._surveyed: object = None
        self._survey: _Survey = [([], [])] * 3
        self.axis = choice("Plane", dict.fromkeys("012", "Sagittal"))
        self.axis.setToolTip(f"The plane of the slices ({commands.key_text('cut')})")
        self.axis.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider, self.place = TickSlider("Slice"), QLabel()
        self.slider.setToolTip("Ticks are marked slices; the track is darker where the mask is")
        self.place.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.convention = QLabel("Radiological view")
        self.convention.setToolTip(_CONVENTION)
        self.convention.setMinimumWidth(1)  # It gives way on a small screen.
        linked = commands["linked"]
        linked.toggled.connect(stage.set_linked)
        linked.setChecked(self._workspace.preferences.get("linked", False))
        parts = (self.axis, self.slider, self.place, self.convention, action_button(linked, True))
        layout = row(*parts, spacing=8)
        layout.setContentsMargins(8, 4, 10, 4)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.axis.activated.connect(lambda axis: self._session.move_to(axis))
        self.slider.valueChanged.connect(lambda at: self._session.move_to(self._axis, at))
        effects = {"cut": lambda: self._session.move_to((self._axis + 1) % 3)}
        effects["linked"] = lambda: self._workspace.remember("linked", linked.isChecked())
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
        return bool(self._workspace.session and self._workspace.session.source.is_volume)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Make the arrow keys on the canvas move through the slices instead of panning."""
        is_press = event.type() == QEvent.Type.KeyPress and isinstance(event, QKeyEvent)
        if is_press and event.key() in _ARROWS and self.is_needed:  # type: ignore[attr-defined]
            self._step(_ARROWS[event.key()])  # type: ignore[attr-defined]
            return True
        return False

    @property
    def _session(self) -> Session:
        return self._workspace.live

    @property
    def _axis(self) -> int:
        return self._session.slice.axis or 0

    def _opened(self) -> None:
        self._workspace.cancel("survey")
        self._surveyed, self._survey = None, [([], [])] * 3
        self.setVisible(self.is_needed)
        if self.is_needed:
            for axis in range(3):
                self.axis.setItemText(axis, plane_name(self._session, axis))
            self.convention.setVisible(bool(self._session.snapshot().geometry.view(0).letters))
            self._session.moved = self._show_slice
            self._show_slice()

    def _show_slice(self) -> None:
        session = self._session
        shown, axis = session.slice, self._axis
        self._workspace.cancel("contrast")
        self._stage.show_slice(Picture(composite(session.shown_image, self._looks())))
        self._canvas.pointed.emit()  # The pointer is on another voxel.
        count = shown.whole[axis]
        quietly(self.axis.setCurrentIndex, axis)
        quietly(self.slider.setRange, 0, count - 1)
        quietly(self.slider.setValue, shown.index)
        name = "ZYX"[axis]
        self.place.setMinimumWidth(self.fontMetrics().horizontalAdvance(f"W {count} of {count} "))
        self.place.setText(f"{name} {shown.index + 1} of {count}")
        self._show_ticks()

    def _follow(self) -> None:
        if not self.is_needed:
            return
        state = self._session.state
        prompts = state.prompts
        if (seen := (prompts.strokes, prompts.pins, prompts.drawn, state.result)) != self._surveyed:
            self._surveyed = seen
            surveying = partial(_surveyed, self._session.snapshot())
            self._workspace.run(surveying, self._take_survey, key="survey")

    def _take_survey(self, survey: _Survey) -> None:
        self._survey = survey
        self._show_ticks()

    def _show_ticks(self) -> None:
        marked, covered = self._survey[self._axis]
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
    from segapp._session.solve.volumes import survey

    return survey(snapshot)
