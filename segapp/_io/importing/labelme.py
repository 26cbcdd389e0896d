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

from segapp._io.annotation import Annotation, Instance, LabelClass, check_same_size
from segapp._io.decoded import NOTE_KEY
from segapp._io.importing.catalogue import Shape
from segapp._io.note import Note, parse_note
from segapp._io.original import with_original
from segapp._io.polygons import joined, points_near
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

Record = Mapping[str, Any]
IGNORE_NAME, _BACKGROUND_NAME = "__ignore__", "_background_"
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
    return noted, [it for it in labels if it not in known]


def with_names(classes: Iterable[LabelClass], names: Iterable[str]) -> list[LabelClass]:
    """`classes`, and after them one for each name that they lack."""
    listed = list(classes)
    known, free = {it.name for it in listed}, count(max((it.id for it in listed), default=0) + 1)
    return listed + [LabelClass.of(next(free), it) for it in names if it not in known]


def read_labelme(path: Path, shape: Shape) -> Annotation:
    notes: list[str] = []
    document = parse_json(path, read_text(path, notes))
    with parsing(path, "the top level"):
        keys = zip(("imageHeight", "imageWidth"), shape, strict=False)
        size = [
            value_of(document, key, whole_number) if document.get(key) else n for key, n in keys
        ]
    check_same_size(f"The annotation in {path}", size, shape)
    classes = with_names(*labels_in(path, document))
    groups: dict[object, list[tuple[Instance, Record]]] = {}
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
    objects, void = _objects(groups.values(), {it.name: it.id for it in classes}, shape)
    rest = {key: value for key, value in document.items() if key not in _OWN_KEYS}
    return Annotation.of_objects(
        shape,
        objects,
        classes,
        void=void,
        pixel_size=(parse_note(document.get(NOTE_KEY)) or Note()).pixel_size,
        notes=notes,
        source={"labelme": {"rest": rest, "unseen": unseen, "has ids": NOTE_KEY in document}},
    )


def _objects(
    groups: Iterable[list[tuple[Instance, Record]]], ids: Mapping[str, int], shape: Shape
) -> tuple[list[Instance], np.ndarray | None]:
    """And the void pixels. A background shape cuts a hole in all that comes before it."""
    objects: list[Instance] = []
    void = np.zeros(shape[:2], bool)
    for group in groups:
        found, first = joined([piece for piece, _ in group]), group[0][1]
        if _label(first) == IGNORE_NAME:
            void[found.window] |= found.pixels
        elif _label(first) == _BACKGROUND_NAME and _BACKGROUND_NAME not in ids:
            hole = np.zeros(shape[:2], bool)
            hole[found.window] = found.pixels
            void &= ~hole
            cut = (replace(it, pixels=it.pixels & ~hole[it.window]) for it in objects)
            objects = [rest for it in cut if (rest := it.cropped(shape))]
        else:
            number, track = first.get("group_id"), first.get("track_id")
            found = replace(
                found,
                class_id=ids[_label(first)],
                number=number if isinstance(number, int) and 0 < number < 2**24 else 0,
                track=track if isinstance(track, int) else None,
            )
            # A mask shape is written anew from the pixels, so its PNG need not be kept.
            records = [{**record, "mask": None} for _, record in group]
            objects.append(with_original(found, shape, "labelme", records))
    unused = {it.number for it in objects} - {0}
    free = filterfalse(frozenset(unused).__contains__, count(1))
    for place, it in enumerate(objects):
        if it.number not in unused:
            objects[place] = replace(it, number=next(free))
        unused.discard(it.number)
    return objects, void if void.any() else None


def _kind(record: Record) -> str:
    return str(record.get("shape_type")).strip().lower()


def _label(record: Record) -> str:
    return "Unnamed" if record["label"] in (None, "") else str(record["label"])


def _pixels(record: Record, shape: Shape) -> Instance | None:
    """Drawn with the outline included, as LabelMe's own tools do."""
    from PIL import Image, ImageDraw

    points = value_of(record, "points", partial(points_near, shape=shape))
    kind = _kind(record)
    if not len(points):
        return None
    if kind == "mask":
        left, top = points.min(axis=0).astype(int).tolist()
        return Instance(0, left, top, value_of(record, "mask", partial(_mask, shape))).cropped(
            shape
        )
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
    return Instance(0, int(corner[0]), int(corner[1]), np.asarray(canvas, np.uint8) > 0).cropped(
        shape
    )


def _mask(shape: Shape, text: str) -> np.ndarray:
    from PIL import Image

    with Image.open(io.BytesIO(base64.b64decode(text)), formats=["PNG"]) as image:
        if image.width * image.height > 4 * shape[0] * shape[1]:
            raise PartError("it is larger than the image")
        return np.atleast_3d(np.asarray(image))[..., :3].max(axis=2) > 0
