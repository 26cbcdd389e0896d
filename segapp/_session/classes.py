"""How the classes of a file join a document's list of labels."""

from collections.abc import Collection, Iterable, Sequence

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import LabelClass
from segapp._io.class_list import ClassList
from segapp._io.classes import join_classes
from segapp._model.labels import BACKGROUND, Label, Labels

_last: tuple[Labels, list[LabelClass]] = ((), [])


def classes_of(labels: Labels) -> list[LabelClass]:
    """The labels but for the background, as files have them."""
    global _last
    if (known := _last)[0] is not labels:  # An export asks for the same list for every image.
        classes = (label for label in labels if label.id != BACKGROUND)
        known = _last = (
            labels,
            [LabelClass(label.id, label.name, label.colour) for label in classes],
        )
    return list(known[1])


def class_list_of(labels: Labels) -> ClassList | None:
    """The classes, if any, as a reader takes them to match names, ids and colours."""
    classes = sorted(classes_of(labels), key=lambda entry: entry.id)
    return ClassList(classes, {entry.colour: entry.id for entry in classes}) if classes else None


def with_classes(labels: Labels, classes: Iterable[LabelClass]) -> Labels:
    """`labels`, and those of `classes` whose ids it lacks."""
    known = {label.id for label in labels}
    labels += tuple(Label(new.id, new.name, new.colour) for new in classes if new.id not in known)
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
