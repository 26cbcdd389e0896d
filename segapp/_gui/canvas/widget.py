"""The canvas: it shows the scene, pans and zooms, and hands other input to the tool."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QEvent, QPoint, QPointF, QRect, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import (
    QEnterEvent,
    QFocusEvent,
    QKeyEvent,
    QMouseEvent,
    QNativeGestureEvent,
    QPainter,
    QPaintEvent,
    QPointingDevice,
    QResizeEvent,
    QTabletEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit, QWidget

from segapp._base.threads import right_of_way
from segapp._gui.canvas.backing import Backing
from segapp._gui.canvas.gestures import SLIP, PanTool, Tool
from segapp._gui.canvas.names import draw_class_names, draw_finder, draw_title
from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.scene import Look
from segapp._gui.canvas.scrolling import Scrolling
from segapp._gui.canvas.view import View
from segapp._gui.workspace import Workspace
from segapp._model.box import Box
from segapp._model.shapes import Point
from segapp._model.slices import Slice

Overlay = Callable[[QPainter, View], object]
_Key, _Button = Qt.Key, Qt.MouseButton
_ERASER = QPointingDevice.PointerType.Eraser
_ENTER = (_Key.Key_Return, _Key.Key_Enter)
_ARROWS = {
    _Key.Key_Left: (1, 0),
    _Key.Key_Right: (-1, 0),
    _Key.Key_Up: (0, 1),
    _Key.Key_Down: (0, -1),
}


class Canvas(QWidget):
    tool_changed = Signal()
    view_changed = Signal()
    look_changed = Signal()
    pointed = Signal()
    menu_wanted = Signal(object, QPoint)  # The point of the image, and that of the screen.

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.view = View()
        self.look = Look()
        self.tool: Tool = PanTool()
        self.pointer: QPointF | None = None
        self.modifiers = Qt.KeyboardModifier.NoModifier
        self.shows_names = False  # Each object's class is written on it.
        self.hovered = 0  # The number of the object under the pointer.
        self.eraser_of: Callable[[Tool], Tool] = lambda tool: tool  # For a pen's other end.
        self._own_tool: Tool = self.tool
        self._scrolling = Scrolling()
        self._pen_is_turned = False
        self._in_use: Tool | None = None
        # Where the right button went down, until it is known to be a click or a drag.
        self._undecided: QPointF | None = None
        self._backing = Backing()
        self._overlays: list[Overlay] = []
        self.is_fitting = True  # The image is fitted anew when the canvas is resized.
        self._window_size = self.window().size()  # When the canvas was last resized.
        self._space_held = False
        # The button that is down, and for a pan, where it went down and the view at that time.
        self._button: Qt.MouseButton | None = None
        self._grip: tuple[QPointF, View] | None = None
        self.setAccessibleName("Image canvas")
        self.setMouseTracking(True)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(140, 140)
        # Qt would drop all but the last of the moves that queue up, and so cut a stroke's corners.
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_CompressHighFrequencyEvents, False)
        workspace.opened.connect(self._opened)
        workspace.edited.connect(self._edited)
        workspace.chosen.connect(self.update)

    @property
    def is_current(self) -> bool:
        return self._backing.is_current and self._backing.view == self.view

    @property
    def is_lent(self) -> bool:
        """Whether a borrowed tool is in use."""
        return self.tool is not self._own_tool

    @property
    def is_midway(self) -> bool:
        """Whether a button is down, or the tool waits for more clicks."""
        return self._button is not None or self.tool.is_midway

    def set_tool(self, tool: Tool) -> None:
        self._own_tool = tool
        self.borrow(tool)

    def borrow(self, tool: Tool) -> None:
        """Use `tool` until `give_back`."""
        self.let_go()
        self.tool = tool
        tool.canvas = self
        self._show_cursor()
        self.update()
        self.tool_changed.emit()

    def give_back(self) -> None:
        if self.is_lent:
            self.borrow(self._own_tool)

    def add_overlay(self, draw: Overlay) -> None:
        if draw not in self._overlays:
            self._overlays.append(draw)
        self.update()

    def remove_overlay(self, draw: Overlay) -> None:
        if draw in self._overlays:
            self._overlays.remove(draw)
        self.update()

    def show_names(self, shown: bool) -> None:
        self.shows_names = shown
        self.update()

    def set_preview(self, picture: Picture | None) -> None:
        self.set_look(preview=picture)

    def set_look(self, **changes: Any) -> None:
        if (look := replace(self.look, **changes)) != self.look:
            self.look = look
            self._edited()
            self.look_changed.emit()

    def show_picture(self, picture: Picture) -> None:
        """Show another slice of the same work. One of the same size stays where it is."""
        self.look = replace(self.look, photo=picture, wash=None)
        shown = self.workspace.live.slice
        if (view := replace(self.view, shape=shown.shape, aspect=shown.aspect)) != self.view:
            self.let_go()
            self.view = view
            self.fit()
        elif self.tool.is_midway:
            self.let_go()
        self._edited()

    def refresh(self) -> None:
        """Show whatever has changed in the scene."""
        session, look = self.workspace.session, self.look
        if session and session.painting and look.preview:  # It would hide the stroke.
            look = replace(look, preview=None)
        state = session.shown if session else None
        if session:
            look = replace(look, selected=session.selection, hovered=self.hovered)
        self._update_device(self._backing.set_scene(self.view, state, look))

    def redraw(self) -> None:
        self._backing.invalidate()
        self.update()

    def fit(self) -> None:
        self.set_view(self._sized().fitted(), is_fitting=True)

    def zoom_to(self, zoom: float, fixed: QPointF | None = None) -> None:
        self.set_view(self.view.zoomed(zoom, fixed or QRectF(self.rect()).center()))

    def centre_on(self, x: float, y: float) -> None:
        self.set_view(self.view.centred_on(x, y))

    def reveal(self, box: Box | None) -> None:
        """Bring a part of the image into sight, unless some of it is."""
        if box and not self.view.box_to_widget(box).intersects(QRectF(self.rect())):
            self.centre_on(*box.centre[::-1])

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.view.ratio != self.devicePixelRatioF():  # The window has moved to another screen.
            self._resized()
        if self._backing.view != self.view:
            self.refresh()
        ratio, redrawn = self.view.ratio, self._backing.catch_up()
        if not self.is_current or not (redrawn.isEmpty() or self._covers(event.rect(), redrawn)):
            QTimer.singleShot(0, self, lambda: self._update_device(redrawn))
        with QPainter(self) as painter:
            painter.scale(1 / ratio, 1 / ratio)
            painter.drawPixmap(0, 0, self._backing.pixmap)
            painter.resetTransform()
            if self.workspace.session:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                for draw in (*self._overlays, self._draw_names, (self._in_use or self.tool).draw):
                    painter.save()
                    draw(painter, self.view)
                    painter.restore()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._resized()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self._button is not None or not self.workspace.session:
            return
        self._point_at(event.position())
        left = event.button() == _Button.LeftButton
        if event.button() == _Button.MiddleButton or (left and self._pans()):
            self._button, self._grip = event.button(), (event.position(), self.view)
            self._show_cursor()
        elif left and (self._pen_is_turned or event.pointerType() == _ERASER):
            self._button, eraser = event.button(), self.eraser_of(self.tool)
            eraser.canvas, eraser.secondary = self, self.is_lent
            self._begin(eraser, event.position(), event)
        elif left:
            self._button = event.button()
            self._begin(self.tool, event.position(), event)
        elif event.button() == _Button.RightButton:
            self._button, self._undecided = event.button(), event.position()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        def use() -> None:
            point = self.view.under_cursor(event.position())
            if event.button() != _Button.LeftButton or not self.tool.double_click(point):
                self.mousePressEvent(event)

        if self.workspace.session:
            self.workspace.guarded(use)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._point_at(event.position())
        if self._grip:
            start, view = self._grip
            self.set_view(view.moved(event.position() - start))
            return
        if (
            self._undecided is not None
            and (event.position() - self._undecided).manhattanLength() > 2 * SLIP
        ):
            self._decide(event, is_click=False)
        if self._in_use:
            self._use(self._in_use.drag, event.position(), event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() == self._button:
            self._button = self._grip = None
            self._show_cursor()
            self._decide(event, is_click=True)
            if tool := self._in_use:
                self._use(tool.release, event.position(), event)
                self._in_use, tool.secondary = None, False
                self.update()

    def tabletEvent(self, event: QTabletEvent) -> None:
        """Note which end of a pen is in use.

        Qt makes mouse events of what is ignored here, but not every system says which end.
        """
        touching = event.buttons() != _Button.NoButton
        self._pen_is_turned = touching and event.pointerType() == _ERASER
        event.ignore()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self._grip:
            return
        move = self._scrolling.pan(event, self.workspace.preferences.get("scrolling", ""))
        if move is None:
            self.zoom_to(self.view.zoom * 1.25 ** (event.angleDelta().y() / 120), event.position())
        else:
            self.set_view(self.view.moved(move))

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QNativeGestureEvent):
            if event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture:
                self.zoom_to(self.view.zoom * (1 + event.value()), event.position())
            return True
        if event.type() == QEvent.Type.ShortcutOverride and isinstance(event, QKeyEvent):
            plain = not event.modifiers() & Qt.KeyboardModifier.ControlModifier
            enters = plain and event.key() in _ENTER and self.tool.takes_enter
            if enters or (event.key() == _Key.Key_Backspace and self.tool.is_midway):
                event.accept()
                return True
        with right_of_way.taken():
            return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == _Key.Key_Space:
            self._hold_space(True)
        elif event.key() in _ENTER:
            self.workspace.guarded(self.tool.finish)
        elif event.key() == _Key.Key_Backspace:
            self.tool.step_back()
        elif event.key() in _ARROWS:
            self.set_view(self.view.moved(QPointF(*_ARROWS[_Key(event.key())]) * 60))
        else:
            super().keyPressEvent(event)
        self.update()

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if event.key() == _Key.Key_Space and not event.isAutoRepeat():
            self._hold_space(False)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._hold_space(False)

    def enterEvent(self, event: QEnterEvent) -> None:
        # So that Space pans at once, unless the user is typing.
        field: object = QApplication.focusWidget()
        if isinstance(field, QAbstractSpinBox):  # Its arrows, too, leave it with the keyboard.
            field = (text := field.findChild(QLineEdit)) and text.isModified() and text
        if not isinstance(field, QLineEdit):
            self.setFocus()

    def leaveEvent(self, event: QEvent) -> None:
        self._point_at(None)

    def _opened(self) -> None:
        self.let_go()
        self.give_back()
        opened = self.workspace.current
        self.look = replace(self.look, photo=opened and opened.picture, wash=None, preview=None)  # type: ignore[arg-type]
        shown = self.workspace.live.slice if opened else Slice((1, 1))
        self.view = replace(self.view, shape=shown.shape, aspect=shown.aspect)
        self.fit()
        self.refresh()

    def _edited(self) -> None:
        self.hovered = self._under_pointer()
        self.refresh()
        self.update()

    def _sized(self) -> View:
        ratio = self.devicePixelRatioF()
        return replace(self.view, width=self.width(), height=self.height(), ratio=ratio)

    def _resized(self) -> None:
        # A bar that comes or goes within the window should not shift the image under the pointer.
        is_by_a_bar = self._window_size == self.window().size() and self.view.width == self.width()
        self._window_size = self.window().size()
        stays = is_by_a_bar and self._sized().still_fits()
        if self.is_fitting and self._button is None and not stays:
            self.fit()
        else:
            self.set_view(self._sized().moved(QPointF()), self.is_fitting)

    def set_view(self, view: View, is_fitting: bool = False) -> None:
        # The scene follows at the next repaint, however many moves come before it.
        self.view, self.is_fitting = view, is_fitting
        self.update()
        self.view_changed.emit()

    def _decide(self, event: QMouseEvent, is_click: bool) -> None:
        start, self._undecided = self._undecided, None
        if start is None:
            return
        point = self.view.under_cursor(start)
        if tool := self.tool.for_right_button(point, is_click):
            tool.canvas, tool.secondary = self, True
            self._begin(tool, start, event)
        elif is_click:
            self.menu_wanted.emit(point, event.globalPosition().toPoint())

    def _begin(self, tool: Tool, position: QPointF, event: QMouseEvent) -> None:
        self._in_use = tool
        self._use(tool.press, position, event)

    def _use(
        self, handle: Callable[[Point], object], position: QPointF, event: QMouseEvent
    ) -> None:
        self.modifiers = event.modifiers()
        self.workspace.guarded(lambda: handle(self.view.under_cursor(position)))
        self.refresh()

    def let_go(self) -> None:
        """End the gesture that is under way."""
        self._button = self._grip = self._undecided = None
        for tool in filter(None, (self._in_use, self.tool)):
            tool.secondary = False
            tool.cancel()
        self._in_use = None
        self.update()

    def _point_at(self, position: QPointF | None) -> None:
        for spot in (self.pointer, position):
            if spot is not None:
                self.update(self.tool.reach(spot) or self.rect())
        self.pointer = position
        if self._under_pointer() != self.hovered:
            self._edited()
        self.pointed.emit()

    def _under_pointer(self) -> int:
        session = self.workspace.session
        if not session or self.pointer is None or session.painting or self.tool.is_midway:
            return 0
        state, point = session.shown, self.view.under_cursor(self.pointer)
        found = state.objects_at(*point)
        return found[0].number if found and not state.open_mask.at(*point) else 0

    def _draw_names(self, painter: QPainter, view: View) -> None:
        session = self.workspace.live
        if self.look.bare or self.look.preview or not session.shown.objects:
            return
        draw_finder(painter, view, session.shown, session.selection)
        if self.hovered:
            draw_title(painter, view, session.shown, self.hovered)
        if self.shows_names:
            draw_class_names(painter, view, session.shown)

    def _pans(self) -> bool:
        return self._space_held or isinstance(self.tool, PanTool)

    def _hold_space(self, held: bool) -> None:
        self._space_held = held
        self._show_cursor()

    def _show_cursor(self) -> None:
        shape = Qt.CursorShape
        idle = shape.OpenHandCursor if self._pans() else shape.CrossCursor
        self.setCursor(shape.ClosedHandCursor if self._grip else idle)

    def _logical(self, area: QRect) -> QRect:
        ratio = self.view.ratio
        logical = QRectF(area.topLeft().toPointF() / ratio, area.size().toSizeF() / ratio)
        return logical.toAlignedRect() & self.rect()

    def _covers(self, painted: QRect, area: QRect) -> bool:
        return painted.contains(self._logical(area))

    def _update_device(self, area: QRect) -> None:
        self.update(self._logical(area))
