"""Asks which folder to measure, where the results go, and which work to learn from."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QLineEdit, QPushButton, QWidget

from segapp._gui.dialogs.files import choose_folder, may_replace
from segapp._gui.jobs.panel import button, named
from segapp._gui.widgets import ShortList, column, form, note, row
from segapp._gui.workspace import Workspace
from segapp._jobs.batch import TABLE_NAME, can_resume
from segapp._session.batches import Worked, is_whole, place_of, work_in
from segapp._session.snapshot import Snapshot

_KEY = "find work"


@dataclass(frozen=True)
class Order:
    """`others` is the work, besides the open image's, that is to be used; `unused` is not."""

    folder: Path
    out: Path
    first: Snapshot
    others: list[Worked]
    unused: list[Worked]


class BatchDialog(QDialog):
    def __init__(
        self, parent: QWidget, workspace: Workspace, start: Callable[[Order], object]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Apply to a folder")
        self.setMinimumWidth(540)
        self._workspace, self._start, self._first = workspace, start, workspace.live.snapshot()
        self._found: list[Worked] | None = None
        self.folder = named(QLineEdit(), "Folder of images")
        self.out = named(QLineEdit(), "Folder for the results")
        self.work = ShortList("Other work to use", most_rows=6)
        self._work_note = note()
        self._pause = QTimer(self, singleShot=True, interval=200)
        self._pause.timeout.connect(self._look_for_work)
        buttons = QDialogButtonBox(self)
        buttons.addButton("Cancel", QDialogButtonBox.ButtonRole.RejectRole)
        self.start = buttons.addButton("Start", QDialogButtonBox.ButtonRole.AcceptRole)
        self.start.setDefault(True)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        about = note(
            "Finds everything that looks like your strokes in each image, and saves the objects "
            f"and one table, {TABLE_NAME}. A run that was stopped goes on where it left off."
        )
        fields = form(
            ("Images", row(self.folder, self._browser(self.folder))),
            ("Results", row(self.out, self._browser(self.out))),
        )
        layout = column(self, [about, fields, self._work_note, self.work, buttons], margin=12)
        layout.setSpacing(10)
        self.folder.textChanged.connect(self._folder_changed)
        self.folder.setText(str(self._first.image_path.parent))
        self._look_for_work()

    def accept(self) -> None:
        if self._found is None or not (self.folder.text().strip() and self.out.text().strip()):
            return
        folder, out, found = _path(self.folder), _path(self.out), self._found
        if can_resume(out) or may_replace(self, out):
            ticks = [
                self.work.item(at).checkState() == Qt.CheckState.Checked for at in range(len(found))
            ]
            used, unused = (
                [it for it, tick in zip(found, ticks, strict=True) if tick == on]
                for on in (True, False)
            )
            self._start(Order(folder, out, self._first, used, unused))
            super().accept()

    def done(self, result: int) -> None:
        self._pause.stop()
        self._workspace.cancel(_KEY)
        super().done(result)

    def _folder_changed(self, folder: str) -> None:
        if not self.out.isModified():
            self.out.setText(folder.rstrip("/\\") + "-results")
        self._workspace.cancel(_KEY)
        self._list(None)
        self._pause.start()

    def _look_for_work(self) -> None:
        self._pause.stop()
        folder, first = _path(self.folder), self._first
        unsaved = self._workspace.autosave.snapshots()
        self._workspace.run(lambda _: work_in(folder, first, unsaved), self._list, key=_KEY)

    def _list(self, found: list[Worked] | None) -> None:
        own = place_of(self._first)
        others = [it for it in found or () if not it.snapshot or place_of(it.snapshot) != own]
        self._found = None if found is None else others
        self.start.setEnabled(found is not None)
        self.work.set_count(len(others))
        for place, it in enumerate(others):
            kept = bool(it.snapshot and is_whole(it.snapshot))
            use = " and ".join(["teaches"] * it.teaches + ["is measured as you left it"] * kept)
            item = self.work.item(place)
            item.setText(f"{it.project.stem} {it.hindrance or use}")
            item.setCheckState(Qt.CheckState.Unchecked if it.hindrance else Qt.CheckState.Checked)
            flags = Qt.ItemFlag.ItemIsUserCheckable | Qt.ItemFlag.ItemIsEnabled
            item.setFlags(Qt.ItemFlag.NoItemFlags if it.hindrance else flags)
        self.work.fit()
        self.work.setVisible(bool(others))
        self._work_note.setText(
            "Besides this image, use your work on:"
            if others
            else "It learns from this image. If the others differ, paint on a few of them too."
        )

    def _browser(self, field: QLineEdit) -> QPushButton:
        def browse() -> None:
            if path := choose_folder(self, field.accessibleName(), Path(field.text())):
                field.setText(str(path))
                field.setModified(True)

        made = button("Choose…", field.accessibleName(), browse)
        made.setAccessibleName(f"Choose the {field.accessibleName().lower()}")
        return made


def _path(field: QLineEdit) -> Path:
    return Path(os.path.abspath(os.path.expanduser(field.text().strip())))  # noqa: PTH100, PTH111
