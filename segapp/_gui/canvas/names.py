"""Draws what tells objects apart besides colour: their names, and a ring round a tiny selection."""

import numpy as np
from PySide6.QtCore import QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath

from segapp._gui.canvas.gestures import trace
from segapp._gui.canvas.overlays import chip
from segapp._gui.canvas.view import View
from segapp._model.box import Box
from segapp._model.object import Object
from segapp._model.state import State

_MOST_NAMES = 150
_MOST_COVERED = 0.25  # A name that would cover more of an object's box goes above it.
_SMALL = 14  # In logical pixels: an object of this size is too small to name, or to spot.


def title(state: State, obj: Object) -> str:
    """Its class and its number, as the window names it."""
    notes = ["crowd"] * obj.crowd + ["proposed"] * (obj.is_proposed and obj.proposer != "marks")
    name = f"{state.label(obj.class_id).name} {obj.number}"
    return f"{name} ({', '.join(notes)})" if notes else name


def draw_title(painter: QPainter, view: View, state: State, number: int) -> None:
    """Draw one object's title above it, where it hides neither the object nor the brush."""
    for obj in state.objects.numbered([number]):
        box, text = view.box_to_widget(obj.box), title(state, obj)[-60:]
        box &= QRect(0, 0, view.width, view.height).toRectF()
        half = painter.fontMetrics().horizontalAdvance(text) / 2 + 10
        at = QPointF(min(max(box.center().x(), half), view.width - half), max(box.top() - 16, 14))
        chip(painter, at, text, QColor("white"), centred=True)


def draw_class_names(painter: QPainter, view: View, state: State) -> None:
    """Write each object's class on it, the largest first, but never one name over another."""
    left, top, right, bottom = map(int, view.visible())
    table, in_sight = state.objects.table, Box.of_rect((left, top, right + 1, bottom + 1))
    sides = (table["stop"] - table["start"]).max(axis=1, initial=0) * view.zoom
    rows = np.flatnonzero(
        state.shown_rows() & state.objects.rows_within(in_sight) & (sides > _SMALL)
    )
    font = painter.font()
    font.setPointSizeF(0.9 * font.pointSizeF())
    painter.setFont(font)
    taken: list[QRectF] = []
    for row in rows[np.argsort(-sides[rows])][:_MOST_NAMES].tolist():
        obj = state.objects.items[row]
        label = state.label(obj.class_id)
        text = painter.fontMetrics().elidedText(label.name, Qt.TextElideMode.ElideRight, 160)
        tag = QRectF(painter.fontMetrics().boundingRect(text)).adjusted(-4, 0, 4, 0)
        tag.moveCenter(view.to_widget(*_point_on(obj, in_sight)))
        box = view.box_to_widget(obj.box)
        if tag.width() * tag.height() > _MOST_COVERED * box.width() * box.height():
            tag.moveBottom(box.top() - 2)
        if not any(tag.intersects(other) for other in taken):
            taken.append(tag)
            painter.setPen(QColor(*label.colour))
            painter.setBrush(QColor(20, 22, 26, 215))
            painter.drawRoundedRect(tag, 3, 3)
            painter.setPen(Qt.GlobalColor.white)
            painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, text)


def draw_finder(painter: QPainter, view: View, state: State, selection: frozenset[int]) -> None:
    """Ring the selection if it is too small to be found by its outline."""
    if selection and (box := state.objects.bounds(selection)):
        shown = view.box_to_widget(box)
        if max(shown.width(), shown.height()) <= _SMALL:
            ring = QPainterPath()
            ring.addEllipse(shown.center(), 1.5 * _SMALL, 1.5 * _SMALL)
            trace(painter, ring, width=2)


def _point_on(obj: Object, in_sight: Box) -> tuple[float, float]:
    """A point of the object near the middle of its part in sight. A ring's middle is not on it."""
    (top, left), (bottom, right) = obj.box.overlap(in_sight)
    y = (top + bottom) // 2
    (row,) = obj.mask.pixels(Box((y, left), (y + 1, right)))
    runs = np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2)
    middle = runs[np.diff(runs).argmax()].mean() if len(runs) else (right - left) / 2
    return left + float(middle), y + 0.5
