"""Outlines the thing under the brush, as the object model sees it."""

from collections.abc import Callable
from functools import partial

from numpy.typing import NDArray
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPolygonF, QTransform

from segapp._gui.canvas.gestures import trace
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._model.labels import BACKGROUND
from segapp._model.shapes import Point
from segapp._session.solve.warmup import LazyCache
from segapp._session.tasks import Task


class Hover:
    """Asks the object model for the outline under the pointer.

    One question at a time, and then the next about wherever the pointer has got to.
    """

    def __init__(self, canvas: Canvas, has_brush: Callable[[], bool]) -> None:
        self._canvas, self._workspace, self._has_brush = canvas, canvas.workspace, has_brush
        self._asked: Point | None = None
        self.outline = QPainterPath()  # In the image's coordinates
        canvas.add_overlay(self._draw)
        self._workspace.opened.connect(self._clear)
        for signal in (canvas.pointed, canvas.tool_changed, self._workspace.edited):
            signal.connect(self._follow)
        self._workspace.chosen.connect(self._follow)

    def _point(self) -> Point | None:
        """The pointer's pixel, if a click there would start on something new."""
        canvas, session = self._canvas, self._workspace.session
        if not session or canvas.pointer is None or not self._has_brush() or canvas.is_lent:
            return None
        state = session.shown
        if not state.settings.prior or state.settings.mode != "object" or state.prompts.box:
            return None
        if session.painting or session.solver.solving or session.solver.encoding:
            return None
        # A slice of a volume is not the image that the model has read.
        if session.source.is_volume or self._workspace.label_id == BACKGROUND:
            return None
        x, y = canvas.view.under_cursor(canvas.pointer)
        if not (0 <= x < state.shape[1] and 0 <= y < state.shape[0]):
            return None
        return None if canvas.hovered or state.open_mask.at(x, y) else (x // 1 + 0.5, y // 1 + 0.5)

    def _follow(self) -> None:
        workspace = self._workspace
        if (point := self._point()) is None:
            self._clear()
        elif point != self._asked and workspace.current and not workspace.tasks.running("hover"):
            self._asked, prior = point, workspace.live.state.settings.prior
            work = partial(_outline, workspace.current.subject, str(prior), point)
            # Whatever is wrong with the image or the model, the first solve will say.
            workspace.run(work, self._show, key="hover", failed=lambda _: None)

    def _clear(self) -> None:
        if self._asked is not None:
            self._workspace.cancel("hover")
            self._asked, self.outline = None, QPainterPath()
            self._canvas.update()

    def _show(self, curves: list[NDArray]) -> None:
        self.outline = QPainterPath()
        for curve in curves:
            self.outline.addPolygon(QPolygonF([QPointF(x, y) for x, y in curve.tolist()]))
        self._canvas.update()
        self._follow()

    def _draw(self, painter: QPainter, view: View) -> None:
        if self.outline.isEmpty() or self._canvas.look.bare:
            return
        path = QTransform(view.zoom, 0, 0, view.zoom, view.left, view.top).map(self.outline)
        colour = self._workspace.live.state.label(self._workspace.label_id).colour
        painter.fillPath(path, QColor(*colour, 50))
        trace(painter, path, style=Qt.PenStyle.DashLine, width=1)


def _outline(subject: LazyCache, prior: str, point: Point, task: Task) -> list[NDArray]:
    if not (prepared := subject.get(task.cancelled)):
        return []
    from segapp._segment.terms.sam.preview import outline_at

    return outline_at(prepared, prior, point)
