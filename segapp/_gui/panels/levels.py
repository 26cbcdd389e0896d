"""The black and white points of a channel, on its histogram."""

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QDoubleSpinBox, QLabel, QSizePolicy, QWidget

from segapp._gui.theme import colours
from segapp._gui.widgets import column, quietly, row
from segapp._io.display import Limits

_BINS, _MOST_SAMPLES = 96, 50_000
_MARGIN = 5


class Levels(QWidget):
    """`changed` is sent with the limits when one is dragged or typed. `tools` go beside them."""

    changed = Signal(object)

    def __init__(self, *tools: QWidget) -> None:
        super().__init__()
        self.plot = _Plot()
        self.black, self.white = (self._field(name) for name in ("Black point", "White point"))
        fields = row(self.black, QLabel("to"), self.white, *tools)
        for place in (0, 2):
            fields.setStretch(place, 1)
        column(self, [self.plot, fields]).setSpacing(4)
        self.plot.dragged.connect(self.changed)

    def show_limits(self, limits: Limits, span: Limits, is_whole: bool) -> None:
        self.plot.limits, self.plot.span = limits, span
        self.plot.update()
        width = span[1] - span[0]
        decimals = 0 if is_whole else max(0, 3 - int(np.floor(np.log10(width))))
        for field, value in zip((self.black, self.white), limits, strict=True):
            quietly(field.setDecimals, decimals)
            quietly(field.setSingleStep, max(width / 100, is_whole))
            quietly(field.setValue, value)

    def _field(self, name: str) -> QDoubleSpinBox:
        field = QDoubleSpinBox(minimum=-1e15, maximum=1e15)
        field.setKeyboardTracking(False)
        field.setToolTip(name)
        field.setAccessibleName(name)
        # Or it would ask for the room of the longest number that it can hold.
        field.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        field.valueChanged.connect(
            lambda: self.changed.emit((self.black.value(), self.white.value()))
        )
        return field


class _Plot(QWidget):
    dragged = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.values: NDArray | None = None  # Any array of the channel's values.
        self.limits: Limits = (0, 1)
        self.span: Limits = (0, 1)
        self._held = 0
        self.setFixedHeight(46)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip("Drag the black and white points. Only the display changes.")

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, area = colours(), QRectF(self.rect()).adjusted(_MARGIN, 0, -_MARGIN, -8)
        with QPainter(self) as painter:
            painter.fillRect(area, QColor(theme.base))
            width = area.width() / _BINS
            for place, height in enumerate(self._heights() * area.height()):
                bar = QRectF(area.left() + place * width, area.bottom() - height, width + 1, height)
                painter.fillRect(bar, QColor(theme.disabled))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(theme.accent), 1.5))
            for value, fill in zip(self.limits, ("black", "white"), strict=True):
                foot = QPointF(self._x_of(value), area.bottom())
                painter.drawLine(QPointF(foot.x(), 0), foot)
                painter.setBrush(QColor(fill))
                painter.drawPolygon(QPolygonF([foot, foot + QPointF(-4, 7), foot + QPointF(4, 7)]))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        black, white = (abs(self._x_of(value) - event.position().x()) for value in self.limits)
        self._held = int(white <= black)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        (low, high), limits = self.span, list(self.limits)
        share = (event.position().x() - _MARGIN) / (self.width() - 2 * _MARGIN)
        limits[self._held] = low + (high - low) * min(max(share, 0), 1)
        if limits[0] < limits[1]:
            self.dragged.emit(tuple(limits))

    def _x_of(self, value: float) -> float:
        share = (value - self.span[0]) / (self.span[1] - self.span[0])
        return _MARGIN + (self.width() - 2 * _MARGIN) * min(max(share, 0), 1)

    def _heights(self) -> NDArray:
        """Of the bars, from 0 to 1. They are roots of counts, so that a sparse stain shows."""
        if self.values is None:
            return np.zeros(0)
        step = max(1, round((self.values.size / _MOST_SAMPLES) ** (1 / self.values.ndim)))
        sample = self.values[(slice(None, None, step),) * self.values.ndim].astype(float)
        low, high = self.span
        places = (sample[(sample >= low) & (sample <= high)] - low) / (high - low) * _BINS
        heights = np.sqrt(np.bincount(np.minimum(places.astype(int), _BINS - 1), minlength=_BINS))
        return heights / max(heights.max(), 1)
