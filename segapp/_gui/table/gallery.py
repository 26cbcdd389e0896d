"""The table's rows as crops: a line for each class, from its least typical object."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QAbstractTableModel, QItemSelectionModel, QRect, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QResizeEvent
from PySide6.QtWidgets import (
    QHeaderView,
    QSizePolicy,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from segapp._gui.table.grid import ROOT, Index, plain_tip
from segapp._gui.theme import colours
from segapp._gui.workspace import Workspace
from segapp._io.annotation import Annotation
from segapp._measure.crops import crops_of
from segapp._measure.query import TYPICALITY, Answer
from segapp._measure.table import Table
from segapp._model.reviewing import REWORK

_SIDE, _PADDING = 76, 3
_PAUSE_MS = 120
_MOST_KEPT, _MOST_WAITING = 2000, 200
_Role = Qt.ItemDataRole

# Gives a function that reads an image's objects on a worker thread. "" is the open image.
Reader = Callable[[str], Callable[[], Annotation | None]]


class _Key(NamedTuple):
    """Names a crop, and differs once its object has changed."""

    image: str
    number: int
    looks: tuple[float, ...]


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.table = Table()
        self.lines: list[NDArray[np.intp]] = []
        self.titles: dict[int, str] = {}  # Of the lines that start a class.
        self.width = 0
        self.duplicates = self.unusual = np.zeros(0, bool)

    def row_at(self, index: Index) -> int | None:
        """The table's row that a cell shows."""
        line = self.lines[index.row()] if index.isValid() else ()
        return int(line[index.column()]) if 0 <= index.column() < len(line) else None

    def flag(self, row: int) -> str:
        """What is suspect about a row's object, in a word."""
        if self.duplicates[row]:
            return "Duplicate"
        if REWORK in self.table and self.table[REWORK][row]:
            return "Rework"
        return "Unusual" if self.unusual[row] else ""

    def rowCount(self, parent: Index = ROOT) -> int:
        return 0 if parent.isValid() else len(self.lines)

    def columnCount(self, parent: Index = ROOT) -> int:
        return 0 if parent.isValid() else self.width

    def flags(self, index: Index) -> Qt.ItemFlag:
        return Qt.ItemFlag.NoItemFlags if self.row_at(index) is None else super().flags(index)

    def data(self, index: Index, role: int = _Role.DisplayRole) -> Any:
        if role not in (_Role.ToolTipRole, _Role.AccessibleTextRole):
            return None
        if (row := self.row_at(index)) is None:
            return None
        cells = {name: values[row] for name, values in self.table.values.items()}
        lines = [f"{cells['name']} {cells['object']}", cells.get("image")]
        if original := cells.get("duplicate_of"):
            lines.append(f"Nearly the same pixels as object {original}")
        if original := cells.get("same_image_as"):
            lines.append(f"Its image is the same file as {original}")
        if TYPICALITY.name in cells:
            lines.append(f"Typicality {cells[TYPICALITY.name]:.2f}")
        text = "\n".join(filter(None, lines))
        return plain_tip(text) if role == _Role.ToolTipRole else text

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        is_title = orientation == Qt.Orientation.Vertical and role == _Role.DisplayRole
        return self.titles.get(section, "") if is_title else None


class _Painter(QStyledItemDelegate):
    def __init__(self, gallery: "Gallery", model: _Model) -> None:
        super().__init__(gallery)
        self._model = model

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        gallery = self.parent()
        if (row := self._model.row_at(index)) is None or not isinstance(gallery, Gallery):
            return
        area = option.rect.adjusted(_PADDING, _PADDING, -_PADDING, -_PADDING)
        painter.save()
        painter.fillRect(area, QColor(colours().desk))
        if pixmap := gallery.crop(row):
            size = pixmap.size().scaled(area.size(), Qt.AspectRatioMode.KeepAspectRatio)
            place = QRect(area.topLeft(), size)
            place.moveCenter(area.center())
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawPixmap(place, pixmap)
        if flag := self._model.flag(row):
            strip = area.adjusted(0, area.height() - option.fontMetrics.height(), 0, 0)
            painter.fillRect(strip, QColor(colours().warning))
            painter.setPen(QColor(colours().text))
            painter.drawText(strip, Qt.AlignmentFlag.AlignCenter, flag)
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setPen(QPen(QColor(colours().accent), _PADDING))
            painter.drawRect(area.adjusted(-1, -1, 0, 0))
        painter.restore()


class Gallery(QTableView):
    """With one class, its crops fill the view. `chosen` is sent with the row that is picked."""

    chosen = Signal(int)

    def __init__(self, workspace: Workspace, reader: Reader) -> None:
        super().__init__()
        self._workspace, self._reader = workspace, reader
        self._model, self._is_following = _Model(self), False
        self._answer: Answer | None = None
        self._made: OrderedDict[_Key, QPixmap | None] = OrderedDict()
        self._waiting: list[_Key] = []
        # While a range is dragged, crops would be out of sight before they were made.
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._make_next)
        self.setModel(self._model)
        self.setItemDelegate(_Painter(self, self._model))
        self.setAccessibleName("Gallery")
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setVerticalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.horizontalHeader().hide()
        self.verticalHeader().setFixedWidth(11 * self.fontMetrics().horizontalAdvance("x"))
        self.verticalHeader().setSectionsClickable(False)
        self.verticalHeader().setHighlightSections(False)
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setDefaultSectionSize(_SIDE + 2 * _PADDING)
            header.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self.selectionModel().selectionChanged.connect(self._note_selection)

    def show_answer(self, answer: Answer) -> None:
        if self._answer and answer.query != self._answer.query:
            self._waiting = []
            self._pause.start()
        self._answer, model, self._is_following = answer, self._model, True
        bars = self.horizontalScrollBar(), self.verticalScrollBar()
        scrolled, lines, fitting = [bar.value() for bar in bars], answer.by_class, self._fitting
        model.beginResetModel()
        model.table, model.duplicates, model.unusual = (
            answer.table,
            answer.duplicates,
            answer.unusual,
        )
        model.titles = {
            place: f"{answer.table['name'][rows[0]]}\n{len(rows):,}"
            for place, rows in enumerate(lines)
        }
        if len(lines) == 1:
            lines = [lines[0][at : at + fitting] for at in range(0, len(lines[0]), fitting)]
        model.lines, model.width = lines, max(map(len, lines), default=0)
        model.endResetModel()
        self.updateGeometries()
        for bar, value in zip(bars, scrolled, strict=True):
            bar.setValue(value)
        self._is_following = False

    def select(self, wanted: NDArray[np.intp], reveal: bool = True) -> None:
        """Select the first of these rows of the table, without sending `chosen`."""
        lines, self._is_following = self._model.lines, True
        self.clearSelection()
        places = np.flatnonzero(np.concatenate(lines) == wanted[0]) if lines and len(wanted) else ()
        for place in places:
            ends = np.cumsum(list(map(len, lines)))
            line = int(np.searchsorted(ends, place, "right"))
            index = self._model.index(line, int(place - ends[line] + len(lines[line])))
            self.setAutoScroll(reveal)
            self.selectionModel().setCurrentIndex(index, QItemSelectionModel.SelectionFlag.Select)
            self.setAutoScroll(True)
        self._is_following = False

    def crop(self, row: int) -> QPixmap | None:
        """A row's crop, or None until a worker has made it."""
        table = self._model.table
        looks = (table[name][row] for name in ("label", "centre_x_px", "centre_y_px"))
        image = table["image"][row] if "image" in table else ""
        key = _Key(image, int(table["object"][row]), tuple(looks))
        if key not in self._made and key not in self._waiting:
            self._waiting = [*self._waiting[-_MOST_WAITING:], key]
            self._make_next()
        return self._made.get(key)

    def forget_crops(self) -> None:
        self._workspace.cancel("crops")
        self._made.clear()
        self._waiting = []

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        answer = self._answer
        wraps = answer is not None and len(answer.by_class) == 1
        if answer and wraps and self._model.width != min(self._fitting, len(answer.rows)):
            self.show_answer(answer)

    @property
    def _fitting(self) -> int:
        """How many crops fit side by side, whether or not there is a scroll bar."""
        room = (
            self.width()
            - self.verticalHeader().width()
            - self.verticalScrollBar().sizeHint().width()
        )
        return max(1, (room - 4) // (_SIDE + 2 * _PADDING))

    def _make_next(self) -> None:
        """Each image is read once for all its crops that are waiting."""
        if not self._waiting or self._pause.isActive() or self._workspace.tasks.running("crops"):
            return
        keys = [key for key in self._waiting if key.image == self._waiting[0].image]
        read, side = self._reader(keys[0].image), round(_SIDE * self.devicePixelRatioF())

        def work(_: object) -> dict[int, NDArray[np.uint8]]:
            annotation = read()
            return crops_of(annotation, {key.number for key in keys}, side) if annotation else {}

        keep = partial(self._keep, keys)
        self._workspace.run(work, keep, key="crops", failed=lambda _: keep({}))

    def _keep(self, keys: list[_Key], crops: dict[int, NDArray[np.uint8]]) -> None:
        for key in keys:
            self._made[key] = None
            if (pixels := crops.get(key.number)) is not None:
                height, width, _ = pixels.shape
                image = QImage(pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
                self._made[key] = QPixmap.fromImage(image.copy())
        while len(self._made) > _MOST_KEPT:
            self._made.popitem(last=False)
        self._waiting = [key for key in self._waiting if key not in self._made]
        self.viewport().update()
        self._make_next()

    def _note_selection(self) -> None:
        rows = [self._model.row_at(index) for index in self.selectedIndexes()]
        if rows and rows[0] is not None and not self._is_following:
            self.chosen.emit(rows[0])
