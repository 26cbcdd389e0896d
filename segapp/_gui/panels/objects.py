"""The list of objects, with the topmost first. Its selection is the canvas's."""

from typing import Any

import numpy as np
from PySide6.QtCore import (
    QAbstractListModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPoint,
    QSize,
    Qt,
)
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView, QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.canvas.selecting import select
from segapp._gui.canvas.shades import shade
from segapp._gui.canvas.widget import Canvas
from segapp._gui.icons import swatch
from segapp._gui.rows import NOTE, NUMBER, SELECTED, VISIBLE, Index, Rows
from segapp._gui.theme import colours
from segapp._gui.widgets import action_button, column, note
from segapp._model.object import Object
from segapp._model.state import State

_ROOT = QModelIndex()
_MOST_RANGES = 500
_EMPTY = "For several objects, accept each mask. They are listed here."


class ObjectsPanel(QWidget):
    def __init__(self, canvas: Canvas, commands: Commands) -> None:
        super().__init__()
        self._canvas, self._workspace, self._commands = canvas, canvas.workspace, commands
        self._selection: frozenset[int] | None = None
        self._following = False
        self.model = _Model(self)
        self.list = _List(self.model)
        self._rows = Rows(self.list, self._toggle)
        self.list.verticalHeader().setDefaultSectionSize(self._rows.height)
        self.list.selectionModel().selectionChanged.connect(self._chosen)
        self.list.doubleClicked.connect(lambda: commands["object.reopen"].trigger())
        self.list.customContextMenuRequested.connect(self._show_menu)
        self.count = note()
        self.count.setWordWrap(False)
        names = ("class", "merge", "delete")
        self.tools = [self.count, *(action_button(commands[f"object.{name}"]) for name in names)]
        column(self, [self.list])
        self.list.setMinimumHeight(3 * self._rows.height + 8)
        self._workspace.edited.connect(self._refresh)

    def _refresh(self) -> None:
        if self._following:
            return
        if not (session := self._workspace.session):
            self.model.show(None)
            self.count.clear()
            return
        state, shown = session.state, self.model.state
        self._following = True
        if not shown or state.objects is not shown.objects or state.labels != shown.labels:
            self.model.unit = "vox" if session.source.is_volume else "px"
            self.model.show(state)
            self._rows.digits, self._selection = len(str(state.objects.next_number - 1)), None
            if not shown or state.objects.next_number != shown.objects.next_number:
                self.list.scrollToTop()
        if session.selection != self._selection:
            self._show_selection(state, session.selection)
        self._following = False

    def _show_selection(self, state: State, numbers: frozenset[int]) -> None:
        chosen = state.objects.rows_of(numbers)[::-1]
        runs = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        selection, index = QItemSelection(), self.model.index
        # Qt takes quadratic time over ranges. The rows are drawn from `selected` whatever it knows.
        for first, end in runs[:_MOST_RANGES].tolist():
            selection.select(index(first), index(end - 1))
        chooser, flag = self.list.selectionModel(), QItemSelectionModel.SelectionFlag
        chooser.select(selection, flag.ClearAndSelect)
        if len(numbers) == 1:
            chooser.setCurrentIndex(index(int(runs[0, 0])), flag.NoUpdate)
        self._note(state, numbers)

    def _note(self, state: State, numbers: frozenset[int]) -> None:
        self._selection = self.model.selected = numbers
        count = len(state.objects)
        chosen = f"{len(numbers):,} of " * bool(numbers)
        self.count.setText(f"{chosen}{count:,}  " * bool(count))
        self.list.viewport().update()

    def _chosen(self) -> None:
        if self._following or not (state := self.model.state):
            return
        listed, numbers = state.objects.table["number"][::-1], set()
        for span in self.list.selectionModel().selection():  # type: ignore[attr-defined]
            numbers.update(listed[span.top() : span.bottom() + 1].tolist())
        self._note(state, frozenset(numbers))
        select(self._workspace, numbers)
        if len(numbers) == 1:
            self._canvas.reveal(self._workspace.live.shown.objects.bounds(numbers))

    def _toggle(self, at: int) -> None:
        obj = self.model.object_at(at)
        self._workspace.live.set_hidden([obj.number], not obj.hidden)

    def _show_menu(self, at: QPoint) -> None:
        self._commands.menus["Objects"].popup(self.list.viewport().mapToGlobal(at))


class _List(QTableView):
    """The view of the objects' rows.

    A table, since a list view lays out each of its rows whenever one changes.
    """

    def __init__(self, model: QAbstractListModel) -> None:
        super().__init__()
        self.setObjectName("objects")
        self.setAccessibleName("Objects")
        self.setModel(model)
        self.setShowGrid(False)
        self.setStyleSheet("selection-background-color: transparent")  # The rows draw their own.
        self.setTabKeyNavigation(False)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().hide()

    def sizeHint(self) -> QSize:
        return QSize(100, self.minimumHeight())

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.model().rowCount():
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(colours().quiet))
                room = self.viewport().rect().adjusted(8, 6, -8, 0)
                painter.drawText(room, Qt.TextFlag.TextWordWrap, _EMPTY)


class _Model(QAbstractListModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.state: State | None = None
        self.selected: frozenset[int] = frozenset()
        self.unit = "px"
        self._items: tuple[Object, ...] = ()

    def show(self, state: State | None) -> None:
        self.beginResetModel()
        self.state, self._items = state, state.objects.items if state else ()
        self.endResetModel()

    def object_at(self, at: int) -> Object:
        return self._items[-1 - at]

    def rowCount(self, parent: Index = _ROOT) -> int:
        return len(self._items)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if not (self.state and index.isValid()):
            return None
        obj = self.object_at(index.row())
        if role == SELECTED:
            return obj.number in self.selected
        if role == VISIBLE:
            return not obj.hidden
        if role == NUMBER:
            return str(obj.number)
        if role == NOTE:
            if obj.is_open or obj.owed:
                return "open" if obj.is_open else "solving…"
            if obj.is_proposed and obj.proposer != "marks":
                return "proposed"
            return f"{obj.mask.area:,} {self.unit}"
        if role == Qt.ItemDataRole.DisplayRole:
            return self.state.label(obj.class_id).name + " (crowd)" * obj.crowd
        if role == Qt.ItemDataRole.DecorationRole:
            return swatch(shade(self.state.labels, self.state.label(obj.class_id), obj.number))
        return None
