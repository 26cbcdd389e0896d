"""Grows, shrinks, smooths or fills a document's objects, or makes new ones round them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._io.channels import channel_values
from segapp._measure import morphology
from segapp._measure.nesting import filled
from segapp._model import edits
from segapp._model.accepting import check_solved
from segapp._model.labels import with_new_label
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.state import State
from segapp._session.snapshot import Snapshot

Operation = Literal["grow", "shrink", "smooth", "fill", "cell", "ring"]


@dataclass(frozen=True)
class Reshaping:
    """What to do, and by how many pixels.

    A "cell" is a new object of the class `class_name` that holds the old one, and a "ring" is that
    without the old one. Those and "grow" can stop at neighbours, and follow the ridges of the
    channel `membrane`, counted from 0.
    """

    operation: Operation
    distance: float = 0.0
    stops_at_neighbours: bool = True
    membrane: int | None = None
    class_name: str = ""


def reshaped(
    snapshot: Snapshot,
    numbers: Collection[int],
    how: Reshaping,
    retired: Collection[int] = (),
    cancelled: IsCancelled = None,
) -> State:
    """The state after the operation on these objects. A new class takes no `retired` id."""
    state = edits.closed_if_among(snapshot.state, numbers)
    check_solved(chosen := state.objects.numbered(numbers))
    if not chosen:
        return state
    masks = _new_masks(replace(snapshot, state=state), chosen, how, cancelled)
    pairs = list(zip(chosen, masks, strict=True))
    if how.operation == "ring":
        pairs = [(obj, mask and mask.without(obj.mask.pixels(mask.box))) for obj, mask in pairs]
    if how.operation in ("cell", "ring"):
        state, class_id = _with_class(state, how.class_name, retired)
        made = [Object(0, class_id, mask) for _, mask in pairs if mask]
        first, state = state.objects.next_number, edits.put(state, made)
        # They go beneath, so that what they were grown from stays in sight.
        return edits.reordered(state, range(first, first + len(made)), to_top=False)
    if lost := [obj.number for obj, mask in pairs if mask is None]:
        raise SegappError(f"Nothing would be left of object {lost[0]}; shrink by less.")
    return edits.put(
        state, (obj.reshaped(mask) for obj, mask in pairs if mask and mask != obj.mask)
    )


def _new_masks(
    snapshot: Snapshot, chosen: list[Object], how: Reshaping, cancelled: IsCancelled
) -> list[Mask | None]:
    grid = morphology.Grid(
        snapshot.shape, snapshot.geometry.spacing or (1.0,) * len(snapshot.shape)
    )
    grows = how.operation in ("grow", "cell", "ring")
    if grows and (how.stops_at_neighbours or how.membrane is not None):
        membrane = None
        if how.membrane is not None:
            membrane = channel_values(snapshot.read_image())[..., how.membrane]
        masks, neighbours = [obj.mask for obj in chosen], _neighbours(snapshot.state, chosen, how)
        return [*morphology.territories(masks, neighbours, how.distance, grid, membrane, cancelled)]
    change = {"shrink": morphology.shrunk, "smooth": morphology.smoothed}.get(
        how.operation, morphology.grown
    )
    check, changed = checker(cancelled), []
    for obj in chosen:
        check()
        is_fill = how.operation == "fill"
        changed.append(filled(obj.mask) if is_fill else change(obj.mask, how.distance, grid))
    return changed


def _neighbours(state: State, chosen: list[Object], how: Reshaping) -> list[Mask]:
    """The other objects of the chosen ones' classes, or of the new class.

    Those of other classes are no obstacle: a cell takes in the spots that lie round its nucleus.
    """
    classes = {obj.class_id for obj in chosen}
    classes |= {label.id for label in state.labels if label.name == how.class_name}
    numbers = {obj.number for obj in chosen}
    others = (obj for obj in state.objects if obj.number not in numbers)
    return [obj.mask for obj in others if obj.class_id in classes]


def _with_class(state: State, name: str, retired: Collection[int]) -> tuple[State, int]:
    """The state with a class of this name, and the class's id."""
    for label in state.labels[1:]:
        if label.name.casefold() == name.casefold():
            return state, label.id
    labels = with_new_label(state.labels, retired, name)
    return replace(state, labels=labels), labels[-1].id
