"""What several commands read in the same way."""

import os
from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from segapp._base.errors import SegappError
from segapp._cli.terminal import say
from segapp._io.annotation import Annotation, check_same_size
from segapp._io.atomic import check_not_input, make_folder
from segapp._io.class_list import ClassList
from segapp._io.image import SourceImage
from segapp._io.importing.catalogue import Ids
from segapp._io.importing.single import read_annotation
from segapp._io.label_files import is_label_volume
from segapp._io.names import WORK_FOLDER
from segapp._io.project import is_project
from segapp._io.video.container import is_video
from segapp._io.volumes.reading import is_dicom_folder, read_source, third_axis
from segapp._model.geometry import Geometry
from segapp._model.rules import MeasureRules

if TYPE_CHECKING:
    from segapp._api.dataset import Dataset
    from segapp._matting.rules import CutoutRules
    from segapp._session.snapshot import Snapshot

_Rules = TypeVar("_Rules", bound="CutoutRules | MeasureRules")
# The flags that a volume cannot take, and what to do instead.
_FOR_IMAGES = {
    "span": "leave it out",
    "polygons": "leave it out",
    "pixel_size": "give --spacing Z,Y,X instead",
}


def is_set(arguments: Namespace) -> bool:
    """Whether the source is a folder of images or a labelled clip, and not one image's labels."""
    source: Path = arguments.source
    if getattr(arguments, "image", None) or getattr(arguments, "axis", None):
        return False
    has_annotations = bool(getattr(arguments, "annotations", None))
    if not (source.is_dir() or has_annotations or (source.parent / WORK_FOLDER).is_dir()):
        return False
    from segapp._session.dataset import has_index

    if has_index(source):
        return True
    if not source.is_dir():
        return has_annotations and (is_video(source) or third_axis(source) in ("time", "both"))
    if not has_annotations and (is_dicom_folder(source) or _has_volume_work(source, None)):
        return False
    if has_annotations or arguments.command != "measure" or not is_label_volume(source):
        return True
    # A folder in which no image is labelled holds the slices of a volume's mask.
    from segapp._api.dataset import Dataset

    try:
        return bool(len(Dataset.open(source)) or any(source.glob("*.jp*g")))
    except SegappError:
        return False


def open_set(arguments: Namespace) -> "Dataset":
    from segapp._api.dataset import Dataset

    dataset = Dataset.open(
        arguments.source,
        annotations=getattr(arguments, "annotations", None),
        ids=getattr(arguments, "ids", None),
        classes=getattr(arguments, "classes", None),
    )
    if dataset._set.catalogue.entries:
        say(dataset._set.summary)
    return dataset


def open_project(path: Path, page: int | None = None) -> "Snapshot | None":
    """The document of a project or of a folder that was labelled as a volume, or else None.

    It has the solves that it was owed. `page` chooses among a folder's DICOM series.
    """
    if not (is_project(path) or _has_volume_work(path, page)):
        return None
    from segapp._api.project import Project

    return Project.open(path, page=page if path.is_dir() else None)._snapshot


def read_mask(
    arguments: Namespace,
    keep_ids: bool = False,
    classes: ClassList | None = None,
    ids: Ids = "classes",
    boxes: bool = False,
) -> Annotation:
    """The source as a file of labels, on the image and with the scale that the flags give."""
    page, axis = arguments.page, arguments.axis
    image = _image(arguments, not (page or axis) and is_label_volume(arguments.source), page)
    annotation = read_annotation(
        arguments.source,
        None,
        arguments.image,
        on=image,
        page=page,
        axis=axis,
        keep_ids=keep_ids,
        classes=classes,
        ids=ids,
        boxes=boxes,
    )
    return _on_image(annotation, image, arguments)


def under_flags(annotation: Annotation, arguments: Namespace) -> Annotation:
    """A project's annotation, on the image and with the scale that the flags give."""
    if image := _image(arguments, annotation.is_volume, arguments.page or annotation.page):
        check_same_size("The project", annotation.shape, image.shape)
    return _on_image(annotation, image, arguments)


def check_flags_fit(arguments: Namespace, is_volume: bool) -> None:
    """Refuse the flags that are only for the other kind."""
    for flag, instead in _FOR_IMAGES.items() if is_volume else ():
        if getattr(arguments, flag, None):
            raise SegappError(f"{_spelling(flag)} is not for volumes; {instead}.")
    if arguments.spacing and not is_volume:
        raise SegappError("--spacing is for volumes, and this is one image; leave it out.")


def refuse_set_flags(arguments: Namespace) -> None:
    for flag in ("annotations", "val", "status", "with_images"):
        if getattr(arguments, flag, None):
            raise SegappError(
                f"{_spelling(flag)} is for a folder of images; for one, give its annotations and "
                "--image."
            )


def refuse_image_flags(arguments: Namespace, *flags: str) -> None:
    for flag in flags:
        if getattr(arguments, flag):
            raise SegappError(f"{_spelling(flag)} is for one image; leave it out for a folder.")


def object_suffixes(is_volume: bool) -> tuple[str, ...]:
    """What the name of a label image of objects may end in."""
    return (".tif", ".tiff", ".nii.gz", ".nii", ".npy") if is_volume else (".tif", ".tiff")


def with_flags(rules: _Rules, arguments: Namespace) -> _Rules:
    """The project's settings, overridden by the flags that were given."""
    flags = {field.name: getattr(arguments, field.name, None) for field in fields(rules)}
    return replace(rules, **{name: value for name, value in flags.items() if value is not None})


def check_output(out: Path, suffixes: tuple[str, ...], *inputs: Path | None) -> None:
    """Check that the output can be written, before the work begins."""
    check_not_input(out, *inputs)
    if out.is_dir():
        raise SegappError(f"{out} is a folder; give the name of a {suffixes[0]} file.")
    if out.suffix and not out.name.lower().endswith(suffixes):
        raise SegappError(
            f"This cannot be saved as {out.suffix}; end the name with {' or '.join(suffixes)}."
        )
    make_folder(out.parent)


def _has_volume_work(path: Path, page: int | None) -> bool:
    if not path.is_dir():
        return False
    from segapp._session.scripting import has_volume_work

    return has_volume_work(Path(os.path.abspath(path)), page)  # noqa: PTH100


def _image(arguments: Namespace, is_volume: bool, page: int | None) -> SourceImage | None:
    """What --image names. The pages of a volume's image are its slices."""
    if not arguments.image:
        return None
    is_stack = is_volume and third_axis(arguments.image) is not None
    return read_source(arguments.image, arguments.axis or ("depth" if is_stack else None), page)


def _on_image(
    annotation: Annotation, image: SourceImage | None, arguments: Namespace
) -> Annotation:
    check_flags_fit(arguments, annotation.is_volume)
    geometry = annotation.geometry
    if image:
        geometry = geometry if geometry.spacing else image.geometry
        notes = (*image.notes, *annotation.notes)
        annotation = replace(annotation, image=image, image_path=arguments.image, page=image.page)
        annotation = replace(annotation, notes=notes)
    typed = arguments.spacing or Geometry.of_pixel_size(arguments.pixel_size)
    return replace(annotation, geometry=geometry.overruled(typed))


def _spelling(flag: str) -> str:
    return "--" + {"annotations": "from", "region": "refine"}.get(flag, flag.replace("_", "-"))
