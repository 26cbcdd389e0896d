"""The sortable table of measured objects."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

from PySide6.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPersistentModelIndex,
    Qt,
    Signal,
)
from PySide6.QtWidgets import QSizePolicy, QTableView

from segapp._measure.measure import Row

_Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole
# Title, field and meaning. {} is the unit.
_SIZES = (
    ("Area\n{}²", "area", "Area"),
    ("Diameter\n{}", "equivalent_diameter", "The diameter of a circle of that area"),
    ("Perimeter\n{}", "perimeter", "Perimeter"),
    ("Feret\n{}", "feret_diameter", "The largest Feret diameter"),
    ("Min. Feret\n{}", "min_feret_diameter", "The smallest Feret diameter"),
    ("Circularity", "circularity", "4π × area / perimeter²; 1 for a circle"),
    ("Aspect\nratio", "aspect_ratio", "How many times as long as wide it is"),
    ("Length\n{}", "length", "The length along its middle, for thin things"),
    ("Width\n{}", "width", "The mean width, for thin things"),
)
_INTENSITIES = (("Mean", "mean", "intensities"), ("Integrated", "sum", "integrated_intensities"))


class Column(NamedTuple):
    title: str
    meaning: str
    value: Callable[[Any], Any]


def short(value: float) -> str:
    """About four digits, with no exponent at the sizes that people meet."""
    return f"{value:.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def _columns(rows: Sequence[Row], unit: str, channels: Sequence[str]) -> list[Column]:
    columns = [Column("No.", "The object's number, here and in all files", attrgetter("number"))]
    if len({row.label for row in rows}) > 1:
        columns.append(Column("Label", "Its label", attrgetter("name")))
    sizes = [Column(title.format(unit), tip, attrgetter(name)) for title, name, tip in _SIZES]
    means, totals = (
        [
            Column(
                f"{title}\n{name}",
                f"The {tip} of the raw values of {name}",
                partial(_of_channel, field, place),
            )
            for place, name in enumerate(channels)
        ]
        for title, tip, field in _INTENSITIES
    )
    columns += [*sizes[:2], *means, *sizes[2:], *totals]  # The most wanted need no scrolling.
    return columns


def _of_channel(field: str, place: int, row: Row) -> float:
    return getattr(row, field)[place]


def _text(value: object) -> str:
    return short(value) if isinstance(value, float) else str(value)


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.rows: list[Row] = []
        self.columns: list[Column] = []

    def set_rows(self, rows: list[Row], columns: list[Column]) -> None:
        self.beginResetModel()
        self.rows, self.columns = rows, columns
        self.endResetModel()

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.DisplayRole:
            return _text(self.columns[index.column()].value(self.rows[index.row()]))
        if role == _Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation == Qt.Orientation.Horizontal and section < len(self.columns):
            column = self.columns[section]
            return {_Role.DisplayRole: column.title, _Role.ToolTipRole: column.meaning}.get(role)  # type: ignore[call-overload]
        return None


class ObjectTable(QTableView):
    """`chosen` is sent when the user changes `selected`, the numbers of the selected rows."""

    chosen = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.selected: frozenset[int] = frozenset()
        self._model, self._following = _Model(self), False
        self._sorted_by = ""  # A column's meaning, which another unit leaves as it is.
        self.setModel(self._model)
        self.setAccessibleName("Measured objects")
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumWidth(80)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.92)
        self.setFont(font)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(0)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        header = self.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignTop)
        header.setHighlightSections(False)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._sort)
        self.selectionModel().selectionChanged.connect(self._note_selection)

    @property
    def rows(self) -> list[Row]:
        return self._model.rows

    def set_rows(self, rows: list[Row], unit: str, channels: Sequence[str]) -> None:
        self.show_rows(rows, _columns(rows, unit, channels))

    def show_rows(self, rows: list[Any], columns: list[Column]) -> None:
        """Each row has a `number`."""
        place = next((at for at, it in enumerate(columns) if it.meaning == self._sorted_by), 0)
        self._fill(rows, columns, place)
        self._fit_columns()

    def select(self, numbers: Collection[int], reveal: bool = True) -> None:
        self.selected, self._following = frozenset(numbers), True
        places = [place for place, row in enumerate(self.rows) if row.number in self.selected]
        ranges, model = QItemSelection(), self._model
        for _, run in groupby(enumerate(places), lambda pair: pair[1] - pair[0]):
            first, *rest = (place for _, place in run)
            last = model.index(rest[-1] if rest else first, len(model.columns) - 1)
            ranges.select(model.index(first, 0), last)
        flags, across = QItemSelectionModel.SelectionFlag, self.horizontalScrollBar().value()
        self.selectionModel().select(ranges, flags.ClearAndSelect)
        if places and reveal:
            self.selectionModel().setCurrentIndex(model.index(places[0], 0), flags.NoUpdate)
            self.scrollTo(model.index(places[0], 0))
            self.horizontalScrollBar().setValue(across)
        self._following = False

    def _fill(self, rows: list[Row], columns: list[Column], place: int) -> None:
        header = self.horizontalHeader()
        order, current = header.sortIndicatorOrder(), self.currentIndex().row()
        falling, self._following = order == Qt.SortOrder.DescendingOrder, True
        self._model.set_rows(sorted(rows, key=columns[place].value, reverse=falling), columns)
        if header.sortIndicatorSection() != place:
            header.setSortIndicator(place, order)
        if rows and current >= 0:  # After a Delete, the arrow keys go on from the same place.
            at = self._model.index(min(current, len(rows) - 1), 0)
            self.setAutoScroll(False)
            self.selectionModel().setCurrentIndex(at, QItemSelectionModel.SelectionFlag.NoUpdate)
            self.setAutoScroll(True)
        self.select(self.selected, reveal=False)

    def _fit_columns(self) -> None:
        """Wide enough for any cell. Qt's own fitting asks for a thousand cells of each column."""
        width = self.fontMetrics().horizontalAdvance
        for place, column in enumerate(self._model.columns):
            values = set(filter(None, map(column.value, self.rows))) or {0}
            if not isinstance(next(iter(values)), str):
                values = {max(values), min(values), min(values, key=abs)}
            # Trailing zeros are dropped, so a neighbour of the extreme may be longer.
            small = {it for it in values if isinstance(it, float) and abs(it) < 1000}
            cells = max(map(width, [*map(_text, values), *(f"{it:#.4g}" for it in small)]))
            title = max(map(width, column.title.splitlines()))
            self.setColumnWidth(place, min(max(cells + 14, title + 26), 260))

    def _note_selection(self) -> None:
        if not self._following:
            ranges = self.selectionModel().selection().toList()
            rows = (self.rows[it.top() : it.bottom() + 1] for it in ranges)
            self.selected = frozenset(row.number for run in rows for row in run)
            self.chosen.emit()

    def _sort(self, place: int) -> None:
        if not self._following:
            self._sorted_by = self._model.columns[place].meaning
            self._fill(self.rows, self._model.columns, place)
            self.select(self.selected)
