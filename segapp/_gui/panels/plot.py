"""A solve's energy and bound, and its share of fractional pixels, over the run before it."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from segapp._gui.theme import colours
from segapp._session.solve.trace import Step

_MOST_POINTS = 200
_ENERGY, _FRACTIONAL = "#d57a00", "#2f9e6e"
_Align, _Line = Qt.AlignmentFlag, Qt.PenStyle
Scale = Callable[[float], float]


class EnergyPlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Plot of energy, bound and fractional pixels")
        font = self.font()
        font.setPointSizeF(0.88 * font.pointSizeF())
        self.setFont(font)
        self.setFixedHeight(15 * self.fontMetrics().height())
        self.curve: Sequence[Step] = ()
        self.previous: Sequence[Step] = ()
        self._same_costs = False
        self._marked: int | None = None

    def show_curves(
        self, curve: Sequence[Step], previous: Sequence[Step], same_costs: bool, marked: int | None
    ) -> None:
        """Plot a run's curves over those of the run before it.

        Only with the same costs does the `previous` run widen the axis of energy.
        """
        self.curve, self.previous = _thinned(curve), _thinned(previous)
        self._same_costs, self._marked = same_costs, marked
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        theme = colours()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QColor(theme.line))
            painter.setBrush(QColor(theme.base))
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 6, 6)
            steps = [*self.curve, *(self.previous if self._same_costs else ())]
            values = [value for step in steps for value in (step.energy, step.bound)]
            values = list(filter(math.isfinite, values))
            if self.curve and values:
                self._draw(painter, min(values), min(max(values), _ceiling(steps, self.curve[-1])))
            else:
                painter.setPen(QColor(theme.quiet))
                painter.drawText(self.rect(), _Align.AlignCenter, "The next solve is plotted here")

    def _draw(self, painter: QPainter, low: float, high: float) -> None:
        theme, metrics = colours(), self.fontMetrics()
        if high - low < 1e-3 * (size := max(abs(high), 1)):
            low, high = low - 5e-4 * size, high + 5e-4 * size
        levels = tick_labels(low, high)
        left = max(map(metrics.horizontalAdvance, [*levels.values(), "100 %"])) + 10
        line, width = metrics.height(), self.width() - left - 12
        upper = QRectF(left, 1.8 * line, width, 5.8 * line)
        lower = QRectF(left, upper.bottom() + 1.9 * line, width, 3 * line)
        across, iterations = self._iteration_axis(upper)

        painter.setPen(QColor(theme.quiet))
        for iteration in iterations:
            under = QRectF(across(iteration) - 40, lower.bottom() + 2, 80, line)
            painter.drawText(under, _Align.AlignCenter, f"{iteration:.0f}")
        caption = QRectF(left, lower.bottom() + line + 1, width, line)
        painter.drawText(caption, _Align.AlignCenter, "Iteration")
        share = _linear(0, 1, lower.bottom(), lower.top())
        for area, up, marks, curves in (
            (
                upper,
                _linear(low, high, upper.bottom(), upper.top()),
                levels,
                (("energy", "Energy", _ENERGY), ("bound", "Lower bound", theme.accent)),
            ),
            (
                lower,
                lambda part: share(math.sqrt(part)),  # The last few percent matter most.
                {0.0: "0", 0.25: "25 %", 1.0: "100 %"},
                (("fractional", "Fractional", _FRACTIONAL),),
            ),
        ):
            self._draw_axes(painter, area, across, up, marks)
            legend = QPointF(left, area.top() - 0.5 * line)
            for field, name, colour in curves:
                self._draw_curves(painter, area, across, up, field, QColor(colour))
                painter.setPen(QColor(colour))
                painter.drawText(legend, name)
                legend += QPointF(metrics.horizontalAdvance(name) + 10, 0)
        if self.previous:
            painter.setPen(QColor(theme.quiet))
            painter.drawText(legend, "Faint: the run before")

    def _iteration_axis(self, area: QRectF) -> tuple[Scale, list[float]]:
        """The scale of the axis of iterations.

        Logarithmic where one run is much the longer.
        """
        ends = [max(run[-1].iteration, 1) for run in (self.curve, self.previous) if run]
        if max(ends) <= 6 * min(ends):
            marks = [tick for tick in ticks(0, max(ends)) if tick == round(tick)]
            return _linear(0, max(ends), area.left(), area.right()), marks
        scale = _linear(0, math.log10(max(ends)), area.left(), area.right())
        marks = [10.0**power for power in range(len(str(max(ends))))]
        return lambda iteration: scale(math.log10(max(iteration, 1))), marks

    def _draw_axes(
        self, painter: QPainter, area: QRectF, across: Scale, up: Scale, marks: dict[float, str]
    ) -> None:
        theme = colours()
        for value, text in marks.items():
            painter.setPen(QColor(theme.hover))
            painter.drawLine(QPointF(area.left(), up(value)), QPointF(area.right(), up(value)))
            painter.setPen(QColor(theme.quiet))
            beside = QRectF(0, up(value) - 10, area.left() - 5, 20)
            painter.drawText(beside, _Align.AlignRight | _Align.AlignVCenter, text)
        painter.setPen(QColor(theme.disabled))
        painter.drawPolyline([area.topLeft(), area.bottomLeft(), area.bottomRight()])
        rules = [
            (b.iteration, _Line.DotLine) for a, b in pairwise(self.curve) if a.stage != b.stage
        ]
        if self._marked is not None:
            rules.append((self._marked, _Line.SolidLine))
        for iteration, style in rules:
            painter.setPen(QPen(QColor(theme.quiet), 1, style))
            x = across(iteration)
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))

    def _draw_curves(
        self, painter: QPainter, area: QRectF, across: Scale, up: Scale, field: str, ink: QColor
    ) -> None:
        painter.save()
        painter.setClipRect(area.adjusted(-3, -3, 3, 3))
        for steps, opacity in ((self.previous, 0.3), (self.curve, 1.0)):
            values = ((step.iteration, getattr(step, field)) for step in steps)
            points = [QPointF(across(x), up(y)) for x, y in values if math.isfinite(y)]
            painter.setOpacity(opacity)
            painter.setPen(QPen(ink, 1.6))
            painter.setBrush(ink)
            painter.drawPolyline(points)
            if points:  # A solve of one frame has no line.
                painter.drawEllipse(points[-1], 1.5, 1.5)
        painter.restore()


def _ceiling(steps: Sequence[Step], last: Step) -> float:
    """The highest energy worth showing. A first iterate of noise would flatten all the rest."""
    energies = sorted(step.energy for step in steps if math.isfinite(step.energy))
    if len(energies) < 8:
        return math.inf
    usual = energies[len(energies) * 3 // 4]
    if usual == energies[0]:
        return math.inf
    return max(usual + 2 * (usual - energies[0]), last.energy)


def ticks(low: float, high: float) -> list[float]:
    """Two to five round numbers within the range."""
    power = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(power * digit for digit in (1, 2, 5, 10) if (high - low) / (power * digit) < 5)
    return [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def tick_labels(low: float, high: float) -> dict[float, str]:
    """The `ticks`, written with as many decimals as tell them apart."""
    values = ticks(low, high)
    decimals = max(0, math.ceil(-math.log10(values[1] - values[0]) - 1e-6))
    return {value: f"{value:,.{decimals}f}" for value in values}


def _linear(low: float, high: float, start: float, end: float) -> Scale:
    return lambda value: start + (end - start) * max(-99, min((value - low) / (high - low), 99))


def _thinned(curve: Sequence[Step]) -> list[Step]:
    return [*curve[: -1 : 1 + len(curve) // _MOST_POINTS], *curve[-1:]]
