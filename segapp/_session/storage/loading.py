"""Turns a path into an image with its saved work. All of this runs on a worker thread."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass, classes_for
from segapp._io.image import SourceImage, read_image
from segapp._io.volumes.reading import third_axis, volume_file
from segapp._io.volumes.volume import Axis
from segapp._model import edits
from segapp._model.geometry import Geometry
from segapp._model.labels import BACKGROUND_MARK, Labels, unless_unused
from segapp._model.raster import Raster
from segapp._model.state import State
from segapp._session.classes import merge_classes
from segapp._session.snapshot import Snapshot, Source, read_whole
from segapp._session.storage.old_videos import as_shown_today, rename_old_projects
from segapp._session.storage.paths import file_digest, numbered, stamp_of
from segapp._session.storage.places import beside, latest_at, places_of, projects_at, stack_project
from segapp._session.storage.project import load_saved, shape_saved_in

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
    versions: tuple[Path, ...] = ()  # Other projects that hold work on the same image.
    stamp: int | None = None  # When the project that was read had been written.


def load_image(path: Path, page: int | None, unsaved: Unsaved, home: Path | None = None) -> Loaded:
    """An image with its work, wherever that lies. New work goes to `home`, or beside the image."""
    image = read_image(path, page)
    if image.page and not home:  # A set has done this already.
        rename_old_projects(Path(os.path.abspath(path)))  # noqa: PTH100
    places = places_of(Path(os.path.abspath(path)), image.page, home)  # noqa: PTH100
    found = [place for place in places if latest_at(place, unsaved)]
    place = found[0] if found else home or beside(path, image.page)
    loaded = _with_project(_source(path, image), image, place, unsaved)
    versions = tuple(latest_at(other, unsaved) or other for other in found[1:])
    return replace(loaded if home else _on_its_own(loaded), versions=(*loaded.versions, *versions))


def load_stack(
    path: Path,
    axis: Axis | None,
    unsaved: Unsaved,
    page: int | None = None,
    home: Path | None = None,
) -> Loaded:
    """A volume with its project, at `home` or beside it. `page` is as in `read_volume`."""
    path, page = volume_file(path, page)
    image = read_whole(path, axis, page)
    source = replace(_source(path, image), is_stack=True, axis=axis)
    loaded = _with_project(source, image, home or stack_project(path, axis, image.page), unsaved)
    if loaded.is_new and image.page in (None, 1) and beside(path, None).exists():
        kept = "Your work on its single pages is kept: File ▸ Choose page opens it."
        return replace(loaded, warning=" ".join(filter(None, [loaded.warning, kept])))
    return loaded


def stack_axis(path: Path, unsaved: Unsaved) -> Axis | None:
    """How a file's pages are opened whole: as when it was last worked on, or as it says itself."""
    for axis in ("depth", "channels"):
        if latest_at(stack_project(path, axis), unsaved):
            return axis
    return "depth" if third_axis(path) == "depth" else None


def _on_its_own(loaded: Loaded) -> Loaded:
    """Work that is edited outside its set no longer follows that set's class list by id."""
    source = replace(loaded.snapshot.source, class_list=None)
    return replace(loaded, snapshot=replace(loaded.snapshot, source=source))


def _with_project(source: Source, image: SourceImage, usual: Path, unsaved: Unsaved) -> Loaded:
    """The latest work at a place that fits the image, or else a blank document."""
    warning, projects = None, projects_at(usual, unsaved)
    for at, project in reversed([*enumerate(projects)]):
        try:
            stamp = stamp_of(project)
            saved = unsaved.get(project) or load_saved(project)
            loaded = _joined(saved, source, image, project)
        except SegappError as error:
            warning = warning or f"{error} New work goes to another file."
            continue
        # A set's outputs take the latest project, so the user must be able to set that aside.
        later = [other for other in projects[at + 1 :] if shape_saved_in(other)]
        earlier = [other for other in projects[:at] if shape_saved_in(other) == image.shape]
        if warning and not later:
            loaded = replace(loaded, warning=f"{warning} This is the earlier {project.name}.")
        return replace(loaded, stamp=stamp, versions=(*later, *earlier))
    # A project that cannot be used is never written over: the next number is taken.
    steps = pairwise(numbered(usual))
    project = next(after for name, after in steps if name == projects[-1]) if projects else usual
    blank = Snapshot(source, State.blank(image.shape), image)
    return Loaded(blank, project, warning or " ".join(image.notes) or None, is_new=True)


def load_project(project: Path, unsaved: Unsaved, relinked: Path | None = None) -> Loaded:
    saved = unsaved.get(project) or load_saved(project)
    path = relinked or saved.image_path
    if relinked and not saved.image_path.exists():
        saved = as_shown_today(saved, relinked)
    try:
        image = saved.source.read(path)
    except SegappError as error:
        message = str(error) if path.exists() else f"The image {path} is missing; relink it."
        raise ImageLostError(message, project) from None
    source = replace(_source(path, image), is_stack=saved.source.is_stack, axis=saved.source.axis)
    loaded = _on_its_own(_joined(saved, source, image, project))
    return replace(loaded, warning=None, relinked=True) if relinked else loaded


def read_strokes(
    path: Path, state: State, retired: Collection[int], unused: bool, on: SourceImage | None = None
) -> tuple[Labels, Raster, str]:
    """A seeds file's strokes, the labels that they need, and what was guessed about the file."""
    from segapp._io.labels import read_labels

    found = read_labels(path, state.shape, "seeds", on=on)
    if found.ids.max() > BACKGROUND_MARK:
        raise SegappError(f"{path.name} has ids above {BACKGROUND_MARK:,}; renumber its labels.")
    classes = classes_for(found.ids, found.names, found.colours)
    classes = [label for label in classes if label.id != found.background]
    labels, ids = merge_classes(unless_unused(state.labels, unused), classes, retired)
    if found.background:
        ids[found.background] = BACKGROUND_MARK
    return labels, Raster(state.shape).with_array(found.ids).remapped(ids), " ".join(found.notes)


def imported_state(annotation: Annotation) -> State:
    """A state whose objects are the annotation's, under the annotation's own classes."""
    if max(annotation.class_ids(), default=0) >= BACKGROUND_MARK:
        raise SegappError(f"The mask has ids above {BACKGROUND_MARK - 1:,}; renumber its classes.")
    state, size = with_annotation(State.blank(annotation.shape), annotation), annotation.pixel_size
    is_own = (
        size
        and not annotation.is_volume
        and size != (annotation.image and annotation.image.pixel_size)
    )
    return replace(state, geometry=Geometry.of_pixel_size(size) if is_own else None)


def with_annotation(state: State, annotation: Annotation) -> State:
    """The state with a file's objects and void pixels for its own, under the file's ids."""
    blank, void = State.blank(state.shape), annotation.void
    ignore = blank.ignore if void is None else blank.ignore.with_array(void.view("u1"))
    state = replace(state.closed(blank.objects), ignore=ignore, source=annotation.source)
    return edits.put(state, annotation.instances())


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
    return Source(path, image.page, file_digest(path), image.geometry, image.is_volume)


def _joined(saved: Snapshot, source: Source, image: SourceImage, project: Path) -> Loaded:
    name, sides = source.path.name, " × ".join(map(str, saved.shape[::-1]))
    if image.shape != saved.shape:
        size = (
            f"a volume of {sides} voxels"
            if saved.source.is_volume
            else f"an image of {sides} pixels"
        )
        raise ImageLostError(
            f"{project.name} was made on {size} and {name} has another size; relink the original.",
            project,
        )
    changed = source.sha256 != saved.source.sha256
    warning = f"{name} has changed since this work was saved; check it, or relink the original."
    source = replace(source, class_list=saved.source.class_list)
    snapshot = Snapshot(source, saved.state, image, version=saved.version)
    return Loaded(
        snapshot, project, " ".join([*saved.notes, *[warning] * changed]) or None, changed
    )
