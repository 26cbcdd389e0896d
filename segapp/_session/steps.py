"""How an edit becomes an undo step, and gets the solve that it needs."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.image import SourceImage
from segapp._model.accepting import accepted
from segapp._model.history import History
from segapp._model.labels import BACKGROUND
from segapp._model.painting import Layer, Painting
from segapp._model.prompts import Pending
from segapp._model.slices import Slice
from segapp._model.state import State
from segapp._session.snapshot import Snapshot
from segapp._session.solve.controller import Solver
from segapp._session.solve.warmup import LazyCache
from segapp._session.tasks import Task, Tasks
from segapp._session.viewpoint import Viewpoint

Change = Callable[[State], State]


class Steps:
    """An open document: its history, its solves, and the slice and the selection that are shown.

    Every edit is in `state` as soon as it is made. The `selection` holds object numbers, and is no
    part of any undo step. `moved` hears when another slice is to be shown.
    """

    def __init__(
        self,
        start: Snapshot,
        cache: LazyCache,
        tasks: Tasks,
        changed: Callable[[], object] = lambda: None,
        complain: Callable[[str], object] = lambda _: None,
        history: History | None = None,
    ) -> None:
        assert start.image is not None
        self.source, self.image = start.source, start.image
        self.history = history or History(start.state)
        self.painting: Painting | None = None
        self.selection: frozenset[int] = frozenset()
        self.viewpoint = Viewpoint(start.shape, start.geometry)
        self.slice = self.viewpoint.slice(start.geometry)
        self.moved: Callable[[], object] = lambda: None
        self._sliced: tuple[State, Slice, State] | None = None
        self._slow: set[Task] = set()
        self._tasks, self._tell, self._complain = tasks, changed, complain
        self.solver = Solver(self.history, cache, tasks, self.snapshot, self._solved, complain)
        self.solver.show(self.slice)
        self.solver.restart()
        self.solver.prepare()

    @property
    def state(self) -> State:
        return self.history.state

    @property
    def shown(self) -> State:
        """What the canvas shows: the state on the slice, with the stroke that is being painted."""
        state = self.state
        if not (self._sliced and self._sliced[0] is state and self._sliced[1] == self.slice):
            self._sliced = state, self.slice, self.slice.of_state(state)
        return self.painting.shown_on(self._sliced[2]) if self.painting else self._sliced[2]

    @property
    def shown_image(self) -> SourceImage:
        return self.image_on(self.slice)

    @property
    def is_editing(self) -> bool:
        """Whether a worker is still making an edit, which is then not in the document yet."""
        return any(not task.cancelled() for task in self._slow)

    def image_on(self, shown: Slice) -> SourceImage:
        if shown.axis is None:
            return self.image
        image = self.image.cut(shown.axis, shown.index)
        upright = replace(image, pixels=shown.of_array(self.image.pixels))
        upright.__dict__["is_grey"] = image.is_grey  # A blank slice has its volume's channels.
        return upright

    def snapshot(self) -> Snapshot:
        return Snapshot(self.source, self.state, self.image)

    def close(self) -> None:
        self.end_painting()
        for task in self._slow:
            if not task.cancelled():
                task.cancel()
                self._complain(f"“{task.title}” was left unfinished, and has changed nothing.")
        self.solver.close()
        # These refer back to this, and the cycles would keep the image alive.
        del self.solver
        self.moved = lambda: None

    def undo(self) -> None:
        self._travel(self.history.undo)

    def redo(self) -> None:
        self._travel(self.history.redo)

    def follow_history(self, before: State) -> None:
        """Take note that the history, which was at `before`, has been changed from outside."""
        self.selection = self._present(self.selection)
        self.solver.follow(before, afresh=False)
        self._changed()

    def begin_painting(self, layer: Layer, label_id: int) -> Painting:
        self.end_painting()
        self.painting = Painting(self.shown, layer, label_id, self.selection, self.slice)
        return self.painting

    def end_painting(self) -> None:
        painting, self.painting = self.painting, None
        if painting:
            if self.slice.axis is not None and painting.label_id != BACKGROUND and painting.box:
                self.viewpoint.move_to(painting.box.centre)
            self._edit(painting.text, painting.applied_to)

    def select(self, numbers: Iterable[int]) -> None:
        """Select objects. In a volume, the slices go to pass through one that is chosen alone."""
        if (selection := self._present(frozenset(numbers))) != self.selection:
            self.selection = selection
            if len(selection) == 1:
                self.viewpoint.pass_through(self.state.objects[min(selection)].mask)
            self._changed()

    def move_to(self, axis: int, index: int | None = None) -> None:
        """Show the slice along another axis of a volume, or at another `index`."""
        place = [*self.viewpoint.place]
        place[axis] = place[axis] if index is None else index
        self.move_through(place, axis)

    def move_through(self, place: Iterable[float], axis: int | None = None) -> None:
        """Have a volume's slices pass through the voxel `place`, and show that along `axis`."""
        self.end_painting()
        viewpoint, before = self.viewpoint, (self.viewpoint.axis, [*self.viewpoint.place])
        viewpoint.axis = viewpoint.axis if axis is None else axis
        viewpoint.move_to([*place])
        if (viewpoint.axis, viewpoint.place) != before:
            self._changed()

    def _changed(self) -> None:
        # Another voxel size, or undoing it, changes the slice too.
        if (shown := self.viewpoint.slice(self.snapshot().geometry)) != self.slice:
            self.slice = shown
            self.solver.show(shown)
            self.moved()
        self._tell()

    def _edit(
        self,
        text: str,
        change: Change,
        needs: Pending = None,
        merge: bool = False,
        selects: bool = True,
    ) -> None:
        """Make an edit as one undo step. If it `selects`, what it makes or reopens is selected."""
        self.end_painting()
        self._apply(text, change, needs, merge, selects)

    def _edit_slowly(self, text: str, change: Callable[[Snapshot, Task], State]) -> None:
        """Work an edit out on a worker. If another comes between, it is made again on top of it."""
        before = self.snapshot()

        def done(after: State) -> None:
            self._slow.discard(task)
            if self.state is not before.state:
                self._edit_slowly(text, change)
            elif after == before.state:
                self._complain(f"“{text}” found nothing to change.")
            else:  # A stroke that is being painted goes on.
                self._apply(text, lambda _: after, None, merge=False, selects=False)

        def failed(error: SegappError) -> None:
            self._slow.discard(task)
            self._complain(str(error))

        work = partial(_ready_to_draw, change, before)
        task = self._tasks.run(work, done, title=text, failed=failed, crashed=lambda: task.cancel())
        self._slow.add(task)

    def _apply(self, text: str, change: Change, needs: Pending, merge: bool, selects: bool) -> None:
        before = self.state
        after = change(before)
        if after == before:
            return
        if needs:
            after = after.needing(needs)
        if needs == "constrain" and not after.prompts.start and before.prompts.mask:
            # It was loaded, or reopened.
            after = after.with_prompts(start=before.prompts.as_start())
        if after.prompts.is_blank:
            after = after.closed(accepted(after).objects)
        self.history.push(after, text, merge)
        if selects:
            self.selection = _selected_by(before, after, self.selection)
        self.selection = self._present(self.selection)
        self.solver.follow(before, afresh=bool(needs))
        self._changed()

    def _present(self, numbers: frozenset[int]) -> frozenset[int]:
        objects = self.state.objects
        if not numbers or (rows := objects.rows_of(numbers)).sum() == len(numbers):
            return numbers
        return frozenset(objects.table["number"][rows].tolist())

    def _travel(self, step: Callable[[], None]) -> None:
        self.end_painting()
        before = self.state
        step()
        if self.state is not before:
            self.selection = self._present(self.selection)
            self.solver.restart()
            self._changed()

    def _solved(self) -> None:
        self.selection = self._present(self.selection)
        self._changed()


def _ready_to_draw(
    change: Callable[[Snapshot, Task], State], before: Snapshot, task: Task
) -> State:
    return change(before, task).ready_to_draw()


def _selected_by(before: State, after: State, selection: frozenset[int]) -> frozenset[int]:
    """What an edit has reopened, or else made. Beginning a new object selects nothing."""
    begun = before.prompts.is_blank and not after.prompts.is_blank
    if after.objects is before.objects:
        return frozenset() if begun else selection
    opened = after.objects.opened()
    if opened and opened != before.objects.opened():
        return frozenset(obj.number for obj in opened)
    made = np.setdiff1d(after.objects.table["number"], before.objects.table["number"], True)
    return frozenset(made.tolist()) or selection
