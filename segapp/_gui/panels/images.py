"""A folder's images, with thumbnails that are made only for the rows in sight."""

from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QRect, QSize, QStringListModel, Qt
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import (
    QAbstractItemView,
    QListView,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)

from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.icons import icon
from segapp._gui.theme import colours
from segapp._gui.thumbnails import Thumbnails
from segapp._gui.widgets import action_button, choice, column, note, row
from segapp._gui.workspace import Workspace
from segapp._session.dataset import STATUSES

_Index = QModelIndex | QPersistentModelIndex
_THUMBNAIL = QSize(64, 48)
_STATUS_ICONS = {
    "proposed": "find",
    "in progress": "edit",
    "done": "done",
    "seems lost": "warning",
    "flagged": "warning",
}


class ImagesPanel(QWidget):
    def __init__(
        self, workspace: Workspace, commands: Commands, folder: Folder, proposals: QWidget
    ) -> None:
        super().__init__()
        self._workspace, self._folder = workspace, folder
        self._names: list[str] = []
        self._model = QStringListModel(self)
        self._following = False
        self.list = QListView(uniformItemSizes=True)
        self.list.setAccessibleName("Images")
        self.list.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setModel(self._model)
        self.list.setItemDelegate(_Row(self.list, workspace))
        self.list.selectionModel().currentChanged.connect(self._clicked)
        filters = ("all", *STATUSES, "flagged")
        self.filter = choice("Filter by status", {name: name.capitalize() for name in filters})
        self.filter.currentIndexChanged.connect(
            lambda: folder.set_filter(self.filter.currentData())
        )
        self.tally = note()
        steps = (action_button(commands[name]) for name in ("previous", "next"))
        jobs = (
            action_button(commands[name], True) for name in ("done", "annotations", "export_set")
        )
        column(
            self, [row(self.filter, *steps), self.list, self.tally, proposals, *jobs], margin=10
        ).setSpacing(4)
        self.setMinimumWidth(190)
        workspace.folder_changed.connect(self._refresh)

    def sizeHint(self) -> QSize:
        return QSize(250, 400)

    def _refresh(self) -> None:
        if not (dataset := self._workspace.dataset):
            return
        self._following = True
        if (names := self._folder.listed()) != self._names:
            self._names = names
            self._model.setStringList(names)
        self.list.setCurrentIndex(self._model.index(names.index(dataset.current)))
        self._following = False
        self.list.viewport().update()
        done = len(dataset.done.intersection(dataset.names))
        proposed = len(dataset.proposed.keys() & dataset.started - dataset.done)
        rest = f", {proposed:,} proposed" * bool(proposed)
        self.tally.setText(f"{done:,} of {len(dataset.names):,} done{rest}")

    def _clicked(self, index: QModelIndex) -> None:
        if index.isValid() and not self._following:
            self._folder.go_to(index.data())


class _Row(QStyledItemDelegate):
    def __init__(self, view: QListView, workspace: Workspace) -> None:
        super().__init__(view)
        self._workspace = workspace
        self._thumbnails = Thumbnails(workspace, view.viewport(), 2 * _THUMBNAIL.width())

    def sizeHint(self, option: QStyleOptionViewItem, index: _Index) -> QSize:
        return QSize(100, _THUMBNAIL.height() + 8)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: _Index) -> None:
        if not (dataset := self._workspace.dataset):
            return
        name, theme, align = index.data(), colours(), Qt.AlignmentFlag
        painter.save()
        painter.setRenderHints(
            QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
        )
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.chosen))
            painter.drawRoundedRect(option.rect, 4, 4)
        frame = QRect(option.rect.adjusted(4, 4, 0, 0).topLeft(), _THUMBNAIL)
        if picture := self._thumbnails.get(*dataset.place(name)):
            target = QRect(
                frame.topLeft(),
                picture.size().scaled(_THUMBNAIL, Qt.AspectRatioMode.KeepAspectRatio),
            )
            target.moveCenter(frame.center())
            painter.drawPixmap(target, picture)
        else:
            icon("image", theme.disabled).paint(painter, frame)
        text = option.rect.adjusted(_THUMBNAIL.width() + 12, 9, -6, -9)
        painter.setPen(QColor(theme.text))
        subfolder, _, base = name.rpartition("/")
        elided = option.fontMetrics.elidedText(base, Qt.TextElideMode.ElideMiddle, text.width())
        painter.drawText(text, align.AlignTop, elided)
        status: str = dataset.status(name)
        if name in dataset.flagged:
            status = "seems lost" if dataset.is_clip else "flagged"
        told = (
            "Imported"
            if status == "new" and name in dataset.catalogue.entries
            else status.capitalize()
        )
        colour = theme.accent if status == "done" else theme.quiet
        if status in _STATUS_ICONS:
            icon(_STATUS_ICONS[status], colour).paint(
                painter, QRect(text.left(), text.bottom() - 14, 14, 14)
            )
            text.adjust(18, 0, 0, 0)
        painter.setPen(QColor(colour))
        told += f" · {subfolder}" * bool(subfolder)
        told = option.fontMetrics.elidedText(told, Qt.TextElideMode.ElideRight, text.width())
        painter.drawText(text, align.AlignBottom, told)
        painter.restore()
