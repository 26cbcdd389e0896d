"""One open image: every edit that can be made to it, each as one undo step."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize
from segapp._measure.rules import MeasureRules
from segapp._session.document import by_hand, edits, opening
from segapp._session.document.labels import BACKGROUND, Labels, mark_of
from segapp._session.document.objects import Object
from segapp._session.document.raster import Raster, Rect, overlap
from segapp._session.document.shapes import Point
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import ConstraintKey, State
from segapp._session.document.work import AreaLimit, Spot
from segapp._session.solve.worker import missed_object
from segapp._session.steps import Steps
from segapp._session.tasks import Task


class Session(Steps):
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
        if not (self.solver.solving or state.work.mask):
            raise SegappError("There is no object to accept yet; paint strokes or drag a box.")
        if not anyway and (caveat := self.snapshot().caveat):
            raise SegappError(caveat)
        self.select(())
        self._edit("Accept object", opening.accepting, selects=False)

    def reopen(self, numbers: Collection[int]) -> None:
        """Bring back the marks of objects, to go on with. What is open is accepted first."""
        if caveat := self.snapshot().caveat:
            raise SegappError(caveat)
        if self.solver.solving:  # It must not be accepted as it stands.
            self.accept()
        self._edit("Reopen object", lambda it: opening.reopened(it, numbers))

    def change(self, text: str, change: Callable[[State], State]) -> None:
        """Any edit that needs no solve."""
        self._edit(text, change, selects=False)

    def add_at(self, point: Point, class_id: int) -> None:
        """Add the one object under a click, and leave all that was found as it is."""
        find = partial(missed_object, subject=self._subject, point=point, class_id=class_id)

        def added(snapshot: Snapshot, task: Task) -> State:
            it = find(snapshot, task=task)
            listed = any(label.id == class_id for label in snapshot.state.labels)
            return edits.put(snapshot.state, [it]) if it and listed else snapshot.state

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

    def _object_label(self, label_id: int) -> int:
        if label_id == BACKGROUND and len(self.state.labels) < 2:
            raise SegappError("There is no label for the object in the box; add one first.")
        return self.state.labels[1].id if label_id == BACKGROUND else label_id


def _with_more(labels: Labels, state: State) -> State:
    """`labels` outranks the state's list, but keeps what has been added to that meanwhile."""
    ids = {it.id for it in labels}
    added = tuple(it for it in state.labels if it.id not in ids and not state.is_blank)
    return replace(state, labels=labels + added)


def _boxed(box: Rect | None, label_id: int, state: State) -> State:
    """A box that is not round the one reopened object is for a new one."""
    if box and (opened := state.objects.having("open")):
        patch = opened[0].patch
        inside = patch.pixels(box).sum() if len(opened) == 1 else 0
        if label_id != opened[0].class_id or 2 * inside < patch.area:
            state = opening.accepted(state)
    return state.with_work(box=box, box_label=label_id)
