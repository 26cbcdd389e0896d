"""Asks what the pages of a file are, or which of several volumes to open."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QListWidget,
    QRadioButton,
    QSpinBox,
    QWidget,
)

from segapp._gui.widgets import column, note, row

_MOST_CHANNELS = 16
_KINDS = {
    "depth": "&Slices of one volume",
    "time": "&Frames of a clip",
    "channels": "&Channels of one image",
    "volumes": "A &series of volumes",
    "volume channels": "&Channels of one volume",
}


class PagesDialog(QDialog):
    """Asks how to open a file that has several pages.

    `chosen` is given one of `kinds`, or a page's number.
    """

    def __init__(
        self,
        parent: QWidget,
        path: Path,
        count: int,
        kinds: list[str],
        chosen: Callable[[str | int], object],
        noun: str = "page",
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(path.name)
        kinds = [kind for kind in kinds if "channels" not in kind or count <= _MOST_CHANNELS]
        self.kinds = {kind: QRadioButton(_KINDS[kind]) for kind in kinds}
        self.one_page = QRadioButton("Only &page" if noun == "page" else f"&Only {noun}")
        self.page = QSpinBox(minimum=1, maximum=count)
        self.page.setAccessibleName(noun.capitalize())
        self.page.valueChanged.connect(lambda: self.one_page.setChecked(True))
        buttons = _open_or_cancel(self)
        asking = note(f"This file has {count:,} {noun}s. Open them as:")
        parts = [asking, *self.kinds.values(), row(self.one_page, self.page, None), buttons]
        column(self, parts, margin=16).setSpacing(10)  # type: ignore[arg-type]
        next(iter(self.kinds.values()), self.one_page).setChecked(True)
        self.setMinimumWidth(320)
        self.accepted.connect(lambda: chosen(self._choice()))
        self.finished.connect(self.deleteLater)

    def _choice(self) -> str | int:
        checked = (kind for kind, button in self.kinds.items() if button.isChecked())
        return next(checked, self.page.value())


class SeriesDialog(QDialog):
    """Lists a folder's DICOM series. `chosen` is given the number of one."""

    def __init__(
        self, parent: QWidget, path: Path, names: Sequence[str], chosen: Callable[[int], object]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(path.name)
        self.list = QListWidget()
        self.list.setAccessibleName("Series")
        self.list.addItems(names)
        self.list.setCurrentRow(0)
        self.list.itemDoubleClicked.connect(self.accept)
        asking = note(f"There are {len(names):,} series here. Open:")
        column(self, [asking, self.list, _open_or_cancel(self)], margin=16).setSpacing(10)
        self.setMinimumWidth(420)
        self.accepted.connect(lambda: chosen(self.list.currentRow() + 1))
        self.finished.connect(self.deleteLater)


def _open_or_cancel(dialog: QDialog) -> QDialogButtonBox:
    standard = QDialogButtonBox.StandardButton
    buttons = QDialogButtonBox(standard.Open | standard.Cancel)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    return buttons
