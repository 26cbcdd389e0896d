"""Edits of the open set: marks on its images, and changes to many of them as one undo step."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.navigator import Navigator
from segapp._gui.dialogs.notes import tell
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted, some
from segapp._model import edits
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.set_history import Change, Edit, SharedStep, Visit, tried
from segapp._session.storage.index import Proposed
from segapp._session.storage.loading import Unsaved
from segapp._session.tasks import Task


class Folder(Navigator):
    """The open set. It keeps the index in step with every edit, on the canvas or elsewhere."""

    def __init__(self, window: QWidget, workspace: Workspace, commands: Commands) -> None:
        super().__init__(window, workspace, commands)
        commands.on("done", self._mark_done, lambda: workspace.session)
        for name, back in (("undo", True), ("redo", False)):
            commands.instead(partial(self._shared_step, back), {name: partial(self._travel, back)})
        workspace.edited.connect(self._edited)
        workspace.wrote.connect(self._note_output)

    def edit_images(
        self,
        text: str,
        changes: Mapping[str, Change],
        flagged: bool | None = None,
        *,
        unflagged: Collection[str] = (),
        told: str = "",
    ) -> None:
        """Change any number of images as one undo step, and perhaps set or clear their flags.

        The step also clears the flags of `unflagged`, and `told` is said once it is made.
        The changes run on a worker, so they must touch nothing but the state that they are given.
        """
        workspace = self._workspace
        unsaved, visits = workspace.autosave.snapshots(), self.history.visits()
        work = partial(_tried_all, copy(self._dataset), visits, unsaved, dict(changes))

        def commit(outcome: tuple[list[Edit], list[str]]) -> None:
            made, notes = outcome
            step = self.begin_step(text)
            if self.shown and self.shown not in changes:  # It is undone from where it was made.
                self.edit_shown(step, lambda state: state)
            if flagged is not None:
                self.history.flag(step, changes, flagged)
            self.history.flag(step, unflagged, False)
            notes += self._push(step, made)
            if told:
                workspace.notify(told)
            tell(self._window, workspace, notes)

        workspace.run(work, commit, key="edit images", title=text)

    def begin_step(self, text: str) -> SharedStep:
        """An undo step that `edit_shown` extends, one image at a time."""
        return self.history.begin(text)

    def edit_shown(self, step: SharedStep, change: Change, flagged: bool | None = None) -> None:
        """Change the image on the canvas as part of a shared step."""
        assert self.shown is not None
        if flagged is not None:
            self.history.flag(step, [self.shown], flagged)
        self._end_edits()
        visit, state = self.history.visits(self.shown)[self.shown], self._workspace.live.state
        self._push(step, [Edit(self.shown, visit, change, state, change(state))])

    def propose(self, edit: Edit, proposed: Proposed) -> None:
        """Put proposals in an image that nobody has worked on."""
        name = edit.name
        self.history.propose(edit, proposed, self.shown)
        self._changed_elsewhere([name], name == self.shown)
        if name not in (self.shown, self._dataset.current, self._loading_ahead, *self._ready):
            self.history.forget(name)

    def _push(self, step: SharedStep, made: Sequence[Edit]) -> list[str]:
        self._end_edits()
        changed, notes = self.history.push(step, made, self.shown)
        self._changed_elsewhere(changed, any(edit.name == self.shown for edit in made))
        return notes

    def _shared_step(self, back: bool) -> SharedStep | None:
        """The step that Undo, or else Redo, would take, if it spans images."""
        session = self._workspace.session
        if not (self.shown and session) or session.painting:
            return None
        step = session.history.undo_group if back else session.history.redo_group
        return step if isinstance(step, SharedStep) else None

    def _travel(self, back: bool) -> None:
        if not (step := self._shared_step(back)):
            return
        self._end_edits()
        changed, stayed = self.history.travel(step, back, self.shown)
        self._changed_elsewhere(changed, True)
        told = f"{'Undid' if back else 'Redid'} “{step.text}” in {counted(len(changed), 'image')}."
        self._workspace.notify(told)
        if stayed:
            self._workspace.warn(f"{told} These have changed since, and stay: {some(stayed)}.")

    def _end_edits(self) -> None:
        """Bring the set's history up to date with the canvas."""
        if self.shown:
            self._workspace.live.end_painting()
            self.history.leave(self.shown, self._workspace.has_project)

    def _changed_elsewhere(self, names: Collection[str], may_be_shown: bool) -> None:
        """Tell the window of what the set's history has changed."""
        workspace = self._workspace
        if self.shown and may_be_shown:
            visit = self.history.visits(self.shown)[self.shown]
            self._seen = visit.history.state
            workspace.follow_history(visit.has_project)
        self._save_changes()
        workspace.images_changed.emit([*names])

    def _edited(self) -> None:
        workspace, name, before = self._workspace, self.shown, self._seen
        if not (workspace.dataset and workspace.session and name and before):
            return
        dataset, self._seen = workspace.dataset, (state := workspace.session.state)
        if state is before:
            return
        dataset.note_shared(before, state)
        if workspace.has_project:
            dataset.note_work({name: state})
        if state.result != before.result and dataset.is_clip:
            dataset.set_flagged([name], False)
        self._save_changes()
        if state.labels != before.labels:  # What was loaded ahead follows the old list.
            self._ready, self._loading_ahead = {}, None
            workspace.cancel("ahead")
            self.go_to(dataset.current)
            self._look_ahead()
        if state.result != before.result:
            workspace.images_changed.emit([name])

    def _note_output(self, path: Path) -> None:
        if self._workspace.dataset:
            self._dataset.note_output(path.absolute())
            self._save_changes()

    def _mark_done(self) -> None:
        """Confirm the image's proposals, mark it done and go on. If it is done, take that back."""
        workspace, dataset, name = self._workspace, self._dataset, self.shown
        assert name is not None
        if name != dataset.current:  # The key came again before the next image did.
            return
        if not (was_done := name in dataset.done):
            workspace.live.change("Accept proposals", _with_proposals_confirmed)
        dataset.set_done(name, not was_done)
        dataset.set_flagged([name], False)
        self.save_index()
        workspace.images_changed.emit([name])
        if was_done:
            workspace.notify(f"{name} is no longer marked done.")
        else:
            self.step(1)

    def _save_changes(self) -> None:
        """Save the index, if it or the images that have work are not as they were."""
        dataset, known = self._dataset, self._known
        if not known or dataset.index is not known[0] or dataset.started is not known[1]:
            self.save_index()


def _tried_all(
    dataset: Dataset,
    visits: Mapping[str, Visit],
    unsaved: Unsaved,
    changes: Mapping[str, Change],
    task: Task,
) -> tuple[list[Edit], list[str]]:
    """The edits, and a note on each image that one could not be made to."""
    made, notes = [], []
    for count, (name, change) in enumerate(changes.items()):
        if task.progress(count, len(changes)):
            break
        try:
            made.append(tried(dataset, visits, unsaved, name, change))
        except SegappError as error:
            notes.append(f"{name} is left as it was: {error}")
    return made, notes


def _with_proposals_confirmed(state: State) -> State:
    """What open marks have found stays theirs, so that they can still be corrected."""
    others = [obj.number for obj in state.objects.proposals() if obj.proposer != "marks"]
    return edits.confirmed(state, others)
