"""Asks how to grow, shrink, smooth or fill the selected objects, or what to make round them."""

from collections.abc import Sequence

from PySide6.QtWidgets import QCheckBox, QDialog, QDialogButtonBox, QLineEdit, QSpinBox, QWidget

from segapp._gui.widgets import choice, column, form, note
from segapp._io.wording import counted
from segapp._model.geometry import Geometry
from segapp._session.reshaping import Reshaping

# For each operation: its title, and what it does.
OPERATIONS = {
    "grow": ("Grow", "Moves each outline outwards."),
    "shrink": ("Shrink", "Moves each outline inwards."),
    "smooth": ("Smooth", "Removes bumps and dents of about this size, and keeps the area."),
    "fill": ("Fill holes", "Adds all that an object encloses."),
    "cell": ("Make a cell round each", "Adds a larger object that holds each selected one."),
    "ring": ("Make a ring round each", "Adds a band round each selected object, without it."),
}
_MOST_DISTANCE = 500


class ReshapeDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        count: int,
        channels: Sequence[str],
        geometry: Geometry,
        last: Reshaping,
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Reshape {counted(count, 'object')}")
        self.setMinimumWidth(420)
        self._geometry = geometry
        self.operation = choice("Operation", {key: title for key, (title, _) in OPERATIONS.items()})
        self.operation.setCurrentIndex(self.operation.findData(last.operation))
        self._about = note(lines=2)
        self.distance = QSpinBox(minimum=1, maximum=_MOST_DISTANCE)
        self.distance.setAccessibleName("Distance")
        self.distance.setValue(round(last.distance))
        self.stops = QCheckBox("Stop at neighbours")
        self.stops.setChecked(last.stops_at_neighbours)
        self.stops.setAccessibleName("Stop at neighbours")
        self.membrane = choice("Membrane channel", {"": "None: half-way between objects"})
        for place, name in enumerate(channels):
            self.membrane.addItem(name, place)
        self.membrane.setCurrentIndex(max(0, self.membrane.findData(last.membrane)))
        self.class_name = QLineEdit(last.class_name)
        self.class_name.setAccessibleName("Class of the new objects")
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        fields = form(
            ("Operation", self.operation),
            ("", self._about),
            ("By", self.distance),
            ("", self.stops),
            ("Borders follow", self.membrane),
            ("New class", self.class_name),
        )
        column(self, [fields, buttons], margin=12)
        for signal in (
            self.operation.currentIndexChanged,
            self.distance.valueChanged,
            self.stops.toggled,
        ):
            signal.connect(self._follow)
        self.finished.connect(self.deleteLater)
        self._follow()

    @property
    def reshaping(self) -> Reshaping:
        operation, membrane = self.operation.currentData(), self.membrane.currentData()
        name = self.class_name.text().strip() or self.class_name.placeholderText()
        return Reshaping(
            operation,
            self.distance.value(),
            self.stops.isChecked(),
            membrane if self.membrane.isEnabled() and membrane != "" else None,
            name if self.class_name.isEnabled() else "",
        )

    def _follow(self) -> None:
        operation, geometry = self.operation.currentData(), self._geometry
        grows, makes = operation in ("grow", "cell", "ring"), operation in ("cell", "ring")
        self._about.setText(OPERATIONS[operation][1])
        self.distance.setEnabled(operation != "fill")
        length = self.distance.value() * min(geometry.spacing or (1,))
        self.distance.setSuffix(f" px ({length:.3g} {geometry.unit})" if geometry.unit else " px")
        self.stops.setEnabled(grows)
        self.membrane.setEnabled(grows and self.stops.isChecked())
        self.class_name.setEnabled(makes)
        self.class_name.setPlaceholderText(operation if makes else "")
