"""One solve, on a worker thread: a snapshot goes in, frames stream out, a mask comes back."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import ClashError, SegappError
from segapp._session.document.labels import BACKGROUND
from segapp._session.document.raster import Raster
from segapp._session.document.snapshot import Snapshot, constraint_keys
from segapp._session.document.state import Obstacle, State
from segapp._session.solve.warmup import Subject
from segapp._session.tasks import Task

if TYPE_CHECKING:
    from segapp.mrf._result import Frame

_REPLAY_FRAMES, _REPLAY_BYTES = 96, 48 * 2**20
_STOPPED = Obstacle("Stopped early. Paint another stroke, or choose Solve again.", "hint")


class Trace:
    """What a solve has shown so far. The worker writes it and the window reads it."""

    def __init__(self) -> None:
        self.latest: Frame | None = None
        self.frames: list[Frame] = []  # Evenly thinned, for the replay.
        self.curve: list[tuple[int, float, float]] = []  # Iteration, energy and bound.
        self.stop_wanted = False
        self._stride = 1

    def add(self, frame: "Frame") -> bool:
        if len(self.curve) % self._stride == 0:
            frames = [*self.frames, frame]
            size = sum(kept._planes.nbytes for kept in frames)
            if len(frames) > _REPLAY_FRAMES or size > _REPLAY_BYTES:
                frames, self._stride = frames[:-1:2], 2 * self._stride
            self.frames = frames
        self.curve.append((frame.iteration, frame.energy, frame.bound))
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


def solve(
    snapshot: Snapshot, subject: Subject, previous: Raster | None, trace: Trace, task: Task
) -> Solution | Obstacle | None:
    """None if the task was cancelled."""
    if not (prepared := subject.prepared(task.cancelled)):
        return None
    from segapp._segment.pipeline import run
    from segapp._segment.result import Cancelled, NeedStrokes

    started = time.perf_counter()
    try:
        request = snapshot.request(previous)
        lacks_prior = False
        if request.prior:
            from segapp._segment.terms.sam.encoder import is_encoded

            if lacks_prior := not is_encoded(prepared, request.prior, request):
                request = replace(request, prior=None)
        result = run(prepared, request, callback=trace.add, cancelled=task.cancelled)
    except Cancelled:
        return None
    except NeedStrokes as error:
        return Obstacle(str(error), "hint")
    except SegappError as error:
        return _obstacle(error, snapshot.state)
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
    )


def previous_mask(state: State) -> Raster:
    """The mask that the pending solve corrects. It is empty for a solve from scratch."""
    return (state.work.mask if state.pending == "correct" else None) or state.work.imported


def with_outcome(state: State, previous: Raster, outcome: Solution | Obstacle) -> State:
    if isinstance(outcome, Obstacle):
        # A clash keeps the last good mask. With too few strokes, no solved mask is true any more.
        mask = state.work.imported if outcome.kind == "hint" else state.work.mask
        return replace(state.with_work(mask=mask), obstacle=outcome)
    state = state.with_work(mask=outcome.mask, previous=previous)
    if outcome.status == "stopped":
        return replace(state, obstacle=_STOPPED, pending="solve")
    return replace(state, pending=None)


def settled(snapshot: Snapshot) -> Snapshot:
    """The snapshot with the solve done that it is still owed, so that no stale mask goes out."""
    state = snapshot.state
    if not state.needs_solve:
        return snapshot
    snapshot = replace(snapshot, image=(image := snapshot.read_image()))
    previous = previous_mask(state)
    outcome = solve(snapshot, Subject(image.pixels), previous, Trace(), Task(None))
    assert outcome is not None
    return replace(snapshot, state=with_outcome(state, previous, outcome))


def _obstacle(error: SegappError, state: State) -> Obstacle:
    if not isinstance(error, ClashError):
        return Obstacle(str(error))
    keys = constraint_keys(state.work)
    clashing = {keys[position] for position in error.positions if position < len(keys)}
    kinds = getattr(error, "kinds", ())
    if "box" in kinds:
        clashing.add(("box", 0))
    if "pins" in kinds:
        clashing.update(("pins", label_id) for label_id in state.work.pins.counts)
    return Obstacle(_with_names(str(error), state), "error", frozenset(clashing))


def _with_names(message: str, state: State) -> str:
    """The engine knows labels by their numbers, and the user by their names."""
    names = {label.id: label.name for label in state.labels}
    names = {0: names[BACKGROUND], 255: names[BACKGROUND], **names}
    return re.sub(
        r"\b[Ll]abel (\d+)",
        lambda found: f"“{names[int(found[1])]}”" if int(found[1]) in names else found[0],
        message,
    )
