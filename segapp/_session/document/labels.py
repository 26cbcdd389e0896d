"""The list of labels, and how classes from a file join it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import count

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import LabelClass
from segapp._io.palette import BACKGROUND_STROKE, Colour, class_colour

BACKGROUND = 0
# Among marks 0 is unmarked, so the background's are stored as the one id that no class can have.
BACKGROUND_MARK = 65535


@dataclass(frozen=True)
class Label:
    id: int
    name: str
    colour: Colour
    visible: bool = True


Labels = tuple[Label, ...]

FIRST_LABELS: Labels = (
    Label(BACKGROUND, "Background", BACKGROUND_STROKE),
    Label(1, "Object", class_colour(1)),
)


def mark_of(label_id: int) -> int:
    """What a raster of marks holds where this label was painted."""
    return label_id or BACKGROUND_MARK


def label_of(mark: int) -> int:
    return mark % BACKGROUND_MARK


def classes_of(labels: Labels) -> list[LabelClass]:
    return [LabelClass(it.id, it.name, it.colour) for it in labels if it.id != BACKGROUND]


def with_new_label(
    labels: Labels,
    retired: Collection[int],
    name: str | None = None,
    colour: Colour | None = None,
    wanted_id: int = 0,
) -> Labels:
    """`labels` and one more, with `wanted_id` if that is free and otherwise the lowest that is."""
    if len(labels) >= MAX_LABELS:
        raise SegappError(f"There can be at most {MAX_LABELS} labels; merge or remove some.")
    taken = {0, *retired, *(label.id for label in labels)}
    if wanted_id in taken or wanted_id >= BACKGROUND_MARK:
        wanted_id = next(number for number in count(1) if number not in taken)
    used = {label.colour for label in labels}
    free = (it for it in map(class_colour, count(wanted_id)) if it not in used)
    return (*labels, Label(wanted_id, name or f"Class {wanted_id}", colour or next(free)))


def is_nameless(it: LabelClass) -> bool:
    return it.name == f"Class {it.id}" or (it.id, it.name) == (1, "Object")


def merge_classes(
    labels: Labels, classes: Iterable[LabelClass], retired: Collection[int] = ()
) -> tuple[Labels, dict[int, int]]:
    """The list with a file's `classes` in it, and the id that each of them has there.

    A class with a name of its own is matched by name. One without is matched by id, and is
    dropped if that id was deleted from the list.
    """
    ids = {}
    for new in classes:
        nameless = is_nameless(new)
        for label in labels[1:]:
            if label.id == new.id if nameless else label.name == new.name:
                ids[new.id] = label.id
                break
        else:
            if nameless and new.id in retired:
                ids[new.id] = 0
                continue
            colour = None if new.colour == class_colour(new.id) else new.colour
            labels = with_new_label(labels, retired, new.name, colour, new.id)
            ids[new.id] = labels[-1].id
    return labels, ids


def unless_unused(labels: Labels, unused: bool) -> Labels:
    """Before a file's classes are added, the first "Object" goes if nothing was done with it."""
    return labels[:1] if unused and labels == FIRST_LABELS else labels
