"""LabelMe: one JSON file for each image."""

import base64
import json
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from segapp._io.annotation import Instance
from segapp._io.decoded import NOTE_KEY
from segapp._io.encode import picture_bytes
from segapp._io.export.outline import PolygonError, centre_polygon
from segapp._io.export.writer import Entry, Files, Writer, has_image, training_image
from segapp._io.importing import IGNORE_NAME
from segapp._io.note import note_record

_OPENED_BY_LABELME = (".jpg", ".jpeg", ".png", ".bmp", ".webp", ".gif")


class LabelMe(Writer):
    @cached_property
    def _error(self) -> PolygonError:
        return PolygonError()

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        names = {label.id: label.name for label in self.classes}
        shapes = [
            self._shape(instance, names[instance.class_id], number)
            for number, instance in enumerate(annotation.instances(), start=1)
        ]
        if annotation.void is not None and annotation.void.any():
            shapes.append(_mask_shape(Instance(0, 0, 0, annotation.void), IGNORE_NAME, None))
        path = annotation.image_path
        linked = path and path.suffix.lower() in _OPENED_BY_LABELME and not annotation.page
        embedded = has_image(annotation) and not linked
        document = {
            "version": "5.5.0",
            "flags": {},
            "shapes": shapes,
            "imagePath": self._link(path, entry) if path else entry.name,
            "imageData": _base64(training_image(annotation, "PNG")) if embedded else None,
            "imageHeight": annotation.mask.shape[0],
            "imageWidth": annotation.mask.shape[1],
            NOTE_KEY: note_record(self.classes, pixel_size=annotation.pixel_size),
        }
        yield f"{entry.stem}.json", json.dumps(document).encode()

    def finish(self) -> Files:
        if self.polygons:
            self.say(str(self._error))
        return iter(())

    def _link(self, image: Path, entry: Entry) -> str:
        folder = (self.out / entry.stem if self.whole_set else self.out).parent
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            return Path(os.path.relpath(image.resolve(), folder.resolve())).as_posix()
        return str(image.resolve())

    def _shape(self, instance: Instance, name: str, group: int) -> dict[str, Any]:
        if not self.polygons:
            return _mask_shape(instance, name, group)
        polygon = centre_polygon(instance)
        self._error.add(instance, polygon)
        return _record(name, group, "polygon", polygon.tolist(), None)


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
