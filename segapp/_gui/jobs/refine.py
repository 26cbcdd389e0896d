"""The refine brush, which marks where the cut-out's edge is uncertain."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPen

from segapp._gui.canvas.gestures import PathTool, polyline, trace
from segapp._gui.canvas.picture import as_image, pack
from segapp._gui.canvas.view import View
from segapp._matting.cut import refine_region
from segapp._model.box import Box
from segapp._model.shapes import Point

_TINT, _OPACITY = (255, 60, 200), 0.35
_SHOWN_SIDE = 1500


class RefineTool(PathTool):
    """The brush that marks where alpha is to be worked out afresh.

    Shows where it has been for as long as the whole photo is on the canvas.
    """

    def __init__(self, strokes: Callable[[], Sequence[Any]], add: Callable[[list], object]) -> None:
        super().__init__("Brush over hair, fur or blur. A right drag erases; Esc ends.", add)
        self._strokes = strokes
        self._drawn_for: object = None
        self._tinted = np.zeros((1, 1), np.uint32)

    def for_right_button(self, point: Point, is_click: bool) -> "RefineTool":
        return self

    def draw(self, painter: QPainter, view: View) -> None:
        width = self.canvas.workspace.brush_width * view.zoom
        if not self.canvas.look.preview:
            self._draw_region(painter, view)
        if self.points:
            colour = QColor("white") if self.secondary else QColor(*_TINT)
            colour.setAlphaF(_OPACITY)
            pen = QPen(colour, width, c=Qt.PenCapStyle.RoundCap, j=Qt.PenJoinStyle.RoundJoin)
            painter.strokePath(polyline(view, self.points), pen)
        if self.canvas.pointer is not None:
            ring = QPainterPath()
            ring.addEllipse(self.canvas.pointer, width / 2, width / 2)
            trace(painter, ring, width=1)

    def _draw_region(self, painter: QPainter, view: View) -> None:
        strokes, (height, width) = self._strokes(), view.shape
        if (strokes, view.shape) != self._drawn_for:
            self._drawn_for = strokes, view.shape
            region = refine_region(strokes, view.shape, max(1, height, width) / _SHOWN_SIDE)
            self._tinted = region * np.uint32(pack(_TINT, _OPACITY))
        painter.drawImage(view.box_to_widget(Box.of_shape(view.shape)), as_image(self._tinted))

    def _drawn(self, points: list[Point]) -> None:
        width, kept = self.canvas.workspace.brush_width, points[:1]
        for point in points[1:]:
            if np.hypot(*np.subtract(point, kept[-1])) > width / 8 or point is points[-1]:
                kept.append(point)
        self._done([-width if self.secondary else width, *np.round(kept, 1).ravel().tolist()])
