"""A folder of images that share one class list, each with a project of its own."""

import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.atomic import write_bytes
from segapp._io.export import SetItem
from segapp._io.image import IMAGE_SUFFIXES, PageChoiceError
from segapp._io.importing import find_mask, read_annotation
from segapp._io.project import SUFFIX, check_version, damaged
from segapp._session.document.labels import FIRST_LABELS, Labels, classes_of, is_nameless
from segapp._session.document.snapshot import Snapshot
from segapp._session.document.state import State
from segapp._session.output import finished
from segapp._session.storage.loading import (
    Loaded,
    Unsaved,
    imported_state,
    load_image,
    under_labels,
)
from segapp._session.storage.paths import WORK_FOLDER, newest_copy, numbered, spare_path
from segapp._session.storage.project import load_saved, portable_path
from segapp._session.storage.schema import MALFORMED, labels_record, read_labels

Status = Literal["new", "in progress", "done"]
_KIND, _VERSION = "segapp data set", 1
_DIGITS = re.compile(r"\d+")


class Dataset:
    """Opening lists names and reads nothing else, so it is quick for any number of images.

    Projects follow the class list when they are next loaded. A deleted class's id is `retired`
    and never used again, so deleting and renaming touch one file however many images there are.
    Changes replace attributes and never alter them, so a shallow copy is safe on any thread.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = Path(os.path.abspath(folder))  # noqa: PTH100
        self.work_folder = self.folder / WORK_FOLDER
        self.index_path = self.work_folder / "dataset.json"
        self.names = _list_images(self.folder)
        self.labels: Labels = FIRST_LABELS
        self.retired: frozenset[int] = frozenset()
        self.done: frozenset[str] = frozenset()
        self.rough_masks: Path | None = None
        self.current = self.names[0]
        folders = (self.work_folder, spare_path(self.index_path).parent)
        self.started = frozenset(name for it in folders for name in _projects_in(it))
        if index := newest_copy(self.index_path):
            self._read_index(index)

    def status(self, name: str) -> Status:
        return "done" if name in self.done else "in progress" if name in self.started else "new"

    def set_done(self, name: str, done: bool) -> None:
        self.done = self.done | {name} if done else self.done - {name}

    def set_labels(self, labels: Labels) -> None:
        known = self.retired | {label.id for label in self.labels}
        self.labels, self.retired = labels, known - {label.id for label in labels}

    def load(self, name: str, unsaved: Unsaved) -> Loaded:
        """An image with its work, or else with its rough mask."""
        try:
            loaded = load_image(self.folder / name, None, unsaved, self.work_folder)
        except PageChoiceError as error:
            loaded = replace(
                load_image(self.folder / name, 1, unsaved, self.work_folder),
                warning=f"This is page 1 of {error.count}; open {name} by itself for another.",
            )
        if loaded.is_new:
            try:
                if rough := self._rough_mask(name, loaded.snapshot.shape):
                    return replace(loaded, snapshot=replace(loaded.snapshot, state=rough))
            except SegappError as error:
                return replace(loaded, warning=str(error))
        return loaded

    def adopt(self, state: State) -> State:
        """A loaded state under the class list, which gains any class that only the state has."""
        if state.is_blank:
            return replace(state, labels=self.labels)
        if self.labels == FIRST_LABELS and not self.started and not self.retired:
            self.labels = state.labels
        known = self.retired | {label.id for label in self.labels}
        self.labels += tuple(label for label in state.labels if label.id not in known)
        return state.with_labels(self.labels)

    def index_writer(self) -> Callable[[Path], None]:
        """Writes the folder's own file, as it is now."""
        return partial(Dataset._write_index, copy(self))

    def export_items(
        self, unsaved: Unsaved | None = None, progress: Callable[[int, int], object] | None = None
    ) -> tuple[list[SetItem], list[LabelClass]]:
        """Every image that has work or a rough mask, or was marked done."""
        own, unsaved = copy(self), unsaved or {}
        names = []
        for position, name in enumerate(own.names):
            if progress and progress(position, len(own.names)):
                break
            if own.status(name) != "new":
                names.append(name)
            if name not in own.started and own.rough_masks and find_mask(own.rough_masks, name):
                # Exporters need the whole class list first. A bad file is reported by them.
                with suppress(SegappError):
                    own.adopt(own.load(name, unsaved).snapshot.state)
                names.append(name)
        if not names:
            raise SegappError(f"No image in {self.folder} is labelled yet; label some first.")
        items = [SetItem(it, partial(own._annotation, it, unsaved)) for it in dict.fromkeys(names)]
        return items, classes_of(own.labels)

    def _annotation(self, name: str, unsaved: Unsaved) -> Annotation | None:
        snapshot = self._saved(name, unsaved) or self.load(name, unsaved).snapshot
        source = replace(snapshot.source, path=self.folder / name)
        state = copy(self).adopt(snapshot.state)
        snapshot = finished(Snapshot(source, state, snapshot.image))
        labelled = snapshot.state.has_result or state.ignore or name in self.done
        return snapshot.annotation() if labelled else None

    def _saved(self, name: str, unsaved: Unsaved) -> Snapshot | None:
        """The image's last project, without reading the image."""
        last = None
        for project in numbered(self.work_folder / (name + SUFFIX)):
            if project not in unsaved and not newest_copy(project):
                break
            last = project
        return (unsaved.get(last) or load_saved(last)) if last else None

    def _rough_mask(self, name: str, shape: tuple[int, int]) -> State | None:
        if not (path := self.rough_masks and find_mask(self.rough_masks, name)):
            return None
        found = read_annotation(path, shape, self.folder / name)
        # Other masks may use the id 1 even if this one does not.
        unused = not (self.started or self.retired or all(map(is_nameless, found.classes)))
        return under_labels(imported_state(found), found.classes, self.labels, self.retired, unused)

    def _read_index(self, path: Path) -> None:
        try:
            record = json.loads(path.read_bytes())
            check_version(path, record, _KIND, _VERSION)
            self.labels = read_labels(record["labels"])
            self.retired = frozenset(map(int, record["retired_ids"]))
            self.done = frozenset(record["done"])
            self.rough_masks = record["rough_masks"] and self.folder / record["rough_masks"]
            if record["current"] in self.names:
                self.current = record["current"]
        except SegappError:
            raise
        except (OSError, *MALFORMED):
            raise damaged(path) from None

    def _write_index(self, path: Path) -> None:
        record = {
            "format": _KIND,
            "version": _VERSION,
            "labels": labels_record(self.labels),
            "retired_ids": sorted(self.retired),
            "done": sorted(self.done),
            "rough_masks": self.rough_masks and portable_path(self.rough_masks, self.folder),
            "current": self.current,
        }
        write_bytes(path, json.dumps(record, indent=1).encode())


def _list_images(folder: Path) -> Sequence[str]:
    try:
        with os.scandir(folder) as entries:
            names = [
                entry.name
                for entry in entries
                if entry.name[entry.name.rfind(".") :].lower() in IMAGE_SUFFIXES
                and not entry.name.startswith(".")
                and entry.is_file()
            ]
    except OSError as error:
        raise SegappError(f"Cannot list {folder}: {error.strerror}; choose another.") from None
    if not names:
        raise SegappError(f"{folder} holds no images; choose the folder that they are directly in.")
    # So that 2.jpg comes before 10.jpg.
    return sorted(names, key=lambda it: (_DIGITS.sub(lambda n: n[0].zfill(16), it.lower()), it))


def _projects_in(folder: Path) -> Iterable[str]:
    try:
        names = os.listdir(folder)  # noqa: PTH208 (ten times quicker than Path.iterdir)
    except OSError:
        return ()
    return (name.removesuffix(SUFFIX) for name in names if name.endswith(SUFFIX))
