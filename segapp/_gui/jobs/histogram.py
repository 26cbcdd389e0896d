"""The distribution of the objects' sizes."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from segapp._gui.jobs.table import short
from segapp._gui.theme import colours

_Align = Qt.AlignmentFlag


class Histogram(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Size histogram")
        self.setMinimumHeight(44)
        self.set_sizes([], "")

    def set_sizes(self, diameters: Sequence[float], unit: str) -> None:
        bins = int(np.clip(2 * np.sqrt(len(diameters)), 5, 30))
        self.counts, self._edges = np.histogram(diameters, bins)
        self._unit = unit
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if not (most := self.counts.max()):
            return
        line = self.fontMetrics().height()
        margin = self.fontMetrics().horizontalAdvance(f"{most}") + 6
        plot = QRectF(self.rect()).adjusted(margin, 2, 0, -line - 2)
        below = QRectF(plot.left(), plot.bottom() + 2, plot.width(), line)
        width = plot.width() / len(self.counts)
        with QPainter(self) as painter:
            for place, count in enumerate(self.counts):
                height = plot.height() * count / most
                bar = QRectF(plot.left() + place * width, plot.bottom() - height, width - 1, height)
                painter.fillRect(bar, QColor(colours().accent))
            painter.setPen(QColor(colours().quiet))
            painter.drawLine(plot.bottomLeft(), plot.bottomRight())
            painter.drawText(QRectF(0, 0, margin, line), _Align.AlignLeft, f"{most}")
            painter.drawText(below, _Align.AlignLeft, short(self._edges[0]))
            painter.drawText(below, _Align.AlignHCenter, f"Diameter, {self._unit}")
            painter.drawText(below, _Align.AlignRight, short(self._edges[-1]))
