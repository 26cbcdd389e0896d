"""Keeps a history's present mask up to date with its marks."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from segapp._base.errors import SegappError
from segapp._session.document.history import History
from segapp._session.document.opening import accepting
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import SolveError, State
from segapp._session.document.work import Start
from segapp._session.solve.warmup import Subject, return_free_memory
from segapp._session.solve.worker import Solution, Trace, solve, solved
from segapp._session.tasks import Task, Tasks

_LARGE_PIXELS = 4_000_000


class Solver:
    """Each start cancels the solve before it, whose frames and mask are then never seen."""

    def __init__(
        self,
        history: History,
        subject: Subject,
        tasks: Tasks,
        snapshot: Callable[[], Snapshot],
        changed: Callable[[], object],
        prior_failed: Callable[[SegappError], object],
    ) -> None:
        self._history, self._subject, self._tasks = history, subject, tasks
        self._snapshot, self._changed, self._prior_failed = snapshot, changed, prior_failed
        self._encoding: str | None = None
        self.solving = False
        self.trace: Trace | None = None
        self.solution: Solution | None = None

    @property
    def encoding(self) -> bool:
        return self._encoding is not None and self._tasks.running("encode")

    def prepare(self) -> None:
        """Start on all that the first stroke would otherwise wait for."""
        subject = self._subject
        if not self.solving:
            self._tasks.run(lambda task: subject.prepare(task.cancelled), key="prepare")
        self.encode()

    def restart(self) -> None:
        """Drop what is running, and start what the present state needs."""
        self._cancel()
        if self._history.state.needs_solve:
            self.solving, self.trace = True, self._new_trace()
            self._tasks.run(
                partial(solved, self._snapshot(), self._subject, self.trace),
                self._finished,
                key="solve",
                failed=lambda error: self._failed(str(error)),
                crashed=lambda: self._failed("The solve failed; undo, or change the strokes."),
            )

    def close(self) -> None:
        self._cancel()
        self._tasks.cancel("encode")
        self._tasks.cancel("prepare")

    def stop(self) -> None:
        """Keep the labels that the running solve has reached."""
        if self.trace:
            self.trace.stop_wanted = True

    def explain(self) -> None:
        """Solve a mask that came from undo or from a file again, for its frames and costs only."""
        state = self._history.state
        if self.trace is None and state.work.mask and not state.solve_error:
            self.trace, start = self._new_trace(), state.work.start or Start(state.work.base)
            work = partial(solve, self._snapshot(), self._subject, start, self.trace)
            self._tasks.run(work, self._explained, key="solve", failed=lambda _: None)

    def encode(self) -> None:
        """Show the image to the object model, and then solve with it if a solve went without."""
        snapshot = self._snapshot()
        prior = snapshot.state.settings.prior
        if prior is None:
            self._tasks.cancel("encode")
        elif not (self.encoding and self._encoding == prior):
            self._encoding = prior
            work = partial(encode_for_prior, self._subject, prior, snapshot)
            self._tasks.run(work, self._encoded, key="encode", failed=self._prior_failed)

    def _new_trace(self) -> Trace:
        return Trace()

    def _cancel(self) -> None:
        self._tasks.cancel("solve")
        self.solving, self.trace, self.solution = False, None, None

    def _finished(self, outcome: tuple[State, Solution | None]) -> None:
        after, solution = outcome
        if self._history.state.accepting and after.work.mask and not after.solve_error:
            after = accepting(after)
        # Whatever else a solve depends on restarts it when it changes.
        solved_fields = ("work", "objects", "pending", "accepting", "solve_error")
        changes = {name: getattr(after, name) for name in solved_fields}
        self._history.amend(replace(self._history.state, **changes))
        self.solving, self.solution = False, solution
        if solution is None or after.work.is_blank:
            self.solution = self.trace = None
        if after.needs_solve:
            self.restart()
        if solution and solution.lacks_prior:
            self.encode()
        if math.prod(after.shape) > _LARGE_PIXELS:
            self._tasks.run(lambda _: return_free_memory(), key="trim")
        self._changed()

    def _failed(self, message: str) -> None:
        failed = replace(self._history.state, solve_error=SolveError(message), accepting=False)
        self._finished((failed, None))

    def _explained(self, outcome: Solution | SolveError) -> None:
        # The mask on screen is not this one, so the object model must not start a solve for it.
        if isinstance(outcome, Solution):
            self.solution = replace(outcome, lacks_prior=False)
        self._changed()

    def _encoded(self, _: None) -> None:
        self._encoding = None
        solving = self.solving and self._history.state.pending != "accept"
        if solving or (self.solution and self.solution.lacks_prior):
            self._history.amend(self._history.state.needing("solve"))
            self.restart()
        self._changed()


def encode_for_prior(subject: Subject, prior: str, snapshot: Snapshot | None, task: Task) -> None:
    """With a snapshot, the crop around a small object is encoded too. Never downloads."""
    if not (prepared := subject.prepared(task.cancelled)):
        return
    from segapp._networks.sam.weights import is_downloaded
    from segapp._segment.terms.sam.encoder import encode

    if not is_downloaded(prior):
        raise SegappError("The object model is not on this computer; switch it on to download it.")
    work = snapshot.state.work if snapshot else None
    request = snapshot.request(Start(work.base)) if snapshot and work and work.has_prompt else None
    encode(prepared, prior, request, task.cancelled)
