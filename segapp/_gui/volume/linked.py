"""Shows a volume's three slices at once, linked by a cross-hair."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtCore import QEvent, QLineF, QObject, QPointF, QRect, Qt, QTimer
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QApplication, QWidget

from segapp._gui.canvas.backing import Backing
from segapp._gui.canvas.overlays import chip
from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._io.display import ChannelLook, composite
from segapp._model.slices import Slice
from segapp._model.state import State
from segapp._session.session import Session

# A slice's frame, and its line on the other two, have the colour that 3D Slicer gives it.
_COLOURS = (QColor("#f0564a"), QColor("#6fb04b"), QColor("#edd54c"))
_PLANES = ("XY", "XZ", "YZ")
_GAP = 3
_HAIR_GAP = 9  # The lines leave the voxel at their crossing in sight.


def plane_name(session: Session, axis: int) -> str:
    """Such as "Axial" for a scan, and "XY" for any other volume."""
    return (session.snapshot().geometry.view(axis).name or "").capitalize() or _PLANES[axis]


class Stage(QWidget):
    """Holds the canvas. While it `is_linked`, it also shows a volume's two other slices.

    There is one canvas, with the tools. It moves to whichever pane the pointer enters, so that all
    three can be painted in.
    """

    def __init__(self, canvas: Canvas, looks: Callable[[], tuple[ChannelLook, ...]]) -> None:
        super().__init__()
        self._canvas, self._workspace = canvas, canvas.workspace
        self._is_wanted = False
        self._axis: int | None = None  # Of the pane that the canvas lies on.
        self.panes = [_Pane(self, canvas, axis, looks) for axis in range(3)]
        canvas.setParent(self)
        self.setMinimumSize(canvas.minimumSize())
        canvas.setMinimumSize(1, 1)
        canvas.add_overlay(self._draw_on_canvas)
        canvas.installEventFilter(self)
        canvas.look_changed.connect(self._update_panes)
        self._workspace.opened.connect(self._opened)
        self._workspace.edited.connect(self._update_panes)

    @property
    def is_linked(self) -> bool:
        session = self._workspace.session
        return bool(self._is_wanted and session and session.source.is_volume)

    def set_linked(self, linked: bool) -> None:
        self._is_wanted = linked
        self._opened()
        self._canvas.fit()

    def show_slice(self, picture: Picture) -> None:
        """Put the session's slice on the canvas, and the canvas on that slice's pane."""
        canvas, axis = self._canvas, self._workspace.live.slice.axis
        if not self.is_linked or axis is None or axis == self._axis:
            canvas.show_picture(picture)
            return
        if self._axis is not None:
            self.panes[self._axis].keep_view(canvas.view, canvas.is_fitting)
        pane, self._axis = self.panes[axis], axis
        view, is_fitting = pane.view, pane.is_fitting
        canvas.setGeometry(pane.geometry())
        canvas.show_picture(picture)
        if not is_fitting:
            canvas.set_view(view)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Moving the pointer with Shift held takes the cross-hair along, as in 3D Slicer."""
        if event.type() == QEvent.Type.MouseMove and isinstance(event, QMouseEvent):
            is_shifted = event.modifiers() == Qt.KeyboardModifier.ShiftModifier
            if self.is_linked and is_shifted and event.buttons() == Qt.MouseButton.NoButton:
                session, point = self._workspace.live, self._canvas.view.to_image(event.position())
                session.move_through(session.slice.point_in_document(point)[::-1])
        return False

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._lay_out()

    def _opened(self) -> None:
        self._axis = self._workspace.live.slice.axis if self.is_linked else None
        for pane in self.panes:
            pane.forget()
            pane.setVisible(self.is_linked)
        self._lay_out()

    def _lay_out(self) -> None:
        """The slice across the first axis takes the left, and the others share the right."""
        width, height = self.width(), self.height()
        left, top = (width - _GAP) * 5 // 9, (height - _GAP) // 2
        rest = width - left - _GAP
        self.panes[0].setGeometry(0, 0, left, height)
        self.panes[1].setGeometry(left + _GAP, 0, rest, top)
        self.panes[2].setGeometry(left + _GAP, top + _GAP, rest, height - top - _GAP)
        own = self.rect() if self._axis is None else self.panes[self._axis].geometry()
        self._canvas.setGeometry(own)
        self._canvas.raise_()

    def _update_panes(self) -> None:
        for axis, pane in enumerate(self.panes):
            if axis != self._axis:
                pane.update()

    def _draw_on_canvas(self, painter: QPainter, view: View) -> None:
        session = self._workspace.live
        if session.source.is_volume:
            _draw_bearings(painter, view, session, session.slice, self.is_linked)


class _Pane(QWidget):
    """One slice of the volume, for looking at. The canvas takes its place when it is pointed at."""

    def __init__(
        self, stage: Stage, canvas: Canvas, axis: int, looks: Callable[[], tuple[ChannelLook, ...]]
    ) -> None:
        super().__init__(stage)
        self._canvas, self._workspace, self._axis, self._looks = (
            canvas,
            canvas.workspace,
            axis,
            looks,
        )
        self.setAccessibleName(f"{_PLANES[axis]} slice")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMouseTracking(True)
        self.forget()
        self.hide()

    def forget(self) -> None:
        """Drop what belongs to the volume that was open."""
        self.view, self.is_fitting, self._backing = View(), True, Backing()
        self._photo: tuple[object, Picture] | None = None
        self._shown: tuple[State, Slice, State] | None = None

    def keep_view(self, view: View, is_fitting: bool) -> None:
        self.view, self.is_fitting = view, is_fitting

    def event(self, event: QEvent) -> bool:
        if not isinstance(event, QMouseEvent) or not (session := self._workspace.session):
            return super().event(event)
        if not self._canvas.tool.is_midway:  # A polygon stays on the slice that it was begun on.
            session.move_to(self._axis)
        # A press that comes before any move, as a pen's does, leaves the whole drag to this.
        if session.slice.axis == self._axis:
            QApplication.sendEvent(self._canvas, event)
        return True

    def paintEvent(self, event: QPaintEvent) -> None:
        if not (session := self._workspace.session) or not session.source.is_volume:
            return
        shown = session.viewpoint.slice(session.snapshot().geometry, self._axis)
        sizes = {"width": self.width(), "height": self.height(), "ratio": self.devicePixelRatioF()}
        view = replace(self.view, shape=shown.shape, aspect=shown.aspect, **sizes)  # type: ignore[arg-type]
        self.view = view = view.fitted() if self.is_fitting else view
        photo = self._picture(session, shown)
        look = replace(self._canvas.look, photo=photo, wash=None, selected=session.selection)
        self._backing.set_scene(view, self._state(session, shown), look)
        self._backing.catch_up()
        if not self._backing.is_current:
            QTimer.singleShot(0, self, self.update)
        with QPainter(self) as painter:
            painter.scale(1 / view.ratio, 1 / view.ratio)
            painter.drawPixmap(0, 0, self._backing.pixmap)
            painter.resetTransform()
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            _draw_bearings(painter, view, session, shown, is_linked=True)

    def _picture(self, session: Session, shown: Slice) -> Picture:
        key = (shown, looks := self._looks())
        if not (self._photo and self._photo[0] == key):
            self._photo = key, Picture(composite(session.image_on(shown), looks))
        return self._photo[1]

    def _state(self, session: Session, shown: Slice) -> State:
        if not (self._shown and self._shown[0] is session.state and self._shown[1] == shown):
            self._shown = session.state, shown, shown.of_state(session.state)
        return self._shown[2]


def _draw_bearings(
    painter: QPainter, view: View, session: Session, shown: Slice, is_linked: bool
) -> None:
    """Draw the letters of a scan's sides; and among linked slices, the cross-hair and a caption."""
    assert shown.axis is not None
    if is_linked:
        _draw_cross_hair(painter, view, session, shown, shown.axis)
    if letters := session.snapshot().geometry.view(shown.axis).letters:
        x, y = view.width / 2, view.height / 2
        places = ((16, y), (view.width - 16, y), (x, 16), (x, view.height - 16))
        for letter, place in zip(letters, places, strict=True):
            chip(painter, QPointF(*place), letter, QColor("white"), centred=True)


def _draw_cross_hair(
    painter: QPainter, view: View, session: Session, shown: Slice, own_axis: int
) -> None:
    centre = [index + 0.5 for index in reversed(session.viewpoint.place)]
    at, (down, across) = view.to_widget(*shown.of_point(centre)), shown.axes
    for axis, way in ((down, QPointF(1, 0)), (across, QPointF(0, 1))):
        painter.setPen(QPen(_COLOURS[axis], 1))
        for sign in (-1, 1):
            painter.drawLine(QLineF(at + way * sign * _HAIR_GAP, at + way * sign * 10_000))
    painter.setPen(QPen(_COLOURS[own_axis], 3 if shown == session.slice else 1))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.drawRect(QRect(0, 0, view.width, view.height))
    caption = f"{plane_name(session, own_axis)} {shown.index + 1}"
    chip(painter, QPointF(8, 8), caption, QColor("white"))
