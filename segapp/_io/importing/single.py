"""Reads the annotations of one image or volume, from a file in any format."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io.annotation import Annotation
from segapp._io.atomic import PathLike
from segapp._io.class_list import ClassList
from segapp._io.classes import join_classes
from segapp._io.image import SourceImage
from segapp._io.importing.catalogue import Ids, Request
from segapp._io.importing.coco import without_ids
from segapp._io.importing.imagej import holds_rois
from segapp._io.importing.json_files import is_json
from segapp._io.importing.masks import MASK_SUFFIXES, STACK_SUFFIXES, mask_annotation
from segapp._io.importing.sets import read_catalogue
from segapp._io.labels import read_labels
from segapp._io.volumes.volume import Axis

_SHAPE_SUFFIXES = (".json", ".txt", ".zip", ".roi", ".xml", ".yaml", ".yml")
IMPORT_SUFFIXES = (*MASK_SUFFIXES, *STACK_SUFFIXES, *_SHAPE_SUFFIXES)


def read_annotation(
    path: PathLike,
    shape: Sequence[int] | None,
    image_path: Path | None = None,
    *,
    on: SourceImage | None = None,
    page: int | None = None,
    axis: Axis | None = None,
    keep_ids: bool = False,
    classes: ClassList | None = None,
    ids: Ids = "classes",
    retired: Collection[int] = (),
    boxes: bool = False,
) -> Annotation:
    """Read the annotation that lies `on` an image or a volume, or on one of that `shape`.

    With neither, the file must be a mask. `page` is the image's, and also chooses among a mask's
    own pages. The white of a black and white mask becomes class 1, unless `keep_ids`. With
    `classes`, the annotation is under that list, and takes none of its `retired` ids. Unless
    `boxes` are wanted, those that have no outline are left out.
    """
    path, image = Path(path), image_path or Path("image")
    shape, own_page = (on.shape, on.page) if on else (shape, page if image_path else None)
    request = Request(image.parent, [image.name], classes or ClassList(), ids, whole_set=False)
    if own_page or (image_path and len(shape or ()) == 3):
        request = replace(request, clip=image, pages={image.name: own_page or 1})
    if _is_mask(path, shape):
        labels = read_labels(path, shape, "mask", page=page or own_page, axis=axis, on=on)
        found = mask_annotation(path, labels, request, keep_ids)
    elif shape is None:
        raise SegappError(f"{path} holds shapes, which need their image; name it with --image.")
    elif len(shape) == 3 and not holds_rois(path):
        raise SegappError(
            f"{path} holds the shapes of one image, and this is a volume; "
            "give a stack of ids or ImageJ's ROIs, or choose one page."
        )
    else:
        found = _one_of_set(path, tuple(shape), request)
        found = found if boxes else found.without_boxes(str(path))
        found = replace(found, geometry=on.geometry.overruled(found.geometry)) if on else found
    listed = under_list(found, request.classes, retired)
    return replace(listed, image_path=image_path, image=on, page=own_page)


def _is_mask(path: Path, shape: Sequence[int] | None) -> bool:
    """A folder is a mask's slices, unless it is one image whose annotation is wanted."""
    if path.is_dir():
        return shape is None or len(shape) == 3
    return path.suffix.lower() not in _SHAPE_SUFFIXES and not is_json(path)


def under_list(
    annotation: Annotation, listed: ClassList, retired: Collection[int] = ()
) -> Annotation:
    """An annotation with the list's classes, and any of its own that the list lacks."""
    used = annotation.class_ids()
    own = [label for label in annotation.classes if label.id in used or not listed.classes]
    joined = join_classes(listed.classes, own, retired, largest=2**32)
    classes = joined.classes
    if len(listed.classes) >= MAX_LABELS:  # Of an atlas's table, only those in use are kept.
        classes = [label for label in classes if label.id in {*joined.ids.values()}]
    return replace(
        annotation.with_class_ids(joined.ids),
        classes=sorted(classes, key=lambda label: label.id),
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
