"""Catalogues JSON files, which only their content tells to be COCO or LabelMe."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath

from segapp._base.errors import SegappError
from segapp._io.annotation import LabelClass
from segapp._io.folder import stem_of, suffix_of
from segapp._io.importing import coco, labelme
from segapp._io.importing.catalogue import Catalogue, Entry, Request
from segapp._io.importing.matching import match
from segapp._io.reading import open_input, parse_json, read_text
from segapp._io.split import subset_in
from segapp._io.wording import some

_ROBOFLOW = "_annotations.coco.json"


def catalogue(root: Path, files: Sequence[str], request: Request) -> Catalogue:
    """The COCO and LabelMe files among `files`."""
    found = Catalogue()
    names = [name for name in files if suffix_of(name) == ".json"]
    if request.alone and (root / files[0]).stat().st_size and is_json(root / files[0]):
        names = list(files)
    if request.beside:
        names = [
            name for name in names if request.has_image(stem_of(name)) or name.endswith(_ROBOFLOW)
        ]
    entries: list[Entry] = []
    cocos: dict[str, coco.CocoFile] = {}
    labels: dict[Entry, tuple[list[LabelClass], list[str]]] = {}
    damaged: dict[Entry, str] = {}
    others = []
    for place, name in enumerate(names):
        request.step(place, len(names))
        path, notes = root / name, list[str]()
        try:
            document = parse_json(path, read_text(path, notes), coco.pack)
            if isinstance(document, dict) and "shapes" in document:
                image = _image_of(name, document.get("imagePath"), request)
                entry = Entry(image, path, partial(labelme.read_labelme, path))
                labels[entry] = labelme.labels_in(path, document)
                entries.append(entry)
            elif isinstance(document, dict) and "annotations" in document:
                cocos[name] = coco.read_coco(path, document)
                found.notes += notes + cocos[name].notes
            else:
                others.append(name)
        except SegappError as error:
            if request.alone:
                raise
            damaged[Entry.failing(stem_of(name), path, str(error))] = str(error)
    for name, file in cocos.items():
        # A folder's images go by their names, whatever frames they are.
        own = (
            file.entries
            if request.pages
            else [replace(entry, frame=None) for entry in file.entries]
        )
        entries += _placed(name, own, len(cocos) > 1)
    if request.alone and others:
        raise SegappError(
            f"{root / files[0]} is neither COCO nor LabelMe JSON; export one of those."
        )
    entries += [entry for entry in damaged if request.has_image(entry.name)]
    first_frame = next((file.first_frame for file in cocos.values()), None)
    found.entries = match(entries, request, found.notes, first_frame)
    used = {*found.entries.values()}
    if not request.beside:
        found.notes += [message for entry, message in damaged.items() if entry not in used]
        found.notes += [f"Neither COCO nor LabelMe, and left out: {some(others)}."] * bool(
            others and used
        )
    paths = {entry.file for entry in used}
    _add_coco(found, [file for name, file in cocos.items() if root / name in paths])
    _add_labelme(found, [listed for entry, listed in labels.items() if entry in used], request)
    return found


def is_json(path: Path) -> bool:
    """Whether a file is JSON, by its name or its first letter."""
    with open_input(path) as file:
        return path.suffix.lower() == ".json" or file.read(64).lstrip().startswith(b"{")


def _image_of(name: str, stated: object, request: Request) -> str:
    """A LabelMe file's image. Its own name outranks `imagePath`, which copying makes stale."""
    folder, slash, base = stem_of(name).rpartition("/")
    image = PureWindowsPath(str(stated or "")).name
    if stem_of(image) == base or (image and not request.has_image(base)):
        base = image
    return folder + slash + base


def _placed(name: str, entries: list[Entry], among_others: bool) -> list[Entry]:
    """A COCO file's images are named from its folder, and are the subset that it is named for."""
    folder, slash, base = name.rpartition("/")
    if not among_others:
        return [replace(entry, name=folder + slash + entry.name) for entry in entries]
    subset = subset_in([*folder.split("/"), *re.split(r"[-_. ]", base)])
    within = folder + slash + (f"{subset}/" if subset and not subset_in(folder.split("/")) else "")
    return [
        replace(
            entry, name=("" if subset and "/" in entry.name else within) + entry.name, subset=subset
        )
        for entry in entries
    ]


def _add_coco(found: Catalogue, files: list[coco.CocoFile]) -> None:
    if not files:
        return
    found.formats.append("COCO")
    found.classes, source = list(files[0].classes), files[0].source
    for file in files[1:]:
        found.add_classes(file.classes)
        for key in ("last_id", "last_image_id"):
            source[key] = max(source[key], file.source[key])
    found.source["coco"] = source
    found.last_track = max(file.last_track for file in files)


def _add_labelme(
    found: Catalogue, files: list[tuple[list[LabelClass], list[str]]], request: Request
) -> None:
    if not files:
        return
    found.formats.append("LabelMe")
    own = request.own_classes()
    found.add_classes(own.classes)
    found.notes += own.notes
    for noted in dict.fromkeys(tuple(noted) for noted, _ in files):
        found.add_classes(noted)
    names = dict.fromkeys(name for _, labels in files for name in labels)
    found.classes = labelme.with_names(found.classes, names if request.alone else sorted(names))
