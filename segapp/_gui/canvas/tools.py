"""The tools of the tool bar. To add one, subclass `Tool`, and list it here and in commands.py."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRect, QRectF
from PySide6.QtGui import QColor, QPainter, QPainterPath

from segapp._gui.canvas.gestures import GRAB, SLIP, PanTool, PathTool, RectangleTool, Tool, trace
from segapp._gui.canvas.overlays import draw_spot
from segapp._gui.canvas.polygon import PolygonTool
from segapp._gui.canvas.selecting import Picker, SelectTool, SplitTool
from segapp._gui.canvas.view import View
from segapp._gui.workspace import Workspace
from segapp._model.box import Box
from segapp._model.labels import BACKGROUND
from segapp._model.painting import Layer, Painting
from segapp._model.prompts import Spot
from segapp._model.shapes import Point, distance_to_path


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
    """Paints strokes of the chosen label.

    The right button paints the background. With a `picker`, a click may select instead.
    """

    def __init__(
        self,
        workspace: Workspace,
        layer: Layer,
        hint: str = "",
        picker: Picker | None = None,
        label_id: int | None = None,
    ) -> None:
        self.workspace, self.hint = workspace, hint
        self._layer, self._picker, self._label_id = layer, picker, label_id
        self._painting: Painting | None = None
        self._last: Point = (0, 0)
        self._clicking = False
        self.makes_prompts = layer in ("strokes", "pins", "erase")

    @property
    def takes_enter(self) -> bool:
        """Whether this tool has a use for Enter.

        It ends the object that is being painted by hand.
        """
        session = self.workspace.session
        return bool(
            self._layer == "mask" and session and session.selection and not session.state.open_mask
        )

    def finish(self) -> bool:
        if ends := self.takes_enter:
            self.workspace.live.select(())
        return ends

    def for_right_button(self, point: Point, is_click: bool) -> Tool | None:
        """The tool for a right click or drag, or None for the menu.

        Among objects a click is for their menu, unless a mask is open that it could correct.
        """
        session = self.workspace.live
        state = session.shown
        is_open = state.open_mask or (session.solver.solving and not state.prompts.found)
        is_menu = state.objects_at(*point) if state.prompts.found else state.objects
        if self._layer in ("erase", "ignore") or (is_click and is_menu and not is_open):
            return None
        return self

    def press(self, point: Point) -> None:
        self._last = point
        # Unless the mouse moves on, a click may select an object, or add one that was missed.
        self._clicking = not self.secondary and (self._selects(point) or self._adds_one())
        if not self._clicking:
            self._begin()

    def drag(self, point: Point) -> None:
        if self._clicking:
            if math.dist(point, self._last) * self.canvas.view.zoom <= SLIP:
                return
            self._begin()
        # A wide brush could not keep up with every move of a fast mouse, and need not.
        if math.dist(point, self._last) > self.workspace.brush_width / 16:
            self._paint_to(point)

    def release(self, point: Point) -> None:
        self.drag(point)
        self._paint_to(point)
        clicked = self._clicking
        self.cancel()
        if clicked and self._picker and self._selects(self._last):
            self._picker.pick(self._last, self.canvas.modifiers)
        elif clicked:
            self.workspace.live.add_at(self._last, self.workspace.label_id)

    def double_click(self, point: Point) -> bool:
        return bool(self._picker and self._selects(point) and self._picker.reopen_at(point))

    def cancel(self) -> None:
        painting, self._painting, self._clicking = self._painting, None, False
        if painting and self.workspace.session:
            self.workspace.session.end_painting()

    def _selects(self, point: Point) -> bool:
        return bool(self._picker and self._picker.selects(point, self.canvas.modifiers))

    def _adds_one(self) -> bool:
        """Whether a click adds one missed object, instead of teaching.

        A class of which nothing is found has still to be taught.
        """
        prompts = self.workspace.live.shown.prompts
        if self.workspace.live.source.is_volume:
            return False
        return bool(
            self._picker and prompts.found and self.workspace.label_id in prompts.mask.counts
        )

    def _begin(self) -> None:
        own = self.workspace.label_id if self._label_id is None else self._label_id
        self._clicking, label_id = False, BACKGROUND if self.secondary else own
        self._painting = self.workspace.live.begin_painting(self._layer, label_id)
        self._painting.line(self._last, self._last, self.workspace.brush_width)

    def _paint_to(self, point: Point) -> None:
        # An edit by key, such as undo, ends the stroke while the button is still down.
        if self._painting and self._painting is self.workspace.live.painting:
            self._painting.line(self._last, point, self.workspace.brush_width)
            self._last = point


class BoxTool(RectangleTool):
    """Draws and adjusts the box round an object.

    A drag from an edge or a corner of the box moves that; any other makes a new box.
    """

    makes_prompts = True

    def __init__(self, workspace: Workspace, picker: Picker, brush: Tool) -> None:
        super().__init__("Drag a box around the object. Drag its edges to adjust it.", self._set)
        self._workspace, self._picker, self._brush = workspace, picker, brush
        self._adjusted: Box | None = None
        self._held = [False] * 4

    def for_right_button(self, point: Point, is_click: bool) -> Tool | None:
        return self._brush.for_right_button(point, is_click)

    def double_click(self, point: Point) -> bool:
        return self._picker.reopen_at(point)

    def press(self, point: Point) -> None:
        super().press(point)
        self._adjusted, near = None, GRAB / self._zoom()
        if box := self._workspace.live.state.prompts.box:
            rect = box.rect
            self._held = [abs(point[side % 2] - rect[side]) <= near for side in range(4)]
            beside = all(rect[i] - near <= point[i] <= rect[i + 2] + near for i in range(2))
            self._adjusted = box if beside and any(self._held) else None

    def _drawn(self, points: list[Point]) -> None:
        if math.dist(points[0], points[-1]) * self._zoom() > SLIP:
            super()._drawn(points)
        else:
            self._picker.pick(points[0], self.canvas.modifiers)

    def _box(self, points: Sequence[Point]) -> Box:
        if not (box := self._adjusted):
            return super()._box(points)
        moved = (points[-1][i % 2] if self._held[i] else box.rect[i] for i in range(4))
        return self._on_image(*moved)

    def _set(self, box: Box) -> None:
        session = self._workspace.live
        label_id = session.state.prompts.box_label if self._adjusted else self._workspace.label_id
        session.set_box(box, label_id, adjusts=bool(self._adjusted))


class ApartTool(PathTool, _Ringed):
    """Marks two spots that must not share a label.

    Two dabs or strokes make a pair. A drag from a spot that is there moves it.
    """

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(
            "If two things come out as one, mark a spot on each, and they get different labels. "
            "Drag a spot to move it.",
            self._mark,
        )
        self.workspace = workspace
        self._first: Spot | None = None
        self._held: tuple[int, int] | None = None

    @property
    def is_midway(self) -> bool:  # type: ignore[override]
        return self._first is not None

    def press(self, point: Point) -> None:
        super().press(point)
        near = GRAB / self.canvas.view.zoom
        hits = (
            (position, side)
            for position, pair in enumerate(self.workspace.live.shown.prompts.aparts)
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
        aparts, width = self.workspace.live.shown.prompts.aparts, float(self.workspace.brush_width)
        if self._held and self._held[0] < len(aparts):
            old = aparts[self._held[0]][self._held[1]]
            across, down = points[-1][0] - points[0][0], points[-1][1] - points[0][1]
            points, width = [(x + across, y + down) for x, y in old.points], old.width
        rows, columns = self.canvas.view.shape
        kept = ((min(max(x, 0.5), columns - 0.5), min(max(y, 0.5), rows - 0.5)) for x, y in points)
        return Spot(tuple(kept), width)

    def _mark(self, points: list[Point]) -> None:
        session, spot = self.workspace.live, self._spot(points)
        aparts, first, held = session.shown.prompts.aparts, self._first, self._held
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
    picker = Picker(workspace)
    brush = BrushTool(workspace, "strokes", picker=picker)
    pinning = (
        "Pin where a stroke would teach the wrong colours. "
        "Just these pixels take the chosen label, whatever else."
    )
    by_hand = (
        "Paint the mask itself, with no solve; the right button erases. Enter ends the object."
    )
    return {
        "select": SelectTool(workspace, picker),
        "brush": brush,
        "eraser": BrushTool(workspace, "erase", "Drag over strokes, pins or ignore marks."),
        "box": BoxTool(workspace, picker, brush),
        "polygon": PolygonTool(workspace, picker),
        "mask": BrushTool(workspace, "mask", by_hand),
        "unmask": BrushTool(
            workspace, "mask", "Drag over the mask to take pixels out of it.", label_id=BACKGROUND
        ),
        "split": SplitTool(workspace),
        "pin": BrushTool(workspace, "pins", pinning),
        "apart": ApartTool(workspace),
        "ignore": BrushTool(workspace, "ignore", "Paint what is to be exported as void."),
        "pan": PanTool(),
    }
