"""Reads LabelMe: one JSON file for each image."""

import base64
import io
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import count, filterfalse
from pathlib import Path
from typing import Any

import numpy as np

from segapp._io.annotation import FILLED, Annotation, LabelClass, check_same_size, cut_out
from segapp._io.class_rows import IGNORE_NAME
from segapp._io.decoded import NOTE_KEY
from segapp._io.importing.catalogue import Shape
from segapp._io.importing.coco import is_track_id
from segapp._io.note import Note, parse_note
from segapp._io.original import original
from segapp._io.polygons import as_corners, placed, points_near
from segapp._io.reading import (
    PartError,
    a_list,
    parse_json,
    parsing,
    read_text,
    value_of,
    whole_number,
)
from segapp._io.wording import counted
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask, joined
from segapp._model.object import Object

Record = Mapping[str, Any]
# The attributes that a shape holds at its top level, with their types.
SHAPE_ATTRIBUTES = {"description": str, "difficult": bool}
_BACKGROUND_NAME = "_background_"
_NO_AREA = ("point", "points", "line", "linestrip")
_OWN_KEYS = ("version", "shapes", "imagePath", "imageData", "imageHeight", "imageWidth", NOTE_KEY)


def labels_in(path: Path, document: Record) -> tuple[list[LabelClass], list[str]]:
    """The classes that the file's note gives ids to, and its other labels in their order."""
    own = parse_note(document.get(NOTE_KEY)) or Note()
    with parsing(path, "the top level"):
        shapes = value_of(document, "shapes", a_list)
    labels: dict[str, None] = {}
    for place, record in enumerate(shapes):
        with parsing(path, f"shapes[{place}]"):
            if _kind(record) not in _NO_AREA:
                labels[_label(record)] = None
    known = {IGNORE_NAME, _BACKGROUND_NAME, *own.names.values()}
    noted = [LabelClass(i, name, own.colours[i]) for i, name in own.names.items()]
    return noted, [label for label in labels if label not in known]


def with_names(classes: Iterable[LabelClass], names: Iterable[str]) -> list[LabelClass]:
    """`classes`, and after them one for each name that they lack."""
    listed = list(classes)
    known = {label.name for label in listed}
    free = count(max((label.id for label in listed), default=0) + 1)
    return listed + [LabelClass.of(next(free), name) for name in names if name not in known]


def read_labelme(path: Path, shape: Shape) -> Annotation:
    """The shapes of one file. Those of one label and `group_id` are one object."""
    notes: list[str] = []
    document = parse_json(path, read_text(path, notes))
    with parsing(path, "the top level"):
        keys = zip(("imageHeight", "imageWidth"), shape, strict=False)
        size = [
            value_of(document, key, whole_number) if document.get(key) else n for key, n in keys
        ]
    check_same_size(f"The annotation in {path}", size, shape)
    classes = with_names(*labels_in(path, document))
    groups: dict[object, list[tuple[Mask, Record]]] = {}
    unseen = []
    for place, record in enumerate(document["shapes"]):
        with parsing(path, f"shapes[{place}]"):
            if piece := _kind(record) not in _NO_AREA and _pixels(record, shape):
                group = record.get("group_id")
                key = place if group is None else (_label(record), group)
                groups.setdefault(key, []).append((piece, record))
            else:
                unseen.append(record)
    if unseen:
        notes.append(
            f"{path.name} has {counted(len(unseen), 'shape')} with no area in the image, such as "
            "points and lines, which only LabelMe exports keep."
        )
    objects, void = _objects(groups.values(), {label.name: label.id for label in classes}, shape)
    rest = {key: value for key, value in document.items() if key not in _OWN_KEYS}
    source = {"labelme": {"rest": rest, "unseen": unseen, "has ids": NOTE_KEY in document}}
    flags = rest["flags"] if isinstance(rest.get("flags"), dict) else {}
    tags = [name for name, is_set in flags.items() if is_set]
    return Annotation.of_objects(
        shape,
        objects,
        classes,
        void=void,
        geometry=Geometry.of_pixel_size((parse_note(document.get(NOTE_KEY)) or Note()).pixel_size),
        notes=notes,
        source={**source, "tags": tags} if tags else source,
    )


def _objects(
    groups: Iterable[list[tuple[Mask, Record]]], ids: Mapping[str, int], shape: Shape
) -> tuple[list[Object], np.ndarray | None]:
    """The objects and the void pixels. A background shape cuts a hole in all before it."""
    objects: list[Object] = []
    void = np.zeros(shape, bool)
    for group in groups:
        mask, records = joined(piece for piece, _ in group), [record for _, record in group]
        label = _label(records[0])
        if label == IGNORE_NAME:
            void[mask.box.slices] |= mask.pixels()
        elif label == _BACKGROUND_NAME and _BACKGROUND_NAME not in ids:
            hole = np.zeros(shape, bool)
            hole[mask.box.slices] = mask.pixels()
            void &= ~hole
            objects = cut_out(objects, hole)
        else:
            objects.append(_object(mask, records, ids[label], shape))
    unused = {obj.number for obj in objects} - {0}
    free = filterfalse(frozenset(unused).__contains__, count(1))
    for place, obj in enumerate(objects):
        if obj.number not in unused:
            objects[place] = replace(obj, number=next(free))
        unused.discard(obj.number)
    return objects, void if void.any() else None


def _object(mask: Mask, records: list[Record], class_id: int, shape: Shape) -> Object:
    """A rectangle by itself is a box, which is filled as LabelMe fills it until it is solved."""
    first = records[0]
    group, track = first.get("group_id"), first.get("track_id")
    number = group if isinstance(group, int) and 0 < group < 2**24 else 0
    attributes: dict[str, Any] = {}
    # A mask shape is written anew from the pixels, so its PNG need not be kept.
    kept = [_without_attributes(record, attributes) | {"mask": None} for record in records]
    source = original(mask, shape, "labelme", kept)
    rest: dict[str, Any] = {"attributes": attributes or None}
    rest["track"] = whole_number(track) if is_track_id(track) else None
    kind = _kind(first) if len(records) == 1 else "group"
    if kind == "rectangle":
        source[FILLED] = True
        return Object.of_box(number, class_id, mask.box, tuple(shape), source=source, **rest)
    corners = as_corners(points_near(first["points"], shape)) if kind in ("polygon", "none") else ()
    return Object(number, class_id, mask, source=source, corners=corners, **rest)


def _without_attributes(record: Record, attributes: dict[str, Any]) -> dict[str, Any]:
    """Move LabelMe's flags and X-AnyLabeling's attributes from a shape into `attributes`."""
    rest = dict(record)
    for holder in ("flags", "attributes"):
        if isinstance(rest.get(holder), dict):
            attributes |= rest[holder]
            rest[holder] = {}
    for name, kind in SHAPE_ATTRIBUTES.items():
        if isinstance(rest.get(name), kind) and rest[name]:
            attributes[name], rest[name] = rest[name], kind()
    return rest


def _kind(record: Record) -> str:
    return str(record.get("shape_type")).strip().lower()


def _label(record: Record) -> str:
    return "Unnamed" if record["label"] in (None, "") else str(record["label"])


def _pixels(record: Record, shape: Shape) -> Mask | None:
    """A shape drawn with the outline included, as LabelMe's own tools do."""
    from PIL import Image, ImageDraw

    points = value_of(record, "points", partial(points_near, shape=shape))
    kind = _kind(record)
    if not len(points):
        return None
    if kind == "mask":
        left, top = points.min(axis=0).round().astype(int).tolist()
        pixels = value_of(record, "mask", partial(_mask, shape))
        if len(points) == 2 and (points % 1 == 0).all():  # Only then does LabelMe crop it.
            width, height = np.ptp(points, axis=0).astype(int) + 1
            pixels = pixels[:height, :width]
        return placed(pixels, top, left, shape)
    if kind == "circle":
        radius = math.dist(*points)
        points = np.array([points[0] - radius, points[0] + radius])
    low, high = points.min(axis=0), points.max(axis=0)
    corner = np.maximum(np.floor(low) - 1, 0)
    width, height = np.maximum(np.minimum(high + 2, (shape[1], shape[0])) - corner, 0).astype(int)
    if not (width and height):
        return None
    canvas = Image.new("1", (width, height))
    draw = ImageDraw.Draw(canvas)
    if kind in ("circle", "rectangle"):
        box = [*(low - corner), *(high - corner)]
        (draw.ellipse if kind == "circle" else draw.rectangle)(box, fill=1, outline=1)
    elif len(points) >= 3:
        draw.polygon((points - corner).ravel().tolist(), fill=1, outline=1)
    return Mask.of(np.asarray(canvas, np.uint8) > 0, corner[::-1].astype(int).tolist())


def _mask(shape: Shape, text: str) -> np.ndarray:
    from PIL import Image

    with Image.open(io.BytesIO(base64.b64decode(text)), formats=["PNG"]) as image:
        if image.width * image.height > 4 * shape[0] * shape[1]:
            raise PartError("it is larger than the image")
        return np.atleast_3d(np.asarray(image))[..., :3].max(axis=2) > 0
