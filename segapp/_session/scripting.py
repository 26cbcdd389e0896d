"""Opens and saves one image's work without a window, wherever that work lies."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from segapp._base.errors import SegappError
from segapp._io.project import is_project
from segapp._io.volumes.reading import is_dicom_folder, is_scan, third_axis, volume_file
from segapp._io.volumes.volume import Axis
from segapp._session.dataset import Dataset
from segapp._session.set_writer import SetWriter
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import Loaded, load_image, load_stack, stack_axis
from segapp._session.storage.locks import locked
from segapp._session.storage.paths import newest_copy, stamp_of
from segapp._session.storage.places import latest_at, places_of, stack_project
from segapp._session.storage.project import load_saved, save_snapshot, shape_saved_in
from segapp._session.storage.recovery import recover


@dataclass(frozen=True)
class Work:
    """A document, the `project` file that it is saved as, and the set that has it as `name`.

    `stamp` says when the project had been written, and is None if there was no such file.
    """

    snapshot: Snapshot
    project: Path
    stamp: int | None
    dataset: Dataset | None = None
    name: str = ""
    class_ids: frozenset[int] = frozenset()  # Those that the set had then.


def open_work(path: Path, page: int | None, axis: Axis | None) -> Work:
    """The work that the window would show for a project, an image or a volume."""
    if is_project(path):
        notes = recover(path)
        stamp, snapshot = _stamp(path), load_saved(path)
        snapshot = replace(snapshot, notes=(*notes, *snapshot.notes))
        if dataset := Dataset.holding(path):
            work = Work(dataset.adopt_saved(snapshot, path), path, stamp)
            return _in_set(work, dataset, dataset.current)
        return Work(snapshot, path, stamp)
    notes = recover(path)
    if path.is_dir() and not (axis or is_dicom_folder(path) or has_volume_work(path)):
        raise SegappError(
            f"{path} is a folder; open it with segapp.Dataset.open, or give axis='depth' for a "
            "volume's slices."
        )
    pages = None if path.is_dir() else third_axis(path)
    if (page or not pages) and (dataset := Dataset.holding(path, page)):
        return work_in(dataset.opened(), dataset.current)
    if axis or is_scan(path) or pages == "both":
        return _of_loaded(load_stack(path, axis or "depth", {}, page), notes)
    if not page and (axis := stack_axis(path, {})):
        return _of_loaded(load_stack(path, axis, {}), notes)
    return _of_loaded(load_image(path, page, {}), notes)


def work_in(dataset: Dataset, name: str) -> Work:
    """An image's work in a set, or else the annotations that it starts from."""
    project = dataset.project_of(name, {})
    stamp = _stamp(project) if project else None
    saved = None
    with suppress(SegappError):  # Loading the image says so, and finds a name for new work.
        saved = dataset.saved(name)
    if project and saved:
        others = dataset.versions_of(name, {})[1:]
        saved = replace(saved, notes=(*saved.notes, *map(_other_work, others)))
        return _in_set(Work(saved, project, stamp), dataset, name)
    return _in_set(_of_loaded(dataset.load(name, {}), []), dataset, name)


def save_work(work: Work) -> Work:
    """Write the project, unless a window has it or it has changed on the disk."""
    if work.dataset is None:
        with locked(work.project):
            _check_unchanged(work)
            save_snapshot(work.snapshot, work.project)
            return replace(work, stamp=_stamp(work.project))
    with SetWriter(dataset := work.dataset) as writer:
        _check_unchanged(work)
        state = work.snapshot.state
        # Another script may have given its own new classes the same ids meanwhile.
        known = {(label.id, label.name) for label in dataset.labels} | {
            *dataset.index.classes.aliases
        }
        new = [
            label
            for label in work.snapshot.classes
            if label.id not in work.class_ids or (label.id, label.name) not in known
        ]
        state = state.relabelled(writer.add_classes(new))
        state = state.with_labels(dataset.labels)
        saved = writer.change(work.name, lambda _: state, is_new=work.stamp is None)
        project = dataset.project_of(work.name, {}) or work.project
        snapshot = replace(work.snapshot, state=saved.state)
        return _in_set(Work(snapshot, project, _stamp(project)), dataset, work.name)


def _other_work(project: Path) -> str:
    return f"Other work on this image is in {project}; the window lets you choose between them."


def _in_set(work: Work, dataset: Dataset, name: str) -> Work:
    class_ids = frozenset(label.id for label in dataset.labels if dataset.has_classes)
    return replace(work, dataset=dataset, name=name, class_ids=class_ids)


def has_volume_work(folder: Path, page: int | None = None) -> bool:
    """Whether a folder of slices, or its DICOM series `page`, has been labelled as a volume."""
    path, page = volume_file(folder, page)
    return latest_at(stack_project(path, "depth", page), {}) is not None


def _of_loaded(loaded: Loaded, notes: list[str]) -> Work:
    snapshot = loaded.snapshot
    if loaded.image_changed:  # Outputs refuse such work, by the hash that it was made with.
        digest = load_saved(loaded.project).source.sha256
        snapshot = replace(snapshot, source=replace(snapshot.source, sha256=digest))
    notes = [*notes, *snapshot.notes, *map(_other_work, loaded.versions)]
    said = dict.fromkeys(filter(None, [*notes, loaded.warning]))
    return Work(replace(snapshot, notes=tuple(said)), loaded.project, _stamp(loaded.project))


def _stamp(project: Path) -> int | None:
    return stamp_of(newest_copy(project) or project)


def _is_begun_elsewhere(work: Work) -> bool:
    """Whether an image that had no work has got some since, in another of its places."""
    source = work.snapshot.source
    if work.stamp is not None:
        return False
    if work.dataset:
        found = {work.dataset.project_of(work.name, {})}
    elif source.is_stack:
        return False
    else:
        found = {latest_at(place, {}) for place in places_of(source.path, source.page)}
    # What was passed over in opening, being damaged or of another size, is no new work.
    return any(project and shape_saved_in(project) == work.snapshot.shape for project in found)


def _check_unchanged(work: Work) -> None:
    if _stamp(work.project) != work.stamp or _is_begun_elsewhere(work):
        raise SegappError(
            f"The work on {work.snapshot.image_path.name} has changed since it was opened here; "
            "open it again, and repeat your changes."
        )
