"""Reads MOTS: a 16-bit PNG for each frame, or one text file of run lengths for a clip.

In both, an object's id is its class times 1,000 plus its number within that class.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from segapp._base.errors import SegappError
from segapp._io import rle
from segapp._io.annotation import Annotation, LabelClass, check_same_size
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.matching import match
from segapp._io.importing.yolo import UNUSED
from segapp._io.label_files import read_picture
from segapp._io.reading import PartError, parsing, read_text
from segapp._model.mask import Mask
from segapp._model.object import MAX_NUMBER, Object
from segapp._model.regions import numbered_objects, present_ids

PER_CLASS, VOID_CLASS, VOID_NAME = 1000, 10, "ignored"
_USUAL_NAMES = {1: "car", 2: "pedestrian"}
# The frame, the id, the class, the height, the width and the runs.
_LINE = re.compile(r"(\d{1,9})\s+(\d{1,9})\s+(\d{1,4})\s+([1-9]\d{1,5})\s+([1-9]\d{1,5})\s+(\S+)")

_Found = list[tuple[int, int, Mask]]  # Each object's class, id and mask.


@dataclass(frozen=True)
class _Clip:
    classes: Sequence[LabelClass]
    keeps_whole_ids: bool  # Two classes share a number, and a track can have only one class.

    def track(self, object_id: int) -> int:
        return object_id if self.keeps_whole_ids else object_id % PER_CLASS


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    """The PNGs in a folder `instances`, if their values are such ids, or else the text files."""
    found = Catalogue(["MOTS"])
    listed = next((name for name in files if name.endswith("instances/labels.txt")), None)
    first = 0 if listed else None  # CVAT writes that list, and counts from 0.
    pictures = [
        name for name in files if suffix_of(name) == ".png" and _is_in_instances(root, name)
    ]
    readers: dict[Entry, Callable[[Shape], _Found]] = {}
    ids: dict[Entry, Iterable[tuple[int, int]]] = {}
    for place, name in enumerate(pictures):
        request.step(place, len(pictures))
        entry = Entry(stem_of(name), root / name, _unread)
        with suppress(SegappError):  # Said when its frame is read.
            samples = read_picture(root / name, None).samples
            values = present_ids(samples) if samples.ndim == 2 else [1]
            if values and values[0] < PER_CLASS:  # A label image of objects, then.
                readers.clear()
                break
            ids[entry] = [(value // PER_CLASS, value) for value in values]
        readers[entry] = partial(_of_picture, root / name)
    if not (readers and (listed or any(ids.values()))):
        readers.clear()
        for path in (root / name for name in files if _is_mots_text(root, name, request)):
            # MOTSChallenge has each clip's file in CLIP/gt/gt.txt.
            clip = path.absolute().parents[1].name if path.name == "gt.txt" else path.stem
            for frame, lines in _frames(path).items():
                entry = Entry(f"{clip}/frame {frame}", path, _unread, frame=frame)
                readers[entry] = partial(_of_lines, path, lines)
                ids[entry] = [(int(line[3]), int(line[2])) for _, line in lines]
    matched = match(list(readers), request, found.notes, first)
    used = {pair for entry in matched.values() for pair in ids.get(entry, ())}
    found.classes = _classes(root / listed if listed else None, {pair[0] for pair in used})
    used = {pair for pair in used if pair[0] in {label.id for label in found.classes}}
    numbers = {object_id % PER_CLASS for _, object_id in used}
    clip_info = _Clip(tuple(found.classes), len(numbers) < len(used))
    found.last_track = max((clip_info.track(object_id) for _, object_id in used), default=0)
    for name, entry in matched.items():
        read = partial(_annotation, clip_info, readers[entry]) if entry in readers else entry.read
        found.entries[name] = replace(entry, read=read)
    return found


def _unread(_: Shape) -> Annotation:
    raise AssertionError("a frame cannot be read before its clip's classes are known")


def _is_in_instances(root: Path, name: str) -> bool:
    return "instances" in (*root.absolute().parts[-2:], *name.split("/")[:-1])


def _is_mots_text(root: Path, name: str, request: Request) -> bool:
    """By its first line. Files named for images are YOLO's, and too many to look into."""
    if suffix_of(name) != ".txt" or request.beside or request.has_image(stem_of(name)):
        return False
    with suppress(OSError), (root / name).open("rb") as file:
        start = file.read(256).decode("ascii", "ignore").replace("\0", "").lstrip()
        return bool((line := _LINE.match(start)) and "." not in line[6])
    return False


def _classes(listed: Path | None, used: set[int]) -> list[LabelClass]:
    """A line of labels.txt for each class from 1. The class 10 is void, unless it has a name."""
    names = {class_id: name for class_id, name in _USUAL_NAMES.items() if class_id in used}
    if listed and listed.stat().st_size:
        lines = filter(None, map(str.strip, read_text(listed, []).splitlines()))
        names = dict(enumerate(lines, start=1))
    ids = {*names, *(used - {0, VOID_CLASS})}
    return [
        LabelClass.of(class_id, names.get(class_id))
        for class_id in sorted(ids)
        if names.get(class_id) != VOID_NAME
        and (class_id in used or names[class_id] != UNUSED.format(class_id))
    ]


def _frames(path: Path) -> Mapping[int, list[tuple[int, re.Match[str]]]]:
    """Each frame's lines, with their numbers."""
    frames = defaultdict(list)
    for number, text in enumerate(read_text(path, []).splitlines(), start=1):
        if text.strip():
            with parsing(path, f"line {number}"):
                if not (line := _LINE.fullmatch(text.strip())) or int(line[2]) > MAX_NUMBER:
                    raise PartError("it is a frame, an id, a class, a height, a width and runs")
            frames[int(line[1])].append((number, line))
    return frames


def _of_picture(path: Path, shape: Shape) -> _Found:
    values = read_picture(path, None).samples
    check_same_size(str(path), values.shape, shape)
    return [(obj.number // PER_CLASS, obj.number, obj.mask) for obj in numbered_objects(values, 1)]


def _of_lines(path: Path, lines: Sequence[tuple[int, re.Match[str]]], shape: Shape) -> _Found:
    found = []
    for number, line in lines:
        size = int(line[4]), int(line[5])
        check_same_size(f"The annotation in {path}", size, shape)
        with parsing(path, f"line {number}"):
            if mask := rle.decoded(line[6], *size):
                found.append((int(line[3]), int(line[2]), mask))
    return found


def _annotation(clip: _Clip, read: Callable[[Shape], _Found], shape: Shape) -> Annotation:
    objects: list[Object] = []
    void, known = None, {label.id for label in clip.classes}
    for class_id, object_id, mask in read(shape):
        if class_id in known:
            objects.append(Object(len(objects) + 1, class_id, mask, track=clip.track(object_id)))
        elif class_id:
            void = np.zeros(shape, bool) if void is None else void
            void[mask.box.slices] |= mask.pixels()
    return Annotation.of_objects(shape, objects, clip.classes, void=void)
