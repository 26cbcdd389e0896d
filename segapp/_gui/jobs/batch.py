"""Asks for a folder, and applies the open image's strokes to it."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from segapp._gui.dialogs.files import choose_folder, may_replace
from segapp._gui.jobs.panel import button, named
from segapp._gui.widgets import column, note, row
from segapp._gui.workspace import Workspace
from segapp._jobs.batch import TABLE_NAME, Outcome, can_resume, run_batch
from segapp._jobs.recipe import Taught, make_recipe
from segapp._jobs.rules import MeasureRules
from segapp._session.document.snapshot import Snapshot
from segapp._session.tasks import Task

_MOST_NAMED = 3


class BatchDialog(QDialog):
    def __init__(self, parent: QWidget, workspace: Workspace) -> None:
        super().__init__(parent)
        self.setWindowTitle("Apply to a folder")
        self.setMinimumWidth(520)
        self._workspace = workspace
        self.folder = named(QLineEdit(), "Folder of images")
        self.out = named(QLineEdit(), "Folder for the results")
        self.folder.textChanged.connect(self._suggest_out)
        self.folder.setText(str(workspace.live.source.path.parent))
        form = QFormLayout()
        for title, field in (("Images", self.folder), ("Results", self.out)):
            browse = button("Choose…", field.accessibleName(), partial(self._browse, field))
            browse.setAccessibleName(f"Choose the {field.accessibleName().lower()}")
            form.addRow(title, row(field, browse))
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        buttons.addButton("Start", QDialogButtonBox.ButtonRole.AcceptRole).setDefault(True)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        about = note(
            "Finds everything that looks like your strokes in each image, and saves the masks "
            f"and one table, {TABLE_NAME}. A run that was stopped goes on where it left off."
        )
        column(self, [about, form, buttons], margin=12)

    def accept(self) -> None:
        if not (self.folder.text().strip() and self.out.text().strip()):
            return
        folder, out = (Path(field.text().strip()).expanduser() for field in (self.folder, self.out))
        snapshot, workspace = self._workspace.snapshot(), self._workspace
        if snapshot and (can_resume(out) or may_replace(self, out)):
            work = partial(_run, snapshot, folder, out)
            workspace.run(work, partial(_report, workspace, out), key="batch", title="Measuring")
            super().accept()

    def _suggest_out(self, folder: str) -> None:
        if not self.out.isModified():
            self.out.setText(folder.rstrip("/\\") + "-results")

    def _browse(self, field: QLineEdit) -> None:
        if path := choose_folder(self, field.accessibleName(), Path(field.text())):
            field.setText(str(path))
            field.setModified(True)


def _run(snapshot: Snapshot, folder: Path, out: Path, task: Task) -> Outcome:
    recipe = make_recipe(
        [Taught(snapshot.read_image(), snapshot.teaching(), snapshot.annotation())],
        snapshot.classes,
        MeasureRules.of(snapshot.extras),
        snapshot.left_out,
        snapshot.pixel_size,
    )
    return run_batch(
        recipe,
        folder,
        out,
        progress=lambda done, total, _: task.progress(done, total),
        protect=[snapshot.image_path],
    )


def _report(workspace: Workspace, out: Path, outcome: Outcome) -> None:
    text = f"Saved {out / TABLE_NAME}: {outcome}."
    workspace.notify(text)
    if outcome.skipped:
        more = ["…"] * (len(outcome.skipped) > _MOST_NAMED)
        workspace.warn("\n".join([text, *outcome.skipped[:_MOST_NAMED], *more]))
