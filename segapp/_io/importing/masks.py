"""Reads folders of masks: of classes, of objects, one for each class, or VOC's pair."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import (
    Annotation,
    LabelClass,
    classes_for,
    connected_objects,
    numbered_objects,
)
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.legend import Legend, Survey, decide
from segapp._io.importing.matching import match
from segapp._io.labels import read_labels

MASK_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".bmp", ".gif", ".webp", ".jpg")
_TITLES = {"objects": "object label images", "white": "black and white masks"}
_CLASS_FOLDER = re.compile(r"(\d{1,5})_([^/]*)/(.+)")
_CLASS_FILE = re.compile(r"(?=_(\d{1,5})_(.*))")


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    masks = [it for it in files if suffix_of(it) in MASK_SUFFIXES]
    masks.sort(key=lambda it: MASK_SUFFIXES.index(suffix_of(it)))
    if layers := not request.beside and _layers(masks, request):
        return _layered(root, layers, request)
    found = Catalogue()
    of_classes = [it for it in masks if _voc_folder(it) == "segmentationclass"]
    of_objects = [it for it in masks if _voc_folder(it) == "segmentationobject"]
    entries = match(_entries(root, of_classes or of_objects or masks), request, found.notes)
    paired = match(_entries(root, of_objects), request, []) if of_classes else {}
    if not entries:
        return found
    ids = "classes" if of_classes else "objects" if of_objects else request.ids
    paths = list(dict.fromkeys(it.file for it in entries.values()))
    own = request.own_classes()
    listed = own if own.classes else request.classes
    legend, found.legend = _legend(root, paths, replace(request, ids=ids, classes=listed))
    found.add_classes(own.classes)
    found.formats = ["VOC" if of_classes else _TITLES.get(legend.kind, "class masks")]
    for label in legend.classes:  # One by one, as two masks' notes may differ on an id.
        found.add_classes([label])
    found.notes += [*own.notes, *legend.notes]
    for name, entry in entries.items():
        if entry.read is _unread:
            read = partial(
                _annotation, legend, entry.file, paired[name].file if name in paired else None
            )
            entry = replace(entry, read=read)
        found.entries[name] = entry
    return found


def read_mask(path: Path, shape: Shape | None, request: Request, keep_white: bool) -> Annotation:
    """One mask by itself."""
    found = read_labels(path, shape, "mask")
    survey = Survey.of(path, found, request.ids == "auto")
    legend = decide([survey], request.classes, request.ids, path.name, keep_white)
    annotation = legend.annotation(path, found)
    return replace(annotation, notes=[*annotation.notes, *legend.notes])


def _voc_folder(name: str) -> str | None:
    folders = name.lower().split("/")[:-1]
    return next((it for it in folders if it in ("segmentationclass", "segmentationobject")), None)


def _unread(_: Shape) -> Annotation:
    raise AssertionError("a mask cannot be read before its set has a legend")


def _entries(root: Path, names: Sequence[str]) -> list[Entry]:
    return [Entry(stem_of(it), root / it, _unread) for it in names]


def _legend(root: Path, paths: Sequence[Path], request: Request) -> tuple[Legend, dict]:
    """And its record. Making it reads every mask, so it is kept until one of them changes."""
    stamp = [len(paths), sum(it.stat().st_mtime_ns for it in paths)]
    before = None
    with suppress(ValueError, TypeError, LookupError):
        before = Legend.from_record(request.legend) if request.legend else None
    if before and request.legend and request.legend.get("stamp") == stamp:
        return before, dict(request.legend)
    surveys = []
    for place, path in enumerate(paths):
        request.step(place, len(paths))
        with suppress(SegappError):  # Said when its image is read.
            surveys.append(Survey.of(path, read_labels(path, None, "mask"), request.ids == "auto"))
    subject = f"The masks in {root.name}"
    legend = decide(surveys, request.classes, request.ids, subject, before=before)
    return legend, legend.record() | {"stamp": stamp}


def _annotation(legend: Legend, path: Path, objects: Path | None, shape: Shape) -> Annotation:
    found = legend.annotation(path, read_labels(path, shape, "mask"))
    if (count := len(found.class_ids())) >= MAX_LABELS:
        raise SegappError(
            f"{path} has {count:,} ids, and the limit for classes is {MAX_LABELS - 1}; "
            "if its ids are objects, say so with --ids objects."
        )
    if objects is None or found.objects:
        return found
    numbered = read_labels(objects, shape, "mask")
    numbers = numbered.ids
    if numbered.void is not None:  # CVAT has no void, and 255 is an object like the others.
        numbers = np.where(numbered.void, max(255, int(numbers.max()) + 1), numbers.astype(int))
    painted = np.where(numbers > 0, 0, found.painted)
    return replace(found, painted=painted, objects=numbered_objects(numbers, found.painted))


def _layers(masks: Sequence[str], request: Request) -> dict[str, dict[tuple[int, str], str]]:
    """By image, the file of each class, if all are named as `3_cat/a.png` or as `a_3_cat.png`."""
    folders = {part for name in request.names for part in name.split("/")[:-1]}
    layers: dict[str, dict[tuple[int, str], str]] = defaultdict(dict)
    for name in masks:
        stem = stem_of(name)
        within = _CLASS_FOLDER.fullmatch(stem)
        if within and stem.partition("/")[0] not in {*folders, request.folder.name}:
            layers[within[3]][int(within[1]), within[2]] = name
            continue
        endings = [] if request.has_image(stem) else _CLASS_FILE.finditer(stem)
        ending = next((it for it in endings if request.has_image(stem[: it.start()])), None)
        if not ending:
            return {}
        layers[stem[: ending.start()]][int(ending[1]), ending[2]] = name
    return layers


def _layered(
    root: Path, layers: Mapping[str, Mapping[tuple[int, str], str]], request: Request
) -> Catalogue:
    found = Catalogue(["a mask for each class"])
    entries = []
    for stem, files in layers.items():
        paths = {key: root / name for key, name in sorted(files.items()) if key[0]}
        entries.append(Entry(stem, root / min(files.values()), partial(_from_layers, paths)))
    found.entries = match(entries, request, found.notes)
    for key in sorted({key for files in layers.values() for key in files if key[0]}):
        found.add_classes([LabelClass.of(*key)])
    return found


def _from_layers(paths: Mapping[tuple[int, str], Path], shape: Shape) -> Annotation:
    objects = []
    for (class_id, _), path in paths.items():
        inside = read_labels(path, shape, "mask").ids > 0
        objects += [replace(it, class_id=class_id) for it in connected_objects(inside.view("u1"))]
    numbered = (replace(it, number=number) for number, it in enumerate(objects, start=1))
    return Annotation.of_objects(
        shape, numbered, classes_for(np.zeros(1, int), dict(paths.keys()), {})
    )
