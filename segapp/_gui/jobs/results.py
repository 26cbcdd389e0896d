"""One image's measurements: the table, a summary, and the distribution of sizes."""

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QSizePolicy, QWidget

from segapp._gui.jobs.histogram import Histogram
from segapp._gui.jobs.table import ObjectTable, short
from segapp._gui.widgets import column, row
from segapp._io.wording import counted
from segapp._jobs.measure import Measurement

_MOST_LABELS_LISTED = 3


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
        shares = [it for it in measurement.shares if it.fraction] if measurement else []
        lines = [str(it) for it in shares[:_MOST_LABELS_LISTED]]
        if len(shares) != 1:
            lines.append(f"In all: {counted(len(rows), 'object')}" if rows else "No objects yet")
        if rows:
            low, median, high = map(short, np.percentile(diameters, [10, 50, 90]))
            lines += [f"Median diameter {median} {unit}", f"D10 {low}, D90 {high}"]
        self.summary.setText("\n".join(lines))
        self.summary.setToolTip("\n".join(map(str, shares)).replace("<", "‹"))
