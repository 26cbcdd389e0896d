"""The Cut out panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QGuiApplication, QImage
from PySide6.QtWidgets import QColorDialog, QGridLayout, QWidget

from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.widget import Canvas
from segapp._gui.dialogs.files import save_path
from segapp._gui.jobs.panel import JobPanel, button, pixel_box, tick_box
from segapp._gui.widgets import Section, choice, column, note, quietly, row
from segapp._gui.workspace import Workspace
from segapp._io.atomic import check_not_input
from segapp._io.encode import picture_bytes
from segapp._io.image import SourceImage
from segapp._jobs.cutout import cropped, cut_out, in_srgb, save_cutout
from segapp._jobs.rules import CutoutRules
from segapp._session.document.snapshot import Snapshot
from segapp._session.tasks import Task

_BACKDROPS = {
    "": "Checkerboard",
    "#ffffff": "White",
    "#000000": "Black",
    "#00b140": "Green",
    "other": "Another colour…",
}
_EMPTY = "Drag a box round the object, or paint on it and on the background."


class CutoutPanel(JobPanel):
    def __init__(self, workspace: Workspace, canvas: Canvas) -> None:
        super().__init__(workspace, canvas)
        self.cutout: SourceImage | None = None
        self._picture: Picture | None = None
        self._colour: QColor | None = None
        self.status = note(_EMPTY)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.status.setMinimumHeight(2 * self.status.fontMetrics().lineSpacing() + 4)
        self.preview = tick_box(
            "Preview", "Untick to see the whole photo and your strokes", lambda _: self.display()
        )
        quietly(self.preview.setChecked, True)
        self.backdrop = choice("Preview backdrop", _BACKDROPS)
        self.backdrop.activated.connect(self._choose_backdrop)
        self.soft = tick_box(
            "Soft edge",
            "Estimate transparency for hair, fur and blur, and take the halo out",
            lambda on: self._change("Soft edge", soft=on),
        )
        self.edge = pixel_box(
            "Reach of the soft edge",
            "How far from the mask's edge hairs are looked for",
            999,
            lambda pixels: self._change("Edge reach", edge=pixels),
        )
        self.edge.setSpecialValueText("Automatic reach")
        self.crop = tick_box(
            "Crop to the object",
            "Leave out the transparent margin when saving or copying",
            lambda on: self._change("Crop", crop=on),
        )
        self.save = button("Save…", "Save as PNG or WebP", self._save)
        self.copy = button("Copy", "Copy to the clipboard", self._copy)
        body, grid = QWidget(), QGridLayout()
        for place, control in enumerate((self.preview, self.backdrop, self.soft, self.edge)):
            grid.addWidget(control, *divmod(place, 2))
        column(body, [self.status, grid, self.crop, row(self.save, self.copy)]).setSpacing(8)
        column(self, [Section("Cut out", body)], margin=8).addStretch()

    @property
    def rules(self) -> CutoutRules:
        return CutoutRules.of(self.workspace.live.state.extras)

    def show_settings(self) -> None:
        rules = self.rules
        quietly(self.soft.setChecked, rules.soft)
        quietly(self.crop.setChecked, rules.crop)
        if self.edge.value() != rules.edge:
            quietly(self.edge.setValue, rules.edge)
        self.edge.setEnabled(rules.soft)

    def settings(self) -> object:
        return replace(self.rules, crop=False)

    def start(self) -> None:
        snapshot = self.workspace.live.snapshot()
        has_object = bool(snapshot.state.work.mask or snapshot.state.locked)
        self.stop()
        self.save.setEnabled(has_object)
        self.copy.setEnabled(has_object)
        if has_object:  # The hard edge is there at once, and the soft one follows.
            self._work_out(snapshot, soft=False)

    def stop(self) -> None:
        self.workspace.cancel("cutout")
        self.cutout = self._picture = None
        self.status.setText(_EMPTY)
        self.display()

    def _work_out(self, snapshot: Snapshot, soft: bool) -> None:
        def done(answer: tuple[SourceImage, Picture]) -> None:
            self._picture = answer[1]
            self.display()
            if soft == self.rules.soft:
                self.cutout = answer[0]
                self.status.setText("Ready. To fix a spot, paint on it.")
            else:
                self._work_out(snapshot, soft=True)

        self.status.setText(
            "Finding the soft edge… The very first time takes longer." if soft else "Cutting out…"
        )
        rules = replace(self.rules, soft=soft)
        self.workspace.run(
            partial(_previewed, snapshot, rules),
            done,
            key="cutout",
            failed=lambda error: self.status.setText(str(error)),
        )

    def display(self) -> None:
        shown = self.preview.isChecked() and not self.mask_is_changing
        self.canvas.set_preview(self._picture if shown else None, self._colour)

    def _choose_backdrop(self) -> None:
        name = self.backdrop.currentData()
        if name != "other":
            self._colour = QColor(name) if name else None
        elif (colour := QColorDialog.getColor(self._colour or QColor("white"), self)).isValid():
            self._colour = colour
        self.preview.setChecked(True)
        self.display()

    def _change(self, text: str, **changes: Any) -> None:
        rules = replace(self.rules, **changes)
        self.workspace.live.set_extra(rules.key, rules.record(), text)

    def _deliver(
        self, title: str, use: Callable[[SourceImage], object], done: Callable[[Any], object]
    ) -> None:
        """Hand the finished cut-out to `use` on a worker, whether or not the preview has it yet."""
        snapshot, rules, ready = self.workspace.live.snapshot(), self.rules, self.cutout

        def work(task: Task) -> object:
            cutout = ready or _cut_out(snapshot, rules, task)
            return use(cropped(cutout) if rules.crop else cutout)

        self.workspace.run(work, done, title=title)

    def _save(self) -> None:
        kinds = "PNG or WebP (*.png *.webp)"
        inputs = (self.workspace.live.source.path, self.workspace.project)
        if path := save_path(self, "Save the cut-out", self.beside_image("-cutout.png"), kinds):

            def write(cutout: SourceImage) -> None:
                check_not_input(path, *inputs)
                save_cutout(path, cutout)

            self._deliver("Saving", write, lambda _: self.workspace.notify(f"Saved {path}."))

    def _copy(self) -> None:
        self._deliver("Copying", _for_clipboard, self._to_clipboard)

    def _to_clipboard(self, copied: tuple[QImage, bytes]) -> None:
        image, png = copied
        clipboard = QGuiApplication.clipboard()
        clipboard.setImage(image)
        # Added to Qt's own data: a QMimeData made in Python crashes at exit if it is still there.
        if data := clipboard.mimeData():
            data.setData("image/png", png)
        self.workspace.notify("Copied the cut-out.")


def _for_clipboard(cutout: SourceImage) -> tuple[QImage, bytes]:
    """Without a PNG at hand, Qt would encode one on the window's thread at every paste."""
    rgba = in_srgb(cutout)
    image = QImage(rgba.shape[1], rgba.shape[0], QImage.Format.Format_RGBA8888)  # Any thread may.
    np.asarray(image.bits())[:] = rgba.ravel()
    return image, picture_bytes(rgba)


def _cut_out(snapshot: Snapshot, rules: CutoutRules, task: Task) -> SourceImage:
    mask = snapshot.annotation().scored_mask() > 0
    return cut_out(snapshot.read_image(), mask, rules, task.cancelled)


def _previewed(snapshot: Snapshot, rules: CutoutRules, task: Task) -> tuple[SourceImage, Picture]:
    cutout = _cut_out(snapshot, rules, task)
    return cutout, Picture(in_srgb(cutout))
