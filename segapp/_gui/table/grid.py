"""Shows rows of a table. Only the cells in sight are ever looked at."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPersistentModelIndex,
    Qt,
    Signal,
)
from PySide6.QtWidgets import QHeaderView, QSizePolicy, QTableView

from segapp._measure.table import Column, Table

Index = QModelIndex | QPersistentModelIndex
ROOT = QModelIndex()
_Role = Qt.ItemDataRole
_Select = QItemSelectionModel.SelectionFlag
_MOST_SAMPLED = 40
_MOST_RUNS = 2000


def short(value: float) -> str:
    """Format a number for a table's cell.

    About four digits, with no exponent at the sizes that people meet.
    """
    return f"{value:.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def cell_text(value: Any) -> str:
    return value if isinstance(value, str) else short(value) if value == value else ""


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.table, self.rows = Table(), np.empty(0, np.intp)
        self.names: Sequence[str] = ()

    def rowCount(self, parent: Index = ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = ROOT) -> int:
        return 0 if parent.isValid() else len(self.names)

    def data(self, index: Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.DisplayRole:
            return cell_text(self.table[self.names[index.column()]][self.rows[index.row()]])
        if role == _Role.TextAlignmentRole:
            is_text = self.table.columns[self.names[index.column()]].is_text
            side = Qt.AlignmentFlag.AlignLeft if is_text else Qt.AlignmentFlag.AlignRight
            return side | Qt.AlignmentFlag.AlignVCenter
        return None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.names):
            return None
        column = self.table.columns[self.names[section]]
        if role == _Role.ToolTipRole:
            return plain_tip(f"{column.meaning}. In files it is {column.name}.")
        return _heading(column) if role == _Role.DisplayRole else None


class Grid(QTableView):
    """`chosen` is sent when the user changes the selection, and `sorted` for a click on a title."""

    chosen = Signal()
    sorted = Signal(str, bool)  # The column's name, and whether it falls.

    def __init__(self, name: str, is_sortable: bool = True) -> None:
        super().__init__()
        self._model, self._is_following = _Model(self), False
        self._fitted: object = None
        self.setModel(self._model)
        self.setAccessibleName(name)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumWidth(80)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.92)
        self.setFont(font)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(0)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header = self.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignTop)
        header.setHighlightSections(False)
        header.setSortIndicatorShown(is_sortable)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._sort)
        self.selectionModel().selectionChanged.connect(self._note_selection)

    @property
    def names(self) -> Sequence[str]:
        """The columns that are shown."""
        return self._model.names

    @property
    def selected(self) -> NDArray[np.intp]:
        """The selected rows, as indices into the table."""
        spans = self.selectionModel().selection().toList()
        rows = [self._model.rows[span.top() : span.bottom() + 1] for span in spans]
        return np.concatenate([self._model.rows[:0], *rows])

    def show_rows(
        self,
        table: Table,
        rows: NDArray[np.intp],
        names: Sequence[str],
        sorted_by: str | None = None,
    ) -> None:
        """Show these rows and columns, and stay where the view is scrolled to."""
        model, header, self._is_following = self._model, self.horizontalHeader(), True
        bars = self.horizontalScrollBar(), self.verticalScrollBar()
        scrolled, current = [bar.value() for bar in bars], self.currentIndex().row()
        model.beginResetModel()
        model.table, model.rows, model.names = table, rows, names
        model.endResetModel()
        place = names.index(sorted_by) if sorted_by in names else -1
        header.setSortIndicator(place, header.sortIndicatorOrder())
        if self._fitted != (table, names):
            self._fitted = (table, names)
            self._fit_columns()
        if len(rows) and current >= 0:  # After a Delete, the arrow keys go on from the same place.
            at = model.index(min(current, len(rows) - 1), 0)
            self.selectionModel().setCurrentIndex(at, _Select.NoUpdate)
        self.updateGeometries()
        for bar, value in zip(bars, scrolled, strict=True):
            bar.setValue(value)
        self._is_following = False

    def select(self, wanted: NDArray[np.intp], reveal: bool = True) -> None:
        """Select those of the table's rows that are shown, without sending `chosen`."""
        model, spans, self._is_following = self._model, QItemSelection(), True
        places = np.flatnonzero(np.isin(model.rows, wanted)) if len(wanted) else wanted
        runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []
        for run in runs[:_MOST_RUNS]:
            spans.select(model.index(run[0], 0), model.index(run[-1], len(model.names) - 1))
        self.selectionModel().select(spans, _Select.ClearAndSelect)
        if len(places) and reveal:
            across, first = self.horizontalScrollBar().value(), model.index(places[0], 0)
            self.selectionModel().setCurrentIndex(first, _Select.NoUpdate)
            self.scrollTo(first)
            self.horizontalScrollBar().setValue(across)
        self._is_following = False

    def _fit_columns(self) -> None:
        """Fit a sample of the cells. Qt's own fitting asks for a thousand of each column."""
        width, table = self.fontMetrics().horizontalAdvance, self._model.table
        step = len(table) // _MOST_SAMPLED + 1
        for place, name in enumerate(self._model.names):
            column, sample = table.columns[name], table[name][::step].tolist()
            longest = max(map(cell_text, sample), key=len, default="")
            if (
                table[name].dtype.kind == "f"
            ):  # Trailing zeros are dropped, so others may be longer.
                longest = max(longest, "0.0000", key=len)
            title = max(map(width, _heading(column).splitlines()), default=0)
            self.setColumnWidth(place, min(max(width(longest + "0") + 14, title + 26), 220))

    def _note_selection(self) -> None:
        if not self._is_following:
            self.chosen.emit()

    def _sort(self, place: int, order: Qt.SortOrder) -> None:
        if not self._is_following and place >= 0:
            self.sorted.emit(self._model.names[place], order == Qt.SortOrder.DescendingOrder)


def plain_tip(text: str) -> str:
    """A tool tip in which nothing counts as markup."""
    from html import escape

    return f"<p style='white-space: pre'>{escape(text)}</p>"


def _heading(column: Column) -> str:
    """On two lines, of which the second is the unit or the channel."""
    return f"{column.title}\n{column.symbol}" if column.unit else column.title.replace(" ", "\n", 1)
