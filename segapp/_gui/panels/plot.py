"""The energy and its lower bound, closing in on each other."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from segapp._gui.theme import colours

_MOST_POINTS = 200


class EnergyPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Plot of energy and bound")
        self.setFixedHeight(120)
        self.curve: Sequence[tuple[int, float, float]] = ()
        self._marked: int | None = None

    def show_curve(self, curve: Sequence[tuple[int, float, float]], marked: int | None) -> None:
        """Each point is (iteration, energy, bound). `marked` is an iteration."""
        self.curve, self._marked = [*curve[:: 1 + len(curve) // _MOST_POINTS], *curve[-1:]], marked
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        theme = colours()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.line))
            painter.setBrush(QColor(theme.base))
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 6, 6)
            area, align = QRectF(self.rect()).adjusted(8, 6, -8, -6), Qt.AlignmentFlag
            values = [value for _, *pair in self.curve for value in pair if math.isfinite(value)]
            if not values:
                painter.setPen(QColor(theme.quiet))
                painter.drawText(area, align.AlignCenter, "The next solve is plotted here")
                return
            low, span = min(values), max(values) - min(values) or 1.0
            legend, area = area, area.adjusted(0, self.fontMetrics().height() + 4, 0, 0)
            first, length = self.curve[0][0], self.curve[-1][0] - self.curve[0][0] or 1

            def place(iteration: int, value: float) -> QPointF:
                x = area.left() + area.width() * (iteration - first) / length
                return QPointF(x, area.bottom() - area.height() * (value - low) / span)

            for at, name, colour, style, side in (
                (1, "Energy", "#d57a00", Qt.PenStyle.SolidLine, align.AlignLeft),
                (2, "Lower bound", theme.accent, Qt.PenStyle.DashLine, align.AlignRight),
            ):
                painter.setPen(QPen(QColor(colour), 1.6, style))
                painter.setBrush(QColor(colour))
                points = [place(it[0], it[at]) for it in self.curve if math.isfinite(it[at])]
                painter.drawPolyline(points)
                if points:  # A solve of one frame has no line.
                    painter.drawEllipse(points[-1], 2, 2)
                painter.drawText(legend, side, name)
            if self._marked is not None:
                painter.setPen(QColor(theme.quiet))
                painter.drawLine(place(self._marked, low), place(self._marked, low + span))
