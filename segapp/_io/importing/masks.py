"""Reads folders of masks: of classes, of objects, or VOC's pair."""

import filecmp
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import Annotation
from segapp._io.folder import VOC_FOLDERS, suffix_of
from segapp._io.importing import layers
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.legend import Legend, Survey, decide
from segapp._io.importing.matching import match
from segapp._io.label_files import is_label_volume
from segapp._io.labels import LabelImage, read_labels
from segapp._io.names import bare_name
from segapp._model.regions import numbered_objects

MASK_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".bmp", ".gif", ".webp", ".jpg")
STACK_SUFFIXES = (".nii", ".gz", ".nrrd", ".mha", ".mhd", ".mgz")
_TITLES = {"objects": "object label images", "white": "black and white masks"}
_SAMPLE = 200  # Pieces are counted in no more masks than this.


class _Place(NamedTuple):
    """A mask's file, and its page if the file holds those of a whole clip."""

    path: Path
    page: int | None

    def read(self, shape: Shape | None) -> LabelImage:
        """Refuses a grey or deep photo, each of whose values would pass for an id."""
        found = read_labels(self.path, shape, "mask", page=self.page)
        rows = found.ids[..., :: max(1, found.ids.shape[-2] // 200), :]
        is_noisy = rows.size >= 256 and (rows[..., 1:] != rows[..., :-1]).mean() > 0.6
        if is_noisy and not found.note and len(np.unique(rows)) > 32:
            raise SegappError(f"{self.path} looks like a photo and not a mask; choose the masks.")
        return found


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    """The masks among `files`, with one legend for all of them."""
    suffixes = MASK_SUFFIXES if request.beside else (*MASK_SUFFIXES, *STACK_SUFFIXES)
    masks = [name for name in files if suffix_of(name) in suffixes]
    masks.sort(key=lambda name: suffixes.index(suffix_of(name)))
    if layered := not request.beside and layers.catalogue(root, masks, request):
        return layered
    found = Catalogue()
    of_classes = [name for name in masks if _voc_folder(name) == "segmentationclass"]
    of_objects = [name for name in masks if _voc_folder(name) == "segmentationobject"]
    # CVAT's zip is VOC without trainval.txt, and counts a video's frames from 0.
    first = 0 if of_classes and not any(name.endswith("trainval.txt") for name in files) else None
    entries = match(_entries(root, of_classes or of_objects or masks), request, found.notes, first)
    paired = match(_entries(root, of_objects), request, [], first) if of_classes else {}
    pages: Mapping[str, int] = {}
    if request.alone and masks and request.pages and is_label_volume(root / masks[0]):
        # One file, with a page for each frame.
        entries, pages = dict.fromkeys(request.pages, _entries(root, masks)[0]), request.pages
        found.notes.clear()
    if not entries:
        return found
    if not request.beside and all(
        _is_copy(entry.file, request.folder / name) for name, entry in entries.items()
    ):
        raise SegappError(f"{root} holds the images themselves, and no masks; choose the masks.")
    ids = "classes" if of_classes else "objects" if of_objects else request.ids
    places = {name: _Place(entry.file, pages.get(name)) for name, entry in entries.items()}
    own = request.own_classes()
    listed = own if own.classes else request.classes
    legend, found.legend = _legend(
        root,
        list(dict.fromkeys(places.values())),
        replace(request, ids=ids, classes=listed),
        bool(of_classes),
    )
    found.add_classes(own.classes)
    found.formats = ["VOC" if of_classes else _TITLES.get(legend.kind, "class masks")]
    for label in legend.classes:  # One by one, as two masks' notes may differ on an id.
        found.add_classes([label])
    found.notes += [*own.notes, *legend.notes]
    for name, entry in entries.items():
        if entry.read is _unread:
            objects = paired[name].file if name in paired else None
            entry = replace(entry, read=partial(_annotation, legend, places[name], objects))
        found.entries[name] = entry
    return found


def mask_annotation(
    path: Path, found: LabelImage, request: Request, keep_white: bool
) -> Annotation:
    """What the ids of one mask by itself stand for."""
    survey = Survey.of(path, found, request.ids == "auto")
    legend = decide([survey], request.classes, request.ids, path.name, keep_white)
    annotation = legend.annotation(path, found)
    return replace(annotation, notes=[*annotation.notes, *legend.notes])


def _is_copy(path: Path, image: Path) -> bool:
    with suppress(OSError):
        return filecmp.cmp(path, image, shallow=False)
    return False


def _voc_folder(name: str) -> str | None:
    folders = name.lower().split("/")[:-1]
    return next((folder for folder in folders if folder in VOC_FOLDERS), None)


def _unread(_: Shape) -> Annotation:
    raise AssertionError("a mask cannot be read before its set has a legend")


def _entries(root: Path, names: Sequence[str]) -> list[Entry]:
    return [
        Entry(name[: name.rfind("/") + 1] + bare_name(root / name), root / name, _unread)
        for name in names
    ]


def _legend(
    root: Path, masks: Sequence[_Place], request: Request, is_voc: bool
) -> tuple[Legend, dict]:
    """The legend and its record, which is kept until a mask changes: making it reads them all."""
    stamp = [len(masks), sum(mask.path.stat().st_mtime_ns for mask in masks)]
    before = None
    with suppress(ValueError, TypeError, LookupError):
        before = Legend.from_record(request.legend) if request.legend else None
    if before and request.legend and request.legend.get("stamp") == stamp:
        return before, dict(request.legend)
    surveys, errors = [], []
    for place, mask in enumerate(masks):
        request.step(place, len(masks))
        is_sampled = request.ids == "auto" and place % (len(masks) // _SAMPLE + 1) == 0
        try:
            surveys.append(Survey.of(mask.path, mask.read(None), is_sampled))
        except SegappError as error:  # Said when its image is read.
            errors.append(error)
    if not surveys and not request.beside:
        raise SegappError(f"No file in {root.name} can be read as a mask. {errors[0]}")
    subject = f"The masks in {root.name}"
    legend = decide(surveys, request.classes, request.ids, subject, before=before)
    # A set of release 1 always calls its ids classes, though there can be too many for that.
    if legend.kind == "classes" and len(legend.classes) >= MAX_LABELS and not is_voc:
        legend = decide(surveys, request.classes, "objects", subject)
        note = f"{subject} have more ids than there can be classes, so each id is an object."
        legend = replace(legend, notes=[*legend.notes, note])
    return legend, legend.record() | {"stamp": stamp}


def _annotation(legend: Legend, mask: _Place, objects: Path | None, shape: Shape) -> Annotation:
    path = mask.path
    found = legend.annotation(path, mask.read(shape))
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
