"""The Measure panel, and its results under the canvas."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QPainter, QPainterPath
from PySide6.QtWidgets import QTabWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.opener import Opener
from segapp._gui.canvas.gestures import RectangleTool, trace
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._gui.dialogs.files import file_filter, save_path
from segapp._gui.jobs.batch import BatchDialog
from segapp._gui.jobs.panel import JobPanel, button, pixel_box, tick_box
from segapp._gui.jobs.results import Results
from segapp._gui.jobs.review import Review
from segapp._gui.jobs.scale import Scale
from segapp._gui.widgets import column, form, icon_button, note, quietly, row
from segapp._io.atomic import check_not_input
from segapp._measure.measure import Measurement, measure
from segapp._measure.table import write_objects, write_table
from segapp._model.box import Box
from segapp._model.rules import MeasureRules
from segapp._model.state import State
from segapp._session.snapshot import Snapshot
from segapp._session.tasks import Task

_EMPTY = "Paint on a few objects, small and large, and right-drag over some background."
_TOUCHED = "Only what you marked is counted. To count all, choose that under Find."
_MEND = "Click a missed object to add it. Right-click a wrong one to mend it."
_MOST_RINGS = 200


class MeasurePanel(JobPanel):
    replaces = ("Objects",)

    def __init__(self, canvas: Canvas, commands: Commands, opener: Opener) -> None:
        super().__init__(canvas, commands, opener)
        self.measurement: Measurement | None = None
        self._selection: frozenset[int] = frozenset()
        self.hint, self.scale, self.results = note(_EMPTY, lines=2), Scale(self), Results()
        self.table = self.results.table
        self.table.chosen.connect(self._select_on_canvas)
        self.drawer = self.tabs = QTabWidget(documentMode=True, tabBarAutoHide=True)
        self.tabs.setFocusProxy(None)  # type: ignore[arg-type]  # Or Tab would skip its pages.
        self.tabs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.tabs.addTab(self.results, "This image")
        self.tabs.tabBar().setAccessibleName("Results")
        self.review = Review(self.workspace, opener.load)
        self.review.finished.connect(self._show_review)
        self.split = tick_box(
            "Split touching objects",
            "Tell objects apart where they meet, by the ones that you painted on",
            lambda on: self._change("Split objects", split=on),
        )
        self.necks = button(
            "Split touching objects",
            "Split the selected objects, or all, where they narrow",
            commands["object.necks"].trigger,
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
        region = RectangleTool("Drag over what should not count, such as a caption.", self._leave)
        self.leave_out = self.tool_button("Leave out", region)
        self.clear_left_out = icon_button(
            "delete", "Bring back what is left out", lambda: self.workspace.live.set_left_out(())
        )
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
        rules = (
            self.split,
            self.necks,
            self.drop_border,
            form(("Drop objects below", self.min_area)),
        )
        tools = row(self.scale.draw, self.leave_out, self.clear_left_out)
        saves = row(self.save_table, self.save_objects)
        column(self, [self.hint, *rules, self.scale, tools, saves, self.batch]).setSpacing(4)
        self._show(None)

    @property
    def rules(self) -> MeasureRules:
        return self.workspace.live.state.rules

    def prepared(self, blank: State) -> State:
        """Whoever comes here before marking anything wants all the objects, each by itself."""
        rules = MeasureRules(split=True) if blank.rules == MeasureRules() else blank.rules
        return replace(blank, settings=replace(blank.settings, mode="similar"), rules=rules)

    def show_settings(self) -> None:
        session, rules = self.workspace.live, self.rules
        state = session.state
        quietly(self.split.setChecked, rules.split)
        # The rule is for what strokes find. Objects that are listed already are split on request.
        listed = bool(state.objects) and not state.prompts.has_example
        self.split.setVisible(not listed)
        self.necks.setVisible(listed)
        quietly(self.drop_border.setChecked, rules.drop_border)
        if self.min_area.value() != (least := round(min(rules.min_area, 10**9))):
            quietly(self.min_area.setValue, least)
        self.clear_left_out.setEnabled(bool(state.left_out))
        self.scale.show_settings()
        only_touched = state.settings.mode == "object" and not state.objects
        self.hint.setText(_EMPTY if not state.has_result else _TOUCHED if only_touched else _MEND)
        if session.selection != self._selection:
            self._selection = session.selection
            self.table.select(session.selection)

    def settings(self) -> object:
        snapshot = self.workspace.live.snapshot()
        return (
            snapshot.extras,
            snapshot.state.rules,
            snapshot.geometry,
            snapshot.left_out,
            repr(snapshot.pixel_size),
            snapshot.classes,
        )

    def start(self) -> None:
        snapshot = self.workspace.live.snapshot()
        self.canvas.add_overlay(self._ring_the_unlisted)
        if not snapshot.state.has_result:
            self.workspace.cancel("measure")
            self._show(None)
            return
        work = partial(_measured, snapshot)
        self.workspace.run(work, self._show, key="measure", title="Measuring")
        self._set_measurement(None)

    def stop(self) -> None:
        self.workspace.cancel("measure")
        self.scale.drop_line()
        self.canvas.remove_overlay(self._ring_the_unlisted)
        self._selection = frozenset()
        self.table.select(())
        self._show(None)

    def display(self) -> None:
        """While a solve runs, the table is about to be out of date."""
        if (
            self.measurement is None
            and self.table.rows
            and not self.workspace.tasks.running("measure")
        ):
            self.results.show_measurement(None)  # It was stopped, and the rows are stale.
        ready = self.measurement is not None and not self.mask_is_changing
        for control in (self.save_table, self.save_objects, self.batch):
            control.setEnabled(ready)

    def _change(self, text: str, **changes: Any) -> None:
        rules = replace(self.rules, **changes)
        self.workspace.live.set_rules(rules, text)

    def _leave(self, box: Box) -> None:
        self.canvas.give_back()
        self.workspace.live.set_left_out([*self.workspace.live.state.left_out, box])

    def _set_measurement(self, measurement: Measurement | None) -> None:
        self.measurement = measurement
        self.display()

    def _show(self, measurement: Measurement | None) -> None:
        self._set_measurement(measurement)
        self.results.show_measurement(measurement)

    def _select_on_canvas(self) -> None:
        session, selected = self.workspace.live, self.table.selected
        listed = session.state.objects.numbered(selected)
        self._selection = frozenset(it.number for it in listed)
        session.select(self._selection)
        if len(selected) == 1:
            chosen = next(it for it in self.table.rows if it.number in selected)
            x, y = int(chosen.x), int(chosen.y)
            self.canvas.reveal(Box((y, x), (y + 1, x + 1)))
        self.canvas.update()

    def _ring_the_unlisted(self, painter: QPainter, view: View) -> None:
        """The pieces of a mask that is still open have rows, but cannot be selected."""
        unlisted = self.table.selected - self._selection
        if self.measurement and 0 < len(unlisted) <= _MOST_RINGS:
            rings = QPainterPath()
            for it in (it for it in self.table.rows if it.number in unlisted):
                radius = it.feret_diameter / (self.measurement.pixel_size or 1) / 2 * view.zoom + 6
                rings.addEllipse(view.to_widget(it.x + 0.5, it.y + 0.5), radius, radius)
            trace(painter, rings, width=2.5)

    def _save(self, title: str, ending: str, write: Callable[[Path, Measurement], None]) -> None:
        measurement, image = self.measurement, self.workspace.live.source.path
        suggested, project = self.beside_image(ending), self.workspace.project
        if caveat := self.workspace.live.snapshot().caveat:
            self.workspace.warn(caveat)
        path = save_path(self, f"Save {title}", suggested, file_filter(title, [suggested.suffix]))
        if path and measurement:

            def work(_: Task) -> None:
                check_not_input(path, image, project)
                write(path, measurement)

            self.workspace.run(
                work, lambda _: self.workspace.notify(f"Saved {path}."), title="Saving"
            )

    def _show_review(self) -> None:
        if self.tabs.indexOf(self.review) < 0:
            self.tabs.addTab(self.review, "The folder")
        self.tabs.setCurrentWidget(self.review)
        if not self.isVisible() and self.workspace.session:
            self.commands["job.measure"].trigger()

    def _ask_batch(self) -> None:
        dialog = BatchDialog(self, self.workspace, self.review.run)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()


def _measured(snapshot: Snapshot, task: Task) -> Measurement:
    rules = snapshot.state.rules
    return measure(snapshot.annotation(), rules, snapshot.left_out, task.cancelled)
