"""Reads ImageJ's regions of interest: a RoiSet.zip for each image, or one .roi file."""

import json
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing.archive import check_unpacked
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.coco import is_track_id
from segapp._io.importing.matching import match
from segapp._io.importing.roi_shapes import roi_mask
from segapp._io.reading import open_input, parsing, whole_number
from segapp._io.roi_positions import Stack, position_of
from segapp._io.wording import counted
from segapp._model.mask import Mask, joined
from segapp._model.object import Object
from segapp._model.regions import connected_objects

if TYPE_CHECKING:
    from roifile import ImagejRoi

_ENDING = re.compile(r"[-_. ]?(?:roiset|rois?)$", re.I)
_OWN_PROPERTIES = ("", "class", "class id", "attributes")


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    found = Catalogue(["ImageJ ROIs"])
    sets = [
        name for name in files if suffix_of(name) in (".zip", ".roi") and holds_rois(root / name)
    ]
    entries = [
        Entry(_ENDING.sub("", stem_of(name)), root / name, partial(_annotation, root / name, None))
        for name in sets
    ]
    if request.pages and len(entries) == 1:  # One set of ROIs for all the pages of a file.
        found.entries = dict.fromkeys(request.names, entries[0])
    else:
        found.entries = match(entries, request, found.notes)
    paths = list(dict.fromkeys(entry.file for entry in found.entries.values()))
    for place, path in enumerate(paths):
        request.step(place, len(paths))
        with suppress(SegappError):  # Said when the image is read.
            found.add_classes(_classes(_rois(path)))
    if request.clip and len(entries) == 1:
        stack = Stack.of(request.clip)
        for name, page in request.pages.items():
            read = partial(_annotation, entries[0].file, (stack, page))
            found.entries[name] = replace(entries[0], read=read)
    return found


def holds_rois(path: Path) -> bool:
    """Whether it is an ROI or a zip of them, or is damaged and named like one."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        return not names or any(suffix_of(name) == ".roi" for name in names)
    return path.suffix.lower() == ".roi" or bool(_ENDING.search(path.stem))


def _rois(path: Path) -> list["ImagejRoi"]:
    from roifile import ImagejRoi

    with open_input(path) as file:
        try:
            if path.suffix.lower() == ".roi":
                return [ImagejRoi.frombytes(file.read())]
            with zipfile.ZipFile(file) as archive:
                parts = [
                    part
                    for part in archive.infolist()
                    if suffix_of(part.filename) == ".roi" and "__MACOSX" not in part.filename
                ]
                check_unpacked(path, parts)
                return [ImagejRoi.frombytes(archive.read(part)) for part in parts]
        except SegappError:
            raise
        except (
            ValueError,
            TypeError,
            RuntimeError,
            OSError,
            struct.error,
            zipfile.BadZipFile,
        ) as error:
            raise SegappError(
                f"{path} is damaged, or holds no ImageJ ROIs; save it again."
            ) from error


def _class(roi: "ImagejRoi") -> LabelClass:
    """The class of a region of interest.

    ImageJ's groups are classes. Those of segapp's exports have names as well.
    """
    given = _properties(roi)
    class_id = int(given["class id"]) if given.get("class id", "").isdecimal() else roi.group
    if class_id and given.get("class", "").startswith('"'):
        _, red, green, blue = roi.stroke_color
        with suppress(ValueError):
            return LabelClass.of(class_id, json.loads(given["class"]), (red, green, blue))
    return LabelClass.of(class_id) if class_id else LabelClass.of(1, "Object")


def _classes(rois: Sequence["ImagejRoi"]) -> list[LabelClass]:
    """The classes of some ROIs. An ungrouped one is not of group 1."""
    listed = Catalogue()
    for label in sorted({*map(_class, rois)}, key=lambda label: (label.name == "Object", label.id)):
        taken = [other.id for other in listed.classes]
        clash = label.name == "Object" and 1 in taken
        listed.add_classes([replace(label, id=max(taken) + 1) if clash else label])
    return listed.classes


def _properties(roi: "ImagejRoi") -> dict[str, str]:
    return dict(line.partition(": ")[::2] for line in roi.props.split("\n"))


def _annotation(path: Path, on: tuple[Stack, int] | None, shape: Shape) -> Annotation:
    """`on` is the file and the page that is wanted: one of its images, or one of its volumes."""
    rois, notes = _rois(path), []
    classes = _classes(rois)
    ids = {label.name: label.id for label in classes}
    if len(shape) == 3:
        stack, volume = on or (Stack(), 1)
        placed = [(roi, stack.slice_of(roi, volume)) for roi in rois]
        if loose := sum(index == 0 for _, index in placed):
            notes.append(f"Left out of {path.name}: {counted(loose, 'ROI')} on no slice.")
        placed = [(roi, index) for roi, index in placed if index]
    else:
        placed = [(roi, 0) for roi in rois if on is None or on[0].shows(roi, on[1])]
        if on is None and len({position_of(roi) for roi in rois} - {(0, 0, 0)}) > 1:
            notes.append(
                f"The ROIs of {path.name} are from several slices, and all lie on this one."
            )
        elif rois and not placed:
            notes.append(f"The ROIs of {path.name} are all on other pages.")
    objects: list[Object] = []
    for roi, index in placed:
        with parsing(path, f"the ROI “{roi.name}”"):
            if (mask := roi_mask(roi, shape[-2:])) and index and index <= shape[0]:
                mask = Mask.of(mask.pixels()[None], (index - 1, *mask.box.start))
            if mask and mask.box.ndim == len(shape):
                objects.append(_object(roi, ids[_class(roi).name], mask))
    if lost := len(placed) - len(objects):
        notes.append(f"Left out of {path.name}: {counted(lost, 'ROI')} with no area in the image.")
    objects = _joined_slices(objects) if len(shape) == 3 else objects
    if len({obj.number for obj in objects} - {0}) < len(objects):
        objects = [replace(obj, number=number) for number, obj in enumerate(objects, start=1)]
    return Annotation.of_objects(shape, objects, classes, notes=notes)


def _joined_slices(objects: list[Object]) -> list[Object]:
    """The ROIs of one number are one object, and so are those with none that touch."""
    groups = defaultdict(list)
    for obj in objects:
        groups[obj.number, obj.class_id].append(obj)
    whole = []
    for (number, _), parts in groups.items():
        mask = joined(part.mask for part in parts)
        pieces = [] if number else connected_objects(mask.pixels().view(np.uint8), mask.box.start)
        whole += [replace(parts[0], mask=piece.mask) for piece in pieces] or [
            replace(parts[0], mask=mask)
        ]
    return whole


def _object(roi: "ImagejRoi", class_id: int, mask: Mask) -> Object:
    """With the number, the track and the attributes that its properties give, if any."""
    given = _properties(roi)
    number, track = (given.pop(key, "") for key in ("object", "track"))
    attributes = {key: value for key, value in given.items() if key not in _OWN_PROPERTIES}
    with suppress(ValueError, TypeError, RecursionError):
        attributes |= json.loads(given.get("attributes", "{}"))
    return Object(
        whole_number(number) if is_track_id(number) else 0,
        class_id,
        mask,
        track=whole_number(track) if is_track_id(track) else None,
        attributes=attributes or None,
    )
