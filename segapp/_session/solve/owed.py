"""Runs the solve that a listed object is owed, on a worker thread."""

import statistics
from dataclasses import dataclass, replace

from segapp._model import edits
from segapp._model.accepting import accepted, resumed
from segapp._model.labels import BACKGROUND_MARK
from segapp._model.object import Object, OwedSolve
from segapp._model.objects import Objects
from segapp._model.rules import MeasureRules
from segapp._model.settlement import Settlement
from segapp._model.state import SolveError, State
from segapp._session.snapshot import Snapshot
from segapp._session.solve.trace import Trace
from segapp._session.solve.warmup import LazyCache
from segapp._session.solve.worker import solved
from segapp._session.tasks import Task

_NOTHING_NEW = SolveError(
    "The marks found nothing that is not labelled already; paint more, or change that object.",
    "hint",
)


@dataclass(frozen=True, eq=False)
class Settled:
    """The outcome of an owed solve. After an `error`, its objects are what could be saved."""

    settlement: Settlement
    objects: Objects  # The list that it was solved in, with the settlement applied.
    error: SolveError | None = None
    note: str | None = None  # What the user must be told of those objects.

    def applied_to(self, objects: Objects) -> Objects:
        is_unchanged = objects is self.settlement.before
        return self.objects if is_unchanged else self.settlement.applied_to(objects)


def settled(snapshot: Snapshot, cache: LazyCache, owed: OwedSolve, task: Task) -> Settled | None:
    """Solve and accept the prompts of `owed`, as if they were still open. None if cancelled."""
    before = snapshot.state
    waiting = before.objects.owed(owed)[0]
    snapshot = without_missing_model(replace(snapshot, state=_resumed(before, owed), notes=()))
    start = end = snapshot.state
    if owed.pending == "click":
        end = _with_clicked(snapshot, cache, waiting, task)
    elif start.needs_solve:
        if not (outcome := solved(snapshot, cache, Trace(), task, wait_for_prior=True)):
            return None
        end = outcome[0]
    notes, error = [*snapshot.notes], end.solve_error
    if error:
        notes.append(f"Object {waiting.number} has only its marks or last mask. {error.message}")
        end = _with_what_is_known(end)
    if owed.pending != "click":
        end = accepted(replace(end, pending=None))
    settlement = Settlement.between(owed, before.objects, start.objects, end.objects)
    if owed.is_resumable and not (error or settlement.new or settlement.changes):
        error = _NOTHING_NEW
        notes.append(f"Object {waiting.number} has left the list. {error.message}")
    after = replace(before, objects=settlement.applied_to(before.objects)).ready_to_draw()
    return Settled(settlement, after.objects, error, " ".join(notes) or None)


def without_missing_model(snapshot: Snapshot) -> Snapshot:
    """Switch the object model off if it is not on this computer, as nothing is fetched unasked."""
    from segapp._networks.sam.weights import is_downloaded

    state = snapshot.state
    if not state.settings.prior or is_downloaded(state.settings.prior):
        return snapshot
    note = (
        f"The last marks on {snapshot.image_path.name} were solved without the object model, "
        "which is not on this computer."
    )
    state = replace(state, settings=replace(state.settings, prior=None))
    return replace(snapshot, state=state, notes=(*snapshot.notes, note))


def _resumed(state: State, owed: OwedSolve) -> State:
    """The state in which the prompts of `owed` are open, under their own settings."""
    state = resumed(state, owed)
    if owed.settings:
        return replace(state, settings=owed.settings)
    settings = replace(state.settings, mode="object", keep_out=False)
    return replace(state, settings=settings, rules=MeasureRules())


def _with_what_is_known(state: State) -> State:
    """After a failed solve, the last mask stands for the object, or else its marks or its box."""
    prompts = state.prompts
    mask = prompts.mask or prompts.marks().remapped({BACKGROUND_MARK: 0})
    if not mask:
        boxes = [(prompts.box, prompts.box_label)] if prompts.box else prompts.slice_boxes
        for box, label_id in boxes:
            mask = mask.filled(box, label_id)
    return state.with_prompts(mask=mask)


def _with_clicked(snapshot: Snapshot, cache: LazyCache, clicked: Object, task: Task) -> State:
    """The state with the one thing under a click, if there is room for one."""
    state = snapshot.state
    if not (image := cache.get(task.cancelled, snapshot.geometry.spacing)):
        return state
    from segapp._segment.missed import object_at

    others = [obj for obj in state.objects if obj.class_id == clicked.class_id and not obj.owed]
    usual = statistics.median(obj.mask.area for obj in others) if others else None
    taken = state.objects.occupied()
    if others:  # It may lie inside an object of another class, as a spot does in a nucleus.
        taken &= state.settings.keep_out
        for obj in others:
            taken[obj.box.slices] |= obj.mask.pixels()
    mask = object_at(image, snapshot.request(), clicked.box.start, taken, usual)
    return edits.put(state, [Object(0, clicked.class_id, mask)]) if mask else state
