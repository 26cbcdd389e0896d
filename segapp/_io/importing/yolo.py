"""Reads YOLO segmentation: a text file of outlines for each image, and data.yaml."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, Instance, classes_for
from segapp._io.class_rows import numbered_names
from segapp._io.classes import LARGEST_ID
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.matching import match, telling_folders
from segapp._io.original import with_original
from segapp._io.polygons import fill
from segapp._io.reading import PartError, parse_yaml, parsing, read_text, whole_number
from segapp._io.split import SUBSETS, subset_named
from segapp._io.wording import counted

UNUSED = "unused {}"  # Fills a gap among the ids, in formats that go by position.
_NAMES = re.compile(r"^names\s*:", re.M)
_NAME_FILES = ("classes.txt", "obj.names", "classes.names")
_NOT_LABELS = ("classes", "labels", "labelmap", "trainval", "default")


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    found = Catalogue(["YOLO"])
    texts = [
        it
        for it in files
        if suffix_of(it) == ".txt"
        and (request.alone or request.has_image(stem_of(it)) or _is_in_labels(it))
    ]
    if not texts:
        return found
    names, settings = _settings(root, texts[0], found.notes)
    if request.beside and names is None:  # Text beside a picture may as well be its caption.
        return found
    names = names or {}
    entries = [
        Entry(stem_of(it), root / it, partial(_annotation, root / it, names), _subset(it, settings))
        for it in texts
    ]
    found.entries = match(entries, request, found.notes)
    used = {0}
    for place, entry in enumerate(found.entries.values()):
        request.step(place, len(found.entries))
        with suppress(SegappError):  # Said when the image is read.
            used |= {class_id for _, class_id, _ in _lines(entry.file)}
    found.classes = classes_for(np.array([*used]), names, {})
    if not (names or request.classes.classes):
        found.notes.append(
            "No data.yaml names the YOLO classes; each id is YOLO's number plus one."
        )
    elif names and (unlisted := used - {0} - names.keys()):
        found.notes.append(f"The YOLO class {min(unlisted) - 1} is used, but has no name.")
    return found


def _is_in_labels(name: str) -> bool:
    *folders, base = stem_of(name).lower().split("/")
    return "labels" in folders and base not in _NOT_LABELS and not subset_named(base)


def _settings(root: Path, label: str, notes: list[str]) -> tuple[dict[int, str] | None, Any]:
    """Names by class id, from beside the label file or above it, and the rest of data.yaml."""
    parents = (root.absolute() / label).parents
    above = next((n for n, it in enumerate(parents[:4]) if it.name.lower() == "labels"), -2)
    for folder in parents[: max(above + 3, label.count("/") + 1)]:
        listed = sorted(folder.glob("*.y*ml"), key=lambda it: (it.stem != "data", it))
        for path in listed:
            if path.stat().st_size and _NAMES.search(text := read_text(path, notes)):
                settings = parse_yaml(path, text)
                if isinstance(settings, dict) and "names" in settings:
                    with parsing(path, "“names”"):
                        return _by_id(numbered_names(settings["names"])), settings
        for path in (folder / it for it in _NAME_FILES):
            if path.is_file():
                lines = read_text(path, notes).splitlines()
                return _by_id(dict(enumerate(filter(None, map(str.strip, lines))))), {}
    return None, {}


def _by_id(names: Mapping[int, str]) -> dict[int, str]:
    return {n + 1: name for n, name in names.items() if name and name != UNUSED.format(n + 1)}


def _subset(label: str, settings: Mapping[str, Any]) -> str | None:
    """The one subset whose folder, by data.yaml, holds the image."""
    own, found = f"/{'/'.join(telling_folders(label.rpartition('/')[0]))}/", []
    for subset in SUBSETS:
        places = settings.get(subset) or []
        tails = (
            telling_folders(str(it))[-1:]
            for it in (places if isinstance(places, list) else [places])
        )
        found += [subset] * any(tail and f"/{tail[0]}/" in own for tail in tails)
    return found[0] if len(found) == 1 else None


def _lines(path: Path) -> Iterator[tuple[int, int, list[str]]]:
    """Each object's line number, class id and coordinates."""
    text = "" if path.is_file() and not path.stat().st_size else read_text(path, [])
    for number, line in enumerate(text.splitlines(), start=1):
        if (words := line.split()) and not words[0].startswith("#"):
            with parsing(path, f"line {number}"):
                if not words[0].replace(".", "", 1).isdecimal() or float(words[0]) >= LARGEST_ID:
                    raise PartError(f"“{words[0][:20]}” is not a class number")
                class_id = whole_number(words[0]) + 1
            yield number, class_id, words[1:]


def _annotation(path: Path, names: Mapping[int, str], shape: Shape) -> Annotation:
    objects: list[Instance] = []
    boxes = empty = 0
    for number, class_id, words in _lines(path):
        if len(words) in (4, 5):
            boxes += 1
            continue
        with parsing(path, f"line {number}"):
            words = words[: len(words) // 2 * 2]  # A prediction ends with its confidence.
            shares = np.array([float(it.replace(",", ".")) for it in words]).reshape(-1, 2)
            if len(shares) < 3 or not (abs(shares - 0.5) < 1).all():
                raise PartError("an outline is three or more points, as shares from 0 to 1")
        if found := fill([shares * shape[1::-1]], shape, class_id):
            found = replace(found, number=len(objects) + 1)
            objects.append(with_original(found, shape, "yolo", " ".join(words).replace(",", ".")))
        empty += not found
    if boxes and not objects:
        raise SegappError(f"{path} has boxes and no outlines; export it for segmentation.")
    lost = {"a box and no outline": boxes, "an outline that covers no pixel": empty}
    notes = [
        f"Left out of {path.name}: {counted(n, 'line')} with {what}."
        for what, n in lost.items()
        if n
    ]
    classes = classes_for(np.array([0, *(it.class_id for it in objects)]), names, {})
    return Annotation.of_objects(shape, objects, classes, notes=notes)
