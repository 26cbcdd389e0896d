"""Fills the table of the whole set in the background, and keeps it up to date."""

import time
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from segapp._gui.workspace import Workspace
from segapp._measure.table import Table
from segapp._model.rules import MeasureRules
from segapp._session.dataset import Dataset
from segapp._session.set_table import SKIPPED, SetTable
from segapp._session.storage.loading import Unsaved
from segapp._session.table_cache import read_cache, write_cache
from segapp._session.tasks import Task

_KEY = "set table"
# The rows so far are shown this often. Joining them takes longer as they grow, and so does a step.
_STEP_SECONDS, _STEP_SECONDS_PER_ROW = 0.5, 3e-5
# The table is written to the disk once this much measuring would otherwise be lost.
_UNKEPT_SECONDS_WHILE_FILLING, _UNKEPT_SECONDS_PER_ROW = 15.0, 1e-5


@dataclass(frozen=True, eq=False)
class _Filled:
    """How far the filling is. Before the first step, nothing is `known`."""

    known: SetTable | None = None
    table: Table = Table()  # noqa: RUF009 (it is immutable)
    notes: tuple[str, ...] = ()
    waiting: tuple[str, ...] = ()
    unkept_seconds: float = 0.0


class WholeSet(QObject):
    """It works between `start` and `stop`, and sends `changed` whenever `table` has."""

    changed = Signal()

    def __init__(self, parent: QObject, workspace: Workspace) -> None:
        super().__init__(parent)
        self._workspace = workspace
        self._filled, self._dataset = _Filled(), workspace.dataset
        self._is_on = False
        self._edited: set[str] | None = None  # Images that may have changed. None stands for all.
        self._seen_state: object = None
        self._seen_set: object = None
        self._is_due = False
        workspace.images_changed.connect(self._note_edit)
        for signal in (workspace.edited, workspace.folder_changed, workspace.opened):
            signal.connect(self._follow)

    @property
    def table(self) -> Table:
        return self._filled.table

    @property
    def known(self) -> SetTable | None:
        return self._filled.known

    @property
    def notes(self) -> tuple[str, ...]:
        return self._filled.notes

    @property
    def problems(self) -> tuple[str, ...]:
        """Those of the notes that say why an image has no rows."""
        return tuple(note for note in self.notes if f": {SKIPPED}" in note)

    @property
    def progress(self) -> tuple[int, int]:
        """How many images have been measured, and how many there are."""
        known, waiting = self._filled.known, self._filled.waiting
        total = len(known.entries.keys() | waiting) if known else 0
        return total - len(waiting), total

    @property
    def is_current(self) -> bool:
        return self._is_on and not (self._is_due or self._workspace.tasks.running(_KEY))

    def start(self) -> None:
        if not self._is_on:
            self._is_on, self._is_due, self._edited = True, True, None
            self._follow()

    def stop(self) -> None:
        self._is_on = False
        self._workspace.cancel(_KEY)

    def _note_edit(self, names: list[str]) -> None:
        self._is_due = True
        if self._edited is not None:
            self._edited.update(names)
        self._go_on()

    def _follow(self) -> None:
        workspace, dataset = self._workspace, self._workspace.dataset
        if dataset is not self._dataset:
            workspace.cancel(_KEY)
            self._filled, self._dataset, self._edited = _Filled(), dataset, None
            self._is_due = True
            self.changed.emit()
        if not (dataset and self._is_on):
            return
        index, state = dataset.index, workspace.session and workspace.session.state
        of_set = (index.classes, index.rules, index.done, index.proposed, dataset.started)
        if of_set != self._seen_set:
            self._seen_set, self._is_due = of_set, True
        of_state = state and (state.result, state.geometry, state.left_out, state.extras)
        if of_state != self._seen_state:
            self._seen_state = of_state
            if state and workspace.has_project:
                self._note_edit([dataset.current])
        self._go_on()

    def _go_on(self) -> None:
        """Take the next step, unless one is running. A solve in the open image comes first."""
        workspace, session = self._workspace, self._workspace.session
        if not (self._is_on and self._is_due and workspace.dataset):
            return
        if workspace.tasks.running(_KEY) or (session and not session.state.is_solved):
            return
        dataset, unsaved = copy(workspace.dataset), workspace.autosave.snapshots()
        work = partial(_step, self._filled, dataset, unsaved, self._edited)
        self._is_due, self._edited = False, set()
        workspace.run(work, self._stepped, key=_KEY)

    def _stepped(self, filled: _Filled) -> None:
        self._filled = filled
        self._is_due |= bool(filled.waiting)
        self._go_on()
        self.changed.emit()


def _step(
    before: _Filled, dataset: Dataset, unsaved: Unsaved, edited: set[str] | None, task: Task
) -> _Filled:
    """Measure for a while: first the images that were `edited`, and then those that are waiting."""
    known = (before.known or read_cache(dataset.path)).following(dataset)
    outdated = known.outdated(dataset, unsaved, edited)
    waiting = list(
        dict.fromkeys([*(edited or set()).intersection(outdated), *outdated, *before.waiting])
    )
    began, done = time.monotonic(), 0
    if waiting:
        seconds = _STEP_SECONDS + _STEP_SECONDS_PER_ROW * len(known.rows)
        known, done = known.updated(
            dataset, waiting, unsaved, with_features=True, seconds=seconds, cancelled=task.cancelled
        )
    unkept = before.unkept_seconds + (time.monotonic() - began if waiting else 0)
    is_filling = done < len(waiting)
    if (
        unkept
        > _UNKEPT_SECONDS_PER_ROW * len(known.rows) + is_filling * _UNKEPT_SECONDS_WHILE_FILLING
    ):
        write_cache(dataset.path, known)
        unkept = 0
    table, notes = known.complete(dataset, dataset.index.rules or MeasureRules())
    return replace(
        before,
        known=known,
        table=table,
        notes=tuple(notes),
        waiting=tuple(waiting[done:]),
        unkept_seconds=unkept,
    )
