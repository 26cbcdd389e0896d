"""The list of labels: the background, and then the classes."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import count

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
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
    """The id of the label that painted this mark."""
    return mark % BACKGROUND_MARK


def with_new_label(labels: Labels, retired: Collection[int], name: str = "") -> Labels:
    """`labels` and one more, with the lowest id that is free and a colour unlike the others."""
    if len(labels) >= MAX_LABELS:
        raise SegappError(f"There can be at most {MAX_LABELS} labels; merge or remove some.")
    taken = {0, *retired, *(label.id for label in labels)}
    number = next(number for number in count(1) if number not in taken)
    (colour,) = distinct_colours([class_colour(number)], (label.colour for label in labels))
    return (*labels, Label(number, name or f"Class {number}", colour))


def unless_unused(labels: Labels, unused: bool) -> Labels:
    """`labels` without the first "Object" if that is `unused`, to make way for a file's classes."""
    return labels[:1] if unused and labels == FIRST_LABELS else labels
