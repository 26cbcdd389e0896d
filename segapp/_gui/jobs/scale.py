"""The pixel size: typed, or taken from a line drawn along the scale bar."""

import math
from dataclasses import replace

from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QApplication, QLabel, QLineEdit, QWidget

from segapp._base.errors import SegappError
from segapp._base.pixel_size import UNITS, PixelSize, convert, parse_length
from segapp._gui.canvas.gestures import LineTool, polyline, trace
from segapp._gui.canvas.view import View
from segapp._gui.controls import button, named
from segapp._gui.jobs.panel import JobPanel
from segapp._gui.widgets import choice, column, form, note, quietly, row
from segapp._gui.workspace import Workspace
from segapp._model.geometry import parse_spacing
from segapp._model.shapes import Point


class Scale(QWidget):
    """The controls that set the pixel size.

    One field serves both: it holds a pixel's length, or the line's while there is a line.
    """

    def __init__(self, panel: JobPanel) -> None:
        super().__init__()
        self._workspace, self._canvas = panel.workspace, panel.canvas
        self._line: tuple[Point, Point] | None = None
        self._unit_is_awaited = False  # A number was typed, and its unit is being chosen.
        self._caption = QLabel()
        self.length = named(QLineEdit(), "Pixel size, or the scale bar's length")
        self.length.editingFinished.connect(self._typed)
        self.length.returnPressed.connect(self._entered)
        self.unit = choice("Unit", {unit: unit for unit in UNITS})
        self.unit.setCurrentText("µm")
        self.unit.activated.connect(self._unit_chosen)
        tool = LineTool("Drag from one end of the scale bar to the other.", self._drawn)
        self.draw = panel.tool_button("Scale bar", tool)
        self.draw.setToolTip("Take the pixel size from a line drawn along the scale bar")
        self._origin = note()
        self._set = button("Set", "Take the pixel size from this line", self._settle)
        self._set.setMaximumWidth(48)
        fields = row(self._caption, self.length, self.unit, self._set)
        column(self, [fields, self._origin]).setSpacing(4)

    def show_settings(self) -> None:
        if self._line or self.length.isModified():
            return
        session = self._workspace.live
        size = session.snapshot().pixel_size
        self._set.hide()
        self._caption.setText("One pixel is")
        self.length.setPlaceholderText("unknown")
        self.length.setText(f"{size.x:.6g}" if size else "")
        if size:
            if self.unit.findText(size.unit) < 0:
                self.unit.addItem(size.unit, size.unit)
            quietly(self.unit.setCurrentText, size.unit)
        from_file = size and not session.state.pixel_size
        text = f"The image's file gives {size}." if from_file else ""
        if size and not from_file and size.x != size.y:
            text = f"The pixels are not square: {size}."
        self._origin.setText(text)
        self._origin.setVisible(bool(text))

    def drop_line(self) -> None:
        self._line = None
        self.length.setModified(False)
        self._canvas.remove_overlay(self._draw_line)

    def _drawn(self, start: Point, end: Point) -> None:
        self._line = (start, end)
        self._canvas.give_back()
        self._canvas.add_overlay(self._draw_line)
        self._caption.setText("The line is")
        self._origin.setText(f"It spans {math.dist(start, end):.1f} pixels. Type its length.")
        self._origin.show()
        self._set.show()
        self.length.clear()
        self.length.setPlaceholderText("its length")
        self.length.setFocus()

    def _typed(self) -> None:
        # A line's length is settled by Enter or Set, so that its unit can be chosen first.
        if self._workspace.session and self.length.isModified() and not self._line:
            self._unit_is_awaited = QApplication.focusWidget() is self.unit
            self._settle()

    def _entered(self) -> None:
        if self._line:
            self._settle()

    def _unit_chosen(self) -> None:
        awaited, self._unit_is_awaited = self._unit_is_awaited, False
        size, unit = self._workspace.live.snapshot().pixel_size, self.unit.currentText()
        if self._line or not self.length.text().strip():
            return
        factor = convert(1, size.unit, unit) if size else None
        if awaited or self.length.isModified() or not (size and factor):
            self._settle()
        else:
            x, y = (float(f"{side * factor:.12g}") for side in (size.x, size.y))
            self._workspace.live.set_pixel_size(PixelSize(x, y, unit))

    def _settle(self) -> None:
        text = self.length.text().strip()
        try:
            size = parse_length(text, self.unit.currentText()) if text else None
        except SegappError as error:
            self._workspace.warn(str(error))
            return
        line = self._line
        self.drop_line()
        if line and size:
            size = PixelSize(size.x / math.dist(*line), unit=size.unit)
        if size or not line:
            self._workspace.live.set_pixel_size(size)
        self.show_settings()

    def _draw_line(self, painter: QPainter, view: View) -> None:
        trace(painter, polyline(view, self._line or ()), width=2.5)


class VoxelSize(QWidget):
    """A volume's spacing, typed from z to x."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.sides = named(QLineEdit(), "Voxel size", "Along z, y and x, such as 2, 0.5, 0.5 µm")
        self.sides.setPlaceholderText("2, 0.5, 0.5 µm")
        self.sides.editingFinished.connect(lambda: workspace.guarded(self._typed))
        self._unknown = note("Without a voxel size and its unit, sizes are in pixels.")
        column(self, [form(("Voxel z, y, x", self.sides)), self._unknown]).setSpacing(4)

    def show_settings(self) -> None:
        geometry = self._workspace.live.snapshot().geometry
        if not self.sides.isModified():
            sides = ", ".join(f"{side:.6g}" for side in geometry.spacing or ())
            self.sides.setText(f"{sides} {geometry.unit or ''}".strip())
        self._unknown.setVisible(geometry.unit is None)

    def _typed(self) -> None:
        session = self._workspace.session
        if self.sides.isModified() and session and session.source.is_volume:
            text, unit = self.sides.text().strip(), session.snapshot().geometry.unit
            self.sides.setModified(False)
            typed = parse_spacing(text) if text else None
            session.set_spacing(typed and replace(typed, unit=typed.unit or unit))
            self.show_settings()
