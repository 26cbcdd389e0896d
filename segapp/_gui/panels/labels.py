"""The list of labels."""

import time
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QListWidget, QListWidgetItem, QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.dialogs.classes import ClassSearch, note_use
from segapp._gui.icons import swatch
from segapp._gui.rows import NUMBER, VISIBLE, Rows
from segapp._gui.widgets import action_button, ask, column, quietly
from segapp._gui.workspace import Workspace
from segapp._model.labels import BACKGROUND, Label, Labels, with_new_label

MOST_ROWS = 8
_SECONDS_BETWEEN_DIGITS = 0.6


class LabelsPanel(QWidget):
    def __init__(self, workspace: Workspace, commands: Commands) -> None:
        super().__init__()
        self._workspace, self._commands = workspace, commands
        self._shown: Labels = ()
        self._last_class, self._most_rows = 1, MOST_ROWS
        self._digits = (0, 0.0)  # The number that is being typed, and when its last digit was.
        self._open_classes: set[int] = set()
        self._added: set[int] = set()  # Labels that no other image can have used yet.
        self.list = _List()
        self._rows = Rows(self.list, lambda at: self._toggle(self._shown[at]))
        self.list.currentRowChanged.connect(self._choose)
        self.list.itemChanged.connect(lambda item: workspace.guarded(partial(self._renamed, item)))
        names = [f"label.{name}" for name in ("add", "find", "colour", "delete")]
        commands["label.add"].setIconText("Add")
        self.tools = [action_button(commands[name], name == "label.add") for name in names]
        column(self, [self.list])
        commands.on("label.find", self._find)
        commands.on("label.add", self._add)
        commands.on("label.rename", lambda: self.list.editItem(self.list.currentItem()))
        commands.on("label.colour", self._recolour)
        commands.on("label.hide", lambda: self._toggle(self._label))
        commands.on("label.delete", self._delete, lambda: workspace.label_id != BACKGROUND)
        commands.on("label.swap", self._swap)
        for digit in range(10):
            commands.on(f"label.{digit + 1}", partial(self._typed, digit))
        workspace.edited.connect(self._refresh)
        workspace.result_changed.connect(self._ready_for_next_object)
        workspace.chosen.connect(self._refresh)
        workspace.edited.connect(self._follow_open_class)
        workspace.opened.connect(lambda: self._open_classes.clear())
        workspace.opened.connect(lambda: self._added.clear())

    def limit_rows(self, most: int) -> None:
        """Make the list as tall as its labels, but no taller than this many."""
        self._most_rows = most
        self.list.setFixedHeight(min(len(self._shown), most) * self._rows.height + 8)

    @property
    def _label(self) -> Label:
        return self._workspace.live.state.label(self._workspace.label_id)

    def _refresh(self) -> None:
        if not (session := self._workspace.session):
            return
        labels = session.state.labels
        if labels != self._shown:
            self._shown = labels
            quietly(self._fill_list, labels, control=self.list)
            self.limit_rows(self._most_rows)
        if self._workspace.label_id != BACKGROUND:
            self._last_class = self._workspace.label_id
        ids = [label.id for label in labels]
        if self._workspace.label_id in ids:
            quietly(self.list.setCurrentRow, ids.index(self._workspace.label_id))

    def _fill_list(self, labels: Labels) -> None:
        while self.list.count() > len(labels):
            self.list.takeItem(len(labels))
        self.list.addItems([""] * (len(labels) - self.list.count()))
        self._rows.digits = len(str(max(label.id for label in labels)))
        for at, label in enumerate(labels):
            item = self.list.item(at)
            item.setText(label.name)
            item.setIcon(swatch(label.colour))
            item.setData(VISIBLE, label.visible)
            item.setData(NUMBER, str(label.id))
            item.setToolTip(f"Chosen and exported as {label.id}. Double-click to rename.")
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)

    def _choose(self, at: int) -> None:
        if 0 <= at < len(self._shown):
            note_use(self._workspace, self._shown[at])
            self._workspace.choose_label(self._shown[at].id)

    def _typed(self, digit: int) -> None:
        """Choose the label of that number. Digits in quick succession make one number."""
        (before, then), now, ids = (
            self._digits,
            time.monotonic(),
            [label.id for label in self._shown],
        )
        number = 10 * before + digit if now - then < _SECONDS_BETWEEN_DIGITS else digit
        if not any(str(label_id).startswith(str(number)) for label_id in ids):
            number = digit
        self._digits = (number, now)
        if number in ids:
            self._choose(ids.index(number))

    def _find(self) -> None:
        ClassSearch(self, self._workspace, "Paint with the label…", self._workspace.choose_label)

    def _swap(self) -> None:
        ids = [label.id for label in self._shown]
        other = self._last_class if self._last_class in ids else ids[-1]
        self._workspace.choose_label(
            other if self._workspace.label_id == BACKGROUND else BACKGROUND
        )

    def _follow_open_class(self) -> None:
        """Highlight the class of an object that comes back open, from a file or by undo.

        Accepting gives it the highlighted class, which must not be one that was chosen for another.
        """
        session = self._workspace.session
        before, self._open_classes = (
            self._open_classes,
            session.state.prompts.class_ids if session else set(),
        )
        if len(self._open_classes) == 1 and self._open_classes.isdisjoint(before):
            self._last_class = min(self._open_classes)
            if self._workspace.label_id != BACKGROUND:
                self._workspace.choose_label(self._last_class)

    def _ready_for_next_object(self) -> None:
        """Go back to the object's label once an object is accepted.

        The last stroke on an object is often background, and the first on the next is not.
        """
        session = self._workspace.session
        if session and session.state.prompts.is_blank and self._workspace.label_id == BACKGROUND:
            self._swap()

    def _add(self) -> None:
        labels = with_new_label(self._shown, self._workspace.retired_ids)
        self._workspace.live.set_labels(labels, "Add label")
        self._added.add(labels[-1].id)
        self._workspace.choose_label(labels[-1].id)
        self.list.editItem(self.list.currentItem())

    def _renamed(self, item: QListWidgetItem) -> None:
        label, name = self._shown[self.list.row(item)], item.text().strip()
        quietly(item.setText, label.name, control=self.list)
        if not name or name == label.name:
            return
        if any(other.name == name for other in self._shown):
            raise SegappError(f"There is a label called “{name}” already; choose another name.")
        if label.id in self._added or self._agreed(f"Rename “{label.name}” to “{name}”", "Rename"):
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
        """Whether the user agrees to a change of the set's labels.

        A single image's change needs no warning, since undo takes it back.
        """
        dataset = self._workspace.dataset
        return not dataset or ask(self, f"{change} in all {len(dataset.names):,} images?", verb)


class _List(QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Labels")
        self.setUniformItemSizes(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setEditTriggers(QListWidget.EditTrigger.DoubleClicked)
