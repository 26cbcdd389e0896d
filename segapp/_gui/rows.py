"""The rows of the lists of labels and of objects: a number, a name, a note and an eye."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QModelIndex, QObject, QPersistentModelIndex, QRect, QSize, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter
from PySide6.QtWidgets import (
    QAbstractItemView,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)

from segapp._gui.icons import icon
from segapp._gui.theme import colours

Index = QModelIndex | QPersistentModelIndex
VISIBLE, NUMBER, NOTE, SELECTED = (Qt.ItemDataRole.UserRole + n for n in range(4))
_EYE_WIDTH, _SWATCH_WIDTH = 28, 26
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class Rows(QStyledItemDelegate):
    """A list whose rows have an eye that shows or hides them.

    A click on a row's eye calls `toggle` with the row, and does not choose it.
    """

    def __init__(self, view: QAbstractItemView, toggle: Callable[[int], object] | None) -> None:
        super().__init__(view)
        self.digits = 1  # Of the largest number.
        self.height = view.fontMetrics().height() + 9
        view.setItemDelegate(self)
        self._has_eye = toggle is not None
        if toggle:
            view.viewport().installEventFilter(_Eyes(view, toggle))

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        return QSize(100, self.height)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        theme, rect, metrics = colours(), QRect(option.rect), option.fontMetrics
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if option.state & QStyle.StateFlag.State_Selected or index.data(SELECTED):
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.chosen))
            painter.drawRoundedRect(rect, 4, 4)
        swatch = QRect(rect.left() + 4, rect.top(), 18, rect.height())
        index.data(Qt.ItemDataRole.DecorationRole).paint(painter, swatch)
        painter.setPen(QColor(theme.quiet))
        name = self._name_rect(option)
        number = QRect(swatch.right(), rect.top(), name.left() - swatch.right() - 7, rect.height())
        painter.drawText(number, _RIGHT, index.data(NUMBER))
        visible = not self._has_eye or index.data(VISIBLE)
        if self._has_eye:
            eye = QRect(rect.right() - _EYE_WIDTH, rect.top(), _EYE_WIDTH, rect.height())
            icon("shown" if visible else "hidden", theme.quiet).paint(
                painter, eye.adjusted(5, 4, -5, -4)
            )
        if note := index.data(NOTE):
            painter.drawText(name, _RIGHT, note)
            name.setRight(name.right() - metrics.horizontalAdvance(note) - 6)
        painter.setPen(QColor(theme.text if visible else theme.quiet))
        text = metrics.elidedText(index.data(), Qt.TextElideMode.ElideRight, name.width())
        painter.drawText(name, _LEFT, text)
        painter.restore()

    def updateEditorGeometry(self, editor: QWidget, option: QStyleOptionViewItem, _: Index) -> None:
        editor.setGeometry(self._name_rect(option).adjusted(-3, 0, 0, 0))

    def _name_rect(self, option: QStyleOptionViewItem) -> QRect:
        left = _SWATCH_WIDTH + option.fontMetrics.horizontalAdvance("8" * self.digits) + 7
        return option.rect.adjusted(left, 0, -_EYE_WIDTH if self._has_eye else -4, 0)


class _Eyes(QObject):
    def __init__(self, view: QAbstractItemView, toggle: Callable[[int], object]) -> None:
        super().__init__(view)
        self._view, self._toggle = view, toggle

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        clicks = (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick)
        if event.type() not in clicks or not isinstance(event, QMouseEvent):
            return False
        at = self._view.indexAt(event.position().toPoint()).row()
        if at < 0 or event.position().x() < self._view.viewport().width() - _EYE_WIDTH:
            return False
        self._toggle(at)
        return True
