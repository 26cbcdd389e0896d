"""Moves through a set's images, with the neighbours loaded ahead."""

from collections.abc import Collection, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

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
from segapp._session.set_history import SetHistory, Visit
from segapp._session.solve.controller import encode_for_prior
from segapp._session.storage.index import Index
from segapp._session.storage.loading import Unsaved
from segapp._session.tasks import Task


class Navigator:
    """The list of a set's images, and the way from one to another.

    `shown` is the image on the canvas. The set's `current` one may still be loading.
    """

    def __init__(self, window: QWidget, workspace: Workspace, commands: Commands) -> None:
        self._window, self._workspace = window, workspace
        self.filter = "all"  # Or a status.
        self.shown: str | None = None
        self._order: Sequence[str] | None = None
        self._allowed: Collection[str] | None = None
        self._history: SetHistory | None = None
        self._ready: dict[str, Opened] = {}
        self._loading_ahead: str | None = None
        self._following: str | None = None
        self._encoded_ahead: object = None
        self._untold = False  # Whether what opening the set gave is still to be said.
        self._seen: State | None = None
        self._known: tuple[Index, frozenset[str]] | None = None  # As the panels last heard of it.
        self._settings: SolveSettings | None = None  # Of the image that was shown last.
        commands.on("previous", partial(self.step, -1))
        commands.on("next", partial(self.step, 1))
        workspace.ticked.connect(self._encode_ahead)

    @property
    def _dataset(self) -> Dataset:
        assert self._workspace.dataset is not None
        return self._workspace.dataset

    @property
    def history(self) -> SetHistory:
        assert self._history is not None
        return self._history

    @property
    def is_done(self) -> bool:
        """Whether the image on the canvas is marked done."""
        dataset = self._workspace.dataset
        return bool(dataset and self.shown in dataset.done)

    def open(self, dataset: Dataset) -> None:
        workspace = self._workspace
        if not workspace.autosave.claim(dataset.index_path):
            workspace.warn(f"{dataset.path.name} is open in another window; go on in that one.")
            return
        self.close()
        self._note_open_work(dataset)
        workspace.dataset, self._untold = dataset, True
        self._history = SetHistory(dataset, workspace.autosave)
        workspace.show(None)
        workspace.preferences.add_recent(dataset.path)
        workspace.remember("folder", str(dataset.folder))
        self.go_to(dataset.current)

    def _note_open_work(self, dataset: Dataset) -> None:
        """Tell a set of work that was begun on the canvas while the set was being read."""
        workspace = self._workspace
        if not (session := workspace.session):
            return
        session.end_painting()
        name = dataset.name_of(session.source.path, session.source.page)
        is_new = name and workspace.has_project and name not in dataset.started
        if name and is_new and dataset.project_of(name, workspace.autosave.snapshots()):
            work = dataset.adopt_saved(session.snapshot(), workspace.project)
            dataset.note_work({name: work.state})

    def close(self) -> None:
        workspace = self._workspace
        if workspace.dataset:
            if workspace.session:
                workspace.session.end_painting()
            self.stop_loading()
            for key in ("encode ahead", "edit images"):
                workspace.cancel(key)
            workspace.dataset = self.shown = self._history = self._settings = None
            self._order = self._allowed = None
            self._ready = {}
            workspace.autosave.hurry()
            workspace.folder_changed.emit()

    def save_index(self) -> None:
        dataset = self._dataset
        dataset.is_labelled, self._known = True, (dataset.index, dataset.started)
        self._workspace.autosave.note(dataset.index_path, dataset.index_writer())
        self._workspace.folder_changed.emit()

    # The list

    def listed(self) -> list[str]:
        """The names that pass the filters. The current one stays, even once it no longer does."""
        if self.filter == "all" and self._allowed is None:
            return [*self.ordered]
        current = self._dataset.current
        return [name for name in self.ordered if name == current or self._passes(name)]

    def onward(self, by: int = 1) -> Iterable[str]:
        """The listed names after the current one, or with a negative `by` those before it."""
        names = self.ordered
        at = names.index(self._dataset.current)
        return filter(self._passes, names[at + 1 :] if by > 0 else names[:at][::-1])

    def set_filter(self, status: str) -> None:
        self.filter = status
        self._list_changed()

    def restrict(self, names: Collection[str] | None) -> None:
        """List only these images, or with None all again."""
        self._allowed = names and frozenset(names)
        self._list_changed()

    def reorder(self, names: Sequence[str] | None) -> None:
        """List all the images in this order, or with None in their own."""
        self._order = names
        self._list_changed()

    @property
    def ordered(self) -> Sequence[str]:
        """All the names, in the list's order."""
        return self._order or self._dataset.names

    def _passes(self, name: str) -> bool:
        dataset = self._dataset
        if self._allowed is not None and name not in self._allowed:
            return False
        if self.filter == "flagged":
            return name in dataset.flagged
        return self.filter in ("all", dataset.status(name))

    def _list_changed(self) -> None:
        if self._workspace.dataset:
            self._workspace.folder_changed.emit()
            self._look_ahead()

    # Going to an image

    def step(self, by: int) -> None:
        if name := next(iter(self.onward(by)), None):
            self.go_to(name)
        else:
            self._workspace.notify(
                f"This is the {'last' if by > 0 else 'first'} image in the list."
            )

    def go_to(self, name: str) -> None:
        workspace, dataset = self._workspace, self._dataset
        dataset.current = name
        workspace.cancel("open")
        if name == self.shown:
            pass
        elif name in self._ready:
            self._show(name, self._ready.pop(name))
        elif name != self._loading_ahead:
            self.stop_loading()
            self._load(name, "open")
        if dataset.is_labelled or dataset.is_newly_imported:
            self.save_index()
        else:  # A set that was only looked at is left with no file of ours.
            workspace.folder_changed.emit()

    def arrive(self, name: str, opened: Opened) -> bool:
        """Go to an image that has been loaded elsewhere. False if it cannot be shown now."""
        self.stop_loading()
        self._ready[name] = opened
        self.go_to(name)
        return self.shown == name

    def stop_loading(self) -> None:
        self._loading_ahead = None
        for key in ("open", "ahead"):
            self._workspace.cancel(key)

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
            self._show_nothing(str(error))

    def _show(self, name: str, opened: Opened) -> None:
        workspace, dataset, loaded = self._workspace, self._dataset, opened.loaded
        self._leave()
        if not workspace.autosave.claim(dataset.index_path, loaded.project):
            self._show_nothing(f"{name} is open in another window; go on with it in that one.")
            return
        if self.history.is_stale(loaded.project, loaded.stamp):
            self._read_again()
            return
        try:
            visit = self._resumed(name, opened)
        except SegappError as error:
            self._show_nothing(str(error))
            return
        self.shown, self._seen = name, visit.history.state
        if is_begun := visit.has_project and name not in dataset.started:  # By another program.
            dataset.note_work({name: self._seen})
        self._known = dataset.index, dataset.started
        workspace.show(opened.changed(self._seen, is_new=not visit.has_project), visit.history)
        if is_begun:
            self.save_index()
            workspace.images_changed.emit([name])
        notes = [loaded.warning] if loaded.warning else []
        if self._untold and dataset.catalogue.entries:
            workspace.notify(dataset.summary)
        tell(self._window, workspace, [*notes, *dataset.notes] if self._untold else notes)
        if loaded.versions and not notes:
            offer_versions(self._window, workspace, loaded.versions, self._read_again)
        self._untold = False
        self._look_ahead()

    def _resumed(self, name: str, opened: Opened) -> Visit:
        """The image's history, with the settings that go from image to image."""
        visit = self.history.resume(name, Visit.of(opened.loaded))
        visit.source, history, last = opened.loaded.snapshot.source, visit.history, self._settings
        status = self._dataset.status(name)
        if last and status in ("new", "proposed") and not history.undo_text:
            mode = history.state.settings.mode if status == "proposed" else last.mode
            history.amend(replace(history.state, settings=replace(last, mode=mode)))
        if last and any(step.settings.prior != last.prior for step in history.states()):
            history.map(partial(_with_prior, last.prior))
        return visit

    def _leave(self) -> None:
        workspace, name = self._workspace, self.shown
        if name and workspace.session and (left := workspace.current):
            workspace.session.end_painting()
            self._settings = workspace.session.state.settings
            self.history.leave(name, workspace.has_project)
            is_new = not workspace.has_project
            self._ready[name] = left.changed(workspace.session.state, is_new=is_new, warning=None)
        self.shown = None

    def _show_nothing(self, why: str) -> None:
        self._leave()
        self._workspace.show(None)
        self._workspace.warn(why)
        self._look_ahead()

    def _read_again(self) -> None:
        name = self._dataset.current
        self._leave()
        self._ready.pop(name, None)
        self.history.forget(name)
        self._workspace.show(None)
        self.go_to(name)

    def _look_ahead(self) -> None:
        workspace = self._workspace
        following, previous = (next(iter(self.onward(by)), None) for by in (1, -1))
        self._following = following
        self._ready = {n: opened for n, opened in self._ready.items() if n in (following, previous)}
        self.history.trim(keep=(self.shown, self._dataset.current, following, previous))
        if following in self._ready:
            subject = self._ready[following].subject
            workspace.tasks.run(lambda task: subject.prepare(task.cancelled), key="prepare ahead")
        elif following and following != self._loading_ahead and self.shown == self._dataset.current:
            self._loading_ahead = following
            self._load(following, "ahead")

    def _encode_ahead(self) -> None:
        """Let the object model read the next image, once it has read the open one."""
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


def _load(dataset: Dataset, name: str, unsaved: Unsaved, _: Task) -> Opened:
    return Opened.of(dataset.load(name, unsaved))


def _with_prior(prior: str | None, state: State) -> State:
    return replace(state, settings=replace(state.settings, prior=prior))
