"""The Cut out panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtGui import QColor, QGuiApplication, QImage, QPainter, QPainterPath
from PySide6.QtWidgets import QColorDialog, QSpinBox

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.opener import Opener
from segapp._gui.canvas.gestures import trace
from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._gui.controls import button, pixel_box, tick_box
from segapp._gui.dialogs.files import file_filter, open_path, save_path
from segapp._gui.jobs.panel import JobPanel
from segapp._gui.jobs.refine import RefineTool
from segapp._gui.theme import colours
from segapp._gui.widgets import choice, column, form, icon_button, note, quietly, row
from segapp._io.atomic import check_not_input
from segapp._io.encode import picture_bytes
from segapp._io.image import IMAGE_SUFFIXES, SourceImage
from segapp._matting.cut import REACH, Matte, bounds, find_matte
from segapp._matting.files import SUFFIXES, in_srgb, save_cutout
from segapp._matting.finish import cut_out, presented
from segapp._matting.rules import MOST_CHANGE, CutoutRules, colour_named
from segapp._model.box import Box
from segapp._session.output import finished
from segapp._session.snapshot import Snapshot
from segapp._session.tasks import Task

_BACKGROUNDS = {
    "": "Transparent",
    "#ffffff": "White",
    "#000000": "Black",
    "#00b140": "Green",
    "colour": "Another colour…",
    "photo": "Another photo…",
    "alpha": "Alpha alone",
}
_EMPTY = "Drag a box round the object."
_READY = "To fix a spot, paint on it: the left button adds, and the right takes away."
_VEIL_OPACITY = 215
_STOPPED = "The preview was stopped. Save and Copy still make the whole cut-out."


class _ReachBox(QSpinBox):
    """The field for the width of the soft edge.

    0 stands for the automatic reach, so the arrows start from that.
    """

    automatic = REACH

    def stepBy(self, steps: int) -> None:
        self.setValue(max(1, (self.value() or self.automatic) + steps * self.singleStep()))

    def stepEnabled(self) -> QSpinBox.StepEnabledFlag:
        return self.StepEnabledFlag.StepUpEnabled | self.StepEnabledFlag.StepDownEnabled


class CutoutPanel(JobPanel):
    first_tool = "tool.box"

    def __init__(self, canvas: Canvas, commands: Commands, opener: Opener) -> None:
        super().__init__(canvas, commands, opener)
        self._matte: tuple[tuple[object, CutoutRules], Matte] | None = (
            None  # With what it was made from.
        )
        self._picture: Picture | None = None
        self._crop: Box | None = None  # What cropping would keep of the picture.
        self._box: object = None
        self._working = False
        self._refining, self._other_width = False, 0
        self.status = note(_EMPTY, lines=2)
        self._brush = RefineTool(lambda: self.rules.refine, self._refine)
        self.refine = self.tool_button("Refine hair and fur", self._brush)
        self.clear_refine = icon_button(
            "delete", "Remove the refine strokes", lambda: self._change("Clear refining", refine=())
        )
        self._ticks = {
            key: tick_box(text, tip, partial(self._set, text, key))
            for key, text, tip in (
                ("soft", "Soft edge", "Find transparency in hair, fur and blur, with no halo"),
                ("fill_holes", "Fill holes", "Make all that the object encloses part of it"),
                ("crop", "Crop", "Leave out the margin round the object when saving or copying"),
            )
        }
        self.soft, self.fill_holes, self.crop = self._ticks.values()
        self._lengths = {
            key: pixel_box(text, tip, most, partial(self._set, text, key), kind)
            for key, text, tip, most, kind in (
                ("edge", "Reach", "How far from the mask hairs are looked for", 999, _ReachBox),
                ("grow", "Grow", "Move the edge outwards; below 0, inwards", MOST_CHANGE, QSpinBox),
                ("feather", "Feather", "Blur the edge", MOST_CHANGE, QSpinBox),
            )
        }
        self.edge, self.grow, self.feather = self._lengths.values()
        self.edge.setSpecialValueText("Automatic")
        self.grow.setMinimum(-MOST_CHANGE)
        for box in (self.grow, self.feather):
            box.setSingleStep(1)
        self.preview = tick_box(
            "Preview", "Untick to see the whole photo and your strokes", lambda _: self.display()
        )
        quietly(self.preview.setChecked, True)
        self.background = choice("Background", _BACKGROUNDS)
        self.background.activated.connect(self._choose_background)
        self.save = button("Save…", "Save as PNG, WebP or JPEG", self._save)
        self.save_all = button(
            "Save all…", "Cut out every labelled image of the set alike", self._save_all
        )
        self.copy = button("Copy", "Copy to the clipboard", self._copy)
        fields = form(
            (self.soft, self.edge),
            ("Shrink or grow", self.grow),
            ("Feather", self.feather),
            ("Background", self.background),
        )
        switches = row(self.fill_holes, self.crop, self.preview)
        tool, out = row(self.refine, self.clear_refine), row(self.save, self.save_all, self.copy)
        column(self, [self.status, tool, fields, switches, out])
        commands.instead(self._can_deliver, {"export": self._save, "copy": self._copy})
        commands.also_enable("copy", self._can_deliver)
        canvas.tool_changed.connect(self._swap_widths)
        canvas.add_overlay(self._draw_crop)

    @property
    def rules(self) -> CutoutRules:
        return CutoutRules.of(self.workspace.live.state.extras)

    def show_settings(self) -> None:
        rules = self.rules
        for key, tick in self._ticks.items():
            quietly(tick.setChecked, getattr(rules, key))
        for key, box in self._lengths.items():
            if box.value() != (length := min(max(getattr(rules, key), -9999), 9999)):
                quietly(box.setValue, length)
        self.edge.setEnabled(rules.soft)
        self.save_all.setVisible(self.workspace.dataset is not None)
        self.canvas.update()  # The crop needs no new cut-out.
        self.clear_refine.setEnabled(bool(rules.refine))
        kind = "alpha" if rules.alpha else rules.background
        if kind not in _BACKGROUNDS:
            kind = "photo" if rules.photo else "colour"
        quietly(self.background.setCurrentIndex, self.background.findData(kind))
        # What follows a box is fixing spots, and another drag with that tool would replace it.
        before, self._box = self._box, self.workspace.live.state.prompts.box
        if self._box and self._box != before and self.commands["tool.box"].isChecked():
            self.commands["tool.brush"].trigger()

    def settings(self) -> object:
        return replace(self.rules, crop=False)

    def start(self) -> None:
        has_object = self.workspace.live.state.has_result
        for control in (self.save, self.copy, self.refine):
            control.setEnabled(has_object)
        if not has_object:
            self.stop()
        elif self._matte and self._matte[0][0] == self.mask_token:
            self._work_out(self.rules)
        else:  # The hard edge is there at once, and the soft one follows.
            self.stop()
            self._work_out(replace(self.rules, soft=False))

    def stop(self) -> None:
        self.workspace.cancel("cutout")
        self._matte, self._picture, self._working = None, None, False
        self.status.setText(_EMPTY)
        self.display()

    def display(self) -> None:
        if self._working and not self.workspace.tasks.running("cutout"):
            self._failed(_STOPPED)
        shown = self.preview.isChecked() and not (self.mask_is_changing or self._brush.points)
        self.canvas.set_preview(self._picture if shown else None)

    def _draw_crop(self, painter: QPainter, view: View) -> None:
        """Veil what cropping takes away. It stays in sight, so that it can still be painted on."""
        if self._shown and self._picture and self._crop and self.rules.crop:
            kept, cut = QPainterPath(), QPainterPath()
            kept.addRect(view.box_to_widget(self._crop))
            cut.addRect(view.box_to_widget(self.workspace.live.state.box))
            veil = QColor(colours().desk)
            veil.setAlpha(_VEIL_OPACITY)
            painter.fillPath(cut.subtracted(kept), veil)
            trace(painter, kept)

    def _save_all(self) -> None:
        self.workspace.preferences.set("set format", "cutout")
        self.commands["export_set"].trigger()

    def _can_deliver(self) -> bool:
        session = self.workspace.session
        return bool(self._shown and session and session.state.has_result)

    def _swap_widths(self) -> None:
        """Switch between the brush sizes for strokes and for refining.

        Hair wants a much wider brush than strokes do, so each keeps its own.
        """
        if (refining := self.canvas.tool is self._brush) != self._refining:
            width, self._refining = self.workspace.brush_width, refining
            self.workspace.set_brush_width(self._other_width or 4 * width)
            self._other_width = width

    def _made_already(self, rules: CutoutRules) -> Matte | None:
        wanted = (self.mask_token, rules.of_matte)
        return self._matte[1] if self._matte and self._matte[0] == wanted else None

    def _work_out(self, rules: CutoutRules) -> None:
        source, ready = (self.mask_token, rules.of_matte), self._made_already(rules)

        def done(answer: tuple[Matte, Picture, Box]) -> None:
            self._matte, self._picture, self._crop = (source, answer[0]), answer[1], answer[2]
            self._working = False
            if not rules.edge and isinstance(self.edge, _ReachBox):
                self.edge.automatic = answer[0].reach
            self.display()
            self.status.setText(_READY)
            if rules.soft != self.rules.soft:
                self._work_out(self.rules)

        title = "Finding the soft edge" if rules.soft and not ready else "Cutting out"
        self.status.setText(f"{title}…")
        work = partial(_previewed, self.workspace.live.snapshot(), rules, ready)
        self.workspace.run(work, done, key="cutout", title=title, failed=self._failed)
        self._working = True

    def _failed(self, error: object) -> None:
        self._picture, self._working = None, False
        self.display()
        self.status.setText(str(error))

    def _refine(self, stroke: list[float]) -> None:
        self._change("Refine brush", refine=(*self.rules.refine, stroke), soft=True)
        self.display()

    def _choose_background(self) -> None:
        kind, now = self.background.currentData(), self.rules.background
        chosen: object = kind
        if kind == "colour":
            colour = QColorDialog.getColor(QColor(colour_named(now) or "white"), self)
            chosen = colour.name() if colour.isValid() else None
        elif kind == "photo":
            folder = self.workspace.live.source.path.parent
            chosen = open_path(self, "Background", folder, file_filter("Images", IMAGE_SUFFIXES))
        if chosen is not None:
            alpha = kind == "alpha"
            self._change("Background", alpha=alpha, background="" if alpha else str(chosen))
            self.preview.setChecked(True)
        self.show_settings()

    def _set(self, text: str, key: str, value: object) -> None:
        self._change(text, **{key: value})

    def _change(self, text: str, **changes: Any) -> None:
        rules = replace(self.rules, **changes)
        self.workspace.live.set_extra(rules.key, rules.record(), text)

    def _deliver(
        self, title: str, use: Callable[[SourceImage], object], done: Callable[[Any], object]
    ) -> None:
        """Hand the finished cut-out to `use` on a worker, whether or not the preview has it yet."""
        snapshot, rules = self.workspace.live.snapshot(), self.rules
        ready = None if self.mask_is_changing else self._made_already(rules)
        if snapshot.caveat:
            self.workspace.warn(snapshot.caveat)

        def work(task: Task) -> object:
            return use(presented(_made(finished(snapshot), rules, ready, task)[1], rules))

        self.workspace.run(work, done, title=title)

    def _save(self) -> None:
        rules, workspace = self.rules, self.workspace
        inputs = (workspace.live.source.path, workspace.project, rules.photo)
        ending = "-alpha.png" if rules.alpha else f"-cutout.{'jpg' if rules.background else 'png'}"
        kinds = file_filter("PNG, WebP or JPEG", SUFFIXES)
        if path := save_path(self, "Save the cut-out", self.beside_image(ending), kinds):
            check = partial(check_not_input, path, *inputs)

            def write(cutout: SourceImage) -> str:
                check()
                return save_cutout(path, cutout)

            workspace.wrote.emit(path)
            self._deliver("Saving", write, lambda lost: workspace.notify(f"Saved {path}. {lost}"))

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
    """Encode a cut-out for the clipboard.

    Without a PNG at hand, Qt would encode one on the window's thread at every paste.
    """
    pixels = in_srgb(cutout)
    height, width, channels = pixels.shape
    image = QImage(width, height, QImage.Format.Format_RGBA8888)  # Any thread may.
    image.fill(QColor("white"))
    np.asarray(image.bits()).reshape(height, width, 4)[..., :channels] = pixels
    return image, picture_bytes(pixels)


def _made(
    snapshot: Snapshot, rules: CutoutRules, matte: Matte | None, task: Task
) -> tuple[Matte, SourceImage]:
    image = snapshot.read_image()
    if matte is None:
        mask = snapshot.foreground()
        matte = find_matte(image, mask, rules, None, task.cancelled, task.progress)
    return matte, cut_out(image, matte, rules)


def _previewed(
    snapshot: Snapshot, rules: CutoutRules, matte: Matte | None, task: Task
) -> tuple[Matte, Picture, Box]:
    matte, cutout = _made(snapshot, rules, matte, task)
    shown = presented(cutout, replace(rules, crop=False))
    return matte, Picture(in_srgb(shown)), Box.of_slices(bounds(cutout.pixels[..., 3]))
