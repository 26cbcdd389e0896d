"""Asks in which format to export, and where to."""

from collections import Counter
from pathlib import Path

from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QSpinBox,
    QWidget,
)

from segapp._gui.dialogs.files import choose_folder, may_replace
from segapp._gui.preferences import Preferences
from segapp._gui.widgets import choice, note, row
from segapp._io.export.formats import ALL_FORMATS, FORMATS
from segapp._io.names import bare_name
from segapp._io.split import SUBSETS, has_split
from segapp._session.dataset import Dataset

_ENDINGS = {
    "png": "mask",
    "tiff": "mask",
    "npy": "mask",
    "nifti": "mask",
    "slicer": "mask",
    "cutout": "cutouts",
    "stl": "mesh",
    "stl-objects": "meshes",
    "imagej": "RoiSet",
}
_COPY_IMAGES = ("yolo", "yolo-boxes", "voc")  # These are for training, and always have them.
_TAKE_POLYGONS = ("coco", "labelme")


class ExportDialog(QDialog):
    def __init__(
        self,
        parent: QWidget,
        preferences: Preferences,
        stem: Path,
        dataset: Dataset | None,
        volume_format: str | None = None,
    ) -> None:
        """For a whole `dataset`, or else for one image. Volumes come with their usual format."""
        super().__init__(parent)
        whole_set = dataset is not None
        self.setMinimumWidth(560)
        self.setWindowTitle("Export the set" if whole_set else "Export")
        self._preferences, self._stem, self._whole_set = preferences, stem, whole_set
        is_volume = volume_format is not None
        self._remembered = "volume format" if is_volume else "set format" if whole_set else "format"
        offered = ALL_FORMATS if whole_set else FORMATS  # One image has a button for its cut-out.
        fitting = {key: entry.title for key, entry in offered.items() if entry.fits(is_volume)}
        self.format = choice("Format", fitting)
        self._about = note(lines=2)
        self.as_polygons = QCheckBox("As polygons, which are less exact")
        self.as_polygons.setAccessibleName("As polygons")
        self.destination = QLineEdit()
        self.destination.setAccessibleName("Destination")
        browse = QPushButton("Browse…", autoDefault=False)
        browse.setAccessibleName("Browse")
        browse.clicked.connect(self._browse)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel, self)
        go = self.buttons.addButton("Export", QDialogButtonBox.ButtonRole.AcceptRole)
        self.cut_out = self.buttons.addButton("Cut out…", QDialogButtonBox.ButtonRole.ResetRole)
        self.cut_out.setToolTip("Save the object itself, with a soft edge, instead of its mask")
        self.cut_out.setAutoDefault(False)
        self.cut_out.clicked.connect(self.reject)
        self.all_images = self.buttons.addButton(
            "Export the set…", QDialogButtonBox.ButtonRole.ResetRole
        )
        self.all_images.setToolTip("Export all the images or frames, instead of just this one")
        self.all_images.setAutoDefault(False)
        self.all_images.clicked.connect(self.reject)
        self.all_images.hide()
        self.buttons.accepted.connect(self._confirm)
        self.buttons.rejected.connect(self.reject)
        layout = QFormLayout(self, verticalSpacing=10)
        layout.addRow("Format", self.format)
        layout.addRow("", self._about)
        layout.addRow("", self.as_polygons)
        self.copies_images = QCheckBox("Write the images too")
        self.copies_images.setAccessibleName("Write the images too")
        self.copies_images.setToolTip("A video's frames have no files until they are written")
        layout.addRow("", self.copies_images)
        layout.setRowVisible(self.copies_images, whole_set and not is_volume)
        self.sets_aside = QCheckBox("Set aside")
        self.sets_aside.setAccessibleName("Set aside for validation")
        self.share = QSpinBox(suffix=" %", minimum=1, maximum=90, singleStep=5)
        self.share.setAccessibleName("Share for validation")
        self._split = note(lines=2)
        self._subsets = Counter(dataset.subsets().values() if dataset else ())
        self.status = choice("Images to export", _statuses(dataset) if dataset else {})
        if dataset:
            self.status.setCurrentIndex(self.status.findData("in progress"))
            layout.addRow("Images", self.status)
            layout.addRow("Validation", row(self.sets_aside, self.share, None))
            layout.addRow("", self._split)
            self.sets_aside.setChecked(bool(share := preferences.get("validation", 0)))
            self.share.setValue(share or 20)
            self.sets_aside.toggled.connect(self._follow_split)
        layout.addRow("Save to", row(self.destination, browse))
        layout.addRow(self.buttons)
        go.setDefault(True)
        self.cut_out.setVisible(not (whole_set or is_volume))
        layout.setRowVisible(self.as_polygons, not is_volume)
        last = preferences.get(self._remembered, volume_format or ("coco" if whole_set else "png"))
        self.format.setCurrentIndex(max(0, self.format.findData(last)))
        self.format.currentIndexChanged.connect(self._follow_format)
        self.finished.connect(self.deleteLater)
        self._follow_format()

    @property
    def key(self) -> str:
        return self.format.currentData()

    @property
    def out(self) -> Path:
        path = self._stem.parent / Path(self.destination.text().strip()).expanduser()
        return path if path.suffix or path.is_dir() else path.with_name(path.name + self._suffix)

    @property
    def polygons(self) -> bool:
        return self.as_polygons.isChecked() and self.key in _TAKE_POLYGONS

    @property
    def least_status(self) -> str:
        return self.status.currentData() or "in progress"

    @property
    def with_images(self) -> bool:
        return self.copies_images.isChecked()

    @property
    def val(self) -> float | None:
        return self.share.value() / 100 if self.share.isEnabled() else None

    @property
    def _suffix(self) -> str:
        return ALL_FORMATS[self.key].set_suffix if self._whole_set else ALL_FORMATS[self.key].suffix

    def _follow_split(self) -> None:
        counts = self._subsets
        is_kept = has_split(counts) and "val" in counts
        self.sets_aside.setEnabled(not is_kept)
        self.share.setEnabled(self.sets_aside.isChecked() and not is_kept)
        if is_kept:
            sizes = ", ".join(f"{counts[name]:,} in {name}" for name in SUBSETS if counts[name])
            self._split.setText(f"The set's own split is kept: {sizes}.")
        elif self.val:
            self._split.setText(
                "The same images are set aside each time, however they are relabelled."
            )
        else:
            needs_one = self.key in _COPY_IMAGES
            self._split.setText(
                "Validation would use the training images."
                if needs_one
                else "The set is not split."
            )

    def _follow_format(self) -> None:
        self._follow_split()
        self._about.setText(ALL_FORMATS[self.key].about)
        self.as_polygons.setEnabled(self.key in _TAKE_POLYGONS)
        self.copies_images.setEnabled(self.key not in _COPY_IMAGES)
        ending = _ENDINGS.get(self.key, self.key)
        path = self._stem.with_name(f"{self._stem.name}_{ending}{self._suffix}")
        if self.destination.isModified():
            typed = Path(self.destination.text())
            path = typed.parent / (bare_name(typed) + self._suffix)
        self._show(path, self.destination.isModified())

    def _show(self, path: Path, by_user: bool) -> None:
        self.destination.setText(str(path))
        self.destination.setModified(by_user)

    def _browse(self) -> None:
        if not self._suffix:
            path = choose_folder(self, "Export into", self.out.parent)
        else:
            later = QFileDialog.Option.DontConfirmOverwrite
            name, _ = QFileDialog.getSaveFileName(
                self, "Export as", str(self.out), f"*{self._suffix}", options=later
            )
            path = Path(name) if name else None
        if path:
            self._show(path, by_user=True)

    def _confirm(self) -> None:
        if self.destination.text().strip() and may_replace(self, self.out):
            self._preferences.set(self._remembered, self.key)
            if self._whole_set and self.sets_aside.isEnabled():
                self._preferences.set("validation", self.share.value() if self.val else 0)
            self.accept()


def _statuses(dataset: Dataset) -> dict[str, str]:
    """The choices of the least status to export, each with its number of images."""
    labelled = dataset.started | dataset.done | dataset.catalogue.entries.keys()
    counts = Counter(dataset.status(name) for name in dataset.names if name in labelled)
    total, proposed = counts.total(), counts["proposed"]
    without = f", without the {proposed:,} proposed" * bool(proposed)
    choices = {"done": f"Only the {counts['done']:,} marked done"}
    choices["in progress"] = f"The {total - proposed:,} labelled{without}"
    return choices | ({"proposed": f"All {total:,}, with the proposed"} if proposed else {})
