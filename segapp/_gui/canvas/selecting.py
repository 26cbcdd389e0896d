"""Selecting, dragging and splitting objects on the canvas."""

import math
from collections.abc import Collection

from PySide6.QtCore import Qt
from PySide6.QtGui import QPainterPath

from segapp._gui.canvas.gestures import SLIP, PathTool, RectangleTool, polyline
from segapp._gui.canvas.view import View
from segapp._gui.workspace import Workspace
from segapp._model.by_hand import Ring, outline
from segapp._model.labels import BACKGROUND
from segapp._model.shapes import Point

_ADDING = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier
_MOST_OUTLINED, _MOST_OUTLINED_PIXELS = 20, 2_000_000  # More is dragged as a box.


def select(workspace: Workspace, numbers: Collection[int]) -> None:
    """Select objects by their numbers.

    One object brings its class along, so that the next stroke on it is of that class.
    """
    session = workspace.live
    session.select(numbers)
    if len(session.selection) == 1:
        workspace.choose_label(session.state.objects[min(session.selection)].class_id)


def reopen(workspace: Workspace) -> None:
    session = workspace.live
    session.reopen(session.selection)
    select(workspace, session.selection)


class Picker:
    """Tells a click that selects an object from one that marks a new object on top of it."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._objects: object = None
        # The class that is chosen, and the one that was when the objects or selection last changed.
        self._class = self._usual = workspace.label_id
        workspace.chosen.connect(self._note_class)
        workspace.edited.connect(self._note_objects)

    def selects(self, point: Point, modifiers: Qt.KeyboardModifier) -> bool:
        state, label_id = self._workspace.live.shown, self._workspace.label_id
        if not (found := state.objects_at(*point)):
            return False
        if modifiers & _ADDING:
            return True
        if label_id == BACKGROUND:
            return False
        if state.prompts.found or (state.settings.keep_out and not state.open_mask.at(*point)):
            return True
        return state.prompts.is_blank and label_id in (self._usual, found[0].class_id)

    def pick(self, point: Point, modifiers: Qt.KeyboardModifier) -> None:
        """Select the object under a click.

        A second click on the same spot goes on to the object beneath.
        """
        session = self._workspace.live
        found = [obj.number for obj in session.shown.objects_at(*point)]
        if modifiers & _ADDING:
            select(self._workspace, session.selection ^ set(found[:1]))
        elif len(session.selection) == 1 and (last := min(session.selection)) in found:
            select(self._workspace, [found[(found.index(last) + 1) % len(found)]])
        else:
            select(self._workspace, found[:1])
        self._usual = self._class

    def reopen_at(self, point: Point) -> bool:
        session = self._workspace.live
        if is_selected := any(
            obj.number in session.selection for obj in session.shown.objects_at(*point)
        ):
            reopen(self._workspace)
        return is_selected

    def _note_class(self) -> None:
        self._class = self._workspace.label_id or self._class

    def _note_objects(self) -> None:
        session = self._workspace.session
        if (objects := session and session.state.objects) is not self._objects:
            self._objects, self._usual = objects, self._class


class SelectTool(RectangleTool):
    """A click or a rectangle selects. A drag from a selected object moves the selection."""

    def __init__(self, workspace: Workspace, picker: Picker) -> None:
        hint = "Click an object, or drag round several. Shift adds. Drag the selection to move it."
        super().__init__(hint, lambda _: None)
        self._workspace, self._picker = workspace, picker
        self._dragged: list[Ring] = []  # The outlines of what the drag moves.

    def double_click(self, point: Point) -> bool:
        return self._picker.reopen_at(point)

    def press(self, point: Point) -> None:
        super().press(point)
        self._dragged, session = [], self._workspace.live
        under = {obj.number for obj in session.shown.objects_at(*point)}
        if under & session.selection and not self.canvas.modifiers & _ADDING:
            objects = session.shown.objects
            chosen, box = objects.numbered(session.selection), objects.bounds(session.selection)
            if box and len(chosen) <= _MOST_OUTLINED and box.size <= _MOST_OUTLINED_PIXELS:
                self._dragged = [ring for obj in chosen for ring in outline(obj)]
            if box and not self._dragged:
                left, top, right, bottom = box.rect
                self._dragged = [((left, top), (right, top), (right, bottom), (left, bottom))]

    def _path(self, view: View) -> QPainterPath:
        if not self._dragged:
            return super()._path(view)
        path = QPainterPath()
        for ring in self._dragged:
            path.addPath(polyline(view, [*ring, ring[0]]))
        return path.translated(view.to_widget(*self.points[-1]) - view.to_widget(*self.points[0]))

    def _drawn(self, points: list[Point]) -> None:
        session, modifiers = self._workspace.live, self.canvas.modifiers
        state = session.shown
        if math.dist(points[0], points[-1]) * self._zoom() <= SLIP:
            self._picker.pick(points[0], modifiers)
            if state.open_mask.at(*points[0]) and not state.objects_at(*points[0]):
                self._workspace.notify("This is still open; Enter puts it in the list of objects.")
            return
        if self._dragged:
            session.move(session.selection, points[0], points[-1])
            return
        table, box = state.objects.table, self._box(points)
        centres = (table["start"] + table["stop"]) / 2
        inside = ((centres >= box.start) & (centres <= box.stop)).all(axis=1)
        numbers = table["number"][inside & state.shown_rows()].tolist()
        select(
            self._workspace, session.selection.union(numbers) if modifiers & _ADDING else numbers
        )


class SplitTool(PathTool):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__("Draw right across an object to split it.", self._split)
        self._workspace = workspace

    def _split(self, points: list[Point]) -> None:
        session = self._workspace.live
        before = session.state
        session.split_along(points)
        if session.state is before and not session.is_editing:
            self._workspace.notify("Nothing was split; start and end the line outside the object.")
