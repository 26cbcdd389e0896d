"""The shapes that a mouse can draw, apart from what they are then used for."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from PySide6.QtCore import QPointF, QRect, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF

from segapp._gui.canvas.view import View
from segapp._model.box import Box
from segapp._model.shapes import Point

if TYPE_CHECKING:
    from segapp._gui.canvas.widget import Canvas


# In logical pixels: how near counts as on a handle, and how far a click may slip.
GRAB, SLIP = 8, 3


class Tool:
    """Gets the left button in image coordinates: `press`, any number of `drag`, `release`."""

    canvas: "Canvas"
    hint = ""
    is_midway = False  # Enter, Backspace and Esc belong to the tool.
    makes_prompts = False  # Its marks belong to the open mask, which Esc then discards.
    secondary = False  # The gesture is the right button's.

    @property
    def takes_enter(self) -> bool:
        return self.is_midway

    def for_right_button(self, point: Point, is_click: bool) -> "Tool | None":
        """The tool that gets a right click or drag from there. A click that none gets is a menu."""
        return None

    def press(self, point: Point) -> None: ...

    def drag(self, point: Point) -> None: ...

    def release(self, point: Point) -> None: ...

    def cancel(self) -> None:
        """Abandon the gesture, on Esc or when the tool or the image changes."""

    def finish(self) -> bool:
        """Handle Enter. Returns True if the tool had a use for it."""
        return False

    def double_click(self, point: Point) -> bool:
        """Handle a double click. Returns False if it should count as a press."""
        return False

    def step_back(self) -> None:
        """Handle Backspace, by taking back the gesture's last step."""

    def draw(self, painter: QPainter, view: View) -> None: ...

    def reach(self, pointer: QPointF) -> QRect | None:
        """The part of the canvas that `draw` covers with the pointer there; None for any."""
        return None


class PanTool(Tool):
    hint = "Drag to move the image. The wheel zooms."


class PathTool(Tool):
    """A freehand line."""

    def __init__(self, hint: str, done: Callable[..., object]) -> None:
        self.hint, self._done = hint, done
        self.points: list[Point] = []

    def press(self, point: Point) -> None:
        self.points = [point]

    def drag(self, point: Point) -> None:
        if self.points and point != self.points[-1]:
            self.points.append(point)

    def release(self, point: Point) -> None:
        self.drag(point)
        points, self.points = self.points, []
        self.canvas.update()
        if points:
            self._drawn(points)

    def cancel(self) -> None:
        self.points = []

    def draw(self, painter: QPainter, view: View) -> None:
        if self.points:
            trace(painter, self._path(view))

    def _path(self, view: View) -> QPainterPath:
        return polyline(view, self.points)

    def _drawn(self, points: list[Point]) -> None:
        self._done(points)


class LineTool(PathTool):
    def _path(self, view: View) -> QPainterPath:
        return polyline(view, [self.points[0], self.points[-1]])

    def _drawn(self, points: list[Point]) -> None:
        if points[0] != points[-1]:
            self._done(points[0], points[-1])


class RectangleTool(PathTool):
    def _path(self, view: View) -> QPainterPath:
        return rectangle(view, self._box(self.points))

    def _drawn(self, points: list[Point]) -> None:
        shown = self.canvas.view.box_to_widget(box := self._box(points))
        if box and min(shown.width(), shown.height()) >= 3:
            self._done(box)

    def _zoom(self) -> float:
        return self.canvas.view.zoom

    def _box(self, points: Sequence[Point]) -> Box:
        (x0, y0), (x1, y1) = points[0], points[-1]
        return self._on_image(x0, y0, x1, y1)

    def _on_image(self, x0: float, y0: float, x1: float, y1: float) -> Box:
        (left, right), (top, bottom) = sorted(map(round, (x0, x1))), sorted(map(round, (y0, y1)))
        return Box((top, left), (bottom, right)).overlap(Box.of_shape(self.canvas.view.shape))


def polyline(view: View, points: Sequence[Point]) -> QPainterPath:
    path = QPainterPath()
    path.addPolygon(QPolygonF([view.to_widget(*point) for point in points]))
    return path


def rectangle(view: View, box: Box) -> QPainterPath:
    path = QPainterPath()
    # Cut to just beyond the canvas: dashing a line of a million pixels takes seconds.
    shown = view.box_to_widget(box) & QRect(-9, -9, view.width + 18, view.height + 18).toRectF()
    path.addRect(shown)
    return path


def trace(
    painter: QPainter,
    path: QPainterPath,
    colour: QColor | None = None,
    style: Qt.PenStyle = Qt.PenStyle.SolidLine,
    width: float = 1.5,
) -> None:
    """Draw a line that shows on any picture."""
    painter.strokePath(path, QPen(QColor(0, 0, 0, 150), width + 1.5))
    painter.strokePath(path, QPen(QColor("white") if colour is None else colour, width, style))
