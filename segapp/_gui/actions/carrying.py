"""Carries the objects to a clip's next frame, or through all, showing each frame as it is done."""

from collections.abc import Callable
from copy import copy
from functools import partial

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.opened import Opened
from segapp._gui.workspace import Offer, Workspace
from segapp._io.wording import counted
from segapp._session import carrying
from segapp._session.carrying import Arrival, Carrier
from segapp._session.dataset import Dataset
from segapp._session.session import Session
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import Unsaved
from segapp._session.tasks import Task

_KEY = "carry"
_MOVED_ON = "Stopped, since you went on with something else."


class Carrying:
    def __init__(self, workspace: Workspace, commands: Commands, folder: Folder) -> None:
        self._workspace, self._folder = workspace, folder
        self._carrier: Carrier | None = None
        # The frame that the carrier has reached, and the one that a run waits on.
        self._reached: Session | None = None
        self._waiting: Session | None = None
        self._task: Task | None = None
        self._todo: list[str] = []
        self._done: list[str] = []
        for name, count in (("carry", 1), ("carry_all", None)):
            commands.on(name, partial(self._start, count), lambda: workspace.session)
        workspace.ticked.connect(self._go_on)

    @property
    def is_running(self) -> bool:
        return bool(self._waiting or self._task)

    def _start(self, count: int | None) -> None:
        """While it runs, either key stops it."""
        workspace = self._workspace
        assert workspace.dataset is not None
        if self.is_running:
            if len(self._todo) + len(self._done) > 1:
                self._stop()
            return
        session = workspace.live
        if not (session.state.has_result or session.solver.solving):
            raise SegappError("There is no object to carry; mark one on this frame first.")
        self._todo, self._done = workspace.dataset.frames_after()[:count], []
        if not self._todo:
            raise SegappError("This is the last frame; go to an earlier one to carry from.")
        self._wait_on(session)

    def _stop(self) -> None:
        if self._task:
            self._task.cancel()
        else:
            self._end("Stopped.")

    def _wait_on(self, session: Session) -> None:
        """What is open is carried too, once it is solved."""
        if session.solver.solving or session.state.prompts.mask:
            session.accept()
        self._waiting = session
        self._go_on()

    def _go_on(self) -> None:
        workspace, session = self._workspace, self._waiting
        if self._task and self._task.cancelled():
            self._end("Stopped.")
        if not session:
            return
        if session is not workspace.session or not (dataset := workspace.dataset):
            self._end(_MOVED_ON)
            return
        if session.solver.solving:
            return
        self._waiting = None
        session.change(
            "Number the tracks", partial(carrying.with_tracks, next_track=dataset.index.next_track)
        )
        prior = session.state.settings.prior
        if not self._carrier or self._reached is not session or self._carrier.prior != prior:
            self._carrier = Carrier(prior)
        self._reached = None  # A step that does not end leaves the carrier between two frames.
        name, unsaved = self._todo[0], workspace.autosave.snapshots()
        start = session.snapshot()
        self._task = workspace.run(
            partial(_step, self._carrier, start, copy(dataset), name, unsaved),
            partial(self._arrived, start, name),
            key=_KEY,
            title=f"Carrying the objects to {name}",
            failed=self._failed,
        )
        self._task.progress(len(self._done), len(self._done) + len(self._todo))

    def _arrived(self, start: Snapshot, name: str, outcome: tuple[Opened, Arrival] | None) -> None:
        workspace, session = self._workspace, self._workspace.session
        self._task = None
        if not (outcome and session and session.state is start.state and not session.painting):
            self._end(_MOVED_ON)
            return
        opened, arrival = outcome
        self._folder.arrive(name, opened)
        self._reached = session = workspace.live
        session.change("Carry objects", partial(carrying.arrived, arrival=arrival))
        if len(objects := session.state.objects) == 1:
            session.select(it.number for it in objects if it.is_drawn)
        self._folder.flag(name, carrying.is_doubtful(session.state, arrival))
        self._done.append(self._todo.pop(0))
        if self._todo:
            self._guarded(partial(self._wait_on, session))
        else:
            self._end("")

    def _guarded(self, do: Callable[[], None]) -> None:
        try:
            do()
        except SegappError as error:
            self._failed(error)

    def _failed(self, error: SegappError) -> None:
        self._task = None
        self._workspace.warn(str(error))

    def _end(self, why: str) -> None:
        workspace, self._task, self._waiting = self._workspace, None, None
        dataset = workspace.dataset
        told = f"{why} Carried the objects through {counted(len(self._done), 'frame')}.".strip()
        if flagged := [name for name in self._done if dataset and name in dataset.flagged]:
            workspace.warn(
                f"An object seems lost in {counted(len(flagged), 'frame')}. Correct the first, "
                "and carry on from there.",
                Offer("Show it", partial(self._show, flagged[0])) if len(self._done) > 1 else None,
            )
        workspace.notify(told)

    def _show(self, name: str) -> None:
        if self._workspace.dataset and name in self._workspace.dataset.names:
            self._folder.go_to(name)


def _step(
    carrier: Carrier, start: Snapshot, dataset: Dataset, name: str, unsaved: Unsaved, task: Task
) -> tuple[Opened, Arrival] | None:
    from segapp._segment.result import Cancelled

    loaded = dataset.load(name, unsaved)
    before, after = start.read_image().pixels, loaded.snapshot.read_image().pixels
    try:
        arrival = carrier.carry(start.state, before, after, name, task.cancelled)
    except Cancelled:
        return None
    return Opened.of(loaded), arrival
