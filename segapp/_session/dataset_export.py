"""A labelled folder as the exporters take it."""

from copy import copy
from dataclasses import replace
from functools import partial

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation
from segapp._io.classes import class_keys
from segapp._io.export import LabelledSet, SetItem
from segapp._io.folder import list_files
from segapp._io.importing.coco import under_ids
from segapp._io.project import SUFFIX
from segapp._io.wording import some
from segapp._session.dataset import Dataset
from segapp._session.document.labels import classes_of
from segapp._session.document.snapshot import Snapshot
from segapp._session.output import finished
from segapp._session.storage.loading import Unsaved
from segapp._session.storage.project import load_saved


def labelled_set(dataset: Dataset, unsaved: Unsaved) -> LabelledSet:
    """An image is labelled if it has work or imported annotations, or was marked done."""
    dataset, found = copy(dataset), dataset.catalogue
    if not (dataset.started or dataset.done or found.entries):
        if dataset.origin and dataset.notes:
            raise SegappError(dataset.notes[-1])
        raise SegappError(
            f"No image in {dataset.path} is labelled yet; label some first, or name their "
            "annotations with --from."
        )
    dataset.recover_classes()
    subsets = dataset.subsets()
    items = [
        SetItem(it, partial(_annotation, dataset, it, unsaved), subsets.get(it))
        for it in dataset.names
    ]
    inputs = {entry.file for name, entry in found.entries.items() if name not in dataset.started}
    inputs |= {dataset.place(name)[0] for name in dataset.names}
    ids = {}
    if origin := dataset.origin:
        inputs |= {origin.path} if origin.path else set()
        ids = {old: origin.class_ids[key] for old, key in class_keys(found.classes).items()}
    source = under_ids(
        found.source, {old: it for old, it in ids.items() if it not in dataset.retired}
    )
    notes = [*dataset.notes, *_left_behind(dataset)]
    if doubtful := [it for it in dataset.names if it in dataset.flagged]:
        notes.append(f"A carried object seems lost, and was not corrected, in {some(doubtful)}.")
    return LabelledSet(items, classes_of(dataset.labels), list(inputs), source, notes)


def _annotation(dataset: Dataset, name: str, unsaved: Unsaved) -> Annotation | None:
    is_expected = name in dataset.done or name in dataset.catalogue.entries
    if name in dataset.started and (project := dataset.project_of(name, unsaved)):
        saved = unsaved.get(project) or load_saved(project)
        source = replace(saved.source, path=dataset.place(name)[0])
        snapshot = finished(Snapshot(source, copy(dataset).adopt(saved.state), saved.image))
        state = snapshot.state
        return snapshot.annotation() if state.has_result or state.ignore or is_expected else None
    if not is_expected:
        return None
    loaded = dataset.load_image(name, unsaved)
    blank = loaded.snapshot.annotation()
    found = dataset.imported(name, blank.shape) if name in dataset.catalogue.entries else blank
    return replace(
        found,
        image_path=blank.image_path,
        page=blank.page,
        image=blank.image,
        pixel_size=found.pixel_size or blank.pixel_size,
        notes=[*filter(None, [loaded.warning]), *found.notes],
    )


def _left_behind(dataset: Dataset) -> list[str]:
    """Work that the user may think is part of the set."""
    names, files = set(dataset.names), set(dataset.files)
    work = list_files(dataset.work_folder) if dataset.work_folder.is_dir() else []
    projects = (it.removesuffix(SUFFIX) for it in work if it.endswith(SUFFIX))
    gone = [it for it in projects if it not in names and it.rpartition(" (")[0] not in names]
    gone = [it for it in gone if not (dataset.folder / it).parent.is_file()]  # A video's frames.
    beside = [it for it in dataset.names if it not in dataset.started and f"{it}{SUFFIX}" in files]
    subfolders = sorted({it.rpartition("/")[0] for it in names} - {""})
    own = [it for it in subfolders if (dataset.folder / it / dataset.work_folder.name).is_dir()]
    told = {
        "Labelled, but no longer in the folder, and left out": gone,
        "Labelled by themselves and not as part of the folder, so that work is left out": beside,
        "Labelled as folders of their own, so that work is left out": own,
    }
    return [f"{text}: {some(items)}." for text, items in told.items() if items]
