"""Buttons and fields that come with an accessible name and a tool tip."""

from collections.abc import Callable
from typing import TypeVar

from PySide6.QtWidgets import QCheckBox, QPushButton, QSpinBox, QWidget

_Control = TypeVar("_Control", bound=QWidget)


def named(control: _Control, name: str, tip: str = "") -> _Control:
    control.setAccessibleName(name)
    control.setToolTip(tip or name)
    return control


def button(text: str, tip: str, clicked: Callable[[], object]) -> QPushButton:
    made = named(QPushButton(text, autoDefault=False), text.rstrip("…"), tip)
    made.clicked.connect(lambda: clicked())
    return made


def tick_box(text: str, tip: str, toggled: Callable[[bool], object]) -> QCheckBox:
    made = named(QCheckBox(text), text, tip)
    made.toggled.connect(toggled)
    return made


def pixel_box(
    name: str,
    tip: str,
    most: int,
    changed: Callable[[int], object],
    kind: type[QSpinBox] = QSpinBox,
) -> QSpinBox:
    made = named(kind(maximum=most, singleStep=5, suffix=" px"), name, tip)
    made.setKeyboardTracking(False)
    # Room for its greatest value, as Qt would ask, makes the sidebar scroll sideways.
    made.setMinimumWidth(made.fontMetrics().horizontalAdvance("0" * 12))
    made.valueChanged.connect(changed)
    return made
