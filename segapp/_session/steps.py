"""How an edit becomes an undo step, and gets the solve that it needs."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.image import SourceImage
from segapp._session.document import opening
from segapp._session.document.history import History
from segapp._session.document.painting import Layer, Painting
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import Pending, State
from segapp._session.solve.controller import Solver
from segapp._session.solve.warmup import Subject
from segapp._session.solve.worker import NOTHING_IN_BOX
from segapp._session.tasks import Task, Tasks

Change = Callable[[State], State]


class Steps:
    """The `selection` holds object numbers. It is no part of the document, and of no undo step."""

    def __init__(
        self,
        start: Snapshot,
        subject: Subject,
        tasks: Tasks,
        changed: Callable[[], object] = lambda: None,
        complain: Callable[[str], object] = lambda _: None,
    ) -> None:
        assert start.image is not None
        self.source, self.image = start.source, start.image
        self.history = History(start.state)
        self.painting: Painting | None = None
        self.selection: frozenset[int] = frozenset()
        # Edits that came after an accept that still waits for its solve, and the last one's look.
        self._waiting: list[Callable[[], object]] = []
        self._wet: Painting | None = None
        self._was_accepting = start.state.accepting
        self._slow: list[Task] = []
        self._subject, self._tasks = subject, tasks
        self._changed, self._complain = changed, complain
        self.solver = self._solver()
        self.solver.restart()
        self.solver.prepare()

    @property
    def state(self) -> State:
        return self.history.state

    @property
    def shown(self) -> State:
        """The state with the stroke that is being painted."""
        painting = self.painting or self._wet
        return painting.shown_on(self.state) if painting else self.state

    @property
    def shown_image(self) -> SourceImage:
        return self.image

    def snapshot(self) -> Snapshot:
        late = ("The latest edits wait for a solve, and are not in this yet.",)
        return Snapshot(self.source, self.state, self.image, late if self._waiting else ())

    def close(self) -> None:
        self._catch_up()
        for task in self._slow:
            task.cancel()
        self.solver.close()
        del self.solver  # It refers back to this, and the cycle would keep the image alive.

    def undo(self) -> None:
        self._travel(self.history.undo)

    def redo(self) -> None:
        self._travel(self.history.redo)

    def begin_painting(self, layer: Layer, label_id: int) -> Painting:
        self.end_painting()
        self.painting = Painting(self.shown, layer, label_id, self.selection)
        return self.painting

    def end_painting(self) -> None:
        painting, self.painting = self.painting, None
        if painting:
            self._wet = painting if self._is_accepting else None
            self._edit(painting.text, painting.applied_to)

    def select(self, numbers: Iterable[int]) -> None:
        if (selection := self._present(frozenset(numbers))) != self.selection:
            self.selection = selection
            self._changed()

    @property
    def _is_accepting(self) -> bool:
        return self.state.accepting and self.solver.solving

    def _catch_up(self) -> None:
        """Wait for the edits that wait for a solve, before a change that would strand them."""
        self.end_painting()
        while self._waiting and self.solver.solving:
            self._tasks.finish("solve")

    def _solver(self) -> Solver:
        arguments = (self.snapshot, self._solved, self._prior_failed)
        return Solver(self.history, self._subject, self._tasks, *arguments)

    def _edit(
        self,
        text: str,
        change: Change,
        needs: Pending = None,
        merge: bool = False,
        selects: bool = True,
    ) -> None:
        """If it `selects`, the selection moves to what it makes or reopens."""
        self.end_painting()
        edit = partial(self._apply, text, change, needs, merge, selects)
        if self._is_accepting:
            self._waiting.append(edit)
        else:
            edit()

    def _edit_slowly(self, text: str, change: Callable[[Snapshot, Task], State]) -> None:
        """On a worker. If another edit comes between, it is made again on top of that."""
        before = self.snapshot()

        def done(after: State) -> None:
            if self._is_accepting:
                self._waiting.append(partial(self._edit_slowly, text, change))
            elif self.state is not before.state:
                self._edit_slowly(text, change)
            elif after == before.state:
                self._complain(f"“{text}” found nothing to change.")
            else:  # A stroke that is being painted goes on.
                self._apply(text, lambda _: after, None, merge=False, selects=False)

        self._slow.append(self._tasks.run(partial(change, before), done, title=text))

    def _apply(self, text: str, change: Change, needs: Pending, merge: bool, selects: bool) -> None:
        before = self.state
        after = change(before)
        if after == before:
            return
        if needs:
            after = after.needing(needs)
        if needs == "constrain" and not after.work.start and before.work.mask:
            after = after.with_work(start=before.work.as_start())  # It was loaded, or reopened.
        if after.work.is_blank:
            after = after.closed(opening.accepted(after).objects)
        self.history.push(after, text, merge)
        self._was_accepting = after.accepting
        if selects:
            self.selection = _selected_by(before, after, self.selection)
        self.selection = self._present(self.selection)
        stale = self.solver.solving and after.objects is not before.objects
        if needs or stale or _asked(after) != _asked(before):
            self.solver.restart()
        self._changed()

    def _present(self, numbers: frozenset[int]) -> frozenset[int]:
        objects = self.state.objects
        if not numbers or (rows := objects.rows_of(numbers)).sum() == len(numbers):
            return numbers
        return frozenset(objects.table["number"][rows].tolist())

    def _travel(self, step: Callable[[], None]) -> None:
        self.end_painting()
        before = self.state
        if self._waiting:
            self._waiting, self._wet = self._waiting[:-1], None
            self._changed()
            return
        step()
        if self.state is not before:
            self._was_accepting = self.state.accepting
            self.selection = self._present(self.selection)
            self.solver.restart()
            self._changed()

    def _solved(self) -> None:
        was_accepting, self._was_accepting = self._was_accepting, self.state.accepting
        solve_error = self.state.solve_error
        self.selection = self._present(self.selection)
        while self._waiting and not self._is_accepting:
            try:
                self._waiting.pop(0)()
            except SegappError as error:
                self._complain(str(error))
        self._wet = self._wet if self._waiting else None
        self._changed()
        if solve_error and was_accepting:
            self._complain(f"Nothing was accepted. {solve_error.message}")
        elif solve_error is NOTHING_IN_BOX:
            self._complain(NOTHING_IN_BOX.message)

    def _prior_failed(self, error: SegappError) -> None:
        state = self.state
        self.history.amend(replace(state, settings=replace(state.settings, prior=None)))
        self._complain(f"{error} Colour alone is used meanwhile.")
        self._changed()


def _asked(state: State) -> tuple[object, ...]:
    return state.work, state.ignore, state.pending, state.solve_error


def _selected_by(before: State, after: State, selection: frozenset[int]) -> frozenset[int]:
    """What an edit has reopened, or else made. Beginning a new object selects nothing."""
    begun = before.work.is_blank and not after.work.is_blank
    if after.objects is before.objects:
        return frozenset() if begun else selection
    opened = after.objects.having("open")
    if opened and opened != before.objects.having("open"):
        return frozenset(it.number for it in opened)
    made = np.setdiff1d(after.objects.table["number"], before.objects.table["number"], True)
    return frozenset(made.tolist()) or selection
