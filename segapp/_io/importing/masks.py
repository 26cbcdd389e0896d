"""Reads folders of masks: of classes, of objects, or VOC's pair."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import Annotation
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing import layers
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.legend import Legend, Survey, decide
from segapp._io.importing.matching import match
from segapp._io.labels import read_labels
from segapp._model.regions import numbered_objects

MASK_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".bmp", ".gif", ".webp", ".jpg")
_TITLES = {"objects": "object label images", "white": "black and white masks"}
_SAMPLE = 200  # Pieces are counted in no more masks than this.


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    masks = [it for it in files if suffix_of(it) in MASK_SUFFIXES]
    masks.sort(key=lambda it: MASK_SUFFIXES.index(suffix_of(it)))
    if layered := not request.beside and layers.catalogue(root, masks, request):
        return layered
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
        is_sampled = request.ids == "auto" and place % (len(paths) // _SAMPLE + 1) == 0
        with suppress(SegappError):  # Said when its image is read.
            surveys.append(Survey.of(path, read_labels(path, None, "mask"), is_sampled))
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
