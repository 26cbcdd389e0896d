"""Between the open prompts and the list: accepting makes objects, and reopening takes them back."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._model.box import Box, union
from segapp._model.labels import BACKGROUND_MARK
from segapp._model.mask import Mask
from segapp._model.object import Object, OwedSolve
from segapp._model.prompts import Pending, Prompts
from segapp._model.raster import Raster
from segapp._model.regions import connected_objects
from segapp._model.state import State

_QUICK_PIXELS, _QUICK_COUNT = 1_500_000, 1000


def accepted(state: State) -> State:
    """Put the open mask in the list, as one object for each class, and leave nothing open.

    If the mask is not solved yet, its object goes in the list with that solve owed.
    """
    prompts, opened = state.prompts, state.objects.opened()
    if prompts.is_blank and not opened:
        return state
    if state.needs_solve and not prompts.is_blank and (opened or prompts.class_ids):
        return _with_solve_owed(state, state.pending)
    if prompts.found:
        return state.closed(state.objects.changed(_confirmed_finds(state)))
    objects, gone = open_objects(state, whole=True)
    return state.closed(state.objects.changed(objects, gone))


def accepted_quickly(state: State) -> State:
    """As `accepted`, but making objects of a large mask is left to a worker, as a solve is."""
    mask = state.prompts.mask
    size = mask.extent.size * len(mask.counts) if mask.extent else 0
    is_large = size > _QUICK_PIXELS or len(state.objects.proposals("marks")) > _QUICK_COUNT
    if is_large and mask and not state.needs_solve:
        return _with_solve_owed(state, "accept")
    return accepted(state)


def reopened(state: State, numbers: Collection[int]) -> State:
    """Open these objects, with the marks that made them. What was open is accepted first."""
    state = accepted(state)
    if not (chosen := state.objects.numbered(numbers)):
        return state
    if (owed := chosen[0].owed) and owed.is_resumable and state.objects.owed(owed) == chosen:
        return resumed(state, owed)
    check_solved(chosen)
    mask = _flat(chosen, Raster(state.shape))
    prompts = replace(Prompts.blank(state.shape), base=mask)
    if len(chosen) == 1:
        prompts = chosen[0].prompts or prompts
    else:
        for own in (obj.prompts for obj in chosen if obj.prompts):
            drawn = own.drawn.remapped({BACKGROUND_MARK: 0})
            prompts = replace(prompts, drawn=prompts.drawn.overlaid(drawn))
    objects = state.objects.changed(replace(obj, is_open=True, hidden=False) for obj in chosen)
    prompts = replace(prompts, mask=mask, seen=prompts.marks())
    return replace(state, objects=objects, prompts=prompts)


def resumed(state: State, owed: OwedSolve) -> State:
    """Open the prompts of an owed solve again, in place of any that are open."""
    members = state.objects.owed(owed)
    swaps = {
        obj.number: [] if owed.is_new else [replace(obj, owed=None, is_open=True)]
        for obj in members
    }
    swaps |= {obj.number: [replace(obj, is_open=False)] for obj in state.objects.opened()}
    pending = None if owed.pending in ("accept", "click") else owed.pending
    state = state.closed(state.objects.spliced(swaps))
    return replace(state, prompts=owed.prompts, pending=pending)


def dropped(state: State) -> State:
    """Discard the open prompts. Reopened objects are as they were."""
    restored = (replace(obj, is_open=False) for obj in state.objects.opened())
    found = state.objects.proposals("marks") if state.prompts.found else []
    return state.closed(state.objects.changed(restored, (obj.number for obj in found)))


def check_solved(objects: Collection[Object]) -> None:
    """Refuse an edit that needs the masks of these objects, while one has none yet."""
    for obj in objects:
        if obj.owed:
            raise SegappError(f"Object {obj.number} is still being solved; try again in a moment.")


def open_objects(state: State, whole: bool) -> tuple[list[Object], list[int]]:
    """The objects that the open mask stands for, and the reopened ones of which nothing is left.

    A new class's pixels are one object if `whole`, and otherwise one for each piece.
    """
    prompts, olds = state.prompts, state.objects.opened()
    fresh = count(state.objects.next_number)
    if not (box := state.open_mask.extent):
        return [], [obj.number for obj in olds]
    box = union([box, *(obj.box for obj in olds)])
    rest, objects = prompts.mask.to_array(box=box), []
    if len(olds) == 1:
        (old,), pixels = olds, rest == olds[0].class_id
        rest[pixels] = 0
        if mask := Mask.of(pixels, box.start):
            corners = old.corners if mask == old.mask else ()
            own = prompts.of_class(old.class_id) if prompts.has_marks else None
            closed = replace(old.confirmed(), is_open=False)
            objects = [replace(closed, mask=mask, prompts=own, corners=corners)]
    elif olds:
        objects = list(_shared_out(prompts, olds, rest, box))
    gone = {obj.number for obj in olds} - {obj.number for obj in objects}
    if whole and len(olds) < 2:
        for class_id in sorted(prompts.mask.counts):
            if mask := Mask.of(rest == class_id, box.start):
                objects.append(Object(next(fresh), class_id, mask, prompts.of_class(class_id)))
    else:
        for piece in connected_objects(rest, box.start):
            piece = replace(piece, number=next(fresh))
            objects.append(piece.reshaped(piece.mask, prompts) if whole else piece)
    return objects, sorted(gone)


def grow(places: NDArray[np.int32], mask: NDArray[np.integer]) -> None:
    """Give each pixel that a correction added to the nearest object of its class that it joins."""
    from scipy.ndimage import find_objects
    from skimage.segmentation import watershed

    for class_id, window in enumerate(find_objects(np.where(places > 0, 0, mask)), start=1):
        if window:
            window = tuple(slice(max(0, span.start - 1), span.stop + 1) for span in window)
            inside = mask[window] == class_id
            known = np.where(inside, places[window], 0)
            grown = watershed(np.zeros(inside.shape), known, connectivity=mask.ndim, mask=inside)
            places[window][inside] = grown[inside]


def _with_solve_owed(state: State, pending: Pending) -> State:
    """Move the open prompts into the list: to the reopened objects, or to a new one."""
    prompts, opened = state.prompts, state.objects.opened()
    owed = OwedSolve(prompts, pending, state.settings, is_new=not opened)
    members = [replace(obj.confirmed(), is_open=False, owed=owed) for obj in opened]
    if not members:
        boxes = [prompts.box, *(box for box, _ in prompts.slice_boxes)]
        # With no mask yet, the canvas draws this box, so it must fit the object's own marks.
        where = next(filter(None, [*boxes, prompts.mask.extent, prompts.base.extent]), None)
        where = where or prompts.marks().remapped({BACKGROUND_MARK: 0}).tight_box()
        assert where is not None
        number, class_id = state.objects.next_number, min(prompts.class_ids)
        members = [Object(number, class_id, Mask.of_box(where), owed=owed)]
    return state.closed(state.objects.changed(members))


def _flat(objects: Collection[Object], raster: Raster) -> Raster:
    """`raster` with the objects' classes on it."""
    box = union(obj.box for obj in objects)
    ids = np.zeros(box.shape, np.uint16)
    for obj in objects:
        np.copyto(ids[obj.box.within(box)], obj.class_id, where=obj.mask.pixels())
    return raster.with_array(ids, box.start)


def _confirmed_finds(state: State) -> Iterator[Object]:
    """Confirm what the open marks proposed. The examples keep their strokes, to learn from."""
    examples = Mask.of_raster(state.prompts.strokes.remapped({BACKGROUND_MARK: 0}))
    for obj in state.objects.proposals("marks"):
        is_example = examples and examples.shared_with(obj.mask)
        yield obj.reshaped(obj.mask, state.prompts) if is_example else obj.confirmed()


def _shared_out(
    prompts: Prompts, olds: list[Object], rest: NDArray[np.integer], box: Box
) -> Iterator[Object]:
    """Deal the mask `rest` out to the objects that it corrects, and leave in it what is new."""
    from scipy.ndimage import find_objects

    same = rest == _flat(olds, Raster(prompts.mask.shape)).to_array(box=box)
    places = np.zeros(rest.shape, np.int32)
    for place, obj in enumerate(olds, start=1):
        window = obj.box.within(box)
        places[window][obj.mask.pixels() & same[window]] = place
    grow(places, rest)
    rest[places > 0] = 0
    windows = find_objects(places, len(olds))
    for place, (obj, window) in enumerate(zip(olds, windows, strict=True), start=1):
        reach = union([obj.box, Box.of_slices(window).moved(box.start)]) if window else obj.box
        part = reach.within(box)
        mask = Mask.of(obj.mask.pixels(reach) & same[part] | (places[part] == place), reach.start)
        if mask == obj.mask:
            yield replace(obj.confirmed(), is_open=False)
        elif mask:
            yield obj.reshaped(mask, prompts)
