"""Reads other tools' work and segapp's own exports. `sets` does so for a whole set."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation
from segapp._io.atomic import PathLike
from segapp._io.class_list import ClassList
from segapp._io.classes import join_classes
from segapp._io.importing.catalogue import Ids, Request
from segapp._io.importing.coco import without_ids
from segapp._io.importing.json_files import is_json
from segapp._io.importing.masks import MASK_SUFFIXES, read_mask
from segapp._io.importing.sets import read_catalogue

_SHAPE_SUFFIXES = (".json", ".txt", ".zip", ".roi", ".xml", ".yaml", ".yml")
IMPORT_SUFFIXES = (*MASK_SUFFIXES, *_SHAPE_SUFFIXES)


def read_annotation(
    path: PathLike,
    shape: Sequence[int] | None,
    image_path: Path | None = None,
    *,
    keep_ids: bool = False,
    classes: ClassList | None = None,
    ids: Ids = "classes",
    retired: Collection[int] = (),
    boxes: bool = False,
) -> Annotation:
    """One image's annotation. `shape` is the image's; without it, the file must be a mask.

    The white of a black and white mask becomes class 1, unless `keep_ids`. With `classes`, the
    annotation is under that list, and takes none of its `retired` ids. Unless `boxes` are wanted,
    those that have no outline are left out.
    """
    path, image = Path(path), image_path or Path("image")
    request = Request(image.parent, [image.name], classes or ClassList(), ids, whole_set=False)
    if path.is_dir() or path.suffix.lower() in _SHAPE_SUFFIXES or is_json(path):
        if shape is None:
            raise SegappError(f"{path} holds shapes, which need their image; name it with --image.")
        found = _one_of_set(path, tuple(shape[:2]), request)
        found = found if boxes else found.without_boxes(str(path))
    else:
        found = read_mask(path, shape, request, keep_ids)
    return replace(under_list(found, request.classes, retired), image_path=image_path)


def under_list(
    annotation: Annotation, listed: ClassList, retired: Collection[int] = ()
) -> Annotation:
    """With the list's classes, and any of its own that the list lacks."""
    used = annotation.class_ids()
    own = [label for label in annotation.classes if label.id in used or not listed.classes]
    joined = join_classes(listed.classes, own, retired, largest=2**32)
    return replace(
        annotation.with_class_ids(joined.ids),
        classes=sorted(joined.classes, key=lambda label: label.id),
        notes=list(dict.fromkeys([*listed.notes, *annotation.notes, *joined.notes])),
    )


def _one_of_set(path: Path, shape: Sequence[int], request: Request) -> Annotation:
    (name,) = request.names
    found = read_catalogue(path, request)
    if name not in found.entries:
        raise SegappError(f"{path} has no entry for {name}; open an image that it lists.")
    annotation = found.read(name, shape)
    whole = without_ids(found.source) if request.classes.classes else found.source
    source = {**annotation.source, "set": whole} if whole else annotation.source
    return replace(annotation, notes=[*found.notes, *annotation.notes], source=source)
