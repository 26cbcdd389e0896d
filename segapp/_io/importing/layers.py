"""Reads sets that have a black and white mask for each class of each image."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.folder import MASK_ENDING, stem_of
from segapp._io.importing.catalogue import Catalogue, Entry, Request, Shape
from segapp._io.importing.matching import match, telling_folders
from segapp._io.labels import read_labels
from segapp._io.split import subset_named
from segapp._model.regions import connected_objects, present_ids

# By image, the file of each class.
_Layers = dict[str, dict[LabelClass, str]]
_NUMBERED = re.compile(r"([1-9]\d{0,4})_(.*)")
_ENDING = re.compile(r"(?=_([1-9]\d{0,4})_(.*))")


def catalogue(root: Path, masks: Sequence[str], request: Request) -> Catalogue | None:
    """Catalogue masks that each hold one class of one image.

    None unless all are named as `cat/a.png`, as `3_cat/a.png` or as `a_3_cat.png`.
    """
    if not (layers := _by_folder(masks, request) or _by_ending(masks, request)):
        return None
    found, entries = Catalogue(["a mask for each class"]), []
    labels = sorted(
        {label for files in layers.values() for label in files},
        key=lambda label: (label.id, label.name),
    )
    # Two classes may share a name in the files, as a/b and a_b do, if one image has both.
    is_one_list = any(len(files) == len(labels) for files in layers.values())
    for group in [labels] if is_one_list else [[label] for label in labels]:
        found.add_classes(group)
    for stem, files in layers.items():
        paths = {label: root / files[label] for label in labels if label in files}
        read = partial(_annotation, paths, labels if is_one_list else list(paths))
        entries.append(Entry(stem, root / min(files.values()), read))
    found.entries = match(entries, request, found.notes)
    return found


def _by_folder(masks: Sequence[str], request: Request) -> _Layers:
    parts = [(*name.partition("/")[::2], name) for name in masks]
    tops = sorted({top for top, _, _ in parts})
    of_images = {
        request.folder.name,
        *(part for name in request.names for part in name.split("/")[:-1]),
    }
    if not all(rest for _, rest, _ in parts) or any(
        top in of_images or subset_named(top) or not telling_folders(top) for top in tops
    ):
        return {}
    numbered = [found for top in tops if (found := _NUMBERED.fullmatch(top))]
    if len(numbered) == len(tops):
        classes = {top[0]: LabelClass.of(int(top[1]), top[2]) for top in numbered}
    elif len({rest for _, rest, _ in parts}) < len(parts):  # Some image is in several of them.
        classes = {top: LabelClass.of(number, top) for number, top in enumerate(tops, start=1)}
    else:
        return {}
    layers: _Layers = defaultdict(dict)
    for top, rest, name in parts:
        layers[stem_of(rest)][classes[top]] = name
    return layers


def _by_ending(masks: Sequence[str], request: Request) -> _Layers:
    layers: _Layers = defaultdict(dict)
    for name in masks:
        stem = stem_of(name)
        endings = (end for end in _ENDING.finditer(stem) if request.has_image(stem[: end.start()]))
        is_plain = request.has_image(stem) or request.has_image(MASK_ENDING.sub("", stem))
        if is_plain or not (ending := next(endings, None)):
            return {}
        layers[stem[: ending.start()]][LabelClass.of(int(ending[1]), ending[2])] = name
    return layers


def _annotation(
    paths: Mapping[LabelClass, Path], classes: Sequence[LabelClass], shape: Shape
) -> Annotation:
    objects = []
    for label, path in paths.items():
        ids = read_labels(path, shape, "mask").ids
        if len(present_ids(ids)) > 1:
            raise SegappError(
                f"{path} is named as the mask of one class, but has several ids; "
                "name one folder of masks alone."
            )
        objects += [replace(obj, class_id=label.id) for obj in connected_objects(ids)]
    numbered = (replace(obj, number=number) for number, obj in enumerate(objects, start=1))
    return Annotation.of_objects(shape, numbered, classes)
