"""Reads version 1 projects, which keep masks and tell their objects apart only on export."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation
from segapp._model.accepting import grow
from segapp._model.box import Shape
from segapp._model.labels import label_of
from segapp._model.object import Object
from segapp._model.prompts import Prompts
from segapp._model.raster import Raster
from segapp._model.regions import label_pieces, numbered_objects
from segapp._model.rules import MeasureRules
from segapp._model.similar import uncounted
from segapp._model.state import State
from segapp._session.storage.reading import Reader
from segapp._session.storage.schema import OBJECTS, Record
from segapp._session.storage.version_2 import (
    flat_reader,
    upgraded,
    upgraded_place,
    upgraded_prompts,
)

# What the objects of the open mask become.
_Status = Literal["accepted", "found", "open"]


def read_state(record: Record, parts: dict[str, bytes], shape: Shape) -> tuple[State, list[str]]:
    """The state, and what was too damaged to be read."""
    parts[OBJECTS] = b""
    reader = flat_reader(record, parts, shape)
    return _state(record, parts, reader), reader.lost


def in_pieces(annotation: Annotation, state: State) -> Annotation:
    """The annotation as version 1 measured it, which took each piece of an object for one."""
    numbers = annotation.object_map()
    for box in state.left_out:
        numbers[box.slices] = 0
    pieces = _in_row_order(state, label_pieces(numbers), annotation.mask)
    objects = [obj for _, obj in pieces]
    return replace(annotation, painted=annotation.painted * 0, objects=objects)


def _state(record: Record, parts: dict[str, bytes], reader: Reader) -> State:
    works, solve_error = [record["work"], *record["accepted"]], record["obstacle"]
    if solve_error:
        clashing = [(kind, label_of(number)) for kind, number in solve_error["clashing"]]
        solve_error = {**solve_error, "clashing": clashing}
    news = {"marks": {}, "next_number": 1, "source": {}, "solve_error": solve_error}
    news |= {"settings": {**record["settings"], "keep_out": True}, "work": _as_version_2(works[0])}
    state = reader.state(upgraded({**record, **news}, parts))
    accepted = [
        reader.prompts(upgraded_prompts(_as_version_2(work), parts), "the {} of an object")
        for work in works[1:]
    ]
    prompts, rules = state.prompts, state.rules
    for own in accepted:
        prompts = replace(prompts, mask=prompts.mask.without(own.mask))
    prompts = prompts if state.pending else replace(prompts, seen=prompts.marks())
    # The cuts are made below, for good.
    state = replace(state, prompts=prompts, rules=replace(rules, cuts=()))
    status = _status(state, bool(accepted or rules.cuts))
    if not (accepted or status):
        return state
    # A class and the place of its work for each pixel, and a number for each object.
    masks = [prompts.mask if status else Raster(state.shape), *(own.mask for own in accepted)]
    classes, places = (np.zeros(state.shape, np.uint16) for _ in range(2))
    numbers = np.zeros(state.shape, np.int32)
    used = 0
    for place, (mask, work, own) in enumerate(zip(masks, works, [prompts, *accepted], strict=True)):
        if box := mask.extent:
            window, ids = box.slices, mask.to_array(box=box)
            apart = ids
            if not work["whole"]:
                apart = _apart(own, reader.raster(upgraded_place(work["instances"], parts)))
            inside = ids > 0
            classes[window][inside], places[window][inside] = ids[inside], place
            numbers[window][inside] = apart[inside].astype(np.int32) + used
            used += int(apart.max())
    numbers, cut = _split(numbers, rules)
    objects = list(_objects(state, numbers, classes, places, accepted, status, cut))
    if status == "accepted":
        state = state.closed(state.objects)
    state = state.with_prompts(found=status == "found")
    return replace(state, objects=state.objects.spliced({}, objects))


def _as_version_2(work: Record) -> Record:
    areas = [{**area, "label": label_of(area["label"])} for area in work["areas"]]
    news = {"drawn": None, "seen": None, "tight": False, "found": False}
    return {**work, **news, "base": work["imported"], "areas": areas}


def _status(state: State, has_company: bool) -> _Status | None:
    """What the open mask's objects become. None if the mask can stand for itself."""
    prompts = state.prompts
    if not prompts.mask:
        return None
    if prompts.base:
        return "open" if prompts.has_marks else "accepted"
    if state.settings.mode == "similar" or state.rules.split:
        return "found"
    return "open" if has_company and not state.needs_solve else None


def _apart(prompts: Prompts, instances: Raster) -> NDArray[np.integer]:
    """Number an imported mask's own objects, and then each other piece."""
    box = prompts.mask.extent
    mask = prompts.mask.to_array(box=box)
    kept = (mask > 0) & (mask == prompts.base.to_array(box=box))
    numbers = np.where(kept, instances.to_array(np.int32, box), 0)
    if numbers.any():
        grow(numbers, mask)
    rest = label_pieces(np.where(numbers > 0, 0, mask))
    return np.where(rest > 0, rest + numbers.max(), numbers)


def _split(numbers: NDArray[np.int32], rules: MeasureRules) -> tuple[NDArray, NDArray[np.bool_]]:
    """The objects as Measure split them, and the pixels of those that a stroke has split."""
    from segapp._measure.split import split_along
    from segapp._segment.instances.necks import split_at_necks

    if rules.cuts or rules.split:
        numbers = label_pieces(numbers).astype(np.int32)
    cut = np.zeros(numbers.shape, bool)
    if rules.cuts:
        areas = np.bincount(numbers.ravel())[numbers]
        split_along(numbers, rules.cuts)
        cut = np.bincount(numbers.ravel())[numbers] != areas
    if rules.split:
        split_at_necks(numbers, lambda: None)
    return numbers, cut


def _objects(
    state: State,
    numbers: NDArray[np.int32],
    classes: NDArray[np.uint16],
    places: NDArray[np.uint16],
    accepted: list[Prompts],
    status: _Status | None,
    cut: NDArray[np.bool_],
) -> Iterator[Object]:
    for first, obj in _in_row_order(state, numbers, classes):
        if not (place := places[first]):
            is_proposed = status == "found" and not cut[first]
            yield replace(obj, proposer="marks" if is_proposed else None, is_open=status == "open")
        elif (own := accepted[place - 1]).mask.counts[obj.class_id] == obj.mask.area:
            yield replace(obj, prompts=own.of_class(obj.class_id) if own.has_marks else None)
        else:
            strokes = own.marks().to_array(box=obj.box)[obj.mask.pixels()]
            yield obj.reshaped(obj.mask, own) if strokes.any() else obj


def _in_row_order(
    state: State, numbers: NDArray[np.integer], classes: NDArray[np.integer]
) -> Iterator[tuple[tuple[int, int], Object]]:
    """Each object with its first pixel, numbered in reading order, the uncounted ones last."""
    dropped, found = uncounted(state, numbers), []
    for obj in numbered_objects(numbers, classes):
        top, left = obj.box.start
        first = (top, left + int(obj.mask.pixels()[0].argmax()))
        found.append((bool(dropped[numbers[first]]), first, obj))
    found.sort(key=lambda entry: entry[:2])
    for number, (_, first, obj) in enumerate(found, start=1):
        yield first, replace(obj, number=number)
