"""The Measure panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QLabel, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.gestures import ClickTool, PathTool, RectangleTool, polyline, trace
from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._gui.dialogs.files import file_filter, save_path
from segapp._gui.jobs.batch import BatchDialog
from segapp._gui.jobs.histogram import Histogram
from segapp._gui.jobs.objects import draw_ring, tinted
from segapp._gui.jobs.panel import JobPanel, button, pixel_box, tick_box
from segapp._gui.jobs.scale import Scale
from segapp._gui.jobs.table import ObjectTable
from segapp._gui.widgets import Section, column, icon_button, quietly, row
from segapp._io.atomic import check_not_input
from segapp._jobs.measure import Measurement, counted, measure
from segapp._jobs.rules import MeasureRules
from segapp._jobs.table import write_objects, write_table
from segapp._session.document.raster import Rect
from segapp._session.document.shapes import Point
from segapp._session.document.snapshot import Snapshot
from segapp._session.tasks import Task

_MOST_LABELS_LISTED = 8
_EMPTY = "Paint on two or three of the objects, and on some background."


class MeasurePanel(JobPanel):
    def __init__(self, canvas: Canvas, commands: Commands) -> None:
        super().__init__(canvas, commands)
        self.measurement: Measurement | None = None
        self._layer: Picture | None = None
        self.scale = Scale(self)
        self.summary = QLabel(_EMPTY, wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.table, self.histogram = ObjectTable(), Histogram()
        self.table.chosen.connect(self._show_selected)
        pick = ClickTool("Click an object to find its row. Esc goes back to painting.", self._pick)
        self.pick = self.tool_button("Pick on image", pick)
        self.batch = button("Apply to a folder…", "Measure similar images alike", self._ask_batch)
        self.save_table = button(
            "Save CSV…",
            "Save the table",
            partial(self._save, "Table", "-measurements.csv", write_table),
        )
        self.save_objects = button(
            "Save label TIFF…",
            "Save each object under its number, with the pixel size",
            partial(self._save, "Label TIFF", "-objects.tif", write_objects),
        )
        parts = [Section("Scale", self.scale), Section("What counts", self._rule_controls())]
        layout = column(self, [*parts, self.summary, self.table, self.histogram], margin=8)
        layout.setStretchFactor(self.table, 1)
        layout.addLayout(row(self.pick, self.batch))
        layout.addLayout(row(self.save_table, self.save_objects))
        self._show(None)

    def _rule_controls(self) -> QWidget:
        self.similar = tick_box(
            "Find all similar objects",
            "Find everything that looks like your strokes, and not just what they touch",
            lambda on: self.workspace.live.change_settings(mode="similar" if on else "object"),
        )
        self.split = tick_box(
            "Split touching objects",
            "Split objects where they narrow to a neck",
            lambda on: self._change("Split objects", split=on),
        )
        self.drop_border = tick_box(
            "Drop objects on the border",
            "Drop objects that touch the image's edge or a region that is left out",
            lambda on: self._change("Drop border objects", drop_border=on),
        )
        self.min_area = pixel_box(
            "Smallest area",
            "Drop objects of fewer pixels than this",
            10**9,
            lambda pixels: self._change("Smallest area", min_area=pixels),
        )
        cut = PathTool("Draw right across where two objects meet. Esc ends.", self._cut)
        self.cut = self.tool_button("Split with a stroke", cut)
        self.clear_cuts = icon_button(
            "delete", "Remove the split strokes", lambda: self._change("Remove splits", cuts=())
        )
        region = RectangleTool("Drag over what should not count, such as a caption.", self._leave)
        self.leave_out = self.tool_button("Leave out a region", region)
        self.clear_left_out = icon_button(
            "delete", "Bring back what is left out", lambda: self.workspace.live.set_left_out(())
        )
        parts = (self.similar, self.split, self.drop_border)
        rows = (
            row(QLabel("Drop objects below"), self.min_area),
            row(self.cut, self.clear_cuts),
            row(self.leave_out, self.clear_left_out),
        )
        body = QWidget()
        column(body, [*parts, *rows]).setSpacing(4)
        return body

    @property
    def rules(self) -> MeasureRules:
        return MeasureRules.of(self.workspace.live.state.extras)

    def show_settings(self) -> None:
        state, rules = self.workspace.live.state, self.rules
        quietly(self.similar.setChecked, state.settings.mode == "similar")
        quietly(self.split.setChecked, rules.split)
        quietly(self.drop_border.setChecked, rules.drop_border)
        if self.min_area.value() != (least := round(min(rules.min_area, 10**9))):
            quietly(self.min_area.setValue, least)
        self.clear_cuts.setEnabled(bool(rules.cuts))
        self.clear_left_out.setEnabled(bool(state.left_out))
        self.scale.show_settings()

    def settings(self) -> object:
        snapshot = self.workspace.live.snapshot()
        return self.rules, snapshot.left_out, repr(snapshot.pixel_size), snapshot.classes

    def start(self) -> None:
        snapshot = self.workspace.live.snapshot()
        self.canvas.add_overlay(self._draw)
        self._layer = None
        self.display()
        if not snapshot.state.has_result:
            self.workspace.cancel("measure")
            self._show(None)
            return
        self._set_measurement(None)
        self.summary.setText("Measuring…")
        self.workspace.run(partial(_measured, snapshot), self._show, key="measure")

    def stop(self) -> None:
        self.workspace.cancel("measure")
        self.scale.drop_line()
        self.canvas.remove_overlay(self._draw)
        self._show(None)

    def _change(self, text: str, **changes: Any) -> None:
        rules = replace(self.rules, **changes)
        self.workspace.live.set_extra(rules.key, rules.record(), text)

    def _cut(self, points: list[Point]) -> None:
        if len(points) > 1:
            cut = [[round(x, 1), round(y, 1)] for x, y in points]
            self._change("Split with a stroke", cuts=(*self.rules.cuts, cut))

    def _leave(self, rect: Rect) -> None:
        self.canvas.give_back()
        self.workspace.live.set_left_out([*self.workspace.live.state.left_out, rect])

    def _set_measurement(self, measurement: Measurement | None) -> None:
        """Without one, nothing that is out of date can be picked or saved."""
        self.measurement = measurement
        for control in (self.table, self.save_table, self.save_objects, self.batch):
            control.setEnabled(measurement is not None)

    def _show(self, answer: tuple[Measurement, Picture] | None) -> None:
        measurement, self._layer = answer or (None, None)
        self._set_measurement(measurement)
        rows = measurement.rows if measurement else []
        unit = measurement.unit if measurement else "px"
        self.table.set_rows(rows, unit)
        self.histogram.set_sizes([row.equivalent_diameter for row in rows], unit)
        shares = [share for share in measurement.shares if share.fraction] if measurement else []
        lines = [str(share) for share in shares[:_MOST_LABELS_LISTED]]
        if len(shares) > 1:
            lines.append(f"In all: {counted(len(rows), 'object')}")
        self.summary.setText("\n".join(lines) or _EMPTY)
        self.display()

    def display(self) -> None:
        self.canvas.set_layer(None if self.mask_is_changing else self._layer)

    def _pick(self, x: float, y: float) -> None:
        if self.measurement:
            height, width = self.measurement.objects.shape
            on_image = 0 <= x < width and 0 <= y < height
            self.table.select(self.measurement.objects[int(y), int(x)] if on_image else 0)

    def _show_selected(self) -> None:
        if chosen := self.table.selected:
            left, top, right, bottom = self.canvas.view.visible()
            if not (left <= chosen.x < right and top <= chosen.y < bottom):
                self.canvas.centre_on(chosen.x, chosen.y)
        self.canvas.update()

    def _draw(self, painter: QPainter, view: View) -> None:
        for cut in self.rules.cuts:
            trace(painter, polyline(view, cut), width=1)
        if self.measurement and (chosen := self.table.selected):
            draw_ring(painter, view, chosen, self.measurement)

    def _save(self, title: str, ending: str, write: Callable[[Path, Measurement], None]) -> None:
        measurement, image = self.measurement, self.workspace.live.source.path
        suggested, project = self.beside_image(ending), self.workspace.project
        path = save_path(self, f"Save {title}", suggested, file_filter(title, [suggested.suffix]))
        if path and measurement:

            def work(_: Task) -> None:
                check_not_input(path, image, project)
                write(path, measurement)

            self.workspace.run(
                work, lambda _: self.workspace.notify(f"Saved {path}."), title="Saving"
            )

    def _ask_batch(self) -> None:
        dialog = BatchDialog(self, self.workspace)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.open()


def _measured(snapshot: Snapshot, task: Task) -> tuple[Measurement, Picture]:
    rules = MeasureRules.of(snapshot.extras)
    measurement = measure(snapshot.annotation(), rules, snapshot.left_out, task.cancelled)
    return measurement, tinted(measurement.objects)
