"""One open image or volume: every edit that can be made to it, each as one undo step."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize
from segapp._model import accepting, by_hand, edits, splitting
from segapp._model.box import Box
from segapp._model.geometry import Geometry
from segapp._model.labels import BACKGROUND, Labels, mark_of
from segapp._model.mask import Mask
from segapp._model.object import Object, OwedSolve
from segapp._model.prompts import AreaLimit, Pending, Spot
from segapp._model.raster import Raster, pixel_at
from segapp._model.rules import MeasureRules
from segapp._model.shapes import Point, bounds
from segapp._model.state import ConstraintKey, State
from segapp._session.snapshot import Snapshot
from segapp._session.steps import Change, Steps
from segapp._session.tasks import Task

# An edit that must unpack more pixels than this is worked out on a worker.
_QUICK_PIXELS = 2_000_000


class Session(Steps):
    """Points and boxes are given on the slice that is shown."""

    def clear_marks(self) -> None:
        self._edit("Clear", accepting.dropped)

    def set_box(self, box: Box, label_id: int, adjusts: bool = False) -> None:
        """Box an object. Unless this `adjusts` the box that is there, it may start a new one."""
        label_id = self._object_label(label_id)
        if not (box := box.overlap(self.shown.box)):
            return
        if self.slice.axis is None:
            self._edit("Box", partial(_boxed, box, label_id, adjusts), "solve", selects=False)
            self.select(obj.number for obj in self.state.objects.opened())
            return
        entry = (self.slice.box_in_document(box), label_id)
        self.viewpoint.move_to(entry[0].centre)

        def with_box(state: State) -> State:
            return state.with_prompts(slice_boxes=(*state.prompts.slice_boxes, entry))

        self._edit("Box", with_box, "correct")

    def set_tight(self, tight: bool) -> None:
        self._edit("Tight box", lambda state: state.with_prompts(tight=tight), "constrain")

    def set_area(self, limit: AreaLimit, merge: bool = False) -> None:
        def limited(state: State) -> State:
            areas = {area.label: area for area in (*state.prompts.areas, limit)}
            return state.with_prompts(areas=tuple(areas.values()))

        self._edit("Area limit", limited, "constrain", merge)

    def set_apart(self, position: int, pair: tuple[Spot, Spot]) -> None:
        """Replace one of the keep-apart pairs that are shown, or add one past their end."""
        old = self.state.prompts.aparts
        position = [*(at for at, _ in self.slice.aparts(self.state.prompts)), len(old)][position]
        first, second = map(self.slice.spot_in_document, pair)
        aparts = (*old[:position], (first, second), *old[position + 1 :])
        self._edit("Keep apart", lambda state: state.with_prompts(aparts=aparts), "constrain")

    def remove_constraint(self, key: ConstraintKey) -> None:
        kind, number = key

        def removed(state: State) -> State:
            prompts = state.prompts
            if kind == "box":
                return state.with_prompts(box=None)
            if kind == "pins":
                return state.with_prompts(pins=prompts.pins.remapped({mark_of(number): 0}))
            if kind == "area":
                areas = tuple(area for area in prompts.areas if area.label != number)
                return state.with_prompts(areas=areas)
            return state.with_prompts(aparts=prompts.aparts[:number] + prompts.aparts[number + 1 :])

        self._edit(
            "Remove constraint", removed, "solve" if kind in ("box", "pins") else "constrain"
        )

    def change_settings(self, merge: bool = False, **changes: Any) -> None:
        def changed(state: State) -> State:
            return replace(state, settings=replace(state.settings, **changes))

        self._edit("Change settings", changed, "solve", merge)
        self.solver.encode()

    def solve_again(self) -> None:
        self._edit("Segment again", lambda state: state.needing("solve"), "solve")

    def set_labels(self, labels: Labels, text: str) -> None:
        self._edit(text, lambda state: state.with_labels(labels), selects=False)

    def change_label(self, label_id: int, text: str, **changes: Any) -> None:
        labels = self.state.labels
        changed = (replace(label, **changes) if label.id == label_id else label for label in labels)
        self.set_labels(tuple(changed), text)

    def import_work(self, labels: Labels, imported: State) -> None:
        """Start again from a file's objects."""

        def replaced(state: State) -> State:
            state = replace(state.closed(imported.objects), rejected=())
            return replace(state, labels=labels, ignore=imported.ignore, source=imported.source)

        self.selection = frozenset()
        self._edit("Import", replaced, selects=False)

    def import_strokes(self, labels: Labels, strokes: Raster) -> None:
        def added(state: State) -> State:
            joined = state.prompts.strokes.overlaid(strokes)
            return _with_more(labels, state).with_prompts(strokes=joined)

        self._edit("Import strokes", added, "solve")

    @property
    def can_accept(self) -> bool:
        """Whether anything is open that would give an object."""
        state = self.state
        return bool(state.prompts.mask or (state.needs_solve and state.prompts.class_ids))

    def accept(self, anyway: bool = False, class_id: int | None = None) -> None:
        """Put the open mask in the list, and start on the next object.

        One open object takes the class `class_id`, if that is given.
        """
        self.end_painting()
        if not self.can_accept:
            raise SegappError("There is no object to accept yet; paint strokes or drag a box.")
        if not anyway and (caveat := self.snapshot().caveat):
            raise SegappError(caveat)
        self.select(())

        def accepted(state: State) -> State:
            is_one = len(state.prompts.class_ids) == 1 and not state.prompts.found
            state = _with_open_class(class_id, state) if class_id and is_one else state
            return accepting.accepted_quickly(self._awaiting_model(state))

        self._edit("Accept object", accepted, selects=False)

    def reopen(self, numbers: Collection[int]) -> None:
        """Bring back the marks of objects, to go on with. What is open is accepted first."""
        if caveat := self.snapshot().caveat:
            raise SegappError(caveat)
        self._edit(
            "Reopen object", lambda state: accepting.reopened(self._awaiting_model(state), numbers)
        )

    def change(self, text: str, change: Callable[[State], State]) -> None:
        """Make any edit that needs no solve."""
        self._edit(text, change, selects=False)

    def change_slowly(self, text: str, change: Callable[[Snapshot, Task], State]) -> None:
        """Make any edit that needs no solve, on a worker."""
        self.end_painting()
        self._edit_slowly(text, change)

    def add_at(self, point: Point, class_id: int) -> None:
        """Add the one object under a click, and leave all that was found as it is."""
        if pixel := pixel_at(self.slice.point_in_document(point)).overlap(self.state.box):
            owed = OwedSolve(self.state.prompts, "click", self.state.settings)
            clicked = Object(0, class_id, Mask.of_box(pixel), owed=owed)
            self._edit("Add object", lambda state: edits.put(state, [clicked]), selects=False)

    def paste(self, labels: Labels, objects: Sequence[Object]) -> None:
        self._edit("Paste", lambda state: edits.added(_with_more(labels, state), objects))

    def delete(self, numbers: Collection[int]) -> None:
        self._edit("Delete", lambda state: edits.deleted(state, numbers))

    def confirm(self, numbers: Collection[int] | None = None) -> None:
        """Confirm the proposals among `numbers`, or all of them."""
        self._edit("Confirm", lambda state: edits.confirmed(state, numbers), selects=False)

    def set_class(self, numbers: Collection[int], class_id: int) -> None:
        self._edit("Change class", lambda state: edits.reclassed(state, numbers, class_id))

    def set_open_class(self, class_id: int) -> None:
        self._edit("Change class", partial(_with_open_class, class_id))

    def set_hidden(self, numbers: Collection[int], hide: bool) -> None:
        self._edit("Hide" if hide else "Show", lambda state: edits.hidden(state, numbers, hide))

    def reorder(self, numbers: Collection[int], to_top: bool) -> None:
        self._edit("Reorder", lambda state: edits.reordered(state, numbers, to_top))

    def move(self, numbers: Collection[int], start: Point, end: Point) -> None:
        """Shift objects as far as from one point to another."""
        old, new = (self.slice.point_in_document(point)[::-1] for point in (start, end))
        offset = [round(to - since) for since, to in zip(old, new, strict=True)]
        self._edit("Move", lambda state: edits.moved(state, numbers, offset))

    def merge(self, numbers: Collection[int]) -> None:
        self._reshape("Merge", numbers, lambda state: edits.merged(state, numbers))

    def split(self, numbers: Collection[int]) -> None:
        change = partial(splitting.split, numbers=numbers, splitter=splitting.pieces)
        self._reshape("Split", numbers, change)

    def split_at_necks(self, numbers: Collection[int]) -> None:
        splitter = partial(_at_necks, self.slice.spacing)
        self._edit_slowly("Split", lambda start, _: splitting.split(start.state, numbers, splitter))

    def split_along(self, points: Sequence[Point]) -> None:
        near = self.state.objects.within(self.slice.box_in_document(bounds(points, 1)))
        change = partial(
            splitting.split_along, points=points, preferred=self.selection, shown=self.slice
        )
        self._reshape("Split", [obj.number for obj in near], change)

    def set_outline(
        self, number: int, old: Sequence[by_hand.Ring], new: Sequence[by_hand.Ring]
    ) -> None:
        """Move an object's outline. In a volume it changes on this slice alone."""
        change = partial(by_hand.with_outline, number=number, old=old, new=new, shown=self.slice)
        self._edit("Edit outline", change)

    def set_rules(self, rules: MeasureRules, text: str, merge: bool = False) -> None:
        old = self.state.rules
        # Some of the rules take part in finding objects.
        matters = (rules.split, rules.min_area, rules.drop_border)
        finds = matters != (old.split, old.min_area, old.drop_border)
        needs: Pending = "correct" if finds and self.state.prompts.has_example else None
        self._edit(text, lambda state: replace(state, rules=rules), needs, merge)

    def set_extra(self, key: str, value: Any, text: str = "Change", merge: bool = False) -> None:
        def changed(state: State) -> State:
            return replace(state, extras={**state.extras, key: value})

        self._edit(text, changed, merge=merge)

    def set_pixel_size(self, size: PixelSize | None) -> None:
        self.set_spacing(Geometry.of_pixel_size(size) if size else None)

    def set_spacing(self, geometry: Geometry | None) -> None:
        """Set the size of a pixel or a voxel. None goes back to the file's."""
        prompts, is_volume = self.state.prompts, self.source.is_volume
        # A volume's energy depends on the proportions of its voxels.
        needs: Pending = "solve" if is_volume and prompts.has_example and not prompts.base else None
        text = "Voxel size" if is_volume else "Pixel size"
        self._edit(text, lambda state: replace(state, geometry=geometry), needs)

    def set_left_out(self, boxes: Sequence[Box]) -> None:
        whole = Box.of_shape(self.state.shape[-2:])
        left_out = tuple(filter(None, (box.overlap(whole) for box in boxes)))
        self._edit("Leave out", lambda state: replace(state, left_out=left_out), "solve")

    def _reshape(self, text: str, numbers: Collection[int], change: Change) -> None:
        """Make an edit of these objects' pixels: at once, or on a worker if they are many."""
        self.end_painting()
        if sum(obj.box.size for obj in self.state.objects.numbered(numbers)) > _QUICK_PIXELS:
            self._edit_slowly(text, lambda start, _: change(start.state))
        else:
            self._edit(text, change, selects=False)

    def _awaiting_model(self, state: State) -> State:
        """The state with a solve pending, if its mask was made before the object model answered."""
        return state.needing("solve") if self.solver.lacks_prior else state

    def _object_label(self, label_id: int) -> int:
        if label_id == BACKGROUND and len(self.state.labels) < 2:
            raise SegappError("There is no label for the object in the box; add one first.")
        return self.state.labels[1].id if label_id == BACKGROUND else label_id


def _with_more(labels: Labels, state: State) -> State:
    """The state under `labels`, and under any of its own that have been added meanwhile."""
    ids = {label.id for label in labels}
    added = tuple(label for label in state.labels if label.id not in ids and not state.is_blank)
    return replace(state, labels=labels + added)


def _with_open_class(class_id: int, state: State) -> State:
    """Give the one open object another class."""
    if len(classes := state.prompts.class_ids) != 1:
        raise SegappError("Several classes are open; accept them, and select one object.")
    if classes == {class_id}:
        return state
    objects = state.objects.changed(obj.reclassed(class_id) for obj in state.objects.opened())
    prompts = state.prompts.relabelled(dict.fromkeys(classes, class_id))
    return replace(state, prompts=prompts, objects=objects)


def _boxed(box: Box, label_id: int, adjusts: bool, state: State) -> State:
    """Set the open box. One that is not round what is open starts a new object."""
    prompts, opened = state.prompts, state.objects.opened()
    if adjusts:
        is_new = False
    elif opened:
        inside = opened[0].mask.pixels(box).sum() if len(opened) == 1 else 0
        is_new = label_id != opened[0].class_id or 2 * inside < opened[0].mask.area
    else:
        old = prompts.box
        is_apart = old and 2 * box.overlap(old).size < min(box.size, old.size)
        is_new = bool(old and (label_id != prompts.box_label or is_apart))
    state = accepting.accepted_quickly(state) if is_new else state
    return state.with_prompts(box=box, box_label=label_id)


def _at_necks(spacing: tuple[float, ...] | None, mask: Mask) -> NDArray[np.integer]:
    """The `Splitter` that cuts where an object narrows between two bulges."""
    from segapp._segment.instances.necks import split_at_necks

    parts = mask.pixels().astype(np.int32)
    split_at_necks(parts, lambda: None, spacing)
    return parts
