"""Reads a project of any version as a state of today's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation
from segapp._measure.rules import MeasureRules
from segapp._model.object import Object as Instance
from segapp._model.regions import numbered_objects
from segapp._session.document.finding import uncounted
from segapp._session.document.labels import label_of
from segapp._session.document.objects import Object, Status
from segapp._session.document.opening import grow
from segapp._session.document.raster import Raster, Shape, slices
from segapp._session.document.state import State
from segapp._session.document.work import Work
from segapp._session.storage.schema import OBJECTS, Reader, Record, read_labels


def read_state(record: Record, parts: dict[str, bytes], shape: Shape) -> State:
    reader = Reader(parts, shape, read_labels(record["labels"]))
    if record["version"] >= 2:
        return reader.state(record)
    parts[OBJECTS] = b""
    return _from_version_1(record, reader)


def in_pieces(annotation: Annotation, state: State) -> Annotation:
    """As version 1 measured it, which took each piece of an object for one."""
    from skimage.measure import label

    numbers = annotation.object_map()
    for rect in state.left_out:
        numbers[slices(rect)] = 0
    pieces = _in_row_order(state, label(numbers, connectivity=2), annotation.mask)
    return replace(annotation, painted=annotation.painted * 0, objects=[it for _, it in pieces])


def _from_version_1(record: Record, reader: Reader) -> State:
    """Version 1 keeps masks, and tells their objects apart only when it exports or measures."""
    works, solve_error = [record["work"], *record["accepted"]], record["obstacle"]
    if solve_error:
        clashing = [(kind, label_of(number)) for kind, number in solve_error["clashing"]]
        solve_error = {**solve_error, "clashing": clashing}
    news = {
        "marks": {},
        "next_number": 1,
        "source": {},
        "accepting": False,
        "solve_error": solve_error,
    }
    settings = {**record["settings"], "keep_out": True}
    state = reader.state({**record, **news, "settings": settings, "work": _work(works[0])})
    accepted = [reader.work(_work(it)) for it in works[1:]]
    work, rules = state.work, MeasureRules.of(state.extras)
    for it in accepted:
        work = replace(work, mask=work.mask.without(it.mask))
    state = replace(state, work=work if state.pending else replace(work, seen=work.marks()))
    if rules.cuts:  # They are made below, for good.
        state = replace(state, extras={**state.extras, rules.key: replace(rules, cuts=()).record()})
    status = _status(state, bool(accepted or rules.cuts), rules)
    if not (accepted or status):
        return state
    # A mask and the place of its work for each pixel, and a number for each object.
    masks = [work.mask if status else Raster(state.shape), *(it.mask for it in accepted)]
    classes, places = (np.zeros(state.shape, np.uint16) for _ in range(2))
    numbers = np.zeros(state.shape, np.int32)
    used = 0
    for place, (mask, it, own) in enumerate(zip(masks, works, [work, *accepted], strict=True)):
        if area := mask.extent:
            window, ids = np.s_[area[1] : area[3], area[0] : area[2]], mask.to_array(area=area)
            apart = ids if it["whole"] else _apart(own, reader.part(it["instances"]))
            inside = ids > 0
            classes[window][inside], places[window][inside] = ids[inside], place
            numbers[window][inside] = apart[inside].astype(np.int32) + used
            used += int(apart.max())
    numbers, cut = _split(numbers, rules)
    objects = list(_objects(state, numbers, classes, places, accepted, status, cut))
    if status == "accepted":
        state = state.closed(state.objects)
    state = state.with_work(found=status == "found")
    return replace(state, objects=state.objects.spliced({}, objects))


def _work(it: Record) -> Record:
    areas = [{**area, "label": label_of(area["label"])} for area in it["areas"]]
    news = {"drawn": None, "seen": None, "rejected": None, "tight": False, "found": False}
    return {**it, **news, "base": it["imported"], "areas": areas}


def _status(state: State, has_company: bool, rules: MeasureRules) -> Status | None:
    """That of the open mask's objects. None if the mask can stand for itself."""
    work = state.work
    if not work.mask:
        return None
    if work.base:
        return "open" if work.has_marks else "accepted"
    if state.settings.mode == "similar" or rules.split:
        return "found"
    return "open" if has_company and not state.needs_solve else None


def _apart(work: Work, instances: Raster) -> NDArray[np.integer]:
    """An imported mask's own objects, and then one for each other piece."""
    from skimage.measure import label

    area = work.mask.extent
    mask = work.mask.to_array(area=area)
    kept = (mask > 0) & (mask == work.base.to_array(area=area))
    numbers = np.where(kept, instances.to_array(np.int32, area), 0)
    if numbers.any():
        grow(numbers, mask)
    rest = label(np.where(numbers > 0, 0, mask), connectivity=2)
    return np.where(rest > 0, rest + numbers.max(), numbers)


def _split(numbers: NDArray[np.int32], rules: MeasureRules) -> tuple[NDArray, NDArray[np.bool_]]:
    """As Measure splits them, and the pixels of those that a stroke has split."""
    from skimage.measure import label

    from segapp._measure.split import split_along
    from segapp._segment.instances.necks import split_at_necks

    if rules.cuts or rules.split:
        numbers = label(numbers, connectivity=2).astype(np.int32)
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
    accepted: list[Work],
    status: Status | None,
    cut: NDArray[np.bool_],
) -> Iterator[Object]:
    for first, instance in _in_row_order(state, numbers, classes):
        it = Object.of(instance)
        if not (place := places[first]):
            assert status is not None
            yield it if status == "found" and cut[first] else replace(it, status=status)
        elif (work := accepted[place - 1]).mask.counts[it.class_id] == it.patch.area:
            yield replace(it, marks=work.of_class(it.class_id) if work.has_marks else None)
        else:
            strokes = work.marks().to_array(area=it.patch.rect)[instance.mask.pixels()]
            yield it.reshaped(it.patch, work) if strokes.any() else it


def _in_row_order(
    state: State, numbers: NDArray[np.integer], classes: NDArray[np.integer]
) -> Iterator[tuple[tuple[int, int], Instance]]:
    """Each with its first pixel, numbered in reading order, and last those that Measure drops."""
    dropped, found = uncounted(state, numbers), []
    for it in numbered_objects(numbers, classes):
        first = (it.box.start[0], it.box.start[1] + int(it.mask.pixels()[0].argmax()))
        found.append((bool(dropped[numbers[first]]), first, it))
    found.sort(key=lambda entry: entry[:2])
    for number, (_, first, it) in enumerate(found, start=1):
        yield first, replace(it, number=number)
