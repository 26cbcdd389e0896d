"""Changes all the objects that the table shows, and keeps its filter as a rule."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QLineEdit, QMenu, QPushButton

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.controls import named
from segapp._gui.dialogs.classes import ClassSearch
from segapp._gui.table.wording import filter_in_words
from segapp._gui.widgets import column, form, note
from segapp._io.wording import counted
from segapp._measure.columns import as_name
from segapp._measure.query import TYPICALITY
from segapp._model import edits, reviewing
from segapp._model.rules import Filter, KeptFilter
from segapp._model.state import State
from segapp._model.tracks import with_class

if TYPE_CHECKING:
    from segapp._gui.table.drawer import TableDrawer

Change = Callable[[State, Collection[int]], State]
# These depend on the other images, so no rule for one image can test them.
_OF_THE_SET = ("image", "image_status", "frame", "page", "duplicate", TYPICALITY.name)


class Acting(QObject):
    def __init__(self, drawer: "TableDrawer", commands: Commands, folder: Folder) -> None:
        super().__init__(drawer)
        self._workspace, self._commands, self._folder = drawer.workspace, commands, folder
        tip = "Change every object that the table shows, as one undo step"
        self.change = named(QPushButton("Change all shown"), "Change all shown", tip)
        menu = QMenu(self.change)
        menu.addAction("Change &class…", self._ask_for_class)
        for text, change in (
            ("C&onfirm", partial(self._apply, "Confirm", reviewing.approved, False)),
            ("&Flag for rework", partial(self._apply, "Flag", reviewing.flagged, True)),
            ("&Delete", partial(self._apply, "Delete", edits.deleted, None)),
        ):
            menu.addAction(text, partial(self._workspace.guarded, change))
        menu.addSeparator()
        menu.addAction("&Select those in this image", lambda: self._drawer.link.select_shown())
        self.change.setMenu(menu)
        tip = "A rule gives every table a column that says which objects pass its filter"
        self.rules = named(QPushButton("Rules"), "Rules", tip)
        self.rules.setMenu(rules := QMenu(self.rules))
        rules.aboutToShow.connect(self._list_rules)

    @property
    def _drawer(self) -> "TableDrawer":
        return self.parent()  # type: ignore[return-value]

    def refresh(self) -> None:
        drawer, is_open = self._drawer, self._workspace.session is not None
        self.change.setEnabled(is_open and drawer.is_current and bool(len(drawer.answer.rows)))
        self.rules.setEnabled(is_open)

    def keep_rule(self, name: str) -> None:
        """Keep the present filter under `name`, in place of any rule of that name."""
        session, table, name = self._workspace.live, self._drawer.answer.table, as_name(name)
        rules = session.state.rules
        others = tuple(kept for kept in rules.filters if kept.name != name)
        if name in table and len(others) == len(rules.filters):
            raise SegappError(f"The table has a column “{name}” already; choose another name.")
        filters = (*others, KeptFilter(name, self._keepable))
        session.set_rules(replace(rules, filters=filters), "Keep rule")
        self._drawer.clear_filter()

    @property
    def _keepable(self) -> Filter:
        conditions = self._drawer.answer.query.filter
        return tuple(test for test in conditions if test.column not in _OF_THE_SET)

    def _in_words(self, conditions: Filter) -> str:
        names = {label.id: label.name for label in self._workspace.live.state.labels}
        return filter_in_words(self._drawer.answer.table, conditions, names)

    def _list_rules(self) -> None:
        menu = self.rules.menu()
        menu.clear()
        keep = menu.addAction("&Keep this filter as a rule…", self._ask_for_name)
        keep.setEnabled(bool(self._keepable))
        for kept in self._workspace.live.state.rules.filters:
            own = menu.addMenu(f"{kept.name}: {self._in_words(kept.conditions)}".replace("&", "&&"))
            own.addAction("Show those that &pass", partial(self._show_passing, kept.name, 1))
            own.addAction("Show the &others", partial(self._show_passing, kept.name, 0))
            own.addAction("&Remove the rule", partial(self._remove_rule, kept))

    def _show_passing(self, name: str, value: int) -> None:
        self._drawer.ask(ranges=self._drawer.answer.query.with_range(name, (value, value)).ranges)

    def _remove_rule(self, gone: KeptFilter) -> None:
        session, query = self._workspace.live, self._drawer.answer.query
        filters = tuple(kept for kept in session.state.rules.filters if kept != gone)
        session.set_rules(replace(session.state.rules, filters=filters), "Remove rule")
        self._drawer.ask(ranges=query.with_range(gone.name, (None, None)).ranges)

    def _ask_for_name(self) -> None:
        dialog = QDialog(self._drawer)
        dialog.setWindowTitle("Keep as a rule")
        name = named(QLineEdit("positive"), "Name of the rule")
        name.selectAll()
        where = "in every image of the set" if self._workspace.dataset else "in this image"
        about = note(
            f"A new column marks the objects with {self._in_words(self._keepable)}, {where}."
        )
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(dialog.accept)
        buttons.rejected.connect(dialog.reject)
        name.textChanged.connect(
            lambda text: buttons.button(kinds.Ok).setEnabled(bool(text.strip()))
        )
        column(dialog, [about, form(("Name", name)), buttons], margin=12)
        dialog.setMinimumWidth(380)
        dialog.accepted.connect(
            lambda: self._workspace.guarded(lambda: self.keep_rule(name.text()))
        )
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _ask_for_class(self) -> None:
        chosen, answer = self._shown_objects(), self._drawer.answer
        listed = answer.table["track"][answer.rows].tolist() if "track" in answer.table else []
        tracks = {int(track) for track in listed if not math.isnan(track)}
        if tracks and (clip := self._workspace.dataset):  # A track has one class in all frames.
            chosen = {name or clip.current: numbers for name, numbers in chosen.items()}
            chosen = {name: [] for name in (*clip.started, *clip.catalogue.entries)} | chosen

        def reclass(class_id: int) -> None:
            change = partial(_reclassed, tracks, class_id)
            self._apply("Change the class of", change, None, chosen)

        prompt = f"Class of {counted(len(self._drawer.answer.rows), 'object')}"
        ClassSearch(self.change, self._workspace, prompt, reclass)

    def _shown_objects(self) -> dict[str, list[int]]:
        """The numbers of the rows, by their images. "" is the open one."""
        table, rows = self._drawer.answer.table, self._drawer.answer.rows
        images = table["image"][rows].tolist() if "image" in table else [""] * len(rows)
        chosen: dict[str, list[int]] = {}
        for image, number in zip(images, table["object"][rows].tolist(), strict=True):
            chosen.setdefault(image, []).append(number)
        return chosen

    def _apply(
        self,
        verb: str,
        change: Change,
        flags_images: bool | None,
        chosen: dict[str, list[int]] | None = None,
    ) -> None:
        chosen = chosen or self._shown_objects()
        text = f"{verb} {counted(sum(map(len, chosen.values())), 'object')}"
        changes = {name: partial(_changed, change, numbers) for name, numbers in chosen.items()}
        dataset, shown = self._workspace.dataset, self._folder.shown
        told = f"{self._commands.key_text('undo')} takes back “{text}”."
        if dataset and shown:
            # In a clip, an image's flag says that a track seems lost there.
            flagged = None if dataset.is_clip else flags_images
            self._folder.edit_images(
                text, {name or shown: do for name, do in changes.items()}, flagged, told=told
            )
        else:
            self._workspace.live.change(text, changes[""])
            self._workspace.notify(told)


def _reclassed(tracks: set[int], class_id: int, state: State, numbers: Collection[int]) -> State:
    return with_class(edits.reclassed(state, numbers, class_id), tracks, class_id)


def _changed(change: Change, numbers: list[int], state: State) -> State:
    """Rows that are pieces of an open mask have no object yet."""
    if len(state.objects.numbered(numbers)) < len(numbers):
        raise SegappError("Some rows are of a mask that is still open; accept it first.")
    return change(state, numbers)
