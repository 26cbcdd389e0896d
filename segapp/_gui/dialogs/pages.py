"""Asks what the pages of a file are."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QRadioButton, QSpinBox, QWidget

from segapp._gui.widgets import column, note, row

_MOST_CHANNELS = 16
_KINDS = {
    "depth": "&Slices of one volume",
    "time": "&Frames of a clip",
    "channels": "&Channels of one image",
}


class PagesDialog(QDialog):
    """`chosen` is given one of `kinds`, or a page's number."""

    def __init__(
        self,
        parent: QWidget,
        path: Path,
        count: int,
        kinds: list[str],
        chosen: Callable[[str | int], object],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(path.name)
        kinds = [it for it in kinds if it != "channels" or count <= _MOST_CHANNELS]
        self.kinds = {kind: QRadioButton(_KINDS[kind]) for kind in kinds}
        self.one_page = QRadioButton("Only &page")
        self.page = QSpinBox(minimum=1, maximum=count)
        self.page.setAccessibleName("Page")
        self.page.valueChanged.connect(lambda: self.one_page.setChecked(True))
        standard = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(standard.Open | standard.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        asking = note(f"This file has {count:,} pages. Open them as:")
        parts = [asking, *self.kinds.values(), row(self.one_page, self.page, None), buttons]
        column(self, parts, margin=16).setSpacing(10)  # type: ignore[arg-type]
        next(iter(self.kinds.values()), self.one_page).setChecked(True)
        self.setMinimumWidth(320)
        self.accepted.connect(lambda: chosen(self._choice()))
        self.finished.connect(self.deleteLater)

    def _choice(self) -> str | int:
        checked = (kind for kind, button in self.kinds.items() if button.isChecked())
        return next(checked, self.page.value())
