"""The histogram with its controls: the column that it shows, the typed limits, and saving it."""

import math
from collections.abc import Callable, Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QLabel, QLayout, QLineEdit, QSizePolicy, QWidget

from segapp._base.errors import SegappError
from segapp._gui.controls import named
from segapp._gui.table.histogram import Histogram
from segapp._gui.widgets import choice, column, icon_button, row
from segapp._gui.workspace import Workspace
from segapp._measure.query import Answer, Range
from segapp._measure.table import Column


class Plot(QWidget):
    """`ranged` is sent with a column's name and its limits."""

    ranged = Signal(str, object)

    def __init__(self, workspace: Workspace, save: Callable[[], object]) -> None:
        super().__init__()
        self.histogram = Histogram()
        self.histogram.ranged.connect(self._set_range)
        self.column = choice("Column of the histogram", {})
        self.column.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.column.setMaxVisibleItems(24)
        self.low, self.high = (
            named(QLineEdit(), name) for name in ("Least value", "Greatest value")
        )
        for field, text in ((self.low, "least"), (self.high, "greatest")):
            field.setPlaceholderText(text)
            field.editingFinished.connect(lambda: workspace.guarded(self._typed))
        self.save = icon_button("save", "Save the histogram as a picture", save)
        self._listed: list[tuple[str, str]] = []
        self.setFixedWidth(34 * self.fontMetrics().horizontalAdvance("x"))
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Ignored)
        parts: list[QWidget | QLayout] = [
            row(self.column, self.save),
            self.histogram,
            row(self.low, QLabel("to"), self.high),
        ]
        layout = column(self, parts)
        layout.setSpacing(4)
        layout.setStretch(1, 1)

    def show_answer(self, answer: Answer, columns: Sequence[Column]) -> None:
        listed = [(each.name, f"{each.title}, {each.symbol}".rstrip(", ")) for each in columns]
        if listed != self._listed:
            self._listed = listed
            self.column.clear()
            for name, title in listed:
                self.column.addItem(title, name)
        self.column.setCurrentIndex(self.column.findData(answer.query.plotted))
        limits = answer.query.ranges.get(answer.query.plotted or "", (None, None))
        self.histogram.show_bars(answer.bars, limits)
        for field, limit in zip((self.low, self.high), limits, strict=True):
            if not field.isModified():
                field.setText("" if limit is None else f"{limit:.10g}")
        self.save.setEnabled(answer.bars is not None)
        self.setEnabled(bool(len(answer.table)))

    def _set_range(self, limits: Range) -> None:
        if name := self.column.currentData():
            self.ranged.emit(name, limits)

    def _typed(self) -> None:
        if self.low.isModified() or self.high.isModified():
            self.low.setModified(False)
            self.high.setModified(False)
            self._set_range((_limit(self.low.text()), _limit(self.high.text())))


def _limit(text: str) -> float | None:
    if not text.strip():
        return None
    try:
        if math.isfinite(limit := float(text)):
            return limit
    except ValueError:
        pass
    raise SegappError(f"“{text}” is not a number; type one such as 800 or 0.5.")
