"""Reads YOLO: a text file of outlines or boxes for each image, and data.yaml."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, classes_for
from segapp._io.class_rows import numbered_names
from segapp._io.classes import LARGEST_ID
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.matching import match, telling_folders
from segapp._io.original import original
from segapp._io.polygons import as_corners, box_around, fill
from segapp._io.reading import PartError, a_list, parse_yaml, parsing, read_text, whole_number
from segapp._io.split import SUBSETS, subset_named
from segapp._io.wording import counted
from segapp._model.mask import Mask
from segapp._model.object import MAX_NUMBER, Object

UNUSED = "unused {}"  # Fills a gap among the ids, in formats that go by position.
_NAMES = re.compile(r"^names\s*:", re.M)
_NAME_FILES = ("classes.txt", "obj.names", "classes.names")
_NOT_LABELS = ("classes", "labels", "labelmap", "trainval", "default")


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    """The label files among `files`."""
    found = Catalogue(["YOLO"])
    texts = [
        name
        for name in files
        if suffix_of(name) == ".txt"
        and (request.alone or request.has_image(stem_of(name)) or _is_in_labels(name))
    ]
    if not texts:
        return found
    names, settings, home = _settings(root, texts[0], found.notes)
    if request.beside and names is None:  # Text beside a picture may as well be its caption.
        return found
    names = names or {}
    keypoints, endings = _keypoint_numbers(home, settings), set[str]()
    read = partial(_annotation, names, keypoints, endings)
    entries = [
        Entry(stem_of(name), root / name, partial(read, root / name), _subset(name, settings))
        for name in texts
    ]
    found.entries = match(entries, request, found.notes)
    if request.whole_set:
        found.subset_lists = _subset_lists(home, settings, found.notes)
    if keypoints:
        found.notes.append(
            f"{home.name} has kpt_shape, so its labels are boxes with keypoints and no outlines; "
            "the keypoints are left out."
        )
    used = {0}
    for place, (image, entry) in enumerate(found.entries.items()):
        request.step(place, len(found.entries))
        with suppress(SegappError):  # Said when the image is read.
            lines = list(_lines(entry.file))
            found.entries[image] = replace(entry, is_empty=not lines)
            used |= {class_id for _, class_id, _ in lines}
            endings |= _endings(words for _, _, words in lines)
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


def _settings(root: Path, label: str, notes: list[str]) -> tuple[dict[int, str] | None, Any, Path]:
    """Names by class id, the rest of data.yaml, and that file: beside the labels or above them."""
    parents = (root.absolute() / label).parents
    above = next((n for n, folder in enumerate(parents[:4]) if folder.name.lower() == "labels"), -2)
    for folder in parents[: max(above + 3, label.count("/") + 1)]:
        for path in sorted(folder.glob("*.y*ml"), key=lambda path: (path.stem != "data", path)):
            if (
                path.is_file()
                and path.stat().st_size
                and _NAMES.search(text := read_text(path, notes))
            ):
                settings = parse_yaml(path, text)
                if isinstance(settings, dict) and "names" in settings:
                    with parsing(path, "“names”"):
                        return _by_id(numbered_names(settings["names"])), settings, path
        for path in (folder / name for name in _NAME_FILES):
            if path.is_file():
                lines = read_text(path, notes).splitlines()
                return _by_id(dict(enumerate(filter(None, map(str.strip, lines))))), {}, path
    return None, {}, root


def _keypoint_numbers(home: Path, settings: Mapping[str, Any]) -> int:
    """How many numbers follow the box on each line of a set of poses. 0 for any other set."""
    if not settings.get("kpt_shape"):
        return 0
    with parsing(home, "“kpt_shape”"):
        count, axes = map(whole_number, a_list(settings["kpt_shape"]))
    return max(count * axes, 0)


def _places(settings: Mapping[str, Any], subset: str) -> list[str]:
    """The folders, or the lists of images, that data.yaml gives for a subset."""
    places = settings.get(subset) or []
    return [str(place) for place in (places if isinstance(places, list) else [places])]


def _subset_lists(home: Path, settings: Mapping[str, Any], notes: list[str]) -> dict[Path, str]:
    """The lists of images that data.yaml names, each with its subset."""
    lists: dict[Path, str] = {}
    for subset in SUBSETS:
        for place in _places(settings, subset):
            if suffix_of(place := place.replace("\\", "/")) != ".txt":
                continue
            # The set may have moved since its path was written, so the path's ends are tried too.
            parts = place.split("/")
            tails = [Path(str(settings.get("path") or ""), place)]
            tails += [Path(*parts[start:]) for start in range(len(parts))]
            paths = (home.parent / tail for tail in tails)
            if path := next(filter(os.path.isfile, paths), None):
                lists.setdefault(path, subset)
            else:
                notes.append(f"{home.name} names {place} for {subset}, and that list is missing.")
    return lists


def _by_id(names: Mapping[int, str]) -> dict[int, str]:
    return {n + 1: name for n, name in names.items() if name and name != UNUSED.format(n + 1)}


def _subset(label: str, settings: Mapping[str, Any]) -> str | None:
    """The one subset whose folder, by data.yaml, holds the image."""
    own, found = f"/{'/'.join(telling_folders(label.rpartition('/')[0]))}/", []
    for subset in SUBSETS:
        tails = (telling_folders(place)[-1:] for place in _places(settings, subset))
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


def _endings(lines: Iterable[list[str]]) -> set[str]:
    """What the lines of an even length plainly end in: a "track" id, a "share", or either."""
    last_words = (words[-1] for words in lines if len(words) > 4 and len(words) % 2 == 0)
    return {"track" if _is_track(word) else "share" for word in last_words if word != "1"}


def _is_track(word: str) -> bool:
    return word.isdecimal() and 0 < int(word[:12]) <= MAX_NUMBER


def _annotation(
    names: Mapping[int, str], keypoints: int, set_endings: set[str], path: Path, shape: Shape
) -> Annotation:
    objects: list[Object] = []
    lines, notes = list(_lines(path)), []
    endings = _endings(words for _, _, words in lines) or set_endings
    for number, class_id, words in lines:
        with parsing(path, f"line {number}"):
            words = [word.replace(",", ".") for word in words]
            if keypoints:
                if not 0 <= (extra := len(words) - 4 - keypoints) <= 2:
                    raise PartError(f"by kpt_shape it has a box and {keypoints} more numbers")
            elif (extra := _extra_words(words, endings)) == 2 and not endings:
                notes.append(
                    f"In {path.name}, a last number of 1 is taken for a track id; "
                    "if it is a corner, write 1.0."
                )
            end = len(words) - extra
            coordinates = words[: 4 if keypoints else end]
            if obj := _object(len(objects) + 1, class_id, coordinates, _extras(words[end:]), shape):
                objects.append(obj)
    if empty := len(lines) - len(objects):
        notes.append(
            f"Left out of {path.name}: {counted(empty, 'line')} with no pixel in the image."
        )
    classes = classes_for(np.array([0, *(obj.class_id for obj in objects)]), names, {})
    return Annotation.of_objects(shape, objects, classes, notes=list(dict.fromkeys(notes)))


def _extra_words(words: list[str], endings: set[str]) -> int:
    """How many words Ultralytics has added to a prediction: its confidence, and then its track.

    Coordinates come in pairs, so two are told by the track id. A last 1 may also be a share, and
    goes by the `endings` of other lines, or else by whether other corners are in the last row.
    """
    if len(words) % 2 or len(words) <= 4 or not _is_track(words[-1]):
        return len(words) % 2
    if words[-1] != "1" or endings == {"track"}:
        return 2
    return 0 if endings or any(float(y) >= 0.99 for y in words[1:-2:2]) else 2


def _extras(words: list[str]) -> dict[str, Any]:
    """The track and the attributes that such words give an object."""
    extras: dict[str, Any] = {}
    if words and _is_track(words[-1]):
        extras["track"], words = int(words[-1]), words[:-1]
    if words and math.isfinite(confidence := float(words[0])):
        extras["attributes"] = {"confidence": confidence}
    return extras


def _object(
    number: int, class_id: int, words: list[str], extras: dict[str, Any], shape: Shape
) -> Object | None:
    """From the coordinates of a box or of an outline."""
    shares = np.array([float(word) for word in words]).reshape(-1, 2)
    if len(shares) < 2 or not (abs(shares - 0.5) < 1).all():
        raise PartError(
            "a box is four numbers and an outline three or more points, as shares from 0 to 1; "
            "keypoints need kpt_shape in data.yaml"
        )
    points = shares * shape[::-1]
    if len(points) > 2:
        if not (mask := fill([points], shape)):
            return None
        source = original(mask, shape, "yolo", " ".join(words))
        return Object(number, class_id, mask, source=source, corners=as_corners(points), **extras)
    centre, size = points
    if not (box := box_around(np.array([centre - size / 2, centre + size / 2]), shape)):
        return None
    source = original(Mask.of_box(box), shape, "yolo", " ".join(words))
    return Object.of_box(number, class_id, box, tuple(shape), source=source, **extras)
