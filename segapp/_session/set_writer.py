"""Writes work to a set's images without a window."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

from segapp._io.annotation import LabelClass
from segapp._io.atomic import make_folder
from segapp._model.labels import unless_unused
from segapp._model.object import Object, Proposer
from segapp._model.proposals import propose
from segapp._model.state import State
from segapp._session.classes import merge_classes
from segapp._session.dataset import Dataset
from segapp._session.snapshot import Snapshot
from segapp._session.storage.index import Index, Proposed
from segapp._session.storage.locks import guarded_by, locked
from segapp._session.storage.project import save_snapshot

_INDEX_SECONDS = 2.0


class SetWriter:
    """A context that holds the set's lock, and saves each change at once. For one thread.

    The index is saved now and then, and at the end. After a kill, opening the set brings it up to
    date from the projects.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self._locks = ExitStack()
        self._saved: Index | None = None
        self._saved_at = 0.0

    def __enter__(self) -> Self:
        with ExitStack() as locks:
            locks.enter_context(locked(self.dataset.index_path, self.dataset.path.name))
            self.dataset.catch_up()
            self._locks = locks.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._locks:
            if self._saved or self.dataset.is_newly_imported:
                self.save_index()

    def add_classes(self, classes: Sequence[LabelClass]) -> dict[int, int]:
        """Join `classes` to the set's list by name, and give the id that each has there."""
        dataset = self.dataset
        listed = unless_unused(dataset.labels, bool(classes) and not dataset.has_classes)
        labels, ids = merge_classes(listed, classes, dataset.retired)
        dataset.update(classes=replace(dataset.index.classes, labels=labels))
        return ids

    def change(
        self,
        name: str,
        change: Callable[[State], State],
        proposed: Proposed | None = None,
        is_new: bool = False,
    ) -> Snapshot:
        """Apply `change` to an image's work, or to what it starts from, and save the result.

        Work that `is_new` goes beside a project that cannot be used, which is otherwise an error.
        """
        dataset = self.dataset
        project = dataset.project_of(name, {})
        with ExitStack() as locks:
            if project and guarded_by(project) != dataset.index_path:
                locks.enter_context(locked(project, name))
            if is_new or not (snapshot := dataset.saved(name)):
                loaded = dataset.load(name, {})
                snapshot, project = loaded.snapshot, loaded.project
            assert project is not None
            snapshot = replace(snapshot, state=dataset.adopt(change(snapshot.state)))
            if not self._saved or self._saved.classes != dataset.index.classes:
                self.save_index()  # No project on the disk may be ahead of the class list.
            make_folder(project.parent)
            save_snapshot(snapshot, project)
        dataset.note_work({name: snapshot.state}, proposed)
        if time.monotonic() - self._saved_at > _INDEX_SECONDS:
            self.save_index()
        return snapshot

    def propose(
        self,
        name: str,
        objects: Iterable[Object],
        proposer: Proposer = "model",
        doubt: float = 0.0,
        model: str = "",
    ) -> bool:
        """Replace this proposer's proposals in an image. False if it is done, and so stays.

        `doubt` and `model` are remembered while nobody has worked on the image.
        """
        if name in self.dataset.done:
            return False
        self.change(name, lambda state: propose(state, proposer, objects), Proposed(doubt, model))
        return True

    def save_index(self) -> None:
        self.dataset.save_index()
        self._saved, self._saved_at = self.dataset.index, time.monotonic()
