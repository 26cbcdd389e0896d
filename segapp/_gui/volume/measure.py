"""The Measure panel of a volume, and its table under the canvas."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QLineEdit

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.opener import Opener
from segapp._gui.canvas.widget import Canvas
from segapp._gui.dialogs.files import file_filter, save_path, stack_path
from segapp._gui.dialogs.notes import tell
from segapp._gui.jobs.panel import JobPanel, button, named, pixel_box, tick_box
from segapp._gui.jobs.table import Column, ObjectTable
from segapp._gui.widgets import column, form, note, quietly, row
from segapp._io.atomic import check_not_input
from segapp._io.channels import channel_names, channel_values
from segapp._io.export import export_one
from segapp._io.names import bare_name
from segapp._measure.measure_volume import (
    VolumeMeasurement,
    VolumeRow,
    measure_volume,
    write_volume_table,
)
from segapp._model.geometry import parse_spacing
from segapp._model.rules import MeasureRules
from segapp._session.session import Session
from segapp._session.snapshot import Snapshot
from segapp._session.tasks import Task

_EMPTY = "Mark an object on a few slices, and its sizes appear here."
# Title, field and meaning. {} is the unit.
_SIZES = (
    ("Volume\n{}³", "volume", "Volume"),
    ("Surface\n{}²", "surface", "The area of its surface"),
    ("X extent\n{}", "extent_x", "Its extent along x"),
    ("Y extent\n{}", "extent_y", "Its extent along y"),
    ("Z extent\n{}", "extent_z", "Its extent along z"),
    ("Feret\n{}", "feret_diameter", "The largest distance between two of its points"),
    ("Diameter\n{}", "equivalent_diameter", "The diameter of a sphere of that volume"),
    ("Sphericity", "sphericity", "1 for a sphere, and less for any other shape"),
    ("Voxels", "voxels", "The number of its voxels"),
)


class VolumeMeasurePanel(JobPanel):
    replaces = ("Objects",)

    def __init__(self, canvas: Canvas, commands: Commands, opener: Opener) -> None:
        super().__init__(canvas, commands, opener)
        self.measurement: VolumeMeasurement | None = None
        self._selection: frozenset[int] = frozenset()
        self.summary, self._origin = note(_EMPTY, lines=2), note()
        self.drawer = self.table = ObjectTable()
        self.table.chosen.connect(self._select_on_canvas)
        self.spacing = named(QLineEdit(), "Voxel size", "Along z, y and x, such as 2, 0.5, 0.5 µm")
        self.spacing.setPlaceholderText("2, 0.5, 0.5 µm")
        self.spacing.editingFinished.connect(lambda: self.workspace.guarded(self._typed))
        self.drop_border = tick_box(
            "Drop objects on the border",
            "Drop objects that touch a side of the volume",
            lambda on: self._change("Drop border objects", drop_border=on),
        )
        self.min_area = pixel_box(
            "Smallest volume",
            "Drop objects of fewer voxels than this",
            10**9,
            lambda voxels: self._change("Smallest volume", min_area=voxels),
        )
        self.min_area.setSuffix(" voxels")
        self.save_table = button("Save CSV…", "Save the table", self._save_table)
        self.save_objects = button(
            "Save label stack…", "Save each object under its number", self._save_objects
        )
        fields = form(("Drop below", self.min_area), ("Voxel z, y, x", self.spacing))
        saves = row(self.save_table, self.save_objects)
        column(self, [self.summary, self.drop_border, fields, self._origin, saves]).setSpacing(4)

    @property
    def rules(self) -> MeasureRules:
        return self.workspace.live.state.rules

    def follow(self) -> None:
        if self.workspace.session and self.workspace.session.source.is_volume:
            super().follow()

    def show_settings(self) -> None:
        session, rules = self._session, self.rules
        quietly(self.drop_border.setChecked, rules.drop_border)
        if self.min_area.value() != (least := round(min(rules.min_area, 10**9))):
            quietly(self.min_area.setValue, least)
        geometry = session.snapshot().geometry
        if not self.spacing.isModified():
            sides = ", ".join(f"{side:.6g}" for side in geometry.spacing or ())
            self.spacing.setText(f"{sides} {geometry.unit or ''}".strip())
        self._origin.setText("Without a voxel size and its unit, sizes are in pixels.")
        self._origin.setVisible(geometry.unit is None)
        if session.selection != self._selection:
            self._selection = session.selection
            self.table.select(session.selection)

    def settings(self) -> object:
        snapshot = self._session.snapshot()
        return snapshot.extras, snapshot.state.rules, snapshot.geometry, snapshot.classes

    def start(self) -> None:
        snapshot, self.measurement = self._session.snapshot(), None
        self.display()
        if snapshot.state.has_result:
            work = partial(_measured, snapshot)
            self.workspace.run(work, self._show, key="measure", title="Measuring")
        else:
            self.stop()

    def stop(self) -> None:
        self.workspace.cancel("measure")
        self.measurement, self._selection = None, frozenset()
        self.table.select(())
        self.table.show_rows([], _columns([], "px", []))
        self.summary.setText(_EMPTY)

    def display(self) -> None:
        for control in (self.save_table, self.save_objects):
            control.setEnabled(self.measurement is not None and not self.mask_is_changing)

    @property
    def _session(self) -> Session:
        return self.workspace.live

    def _change(self, text: str, **changes: Any) -> None:
        rules = replace(self.rules, **changes)
        self._session.set_rules(rules, text)

    def _typed(self) -> None:
        if (
            self.spacing.isModified()
            and self.workspace.session
            and self.workspace.session.source.is_volume
        ):
            text, unit = self.spacing.text().strip(), self._session.snapshot().geometry.unit
            self.spacing.setModified(False)
            typed = parse_spacing(text) if text else None
            self._session.set_spacing(typed and replace(typed, unit=typed.unit or unit))
            self.show_settings()

    def _show(self, measurement: VolumeMeasurement) -> None:
        self.measurement, names = measurement, channel_names(self._session.snapshot().read_image())
        self.table.show_rows(measurement.rows, _columns(measurement.rows, measurement.unit, names))
        self.summary.setText("\n".join(measurement.summary()[-4:]) or _EMPTY)
        self.display()

    def _select_on_canvas(self) -> None:
        session, selected = self._session, self.table.selected
        self._selection = frozenset(it.number for it in session.state.objects.numbered(selected))
        session.select(self._selection)
        if self.measurement and len(selected) == 1 and not self._selection:
            for it in (it for it in self.measurement.rows if it.number in selected):
                session.move_through((it.z, it.y, it.x))

    def _save_table(self) -> None:
        image = self._session.source.path
        suggested = image.with_name(f"{bare_name(image)}-measurements.csv")
        path = save_path(self, "Save Table", suggested, file_filter("Table", [".csv"]))
        self._save(path, write_volume_table)

    def _save_objects(self) -> None:
        path = stack_path(self, "Save label stack", self._session.source.path, "-objects")
        self._save(path, lambda out, it: export_one(it.annotation, "objects", out).notes)

    def _save(
        self, path: Path | None, write: Callable[[Path, VolumeMeasurement], list[str] | None]
    ) -> None:
        workspace, measurement = self.workspace, self.measurement
        inputs = self._session.source.path, workspace.project
        if not (path and measurement):
            return

        def work(_: Task) -> list[str]:
            check_not_input(path, *inputs)
            return [*measurement.labels.notes, *(write(path, measurement) or ())]

        def done(notes: list[str]) -> None:
            workspace.notify(f"Saved {path}.")
            tell(self, workspace, notes)

        workspace.run(work, done, title="Saving")


def _columns(rows: list[VolumeRow], unit: str, channels: list[str]) -> list[Column]:
    columns = [Column("No.", "The object's number, here and in all files", attrgetter("number"))]
    if len({it.label for it in rows}) > 1:
        columns.append(Column("Label", "Its label", attrgetter("name")))
    columns += [Column(title.format(unit), tip, attrgetter(name)) for title, name, tip in _SIZES]
    for place, name in enumerate(channels):
        value = partial(lambda at, it: it.intensities[at], place)
        columns.append(Column(f"Mean\n{name}", f"The mean of the raw values of {name}", value))
    return columns


def _measured(snapshot: Snapshot, task: Task) -> VolumeMeasurement:
    rules, values = snapshot.state.rules, channel_values(snapshot.read_image())
    return measure_volume(snapshot.annotation(), rules, values, task.cancelled)
