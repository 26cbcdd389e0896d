"""Finds the annotations of a whole set, in a file, a zip or a folder.

To add a format, write a module with a `catalogue` function, list it in `_READERS`, and list its
suffix in `_SHAPE_SUFFIXES` of `single.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.class_list import ClassList, read_class_list
from segapp._io.folder import (
    IMAGE_FOLDERS,
    VOC_FOLDERS,
    images_among,
    is_in,
    list_files,
    stem_of,
    suffix_of,
)
from segapp._io.importing import archive, imagej, json_files, masks, mots, xml_files, yolo
from segapp._io.importing.catalogue import Catalogue, Entry, Request
from segapp._io.importing.matching import match
from segapp._io.reading import open_input, read_text
from segapp._io.split import subset_in, subset_named

# Where an image has annotations of several kinds, the first of these reads it.
_READERS = (json_files, xml_files, imagej, mots, yolo, masks)
_CLASS_LISTS = ["labelmap.txt", "labels.txt", "classes.txt", "class_names.txt", "classes.csv"]
_CLASS_LISTS += ["_classes.csv", "class_dict.csv", "dataset.json"]  # Roboflow, CamVid and nnU-Net.


def read_catalogue(path: Path, request: Request) -> Catalogue:
    """The annotations in a file, a zip or a folder."""
    if path.is_dir():
        # The label map and the other half of VOC's masks are beside such a folder.
        root = path.absolute().parent if path.name.lower() in VOC_FOLDERS else path
        return catalogue_of(root, list_files(root), request)
    if path.suffix.lower() == ".zip" and path.is_file() and not imagej.holds_rois(path):
        return archive.catalogue(path, partial(read_catalogue, request=request))
    if not (path.suffix.lower() == ".txt" and path.is_file()):  # YOLO's may be empty.
        with open_input(path):
            pass
    if path.suffix.lower() in (".yaml", ".yml"):
        return read_catalogue(path.parent, request)
    return catalogue_of(path.parent, [path.name], replace(request, alone=True))


def catalogue_of(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    """The annotations among `files`, which are paths within `root`."""
    whole = Catalogue()
    if not request.alone:
        files = _without_images(root, files, request)
        request = replace(request, own_classes=partial(_own_classes, root, files))
    unmatched = []
    # VOC has boxes for the images that it has masks for, and masks say more.
    has_voc_masks = any(is_in(name, VOC_FOLDERS) for name in files)
    for reader in sorted(_READERS, key=lambda reader: has_voc_masks and reader is xml_files):
        found = reader.catalogue(root, files, request)
        if new := {
            name: entry for name, entry in found.entries.items() if name not in whole.entries
        }:
            whole.entries |= new
            whole.formats += found.formats
            whole.notes += found.notes
            whole.source |= found.source
            whole.last_track = max(whole.last_track, found.last_track)
            whole.subset_lists |= found.subset_lists
            whole.legend = found.legend or whole.legend
            whole.add_classes(found.classes)
        unmatched += found.notes
        if len(whole.entries) == len(request.names):
            break
    if not whole.entries and not request.beside:
        whole.notes = unmatched
    _add_subsets(whole, root, files, request)
    return whole


def _without_images(root: Path, files: Sequence[str], request: Request) -> list[str]:
    """`files` without the set's own images, and the copies that a YOLO or VOC folder holds."""
    root, folder = root.resolve(), request.folder.resolve()
    within = "" if folder == root else None
    if folder != root and folder.is_relative_to(root):
        within = f"{folder.relative_to(root).as_posix()}/"
    if within == "" and set(request.names).issuperset(files):
        return []
    images = {
        name
        for name in images_among(files)
        if is_in(name, IMAGE_FOLDERS) or (within is not None and name.startswith(within))
    }
    images |= set() if within is None else {within + name for name in request.names}
    return [name for name in files if name not in images]


def _own_classes(root: Path, files: Sequence[str]) -> ClassList:
    """The class list that lies with the annotations, without the names that only fill its gaps."""
    named = (
        name for usual in _CLASS_LISTS for name in files if name.rpartition("/")[2].lower() == usual
    )
    if not (name := next(named, None)):
        return ClassList()
    try:
        listed = read_class_list(root / name, most=2**16)
    except SegappError as error:
        return ClassList(notes=[f"The class list was left out: {error}"])
    used = [label for label in listed.classes if label.name != yolo.UNUSED.format(label.id)]
    return replace(listed, classes=used)


def _add_subsets(found: Catalogue, root: Path, files: Sequence[str], request: Request) -> None:
    """Set each image's subset: by lists such as train.txt, or else by its annotation's folder."""
    texts = (stem_of(name) for name in files if suffix_of(name) == ".txt" and found.entries)
    subsets = {
        stem: subset
        for stem in texts
        if (subset := subset_named(stem.rpartition("/")[2])) and not request.has_image(stem)
    }
    stems = [stem for stem in subsets if "/Segmentation/" in stem] or subsets
    lists = found.subset_lists or {root / f"{stem}.txt": subsets[stem] for stem in stems}
    listed: dict[str, set[str | None]] = {}
    for path, list_subset in lists.items():
        text = read_text(path, []) if path.is_file() and path.stat().st_size else ""
        lines = filter(None, (line.strip().strip('"') for line in text.splitlines()))
        named = [Entry.failing(line, path, "") for line in lines]
        for image in match(named, replace(request, beside=False, alone=False), []):
            listed.setdefault(image, set()).add(list_subset)
    found.subsets = {
        image: given.pop()
        for image, given in listed.items()
        if len(given) == 1 and image not in found.entries
    }
    for image, entry in found.entries.items():
        given = listed.get(image) or {entry.subset or subset_in(entry.name.split("/")[:-1])}
        if len(given) == 1 and (subset := given.pop()) != entry.subset:
            found.entries[image] = replace(entry, subset=subset)
