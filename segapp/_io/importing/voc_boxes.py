"""Reads Pascal VOC's boxes: one XML file for each image, as LabelImg writes too."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from segapp._io.annotation import Annotation, LabelClass, check_same_size
from segapp._io.folder import stem_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.coco import is_track_id
from segapp._io.importing.labelme import with_names
from segapp._io.importing.matching import match
from segapp._io.original import original
from segapp._io.polygons import as_corners, box_around, fill, points_near
from segapp._io.reading import parsing, value_of, whole_number
from segapp._io.wording import counted
from segapp._model.object import Object


class _Shape(NamedTuple):
    label: str
    points: list[float]  # Two corners of a box, or those of a polygon, which Roboflow adds.
    attributes: dict[str, Any]


class Listed(NamedTuple):
    """What one file holds. A side of `size` is 0 if it is not given."""

    image: str
    size: tuple[int, ...]
    shapes: list[_Shape]


def listed(path: Path, document: Element) -> Listed:
    """The image and the shapes of a parsed file."""
    with parsing(path, "“size”"):
        sides = (document.findtext(f"size/{side}", "").strip() for side in ("height", "width"))
        size = tuple(whole_number(side or 0) for side in sides)
    shapes = []
    for place, element in enumerate(document.findall("object"), start=1):
        with parsing(path, f"object {place}"):
            label = _texts(element)["name"] or "Unnamed"
            shapes.append(_Shape(label, _points(element), _attributes(element)))
    return Listed(PureWindowsPath(document.findtext("filename", "").strip()).name, size, shapes)


def catalogue(root: Path, files: Mapping[str, Listed | Entry], request: Request) -> Catalogue:
    """`files` has a failing entry for each file that could not be parsed."""
    found, entries, labels = Catalogue(["VOC boxes"]), [], {}
    classes: list[LabelClass] = []
    for name, file in files.items():
        if isinstance(file, Listed):
            # The file's own name outranks the one inside, which goes stale when files are renamed.
            is_named = file.image and not request.has_image(stem_of(name))
            image = name[: name.rfind("/") + 1] + file.image if is_named else stem_of(name)
            read = partial(_annotation, root / name, file, classes)
            entry = Entry(image, root / name, read, is_empty=not file.shapes)
            labels[entry] = {shape.label for shape in file.shapes}
        entries.append(entry if isinstance(file, Listed) else file)
    found.entries = match(entries, request, found.notes)
    if found.entries:
        own = request.own_classes()
        used = {label for entry in found.entries.values() for label in labels.get(entry, ())}
        classes += with_names(own.classes, sorted(used))
        found.classes, found.notes = list(classes), [*found.notes, *own.notes]
    return found


def _texts(element: Element) -> dict[str, str]:
    return {child.tag: (child.text or "").strip() for child in element}


def _points(element: Element) -> list[float]:
    outline = element.find("polygon")
    corners = {} if outline is None else _texts(outline)
    keys = [f"{axis}{n}" for n in range(1, len(corners) // 2 + 1) for axis in "xy"]
    if len(keys) >= 6 and {*keys} <= corners.keys():
        return [value_of(corners, key, float) for key in keys]
    box = _texts({child.tag: child for child in element}["bndbox"])
    left, top, right, bottom = (
        value_of(box, key, float) for key in ("xmin", "ymin", "xmax", "ymax")
    )
    # VOC counts pixels from 1, and its box includes the last one.
    return [min(left, right) - 1, min(top, bottom) - 1, max(left, right), max(top, bottom)]


def _attributes(element: Element) -> dict[str, Any]:
    texts = _texts(element)
    switches = ("occluded", "truncated", "difficult")
    found: dict[str, Any] = {
        key: True for key in switches if texts.get(key, "").lower() in ("1", "true")
    }
    if texts.get("pose", "").lower() not in ("", "unspecified"):
        found["pose"] = texts["pose"]
    for attribute in map(_texts, element.findall("attributes/attribute")):  # As CVAT adds them.
        value = attribute.get("value", "")
        found[attribute["name"]] = {"true": True, "false": False}.get(value.lower(), value)
    found.pop("keyframe", None)
    return {name: value for name, value in found.items() if (name, value) != ("rotation", "0.0")}


def _annotation(
    path: Path, file: Listed, classes: Sequence[LabelClass], shape: Shape
) -> Annotation:
    size = [given or side for given, side in zip(file.size, shape, strict=True)]
    check_same_size(f"The annotation in {path}", size, shape)
    ids = {label.name: label.id for label in classes}
    objects: list[Object] = []
    for place, (label, coordinates, given) in enumerate(file.shapes, start=1):
        with parsing(path, f"object {place}"):
            points = points_near(coordinates, shape)
        attributes = dict(given)
        track = attributes.pop("track_id", None)
        rest: dict[str, Any] = {"attributes": attributes or None}
        rest["track"] = whole_number(track) if is_track_id(track) else None
        number = len(objects) + 1
        if len(points) > 2 and (mask := fill([points], shape)):
            rest |= {
                "corners": as_corners(points),
                "source": original(mask, shape, "voc", "polygon"),
            }
            objects.append(Object(number, ids[label], mask, **rest))
        elif box := box_around(points, shape):
            objects.append(Object.of_box(number, ids[label], box, tuple(shape), **rest))
    lost = len(file.shapes) - len(objects)
    notes = [f"Left out of {path.name}: {counted(lost, 'box')} outside the image."]
    return Annotation.of_objects(shape, objects, classes, notes=notes * bool(lost))
