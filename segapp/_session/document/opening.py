"""Between the open work and the list: accepting makes objects, and reopening takes them back."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from segapp._model.regions import connected_objects
from segapp._session.document.labels import BACKGROUND_MARK
from segapp._session.document.objects import Object, Objects
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect, slices, union
from segapp._session.document.state import State
from segapp._session.document.work import Work

_QUICK_PIXELS, _QUICK_COUNT = 1_500_000, 1000


def accepted(state: State) -> State:
    """With the open mask in the list, as one object for each class, and nothing open."""
    if state.work.is_blank and not state.objects.having("open"):
        return state
    if state.work.found:
        return state.closed(state.objects.changed(_kept_finds(state)))
    objects, gone = open_objects(state, whole=True)
    return state.closed(state.objects.changed(objects, gone))


def accepting(state: State) -> State:
    """Accepted at once if that is quick, and otherwise marked to be so by a worker."""
    if not (state.needs_solve or state.work.mask):
        return state
    left, top, right, bottom = state.work.mask.extent or (0, 0, 0, 0)
    size = (right - left) * (bottom - top) * len(state.work.mask.counts)
    if state.needs_solve:
        return replace(state, accepting=True)
    if size > _QUICK_PIXELS or len(state.objects.having("found")) > _QUICK_COUNT:
        return replace(state, accepting=True, pending="accept", solve_error=None)
    return accepted(state)


def reopened(state: State, numbers: Collection[int]) -> State:
    """With these objects open. What was open is accepted first."""
    state = accepted(state)
    if not (chosen := state.objects.numbered(numbers)):
        return state
    mask = _flat(chosen, Raster(state.shape))
    work = replace(Work.blank(state.shape), base=mask)
    if len(chosen) == 1:
        work = chosen[0].marks or work
    else:
        for it in chosen:
            drawn = it.marks.drawn.remapped({BACKGROUND_MARK: 0}) if it.marks else work.drawn
            work = replace(work, drawn=work.drawn.overlaid(drawn))
    objects = state.objects.changed(replace(it, status="open", hidden=False) for it in chosen)
    return replace(state, objects=objects, work=replace(work, mask=mask, seen=work.marks()))


def dropped(state: State) -> State:
    """Without the open work. Reopened objects are as they were."""
    restored = (replace(it, status="accepted") for it in state.objects.having("open"))
    found = (it.number for it in state.objects.having("found"))
    return state.closed(state.objects.changed(restored, found))


def open_objects(state: State, whole: bool) -> tuple[list[Object], list[int]]:
    """The objects that the open mask stands for, and the reopened ones of which nothing is left.

    A new class's pixels are one object if `whole`, and otherwise one for each piece.
    """
    work, olds = state.work, state.objects.having("open")
    fresh = count(state.objects.next_number)
    if not (area := state.open_mask.extent):
        return [], [it.number for it in olds]
    area = union([area, *(it.patch.rect for it in olds)])
    rest, objects = work.mask.to_array(area=area), []
    if len(olds) == 1:
        (old,), pixels = olds, rest == olds[0].class_id
        rest[pixels] = 0
        if patch := Patch.of(pixels, *area[:2]):
            corners = old.corners if patch == old.patch else ()
            marks = work.of_class(old.class_id) if work.has_marks else None
            objects = [replace(old, patch=patch, marks=marks, corners=corners, status="accepted")]
    elif olds:
        objects = list(_shared_out(work, olds, rest, area))
    gone = {it.number for it in olds} - {it.number for it in objects}
    if whole and len(olds) < 2:
        for class_id in sorted(work.mask.counts):
            if patch := Patch.of(rest == class_id, *area[:2]):
                objects.append(Object(next(fresh), class_id, patch, work.of_class(class_id)))
    else:
        for it in connected_objects(rest, (area[1], area[0])):
            piece = replace(it, number=next(fresh))
            objects.append(new := Object.of(piece))
            if whole:
                objects[-1] = new.reshaped(new.patch, work)
    return objects, sorted(gone)


def occupied(objects: Objects, area: Rect) -> NDArray[np.bool_]:
    """The pixels of `area` that belong to an object that is not open, be it hidden or not."""
    taken = objects.owners.to_array(bool, area)
    for it in objects.where(objects.rows_within(area) & (objects.table["hidden"] > 0)):
        taken |= it.patch.pixels(area)
    return taken


def _flat(objects: Collection[Object], raster: Raster) -> Raster:
    left, top, right, bottom = area = union(it.patch.rect for it in objects)
    ids = np.zeros((bottom - top, right - left), np.uint16)
    for it in objects:
        np.copyto(ids[slices(it.patch.rect, area)], it.class_id, where=it.patch.pixels())
    return raster.with_array(ids, left, top)


def _kept_finds(state: State) -> Iterator[Object]:
    """The examples keep their strokes, and the background's, for a batch to learn from."""
    strokes = state.work.strokes
    examples = strokes.remapped({BACKGROUND_MARK: 0})
    stroked = state.objects.owners.within(examples).counts
    for it in state.objects.having("found"):
        kept = replace(it, status="accepted")
        yield kept.reshaped(it.patch, state.work) if it.number in stroked else kept


def _shared_out(
    work: Work, olds: list[Object], rest: NDArray[np.integer], area: Rect
) -> Iterator[Object]:
    """Deal the mask `rest` out to the objects that it corrects, and leave in it what is new."""
    from scipy.ndimage import find_objects

    same = rest == _flat(olds, Raster(work.mask.shape)).to_array(area=area)
    places = np.zeros(rest.shape, np.int32)
    for place, it in enumerate(olds, start=1):
        window = slices(it.patch.rect, area)
        places[window][it.patch.pixels() & same[window]] = place
    grow(places, rest)
    rest[places > 0] = 0
    windows = find_objects(places, len(olds))
    for place, (it, window) in enumerate(zip(olds, windows, strict=True), start=1):
        rect = it.patch.rect
        if window:
            rows, columns = window
            left, top = area[:2]
            grown = (columns.start + left, rows.start + top, columns.stop + left, rows.stop + top)
            rect = union([rect, grown])
        part = slices(rect, area)
        patch = Patch.of(it.patch.pixels(rect) & same[part] | (places[part] == place), *rect[:2])
        if patch == it.patch:
            yield replace(it, status="accepted")
        elif patch:
            yield it.reshaped(patch, work)


def grow(places: NDArray[np.int32], mask: NDArray[np.integer]) -> None:
    """Give each pixel that a correction added to the nearest object of its class that it joins."""
    from scipy.ndimage import find_objects
    from skimage.segmentation import watershed

    for class_id, window in enumerate(find_objects(np.where(places > 0, 0, mask)), start=1):
        if window:
            window = tuple(slice(max(0, span.start - 1), span.stop + 1) for span in window)
            inside = mask[window] == class_id
            known = np.where(inside, places[window], 0)
            grown = watershed(np.zeros(inside.shape), known, connectivity=2, mask=inside)
            places[window][inside] = grown[inside]
