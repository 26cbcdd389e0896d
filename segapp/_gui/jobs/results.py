"""One image's measurements: the table, a summary, and the distribution of sizes."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

from segapp._gui.jobs.histogram import Histogram
from segapp._gui.jobs.table import ObjectTable, short
from segapp._gui.widgets import column, row
from segapp._io.wording import counted
from segapp._measure.measure import Measurement

_MOST_LABELS_LISTED = 4


class Results(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.table, self.histogram = ObjectTable(), Histogram()
        self.summary = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.summary.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.summary.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        beside = QWidget()
        beside.setFixedWidth(37 * self.fontMetrics().horizontalAdvance("x"))
        beside.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(7 * self.fontMetrics().height())
        column(beside, [self.summary, self.histogram]).setStretch(1, 1)
        self.setLayout(layout := row(self.table, beside, spacing=10))
        layout.setContentsMargins(6, 6, 8, 6)

    def show_measurement(self, measurement: Measurement | None) -> None:
        rows = measurement.rows if measurement else []
        unit = measurement.unit if measurement else "px"
        diameters = [it.equivalent_diameter for it in rows]
        channels = measurement.channel_names if measurement else []
        self.table.set_rows(rows, unit, channels)
        self.histogram.set_sizes(diameters, unit)
        self.summary.setText(
            "\n".join(_summary(measurement) if measurement else ["Nothing is measured yet"])
        )


def _summary(measurement: Measurement) -> list[str]:
    shares, lines = [it for it in measurement.shares if it.count], []
    if len(shares) != 1:
        lines.append(f"In all: {counted(len(measurement.rows), 'object')}")
    for it in shares[:_MOST_LABELS_LISTED]:
        low, median, high = (short(size or 0) for size in (it.d10, it.median, it.d90))
        name = f"{it.name}: " * (len(measurement.shares) > 1)
        lines.append(f"{name}{counted(it.count, 'object')}, {it.fraction:.1%} of the area")
        lines.append(f"Median diameter {median} {it.unit}")
        if len(shares) == 1:
            lines.append(f"D10 {low}, D90 {high}")
        else:
            lines[-1] += f"; D10 {low}, D90 {high}"
    if measurement.dropped:
        lines.append(f"{measurement.dropped:,} more dropped by the rules")
    if measurement.crowds:
        lines.append(f"{counted(measurement.crowds, 'crowd')} not measured")
    return lines
