"""Keeps the drawn scene, and redraws only what is out of date, a little at a time."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QRect, QRectF, QSize
from PySide6.QtGui import QColor, QPainter, QPixmap, QRegion

from segapp._gui.canvas.scene import Look, device_area, render
from segapp._gui.canvas.view import View
from segapp._gui.theme import colours
from segapp._model.box import Box
from segapp._model.objects import Objects
from segapp._model.state import State

_SECONDS_PER_REPAINT = 0.004
_BAND_PIXELS = 2**16


class Backing:
    def __init__(self) -> None:
        self.pixmap = QPixmap()
        self._stale = QRegion()
        self.view = View()
        self._state: State | None = None
        self._look = Look()
        self._resume_at = 0
        self._bared: tuple[object, list[int], Objects] | None = None

    @property
    def is_current(self) -> bool:
        return self._stale.isEmpty()

    def invalidate(self) -> None:
        self._stale = QRegion(self.pixmap.rect())

    def set_scene(self, view: View, state: State | None, look: Look) -> QRect:
        """Take note of what is to be shown. Gives the device pixels that must be shown anew."""
        before, moved = self._state, view != self.view
        state = state and self._without_hidden_classes(state)
        if moved:
            self._move(view)
        old = self._look
        restyled = replace(look, selected=old.selected, hovered=old.hovered) != old
        if restyled or not state or not before or state.labels != before.labels:
            self.invalidate()
        elif state is not before or look != old:
            for changed in filter(None, _changes(before, state, old, look)):
                self._stale += device_area(view, changed) & self.pixmap.rect()
        self._state, self._look = state, look
        return self.pixmap.rect() if moved else self._stale.boundingRect()

    def catch_up(self) -> QRect:
        """Redraw for a few milliseconds. Gives the device pixels that were or are out of date."""
        touched = self._stale.boundingRect()
        if touched.isEmpty():
            return touched
        deadline = time.perf_counter() + _SECONDS_PER_REPAINT
        with QPainter(self.pixmap) as painter:
            while not self.is_current and time.perf_counter() < deadline:
                band = self._next_band()
                self._stale -= QRegion(band)
                render(painter, band, self.view, self._state, self._look)
        return touched

    def _without_hidden_classes(self, state: State) -> State:
        """The state without the objects of hidden classes.

        Their objects have no colour, but would still cover those beneath them.
        """
        hidden, objects = [label.id for label in state.labels if not label.visible], state.objects
        if not (hidden and objects.covered):
            return state
        if not (self._bared and self._bared[0] is objects.items and self._bared[1] == hidden):
            gone = objects.table["number"][np.isin(objects.table["class_id"], hidden)]
            self._bared = (objects.items, hidden, objects.changed(remove=gone.tolist()))
        return replace(state, objects=self._bared[2])

    def _next_band(self) -> QRect:
        """The next band of rows to redraw.

        Going on from the last band gives every row its turn while the scene keeps changing.
        """
        below = self._stale & QRect(0, self._resume_at, self.pixmap.width(), self.pixmap.height())
        band = QRect((self._stale if below.isEmpty() else below)[0])  # type: ignore[index]
        band.setHeight(min(band.height(), max(1, _BAND_PIXELS // band.width())))
        self._resume_at = band.bottom() + 1
        return band

    def _move(self, view: View) -> None:
        old, self.view = self.view, view
        size = QSize(math.ceil(view.width * view.ratio), math.ceil(view.height * view.ratio))
        before, after = old.device_rect(), view.device_rect()
        if size == self.pixmap.size() and before.size() == after.size():
            shift, whole = (after.topLeft() - before.topLeft()).toPoint(), self.pixmap.rect()
            self.pixmap.scroll(shift.x(), shift.y(), whole)
            exposed = QRegion(whole) - QRegion(whole.translated(shift))
            self._stale = (self._stale.translated(shift) & whole) + exposed
            return
        # The old scene, stretched, stands in until its rows have been drawn again.
        stretched = QPixmap(size)
        stretched.fill(QColor(colours().desk))
        if not self.pixmap.isNull() and (old.shape, old.aspect) == (view.shape, view.aspect):
            scale = after.width() / before.width()
            corner = after.topLeft() - before.topLeft() * scale
            with QPainter(stretched) as painter:
                target = QRectF(corner, self.pixmap.size().toSizeF() * scale)
                painter.drawPixmap(target, self.pixmap, QRectF(self.pixmap.rect()))
        self.pixmap = stretched
        self.invalidate()


def _changes(before: State, state: State, old: Look, look: Look) -> Iterator[Box | None]:
    for new, was in zip(state.rasters(), before.rasters(), strict=True):
        yield new.changes_from(was)
    yield state.open_mask.changes_from(before.open_mask)
    yield state.objects.changes_from(before.objects)
    if look.selected is not old.selected:
        # Past a certain number, all of the selected are drawn in another way.
        yield state.objects.bounds(look.selected)
        yield state.objects.bounds(old.selected)
    if look.hovered != old.hovered:
        yield from (state.objects.bounds({number}) for number in (look.hovered, old.hovered))
