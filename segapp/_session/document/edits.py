"""What can be done to objects, each as a function from one state to the next."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation
from segapp._session.document.labels import BACKGROUND, BACKGROUND_MARK
from segapp._session.document.objects import MAX_NUMBER, Object
from segapp._session.document.opening import accepted, dropped
from segapp._session.document.patch import Patch, joined
from segapp._session.document.raster import Raster, slices
from segapp._session.document.shapes import Point, paint_path
from segapp._session.document.state import State
from segapp._session.document.work import MARK_RASTERS

Numbers = Collection[int]
# From an object's patch, a number for each part over its box. None leaves it whole.
Parting = Callable[[Patch], NDArray[np.integer] | None]

_EIGHT = np.ones((3, 3), bool)
_CRUMB = 3  # A stroke that clips fewer pixels than this off a corner has not split anything.
_MOST_NUMBER_KEPT = MAX_NUMBER // 2


def put(state: State, objects: Iterable[Object]) -> State:
    """Each takes the place of the object of its number, or goes on top. Number 0 gets a new one."""
    objects = list(objects)
    state = _closed_if_among(state, [it.number for it in objects])
    numbers = (it.number for it in objects if it.number <= _MOST_NUMBER_KEPT)
    fresh = count(max(state.objects.next_number, max(numbers, default=0) + 1))
    new: dict[int, Object] = {}
    for it in objects:
        if it.number in new or not 0 < it.number <= _MOST_NUMBER_KEPT:
            it = replace(it, number=next(fresh))
        new[it.number] = it
    swaps = {old.number: [new.pop(old.number)] for old in state.objects.numbered(new)}
    return swapped(state, swaps, [*new.values()])


def added(state: State, objects: Iterable[Object]) -> State:
    """On top, under their own numbers where those are free."""
    taken = set(state.objects.table["number"].tolist())
    return put(state, (replace(it, number=0) if it.number in taken else it for it in objects))


def imported(state: State, annotation: Annotation) -> State:
    """With a file's objects and void pixels, and nothing else, under the file's class ids."""
    blank = State.blank(state.shape)
    void = annotation.void
    state = replace(
        state.closed(blank.objects),
        ignore=blank.ignore if void is None else blank.ignore.with_array(void.view(np.uint8)),
        source=annotation.source,
    )
    return put(state, map(Object.of, annotation.instances()))


def deleted(state: State, numbers: Numbers) -> State:
    reopened = {it.number for it in state.objects.having("open")}
    if reopened and reopened <= set(numbers):
        state = dropped(state)
    state = _closed_if_among(state, numbers)
    return swapped(state, dict.fromkeys(numbers, ()))


def reclassed(state: State, numbers: Numbers, class_id: int) -> State:
    if class_id == BACKGROUND:
        raise SegappError("The background is no class for an object; delete the object instead.")
    if all(label.id != class_id for label in state.labels):
        raise SegappError("That class is no longer in the list of labels; choose another.")
    state = _closed_if_among(state, numbers)
    chosen = (it for it in state.objects.numbered(numbers) if it.class_id != class_id)
    return put(state, (replace(it.reclassed(class_id), status="accepted") for it in chosen))


def hidden(state: State, numbers: Numbers, hide: bool) -> State:
    state = _closed_if_among(state, numbers)
    chosen = (it for it in state.objects.numbered(numbers) if it.hidden != hide)
    return replace(state, objects=state.objects.changed(replace(it, hidden=hide) for it in chosen))


def reordered(state: State, numbers: Numbers, to_top: bool) -> State:
    chosen, swaps = state.objects.numbered(numbers), dict.fromkeys(numbers, ())
    top, bottom = (chosen, []) if to_top else ([], chosen)
    return replace(state, objects=state.objects.spliced(swaps, top, bottom))


def merged(state: State, numbers: Numbers) -> State:
    """The largest takes in the others."""
    state = _closed_if_among(state, numbers)
    chosen = state.objects.numbered(numbers)
    if len(chosen) < 2:
        raise SegappError("Merging needs two objects or more; Shift+click selects another.")
    largest = max(chosen, key=lambda it: it.patch.area)
    marks, patch = None, joined(it.patch for it in chosen)
    for it in chosen:
        if it.marks:
            own = it.marks.relabelled({it.class_id: largest.class_id})
            own = own.fitted_to(patch, largest.class_id)
            layers = {n: getattr(marks or own, n).overlaid(getattr(own, n)) for n in MARK_RASTERS}
            marks = replace(own, **layers)
    whole = largest.reshaped(patch, marks)
    return swapped(state, {it.number: [whole] if it is largest else [] for it in chosen})


def split(state: State, numbers: Numbers, parting: Parting) -> State:
    """The largest part of each keeps its number, and the others lie just above it."""
    from scipy.ndimage import find_objects

    state = _closed_if_among(state, numbers)
    fresh, swaps = count(state.objects.next_number), {}
    for it in state.objects.numbered(numbers):
        if (parts := parting(it.patch)) is None:
            continue
        left, top = it.patch.rect[:2]
        patches = [
            patch
            for part, at in enumerate(find_objects(parts), start=1)
            if at and (patch := Patch.of(parts[at] == part, left + at[1].start, top + at[0].start))
        ]
        if len(patches) > 1:
            first, *others = sorted(patches, key=lambda patch: -patch.area)
            new = replace(it, track=None, source=None)
            swaps[it.number] = [
                it.reshaped(first),
                *(replace(new.reshaped(patch), number=next(fresh)) for patch in others),
            ]
    return swapped(state, swaps)


def pieces(patch: Patch) -> NDArray[np.integer]:
    """The `Parting` into connected pieces."""
    from scipy.ndimage import label

    return label(patch.pixels(), _EIGHT)[0]


def necks(patch: Patch) -> NDArray[np.integer]:
    """The `Parting` where an object narrows between two bulges."""
    from segapp._segment.instances.necks import split_at_necks

    parts = patch.pixels().astype(np.int32)
    split_at_necks(parts, lambda: None)
    return parts


def split_along(state: State, points: Sequence[Point], preferred: Numbers = ()) -> State:
    """Split what a stroke crosses from side to side: only the `preferred`, if it crosses any."""
    # Two pixels wide, or the sides would still touch across its diagonal steps.
    line = paint_path(Raster(state.shape), points, 2, 1)
    before = state
    if state.open_mask.within(line):
        state = accepted(state)
    near = state.objects.within(line.extent) if line.extent else []
    crossed = {it.number for it in near if state.is_shown(it)}
    for numbers in (crossed & set(preferred), crossed):
        after = split(state, numbers, lambda patch: _sides(patch, line.to_array(bool, patch.rect)))
        if len(after.objects) > len(state.objects):
            return after
    return before


def swapped(
    state: State, swaps: Mapping[int, Sequence[Object]], top: Sequence[Object] = ()
) -> State:
    """The user's change to the list, which further teaching of similar things must not undo."""
    work, objects = state.work, state.objects.spliced(swaps, top)
    if work.found and (olds := state.objects.numbered(swaps)):
        rejected = _with_objects(work.rejected, olds)
        # A stroke on what was deleted would go on teaching that it is an object.
        wrong = rejected.without(objects.owners).without(work.strokes.remapped(_classes(state)))
        work = replace(work, rejected=rejected, strokes=work.strokes.without(wrong))
    return replace(state, work=work, objects=objects)


def _classes(state: State) -> dict[int, int]:
    return dict.fromkeys(state.work.strokes.counts.keys() - {BACKGROUND_MARK}, 0)


def _with_objects(raster: Raster, objects: Sequence[Object]) -> Raster:
    if len(objects) < 16:
        for it in objects:
            raster = it.patch.painted_on(raster, 1)
        return raster
    return joined(it.patch for it in objects).painted_on(raster, 1)


def _closed_if_among(state: State, numbers: Numbers) -> State:
    """An edit of a reopened object applies to what is on screen, so that is accepted first."""
    opened = {it.number for it in state.objects.having("open")}
    return accepted(state) if opened and not opened.isdisjoint(numbers) else state


def _sides(patch: Patch, line: NDArray[np.bool_]) -> NDArray[np.integer] | None:
    """The line's own pixels, and pieces that it does not cut, join the nearest side."""
    from scipy.ndimage import binary_dilation, binary_erosion, label
    from scipy.spatial import KDTree

    pixels = patch.pixels()
    if not (crossing := Patch.of(line & pixels)):
        return None
    sides, _ = label(pixels & ~line, _EIGHT)
    near = tuple(slice(max(0, it.start - 1), it.stop + 1) for it in slices(crossing.rect))
    is_side = np.zeros(sides.max() + 1, bool)
    is_side[sides[near][binary_dilation(line[near] & pixels[near], _EIGHT)]] = True
    is_side &= np.bincount(sides.ravel()) >= _CRUMB
    is_side[0] = False
    if is_side.sum() <= len(np.unique(pieces(patch)[line & pixels])):
        return None
    known = is_side[sides]
    rim, rest = np.argwhere(known & ~binary_erosion(known)), pixels & ~known
    nearest = KDTree(rim).query(np.argwhere(rest))[1]
    sides[rest] = sides[tuple(rim[nearest].T)]
    return sides
