"""One solve, on a worker thread: a snapshot goes in, frames stream out, a mask comes back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import ClashError, SegappError
from segapp._model.labels import BACKGROUND_MARK, label_of
from segapp._model.prompts import Prompts, WarmStart
from segapp._model.raster import Raster
from segapp._model.regions import label_pieces
from segapp._model.similar import finds_objects, with_found
from segapp._model.state import SolveError, State
from segapp._session.snapshot import Snapshot, constraint_keys
from segapp._session.solve.trace import Trace
from segapp._session.solve.warmup import LazyCache
from segapp._session.tasks import Task

if TYPE_CHECKING:
    from segapp._segment.correction_state import CorrectionState
    from segapp._segment.image.cache import ImageCache
    from segapp._segment.request import Request
    from segapp.mrf._result import Gap

_STOPPED = SolveError("Stopped early. Paint another stroke, or choose Segment again.", "hint")
NOTHING_IN_BOX = SolveError(
    "Nothing was found in the box. Click the object, drag a tighter box, or draw a polygon.", "hint"
)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solve's mask, with the figures that the solver's panel shows."""

    mask: Raster
    status: str
    energy: float
    bound: float
    seconds: float
    ids: tuple[int, ...]  # The class of each plane of the costs; background is 0.
    costs: Callable[[], NDArray[np.float32]]
    lacks_prior: bool  # The object model was wanted, but has at most skimmed the image.
    memory: "CorrectionState"
    local: tuple[int, int, int, int] | None = None  # All that a correction changed.
    costs_key: object = None  # Equal for solves that minimised the same costs.
    gap: "Gap | None" = None  # The solver's, before any clean-up.
    cleaned: float = 0.0  # Pixels that the clean-up changed.


def start_of(state: State) -> WarmStart:
    """Where the pending solve begins. Its mask is empty for a solve from scratch."""
    prompts = state.prompts
    afresh = state.settings.mode == "gmm" or (state.settings.mode == "similar" and prompts.found)
    if state.pending == "correct" and prompts.mask and prompts.has_example and not afresh:
        return prompts.as_start()
    # Corrections are kept, unless a constraint that may be gone has left its trace in them.
    if state.pending == "constrain" and prompts.start and not (prompts.start.constrained or afresh):
        return prompts.start
    return WarmStart(prompts.base)


def solved(
    snapshot: Snapshot, cache: LazyCache, trace: Trace, task: Task, wait_for_prior: bool = False
) -> tuple[State, Solution | None] | None:
    """The state after its open mask's solve, and how that went. None if the task was cancelled."""
    if not cache.get(task.cancelled, snapshot.geometry.spacing):
        return None
    from segapp._segment.result import Cancelled

    try:
        state, solution = _solved(snapshot, cache, trace, task, wait_for_prior)
    except Cancelled:
        return None
    return state.ready_to_draw(), solution


def solve(
    snapshot: Snapshot,
    cache: LazyCache,
    start: WarmStart,
    trace: Trace,
    task: Task,
    wait_for_prior: bool = False,
) -> Solution | SolveError | None:
    """Minimise the energy of the open prompts. None if the task was cancelled."""
    if not (image := cache.get(task.cancelled, snapshot.geometry.spacing)):
        return None
    from segapp._segment.pipeline import run
    from segapp._segment.result import Cancelled, NeedStrokes

    started = time.perf_counter()
    try:
        request = replace(
            snapshot.request(start), prove=True, splits_later=snapshot.state.rules.split
        )
        if lacks_prior := not (wait_for_prior or _has_prior(image, request)):
            request = _meanwhile(image, request)
        if image.is_volume:
            from segapp._session.solve.volumes import segmented

            result = segmented(snapshot, image, request, trace, task)
        else:
            result = run(image, request, callback=trace.add, cancelled=task.cancelled)
    except Cancelled:
        return None
    except NeedStrokes as error:
        return SolveError(str(error), "hint")
    except SegappError as error:
        return _solve_error(error, snapshot.state)
    without_labels = replace(result, labels=np.empty((0, 0), np.uint8))
    return Solution(
        snapshot.state.prompts.mask.with_array(result.labels),
        result.status,
        result.energy,
        result.bound,
        time.perf_counter() - started,
        result._ids,
        lambda: without_labels._costs,
        lacks_prior,
        result._correction,
        None if result._local is None else result._local.rect,
        result._costs_key,
        result._gap,
        result._cleaned,
    )


def _solved(
    snapshot: Snapshot, cache: LazyCache, trace: Trace, task: Task, wait_for_prior: bool
) -> tuple[State, Solution | None]:
    """Take the steps from prompts to objects in turn. Raises `Cancelled`."""
    from segapp._segment.result import Cancelled

    if snapshot.state.prompts.slice_boxes:
        from segapp._session.solve.volumes import with_boxes_as_strokes

        snapshot = replace(snapshot, state=with_boxes_as_strokes(snapshot, task.cancelled))
        if not snapshot.state.prompts.has_example:
            return replace(snapshot.state, pending=None, solve_error=NOTHING_IN_BOX), None
    state, start = snapshot.state, start_of(snapshot.state)
    if _is_all_by_hand(state.prompts):
        return replace(_unsolved(snapshot), pending=None, solve_error=None), None
    if (outcome := solve(snapshot, cache, start, trace, task, wait_for_prior)) is None:
        raise Cancelled
    if isinstance(outcome, SolveError):
        # A clash keeps the last good mask. With too few strokes, no solved mask is true any more.
        state = _unsolved(snapshot) if outcome.kind == "hint" else state
        return replace(state, solve_error=outcome), None
    state = _with_mask(state, outcome.mask, outcome.memory, start)
    numbers = None
    try:
        if finds_objects(state):
            numbers = _told_apart(replace(snapshot, state=state), cache, outcome, trace, task)
    except Cancelled:
        if task.cancelled():
            raise
        outcome = replace(outcome, status="stopped")
    state = with_found(state, numbers)
    if outcome.status == "stopped":
        return replace(state, solve_error=_STOPPED, pending="solve"), outcome
    error = NOTHING_IN_BOX if state.prompts.box and not state.prompts.mask else None
    return replace(state, pending=None, solve_error=error), outcome


def _meanwhile(image: "ImageCache", request: "Request") -> "Request":
    """What can be answered while the object model is still reading the image."""
    from segapp._segment.terms.sam.encoder import is_skimmed

    may_skim = request.prior and request.mode == "object" and not image.is_volume
    if may_skim and is_skimmed(image.only(request.channels), str(request.prior)):
        return replace(request, quick=True)
    return replace(request, prior=None)


def _has_prior(image: "ImageCache", request: "Request") -> bool:
    """Whether the object model, if it is wanted, can answer at once."""
    if not request.prior:
        return True
    from segapp._networks.sam.weights import is_downloaded
    from segapp._segment.terms.sam.encoder import is_encoded

    if image.is_volume:  # Its marked slices are read when they are solved.
        return is_downloaded(request.prior)
    return is_encoded(image, request.prior, request)


def _told_apart(
    snapshot: Snapshot, cache: LazyCache, solution: Solution, trace: Trace, task: Task
) -> NDArray[np.integer]:
    """A number for each object of the open mask."""
    from segapp._segment.instances.api import split_objects

    mask, image = (
        snapshot.state.prompts.mask.to_array(),
        cache.get(task.cancelled, snapshot.geometry.spacing),
    )
    if not (image and snapshot.state.rules.split):
        return label_pieces(mask).astype(np.int32)
    request = snapshot.request()
    return split_objects(
        image,
        replace(request, prior=None) if solution.lacks_prior else request,
        mask,
        cancelled=lambda: task.cancelled() or trace.stop_wanted,
    )


def _is_all_by_hand(prompts: Prompts) -> bool:
    """Whether the mask follows from the marks with no solve."""
    if not prompts.has_example:
        return not prompts.is_constrained if prompts.pins or prompts.drawn else not prompts.strokes
    return not any((prompts.strokes, prompts.box, prompts.areas, prompts.aparts))


def _unsolved(snapshot: Snapshot) -> State:
    """The state with only the mask that needs no solve: its base, its pins and what was drawn."""
    prompts = snapshot.state.prompts
    mask = prompts.base.overlaid(prompts.pins and prompts.pins.without(snapshot.excluded()))
    return with_found(_with_mask(snapshot.state, mask, None, None), None)


def _with_mask(
    state: State, mask: Raster, memory: "CorrectionState | None", start: WarmStart | None
) -> State:
    prompts = state.prompts
    mask = mask.overlaid(prompts.drawn).remapped({BACKGROUND_MARK: 0})
    return state.with_prompts(mask=mask, seen=prompts.marks(), memory=memory, start=start)


def _solve_error(error: SegappError, state: State) -> SolveError:
    """The engine's refusal, with the constraints that it blames."""
    if not isinstance(error, ClashError):
        return SolveError(str(error))
    keys = constraint_keys(state.prompts)
    clashing = {keys[position] for position in error.positions if position < len(keys)}
    kinds = getattr(error, "kinds", ())
    if "box" in kinds:
        clashing.add(("box", 0))
    if "pins" in kinds:
        clashing.update(("pins", label_of(mark)) for mark in state.prompts.pins.counts)
    return SolveError(str(error), "error", frozenset(clashing))
