"""The names and the plain values that project files and data set files share."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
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
    labels = []
    for record in records:
        red, green, blue = bytes.fromhex(record["colour"].removeprefix("#"))
        shown = bool(record["visible"])
        labels.append(Label(whole(record["id"]), str(record["name"]), (red, green, blue), shown))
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
