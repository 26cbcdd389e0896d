"""Moves through a folder of images, with the neighbours loaded ahead."""

from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.dialogs.notes import tell
from segapp._gui.dialogs.versions import offer_versions
from segapp._gui.opened import Opened
from segapp._gui.workspace import Workspace
from segapp._model.settings import SolveSettings
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.solve.controller import encode_for_prior
from segapp._session.storage.loading import Unsaved
from segapp._session.tasks import Task


class Folder:
    def __init__(self, window: QWidget, workspace: Workspace, commands: Commands) -> None:
        self._window, self._workspace = window, workspace
        self.filter = "all"  # Or a status.
        self._ready: dict[str, Opened] = {}
        self._loading_ahead: str | None = None
        self._following: str | None = None
        self._encoded_ahead: object = None
        self._shown: str | None = None
        self._untold = False  # Whether what opening the folder gave is still to be said.
        self._seen: State | None = None
        self._settings = SolveSettings()
        commands.on("previous", partial(self.step, -1))
        commands.on("next", partial(self.step, 1))
        commands.on("done", self._mark_done, lambda: workspace.session)
        workspace.edited.connect(self._edited)
        workspace.wrote.connect(self._note_output)
        workspace.ticked.connect(self._encode_ahead)

    @property
    def _dataset(self) -> Dataset:
        assert self._workspace.dataset is not None
        return self._workspace.dataset

    def listed(self) -> list[str]:
        """The names that pass the filter. The current one stays, even once it no longer does."""
        dataset = self._dataset
        return [name for name in dataset.names if name == dataset.current or self._passes(name)]

    def neighbour(self, by: int) -> str | None:
        names = self._dataset.names
        at = names.index(self._dataset.current)
        return next(filter(self._passes, names[at + 1 :] if by > 0 else names[:at][::-1]), None)

    def _passes(self, name: str) -> bool:
        return self.filter in ("all", self._dataset.status(name))

    def open(self, dataset: Dataset) -> None:
        workspace = self._workspace
        if not workspace.autosave.claim(dataset.index_path):
            workspace.warn(f"{dataset.path.name} is open in another window; go on in that one.")
            return
        self.close()
        workspace.dataset, self._untold = dataset, True
        workspace.show(None)
        workspace.preferences.add_recent(dataset.path)
        workspace.remember("folder", str(dataset.folder))
        self.go_to(dataset.current)

    def close(self) -> None:
        if self._workspace.dataset:
            self.stop_loading()
            self._workspace.cancel("encode ahead")
            self._workspace.dataset, self._shown, self._ready = None, None, {}
            self._workspace.autosave.hurry()
            self._workspace.folder_changed.emit()

    def stop_loading(self) -> None:
        self._loading_ahead = None
        for key in ("open", "ahead"):
            self._workspace.cancel(key)

    def step(self, by: int) -> None:
        if name := self.neighbour(by):
            self.go_to(name)
        else:
            self._workspace.notify(
                f"This is the {'last' if by > 0 else 'first'} image in the list."
            )

    def go_to(self, name: str) -> None:
        workspace = self._workspace
        self._dataset.current = name
        workspace.cancel("open")
        if name == self._shown:
            pass
        elif name in self._ready:
            self._show(name, self._ready.pop(name))
        elif name != self._loading_ahead:
            self.stop_loading()
            self._load(name, "open")
        self._save_index(only_if_begun=True)

    def arrive(self, name: str, opened: Opened) -> None:
        """Go to an image that has been loaded elsewhere."""
        self.stop_loading()
        self._ready[name] = opened
        self.go_to(name)

    def flag(self, name: str, flagged: bool) -> None:
        if flagged != (name in self._dataset.flagged):
            self._dataset.set_flagged([name], flagged)
            self._save_index()

    def set_filter(self, status: str) -> None:
        self.filter = status
        self._workspace.folder_changed.emit()
        self._look_ahead()

    def _load(self, name: str, key: str) -> None:
        work = partial(_load, copy(self._dataset), name, self._workspace.autosave.snapshots())
        self._workspace.tasks.run(
            work, partial(self._loaded, name), key=key, failed=partial(self._failed, name)
        )

    def _loaded(self, name: str, opened: Opened) -> None:
        self._loading_ahead = None
        if name == self._dataset.current:
            self._show(name, opened)
        else:
            self._ready[name] = opened
            self._look_ahead()

    def _failed(self, name: str, error: SegappError) -> None:
        self._loading_ahead = None
        if name == self._dataset.current:
            self._show(name, None)
            self._workspace.warn(str(error))

    def _show(self, name: str, opened: Opened | None) -> None:
        workspace, dataset = self._workspace, self._dataset
        if self._shown and workspace.session and (left := workspace.current):
            workspace.session.end_painting()
            state, is_new = workspace.session.state, not workspace.has_project
            self._settings = state.settings
            self._ready[self._shown] = left.changed(state, is_new=is_new, warning=None)
        if opened:
            state = dataset.adopt(opened.loaded.snapshot.state)
            if opened.loaded.is_new:
                state = replace(state, settings=self._settings)
            opened, self._seen = opened.changed(state), state
        self._shown = name if opened else None
        workspace.show(opened)
        notes = [opened.loaded.warning] if opened and opened.loaded.warning else []
        if self._untold and dataset.catalogue.entries:
            workspace.notify(dataset.summary)
        tell(self._window, workspace, [*notes, *dataset.notes] if self._untold else notes)
        if opened and opened.loaded.versions and not notes:
            offer_versions(self._window, workspace, opened.loaded.versions, self._read_again)
        self._untold = False
        self._look_ahead()

    def _read_again(self) -> None:
        self._shown = None
        self._workspace.show(None)
        self.go_to(self._dataset.current)

    def _look_ahead(self) -> None:
        workspace, following = self._workspace, self.neighbour(1)
        self._following = following
        near = (following, self.neighbour(-1))
        self._ready = {name: it for name, it in self._ready.items() if name in near}
        if following in self._ready:
            subject = self._ready[following].subject
            workspace.tasks.run(lambda task: subject.prepare(task.cancelled), key="prepare ahead")
        elif (
            following and following != self._loading_ahead and self._shown == self._dataset.current
        ):
            self._loading_ahead = following
            self._load(following, "ahead")

    def _encode_ahead(self) -> None:
        """One image at a time, and the open one first."""
        workspace, session = self._workspace, self._workspace.session
        if not (workspace.dataset and session and (prior := session.state.settings.prior)):
            return
        if session.solver.encoding or workspace.tasks.running("encode ahead"):
            return
        following = self._ready.get(self._following or "")
        if following and self._encoded_ahead != (self._following, prior):
            self._encoded_ahead = (self._following, prior)
            work = partial(encode_for_prior, following.subject, prior, None)
            workspace.tasks.run(work, key="encode ahead", failed=lambda _: None)

    def _edited(self) -> None:
        workspace, name, before = self._workspace, self._shown, self._seen
        if not (workspace.dataset and workspace.session and name and before):
            return
        dataset, self._seen = workspace.dataset, (state := workspace.session.state)
        known = dataset.index, dataset.started
        dataset.set_labels(state.labels)
        if workspace.has_project and state is not before:
            dataset.note_work({name: state})
        if dataset.index is not known[0] or dataset.started is not known[1]:
            self._save_index()
        if state.result != before.result:
            self.flag(name, False)
        if state.labels != before.labels:  # Imported classes were matched to the old list.
            self._ready, self._loading_ahead = {}, None
            workspace.cancel("ahead")
            self.go_to(dataset.current)
            self._look_ahead()

    def _note_output(self, path: Path) -> None:
        if dataset := self._workspace.dataset:
            before = dataset.index
            dataset.note_output(path.absolute())
            if dataset.index is not before:
                self._save_index()

    def _mark_done(self) -> None:
        """Or, if it is done, no longer."""
        assert self._shown is not None
        was_done = self._shown in self._dataset.done
        self._dataset.set_done(self._shown, not was_done)
        self._dataset.set_flagged([self._shown], False)
        self._save_index()
        if was_done:
            self._workspace.notify(f"{self._shown} is no longer marked done.")
        else:
            self.step(1)

    def _save_index(self, only_if_begun: bool = False) -> None:
        dataset = self._dataset
        if dataset.is_labelled or dataset.is_newly_imported or not only_if_begun:
            dataset.is_labelled = True
            self._workspace.autosave.note(dataset.index_path, dataset.index_writer())
        self._workspace.folder_changed.emit()


def _load(dataset: Dataset, name: str, unsaved: Unsaved, _: Task) -> Opened:
    return Opened.of(dataset.load(name, unsaved))
