"""What several commands read in the same way."""

from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from segapp._base.errors import SegappError
from segapp._cli.terminal import say
from segapp._io.annotation import Annotation, check_same_size
from segapp._io.atomic import check_not_input, make_folder
from segapp._io.class_list import ClassList
from segapp._io.importing import read_annotation, under_list
from segapp._io.importing.catalogue import Ids
from segapp._io.label_files import is_label_volume
from segapp._io.volumes.reading import read_source, third_axis
from segapp._measure.rules import Kept
from segapp._model.geometry import Geometry
from segapp._model.rules import MeasureRules

if TYPE_CHECKING:
    from segapp._session.snapshot import Snapshot

_Rules = TypeVar("_Rules", bound=Kept | MeasureRules)


def open_project(path: Path) -> "Snapshot | None":
    """None if `path` is something else. One of a folder's projects follows the folder's classes."""
    from segapp._io.project import is_project

    if not is_project(path):
        return None
    from segapp._session.dataset import Dataset
    from segapp._session.output import finished
    from segapp._session.storage.project import load_saved
    from segapp._session.storage.recovery import recover

    for note in recover(path):
        say(note)
    snapshot = load_saved(path)
    if dataset := Dataset.holding(path):
        snapshot = dataset.adopt_saved(snapshot, path.absolute())
    return finished(snapshot)


def labelled_image(
    arguments: Namespace,
    project: "Snapshot | None",
    keep_ids: bool = False,
    classes: ClassList | None = None,
    ids: Ids = "classes",
    boxes: bool = False,
) -> Annotation:
    """From a project, or from a mask; --image, the spacing and `classes` count for both."""
    page, axis = arguments.page or (project.page if project else None), arguments.axis
    if project:
        is_volume = project.source.is_volume
    else:
        is_volume = not (arguments.page or axis) and is_label_volume(arguments.source)
    image = None
    if arguments.image:
        is_stack = is_volume and third_axis(arguments.image) is not None
        image = read_source(arguments.image, axis or ("depth" if is_stack else None), page)
    if project:
        annotation = project.annotation()
        check_same_size("The project", annotation.shape, image.shape if image else project.shape)
        annotation = under_list(annotation, classes) if classes else annotation
    else:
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
    for note in (*(image.notes if image else ()), *annotation.notes):
        say(note)
    geometry = annotation.geometry
    if image:
        annotation = replace(annotation, image=image, image_path=arguments.image, page=image.page)
        geometry = geometry if geometry.spacing else image.geometry
    typed = arguments.spacing or Geometry.of_pixel_size(arguments.pixel_size)
    return replace(annotation, geometry=geometry.overruled(typed), notes=())


def with_flags(rules: _Rules, arguments: Namespace) -> _Rules:
    """A flag that is given outranks the project's setting."""
    flags = {field.name: getattr(arguments, field.name, None) for field in fields(rules)}
    return replace(rules, **{name: value for name, value in flags.items() if value is not None})


def check_output(out: Path, suffixes: tuple[str, ...], *inputs: Path | None) -> None:
    """Fail before the work and not after it."""
    check_not_input(out, *inputs)
    if out.is_dir():
        raise SegappError(f"{out} is a folder; give the name of a {suffixes[0]} file.")
    if out.suffix.lower() not in ("", *suffixes):
        raise SegappError(
            f"This cannot be saved as {out.suffix}; end the name with {' or '.join(suffixes)}."
        )
    make_folder(out.parent)
