"""Reads ImageJ's regions of interest: a RoiSet.zip for each image, or one .roi file."""

import json
import re
import struct
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory
from segapp._io.annotation import Annotation, Instance, LabelClass
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.matching import match
from segapp._io.polygons import ellipse, fill, points_near, rectangle
from segapp._io.reading import open_input, parsing
from segapp._io.wording import counted

if TYPE_CHECKING:
    from roifile import ImagejRoi

_ENDING = re.compile(r"[-_. ]?(?:roiset|rois?)$", re.I)
_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    found = Catalogue(["ImageJ ROIs"])
    sets = [it for it in files if suffix_of(it) in (".zip", ".roi") and holds_rois(root / it)]
    entries = [
        Entry(_ENDING.sub("", stem_of(it)), root / it, partial(_annotation, root / it))
        for it in sets
    ]
    found.entries = match(entries, request, found.notes)
    for place, entry in enumerate(found.entries.values()):
        request.step(place, len(found.entries))
        with suppress(SegappError):  # Said when the image is read.
            found.add_classes(_classes(_rois(entry.file)))
    return found


def holds_rois(path: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        return not names or any(suffix_of(it) == ".roi" for it in names)
    return path.suffix.lower() == ".roi" or bool(_ENDING.search(path.stem))


def _rois(path: Path) -> list["ImagejRoi"]:
    from roifile import ImagejRoi

    with open_input(path) as file:
        try:
            if path.suffix.lower() == ".roi":
                return [ImagejRoi.frombytes(file.read())]
            with zipfile.ZipFile(file) as archive:
                parts = [
                    it
                    for it in archive.infolist()
                    if suffix_of(it.filename) == ".roi" and "__MACOSX" not in it.filename
                ]
                check_memory(4 * sum(it.file_size for it in parts), f"Reading {path.name}")
                return [ImagejRoi.frombytes(archive.read(it)) for it in parts]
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
    """ImageJ's groups are classes. Those of segapp's exports have names as well."""
    told = _properties(roi)
    class_id = int(told["class id"]) if told.get("class id", "").isdecimal() else roi.group
    if class_id and told.get("class", "").startswith('"'):
        _, red, green, blue = roi.stroke_color
        with suppress(ValueError):
            return LabelClass.of(class_id, json.loads(told["class"]), (red, green, blue))
    return LabelClass.of(class_id) if class_id else LabelClass.of(1, "Object")


def _classes(rois: Sequence["ImagejRoi"]) -> list[LabelClass]:
    """An ungrouped ROI is not of group 1."""
    listed = Catalogue()
    for label in sorted({_class(it) for it in rois}, key=lambda it: (it.name == "Object", it.id)):
        clash = label.name == "Object" and any(it.id == 1 for it in listed.classes)
        listed.add_classes(
            [replace(label, id=max(it.id for it in listed.classes) + 1) if clash else label]
        )
    return listed.classes


def _properties(roi: "ImagejRoi") -> dict[str, str]:
    return dict(line.partition(": ")[::2] for line in roi.props.split("\n"))


def _annotation(path: Path, shape: Shape) -> Annotation:
    rois = _rois(path)
    classes = _classes(rois)
    ids = {it.name: it.id for it in classes}
    objects: list[Instance] = []
    for roi in rois:
        with parsing(path, f"the ROI “{roi.name}”"):
            rings = [points_near(it, shape) for it in _rings(roi) if len(it) > 2]
        if found := rings and fill(rings, shape, ids[_class(roi).name]):
            told = {key: int(value) for key, value in _properties(roi).items() if value.isdecimal()}
            objects.append(replace(found, number=told.get("object", 0), track=told.get("track")))
    if len({it.number for it in objects} - {0}) < len(objects):
        objects = [replace(it, number=number) for number, it in enumerate(objects, start=1)]
    notes = []
    if lost := len(rois) - len(objects):
        notes.append(f"Left out of {path.name}: {counted(lost, 'ROI')} with no area in the image.")
    if len({(it.position, it.z_position, it.t_position) for it in rois} - {(0, 0, 0)}) > 1:
        notes.append(f"The ROIs of {path.name} are from several slices, and all lie on this one.")
    return Annotation.of_objects(shape, objects, classes, notes=notes)


def _rings(roi: "ImagejRoi") -> list[np.ndarray]:
    if roi.roitype.name not in _AREAS or roi.subtype.name in ("TEXT", "IMAGE"):
        return []
    if roi.composite or roi.roitype.name not in ("RECT", "OVAL"):
        try:
            return list(roi.coordinates(multi=True))
        except RuntimeError:  # roifile does not follow curves.
            return []
    left, top, right, bottom = roi.left, roi.top, roi.right, roi.bottom
    if roi.roitype.name == "RECT":
        return [rectangle(left, top, right, bottom)]
    return [
        ellipse(((left + right) / 2, (top + bottom) / 2), ((right - left) / 2, (bottom - top) / 2))
    ]
