"""The sortable table of measured objects."""

from collections.abc import Callable
from typing import Any, NamedTuple

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtWidgets import QHeaderView, QSizePolicy, QTableView

from segapp._jobs.measure import Row

_Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole


class _Column(NamedTuple):
    title: str
    meaning: str
    value: Callable[[Row], Any]


_COLUMNS = (
    _Column("No.", "The object's number, as in the CSV and the label TIFF", lambda it: it.number),
    _Column("Label", "Its label", lambda it: it.name),
    _Column("Area\n{}²", "Area", lambda it: it.area),
    _Column("Perim.\n{}", "Perimeter", lambda it: it.perimeter),
    _Column("Diam.\n{}", "Diameter of a circle of that area", lambda it: it.equivalent_diameter),
    _Column("Feret\n{}", "Largest Feret diameter", lambda it: it.feret_diameter),
    _Column("Mean\nraw", "Mean raw intensity", lambda it: it.intensity),
)
_LABEL_COLUMN = 1


def short(value: float) -> str:
    """About four digits, with no exponent at the sizes that people meet."""
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.4g}"


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.rows: list[Row] = []
        self._unit = "px"

    def set_rows(self, rows: list[Row], unit: str) -> None:
        self.beginResetModel()
        self.rows, self._unit = rows, unit
        self.endResetModel()

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(_COLUMNS)

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.DisplayRole:
            value = _COLUMNS[index.column()].value(self.rows[index.row()])
            return short(value) if isinstance(value, float) else str(value)
        if role == _Role.TextAlignmentRole and index.column() != _LABEL_COLUMN:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation == Qt.Orientation.Horizontal and role == _Role.DisplayRole:
            return _COLUMNS[section].title.format(self._unit)
        if orientation == Qt.Orientation.Horizontal and role == _Role.ToolTipRole:
            return _COLUMNS[section].meaning
        return None


class ObjectTable(QTableView):
    chosen = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._model, self._unit = _Model(self), "px"
        self.setModel(self._model)
        self.setAccessibleName("Measured objects")
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setMinimumHeight(120)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.9)
        self.setFont(font)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        header = self.horizontalHeader()
        header.setMinimumSectionSize(self.fontMetrics().horizontalAdvance("00.000") + 6)
        bar = self.verticalScrollBar().sizeHint().width()
        self.setMinimumWidth((len(_COLUMNS) - 1) * header.minimumSectionSize() + bar + 4)
        header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        header.setHighlightSections(False)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._sort)
        self.selectionModel().selectionChanged.connect(lambda *_: self.chosen.emit())

    @property
    def rows(self) -> list[Row]:
        return self._model.rows

    @property
    def selected(self) -> Row | None:
        indexes = self.selectionModel().selectedIndexes()
        return self.rows[indexes[0].row()] if indexes else None

    def set_rows(self, rows: list[Row], unit: str) -> None:
        header, self._unit = self.horizontalHeader(), unit
        falling = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        key = _COLUMNS[header.sortIndicatorSection()].value
        self._model.set_rows(sorted(rows, key=key, reverse=falling), unit)
        self.setColumnHidden(_LABEL_COLUMN, len({row.label for row in rows}) < 2)

    def select(self, number: int) -> None:
        place = next((i for i, row in enumerate(self.rows) if row.number == number), None)
        if place is None:
            self.clearSelection()
        else:
            self.selectRow(place)
            self.scrollTo(self._model.index(place, 0))

    def _sort(self) -> None:
        selected = self.selected
        self.set_rows(self.rows, self._unit)
        if selected:
            self.select(selected.number)
