"""What the parts of the window share: the open work, the user's choices, and the signals."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from PySide6.QtCore import QObject, QTimer, Signal

from segapp._base.errors import SegappError
from segapp._base.threads import right_of_way
from segapp._gui.preferences import Preferences
from segapp._session.storage.autosave import Autosave
from segapp._session.tasks import Task, Tasks

# The first window appears before numpy is imported, and so before any of these.
if TYPE_CHECKING:
    from segapp._gui.opened import Opened
    from segapp._model.history import History
    from segapp._model.state import State
    from segapp._session.dataset import Dataset
    from segapp._session.session import Session
    from segapp._session.snapshot import Snapshot
    from segapp._session.storage.writing import Writer

_BUSY_POLL_MS, _IDLE_POLL_MS = 4, 250


class Offer(NamedTuple):
    """A button beside a warning."""

    text: str
    do: Callable[[], object]
    decline: Callable[[], object] | None = None  # For when the warning is dismissed instead.


class Message(NamedTuple):
    """A warning. One that `is_passing` is about the last action, and leaves with the next."""

    text: str
    offer: Offer | None = None
    is_passing: bool = False


class Workspace(QObject):
    leaving = Signal()  # The open image is about to go.
    opened = Signal()  # Another image, or none.
    edited = Signal()  # Any change of the state.
    result_changed = Signal()
    folder_changed = Signal()
    images_changed = Signal(list)  # The names of the set's images whose result or status changed.
    wrote = Signal(object)  # The path of a picture that was exported.
    chosen = Signal()  # Another label or brush size.
    ticked = Signal()  # Background work may have moved on.
    notified = Signal(str)
    warned = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.preferences = Preferences()
        self.tasks = Tasks(lambda error: self.warn(str(error)))
        self.autosave = Autosave(self.tasks, self.warn)
        self.session: Session | None = None
        self.current: Opened | None = None
        self.dataset: Dataset | None = None
        self.label_id = 1
        self.brush_width = 10
        self.has_project = False  # An image that was only looked at leaves no file behind.
        self._seen: State | None = None
        self._timer = QTimer(self, interval=_IDLE_POLL_MS)
        self._timer.timeout.connect(self.poll)
        self._timer.start()
        self.tasks.started = self._poll_often

    @cached_property
    def _writer(self) -> Writer:
        from segapp._session.storage.writing import Writer

        return Writer()

    @property
    def live(self) -> Session:
        """The session, for code that runs only while an image is open."""
        assert self.session is not None
        return self.session

    @property
    def project(self) -> Path:
        assert self.current is not None
        return self.current.loaded.project

    @property
    def busy(self) -> bool:
        return self.tasks.busy or self.autosave.busy

    @property
    def retired_ids(self) -> frozenset[int]:
        """Ids that a new label must not take, since other images may still hold them."""
        return self.dataset.retired if self.dataset else frozenset()

    @property
    def labels_unused(self) -> bool:
        elsewhere = self.dataset and (self.dataset.started or self.dataset.retired)
        return self.live.state.is_blank and not elsewhere

    def snapshot(self) -> Snapshot | None:
        return self.session.snapshot() if self.session else None

    def notify(self, text: str) -> None:
        self.notified.emit(text)

    def warn(self, text: str, offer: Offer | None = None) -> None:
        self.warned.emit(Message(text, offer))

    def complain(self, text: str, offer: Offer | None = None) -> None:
        """Say why an action did nothing, or not what was asked."""
        self.warned.emit(Message(text, offer, is_passing=True))

    def guarded(self, do: Callable[[], object]) -> None:
        """Do something that the user asked for, and say why if it cannot be done."""
        try:
            with right_of_way.taken():
                do()
        except SegappError as error:
            self.complain(str(error))

    def run(
        self,
        work: Callable[[Task], Any],
        done: Callable[[Any], object],
        *,
        key: Hashable = None,
        title: str | None = None,
        failed: Callable[[SegappError], object] | None = None,
    ) -> Task:
        """Start a background task that may use the numerical libraries."""
        return self.tasks.run(
            partial(_with_libraries, work), done, key=key, title=title, failed=failed
        )

    def cancel(self, key: Hashable) -> None:
        self.tasks.cancel(key)

    def remember(self, key: str | None = None, value: object = None) -> None:
        """Set a preference, if one is given, and write them all in the background."""
        preferences = self.preferences
        if key:
            preferences.set(key, value)
        self.tasks.run(lambda _: preferences.write(), key="preferences")

    def choose_label(self, label_id: int) -> None:
        self.label_id = label_id
        self.chosen.emit()

    def set_brush_width(self, width: int) -> None:
        self.brush_width = max(1, min(width, 2000))
        self.chosen.emit()

    def show(self, opened: Opened | None, history: History | None = None) -> None:
        """Show an image or a volume, or nothing. `history` has its undo steps from earlier."""
        if self.session:
            self.leaving.emit()
            self.session.close()
        self.session, self.current = None, opened
        if opened:
            from segapp._session.session import Session

            start = opened.loaded.snapshot
            self.session = Session(
                start, opened.subject, self.tasks, self._changed, self.complain, history
            )
            self.has_project, self._seen = not opened.loaded.is_new, start.state
            self._keep_label_valid()
        self.opened.emit()
        self.edited.emit()
        self.result_changed.emit()

    def follow_history(self, has_project: bool) -> None:
        """Show what the set's history has done to the open image. That has saved it already."""
        before, self._seen, self.has_project = self._seen, self.live.state, has_project
        assert before is not None
        self.live.follow_history(before)
        if self.live.state.result != before.result:
            self.result_changed.emit()

    def save(self, project: Path | None = None) -> None:
        """Have the work saved in the background; from now on as `project`, if that is given."""
        from segapp._session.storage.project import save_snapshot

        assert self.current is not None
        if project:
            self.current = self.current.changed(project=project)
        snapshot = replace(self.live.snapshot(), image=None)
        write = partial(save_snapshot, snapshot, self.project, self._writer)
        self.autosave.note(self.project, write, snapshot)
        if (project or not self.has_project) and not self.dataset:
            self.preferences.add_recent(self.project)
            self.remember()
        self.has_project = True

    def poll(self) -> None:
        self._timer.setInterval(_BUSY_POLL_MS if self.tasks.busy else _IDLE_POLL_MS)
        with right_of_way.taken():
            self.tasks.poll()
            self.autosave.poll()
            self.ticked.emit()

    def close(self) -> None:
        self._timer.stop()
        self.show(None)
        self.tasks.close(patience=0.5)
        self.autosave.close()
        self.preferences.write()

    def _poll_often(self) -> None:
        if self._timer.interval() != _BUSY_POLL_MS:
            self._timer.setInterval(_BUSY_POLL_MS)

    def _changed(self) -> None:
        before, state = self._seen, self.live.state
        assert before is not None
        self._seen = state
        if state is not before and (self.has_project or self._is_work(before, state)):
            self.save()
        self._keep_label_valid()
        self.edited.emit()
        if state.result != before.result:
            self.result_changed.emit()

    def _is_work(self, before: State, state: State) -> bool:
        """Whether a change is worth a project. What a set's images share is no work on this one."""
        if before.objects.owed_solves and state.objects is not before.objects:
            return True  # An imported box has got its mask, which is to be exported as it is shown.
        if self.dataset:
            state = replace(state, labels=before.labels, settings=before.settings)
            state = replace(state, rules=before.rules, extras=before.extras)
        return bool(self.live.history.undo_text) and state != before

    def _keep_label_valid(self) -> None:
        ids = [label.id for label in self.live.state.labels]
        if self.label_id not in ids:
            self.choose_label(ids[min(1, len(ids) - 1)])


def _with_libraries(work: Callable[[Task], Any], task: Task) -> Any:
    from segapp._session.solve.warmup import import_libraries

    import_libraries()
    return work(task)
