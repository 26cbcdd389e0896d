"""Reads CVAT's own annotations.xml, for images or for a video. Its zips of masks are VOC."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, check_same_size
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.coco import is_track_id
from segapp._io.importing.labelme import with_names
from segapp._io.importing.matching import match
from segapp._io.original import original
from segapp._io.polygons import (
    as_corners,
    box_around,
    ellipse,
    fill,
    placed,
    points_near,
    rectangle,
    turned,
)
from segapp._io.reading import PartError, parsing, value_of, whole_number
from segapp._io.split import subset_named
from segapp._io.wording import counted
from segapp._model.box import Box
from segapp._model.mask import Mask, joined
from segapp._model.object import Object


@dataclass(frozen=True)
class _File:
    path: Path
    classes: Sequence[LabelClass]
    input_types: Mapping[tuple[str | None, str | None], str | None]  # By label and attribute.


def catalogue(path: Path, document: Element, request: Request) -> Catalogue:
    """The entries of a parsed file."""
    with parsing(path, "the list of tracks"):
        images = document.findall("image") or _frames(document)
    if not images:
        raise SegappError(f"{path} lists no images and no tracks; export it from CVAT again.")
    with parsing(path, "the list of labels"):
        labels = document.findall("meta/*/labels/label")
        listed = [_class(number, label) for number, label in enumerate(labels, start=1)]
        used = {shape.attrib["label"] for image in images for shape in image if shape.tag != "tag"}
    input_types = {
        (label.findtext("name"), attribute.findtext("name")): attribute.findtext("input_type")
        for label in labels
        for attribute in label.findall("attributes/attribute")
    }
    found = Catalogue(["CVAT"], classes=with_names(listed, sorted(used)))
    file = _File(path, tuple(found.classes), input_types)
    entries = [
        Entry(
            image.get("name", ""),
            path,
            partial(_annotation, file, image),
            subset_named(image.get("subset", "")),
            int(image.attrib["frame"]) if image.tag == "frame" else None,
            is_empty=all(shape.tag == "tag" for shape in image),
        )
        for image in images
    ]
    found.entries = match(entries, request, found.notes, first_frame=0)
    tracks = (track.get("id") for track in document.findall("track"))
    found.last_track = max(map(whole_number, filter(is_track_id, tracks)), default=0)
    return found


def _frames(document: Element) -> list[Element]:
    """A video's tracks as the shapes of each frame. CVAT writes the interpolated ones too."""
    size = {
        side: document.findtext(f"meta//original_size/{side}", "0") for side in ("height", "width")
    }
    frames: dict[int, list[Element]] = defaultdict(list)
    for track in document.findall("track"):
        shared = {key: track.attrib[key] for key in ("label", "group_id") if key in track.attrib}
        for shape in track:
            if shape.tag != "attribute" and shape.get("outside") != "1":
                shape.attrib |= shared | {"track_id": track.attrib["id"]}
                frames[value_of(shape.attrib, "frame", whole_number)].append(shape)
    found = []
    for number in sorted(frames):
        found.append(Element("frame", size, name=f"frame_{number:06}", frame=str(number)))
        found[-1].extend(frames[number])
    return found


def _class(number: int, label: Element) -> LabelClass:
    colour = bytes.fromhex((label.findtext("color") or "").lstrip("#"))
    return LabelClass.of(
        number, label.findtext("name"), (colour[0], colour[1], colour[2]) if colour else None
    )


def _annotation(file: _File, image: Element, shape: Shape) -> Annotation:
    path = file.path
    groups: dict[object, list[tuple[Mask | Box, Element]]] = defaultdict(list)
    tags = [element.get("label", "") for element in image.findall("tag")]
    with parsing(path, f"the image {image.get('name')}"):
        size = [value_of(image.attrib, key, whole_number) for key in ("height", "width")]
        size = [given or side for given, side in zip(size, shape, strict=True)]
        check_same_size(f"The annotation in {path}", size, shape)
        ordered = sorted(image, key=lambda element: int(element.get("z_order", 0)))
        for place, element in enumerate(ordered):
            if piece := _piece(element.tag, element.attrib, shape):
                group = element.get("group_id", "0")
                key = place if group == "0" else (element.get("label"), group)
                groups[key].append((piece, element))
        objects: list[Object] = []
        for pieces in groups.values():
            # A box in a group with outlines is their box. Boxes alone are an object each.
            outlines = [(piece, element) for piece, element in pieces if isinstance(piece, Mask)]
            for parts in [outlines] if outlines else [[part] for part in pieces]:
                objects.append(_object(file, parts, len(objects) + 1, shape))
    lost = len(image) - len(tags) - sum(map(len, groups.values()))
    notes = [
        f"Left out of {path.name}: {counted(lost, 'shape')} here with no area in the image, "
        "such as lines and points."
    ]
    source = {"tags": tags} if tags else {}
    return Annotation.of_objects(
        shape, objects, file.classes, notes=notes * bool(lost), source=source
    )


def _object(file: _File, parts: Sequence[tuple[Any, Element]], number: int, shape: Shape) -> Object:
    piece, first = parts[0]
    class_id = next(label.id for label in file.classes if label.name == first.attrib["label"])
    attributes = {
        key: value for _, element in parts for key, value in _attributes(file, element).items()
    }
    track = first.get("track_id", attributes.pop("track_id", None))
    rest: dict[str, Any] = {"attributes": attributes or None}
    rest["track"] = whole_number(track) if is_track_id(track) else None
    if isinstance(piece, Box):
        return Object.of_box(number, class_id, piece, tuple(shape), **rest)
    mask = joined(piece for piece, _ in parts)
    if len(parts) == 1 and first.tag == "polygon":
        rest["corners"] = as_corners(_polygon(first.attrib, shape))
        rest["source"] = original(mask, shape, "cvat", "polygon")
    return Object(number, class_id, mask, **rest)


def _attributes(file: _File, element: Element) -> dict[str, Any]:
    """A shape's attributes, with the types that its label gives them."""
    found: dict[str, Any] = {"occluded": True} if element.get("occluded") == "1" else {}
    for attribute in element.findall("attribute"):
        name, text = attribute.attrib["name"], attribute.text or ""
        found[name], kind = text, file.input_types.get((element.get("label"), name))
        if kind == "checkbox":
            found[name] = text.lower() == "true"
        elif kind == "number":
            with suppress(ValueError):
                if math.isfinite(value := float(text)):
                    found[name] = int(value) if value.is_integer() else value
    return found


def _polygon(given: Mapping[str, str], shape: Shape) -> np.ndarray:
    return points_near(given["points"].replace(";", ",").split(","), shape)


def _piece(kind: str, given: Mapping[str, str], shape: Shape) -> Mask | Box | None:
    """The pixels of an outline, or the upright box round a box. None for any other shape."""
    if kind == "polygon":
        return fill([_polygon(given, shape)], shape)
    rotation = float(given.get("rotation", 0))
    if kind == "box":
        sides = [value_of(given, key, float) for key in ("xtl", "ytl", "xbr", "ybr")]
        corners = points_near(rectangle(*sides), shape)
        return box_around(
            points_near(turned(corners, corners.mean(axis=0), rotation), shape), shape
        )
    if kind == "ellipse":
        x, y, *radii = (value_of(given, key, float) for key in ("cx", "cy", "rx", "ry"))
        return fill([points_near(ellipse((x, y), radii, rotation), shape)], shape)
    if kind != "mask":
        return None
    left, top, width, height = (
        value_of(given, key, whole_number) for key in ("left", "top", "width", "height")
    )
    counts = [int(count) for count in given["rle"].split(",")]  # Along the rows of its box.
    if sum(counts) != width * height or width * height > 4 * shape[0] * shape[1] or min(counts) < 0:
        raise PartError("a mask's runs do not fill its box")
    pixels = np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(height, width)
    return placed(pixels, top, left, shape)
