"""Keeps a history's present state up to date with its prompts, on worker threads."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from segapp._base.errors import SegappError
from segapp._model.accepting import resumed
from segapp._model.history import History
from segapp._model.object import OwedSolve
from segapp._model.prompts import WarmStart
from segapp._model.similar import finds_objects
from segapp._model.slices import Slice
from segapp._model.state import SolveError, State
from segapp._session.snapshot import Snapshot
from segapp._session.solve.owed import Settled, settled
from segapp._session.solve.trace import Trace
from segapp._session.solve.warmup import LazyCache, return_free_memory, wait_until_ready
from segapp._session.solve.worker import NOTHING_IN_BOX, Solution, solve, solved
from segapp._session.tasks import Task, Tasks

_LARGE_PIXELS = 4_000_000
_CRASHED = "The solve failed; undo, or change the strokes."


class Solver:
    """Runs the solve of the open mask, and beside it those that listed objects are owed.

    Each start cancels the solve before it, whose frames and mask are then never seen.
    """

    def __init__(
        self,
        history: History,
        cache: LazyCache,
        tasks: Tasks,
        snapshot: Callable[[], Snapshot],
        changed: Callable[[], object],
        complain: Callable[[str], object],
    ) -> None:
        self._history, self._cache, self._tasks = history, cache, tasks
        self._snapshot, self._changed, self._complain = snapshot, changed, complain
        self._encoding: str | None = None
        self._settling: OwedSolve | None = None
        self._crashed: set[OwedSolve] = set()
        self._slice: Slice | None = None
        self._is_held = False  # The open mask's solve waits for objects that it depends on.
        self.solving = False
        self.trace: Trace | None = None
        self.solution: Solution | None = None

    @property
    def encoding(self) -> bool:
        return self._encoding is not None and self._tasks.running("encode")

    @property
    def settling(self) -> bool:
        """Whether a listed object is being solved."""
        return self._settling is not None

    @property
    def lacks_prior(self) -> bool:
        """Whether the open mask was made without the object model, which has yet to answer."""
        return bool(self.solution and self.solution.lacks_prior)

    def prepare(self) -> None:
        """Start on all that the first stroke would otherwise wait for."""
        cache = self._cache
        if not self.solving:
            self._tasks.run(lambda task: cache.prepare(task.cancelled), key="prepare")
        self.encode()

    def show(self, shown: Slice) -> None:
        """Have the frames cut to this slice."""
        self._slice = shown
        if self.trace:
            self.trace.show(shown)

    def follow(self, before: State, afresh: bool = False) -> None:
        """Start what an edit of the state `before` has made necessary."""
        state = self._history.state
        is_stale = self.solving and state.objects is not before.objects and _reads_objects(state)
        if afresh or is_stale or _asked(state) != _asked(before):
            self.restart()
        else:
            self._settle_next()

    def restart(self) -> None:
        """Drop the open mask's solve, and start what the present state needs."""
        self._cancel()
        self._settle_next()
        state = self._history.state
        if not state.needs_solve:
            return
        self.solving, self.trace = True, Trace(self._slice)
        self._is_held = self.settling and _reads_objects(state)
        if not self._is_held:
            self._tasks.run(
                partial(solved, self._snapshot(), self._cache, self.trace),
                partial(self._finished, state),
                key="solve",
                failed=lambda error: self._failed(str(error)),
                crashed=lambda: self._failed(_CRASHED),
            )

    def close(self) -> None:
        self._cancel()
        for key in ("settle", "encode", "prepare"):
            self._tasks.cancel(key)

    def stop(self) -> None:
        """Keep the labels that the running solve has reached."""
        if self.trace:
            self.trace.stop_wanted = True

    def explain(self) -> None:
        """Solve a mask that came from undo or from a file again, for its frames and costs only."""
        state = self._history.state
        if self.trace is None and state.prompts.mask and not state.solve_error:
            start = state.prompts.start or WarmStart(state.prompts.base)
            self.trace = Trace(self._slice)
            work = partial(solve, self._snapshot(), self._cache, start, self.trace)
            self._tasks.run(work, self._explained, key="solve", failed=lambda _: None)

    def encode(self) -> None:
        """Show the image to the object model, and then solve with it if a solve went without."""
        snapshot = self._snapshot()
        prior = snapshot.state.settings.prior
        if prior is None:
            self._tasks.cancel("encode")
        elif not (self.encoding and self._encoding == prior):
            self._encoding = prior
            work = partial(encode_for_prior, self._cache, prior, snapshot, stepwise=True)
            self._tasks.run(work, self._encoded, key="encode", failed=self._prior_failed)

    def _cancel(self) -> None:
        self._tasks.cancel("solve")
        self.solving, self._is_held, self.trace, self.solution = False, False, None, None

    def _finished(self, start: State, outcome: tuple[State, Solution | None]) -> None:
        after, solution = outcome
        # Whatever else a solve depends on restarts it when it changes.
        state = replace(
            self._history.state,
            prompts=after.prompts,
            pending=after.pending,
            solve_error=after.solve_error,
        )
        if after.objects is not start.objects:
            state = replace(state, objects=after.objects)
        self._history.amend(state)
        self.solving, self.solution = False, solution
        if solution is None or after.prompts.is_blank:
            self.solution = self.trace = None
        if self.lacks_prior:
            self.encode()
        self._return_memory()
        self._changed()
        if after.solve_error is NOTHING_IN_BOX:
            self._complain(NOTHING_IN_BOX.message)

    def _failed(self, message: str) -> None:
        state = self._history.state
        self._finished(state, (replace(state, solve_error=SolveError(message)), None))

    def _settle_next(self) -> None:
        """See that the first owed solve runs. A person's own come before imported boxes."""
        solves = self._history.state.objects.owed_solves
        waiting = (owed for owed in solves if owed not in self._crashed)
        owed = min(waiting, key=lambda owed: owed.settings is None, default=None)
        if owed is self._settling:
            return
        self._tasks.cancel("settle")
        self._settling = owed
        if owed:
            self._tasks.run(
                partial(settled, self._snapshot(), self._cache, owed),
                self._settled,
                key="settle",
                failed=lambda error: self._not_settled(str(error)),
                crashed=lambda: self._not_settled(_CRASHED),
            )
        elif self._is_held:
            self.restart()

    def _settled(self, outcome: Settled) -> None:
        before, self._settling = self._history.state, None
        owed, error = outcome.settlement.owed, outcome.error
        note: str | None
        is_free = before.prompts.is_blank and not before.objects.opened()
        if error and owed.is_resumable and is_free:
            state, note = resumed(before, owed), f"Nothing was accepted. {error.message}"
            state = replace(state, solve_error=error)
        else:
            state, note = replace(before, objects=outcome.applied_to(before.objects)), outcome.note
        self._history.amend(state)
        self.follow(before, afresh=self._is_held)
        self._return_memory()
        self._changed()
        if note:
            self._complain(note)

    def _not_settled(self, message: str) -> None:
        """The object stays in the list with its marks, and is tried again when next opened."""
        self._crashed.update(filter(None, [self._settling]))
        self._settle_next()
        self._complain(message)

    def _return_memory(self) -> None:
        if math.prod(self._history.state.shape) > _LARGE_PIXELS:
            self._tasks.run(lambda _: return_free_memory(), key="trim")

    def _explained(self, outcome: Solution | SolveError) -> None:
        # The mask on screen is not this one, so the object model must not start a solve for it.
        if isinstance(outcome, Solution):
            self.solution = replace(outcome, lacks_prior=False)
        self._changed()

    def _encoded(self, is_skimmed: bool) -> None:
        """After a skim, the sharp encoding waits for the solve, so as not to slow it down."""
        self._encoding = None
        if self.solving or self.lacks_prior:
            self._history.amend(self._history.state.needing("solve"))
            self.restart()
        elif is_skimmed:
            self.encode()
        self._changed()

    def _prior_failed(self, error: SegappError) -> None:
        state = self._history.state
        self._history.amend(replace(state, settings=replace(state.settings, prior=None)))
        self.solution = self.solution and replace(self.solution, lacks_prior=False)
        self._complain(f"{error} Colour alone is used meanwhile.")
        self._changed()


def encode_for_prior(
    cache: LazyCache, prior: str, snapshot: Snapshot | None, task: Task, stepwise: bool = False
) -> bool:
    """Have the object model read an image and, given a snapshot, the crop round a small object.

    It never downloads the model. A volume's marked slices are read when they are solved. With
    `stepwise` it may only skim the image, and then returns True.
    """
    if not wait_until_ready(task.cancelled):
        return False
    from segapp._networks.sam.weights import is_downloaded
    from segapp._segment.terms.sam.encoder import encode

    if not is_downloaded(prior):
        raise SegappError("The object model is not on this computer; switch it on to download it.")
    if cache.is_volume or not (image := cache.get(task.cancelled)):
        return False
    request = None
    if snapshot and snapshot.state.prompts.has_example:
        request = snapshot.request(WarmStart(snapshot.state.prompts.base))
    return encode(image, prior, request, task.cancelled, stepwise)


def _asked(state: State) -> tuple[object, ...]:
    """A value that changes when the open mask's solve must start again."""
    return state.prompts, state.ignore, state.pending, state.solve_error


def _reads_objects(state: State) -> bool:
    """Whether the outcome of the open mask's solve depends on the list of objects."""
    return state.settings.keep_out or state.prompts.found or finds_objects(state)
