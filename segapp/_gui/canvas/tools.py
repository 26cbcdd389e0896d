"""The tools of the tool bar. To add one, subclass `Tool`, and list it here and in commands.py."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath

from segapp._gui.canvas.gestures import PanTool, PathTool, RectangleTool, Tool, polyline, trace
from segapp._gui.canvas.overlays import draw_spot
from segapp._gui.canvas.view import View
from segapp._gui.workspace import Workspace
from segapp._session.document.painting import Layer, Painting
from segapp._session.document.raster import Rect
from segapp._session.document.shapes import Point, distance_to_path
from segapp._session.document.work import Spot

# In logical pixels: how near counts as on a handle, and how far a click may slip.
_GRAB, _SLIP = 8, 3


class _Ringed(Tool):
    """Shows the brush at its true size."""

    workspace: Workspace

    def draw(self, painter: QPainter, view: View) -> None:
        if (pointer := self.canvas.pointer) is not None:
            ring, radius = QPainterPath(), self.workspace.brush_width * view.zoom / 2
            ring.addEllipse(view.to_widget(*view.under_cursor(pointer)), radius, radius)
            trace(painter, ring, width=1)

    def reach(self, pointer: QPointF) -> QRect | None:
        radius = self.workspace.brush_width * self.canvas.view.zoom / 2 + 4
        return QRectF(pointer, pointer).adjusted(-radius, -radius, radius, radius).toAlignedRect()


class BrushTool(_Ringed):
    def __init__(self, workspace: Workspace, layer: Layer, hint: str = "") -> None:
        self.workspace, self.hint = workspace, hint
        self._layer = layer
        self._painting: Painting | None = None
        self._last: Point = (0, 0)
        self._clicked_object: int | None = None

    def press(self, point: Point) -> None:
        self._last = point
        owner = self.workspace.live.shown.objects.owners.at(*point)
        if self._layer == "strokes" and owner and self.workspace.label_id:
            self._clicked_object = owner  # Unless the mouse moves on.
        else:
            self._begin()

    def drag(self, point: Point) -> None:
        if self._clicked_object is not None:
            if math.dist(point, self._last) * self.canvas.view.zoom <= _SLIP:
                return
            self._begin()
        # A wide brush could not keep up with every move of a fast mouse, and need not.
        if math.dist(point, self._last) > self.workspace.brush_width / 16:
            self._paint_to(point)

    def _paint_to(self, point: Point) -> None:
        # An edit by key, such as undo, ends the stroke while the button is still down.
        if self._painting and self._painting is self.workspace.live.painting:
            self._painting.line(self._last, point, self.workspace.brush_width)
            self._last = point

    def release(self, point: Point) -> None:
        self.drag(point)
        self._paint_to(point)
        clicked = self._clicked_object
        self.cancel()
        if clicked is not None:
            self.workspace.live.reopen([clicked])

    def cancel(self) -> None:
        painting, self._painting, self._clicked_object = self._painting, None, None
        if painting and self.workspace.session:
            self.workspace.session.end_painting()

    def _begin(self) -> None:
        self._clicked_object = None
        self._painting = self.workspace.live.begin_painting(self._layer, self.workspace.label_id)
        self._painting.line(self._last, self._last, self.workspace.brush_width)


class BoxTool(RectangleTool):
    """A drag from an edge or a corner of the box moves that; any other makes a new box."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__("Drag a box around the object. Drag its edges to adjust it.", self._set)
        self._workspace = workspace
        self._adjusted: Rect | None = None
        self._held = [False] * 4

    def press(self, point: Point) -> None:
        super().press(point)
        self._adjusted, near = None, _GRAB / self._zoom()
        if box := self._workspace.live.state.work.box:
            self._held = [abs(point[side % 2] - box[side]) <= near for side in range(4)]
            beside = all(box[i] - near <= point[i] <= box[i + 2] + near for i in range(2))
            self._adjusted = box if beside and any(self._held) else None

    def _drawn(self, points: list[Point]) -> None:
        session = self._workspace.live
        if math.dist(points[0], points[-1]) * self._zoom() > _SLIP:
            super()._drawn(points)
        elif owner := session.shown.objects.owners.at(*points[0]):
            session.reopen([owner])

    def _rect(self, points: Sequence[Point]) -> Rect:
        if not (box := self._adjusted):
            return super()._rect(points)
        return self._on_image(*(points[-1][i % 2] if self._held[i] else box[i] for i in range(4)))

    def _set(self, box: Rect) -> None:
        session = self._workspace.live
        label_id = session.state.work.box_label if self._adjusted else self._workspace.label_id
        session.set_box(box, label_id)


class PolygonTool(Tool):
    hint = "Click the corners. Enter or a double click pins the inside; Backspace takes one back."

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._corners: list[Point] = []

    @property
    def is_midway(self) -> bool:  # type: ignore[override]
        return bool(self._corners)

    def release(self, point: Point) -> None:
        corners = self._corners
        if len(corners) >= 3 and math.dist(point, corners[0]) * self.canvas.view.zoom <= _GRAB:
            self.finish()
        else:
            corners.append(point)
        self.canvas.update()

    def finish(self) -> bool:
        if len(self._corners) < 3:
            return False
        corners, self._corners = self._corners, []
        session = self._workspace.live
        session.begin_painting("pins", self._workspace.label_id).polygon(corners)
        session.end_painting()
        return True

    def step_back(self) -> None:
        del self._corners[-1:]

    def cancel(self) -> None:
        self._corners = []

    def draw(self, painter: QPainter, view: View) -> None:
        if not self._corners:
            return
        path = polyline(view, self._corners)
        if self.canvas.pointer is not None:
            path.lineTo(self.canvas.pointer)
        path.closeSubpath()
        colour = self._workspace.live.state.label(self._workspace.label_id).colour
        painter.fillPath(path, QColor(*colour, 90))
        trace(painter, path)
        painter.setPen(Qt.GlobalColor.black)
        painter.setBrush(Qt.GlobalColor.white)
        for corner in self._corners:
            painter.drawEllipse(view.to_widget(*corner), 3.5, 3.5)


class ApartTool(PathTool, _Ringed):
    """Two dabs or strokes make a pair. A drag from a spot that is there moves it."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(
            "Mark two spots that must get different labels. Drag one to move it.", self._mark
        )
        self.workspace = workspace
        self._first: Spot | None = None
        self._held: tuple[int, int] | None = None

    def press(self, point: Point) -> None:
        super().press(point)
        near = _GRAB / self.canvas.view.zoom
        hits = (
            (position, side)
            for position, pair in enumerate(self.workspace.live.state.work.aparts)
            for side, spot in enumerate(pair)
            if distance_to_path(point, spot.points) <= max(near, spot.width / 2)
        )
        self._held = None if self._first else next(hits, None)

    def cancel(self) -> None:
        super().cancel()
        self._first = self._held = None

    def draw(self, painter: QPainter, view: View) -> None:
        for spot in (self._first, self._spot(self.points) if self.points else None):
            if spot:
                draw_spot(painter, view, spot, QColor("white"))
        _Ringed.draw(self, painter, view)

    def reach(self, pointer: QPointF) -> QRect | None:
        return None

    def _spot(self, points: list[Point]) -> Spot:
        aparts, width = self.workspace.live.state.work.aparts, float(self.workspace.brush_width)
        if self._held and self._held[0] < len(aparts):
            old = aparts[self._held[0]][self._held[1]]
            across, down = points[-1][0] - points[0][0], points[-1][1] - points[0][1]
            points, width = [(x + across, y + down) for x, y in old.points], old.width
        rows, columns = self.canvas.view.shape
        kept = ((min(max(x, 0.5), columns - 0.5), min(max(y, 0.5), rows - 0.5)) for x, y in points)
        return Spot(tuple(kept), width)

    def _mark(self, points: list[Point]) -> None:
        session, spot = self.workspace.live, self._spot(points)
        aparts, first, held = session.state.work.aparts, self._first, self._held
        self.cancel()
        if held and held[0] < len(aparts):
            a, b = aparts[held[0]]
            session.set_apart(held[0], (a, spot) if held[1] else (spot, b))
        elif first:
            session.set_apart(len(aparts), (first, spot))
        else:
            self._first = spot
            self.workspace.notify("Now mark the second spot.")


def make_tools(workspace: Workspace) -> dict[str, Tool]:
    return {
        "brush": BrushTool(workspace, "strokes"),
        "eraser": BrushTool(workspace, "erase", "Drag over strokes, pins or ignore marks."),
        "box": BoxTool(workspace),
        "pin": BrushTool(workspace, "pins", "Pinned pixels take the chosen label, whatever else."),
        "polygon": PolygonTool(workspace),
        "apart": ApartTool(workspace),
        "ignore": BrushTool(workspace, "ignore", "Paint what is to be exported as void."),
        "pan": PanTool(),
    }
