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

from segapp._io.annotation import Instance
from segapp._io.decoded import NOTE_KEY
from segapp._io.encode import picture_bytes
from segapp._io.export.outline import PolygonError, centre_polygon
from segapp._io.export.writer import Entry, Files, Writer, has_image, training_image
from segapp._io.importing.labelme import IGNORE_NAME
from segapp._io.note import note_record
from segapp._io.original import is_unedited

_OPENED_BY_LABELME = (".jpg", ".jpeg", ".png", ".bmp", ".webp", ".gif")


class LabelMe(Writer):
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
            for it, group in zip(objects, _groups(objects), strict=True)
            for shape in self._shapes(it, names[it.class_id], group, annotation.shape)
        ]
        self.lose("void crowds", entry, sum(it.crowd for it in objects))
        ignored = annotation.ignored()
        if ignored is not None and (void := Instance(0, 0, 0, ignored).cropped(annotation.shape)):
            shapes.append(_mask_shape(void, IGNORE_NAME, None))
        path = annotation.image_path
        linked = path and path.suffix.lower() in _OPENED_BY_LABELME and not annotation.page
        embedded = has_image(annotation) and not linked
        document = {
            "version": "5.5.0",
            "flags": {},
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
        self, instance: Instance, name: str, group: int | None, shape: tuple[int, int]
    ) -> list[dict[str, Any]]:
        if instance.crowd:
            return []
        given = instance.source.get("labelme", [{}])
        own = {"label": name, "group_id": group}
        own |= {} if instance.track is None else {"track_id": instance.track}
        if _is_as_drawn(instance, shape):
            return [record | own for record in given]
        if self.job.polygons:
            polygon = centre_polygon(instance)
            self._error.add(instance, polygon)
            record = _record(name, group, "polygon", polygon.tolist(), None)
        else:
            record = _mask_shape(instance, name, group)
        kept = {
            key: it for key, it in given[0].items() if key not in ("points", "shape_type", "mask")
        }
        return [record | kept | own]


def _is_as_drawn(instance: Instance, shape: tuple[int, int]) -> bool:
    return is_unedited(instance, shape, "labelme") and all(
        str(record.get("shape_type")).strip().lower() != "mask"
        for record in instance.source["labelme"]
    )


def _groups(objects: Sequence[Instance]) -> list[int | None]:
    """An object's track, or the group that it came with, or its number. No two are joined."""
    wanted = [
        it.track
        if it.track is not None
        else it.source["labelme"][0].get("group_id")
        if "labelme" in it.source
        else it.number
        for it in objects
    ]
    free = count(max((it for it in wanted if isinstance(it, int)), default=0) + 1)
    groups: list[int | None] = [None] * len(objects)
    taken = set()
    for place in sorted(range(len(objects)), key=lambda it: objects[it].track is None):
        group, class_id = wanted[place], objects[place].class_id
        groups[place] = next(free) if group is not None and (class_id, group) in taken else group
        taken.add((class_id, group))
    return groups


def _mask_shape(instance: Instance, name: str, group: int | None) -> dict[str, Any]:
    rows, columns = instance.window
    corners = [[columns.start, rows.start], [columns.stop - 1, rows.stop - 1]]
    png = picture_bytes(instance.pixels * np.uint8(255))
    return _record(name, group, "mask", corners, _base64(png))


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
