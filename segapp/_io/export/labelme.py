"""LabelMe: one JSON file for each image."""

import base64
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from segapp._io.annotation import is_bare_box
from segapp._io.class_rows import IGNORE_NAME
from segapp._io.decoded import NOTE_KEY
from segapp._io.encode import picture_bytes
from segapp._io.export.outline import PolygonError, centre_polygon, drawn_polygon
from segapp._io.export.writer import Entry, Files, Writer, has_image, training_image
from segapp._io.importing.labelme import SHAPE_ATTRIBUTES
from segapp._io.note import note_record
from segapp._io.original import is_unedited, source_of
from segapp._model.mask import Mask
from segapp._model.object import Object

_OPENED_BY_LABELME = (".jpg", ".jpeg", ".png", ".bmp", ".webp", ".gif")


class LabelMe(Writer):
    holds_boxes = holds_attributes = holds_tags = True

    @cached_property
    def _error(self) -> PolygonError:
        return PolygonError()

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        names = {label.id: label.name for label in self.classes}
        source = annotation.source.get("labelme", {})
        objects = annotation.instances()
        shapes = [
            shape
            for obj, group in zip(objects, _groups(objects), strict=True)
            for shape in self._shapes(obj, names[obj.class_id], group, annotation.shape)
        ]
        self.lose("void crowds", entry, sum(obj.crowd for obj in objects))
        ignored = annotation.ignored()
        if ignored is not None and (void := Mask.of(ignored)):
            shapes.append(_mask_shape(void, IGNORE_NAME, None))
        path = annotation.image_path
        linked = path and path.suffix.lower() in _OPENED_BY_LABELME and not annotation.page
        embedded = has_image(annotation) and not linked
        document = {
            "version": "5.5.0",
            "flags": dict.fromkeys(annotation.source.get("tags", ()), True),
            **source.get("rest", {}),
            "shapes": [*shapes, *source.get("unseen", ())],
            "imagePath": self._link(path, entry) if path else entry.name,
            "imageData": _base64(training_image(annotation, "PNG")) if embedded else None,
            "imageHeight": annotation.shape[0],
            "imageWidth": annotation.shape[1],
            NOTE_KEY: note_record(self.classes, pixel_size=annotation.pixel_size),
        }
        yield f"{entry.stem}.json", json.dumps(document).encode()

    def finish(self) -> Files:
        if self._error.pixels:
            self.say(str(self._error))
        return super().finish()

    def _link(self, image: Path, entry: Entry) -> str:
        folder = (self.job.out / entry.stem if self.job.whole_set else self.job.out).parent
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            return Path(os.path.relpath(image.resolve(), folder.resolve())).as_posix()
        return str(image.resolve())

    def _shapes(
        self, obj: Object, name: str, group: int | None, shape: Sequence[int]
    ) -> list[dict[str, Any]]:
        if obj.crowd:
            return []
        given = source_of(obj, "labelme", [{}])
        own = {"label": name, "group_id": group}
        own |= {} if obj.track is None else {"track_id": obj.track}
        if _is_as_drawn(obj, shape):
            return [_with_attributes(record | own, obj) for record in given]
        corners = drawn_polygon(obj, shape) if self.job.polygons or obj.source else None
        if is_bare_box(obj):
            record = _record(name, group, "rectangle", _outer_pixels(obj.mask), None)
        elif corners is not None:
            record = _record(name, group, "polygon", corners.tolist(), None)
        elif self.job.polygons:
            polygon = centre_polygon(obj.mask)
            self._error.add(obj.mask, polygon)
            record = _record(name, group, "polygon", polygon.tolist(), None)
        else:
            record = _mask_shape(obj.mask, name, group)
        kept = {
            key: given[0][key] for key in given[0] if key not in ("points", "shape_type", "mask")
        }
        return [_with_attributes(record | kept | own, obj)]


def _with_attributes(record: dict[str, Any], obj: Object) -> dict[str, Any]:
    """A switch is one of LabelMe's flags, and any other value one of X-AnyLabeling's attributes."""
    for name, value in (obj.attributes or {}).items():
        if name in SHAPE_ATTRIBUTES and isinstance(value, SHAPE_ATTRIBUTES[name]):
            record[name] = value
            continue
        holder = "flags" if isinstance(value, bool) else "attributes"
        others = record.get(holder)
        record[holder] = {**(others if isinstance(others, dict) else {}), name: value}
    return record


def _is_as_drawn(obj: Object, shape: Sequence[int]) -> bool:
    return is_unedited(obj, shape, "labelme") and all(
        str(record.get("shape_type")).strip().lower() != "mask"
        for record in source_of(obj, "labelme")
    )


def _groups(objects: Sequence[Object]) -> list[int | None]:
    """LabelMe's group id for each object.

    An object's track, or the group that it came with, or its number. No two are joined.
    """
    wanted = [
        source_of(obj, "labelme", [{"group_id": obj.number}])[0].get("group_id")
        if obj.track is None
        else obj.track
        for obj in objects
    ]
    free = count(max((group for group in wanted if isinstance(group, int)), default=0) + 1)
    groups: list[int | None] = [None] * len(objects)
    taken = set()
    for place in sorted(range(len(objects)), key=lambda place: objects[place].track is None):
        group, class_id = wanted[place], objects[place].class_id
        groups[place] = next(free) if group is not None and (class_id, group) in taken else group
        taken.add((class_id, group))
    return groups


def _outer_pixels(mask: Mask) -> list[list[int]]:
    """The first and the last pixel of its box, by which LabelMe gives a box."""
    left, top, right, bottom = mask.box.rect
    return [[left, top], [right - 1, bottom - 1]]


def _mask_shape(mask: Mask, name: str, group: int | None) -> dict[str, Any]:
    png = picture_bytes(mask.pixels() * np.uint8(255))
    return _record(name, group, "mask", _outer_pixels(mask), _base64(png))


def _record(
    name: str, group: int | None, kind: str, points: list[list[int]], mask: str | None
) -> dict[str, Any]:
    return {
        "label": name,
        "points": points,
        "group_id": group,
        "description": "",
        "shape_type": kind,
        "flags": {},
        "mask": mask,
    }


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
