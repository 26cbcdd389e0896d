"""Keeps the table's selection and the canvas's the same, and goes to the object of a row."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QObject
from PySide6.QtGui import QPainter, QPainterPath

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.canvas.gestures import trace
from segapp._gui.canvas.view import View
from segapp._gui.canvas.widget import Canvas
from segapp._measure.table import Table
from segapp._model.box import Box

if TYPE_CHECKING:
    from segapp._gui.table.drawer import TableDrawer

# An object that is gone to takes this share of the view, at a zoom of at most this.
_SHARE_OF_VIEW, _MOST_ZOOM = 0.4, 6.0
_MOST_MARKED = 500


class _Target(NamedTuple):
    """The object of a row. `image` is None for the open one."""

    image: str | None
    number: int
    box: Box


class Link(QObject):
    def __init__(
        self, drawer: "TableDrawer", canvas: Canvas, commands: Commands, folder: Folder
    ) -> None:
        super().__init__(drawer)
        self._canvas, self._folder, self._workspace = canvas, folder, canvas.workspace
        self._selection: frozenset[int] = frozenset()
        self._unlisted: list[Box] = []  # Selected pieces of a mask that is still open.
        self._awaited: _Target | None = None  # Its image is being read.
        self._place = -1  # Of the row that was last gone to, in the order of stepping.
        self._last: _Target | None = None  # Its row stays selected while its image is read.
        self._asked: object = None  # The filter and the order that `_place` is a place in.
        drawer.grid.chosen.connect(lambda: self._choose(self._drawer.grid.selected))
        drawer.gallery.chosen.connect(lambda row: self._choose(np.array([row])))
        drawer.answered.connect(self._follow_answer)
        self._workspace.opened.connect(self._arrive)

    @property
    def _drawer(self) -> "TableDrawer":
        return self.parent()  # type: ignore[return-value]

    def step(self, by: int) -> None:
        """Go to the next row or the one before, in the order of the view that is shown."""
        found = self._drawer.answer
        order = np.concatenate(found.by_class) if found.by_class else found.rows
        (places,) = np.isin(order, self._selected_rows()).nonzero()
        # Once a row has been mended and has left the filter, the next one has taken its place.
        place = places[0] + by if len(places) else max(self._place + min(by, 0), 0)
        if 0 <= place < len(order):
            self._choose(order[place : place + 1])
            self._select_rows(reveal=True)
        else:
            self._workspace.notify(f"This is the {'last' if by > 0 else 'first'} row of the table.")

    def select_shown(self) -> None:
        """Select all the objects of the open image that the table shows."""
        self._choose(self._drawer.answer.rows, goes=False)
        self._select_rows(reveal=False)

    def follow_canvas(self) -> None:
        if (selection := self._workspace.live.selection) != self._selection:
            self._selection, self._unlisted = selection, []
            self._last = self._last if self._awaited else None
            self._select_rows(reveal=True)

    def draw(self, painter: QPainter, view: View) -> None:
        """Ring what has a row but cannot be selected, and cross out what the rules drop."""
        shown, marks = self._workspace.live.slice, QPainterPath()
        for box in (shown.of_box(box) for box in self._unlisted if box.overlap(shown.box)):
            marks.addEllipse(view.box_to_widget(box).adjusted(-8, -8, 8, 8))
        measurement = self._drawer.measurement
        dropped = measurement.dropped[:_MOST_MARKED] if measurement else []
        for box in (shown.of_box(obj.box) for obj in dropped if obj.box.overlap(shown.box)):
            middle = view.box_to_widget(box).center()
            for side in (-5, 5):
                marks.moveTo(middle.x() - 5, middle.y() - side)
                marks.lineTo(middle.x() + 5, middle.y() + side)
        trace(painter, marks, width=2.5)

    def _follow_answer(self) -> None:
        query = self._drawer.answer.query
        asked = (query.filter, query.sorted_by, query.is_falling, query.has_gallery)
        if asked != self._asked:
            self._asked, self._place = asked, -1
        self._select_rows(reveal=False)

    def _choose(self, rows: NDArray[np.intp], goes: bool = True) -> None:
        found, session = self._drawer.answer, self._workspace.session
        if len(rows) == 1 and goes:
            order = np.concatenate(found.by_class) if found.by_class else found.rows
            self._place = int((order == rows[0]).argmax())
            self._go_to(_target(found.table, int(rows[0])))
        elif session:
            here = rows[self._are_here(found.table, rows)]
            self._last = None
            self._select(found.table["object"][here].tolist() if len(here) else [])

    def _go_to(self, target: _Target) -> None:
        dataset, self._last, self._awaited = self._workspace.dataset, target, None
        if dataset and target.image and target.image != self._folder.shown:
            self._awaited = target
            self._folder.go_to(target.image)
        elif self._workspace.session:
            if dataset and target.image and target.image != dataset.current:
                self._folder.go_to(target.image)  # Another image was on its way.
            self._show(target)

    def _arrive(self) -> None:
        target, self._awaited, self._selection, self._unlisted = (
            self._awaited,
            None,
            frozenset(),
            [],
        )
        if target and self._workspace.session and target.image == self._folder.shown:
            self._show(target)
        else:
            self._last = None
        self._select_rows(reveal=False)

    def _show(self, target: _Target) -> None:
        session, canvas = self._workspace.live, self._canvas
        self._select([target.number])
        if not self._selection:
            self._unlisted = [target.box]
            if len(target.box.start) > 2:
                session.move_through(target.box.centre)
        if box := session.slice.of_box(target.box):
            view = canvas.view
            drawn = view.box_to_widget(box)
            room = view.zoom * min(view.height / drawn.height(), view.width / drawn.width())
            zoom = min(_SHARE_OF_VIEW * room, _MOST_ZOOM)
            if zoom <= view.fitted().zoom:
                canvas.fit()
            else:
                canvas.zoom_to(zoom)
                canvas.centre_on(*box.centre[::-1])
        canvas.update()

    def _select(self, numbers: list[int]) -> None:
        session = self._workspace.live
        self._selection = frozenset(obj.number for obj in session.state.objects.numbered(numbers))
        self._unlisted = []
        session.select(self._selection)

    def _are_here(self, table: Table, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which of these rows are of the open image."""
        if "image" not in table:
            return np.ones(len(rows), bool)
        return table["image"][rows] == self._folder.shown

    def _selected_rows(self) -> NDArray[np.intp]:
        table, last = self._drawer.answer.table, self._last
        numbers = [last.number] if last else list(self._selection)
        if not (numbers and len(table)):
            return np.empty(0, np.intp)
        rows = np.flatnonzero(np.isin(table["object"], numbers))
        if last and last.image and "image" in table:
            return rows[table["image"][rows] == last.image]
        return rows[self._are_here(table, rows)]

    def _select_rows(self, reveal: bool) -> None:
        drawer, rows = self._drawer, self._selected_rows()
        view = drawer.gallery if drawer.answer.query.has_gallery else drawer.grid
        view.select(rows, reveal)


def _target(table: Table, row: int) -> _Target:
    letters = [letter for letter in "zyx" if f"box_{letter}_start" in table]
    letters = [letter for letter in letters if not np.isnan(table[f"box_{letter}_start"][row])]
    start, stop = (
        tuple(int(table[f"box_{letter}_{end}"][row]) for letter in letters)
        for end in ("start", "stop")
    )
    image = table["image"][row] if "image" in table else None
    return _Target(image, int(table["object"][row]), Box(start, stop))
