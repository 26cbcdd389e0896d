"""What an exported file says about its ids, so that reading it back needs no guess."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from segapp._base.pixel_size import PixelSize, size_record
from segapp._io.annotation import LabelClass
from segapp._model.object import Object
from segapp._model.palette import Colour


@dataclass(frozen=True)
class Note:
    """The names and colours of a file's ids, and which of them are background and void."""

    names: dict[int, str] = field(default_factory=dict)
    colours: dict[int, Colour] = field(default_factory=dict)
    background: int | None = None
    void: int | None = None
    pixel_size: PixelSize | None = None
    objects: dict[int, tuple[int, int | None]] | None = None  # Each number's class and track.
    attributes: dict[int, dict[str, Any]] = field(default_factory=dict)  # By object number.


def note_record(
    classes: Iterable[LabelClass],
    *,
    background: int | None = None,
    void: int | None = None,
    pixel_size: PixelSize | None = None,
    objects: Iterable[Object] | None = None,
) -> dict[str, Any]:
    """A note as JSON. With `objects`, the file's ids are their numbers and not classes."""
    record = {
        "version": 1,
        "classes": [{"id": int(c.id), "name": c.name, "colour": list(c.colour)} for c in classes],
        "background": background,
        "void": void,
        "pixel_size": pixel_size and size_record(pixel_size),
    }
    if objects is not None:
        objects = list(objects)
        record["objects"] = [[obj.number, obj.class_id, obj.track] for obj in objects]
        if attributes := {obj.number: dict(obj.attributes) for obj in objects if obj.attributes}:
            record["attributes"] = attributes
    return record


def parse_note(record: Any) -> Note | None:
    """The note in a record or its JSON text. None if there is none, or it is mangled."""
    try:
        record = json.loads(record) if isinstance(record, str) else record
        colours = {int(c["id"]): bytes(map(int, c["colour"])) for c in record["classes"]}
        return Note(
            {int(c["id"]): str(c["name"]) for c in record["classes"]},
            {i: (colour[0], colour[1], colour[2]) for i, colour in colours.items()},
            record["background"] and int(record["background"]),
            record["void"] and int(record["void"]),
            record["pixel_size"] and PixelSize(**record["pixel_size"]),
            {int(n): (int(c), track and int(track)) for n, c, track in record["objects"]}
            if "objects" in record
            else None,
            {int(number): dict(given) for number, given in record.get("attributes", {}).items()},
        )
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        return None
