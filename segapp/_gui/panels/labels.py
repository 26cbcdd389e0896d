"""The list of labels."""

from functools import partial

from PySide6.QtCore import QEvent, QModelIndex, QPersistentModelIndex, QRect, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter
from PySide6.QtWidgets import (
    QAbstractItemView,
    QColorDialog,
    QListWidgetItem,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QWidget,
)

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.icons import icon, swatch
from segapp._gui.theme import colours
from segapp._gui.widgets import ShortList, action_button, ask, column, quietly, row
from segapp._gui.workspace import Workspace
from segapp._session.document.labels import BACKGROUND, Label, Labels, with_new_label

_VISIBLE = Qt.ItemDataRole.UserRole
_EYE_WIDTH, _KEY_WIDTH = 28, 18


class LabelsPanel(QWidget):
    def __init__(self, workspace: Workspace, commands: Commands) -> None:
        super().__init__()
        self._workspace, self._commands = workspace, commands
        self._shown: Labels = ()
        self._last_class = 1
        self.list = ShortList("Labels", most_rows=9)
        self.list.setItemDelegate(_Row(self.list))
        self.list.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        self.list.viewport().installEventFilter(self)
        self.list.currentRowChanged.connect(self._choose)
        self.list.itemChanged.connect(lambda item: workspace.guarded(partial(self._renamed, item)))
        names = [f"label.{name}" for name in ("add", "rename", "colour", "delete")]
        add, *others = (action_button(commands[it], it == "label.add") for it in names)
        column(self, [self.list, row(add, None, *others, spacing=0)]).setSpacing(4)
        commands.on("label.add", self._add)
        commands.on("label.rename", lambda: self.list.editItem(self.list.currentItem()))
        commands.on("label.colour", self._recolour)
        commands.on("label.hide", lambda: self._toggle(self._label))
        commands.on("label.delete", self._delete, lambda: workspace.label_id != BACKGROUND)
        commands.on("label.swap", self._swap)
        for number in range(1, 10):
            commands.on(f"label.{number}", partial(self._choose, number - 1))
        workspace.edited.connect(self._refresh)
        workspace.result_changed.connect(self._ready_for_next_object)
        workspace.chosen.connect(self._refresh)

    @property
    def _label(self) -> Label:
        return self._workspace.live.state.label(self._workspace.label_id)

    def eventFilter(self, watched: object, event: QEvent) -> bool:
        """A click on the eye hides or shows a label without choosing it."""
        clicks = (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick)
        if event.type() not in clicks or not isinstance(event, QMouseEvent):
            return False
        at = self.list.indexAt(event.position().toPoint()).row()
        if at < 0 or event.position().x() < self.list.viewport().width() - _EYE_WIDTH:
            return False
        self._toggle(self._shown[at])
        return True

    def _refresh(self) -> None:
        if not (session := self._workspace.session):
            return
        labels = session.state.labels
        if labels != self._shown:
            self._shown = labels
            quietly(self._fill_list, labels, control=self.list)
            self.list.fit()
        if self._workspace.label_id != BACKGROUND:
            self._last_class = self._workspace.label_id
        ids = [label.id for label in labels]
        if self._workspace.label_id in ids:
            quietly(self.list.setCurrentRow, ids.index(self._workspace.label_id))

    def _fill_list(self, labels: Labels) -> None:
        self.list.set_count(len(labels))
        for at, label in enumerate(labels):
            item = self.list.item(at)
            item.setText(label.name)
            item.setIcon(swatch(label.colour))
            item.setData(_VISIBLE, label.visible)
            item.setToolTip(f"Exported as {label.id}. Double-click to rename.")
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)

    def _choose(self, at: int) -> None:
        if 0 <= at < len(self._shown):
            self._workspace.choose_label(self._shown[at].id)

    def _swap(self) -> None:
        ids = [label.id for label in self._shown]
        other = self._last_class if self._last_class in ids else ids[-1]
        self._workspace.choose_label(
            other if self._workspace.label_id == BACKGROUND else BACKGROUND
        )

    def _ready_for_next_object(self) -> None:
        """The last stroke on an object is often background, and the first on the next is not."""
        session = self._workspace.session
        if session and session.state.work.is_blank and self._workspace.label_id == BACKGROUND:
            self._swap()

    def _add(self) -> None:
        labels = with_new_label(self._shown, self._workspace.retired_ids)
        self._workspace.live.set_labels(labels, "Add label")
        self._workspace.choose_label(labels[-1].id)

    def _renamed(self, item: QListWidgetItem) -> None:
        label, name = self._shown[self.list.row(item)], item.text().strip()
        quietly(item.setText, label.name, control=self.list)
        if not name or name == label.name:
            return
        if any(other.name == name for other in self._shown):
            raise SegappError(f"There is a label called “{name}” already; choose another name.")
        if self._agreed(f"Rename “{label.name}” to “{name}”", "Rename"):
            self._workspace.live.change_label(label.id, "Rename label", name=name)

    def _recolour(self) -> None:
        label = self._label
        colour = QColorDialog.getColor(QColor(*label.colour), self, "Label colour")
        if colour.isValid():
            rgb = (colour.red(), colour.green(), colour.blue())
            self._workspace.live.change_label(label.id, "Change colour", colour=rgb)

    def _toggle(self, label: Label) -> None:
        self._workspace.live.change_label(label.id, "Hide or show", visible=not label.visible)

    def _delete(self) -> None:
        label = self._label
        if self._agreed(f"Delete “{label.name}”, with its strokes and objects,", "Delete"):
            kept = tuple(other for other in self._shown if other.id != label.id)
            self._workspace.live.set_labels(kept, "Delete label")

    def _agreed(self, change: str, verb: str) -> bool:
        """A single image's change needs no warning, since undo takes it back."""
        dataset = self._workspace.dataset
        return not dataset or ask(self, f"{change} in all {len(dataset.names):,} images?", verb)


class _Row(QStyledItemDelegate):
    """Adds the label's key and its eye."""

    def paint(
        self,
        painter: QPainter,
        option: QStyleOptionViewItem,
        index: QModelIndex | QPersistentModelIndex,
    ) -> None:
        rect = option.rect
        super().paint(painter, option, index)
        eye = QRect(rect.right() - _EYE_WIDTH, rect.top(), _EYE_WIDTH, rect.height())
        name = "shown" if index.data(_VISIBLE) else "hidden"
        icon(name, colours().quiet).paint(painter, eye.adjusted(5, 4, -5, -4))
        if index.row() < 9:
            painter.setPen(QColor(colours().quiet))
            key = QRect(eye.left() - _KEY_WIDTH, rect.top(), _KEY_WIDTH, rect.height())
            painter.drawText(key, Qt.AlignmentFlag.AlignCenter, str(index.row() + 1))

    def initStyleOption(
        self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> None:
        super().initStyleOption(option, index)
        if (room := option.rect.width() - _EYE_WIDTH - _KEY_WIDTH - 36) > 0:
            option.text = option.fontMetrics.elidedText(
                option.text, Qt.TextElideMode.ElideRight, room
            )
