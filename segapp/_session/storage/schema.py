"""The names and the plain values that project files and data set files share."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from operator import itemgetter
from typing import Any

from segapp._base.limits import MAX_LABELS
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK, Label, Labels, label_of
from segapp._model.palette import hex_colour

Record = dict[str, Any]
# What reading a record raises when it does not follow the format.
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)
OBJECTS, REJECTED = "objects.jsonl", "rejected.jsonl"


def labels_record(labels: Labels) -> list[Record]:
    return [{**asdict(label), "colour": hex_colour(label.colour)} for label in labels]


def read_labels(records: Sequence[Record]) -> Labels:
    return _labels(tuple(map(itemgetter("id", "name", "colour", "visible"), records)))


@lru_cache(maxsize=8)  # All the projects of a set have the same list.
def _labels(rows: tuple[tuple[Any, ...], ...]) -> Labels:
    labels = []
    for label_id, name, colour, shown in rows:
        red, green, blue = bytes.fromhex(colour.removeprefix("#"))
        labels.append(Label(whole(label_id), str(name), (red, green, blue), bool(shown)))
    first, *classes = labels
    ids = {label.id for label in classes if 0 < label.id < BACKGROUND_MARK}
    # Version 1 lists the background under the id of its marks.
    if label_of(first.id) != BACKGROUND or not len(ids) == len(classes) < MAX_LABELS:
        raise ValueError("not a list of labels")
    return (replace(first, id=BACKGROUND), *classes)


def whole(value: Any) -> int:
    """A count or an index from a record."""
    if not isinstance(value, int) or not 0 <= value < 2**31:
        raise ValueError("not a count")
    return value


def finite(value: Any) -> float:
    """A real number from a record."""
    if not math.isfinite(value):
        raise ValueError("not a number")
    return float(value)
