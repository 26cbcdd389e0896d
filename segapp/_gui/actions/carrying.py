"""Carries objects through a clip in either direction, showing each frame as it is done."""

from collections.abc import Sequence
from copy import copy
from functools import partial

from numpy.typing import NDArray

from segapp._base.cancel import Cancelled
from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.actions.tracks import Tracks
from segapp._gui.opened import Opened
from segapp._gui.workspace import Offer, Workspace
from segapp._io.image import read_image
from segapp._io.wording import counted
from segapp._model import edits
from segapp._model.state import State
from segapp._session import carrying
from segapp._session.carrying import Propagated, Propagator
from segapp._session.dataset import Dataset
from segapp._session.session import Session
from segapp._session.set_history import SharedStep
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import Unsaved
from segapp._session.tasks import Task
from segapp._session.timeline import frames_onward

_KEY = "carry"
_MOVED_ON = "Stopped, since you went on with something else."


class Carrying:
    """One run is one undo step, and passes through frames that are done without changing them."""

    def __init__(
        self, workspace: Workspace, commands: Commands, folder: Folder, tracks: Tracks
    ) -> None:
        self._workspace, self._folder, self._tracks = workspace, folder, tracks
        self._commands, self._way = commands, 1
        self._numbers: frozenset[int] = frozenset()  # The objects to carry, or none for all.
        self._absent: frozenset[int] = frozenset()  # Selected tracks that this frame lacks.
        self._propagator: Propagator | None = None
        # The frame that the propagator has reached, and the one that a run waits on.
        self._reached: Session | None = None
        self._waiting: Session | None = None
        self._came: Propagated | None = None  # What came to the frame that it has reached.
        self._task: Task | None = None
        self._step: SharedStep | None = None
        self._todo: list[str] = []
        self._passed: list[str] = []
        for name, way in (("carry", 1), ("carry_back", -1)):
            commands.on(name, partial(self._start, way, 1), partial(self._can_go, way))
            commands.on(f"{name}_all", partial(self._start, way, None), partial(self._can_go, way))
        workspace.ticked.connect(self._go_on)

    @property
    def is_running(self) -> bool:
        return bool(self._waiting or self._task)

    def _can_go(self, way: int) -> bool:
        """Whether there is a frame that way, or a run to stop."""
        session, dataset = self._workspace.session, self._workspace.dataset
        if not (session and dataset) or session.source.is_volume:
            return False
        return self.is_running or dataset.current != dataset.names[-1 if way > 0 else 0]

    def _start(self, way: int, count: int | None) -> None:
        """Carry the selected objects, or else all. While it runs, any of its keys stops it."""
        workspace = self._workspace
        assert workspace.dataset is not None
        if self.is_running:
            if len(self._todo) + len(self._passed) > 1:
                self.stop()
            return
        session = workspace.live
        # An object that was carried behind something is still remembered.
        old = self._propagator if self._reached is session else None
        remembered = old.unseen if old and old.way == way else frozenset()
        if not (session.state.has_result or session.solver.solving or remembered):
            raise SegappError("There is no object to carry; mark one on this frame first.")
        self._todo, self._passed = frames_onward(workspace.dataset, way)[:count], []
        if not self._todo:
            end, other = ("last", "an earlier") if way > 0 else ("first", "a later")
            raise SegappError(f"This is the {end} frame; go to {other} one to carry from.")
        is_new = session.can_accept and not session.state.objects.opened()
        self._way, self._numbers = way, frozenset() if is_new else session.selection
        here = {obj.track for obj in session.state.objects}
        absent = frozenset(track.id for track in self._tracks.chosen if track.id not in here)
        absent = frozenset() if is_new or None in here else absent
        # A run of all the tracks cannot go on with only some.
        is_resumed = old and (old.only or self._tracks.all.keys()) == self._tracks.selected
        self._absent = absent & remembered if is_resumed else frozenset()
        if absent and not (self._numbers or self._absent):
            raise SegappError(
                "The selected track is not in this frame; go to one that has it, or press Esc to "
                "carry the others."
            )
        self._step = self._folder.begin_step("Carry objects")
        self._wait_on(session)

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        else:
            self._end("Stopped.")

    def _wait_on(self, session: Session) -> None:
        """What is open is carried too, once it is solved."""
        if session.can_accept and not self._is_passing_done:
            session.accept()
        self._waiting = session
        self._go_on()

    @property
    def _is_passing_done(self) -> bool:
        """Whether the run has come to a frame that is done."""
        dataset = self._workspace.dataset
        return bool(dataset and self._passed and self._passed[-1] in dataset.done)

    def _go_on(self) -> None:
        workspace, session = self._workspace, self._waiting
        if self._task and self._task.cancelled():
            self._end("Stopped.")
        if not session:
            return
        if session is not workspace.session or not (dataset := workspace.dataset):
            self._end(_MOVED_ON)
            return
        if session.solver.solving or session.solver.settling or session.painting:
            return
        self._waiting = None
        self._came = self._came if self._reached is session else None
        state = self._tracked(dataset, session)
        propagator = self._propagator_for(session, state)
        # Where later frames are marked, a run first follows their objects back to here.
        ahead = [] if self._passed else list(self._todo)
        marked = self._tracks.marked_among(ahead[1:], propagator.only)
        self._reached = None  # A step that does not end leaves the propagator between two frames.
        name, unsaved = self._todo[0], workspace.autosave.snapshots()
        start = session.snapshot()
        self._task = workspace.run(
            partial(_step, propagator, start, state, copy(dataset), name, unsaved, ahead, marked),
            partial(self._arrived, start, name),
            key=_KEY,
            title=f"Carrying the objects to {name}",
            failed=self._failed,
        )
        self._task.progress(len(self._passed), len(self._passed) + len(self._todo))

    def _propagator_for(self, session: Session, state: State) -> Propagator:
        """The one that has reached this frame, unless it was going about other work."""
        old, prior = self._propagator, session.state.settings.prior
        if old and self._passed:
            only = old.only
        else:
            tracks = frozenset(obj.track or 0 for obj in state.objects.numbered(self._numbers))
            tracks |= self._absent
            is_all = tracks.issuperset([*self._tracks.all, *(obj.track for obj in state.objects)])
            only = tracks if tracks and not is_all else None
        if not (
            old
            and self._reached is session
            and (old.prior, old.way, old.only) == (prior, self._way, only)
        ):
            old = self._propagator = Propagator(prior, self._way, only)
        return old

    def _tracked(self, dataset: Dataset, session: Session) -> State:
        """The frame's objects, each on a track, as the propagator is to follow them."""
        assert self._step is not None
        numbered = partial(carrying.with_tracks, next_track=dataset.index.next_track)
        if self._came and dataset.current in dataset.done:
            # It is not changed, so what came is only imagined there, and goes on behind it.
            return carrying.with_propagated(edits.confirmed(session.state), self._came)
        state = numbered(session.state)
        highest = max((obj.track or 0 for obj in state.objects), default=0)
        dataset.update(next_track=max(dataset.index.next_track, highest + 1))
        self._folder.edit_shown(self._step, lambda _: state)
        return state

    def _arrived(
        self, start: Snapshot, name: str, outcome: tuple[Opened, Propagated] | None
    ) -> None:
        workspace, session, dataset = (
            self._workspace,
            self._workspace.session,
            self._workspace.dataset,
        )
        self._task = None
        is_unchanged = session and session.state is start.state and not session.painting
        if not (outcome and dataset and self._step and is_unchanged):
            self._end(_MOVED_ON)
            return
        opened, came = outcome
        if not self._folder.arrive(name, opened):
            self._end("Stopped.")
            return
        self._reached, self._came = (session := workspace.live), came
        self._passed.append(self._todo.pop(0))
        if name in dataset.done:
            self._folder.edit_shown(self._step, lambda state: state)  # Undo works from here too.
        else:
            state = carrying.with_propagated(session.state, came)
            self._folder.edit_shown(self._step, lambda _: state, carrying.is_doubtful(state, came))
        self._tracks.keep_selection()
        try:
            self._wait_on(session) if self._todo else self._end("")
        except SegappError as error:
            self._failed(error)

    def _failed(self, error: SegappError) -> None:
        self._task = None
        self._commands.refresh()
        self._workspace.warn(str(error))

    def _end(self, why: str) -> None:
        workspace, self._task, self._waiting = self._workspace, None, None
        self._commands.refresh()
        dataset, passed = workspace.dataset, self._passed
        what = "selection" if self._propagator and self._propagator.only else "objects"
        told = f"{why} Carried the {what} through {counted(len(passed), 'frame')}.".strip()
        if done := sum(name in dataset.done for name in passed) if dataset else 0:
            told += f" {done:,} of them {'is' if done == 1 else 'are'} done, and unchanged."
        if flagged := [name for name in passed if dataset and name in dataset.flagged]:
            workspace.complain(
                f"An object seems lost in {counted(len(flagged), 'frame')}. Correct the first, "
                "and carry on from there.",
                Offer("Show it", partial(self._show, flagged[0])) if len(passed) > 1 else None,
            )
        workspace.notify(told)

    def _show(self, name: str) -> None:
        if self._workspace.dataset and name in self._workspace.dataset.names:
            self._folder.go_to(name)


def _step(
    propagator: Propagator,
    start: Snapshot,
    state: State,
    dataset: Dataset,
    name: str,
    unsaved: Unsaved,
    ahead: Sequence[str],
    marked: Sequence[str],
    task: Task,
) -> tuple[Opened, Propagated] | None:
    """Go on to the frame `name`, after looking back from the `marked` ones among those `ahead`."""
    loaded = dataset.load(name, unsaved)
    before, after = start.read_image().without_gaps, loaded.snapshot.read_image().without_gaps

    def read(index: int) -> NDArray:
        task.progress(len(ahead) - index, 2 * len(ahead))
        return read_image(*dataset.place(ahead[index])).without_gaps

    try:
        if ahead:
            work = {name: dataset.snapshot(name, unsaved) for name in marked}
            states = {name: snapshot.state for name, snapshot in work.items() if snapshot}
            propagator.look_ahead(state, ahead, states, read, task.cancelled)
        came = propagator.step(state, before, after, name, task.cancelled)
    except Cancelled:
        return None
    return Opened.of(loaded), came
