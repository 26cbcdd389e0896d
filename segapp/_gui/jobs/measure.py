"""The Measure panel: the rules and the scale, with the table under the canvas."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLayout, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.opener import Opener
from segapp._gui.canvas.gestures import RectangleTool
from segapp._gui.canvas.widget import Canvas
from segapp._gui.controls import button, pixel_box, tick_box
from segapp._gui.jobs.panel import JobPanel
from segapp._gui.jobs.scale import Scale, VoxelSize
from segapp._gui.table.drawer import TableDrawer
from segapp._gui.table.grid import short
from segapp._gui.widgets import column, form, icon_button, note, quietly, row
from segapp._io.export import export_one
from segapp._io.wording import counted
from segapp._measure.measure import Measurement
from segapp._model.box import Box
from segapp._model.rules import MAX_BACKGROUND_WIDTH
from segapp._model.state import State
from segapp._session.measuring import measured
from segapp._session.tasks import Task

_EMPTY = "Paint on a few objects, small and large, and right-drag over some background."
_TOUCHED = "Only what you marked is counted. To count all, choose that under Find."
_MEND = "Click a missed object to add it. Right-click a wrong one to mend it."
_REVIEW = "Click a row to go to its object. {} steps to the next."
_TOTAL_LINES = 3
_MOST_AREA = 10**9


class MeasurePanel(JobPanel):
    replaces = ("Objects",)
    drawer_share = 0.38

    def __init__(self, canvas: Canvas, commands: Commands, opener: Opener) -> None:
        super().__init__(canvas, commands, opener)
        self.measurement: Measurement | None = None  # None while it is out of date.
        self._awaits_set = False  # The folder is being opened, to be measured.
        self.hint, self.totals = note(_EMPTY, lines=2), note(lines=_TOTAL_LINES)
        self.totals.setObjectName("")
        self.totals.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.totals.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.scale, self.voxel_size = Scale(self), VoxelSize(self.workspace)
        self.table = TableDrawer(canvas, commands, opener.folder)
        self.table.needs_changed.connect(self.follow)
        self.drawer = self.table
        self.split = tick_box(
            "Split touching objects",
            "Tell objects apart where they meet, by the ones that you painted on",
            lambda on: self._change("Split objects", split=on, is_split_chosen=True),
        )
        self.necks = button(
            "Split touching objects",
            "Split the selected objects, or all, where they narrow",
            commands["object.necks"].trigger,
        )
        self.split.setMinimumHeight(self.necks.sizeHint().height())
        self.drop_border = tick_box(
            "Drop objects on the border",
            "Drop objects that touch the edge or a region that is left out, here and in exports",
            lambda on: self._change("Drop border objects", drop_border=on),
        )
        self.min_area = pixel_box(
            "Smallest area",
            "Drop objects that are smaller than this, here and in exports",
            _MOST_AREA,
            lambda pixels: self._change("Smallest area", min_area=pixels),
        )
        self.background = pixel_box(
            "Local background",
            "The width of a ring round each object, whose median is taken off its mean",
            MAX_BACKGROUND_WIDTH,
            lambda pixels: self._change("Local background", background_width=pixels),
        )
        self.background.setSpecialValueText("None")
        region = RectangleTool("Drag over what should not count, such as a caption.", self._leave)
        self.leave_out = self.tool_button("Leave out", region)
        self.clear_left_out = icon_button(
            "delete", "Bring back what is left out", lambda: self.workspace.live.set_left_out(())
        )
        self.batch = button(
            "Apply to its folder",
            "Measure similar images alike",
            self._apply_to_folder,
        )
        self.save_table = button(
            "Save CSV…",
            "Save the rows that the table shows, and a record of how they were made",
            self.table.saving.save_table,
        )
        self.save_objects = button(
            "Save label TIFF…",
            "Save each object of this image under its number, with the pixel size",
            self._save_objects,
        )
        numbers = form(("Drop objects below", self.min_area), ("Local background", self.background))
        rules = (self.split, self.necks, self.drop_border, numbers)
        tools = row(self.scale.draw, self.leave_out, self.clear_left_out)
        saves = row(self.save_table, self.save_objects)
        parts: list[QWidget | QLayout] = [
            self.hint,
            self.totals,
            *rules,
            self.scale,
            self.voxel_size,
            tools,
            saves,
        ]
        column(self, [*parts, self.batch]).setSpacing(4)
        for name, by in (("row.next", 1), ("row.previous", -1)):
            commands.instead(self.isVisible, {name: lambda by=by: self.table.link.step(by)})
        self._show(None)

    def prepared(self, blank: State) -> State:
        """Whoever comes here before marking anything wants all the objects, each by itself."""
        if self.table.is_of_set:  # That is a review, which passes through unlabelled images too.
            return blank
        rules = blank.rules if blank.rules.is_split_chosen else replace(blank.rules, split=True)
        return replace(blank, settings=replace(blank.settings, mode="similar"), rules=rules)

    def show_set(self) -> None:
        self.table.filters.scope.setCurrentIndex(self.table.filters.scope.findData("set"))

    def show_settings(self) -> None:
        session = self.workspace.live
        state, rules, is_volume = session.state, session.state.rules, session.source.is_volume
        if self._is_split_due():
            self._change("Split objects", split=True)
            return
        quietly(self.split.setChecked, rules.split)
        # The rule is for what strokes find. Objects that are listed already are split on request.
        listed = bool(state.objects) and not state.prompts.has_example
        self.split.setVisible(not listed)
        self.necks.setVisible(listed)
        quietly(self.drop_border.setChecked, rules.drop_border)
        self.min_area.setSuffix(" voxels" if is_volume else " px")
        least = round(min(rules.min_area, _MOST_AREA))
        for box, value in ((self.min_area, least), (self.background, rules.background_width)):
            if box.value() != value:
                quietly(box.setValue, value)
        self.clear_left_out.setEnabled(bool(state.left_out))
        for control in (
            self.scale,
            self.scale.draw,
            self.leave_out,
            self.clear_left_out,
            self.batch,
        ):
            control.setVisible(not is_volume)
        self.voxel_size.setVisible(is_volume)
        (self.voxel_size if is_volume else self.scale).show_settings()
        if self._awaits_set and self.workspace.dataset:
            self._awaits_set = False
            self.show_set()
        self.hint.setText(self._hint(state))
        self.table.follow_document()

    def settings(self) -> object:
        snapshot = self.workspace.live.snapshot()
        state, with_features = snapshot.state, self.table.needs_features
        return (
            state.rules,
            state.extras,
            state.left_out,
            state.geometry,
            snapshot.classes,
            with_features,
        )

    def start(self) -> None:
        snapshot, with_features = self.workspace.live.snapshot(), self.table.needs_features
        self.canvas.add_overlay(self.table.link.draw)
        if not snapshot.state.has_result:
            self.workspace.cancel("measure")
            self._show(None)
            return

        def work(task: Task) -> Measurement:
            measurement = measured(snapshot, task.cancelled, with_features)
            _ = measurement.totals  # They are too slow for the window's thread.
            return measurement

        self.workspace.run(work, self._show, key="measure", title="Measuring")
        self.measurement = None
        self.table.await_measurement()
        self.display()

    def stop(self) -> None:
        self.workspace.cancel("measure")
        self.scale.drop_line()
        self.canvas.remove_overlay(self.table.link.draw)
        self._show(None)
        if not self._shown:
            self.table.stop()

    def display(self) -> None:
        """While a solve runs, the table is about to be out of date."""
        is_stopped = self.measurement is None and not self.workspace.tasks.running("measure")
        if is_stopped and self.table.measurement is not None:
            self._show(None)
        is_ready = self.measurement is not None and not self.mask_is_changing
        for control in (self.save_objects, self.batch):
            control.setEnabled(is_ready)
        has_table = bool(self.table.answer.table.columns) and self.table.is_current
        self.save_table.setEnabled(has_table and not self.mask_is_changing)
        self.table.refresh_controls()

    def _is_split_due(self) -> bool:
        """Whether similar objects are being counted, and nobody has said to leave them joined."""
        session, dataset = self.workspace.live, self.workspace.dataset
        state, rules = session.state, session.state.rules
        if (
            rules.split
            or rules.is_split_chosen
            or session.history.redo_text
            or self.table.is_of_set
        ):
            return False
        is_done = dataset is not None and dataset.current in dataset.done
        return state.settings.mode == "similar" and state.prompts.has_example and not is_done

    def _hint(self, state: State) -> str:
        if self.table.is_of_set or (state.objects and not state.prompts.found):
            return _REVIEW.format(self.commands.key_text("row.next"))
        if not state.has_result:
            return _EMPTY
        return _TOUCHED if state.settings.mode == "object" and not state.objects else _MEND

    def _change(self, text: str, **changes: Any) -> None:
        session = self.workspace.live
        session.set_rules(replace(session.state.rules, **changes), text)

    def _leave(self, box: Box) -> None:
        self.canvas.give_back()
        session = self.workspace.live
        session.set_left_out([*session.state.left_out, box])

    def _show(self, measurement: Measurement | None) -> None:
        self.measurement = measurement
        self.table.show_measurement(measurement)
        lines = _totals(measurement) if measurement else ["Nothing is measured in this image yet."]
        self.totals.setText("\n".join(lines))
        self.canvas.update()
        self.display()

    def _apply_to_folder(self) -> None:
        self._awaits_set = True
        self.commands["measure_folder"].trigger()
        self.follow()

    def _save_objects(self) -> None:
        if found := self.measurement:

            def write(out: Path) -> None:
                export_one(found.annotation, "objects", out)

            self.table.saving.save("Label TIFF", "-objects.tif", write, "the objects", of_set=False)


def _totals(measurement: Measurement) -> list[str]:
    """A few lines on the open image. The table's summary has all the classes."""
    totals = sorted((each for each in measurement.totals if each.count), key=lambda t: -t.count)
    left_out = [f"{len(measurement.dropped):,} more dropped by the rules"] * bool(
        measurement.dropped
    )
    if measurement.crowds:
        left_out.append(f"{counted(measurement.crowds, 'crowd')} not measured")
    last = ["; ".join(left_out)] * bool(left_out)
    if len(totals) == 1:
        low, median, high = (
            short(size or 0) for size in (totals[0].d10, totals[0].median, totals[0].d90)
        )
        sizes = f"Median diameter {median} {totals[0].unit}"
        spread = [f"D10 {low}, D90 {high}"]
        return [totals[0].amount, sizes, *(last or spread)]
    if 0 < len(totals) <= _TOTAL_LINES - len(last):
        return [*(f"{each.name}: {each.amount}" for each in totals), *last]
    classes = f" of {counted(len(totals), 'class')}" if totals else ""
    return [f"{counted(len(measurement.table), 'object')}{classes} in this image", *last]
