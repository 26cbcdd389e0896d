"""The polygon tool, which draws new objects and edits the outline of the selected one."""

import math
from pathlib import Path

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter

from segapp._gui.canvas.gestures import GRAB, SLIP, Tool, polyline, trace
from segapp._gui.canvas.selecting import Picker
from segapp._gui.canvas.view import View
from segapp._gui.workspace import Workspace
from segapp._model.by_hand import Ring, outline
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.shapes import Point

Corner = tuple[int, int]  # Its ring, and its place there.


class PolygonTool(Tool):
    def __init__(self, workspace: Workspace, picker: Picker) -> None:
        self._workspace, self._picker = workspace, picker
        self._new: list[Point] = []
        # The outline in hand is kept while it fits the pixels, or each edit would trace it anew.
        self._traced: tuple[Mask | None, list[Ring]] = (None, [])
        self._moving: list[list[Point]] | None = None
        self._held: Corner | None = None
        self._pressed: Point | None = None
        self._unfinished: dict[Path, list[Point]] = {}  # On images that were left, by project.
        workspace.leaving.connect(self._put_away)
        workspace.opened.connect(self._take_up)

    @property
    def hint(self) -> str:  # type: ignore[override]
        if self._new:
            return "Enter or a double click closes the polygon. Backspace takes a corner back."
        if self._edited():
            return "Drag a corner or an edge; a right click removes a corner. Enter ends."
        return "Click the corners of an object. Shift+click one that is there to edit its outline."

    @property
    def is_midway(self) -> bool:  # type: ignore[override]
        return bool(self._new)

    @property
    def takes_enter(self) -> bool:
        return bool(self._new or self._edited())

    def for_right_button(self, point: Point, is_click: bool) -> Tool | None:
        return self if is_click and (self._new or self._corner_at(point)) else None

    def press(self, point: Point) -> None:
        self._pressed, self._held = point, self._corner_at(point)
        rings = [list(ring) for ring in self._rings()]
        if self.secondary:
            self._remove(rings)
        elif self._held:
            self._moving = rings
        elif not self._new and (edge := self._edge_at(point)):
            rings[edge[0]].insert(edge[1], point)
            self._moving, self._held = rings, edge
        elif not self._new and self.canvas.modifiers:
            self._picker.pick(point, Qt.KeyboardModifier.NoModifier)
        else:
            self._workspace.live.select(())
            self._new.append(point)
            self._moving, self._held, self._pressed = [self._new], (0, len(self._new) - 1), None
        self.canvas.update()

    def drag(self, point: Point) -> None:
        if self._pressed and math.dist(point, self._pressed) * self.canvas.view.zoom <= SLIP:
            return
        self._pressed = None
        if self._moving and self._held:
            self._moving[self._held[0]][self._held[1]] = point

    def release(self, point: Point) -> None:
        self.drag(point)
        rings, held, self._moving, self._held = self._moving, self._held, None, None
        if rings and self._pressed and self._new and held == (0, 0):
            self.finish()
        elif rings:
            self._keep(rings)
        self.canvas.update()

    def double_click(self, point: Point) -> bool:
        return bool(self._new) and self.finish()

    def finish(self) -> bool:
        if self._edited():
            self._workspace.live.select(())
        if len(self._new) < 3:
            return False
        corners, session = self._new, self._workspace.live
        self.cancel()
        before = session.state
        session.begin_painting("mask", self._workspace.label_id).polygon(corners)
        session.end_painting()
        if session.state is before:
            self._workspace.notify("The polygon covers nothing that this label could change.")
        return True

    def step_back(self) -> None:
        self._moving = self._held = None
        del self._new[-1:]

    def cancel(self) -> None:
        self._new, self._moving, self._held = [], None, None

    def draw(self, painter: QPainter, view: View) -> None:
        pointer = self.canvas.pointer
        for ring in self._moving or self._rings():
            path = polyline(view, ring)
            if self._new and pointer is not None and not self._moving:
                path.lineTo(pointer)
            path.closeSubpath()
            if self._new:
                colour = self._workspace.live.state.label(self._workspace.label_id).colour
                painter.fillPath(path, QColor(*colour, 90))
            trace(painter, path)
            painter.setPen(Qt.GlobalColor.black)
            painter.setBrush(Qt.GlobalColor.white)
            for corner in ring:
                at = view.to_widget(*corner)
                near = pointer is not None and math.dist(at.toTuple(), pointer.toTuple()) <= GRAB
                painter.drawEllipse(at, 3.5 + 2 * near, 3.5 + 2 * near)

    def _put_away(self) -> None:
        if self._new and not self._workspace.live.source.is_volume:
            self._unfinished[self._workspace.project] = self._new
        self.cancel()

    def _take_up(self) -> None:
        if self._workspace.session:
            self._new = self._unfinished.pop(self._workspace.project, [])

    def _edited(self) -> Object | None:
        session = self._workspace.session
        if not session or self._new or len(session.selection) != 1:
            return None
        state = session.shown
        return next(filter(state.is_shown, state.objects.numbered(session.selection)), None)

    def _rings(self) -> list[Ring]:
        if not (obj := self._edited()):
            return [tuple(self._new)] if self._new else []
        if obj.corners or self._traced[0] != obj.mask:
            self._traced = (obj.mask, outline(obj))
        return self._traced[1]

    def _keep(self, rings: list[list[Point]]) -> None:
        if self._new:
            self._new = rings[0]
        elif obj := self._edited():
            new = [tuple(ring) for ring in rings if len(ring) >= 3]
            self._workspace.live.set_outline(obj.number, self._rings(), new)
            if after := self._edited():
                self._traced = (after.mask, new)

    def _remove(self, rings: list[list[Point]]) -> None:
        ring, place = self._held or (0, -1)
        self._held = None
        if not self._new and len(rings) == 1 and len(rings[0]) == 3:
            self._workspace.notify("A polygon needs three corners; Delete removes the object.")
        elif rings:
            del rings[ring][place]
            self._keep(rings)

    def _corner_at(self, point: Point) -> Corner | None:
        corners = (
            (math.dist(point, corner), (number, place))
            for number, ring in enumerate(self._rings())
            for place, corner in enumerate(ring)
        )
        return self._if_near(*min(corners, default=(math.inf, (0, 0))))

    def _edge_at(self, point: Point) -> Corner | None:
        """Where a corner on the nearest edge would go."""
        edges = []
        for number, ring in enumerate(self._rings()):
            starts = np.array(ring) - point
            steps = np.roll(starts, -1, axis=0) - starts
            along = -(starts * steps).sum(1) / np.maximum((steps**2).sum(1), 1e-9)
            distances = np.hypot(*(starts + along.clip(0, 1)[:, None] * steps).T)
            edges.append((float(distances.min()), (number, int(distances.argmin()) + 1)))
        return self._if_near(*min(edges, default=(math.inf, (0, 0))))

    def _if_near(self, distance: float, corner: Corner) -> Corner | None:
        return corner if distance * self.canvas.view.zoom <= GRAB else None
