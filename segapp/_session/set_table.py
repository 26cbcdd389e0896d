"""The table of all the objects in a set, brought up to date one image at a time."""

import json
import time
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from segapp import __version__
from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._io.wording import some
from segapp._measure.columns import count_column
from segapp._measure.filters import with_kept_filters
from segapp._measure.sets import placed, with_speeds
from segapp._measure.table import Column, Table, concatenated, factorised
from segapp._model.rules import Filter, MeasureRules
from segapp._session.classes import classes_of
from segapp._session.dataset import Dataset
from segapp._session.measuring import Record, document_record, measured, rules_record, table_record
from segapp._session.model_notes import SOME_HIDDEN, model_notes
from segapp._session.output import finished
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import Unsaved

SKIPPED = "Skipped:"  # Starts the note on an image that could not be measured.
# The stamp of work that is not on the disk yet. It never counts as unchanged.
_UNSAVED = ""
# The rules that an image must be measured again for. The others only add columns to its rows.
_MEASURED_UNDER = ("min_area", "drop_border", "background")


class Entry(NamedTuple):
    """What is known of one image besides its rows. One that could not be read has no `record`."""

    stamp: str  # Differs once the image or its work has changed.
    record: Record | None
    notes: list[str]


@dataclass(frozen=True, eq=False)
class SetTable:
    """The `rows` of the images that have been measured, in the set's order.

    They lack all that is quick to add and may change for the whole set: `complete` adds it.
    """

    key: str = ""  # Differs once every image must be measured again.
    rows: Table = field(default_factory=Table)
    entries: Mapping[str, Entry] = field(default_factory=dict)
    class_names: Mapping[int, str] = field(default_factory=dict)

    def following(self, dataset: Dataset) -> "SetTable":
        """What still holds of it, under the set's present classes."""
        names = {label.id: label.name for label in dataset.labels[1:]}
        if (key := _key_of(dataset)) != self.key:
            return SetTable(key, class_names=names)
        if names == self.class_names:
            return self
        return replace(self, rows=_renamed(self.rows, self.class_names, names), class_names=names)

    def outdated(
        self, dataset: Dataset, unsaved: Unsaved, among: Collection[str] | None = None
    ) -> list[str]:
        """The images that must be measured, or whose rows must go.

        Only the files of those `among` are looked at, if that is given.
        """
        labelled, rules = labelled_names(dataset), dataset.index.rules
        shared = rules_record(rules) if rules else None

        def is_current(name: str) -> bool:
            if not (entry := self.entries.get(name)):
                return False
            used = entry.record and entry.record["rules"]
            if used and shared and any(used[key] != shared[key] for key in _MEASURED_UNDER):
                return False
            if among is not None and name not in among:
                return True
            return _UNSAVED != entry.stamp == _stamp_of(dataset, name, unsaved)

        gone = sorted(self.entries.keys() - labelled)
        return gone + [name for name in labelled if not is_current(name)]

    def updated(
        self,
        dataset: Dataset,
        names: Collection[str],
        unsaved: Unsaved,
        *,
        prepare: Callable[[Snapshot], Snapshot] = finished,
        with_features: bool = False,
        seconds: float | None = None,
        progress: Callable[[int, int], object] = lambda done, total: None,
        cancelled: IsCancelled = None,
    ) -> tuple["SetTable", int]:
        """Measure the images `names`, or as many as fit in `seconds`, and say how many that was.

        `prepare` gives the document to measure. An image that cannot be read gets a note.
        """
        began, check, labelled = time.monotonic(), checker(cancelled), set(labelled_names(dataset))
        frames = _frame_numbers(dataset) if dataset.is_clip else {}
        entries, tables, done = dict(self.entries), [], set[str]()
        for name in names:
            check()
            progress(len(done), len(names))
            done.add(name)
            entries.pop(name, None)
            if name in labelled:
                stamp = _stamp_of(dataset, name, unsaved)
                try:
                    snapshot = prepare(document_of(dataset, name, unsaved))
                    rules = snapshot.state.rules
                    bare = replace(snapshot.state, rules=replace(rules, filters=()))
                    found = measured(replace(snapshot, state=bare), cancelled, with_features)
                    tables.append(placed(found.table, name, frames.get(name), snapshot.page))
                    record = document_record(snapshot, found) | {"image": name}
                    entries[name] = Entry(stamp, record, [*found.annotation.notes, *found.notes])
                except SegappError as error:
                    entries[name] = Entry(stamp, None, [f"{SKIPPED} {error}"])
            if seconds is not None and time.monotonic() - began > seconds:
                break
        progress(len(done), len(names))
        rows = self.rows
        if len(rows) and not done.isdisjoint(self.entries):
            images, places = factorised(rows["image"])
            rows = rows.take(np.array([image not in done for image in images])[places])
        rows = _in_order(concatenated([rows, *tables]), dataset)
        return replace(self, rows=rows, entries=entries), len(done)

    def complete(self, dataset: Dataset, rules: MeasureRules) -> tuple[Table, list[str]]:
        """The table as people see it, with a column for each of the rules' filters, and notes."""
        said: dict[str, list[str]] = {}
        for name, entry in self.entries.items():
            for note in entry.notes:
                said.setdefault(note, []).append(name)
        notes = [f"{some(names)}: {note}" for note, names in said.items()]
        if not self.rows.columns:
            return self.rows, notes
        images, places = factorised(self.rows["image"])
        per_image = [(_IMAGE_STATUS, [_status_of(dataset, name) for name in images])]
        if any(originals := self._originals(images)):
            per_image.append((_SAME_IMAGE, originals))
        table = with_speeds(self.rows).with_columns(
            (column, np.array(cells, object)[places]) for column, cells in per_image
        )
        table, more = with_kept_filters(table, rules.filters)
        return table, notes + more

    def record(self, dataset: Dataset, rules: MeasureRules, shown: Filter = ()) -> Record:
        """How the table was made, for a methods section."""
        kept, images = rules_record(rules)["rules"], []
        for name in filter(self.entries.__contains__, dataset.names):
            if record := self.entries[name].record:
                images.append(record | {"rules": record["rules"] | {"rules": kept}})
                if proposed := dataset.proposed.get(name):
                    images[-1]["model"] = proposed.model.removesuffix(SOME_HIDDEN)
                    if proposed.model.endswith(SOME_HIDDEN):
                        images[-1]["doubtful_hidden"] = True
        record = table_record(images, classes_of(dataset.labels), shown)
        skipped = [name for name, entry in self.entries.items() if entry.record is None]
        return {**record, "models": model_notes(dataset), "skipped": skipped}

    def _originals(self, images: list[str]) -> list[str]:
        """For each image, the first one of the same file content, or "" if it is the first."""
        firsts: dict[object, str] = {}
        originals = []
        for name in images:
            record = self.entries[name].record or {}
            first = firsts.setdefault((record.get("sha256"), record.get("page")), name)
            originals.append("" if first == name else first)
        return originals


_IMAGE_STATUS = Column("image_status", "Image status", "The status of its image", absent="")
_SAME_IMAGE = Column("same_image_as", "Same image as", "An earlier copy of its image", absent="")


def document_of(dataset: Dataset, name: str, unsaved: Unsaved) -> Snapshot:
    """An image's work, or else the annotations that it starts from."""
    dataset = copy(dataset)
    if saved := dataset.saved(name, unsaved):
        return saved
    loaded = dataset.load(name, unsaved)
    return replace(loaded.snapshot, notes=tuple(filter(None, [loaded.warning])))


def labelled_names(dataset: Dataset) -> list[str]:
    """The images that have work or annotations, or were marked done, in the set's order."""
    labelled = {*dataset.started, *dataset.done, *dataset.catalogue.entries}
    return [name for name in dataset.names if name in labelled]


def _status_of(dataset: Dataset, name: str) -> str:
    status = dataset.status(name)
    return "imported" if status == "new" else status


def _key_of(dataset: Dataset) -> str:
    imported = dataset.origin and [dataset.origin.ids, dataset.origin.class_ids]
    return json.dumps([__version__, sorted(dataset.retired), imported, dataset.is_clip])


def _stamp_of(dataset: Dataset, name: str, unsaved: Unsaved) -> str:
    if unsaved and name in dataset.started and dataset.project_of(name, unsaved) in unsaved:
        return _UNSAVED
    return str(dataset.stamp(name))


def _frame_numbers(dataset: Dataset) -> dict[str, int]:
    """Each image's place from 1 in its subfolder, which is a clip of its own."""
    counts: dict[str, int] = {}
    numbers = {}
    for name in dataset.names:
        subfolder = name.rpartition("/")[0]
        numbers[name] = counts[subfolder] = counts.get(subfolder, 0) + 1
    return numbers


def _in_order(rows: Table, dataset: Dataset) -> Table:
    """The rows in the order of the set's images, under their frames' present numbers."""
    if not len(rows):
        return rows
    images, places = factorised(rows["image"])
    if "frame" in rows:
        frames = _frame_numbers(dataset)
        numbers = np.array([frames.get(name, 0) for name in images])[places]
        rows = replace(rows, values={**rows.values, "frame": numbers})
    order = {name: place for place, name in enumerate(dataset.names)}
    keys = np.array([order.get(name, -1) for name in images])[places]
    return rows if (np.diff(keys) >= 0).all() else rows.take(np.argsort(keys, kind="stable"))


def _renamed(rows: Table, old: Mapping[int, str], new: Mapping[int, str]) -> Table:
    """The rows under the classes' new names."""
    if not rows.columns:
        return rows
    counts = {count_column(old[key]).name: count_column(new[key]) for key in old.keys() & new}
    labels, places = np.unique(rows["label"], return_inverse=True)
    names = np.array([new.get(label, "") for label in labels.tolist()], object)[places]
    entries = (
        (counts.get(column.name, column), names if column.name == "name" else cells)
        for column, cells in rows.entries()
    )
    return replace(Table.of(entries), features=rows.features)
