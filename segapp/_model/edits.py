"""What a person can do to objects, each as a function from one state to the next."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count

from segapp._base.errors import SegappError
from segapp._model.accepting import accepted, check_solved, dropped
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK
from segapp._model.mask import joined
from segapp._model.object import MAX_NUMBER, Object
from segapp._model.prompts import MARK_RASTERS
from segapp._model.raster import Raster
from segapp._model.state import Rejection, State

Numbers = Collection[int]

_MOST_NUMBER_KEPT = MAX_NUMBER // 2


def put(state: State, objects: Iterable[Object]) -> State:
    """Add objects to the state, or replace them.

    Each takes the place of the object of its number, or goes on top. Number 0 gets a new one.
    """
    objects = list(objects)
    state = closed_if_among(state, [obj.number for obj in objects])
    numbers = (obj.number for obj in objects if obj.number <= _MOST_NUMBER_KEPT)
    fresh = count(max(state.objects.next_number, max(numbers, default=0) + 1))
    new: dict[int, Object] = {}
    for obj in objects:
        if obj.number in new or not 0 < obj.number <= _MOST_NUMBER_KEPT:
            obj = replace(obj, number=next(fresh))
        new[obj.number] = obj
    swaps = {old.number: [new.pop(old.number)] for old in state.objects.numbered(new)}
    return swapped(state, swaps, [*new.values()])


def added(state: State, objects: Iterable[Object]) -> State:
    """Put objects on top, under their own numbers where those are free."""
    taken = set(state.objects.table["number"].tolist())
    return put(state, (replace(obj, number=0) if obj.number in taken else obj for obj in objects))


def deleted(state: State, numbers: Numbers) -> State:
    """Remove objects. A proposal among them is remembered, and not made again."""
    reopened = {obj.number for obj in state.objects.opened()}
    if reopened and reopened <= set(numbers):
        state = dropped(state)
    state = closed_if_among(state, numbers)
    _check_alone(state, numbers)
    return swapped(state, dict.fromkeys(numbers, ()))


def confirmed(state: State, numbers: Numbers | None = None) -> State:
    """Confirm the proposals among `numbers`, or all of them."""
    proposals = state.objects.proposals() if numbers is None else state.objects.numbered(numbers)
    changed = (obj.confirmed() for obj in proposals if obj.is_proposed)
    return replace(state, objects=state.objects.changed(changed))


def reclassed(state: State, numbers: Numbers, class_id: int) -> State:
    if class_id == BACKGROUND:
        raise SegappError("The background is no class for an object; delete the object instead.")
    if all(label.id != class_id for label in state.labels):
        raise SegappError("That class is no longer in the list of labels; choose another.")
    state = closed_if_among(state, numbers)
    _check_alone(state, numbers)
    chosen = (obj for obj in state.objects.numbered(numbers) if obj.class_id != class_id)
    return put(state, (obj.reclassed(class_id).confirmed() for obj in chosen))


def hidden(state: State, numbers: Numbers, hide: bool) -> State:
    state = closed_if_among(state, numbers)
    chosen = (obj for obj in state.objects.numbered(numbers) if obj.hidden != hide)
    objects = state.objects.changed(replace(obj, hidden=hide) for obj in chosen)
    return replace(state, objects=objects)


def reordered(state: State, numbers: Numbers, to_top: bool) -> State:
    chosen, swaps = state.objects.numbered(numbers), dict.fromkeys(numbers, ())
    top, bottom = (chosen, []) if to_top else ([], chosen)
    return replace(state, objects=state.objects.spliced(swaps, top, bottom))


def moved(state: State, numbers: Numbers, offset: Sequence[int]) -> State:
    """Shift objects by whole pixels. They stop at the image's edge, so none is cut."""
    state = closed_if_among(state, numbers)
    check_solved(chosen := state.objects.numbered(numbers))
    if not (box := state.objects.bounds(numbers)):
        return state
    limits = zip(offset, box.start, box.stop, state.shape, strict=True)
    offset = [min(max(step, -low), length - high) for step, low, high, length in limits]
    if not any(offset):
        return state
    down, across = offset[-2:]
    shifted = (
        replace(
            obj.confirmed(),
            mask=obj.mask.moved(offset),
            prompts=None,  # They were painted on other pixels.
            corners=tuple((x + across, y + down) for x, y in obj.corners),
        )
        for obj in chosen
    )
    return put(state, shifted)


def merged(state: State, numbers: Numbers) -> State:
    """Join objects into one. The largest keeps its number and its class."""
    state = closed_if_among(state, numbers)
    check_solved(chosen := state.objects.numbered(numbers))
    if len(chosen) < 2:
        raise SegappError("Merging needs two objects or more; Shift+click selects another.")
    largest = max(chosen, key=lambda obj: obj.mask.area)
    prompts, mask = None, joined(obj.mask for obj in chosen)
    for obj in chosen:
        if obj.prompts:
            own = obj.prompts.relabelled({obj.class_id: largest.class_id})
            own = own.fitted_to(mask, largest.class_id)
            layers = {
                name: getattr(prompts or own, name).overlaid(getattr(own, name))
                for name in MARK_RASTERS
            }
            prompts = replace(own, **layers)
    whole = largest.reshaped(mask, prompts)
    return swapped(state, {obj.number: [whole] if obj is largest else [] for obj in chosen})


def swapped(
    state: State, swaps: Mapping[int, Sequence[Object]], top: Sequence[Object] = ()
) -> State:
    """Make a person's change to the list, and remember it where the program might undo it."""
    prompts = state.prompts
    overruled = [
        old
        for old in state.objects.numbered(swaps)
        if (old.is_proposed or prompts.found or (old.track is not None and not swaps[old.number]))
        and not old.owed
        and all((new.mask, new.class_id) != (old.mask, old.class_id) for new in swaps[old.number])
    ]
    objects = state.objects.spliced(swaps, top)
    if prompts.found and overruled and (box := prompts.strokes.extent):
        # A stroke on what was deleted would go on teaching that it is an object.
        emptied = joined(old.mask for old in overruled).pixels(box) & ~objects.occupied(box)
        wrong = Raster(state.shape).with_array(emptied.view("u1"), box.start)
        examples = prompts.strokes.remapped({BACKGROUND_MARK: 0})
        prompts = replace(prompts, strokes=prompts.strokes.without(examples.within(wrong)))
    rejected = (*state.rejected, *(Rejection(o.class_id, o.mask, o.track) for o in overruled))
    return replace(state, prompts=prompts, objects=objects, rejected=rejected)


def closed_if_among(state: State, numbers: Numbers) -> State:
    """Accept what is open if it is among `numbers`, so that an edit applies to what is shown."""
    opened = {obj.number for obj in state.objects.opened()}
    return accepted(state) if opened and not opened.isdisjoint(numbers) else state


def _check_alone(state: State, numbers: Numbers) -> None:
    """An object that is owed a solve together with others cannot be changed without them."""
    if state.objects.owed_solves:
        owed = (obj for obj in state.objects.numbered(numbers) if obj.owed)
        check_solved([obj for obj in owed if obj.owed and len(state.objects.owed(obj.owed)) > 1])
