"""Turns a path into an image with its saved work. All of this runs on a worker thread."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, classes_for
from segapp._io.image import SourceImage, read_image
from segapp._io.project import SUFFIX
from segapp._session.document import edits
from segapp._session.document.labels import BACKGROUND_MARK, Labels, merge_classes, unless_unused
from segapp._session.document.raster import Raster
from segapp._session.document.snapshot import Snapshot, Source
from segapp._session.document.state import State
from segapp._session.storage.paths import file_digest, newest_copy, numbered
from segapp._session.storage.project import load_saved

# Projects that are newer in memory than on the disk.
Unsaved = Mapping[Path, Snapshot]


class ImageLostError(SegappError):
    """A project whose image is missing, or can no longer be the one that it was made on."""

    def __init__(self, message: str, project: Path) -> None:
        super().__init__(message)
        self.project = project


@dataclass(frozen=True)
class Loaded:
    snapshot: Snapshot
    project: Path  # Where it is saved, once there is something to save.
    warning: str | None = None
    image_changed: bool = False
    is_new: bool = False
    relinked: bool = False


def load_image(
    path: Path, page: int | None, unsaved: Unsaved, project: Path | None = None
) -> Loaded:
    """An image, with the project that lies beside it or at `project`, if there is one."""
    image = read_image(path, page)
    source = _source(path, image)
    name = path.name + (f".page{image.page}" if image.page and image.page > 1 else "") + SUFFIX
    warning, first = None, project or path.with_name(name)
    # A project that cannot be used is never written over: the next free name is taken.
    for project in numbered(first):
        if project not in unsaved and not newest_copy(project):
            break
        try:
            return _joined(unsaved.get(project) or load_saved(project), source, image, project)
        except SegappError as error:
            warning = f"{error} New work goes to another file."
    height, width = image.pixels.shape[:2]
    blank = Snapshot(source, State.blank((height, width)), image)
    return Loaded(blank, project, warning, is_new=True)


def load_project(project: Path, unsaved: Unsaved, relinked: Path | None = None) -> Loaded:
    saved = unsaved.get(project) or load_saved(project)
    path = relinked or saved.image_path
    try:
        image = read_image(path, saved.page)
    except SegappError as error:
        message = str(error) if path.exists() else f"The image {path} is missing; relink it."
        raise ImageLostError(message, project) from None
    loaded = _joined(saved, _source(path, image), image, project)
    return replace(loaded, warning=None, relinked=True) if relinked else loaded


def read_strokes(
    path: Path, state: State, retired: Collection[int], unused: bool
) -> tuple[Labels, Raster, str]:
    """A seeds file's strokes, the labels that they need, and what was guessed about the file."""
    from segapp._io.labels import read_labels

    found = read_labels(path, state.shape, "seeds")
    if found.ids.max() > BACKGROUND_MARK:
        raise SegappError(f"{path.name} has ids above {BACKGROUND_MARK:,}; renumber its labels.")
    classes = classes_for(found.ids, found.names, found.colours)
    classes = [it for it in classes if it.id != found.background]
    labels, ids = merge_classes(unless_unused(state.labels, unused), classes, retired)
    if found.background:
        ids[found.background] = BACKGROUND_MARK
    return labels, Raster(state.shape).with_array(found.ids).remapped(ids), " ".join(found.notes)


def imported_state(annotation: Annotation) -> State:
    """A state whose objects are the annotation's, under the annotation's own classes."""
    if max(annotation.class_ids(), default=0) >= BACKGROUND_MARK:
        raise SegappError(f"The mask has ids above {BACKGROUND_MARK - 1:,}; renumber its classes.")
    state = edits.imported(State.blank(annotation.shape), annotation)
    return replace(state, pixel_size=annotation.pixel_size)


def under_labels(
    imported: State,
    classes: Sequence[LabelClass],
    labels: Labels,
    retired: Collection[int],
    unused: bool,
) -> State:
    """An imported state with its classes merged into `labels`, or in place of `unused` ones."""
    labels, ids = merge_classes(unless_unused(labels, unused and bool(classes)), classes, retired)
    return replace(imported.relabelled(ids), labels=labels)


def _source(path: Path, image: SourceImage) -> Source:
    return Source(path, image.page, file_digest(path), image.pixel_size)


def _joined(saved: Snapshot, source: Source, image: SourceImage, project: Path) -> Loaded:
    (height, width), name = saved.shape, source.path.name
    if image.pixels.shape[:2] != saved.shape:
        raise ImageLostError(
            f"{project.name} was made on an image of {width} × {height} pixels and {name} has "
            "another size; relink the original.",
            project,
        )
    changed = source.sha256 != saved.source.sha256
    warning = f"{name} has changed since this work was saved; check it, or relink the original."
    return Loaded(
        Snapshot(source, saved.state, image), project, warning if changed else None, changed
    )
