"""One open image: every edit that can be made to it, each as one undo step."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.image import SourceImage
from segapp._io.pixel_size import PixelSize
from segapp._jobs.rules import MeasureRules
from segapp._session.document import by_hand, edits, opening
from segapp._session.document.history import History
from segapp._session.document.labels import BACKGROUND, Labels, mark_of
from segapp._session.document.objects import Object
from segapp._session.document.painting import Layer, Painting
from segapp._session.document.raster import Raster, Rect, overlap
from segapp._session.document.shapes import Point
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import ConstraintKey, Pending, State
from segapp._session.document.work import AreaLimit, Spot
from segapp._session.solve.controller import Solver
from segapp._session.solve.warmup import Subject
from segapp._session.solve.worker import NOTHING_IN_BOX, missed_object
from segapp._session.tasks import Task, Tasks

Change = Callable[[State], State]
_ACCEPT = "Accept object"


class Session:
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
        return Snapshot(self.source, self.state, self.image)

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

    def clear_marks(self) -> None:
        self._edit("Clear", opening.dropped)

    def set_box(self, box: Rect | None, label_id: int) -> None:
        if box:
            box = overlap(box, self.shown.ignore.rect)
            if box[0] >= box[2] or box[1] >= box[3]:
                return
        self._edit("Box", partial(_boxed, box, self._object_label(label_id)), "solve")

    def set_tight(self, tight: bool) -> None:
        self._edit("Tight box", lambda it: it.with_work(tight=tight), "constrain")

    def set_area(self, limit: AreaLimit, merge: bool = False) -> None:
        def limited(state: State) -> State:
            areas = {area.label: area for area in (*state.work.areas, limit)}
            return state.with_work(areas=tuple(areas.values()))

        self._edit("Area limit", limited, "constrain", merge)

    def set_apart(self, position: int, pair: tuple[Spot, Spot]) -> None:
        """Replace a keep-apart pair, or add one past the end."""

        def paired(state: State) -> State:
            old = state.work.aparts
            return state.with_work(aparts=(*old[:position], pair, *old[position + 1 :]))

        self._edit("Keep apart", paired, "constrain")

    def remove_constraint(self, key: ConstraintKey) -> None:
        kind, number = key

        def removed(state: State) -> State:
            work = state.work
            if kind == "box":
                return state.with_work(box=None)
            if kind == "pins":
                return state.with_work(pins=work.pins.remapped({mark_of(number): 0}))
            if kind == "area":
                return state.with_work(areas=tuple(a for a in work.areas if a.label != number))
            return state.with_work(aparts=work.aparts[:number] + work.aparts[number + 1 :])

        self._edit(
            "Remove constraint", removed, "solve" if kind in ("box", "pins") else "constrain"
        )

    def change_settings(self, merge: bool = False, **changes: Any) -> None:
        def changed(state: State) -> State:
            return replace(state, settings=replace(state.settings, **changes))

        self._edit("Change settings", changed, "solve", merge)
        self.solver.encode()

    def solve_again(self) -> None:
        self._edit("Segment again", lambda it: it.needing("solve"), "solve")

    def set_labels(self, labels: Labels, text: str) -> None:
        """At once, even while an accept waits, since the next stroke may be of a new label."""
        self.end_painting()
        if {it.id for it in self.state.labels} - {it.id for it in labels}:
            self._catch_up()
        self._apply(text, lambda it: it.with_labels(labels), None, merge=False, selects=False)

    def change_label(self, label_id: int, text: str, **changes: Any) -> None:
        labels = (replace(it, **changes) if it.id == label_id else it for it in self.state.labels)
        self.set_labels(tuple(labels), text)

    def import_work(self, labels: Labels, imported: State) -> None:
        """Start again from a file's objects."""

        def replaced(state: State) -> State:
            state = state.closed(imported.objects)
            return replace(state, labels=labels, ignore=imported.ignore, source=imported.source)

        self._catch_up()
        self.selection = frozenset()
        self._apply("Import", replaced, None, merge=False, selects=False)

    def import_strokes(self, labels: Labels, strokes: Raster) -> None:
        def added(state: State) -> State:
            joined = state.work.strokes.overlaid(strokes)
            return _with_more(labels, state).with_work(strokes=joined)

        self._edit("Import strokes", added, "solve")

    def accept(self, anyway: bool = False) -> None:
        """Put the open mask in the list, and start on the next object."""
        self.end_painting()
        state = self.state
        if not (self.solver.solving or state.work.mask or self.selection):
            raise SegappError("There is no object to accept yet; paint strokes or drag a box.")
        if not anyway and (caveat := self.snapshot().caveat):
            raise SegappError(caveat)
        self.select(())
        self._edit(_ACCEPT, _accepted, selects=False)

    def select(self, numbers: Iterable[int]) -> None:
        if (selection := self._present(frozenset(numbers))) != self.selection:
            self.selection = selection
            self._changed()

    def reopen(self, numbers: Collection[int]) -> None:
        """Bring back the marks of objects, to go on with. What is open is accepted first."""
        if caveat := self.snapshot().caveat:
            raise SegappError(caveat)
        if self.solver.solving:
            self.accept()
        self._edit("Reopen object", lambda it: opening.reopened(it, numbers))

    def put_objects(self, objects: Sequence[Object], text: str) -> None:
        """Each takes the place of the object of its number, or goes on top."""
        self._edit(text, lambda it: edits.put(it, objects), selects=False)

    def add_at(self, point: Point, class_id: int) -> None:
        """Add the one object under a click, and leave all that was found as it is."""
        find = partial(missed_object, subject=self._subject, point=point, class_id=class_id)

        def added(snapshot: Snapshot, task: Task) -> State:
            it = find(snapshot, task=task)
            return edits.put(snapshot.state, [it]) if it else snapshot.state

        self._edit_slowly("Add object", added)

    def paste(self, labels: Labels, objects: Sequence[Object]) -> None:
        self._edit("Paste", lambda it: edits.added(_with_more(labels, it), objects))

    def delete(self, numbers: Collection[int]) -> None:
        self._edit("Delete", lambda it: edits.deleted(it, numbers))

    def set_class(self, numbers: Collection[int], class_id: int) -> None:
        self._edit("Change class", lambda it: edits.reclassed(it, numbers, class_id))

    def set_open_class(self, class_id: int) -> None:
        def changed(state: State) -> State:
            if len(classes := state.open_mask.counts) != 1:
                raise SegappError("Several classes are open; accept them, and select one object.")
            return replace(state, work=state.work.relabelled(dict.fromkeys(classes, class_id)))

        self._edit("Change class", changed)

    def set_hidden(self, numbers: Collection[int], hide: bool) -> None:
        self._edit("Hide" if hide else "Show", lambda it: edits.hidden(it, numbers, hide))

    def reorder(self, numbers: Collection[int], to_top: bool) -> None:
        self._edit("Reorder", lambda it: edits.reordered(it, numbers, to_top))

    def merge(self, numbers: Collection[int]) -> None:
        self._edit("Merge", lambda it: edits.merged(it, numbers))

    def split(self, numbers: Collection[int]) -> None:
        self._edit("Split", lambda it: edits.split(it, numbers, edits.pieces), selects=False)

    def split_at_necks(self, numbers: Collection[int]) -> None:
        self._edit_slowly("Split", lambda it, _: edits.split(it.state, numbers, edits.necks))

    def split_along(self, points: Sequence[Point]) -> None:
        selection = self.selection
        self._edit("Split", lambda it: edits.split_along(it, points, selection))

    def set_outline(
        self, number: int, old: Sequence[by_hand.Ring], new: Sequence[by_hand.Ring]
    ) -> None:
        self._edit("Edit outline", lambda it: by_hand.with_outline(it, number, old, new))

    def set_extra(self, key: str, value: Any, text: str = "Change", merge: bool = False) -> None:
        def changed(state: State) -> State:
            return replace(state, extras={**state.extras, key: value})

        # Measure's rules take part in finding objects.
        finds = key == MeasureRules.key and self.state.work.has_prompt
        self._edit(text, changed, "correct" if finds else None, merge)

    def set_pixel_size(self, size: PixelSize | None) -> None:
        # As numbers, sizes that differ only in height or in unit are equal.
        if repr(size) != repr(self.state.pixel_size):
            self.history.push(replace(self.state, pixel_size=size), "Pixel size")
            self._changed()

    def set_left_out(self, rects: Sequence[Sequence[int]]) -> None:
        whole = self.state.ignore.rect
        inside = (overlap((int(a), int(b), int(c), int(d)), whole) for a, b, c, d in rects)
        left_out = tuple(rect for rect in inside if rect[0] < rect[2] and rect[1] < rect[3])
        self._edit("Leave out", lambda it: replace(it, left_out=left_out), "solve")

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

    def _object_label(self, label_id: int) -> int:
        if label_id == BACKGROUND and len(self.state.labels) < 2:
            raise SegappError("There is no label for the object in the box; add one first.")
        return self.state.labels[1].id if label_id == BACKGROUND else label_id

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
            if self.state is not before.state:
                self._edit_slowly(text, change)
            elif after == before.state:
                self._complain(f"“{text}” found nothing to change.")
            else:
                self._edit(text, lambda _: after, selects=False)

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
        if selects:
            self.selection = _selected_by(before, after, self.selection)
        self.selection = self._present(self.selection)
        stale = self.solver.solving and after.objects is not before.objects
        if needs or stale or (after.work, after.pending) != (before.work, before.pending):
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
            self.selection = self._present(self.selection)
            self.solver.restart()
            self._changed()

    def _solved(self) -> None:
        self.selection = self._present(self.selection)
        while self._waiting and not self._is_accepting:
            try:
                self._waiting.pop(0)()
            except SegappError as error:
                self._complain(str(error))
        self._wet = self._wet if self._waiting else None
        self._changed()
        if self.solver.solving or not (obstacle := self.state.obstacle):
            return
        if self.history.undo_text == _ACCEPT:
            self._complain(f"Nothing was accepted. {obstacle.message}")
        elif obstacle is NOTHING_IN_BOX:
            self._complain(obstacle.message)

    def _prior_failed(self, error: SegappError) -> None:
        state = self.state
        self.history.amend(replace(state, settings=replace(state.settings, prior=None)))
        self._complain(f"{error} Colour alone is used meanwhile.")
        self._changed()


def _with_more(labels: Labels, state: State) -> State:
    """`labels` outranks the state's list, but keeps what has been added to that meanwhile."""
    ids = {it.id for it in labels}
    added = tuple(it for it in state.labels if it.id not in ids and not state.is_blank)
    return replace(state, labels=labels + added)


def _accepted(state: State) -> State:
    if state.needs_solve:
        return replace(state, accepting=True)
    return opening.accepted(state) if state.work.mask else state


def _boxed(box: Rect | None, label_id: int, state: State) -> State:
    """A box that is not round the one reopened object is for a new one."""
    if box and (opened := state.objects.having("open")):
        patch = opened[0].patch
        inside = patch.pixels(box).sum() if len(opened) == 1 else 0
        if label_id != opened[0].class_id or 2 * inside < patch.area:
            state = opening.accepted(state)
    return state.with_work(box=box, box_label=label_id)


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
