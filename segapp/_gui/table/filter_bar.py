"""The controls above the table: which images it covers, and which of their objects it shows."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QWidget

from segapp._gui.controls import named
from segapp._gui.widgets import choice, quietly, row
from segapp._measure.query import IS_DUPLICATE
from segapp._model.labels import Labels
from segapp._model.rules import Condition, Filter

# For each choice of status: its text, and its condition.
_STATUSES = {
    "confirmed": ("Confirmed", Condition("proposed", "=", 0)),
    "proposed": ("Proposed", Condition("proposed", "=", 1)),
    "rework": ("Flagged for rework", Condition("rework", "=", 1)),
    "duplicate": ("Duplicates", IS_DUPLICATE),
}
_IMAGE_STATUSES = {
    "done": ("In done images", Condition("image_status", "=", "done")),
    "not done": ("In images not done", Condition("image_status", "!=", "done")),
}


class FilterBar(QWidget):
    changed = Signal()
    scope_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.scope = choice("Images in the table", {"image": "This image", "set": "Whole set"})
        self.label = choice("Class in the table", {})
        self.status = choice("Status in the table", {})
        self.file_name = named(QLineEdit(), "File name", "Only images whose names contain this")
        self.file_name.setPlaceholderText("File name")
        self.file_name.setClearButtonEnabled(True)
        for box in (self.label, self.status):
            box.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            box.setMinimumContentsLength(8)
            box.setMaximumWidth(24 * self.fontMetrics().horizontalAdvance("x"))
            box.currentIndexChanged.connect(self.changed)
        self.label.setMaxVisibleItems(24)
        self.file_name.textChanged.connect(self.changed)
        self.scope.currentIndexChanged.connect(self._follow_scope)
        self.setLayout(layout := row(self.scope, self.label, self.status, self.file_name, None))
        for control in (self.label, self.status, self.file_name):
            layout.setStretchFactor(control, 1)
        self._classes: list[tuple[str, int]] = []
        self._follow_scope()

    @property
    def is_of_set(self) -> bool:
        return self.scope.currentData() == "set"

    @property
    def conditions(self) -> Filter:
        conditions = []
        if label := self.label.currentData():
            conditions.append(Condition("label", "=", label))
        if status := self.status.currentData():
            conditions.append((_STATUSES | _IMAGE_STATUSES)[status][1])
        if self.is_of_set and (text := self.file_name.text().strip()):
            conditions.append(Condition("image", "~", text))
        return tuple(conditions)

    def show_document(self, labels: Labels, is_in_set: bool) -> None:
        self.scope.setVisible(is_in_set)
        self.file_name.setVisible(is_in_set)
        if not is_in_set:
            self.scope.setCurrentIndex(0)
        classes = [("All classes", 0), *((label.name, label.id) for label in labels[1:])]
        if classes != self._classes:
            self._classes = classes
            if not _refill(self.label, classes):
                self.changed.emit()

    def clear(self) -> None:
        for box in (self.label, self.status):
            quietly(box.setCurrentIndex, 0)
        quietly(self.file_name.clear)

    def _follow_scope(self) -> None:
        statuses = _STATUSES | _IMAGE_STATUSES if self.is_of_set else _STATUSES
        _refill(
            self.status, [("Any status", ""), *((text, key) for key, (text, _) in statuses.items())]
        )
        self.file_name.setEnabled(self.is_of_set)
        self.scope_changed.emit()


def _refill(box: QComboBox, items: list[tuple[str, int]] | list[tuple[str, str]]) -> bool:
    """Replace the items quietly. False if the one that was chosen is gone."""
    chosen, blocked = box.currentData(), box.blockSignals(True)
    box.clear()
    for text, data in items:
        box.addItem(text, data)
    box.setCurrentIndex(max(0, place := box.findData(chosen)))
    box.blockSignals(blocked)
    return place >= 0 or not chosen
