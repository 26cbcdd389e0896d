"""Edits the attributes of the selected objects, such as occluded."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QWidget,
)

from segapp._gui.widgets import column, note, row, scrolled
from segapp._io.wording import counted
from segapp._model.object import Object

_USUAL = {"occluded": False, "truncated": False}
_MIXED = object()


class AttributesDialog(QDialog):
    """It offers the attributes of all the image's objects. Only what is edited is changed."""

    def __init__(self, parent: QWidget, chosen: Sequence[Object], others: Iterable[Object]) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Attributes of {counted(len(chosen), 'object')}")
        self.changes: dict[str, Any] = {}  # A value of None removes an attribute.
        self.fields: dict[str, QCheckBox | QLineEdit] = {}
        self._chosen = chosen
        self._list = QFormLayout(listed := QWidget())
        examples = dict[str, Any](_USUAL)
        for obj in (*others, *chosen):
            examples |= obj.attributes or {}
        for key, example in examples.items():
            self._add_field(key, isinstance(example, bool))
        self.name = QLineEdit(placeholderText="Another attribute's name")
        self.name.setAccessibleName("New attribute")
        self.add_switch, self.add_text = (
            QPushButton(text, autoDefault=False) for text in ("Add yes or no", "Add text")
        )
        for button, is_switch in ((self.add_switch, True), (self.add_text, False)):
            button.setAccessibleName(button.text())
            button.clicked.connect(lambda _=False, is_switch=is_switch: self._add_new(is_switch))
        self.name.textChanged.connect(self._follow_name)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        about = note("Attributes are columns of the table, and go into COCO and LabelMe files.")
        adding = row(self.name, self.add_switch, self.add_text)
        column(self, [scrolled(listed, "Attributes"), adding, about, buttons], margin=12)
        self.resize(460, 300)
        self.finished.connect(self.deleteLater)
        self._follow_name()

    def _follow_name(self) -> None:
        name = self.name.text().strip()
        for button in (self.add_switch, self.add_text):
            button.setEnabled(bool(name) and name not in self.fields)

    def _add_new(self, is_switch: bool) -> None:
        field = self._add_field(self.name.text().strip(), is_switch)
        self.name.clear()
        field.setFocus()
        if isinstance(field, QCheckBox):
            field.click()

    def _add_field(self, key: str, is_switch: bool) -> QCheckBox | QLineEdit:
        values = [(obj.attributes or {}).get(key) for obj in self._chosen]
        values = [bool(value) for value in values] if is_switch else values
        value = values[0] if all(other == values[0] for other in values) else _MIXED
        field = self._switch(key, value) if is_switch else self._text_field(key, value)
        field.setAccessibleName(key)
        self._list.addRow(QLabel(key, textFormat=Qt.TextFormat.PlainText), field)
        self.fields[key] = field
        return field

    def _switch(self, key: str, value: object) -> QCheckBox:
        field = QCheckBox()
        field.setChecked(value is True)
        if value is _MIXED:
            field.setCheckState(Qt.CheckState.PartiallyChecked)

        def clicked(is_on: bool) -> None:
            field.setTristate(False)
            self.changes[key] = is_on

        field.clicked.connect(clicked)
        return field

    def _text_field(self, key: str, value: object) -> QLineEdit:
        field = QLineEdit(placeholderText="They differ" if value is _MIXED else "")
        if value is not None and value is not _MIXED:
            field.setText(value if isinstance(value, str) else json.dumps(value))
        field.textEdited.connect(lambda text: self.changes.update({key: _value_of(text)}))
        return field


def _value_of(text: str) -> Any:
    """A number if the text is one as JSON writes it, so "007" stays text. Nothing is None."""
    try:
        value = json.loads(text)
        if isinstance(value, int | float) and json.dumps(value, allow_nan=False) == text.strip():
            return value
    except (ValueError, RecursionError):
        pass
    return text.strip() or None
