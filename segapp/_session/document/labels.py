"""The list of labels, and how classes from a file join it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import LabelClass
from segapp._io.class_list import ClassList
from segapp._io.classes import join_classes
from segapp._model.palette import BACKGROUND_STROKE, Colour, class_colour, distinct_colours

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


def class_list_of(labels: Labels) -> ClassList | None:
    """As a reader takes it, to match names, ids and colours with. None if there is no class."""
    classes = sorted(classes_of(labels), key=lambda it: it.id)
    return ClassList(classes, {it.colour: it.id for it in classes}) if classes else None


def with_new_label(labels: Labels, retired: Collection[int], name: str = "") -> Labels:
    """`labels` and one more, with the lowest id that is free and a colour unlike the others."""
    if len(labels) >= MAX_LABELS:
        raise SegappError(f"There can be at most {MAX_LABELS} labels; merge or remove some.")
    taken = {0, *retired, *(label.id for label in labels)}
    number = next(number for number in count(1) if number not in taken)
    (colour,) = distinct_colours([class_colour(number)], (label.colour for label in labels))
    return (*labels, Label(number, name or f"Class {number}", colour))


def with_classes(labels: Labels, classes: Iterable[LabelClass]) -> Labels:
    """`labels`, and those of `classes` whose ids it lacks."""
    known = {label.id for label in labels}
    labels += tuple(Label(it.id, it.name, it.colour) for it in classes if it.id not in known)
    if len(labels) > MAX_LABELS:
        raise SegappError(
            f"That would make {len(labels) - 1:,} classes and the limit is {MAX_LABELS - 1}; "
            "merge or remove some."
        )
    return labels


def merge_classes(
    labels: Labels, classes: Sequence[LabelClass], retired: Collection[int] = ()
) -> tuple[Labels, dict[int, int]]:
    """The list with a file's `classes` in it, and the id that each of them has there."""
    joined = join_classes(classes_of(labels), classes, retired)
    return with_classes(labels, joined.classes), joined.ids


def unless_unused(labels: Labels, unused: bool) -> Labels:
    """Before a file's classes are added, the first "Object" goes if nothing was done with it."""
    return labels[:1] if unused and labels == FIRST_LABELS else labels
