"""Asks for a folder of images and their annotations, and shows what was found before opening."""

from copy import copy
from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QWidget,
)

from segapp._base.errors import SegappError
from segapp._gui.dialogs.files import choose_folder, file_filter, open_path
from segapp._gui.widgets import choice, note, row
from segapp._gui.wording import in_window_terms
from segapp._gui.workspace import Workspace
from segapp._io.importing.catalogue import Ids
from segapp._session.dataset import Dataset
from segapp._session.origin import Origin
from segapp._session.tasks import Task

_ABOUT = (
    "A COCO file, a CVAT zip, a YOLO or VOC folder, or a folder of LabelMe files, masks or "
    "ImageJ ROIs. They are only read: your corrections are saved apart."
)
_IDS = {"auto": "Tell from the masks", "classes": "Classes", "objects": "Objects, all of one class"}
_TASK, _TYPING_MS = "annotations", 400


class AnnotationsDialog(QDialog):
    chosen = Signal(object)  # The Dataset, with its annotations read.

    def __init__(self, parent: QWidget, workspace: Workspace, start: Path) -> None:
        super().__init__(parent)
        self.setWindowTitle("Open images with annotations")
        self.setMinimumWidth(660)
        self._workspace, self._start = workspace, start
        self._dataset: Dataset | None = None
        self.images = QLineEdit(str(workspace.dataset.folder) if workspace.dataset else "")
        self.images.setAccessibleName("Images")
        self.images.setPlaceholderText("The folder of images; subfolders count too")
        self.annotations = QLineEdit()
        self.annotations.setAccessibleName("Annotations")
        self.annotations.setPlaceholderText("Leave empty if they lie among the images")
        self.ids = choice("Ids in masks are", _IDS)
        self.found = QPlainTextEdit(readOnly=True, tabChangesFocus=True)
        self.found.setAccessibleName("Found")
        self.found.setFixedHeight(7 * self.fontMetrics().lineSpacing())
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel, self)
        self.go = buttons.addButton("Open", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QFormLayout(self, verticalSpacing=10)
        layout.addRow("Images", row(self.images, self._button("Folder…", self.images)))
        pickers = (self._button(text, self.annotations) for text in ("File…", "Folder…"))
        layout.addRow("Annotations", row(self.annotations, *pickers))
        layout.addRow("", note(_ABOUT))
        layout.addRow("Ids in masks are", self.ids)
        layout.addRow("Found", self.found)
        layout.addRow(buttons)
        self.go.setDefault(True)
        self._typing = QTimer(self, singleShot=True, interval=_TYPING_MS)
        self._typing.timeout.connect(self._read)
        for changed in (
            self.images.textChanged,
            self.annotations.textChanged,
            self.ids.currentIndexChanged,
        ):
            changed.connect(self._changed)
        self.accepted.connect(lambda: self.chosen.emit(self._dataset))
        self.finished.connect(self._close)
        (self.annotations if workspace.dataset else self.images).setFocus()
        self._changed()

    @property
    def is_reading(self) -> bool:
        return self._typing.isActive() or self._workspace.tasks.running(_TASK)

    def _button(self, text: str, field: QLineEdit) -> QPushButton:
        button = QPushButton(text, autoDefault=False)
        button.setAccessibleName(f"{field.accessibleName()}: {text}")
        button.clicked.connect(partial(self._browse, field, text == "File…"))
        return button

    def _browse(self, field: QLineEdit, is_file: bool) -> None:
        images = _path(self.images)
        start, title = images.parent if images else self._start, field.accessibleName()
        if is_file:
            kinds = file_filter("Annotations", (".json", ".zip", ".xml", ".yaml", ".yml"))
            path = open_path(self, title, start, kinds)
        else:
            path = choose_folder(self, title, start)
        if path:
            field.setText(str(path))

    def _changed(self) -> None:
        self._workspace.cancel(_TASK)
        self._show("Reading…" if _path(self.images) else "Choose the folder of images.")
        if _path(self.images):
            self._typing.start()

    def _read(self) -> None:
        if folder := _path(self.images):
            shown = self._workspace.dataset
            dataset = copy(shown) if shown and shown.folder == folder else folder
            work = partial(_opened, dataset, _path(self.annotations), self.ids.currentData())
            self._workspace.tasks.run(
                work, self._found, key=_TASK, failed=lambda error: self._show(str(error))
            )

    def _found(self, dataset: Dataset) -> None:
        self._show("\n".join([dataset.summary, *map(in_window_terms, dataset.notes)]), dataset)

    def _show(self, text: str, dataset: Dataset | None = None) -> None:
        self._dataset = dataset
        self.found.setPlainText(text)
        self.go.setEnabled(dataset is not None)
        has_masks = bool(dataset and dataset.catalogue.legend)
        self.ids.setEnabled(has_masks or self.ids.currentData() != "auto" or self.ids.hasFocus())

    def _close(self) -> None:
        self._typing.stop()
        self._workspace.cancel(_TASK)
        self.deleteLater()


def _path(field: QLineEdit) -> Path | None:
    text = field.text().strip().strip('"')
    return Path(text).expanduser().absolute() if text else None


def _opened(images: Dataset | Path, annotations: Path | None, ids: Ids, task: Task) -> Dataset:
    dataset = images if isinstance(images, Dataset) else Dataset(images)
    dataset = dataset.opened(Origin(annotations, ids), progress=task.progress)
    if not dataset.catalogue.entries:
        raise SegappError("No annotations lie among the images; choose their file or folder.")
    return dataset
