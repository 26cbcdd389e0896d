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
from segapp._io.image import read_image
from segapp._io.importing import read_annotation, under_list
from segapp._io.importing.catalogue import Ids
from segapp._measure.rules import Kept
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
) -> Annotation:
    """From a project, or from a mask; --image, --pixel-size and `classes` count for both."""
    page = arguments.page or (project.page if project else None)
    image = read_image(arguments.image, page) if arguments.image else None
    shape = image.pixels.shape if image else None
    if project:
        annotation = project.annotation()
        check_same_size("The project", annotation.shape, shape or project.shape)
        annotation = under_list(annotation, classes) if classes else annotation
    else:
        annotation = read_annotation(
            arguments.source, shape, arguments.image, keep_ids=keep_ids, classes=classes, ids=ids
        )
    for note in annotation.notes:
        say(note)
    size = arguments.pixel_size or annotation.pixel_size or (image.pixel_size if image else None)
    if image:
        annotation = replace(annotation, image=image, image_path=arguments.image, page=image.page)
    return replace(annotation, pixel_size=size, notes=())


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
