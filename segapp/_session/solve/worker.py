"""One solve, on a worker thread: a snapshot goes in, frames stream out, a mask comes back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import ClashError, SegappError
from segapp._segment.correction_state import CorrectionState
from segapp._session.document.finding import finds_objects, with_found
from segapp._session.document.labels import BACKGROUND_MARK, label_of
from segapp._session.document.objects import Object
from segapp._session.document.opening import accepted, occupied
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect
from segapp._session.document.shapes import Point
from segapp._session.document.snapshot import Snapshot, constraint_keys
from segapp._session.document.state import SolveError, State
from segapp._session.document.work import Start, Work
from segapp._session.solve.warmup import Subject
from segapp._session.tasks import Task

if TYPE_CHECKING:
    from segapp._segment.image.cache import ImageCache
    from segapp._segment.request import Request
    from segapp._session.volume.section import Section
    from segapp.mrf._result import Frame

_REPLAY_FRAMES, _REPLAY_BYTES = 96, 48 * 2**20
_STOPPED = SolveError("Stopped early. Paint another stroke, or choose Segment again.", "hint")
NOTHING_IN_BOX = SolveError(
    "Nothing was found in the box. Click the object, drag a tighter box, or draw a polygon.", "hint"
)


class Step(NamedTuple):
    """A frame's figures. Where the `stage` changes, so do the costs."""

    iteration: int
    energy: float
    bound: float
    fractional: float
    stage: str


class Trace:
    """What a solve has shown so far. The worker writes it and the window reads it."""

    def __init__(self, section: "Section | None" = None) -> None:
        self.section = section  # Of a volume: the slice on screen, which the frames show.
        self.latest: Frame | None = None
        self.frames: list[Frame] = []  # Evenly thinned, for the replay.
        self.curve: list[Step] = []
        self.stop_wanted = False
        self.splitting: tuple[int, int] | None = None  # Steps done and in all, after the solve.
        self._stride = 1

    def split_so_far(self, done: int, total: int) -> None:
        self.splitting = (done, total)

    def add(self, frame: "Frame") -> bool:
        if len(self.curve) % self._stride == 0:
            frames = [*self.frames, frame]
            size = sum(kept._planes.nbytes for kept in frames)
            if len(frames) > _REPLAY_FRAMES or size > _REPLAY_BYTES:
                frames, self._stride = frames[:-1:2], 2 * self._stride
            self.frames = frames
        stage = getattr(frame, "_stage", "")
        self.curve.append(Step(frame.iteration, frame.energy, frame.bound, frame.fractional, stage))
        self.latest = frame
        return self.stop_wanted


@dataclass(frozen=True, eq=False)
class Solution:
    mask: Raster
    status: str
    energy: float
    bound: float
    seconds: float
    ids: tuple[int, ...]  # The class of each plane of the costs; background is 0.
    costs: Callable[[], NDArray[np.float32]]
    lacks_prior: bool  # The object model was wanted, but has not seen the image yet.
    memory: CorrectionState
    local: Rect | None = None  # All that a correction changed.
    costs_key: object = None  # Equal for solves that minimised the same costs.


def start_of(state: State) -> Start:
    """Where the pending solve begins. Its mask is empty for a solve from scratch."""
    work = state.work
    afresh = state.settings.mode == "gmm" or (state.settings.mode == "similar" and work.found)
    if state.pending == "correct" and work.mask and work.has_prompt and not afresh:
        return work.as_start()
    # Corrections are kept, unless a constraint that may be gone has left its trace in them.
    if state.pending == "constrain" and work.start and not (work.start.constrained or afresh):
        return work.start
    return Start(work.base)


def solved(
    snapshot: Snapshot, subject: Subject, trace: Trace, task: Task, wait_for_prior: bool = False
) -> tuple[State, Solution | None] | None:
    """The state after its pending solve, and how that went. None if the task was cancelled."""
    state, work, start = snapshot.state, snapshot.state.work, start_of(snapshot.state)
    if state.pending == "accept":
        return accepted(state), None
    if _is_all_by_hand(work):
        return _ended(_unsolved(snapshot), None), None
    outcome = solve(snapshot, subject, start, trace, task, wait_for_prior)
    if outcome is None or not (prepared := subject.prepared(task.cancelled)):
        return None
    if isinstance(outcome, SolveError):
        # A clash keeps the last good mask. With too few strokes, no solved mask is true any more.
        if outcome.kind == "hint":
            state = _unsolved(snapshot)
        return replace(state, solve_error=outcome, accepting=False), None
    state = _with_mask(state, outcome.mask, outcome.memory, start)
    numbers = None
    if finds_objects(state):
        from segapp._segment.result import Cancelled

        try:
            numbers = _told_apart(prepared, replace(snapshot, state=state), outcome, trace, task)
        except Cancelled:
            if task.cancelled():
                return None
            outcome = replace(outcome, status="stopped")
    state = with_found(state, numbers)
    if outcome.status == "stopped":
        return replace(state, solve_error=_STOPPED, pending="solve", accepting=False), outcome
    return _ended(state, NOTHING_IN_BOX if work.box and not state.work.mask else None), outcome


def solve(
    snapshot: Snapshot,
    subject: Subject,
    start: Start,
    trace: Trace,
    task: Task,
    wait_for_prior: bool = False,
) -> Solution | SolveError | None:
    """None if the task was cancelled."""
    if not (prepared := subject.prepared(task.cancelled)):
        return None
    from segapp._segment.pipeline import run
    from segapp._segment.result import Cancelled, NeedStrokes

    started = time.perf_counter()
    try:
        request = snapshot.request(start)
        is_volume = snapshot.source.is_volume
        if lacks_prior := not (wait_for_prior or _has_prior(prepared, request, is_volume)):
            request = replace(request, prior=None)
        if is_volume:
            from segapp._session.volume.solving import segmented

            result = segmented(snapshot, prepared, request, trace, task)
        else:
            request = replace(request, progress=task.progress)
            result = run(prepared, request, callback=trace.add, cancelled=task.cancelled)
    except Cancelled:
        return None
    except NeedStrokes as error:
        return SolveError(str(error), "hint")
    except SegappError as error:
        return _solve_error(error, snapshot.state)
    without_labels = replace(result, labels=np.empty((0, 0), np.uint8))
    return Solution(
        snapshot.state.work.mask.with_array(result.labels),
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
    )


def _has_prior(prepared: "ImageCache", request: "Request", is_volume: bool) -> bool:
    """Whether the object model, if it is wanted, can answer at once."""
    if not request.prior:
        return True
    from segapp._networks.sam.weights import is_downloaded
    from segapp._segment.terms.sam.encoder import is_encoded

    return (
        is_downloaded(request.prior) if is_volume else is_encoded(prepared, request.prior, request)
    )


def _told_apart(
    prepared: "ImageCache", snapshot: Snapshot, solution: Solution, trace: Trace, task: Task
) -> NDArray[np.integer]:
    from skimage.measure import label

    from segapp._measure.rules import MeasureRules
    from segapp._segment.instances.api import split_objects

    if snapshot.source.is_volume:
        from segapp._session.volume.solving import pieces

        return pieces(snapshot)
    mask = snapshot.state.work.mask.to_array()
    if not MeasureRules.of(snapshot.extras).split:
        return label(mask, connectivity=2).astype(np.int32)
    request = (
        replace(snapshot.request(), prior=None) if solution.lacks_prior else snapshot.request()
    )
    return split_objects(
        prepared,
        request,
        mask,
        cancelled=lambda: task.cancelled() or trace.stop_wanted,
        progress=trace.split_so_far,
    )


def missed_object(
    snapshot: Snapshot, subject: Subject, point: Point, class_id: int, task: Task
) -> Object | None:
    """The one under a click. None if the task was cancelled, or there is no room for one."""
    if not (prepared := subject.prepared(task.cancelled)):
        return None
    from segapp._segment.missed import object_at

    taken = occupied(snapshot.state.objects, snapshot.state.ignore.rect)
    left, top, pixels = object_at(
        prepared, snapshot.request(), (int(point[0]), int(point[1])), taken
    )
    patch = Patch.of(pixels, left, top)
    return Object(0, class_id, patch) if patch else None


def _is_all_by_hand(work: Work) -> bool:
    """Whether the mask follows from the marks with no solve."""
    if not work.has_prompt:
        return not work.is_constrained if work.pins or work.drawn else not work.strokes
    return not any((work.strokes, work.box, work.areas, work.aparts))


def _unsolved(snapshot: Snapshot) -> State:
    work = snapshot.state.work
    mask = work.base.overlaid(work.pins and work.pins.without(snapshot.walls()))
    return with_found(_with_mask(snapshot.state, mask, None, None), None)


def _with_mask(
    state: State, mask: Raster, memory: CorrectionState | None, start: Start | None
) -> State:
    work = state.work
    mask = mask.overlaid(work.drawn).remapped({BACKGROUND_MARK: 0})
    return state.with_work(mask=mask, seen=work.marks(), memory=memory, start=start)


def _ended(state: State, solve_error: SolveError | None) -> State:
    accepts = state.accepting and state.work.mask
    state = replace(state, pending=None, accepting=False, solve_error=solve_error)
    return accepted(state) if accepts else state


def _solve_error(error: SegappError, state: State) -> SolveError:
    if not isinstance(error, ClashError):
        return SolveError(str(error))
    keys = constraint_keys(state.work)
    clashing = {keys[position] for position in error.positions if position < len(keys)}
    kinds = getattr(error, "kinds", ())
    if "box" in kinds:
        clashing.add(("box", 0))
    if "pins" in kinds:
        clashing.update(("pins", label_of(mark)) for mark in state.work.pins.counts)
    return SolveError(str(error), "error", frozenset(clashing))
