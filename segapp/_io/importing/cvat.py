"""Reads CVAT's own format for images, annotations.xml. Its zips of masks are VOC."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, Instance, LabelClass, check_same_size
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.labelme import with_names
from segapp._io.importing.matching import match
from segapp._io.polygons import ellipse, fill, joined, points_near
from segapp._io.reading import PartError, open_input, parsing, value_of, whole_number
from segapp._io.split import subset_named
from segapp._io.wording import counted

Element = ElementTree.Element


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    found = Catalogue(["CVAT"])
    names = [
        it
        for it in files
        if it == "annotations.xml" or (request.alone and it.lower().endswith(".xml"))
    ]
    if not names or request.beside:
        return found
    path = root / names[0]
    with open_input(path) as file:
        try:
            document = ElementTree.parse(file).getroot()
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise SegappError(f"{path} is not valid XML ({error}); export it again.") from None
    images = document.findall("image")
    if not images:
        raise SegappError(f"{path} lists no images; export it from CVAT as “CVAT for images”.")
    with parsing(path, "the list of labels"):
        labels = document.findall("meta/*/labels/label")
        listed = [_class(number, it) for number, it in enumerate(labels, start=1)]
        used = {it.attrib["label"] for image in images for it in image}
    found.classes = with_names(listed, sorted(used))
    entries = [
        Entry(
            it.get("name", ""),
            path,
            partial(_annotation, path, it, found.classes),
            subset_named(it.get("subset", "")),
        )
        for it in images
    ]
    found.entries = match(entries, request, found.notes)
    return found


def _class(number: int, label: Element) -> LabelClass:
    colour = bytes.fromhex((label.findtext("color") or "").lstrip("#"))
    return LabelClass.of(
        number, label.findtext("name"), (colour[0], colour[1], colour[2]) if colour else None
    )


def _annotation(
    path: Path, image: Element, classes: Sequence[LabelClass], shape: Shape
) -> Annotation:
    ids = {it.name: it.id for it in classes}
    groups: dict[object, list[Instance]] = {}
    with parsing(path, f"the image {image.get('name')}"):
        size = [value_of(image.attrib, key, whole_number) for key in ("height", "width")]
        check_same_size(f"The annotation in {path}", size, shape)
        for place, it in enumerate(sorted(image, key=lambda it: int(it.get("z_order", 0)))):
            if piece := _pixels(it.tag, it.attrib, shape):
                group = it.get("group_id", "0")
                key = place if group == "0" else (it.get("label"), group)
                groups.setdefault(key, []).append(replace(piece, class_id=ids[it.attrib["label"]]))
    lost = len(image) - sum(map(len, groups.values()))
    if lost and not groups and image.find("box") is not None:
        raise SegappError(
            f"{path} has boxes and no outlines for this image; draw masks or polygons."
        )
    objects = (replace(joined(it), number=n) for n, it in enumerate(groups.values(), start=1))
    notes = [
        f"Left out of {path.name}: {counted(lost, 'shape')} here, such as boxes, lines and points."
    ]
    return Annotation.of_objects(shape, objects, classes, notes=notes * bool(lost))


def _pixels(kind: str, told: Mapping[str, str], shape: Shape) -> Instance | None:
    if kind == "polygon":
        return fill([points_near(told["points"].replace(";", ",").split(","), shape)], shape, 0)
    if kind == "ellipse":
        x, y, *radii = (value_of(told, key, float) for key in ("cx", "cy", "rx", "ry"))
        return fill(
            [points_near(ellipse((x, y), radii, float(told.get("rotation", 0))), shape)], shape, 0
        )
    if kind != "mask":
        return None
    left, top, width, height = (
        value_of(told, key, whole_number) for key in ("left", "top", "width", "height")
    )
    counts = [int(it) for it in told["rle"].split(",")]  # Along the rows of its box.
    if sum(counts) != width * height or width * height > 4 * shape[0] * shape[1]:
        raise PartError("a mask's runs do not fill its box")
    pixels = np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(height, width)
    return Instance(0, left, top, pixels).cropped(shape)
