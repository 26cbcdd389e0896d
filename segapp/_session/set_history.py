"""Keeps each image's undo steps while others are shown, and makes steps that span many images."""

from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from segapp._base.errors import SegappError
from segapp._model.history import History
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.snapshot import Snapshot, Source
from segapp._session.storage.autosave import Autosave
from segapp._session.storage.index import Proposed
from segapp._session.storage.loading import Loaded, Unsaved
from segapp._session.storage.locks import guarded_by
from segapp._session.storage.paths import stamp_of
from segapp._session.storage.project import save_snapshot

Change = Callable[[State], State]

_MAX_BYTES = 128 * 2**20
_BYTES_PER_VISIT = 8000


@dataclass(eq=False)
class Visit:
    """An image whose work is in memory. While it is, `history.state` is that work."""

    history: History
    source: Source
    project: Path
    has_project: bool
    stamp: int | None  # Of the project, when it was read.
    lock: Path  # The file whose lock covers the project.
    first_size: int  # The bytes of the state that it began with.
    size: int = 0  # In bytes, when it was last counted.

    @staticmethod
    def of(loaded: Loaded) -> "Visit":
        snapshot = loaded.snapshot
        history = History(snapshot.state)
        size = _BYTES_PER_VISIT + snapshot.state.bytes_beyond(State.blank(snapshot.shape))
        project, has_project = loaded.project, not loaded.is_new
        return Visit(
            history, snapshot.source, project, has_project, loaded.stamp, guarded_by(project), size
        )


@dataclass(eq=False)
class SharedStep:
    """One undo step in the histories of several images. Undoing it in one undoes it in all."""

    text: str
    names: list[str] = field(default_factory=list)
    begun: set[str] = field(default_factory=set)  # The images that had no project before it.
    flipped: set[str] = field(default_factory=set)  # Those whose flag it set or cleared.
    done: frozenset[str] = frozenset()  # Those that were done when it was made.


class Edit(NamedTuple):
    """A change to one image that a worker has tried: it turns `before` into `after`."""

    name: str
    visit: Visit
    change: Change
    before: State
    after: State


class SetHistory:
    """For the window's thread. It saves what it changes, but leaves the index to its owner.

    Past a bound on memory, the images that were left longest ago lose their undo steps.
    """

    def __init__(self, dataset: Dataset, autosave: Autosave) -> None:
        self._dataset, self._autosave = dataset, autosave
        self._visits: OrderedDict[str, Visit] = OrderedDict()
        self._size = 0
        self._latest: SharedStep | None = None

    def visits(self, *names: str) -> dict[str, Visit]:
        """The visits of these images, where they have one, or else all."""
        return {name: self._visits[name] for name in names or self._visits if name in self._visits}

    def resume(self, name: str, fresh: Visit) -> Visit:
        """The image's visit, or else `fresh`, under all that the images now share."""
        visit = self._visits.get(name)
        if visit is not fresh and not (visit and self._still_holds(visit, fresh)):
            self.forget(name)
            visit = self._visits[name] = fresh
        assert visit is not None
        self._visits.move_to_end(name)
        # Other images may have used a class since, so changes to the list can no longer be undone.
        adopt = partial(self._dataset.adopt, by_id=visit is not fresh)
        if any(adopt(state) is not state for state in visit.history.states()):
            visit.history.map(adopt)
        return visit

    def is_stale(self, project: Path, stamp: int | None) -> bool:
        """Whether another program has written a project, as it may where the set's lock is none."""
        is_own = guarded_by(project) == self._dataset.index_path
        return not is_own and self._autosave.was_changed_elsewhere(project, stamp)

    def forget(self, name: str) -> None:
        if visit := self._visits.pop(name, None):
            self._size -= visit.size

    def leave(self, name: str, has_project: bool) -> None:
        """Take note of an image that the window has edited, and no longer shows."""
        if visit := self._visits.get(name):
            visit.has_project = has_project
            visit.history.end_merging()
            self._count(visit)

    def trim(self, keep: Collection[str | None]) -> None:
        """Meet the bound on memory. The latest shared step stays whole, whatever its size."""
        if self._size > _MAX_BYTES:
            keep = {*keep, *(self._latest.names if self._latest else ())}
            for name in [name for name in self._visits if name not in keep]:
                if self._size > _MAX_BYTES:
                    self.forget(name)

    def begin(self, text: str) -> SharedStep:
        self._latest = SharedStep(text, done=self._dataset.done)
        return self._latest

    def push(
        self, step: SharedStep, edits: Iterable[Edit], shown: str | None
    ) -> tuple[list[str], list[str]]:
        """Add edits to a step. Gives the images that changed, and a note on each that could not."""
        changed, notes = {}, []
        for edit in edits:
            try:
                visit, after = self._applied(edit, shown)
            except SegappError as error:
                notes.append(f"{edit.name} is left as it was: {error}")
                continue
            history = visit.history
            if after != history.state:
                changed[edit.name] = visit
                step.begun |= set() if visit.has_project else {edit.name}
            if history.undo_group is step:
                history.amend(after)
            else:
                history.push(after, step.text, group=step)
                step.names.append(edit.name)
        self._save(changed)
        return [*changed], notes

    def flag(self, step: SharedStep, names: Iterable[str], flagged: bool) -> None:
        """Set or clear flags as part of a step."""
        before = self._dataset.flagged
        self._dataset.set_flagged(names, flagged)
        step.flipped ^= before ^ self._dataset.flagged

    def propose(self, edit: Edit, proposed: Proposed, shown: str | None) -> None:
        """Give new proposals to an image that nobody has worked on. That is no undo step."""
        visit, after = self._applied(edit, shown)
        visit.history.restart(after)
        visit.first_size = _BYTES_PER_VISIT + after.bytes_beyond(State.blank(after.shape))
        self._save({edit.name: visit}, proposed)

    def travel(
        self, step: SharedStep, back: bool, shown: str | None
    ) -> tuple[list[str], list[str]]:
        """Undo or redo a step. Gives the images that changed, and those that stay as they are.

        An image stays if it has been edited or marked done since.
        """
        changed, stayed, dataset = {}, [], self._dataset
        for name in step.names:
            visit = self._visits.get(name)
            history = visit and visit.history
            is_next = history and (history.undo_group if back else history.redo_group) is step
            is_newly_done = name != shown and name in dataset.done and name not in step.done
            if not (visit and history and is_next) or is_newly_done or not self._may_write(visit):
                stayed.append(name)
                continue
            if name != shown:
                self.resume(name, visit)
            before = history.state
            history.undo() if back else history.redo()
            if history.state != before:
                changed[name] = visit
        emptied = {
            name
            for name in step.begun & changed.keys()
            if back and not changed[name].history.undo_text
        }
        self._save({name: visit for name, visit in changed.items() if name not in emptied})
        for name in emptied:
            self._remove(changed[name])
        dataset.note_no_work(emptied)
        dataset.update(flagged=dataset.flagged ^ step.flipped.difference(stayed))
        return [*changed], stayed

    def _applied(self, edit: Edit, shown: str | None) -> tuple[Visit, State]:
        """The image's visit and its next state. If it has changed since, the edit is made again."""
        visit = self._visits[shown] if edit.name == shown else self.resume(edit.name, edit.visit)
        if not self._may_write(visit):
            raise SegappError("It is open in another window, or was changed there.")
        state = visit.history.state
        return visit, edit.after if state is edit.before else edit.change(state)

    def _may_write(self, visit: Visit) -> bool:
        if visit.lock == self._dataset.index_path:
            return True
        return self._autosave.claim_also(visit.project) and not self.is_stale(
            visit.project, visit.stamp
        )

    def _still_holds(self, visit: Visit, fresh: Visit) -> bool:
        is_same = (visit.project, visit.history.state.shape) == (
            fresh.project,
            fresh.history.state.shape,
        )
        return is_same and not self.is_stale(visit.project, visit.stamp)

    def _save(self, visits: Mapping[str, Visit], proposed: Proposed | None = None) -> None:
        for visit in visits.values():
            snapshot = Snapshot(visit.source, visit.history.state)
            write = partial(save_snapshot, snapshot, visit.project, None)
            self._autosave.note(visit.project, write, snapshot)
            visit.has_project = True
            self._count(visit)
        states = {name: visit.history.state for name, visit in visits.items()}
        self._dataset.note_work(states, proposed)

    def _remove(self, visit: Visit) -> None:
        """An image that is as it was before it had a project is new again."""
        self._autosave.note(visit.project, _delete, Snapshot(visit.source, visit.history.state))
        visit.has_project = False

    def _count(self, visit: Visit) -> None:
        size = visit.first_size + visit.history.size
        self._size, visit.size = self._size + size - visit.size, size


def tried(
    dataset: Dataset, visits: Mapping[str, Visit], unsaved: Unsaved, name: str, change: Change
) -> Edit:
    """Work out an edit on a worker thread. An image is read only if it has no project yet."""
    if not (visit := visits.get(name)):
        project = dataset.project_of(name, unsaved)
        stamp = stamp_of(project) if project else None
        if project and (saved := dataset.saved(name, unsaved)):
            visit = Visit.of(Loaded(saved, project, stamp=stamp))
        else:
            visit = Visit.of(dataset.load(name, unsaved))
    before = dataset.adopt(visit.history.state, by_id=True)
    return Edit(name, visit, change, before, change(before))


def _delete(project: Path) -> None:
    with suppress(OSError):
        project.unlink()
