"""A labelled set as the exporters take it."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace
from functools import partial

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation
from segapp._io.classes import class_keys
from segapp._io.decode_pillow import plain_shape
from segapp._io.export import LabelledSet, SetItem
from segapp._io.folder import list_files
from segapp._io.importing.coco import under_ids
from segapp._io.project import SUFFIX
from segapp._io.wording import counted, some
from segapp._measure.selection import without_dropped
from segapp._model.rules import MeasureRules
from segapp._session.classes import classes_of
from segapp._session.dataset import Dataset, Status
from segapp._session.output import finished
from segapp._session.storage.loading import Unsaved
from segapp._session.storage.places import is_set_aside

# The statuses that an export takes, by the least of them. "new" stands for imported annotations.
AT_LEAST: dict[str, tuple[Status, ...]] = {
    "proposed": ("proposed", "new", "in progress", "done"),
    "in progress": ("new", "in progress", "done"),
    "done": ("done",),
}


class UnlistedClassError(Exception):
    """A project has a class that the set's list lacks, as one that was copied in may."""


def labelled_set(
    dataset: Dataset,
    unsaved: Unsaved,
    statuses: Collection[Status] | None = None,
    trust_index: bool = False,
) -> LabelledSet:
    """The images that have work or imported annotations, or were marked done.

    Only those of `statuses` count. By default those are all but "proposed", which nobody has
    checked yet. With `trust_index`, the projects are not all read beforehand for their classes,
    and loading one may raise `UnlistedClassError`.
    """
    dataset, found = copy(dataset), dataset.catalogue
    if not (dataset.started or dataset.done or found.entries):
        if dataset.origin and dataset.notes:
            raise SegappError(dataset.notes[-1])
        raise SegappError(
            f"No image in {dataset.path} is labelled yet; label some first, or name their "
            "annotations with --from."
        )
    dataset.recover(dataset.recovered_at if trust_index else 0, unsaved)
    wanted = AT_LEAST["in progress"] if statuses is None else statuses
    labelled = dataset.started | dataset.done | found.entries.keys()
    passed = {
        name for name in dataset.names if name in labelled and dataset.status(name) not in wanted
    }
    notes = [*dataset.notes, *_passed_over(dataset, passed), *_left_behind(dataset, unsaved)]
    if labelled.intersection(dataset.names) == passed and passed:
        raise SegappError(
            f"Every labelled image in {dataset.path.name} is "
            f"{' or '.join(sorted({dataset.status(name) for name in passed}))}; confirm some, or "
            "choose that status for the export."
        )
    subsets = dataset.subsets()
    items = [
        # The others stay in the list, since a split is drawn from all the images.
        SetItem(name, partial(annotation_of, dataset, name, unsaved), subsets.get(name))
        if name not in passed
        else SetItem(name, lambda: None, subsets.get(name), is_passed_over=True)
        for name in dataset.names
    ]
    inputs = {entry.file for name, entry in found.entries.items() if name not in dataset.started}
    inputs |= {dataset.place(name)[0] for name in dataset.names}
    ids = {}
    if origin := dataset.origin:
        inputs |= {origin.path} if origin.path else set()
        ids = {old: origin.class_ids[key] for old, key in class_keys(found.classes).items()}
    kept = {old: new for old, new in ids.items() if new not in dataset.retired}
    if flagged := [name for name in dataset.names if name in dataset.flagged - passed]:
        why = "A carried object seems lost, and was not corrected, in"
        notes.append(f"{why if dataset.is_clip else 'Flagged for rework:'} {some(flagged)}.")
    source = under_ids(found.source, kept)
    return LabelledSet(items, classes_of(dataset.labels), list(inputs), source, notes)


def annotation_of(dataset: Dataset, name: str, unsaved: Unsaved) -> Annotation | None:
    """What an export holds for one image. None if it is not labelled."""
    dataset, labels = copy(dataset), dataset.labels
    is_expected = dataset.status(name) in ("done", "proposed") or name in dataset.catalogue.entries
    if saved := dataset.saved(name, unsaved):
        if len(dataset.labels) > len(labels):
            raise UnlistedClassError
        snapshot = finished(saved)
        state = snapshot.state
        return snapshot.annotation() if state.has_result or state.ignore or is_expected else None
    if not is_expected:
        return None
    path, page = dataset.place(name)
    if name in dataset.catalogue.entries and not page and (shape := plain_shape(path)):
        found = replace(dataset.imported(name, shape), image_path=path)
        return without_dropped(found, dataset.index.rules or MeasureRules(), ())
    loaded = dataset.load_image(name, unsaved)
    blank = loaded.snapshot.annotation()
    found = dataset.imported(name, blank.shape) if name in dataset.catalogue.entries else blank
    found = replace(
        found,
        image_path=blank.image_path,
        page=blank.page,
        image=blank.image,
        geometry=blank.geometry.overruled(found.geometry),
        notes=[*filter(None, [loaded.warning]), *found.notes],
    )
    return without_dropped(found, dataset.index.rules or MeasureRules(), ())


def _passed_over(dataset: Dataset, passed: Collection[str]) -> list[str]:
    """A note for each status whose images are left out."""
    notes = []
    for status in ("proposed", "in progress", "done", "new"):
        if names := [n for n in dataset.names if n in passed and dataset.status(n) == status]:
            shown = "Imported" if status == "new" else status.capitalize()
            notes.append(
                f"Left out {counted(len(names), 'image')} with the status {shown}: {some(names)}."
            )
    return notes


def _left_behind(dataset: Dataset, unsaved: Unsaved) -> list[str]:
    """Notes on work that the user may think is part of the export."""
    names = set(dataset.names)
    work = list_files(dataset.work_folder) if dataset.work_folder.is_dir() else []
    projects = (name.removesuffix(SUFFIX) for name in work if name.endswith(SUFFIX))
    gone = [
        name
        for name in projects
        if not (name in names or name.rpartition(" (")[0] in names or is_set_aside(name))
        and not (dataset.folder / name).parent.is_file()  # A video's frames.
    ]
    twice = [name for name in dataset.names if len(dataset.versions_of(name, unsaved)) > 1]
    told = {
        "Labelled, but no longer in the folder, and left out": gone,
        "These have two versions of their work, and the set's own is used until you choose in the "
        "window": twice,
    }
    return [f"{text}: {some(items)}." for text, items in told.items() if items]
