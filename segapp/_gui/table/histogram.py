"""The histogram of one column, on which a range is dragged or typed."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from segapp._gui.table.grid import short
from segapp._gui.theme import colours
from segapp._measure.query import Bars, Range

_Align = Qt.AlignmentFlag
_LEAST_DRAG = 3  # Pixels
# A saved picture is drawn at this size, and then this many times as finely.
_PICTURE_SIZE, _PICTURE_SCALE = (480, 300), 3


class Histogram(QWidget):
    """`ranged` is sent with the limits as they are dragged, and with none after a click."""

    ranged = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.bars: Bars | None = None
        self.limits: Range = (None, None)
        self._pressed_at: float | None = None
        self.setAccessibleName("Histogram")
        self.setToolTip("Drag over a range to filter by it. Click to clear it.")
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setMinimumHeight(44)

    def show_bars(self, bars: Bars | None, limits: Range) -> None:
        self.bars = bars
        if self._pressed_at is None:
            self.limits = limits
        self.update()

    def picture(self) -> QImage:
        """The histogram with titled axes, dark on white, for a report."""
        (width, height), scale = _PICTURE_SIZE, _PICTURE_SCALE
        image = QImage(width * scale, height * scale, QImage.Format.Format_RGB32)
        image.fill(QColor("white"))
        with QPainter(image) as painter:
            painter.scale(scale, scale)
            painter.setFont(self.font())
            painter.setPen(QColor("black"))
            line = self.fontMetrics().height()
            if self.bars:
                column = self.bars.column
                title = f"{column.title} ({column.symbol})" if column.unit else column.title
                painter.drawText(
                    QRectF(0, height - line - 6, width, line), _Align.AlignHCenter, title
                )
                total = f"Objects (n = {self.bars.counts.sum():,})"
                painter.drawText(QRectF(10, 6, width, line), _Align.AlignLeft, total)
            area = QRectF(10, line + 14, width - 30, height - 2 * line - 24)
            self._draw(painter, area, "#0b6fb8", "black")
        return image

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            self._draw(painter, QRectF(self.rect()), colours().accent, colours().quiet)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.bars and event.button() == Qt.MouseButton.LeftButton:
            self._pressed_at = event.position().x()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._pressed_at is None or not self.bars:
            return
        left, right = sorted((self._pressed_at, event.position().x()))
        if right - left >= _LEAST_DRAG:
            self.limits = self._limits_between(left, right)
            self.update()
            self.ranged.emit(self.limits)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed_at, self._pressed_at = self._pressed_at, None
        if pressed_at is not None and abs(event.position().x() - pressed_at) < _LEAST_DRAG:
            self.ranged.emit((None, None))

    def _plot(self, area: QRectF) -> QRectF:
        """Where the bars go, between the labels of the axes."""
        assert self.bars is not None
        metrics = self.fontMetrics()
        margin = metrics.horizontalAdvance(f"{self.bars.counts.max()}") + 8
        return area.adjusted(margin, 2, -4, -metrics.height() - 4)

    def _limits_between(self, left: float, right: float) -> Range:
        """Rounded to what a pixel can tell. A drag to the plot's end leaves that side open."""
        assert self.bars is not None
        plot, edges = self._plot(QRectF(self.rect())), self.bars.edges
        per_pixel = (edges[-1] - edges[0]) / plot.width()
        digits = 0 if self.bars.is_whole else -math.floor(math.log10(per_pixel))
        low, high = (
            round(float(edges[0] + (x - plot.left()) * per_pixel), digits) for x in (left, right)
        )
        return None if left <= plot.left() + 1 else low, None if right >= plot.right() - 1 else high

    def _draw(self, painter: QPainter, area: QRectF, fill: str, ink: str) -> None:
        if not self.bars:
            return
        plot, (_, counts, edges, is_whole) = self._plot(area), self.bars
        most, line = counts.max(), self.fontMetrics().height()

        def x_of(value: float) -> float:
            return plot.left() + plot.width() * float(
                np.clip((value - edges[0]) / np.ptp(edges), 0, 1)
            )

        def draw_bars(colour: QColor) -> None:
            for count, start, stop in zip(counts, edges, edges[1:], strict=False):
                height = max(plot.height() * count / most, 1.5 * bool(count))  # Outliers show.
                width = max(1.0, x_of(stop) - x_of(start) - 1)
                painter.fillRect(QRectF(x_of(start), plot.bottom() - height, width, height), colour)

        (low, high), half = self.limits, 0.5 * is_whole
        left = plot.left() if low is None else x_of(low - half)
        right = plot.right() if high is None else x_of(high + half)
        faint = QColor(fill)
        if self.limits != (None, None):
            faint.setAlpha(30)
            painter.fillRect(QRectF(left, plot.top(), right - left, plot.height()), faint)
        faint.setAlpha(80)
        draw_bars(faint)
        painter.setClipRect(QRectF(left, plot.top(), max(0.0, right - left), plot.height()))
        draw_bars(QColor(fill))
        painter.setClipping(False)

        painter.setPen(QColor(ink))
        painter.drawLine(plot.bottomLeft(), plot.bottomRight())
        for count in _ticks(0, most, int(plot.height() // 40), is_whole=True):
            y = plot.bottom() - plot.height() * count / most
            painter.drawLine(QPointF(plot.left() - 3, y), QPointF(plot.left(), y))
            label = QRectF(
                area.left(), max(y - line / 2, area.top()), plot.left() - area.left() - 5, line
            )
            painter.drawText(label, _Align.AlignRight, f"{count:.0f}")
        for tick in _ticks(edges[0], edges[-1], int(plot.width() // 42), is_whole):
            x, text = x_of(tick), short(tick)
            width = self.fontMetrics().horizontalAdvance(text) + 2
            painter.drawLine(QPointF(x, plot.bottom()), QPointF(x, plot.bottom() + 3))
            start = min(max(x - width / 2, area.left()), area.right() - width)
            painter.drawText(
                QRectF(start, plot.bottom() + 3, width, line), _Align.AlignCenter, text
            )


def _ticks(low: float, high: float, most: int, is_whole: bool) -> list[float]:
    """At most about `most` round numbers between the two."""
    least_step = max((high - low) / max(most, 2), float(is_whole))
    decade = 10 ** math.floor(math.log10(least_step))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least_step)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
