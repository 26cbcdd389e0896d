"""A folder of images that share one class list, each with a project of its own."""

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
from segapp._io.annotation import Annotation
from segapp._io.class_list import ClassList
from segapp._io.classes import under_classes
from segapp._io.folder import images_among, in_natural_order, list_files, outside_exports
from segapp._io.image import PageChoiceError
from segapp._io.importing.catalogue import Catalogue, Request
from segapp._io.importing.coco import without_ids
from segapp._io.names import WORK_FOLDER
from segapp._io.project import SUFFIX, read_project
from segapp._io.split import subset_in
from segapp._io.wording import counted, some
from segapp._session.carrying import next_track_of
from segapp._session.document.labels import (
    FIRST_LABELS,
    Labels,
    class_list_of,
    classes_of,
    with_classes,
)
from segapp._session.document.state import State
from segapp._session.origin import Origin, joined_origin, outside, read_origin
from segapp._session.storage.index import INDEX, Index, read_index, write_index
from segapp._session.storage.loading import Loaded, Unsaved, imported_state, load_image
from segapp._session.storage.paths import (
    newest_copy,
    numbered,
    spare_path,
    work_folder_of,
)
from segapp._session.storage.schema import MALFORMED, read_labels

Status = Literal["new", "in progress", "done"]
Progress = Callable[[int, int], object]
_SAVE_SECONDS = 5  # Files that are saved together reach the disk within this time.
# Photos are numbered in sequence too, but under other names, such as IMG_0042.jpg.
_FRAME_NAME = re.compile(r"(|.*frame[-_ ]?|(?:.*[-_ ])?t)(\d+)\.\w+", re.IGNORECASE)


class Dataset:
    """Opening lists names and reads no image, so it is quick for any number of them.

    Projects follow the class list when they are next loaded. A deleted class's id is `retired`
    and never used again, so deleting and renaming touch one file however many images there are.
    Changes replace attributes and never alter them, so a shallow copy is safe on any thread.
    """

    def __init__(self, folder: Path) -> None:
        """Without the annotations that it starts from: see `opened`."""
        folder = Path(os.path.abspath(folder))  # noqa: PTH100
        files = outside_exports(list_files(folder))
        self._open(folder, folder, folder / WORK_FOLDER, files, images_among(files))

    def _open(
        self, path: Path, folder: Path, work_folder: Path, files: list[str], images: list[str]
    ) -> None:
        self.path = path  # What the user opened.
        self.folder, self.work_folder, self.index_path = folder, work_folder, work_folder / INDEX
        subfolders = {name.rpartition("/")[0] for name in (*files, *images, "")}
        self.started = frozenset(name for it in subfolders for name in self._projects_in(it))
        # What has been labelled is an image, even if it is named like a mask.
        if mistaken := self.started.intersection(files).difference(images):
            images = in_natural_order([*images, *mistaken])
        self.files, self._images = files, images
        self.names: Sequence[str] = self._images
        if not self.names:
            raise SegappError(f"{self.folder} holds no images; choose a folder that does.")
        saved = newest_copy(self.index_path)
        index = read_index(saved, self.folder) if saved else Index()
        self.labels, self.retired, self.done = index.labels, index.retired, index.done
        self.origin, self.next_track, self.flagged = index.origin, index.next_track, index.flagged
        self.current = index.current if index.current in self.names else self.names[0]
        self.catalogue = Catalogue()
        self.is_newly_imported = False
        self.notes: Sequence[str] = ()  # What was skipped or guessed in opening it.
        self.recover_classes(saved.stat().st_mtime - _SAVE_SECONDS if saved else 0)

    @classmethod
    def holding(cls, project: Path) -> "Dataset | None":
        """The folder that `project` belongs to, with the project's image as the current one."""
        project = Path(os.path.abspath(project))  # noqa: PTH100
        work_folder = work_folder_of(project)
        if not (work_folder and newest_copy(work_folder / INDEX)):
            return None
        with suppress(SegappError):
            dataset = cls(work_folder.parent)
            if name := dataset.image_of(project, {}):
                dataset.current = name
                return dataset
        return None

    def opened(
        self,
        origin: Origin | None = None,
        classes: ClassList | None = None,
        progress: Progress | None = None,
    ) -> "Dataset":
        """A copy with its annotations read: `origin`, or those that it has or finds. Slow.

        `classes` is the class list, for a folder that has none yet.
        """
        own = copy(self)
        own.notes, own.is_newly_imported = (), False
        if classes:
            if self.has_classes:
                raise SegappError(
                    f"{self.folder.name} has a class list of its own; change it in the window."
                )
            own.labels, own.notes = with_classes(FIRST_LABELS[:1], classes.classes), classes.notes
        if origin and not origin.is_like(self.origin):
            own._import(origin, classes, progress)
            own.is_newly_imported = True
            if kept := sorted(own.started & own.catalogue.entries.keys()):
                own.notes = [*own.notes, f"The work that was done here is kept, for {some(kept)}."]
            return own
        try:
            own._import(self.origin or Origin(), classes, progress)
        except SegappError as error:
            if origin:
                raise
            own.notes = [
                *own.notes,
                f"Images with no work of their own lack their annotations: {error}",
            ]
        return own

    @property
    def has_classes(self) -> bool:
        """Whether the class list is more than the one that every folder starts with."""
        return bool(self.labels != FIRST_LABELS or self.started or self.retired)

    @property
    def summary(self) -> str:
        """Of the annotations that it starts from."""
        found = self.catalogue
        images = f"{len(found.entries):,} of {counted(len(self.names), 'image')}"
        classes = counted(len(found.classes), "class")
        return f"Read {' and '.join(found.formats)} for {images}, with {classes}."

    @property
    def is_clip(self) -> bool:
        """Whether objects have been carried in it, or its images are numbered as frames are."""
        parts = [_FRAME_NAME.fullmatch(name) for name in self.names[:5]]
        starts = {it and (it[1], int(it[2]) - at) for at, it in enumerate(parts)}
        return self.next_track > 1 or (len(parts) > 1 and len(starts) == 1 and None not in starts)

    def place(self, name: str) -> tuple[Path, int | None]:
        """An image's file, and its page if that is fixed."""
        return self.folder / name, None

    def frames_after(self) -> list[str]:
        """Those that follow the current image, in its subfolder."""
        subfolder = self.current.rpartition("/")[0]
        later = self.names[self.names.index(self.current) + 1 :]
        return [it for it in later if it.rpartition("/")[0] == subfolder]

    def status(self, name: str) -> Status:
        return "done" if name in self.done else "in progress" if name in self.started else "new"

    def listed(self, status: str) -> list[str]:
        """The names of a status, or "all". The current one stays, even once it has another."""
        return [
            it
            for it in self.names
            if status == "all" or self.status(it) == status or it == self.current
        ]

    def neighbour(self, by: int, status: str) -> str | None:
        at = self.names.index(self.current)
        onward = self.names[at + 1 :] if by > 0 else self.names[:at][::-1]
        return next((it for it in onward if status in ("all", self.status(it))), None)

    def subsets(self) -> dict[str, str | None]:
        """The part of a split that each image is in, by its folder or by its annotations."""
        told = {name: entry.subset for name, entry in self.catalogue.entries.items()}
        told |= self.catalogue.subsets
        return {it: subset_in(it.split("/")[:-1]) or told.get(it) for it in self.names}

    def set_done(self, name: str, done: bool) -> None:
        self.done = self.done | {name} if done else self.done - {name}

    def set_flagged(self, name: str, flagged: bool) -> None:
        self.flagged = self.flagged | {name} if flagged else self.flagged - {name}

    def note_tracks(self, state: State) -> bool:
        """True if the folder's own file must be saved."""
        before, self.next_track = self.next_track, max(self.next_track, next_track_of(state))
        return self.next_track != before

    def follow(self, name: str, labels: Labels, has_project: bool) -> bool:
        """Take note of an edit to an image. True if the folder's own file must be saved."""
        is_news = labels != self.labels or (has_project and name not in self.started)
        if is_news:
            known = self.retired | {label.id for label in self.labels}
            self.labels, self.retired = labels, known - {label.id for label in labels}
            self.started |= {name} if has_project else set()
        return is_news

    def load(self, name: str, unsaved: Unsaved) -> Loaded:
        """An image with its work, or else with the annotations that it starts from."""
        loaded = self.load_image(name, unsaved)
        if not loaded.is_new or name not in self.catalogue.entries:
            return loaded
        try:
            found = self.imported(name, loaded.snapshot.shape)
            state = replace(imported_state(found), labels=with_classes(self.labels, found.classes))
        except SegappError as error:
            return replace(loaded, warning=str(error))
        warning = " ".join(filter(None, [loaded.warning, *found.notes])) or None
        return replace(loaded, snapshot=replace(loaded.snapshot, state=state), warning=warning)

    def load_image(self, name: str, unsaved: Unsaved) -> Loaded:
        path, page = self.place(name)
        project = self.work_folder / (name + SUFFIX)
        load = partial(load_image, path, unsaved=unsaved, project=project)
        try:
            return load(page)
        except PageChoiceError as error:
            warning = f"This is page 1 of {error.count}; open {name} by itself for another."
            return replace(load(1), warning=warning)

    def imported(self, name: str, shape: Sequence[int]) -> Annotation:
        """What the annotations hold for an image, under the class list."""
        assert self.origin is not None
        found = self.catalogue.entries[name].read(shape)
        return under_classes(found, classes_of(self.labels), self.origin.class_ids, self.retired)

    def project_of(self, name: str, unsaved: Unsaved) -> Path | None:
        """The image's last project."""
        last = None
        for project in numbered(self.work_folder / (name + SUFFIX)):
            if project not in unsaved and not newest_copy(project):
                break
            last = project
        return last

    def image_of(self, project: Path, unsaved: Unsaved) -> str | None:
        if not project.is_relative_to(self.work_folder):
            return None
        within = project.relative_to(self.work_folder).as_posix()
        near = (it for it in self.names if within.startswith(it))
        return next((it for it in near if self.project_of(it, unsaved) == project), None)

    def adopt(self, state: State) -> State:
        """A loaded state under the class list, which gains any class that only the state has."""
        # A new object must not take the number of a track that may yet be carried here.
        state = replace(state, objects=state.objects.numbering_from(self.next_track))
        if state.is_blank:
            return replace(state, labels=self.labels)
        self._gain(state.labels)
        return state.with_labels(self.labels)

    def recover_classes(self, since: float = 0) -> None:
        """The app may have been killed between saving a project and saving the class list."""
        saved = {}
        for name in self.started:
            with suppress(OSError):
                saved[name] = os.stat(f"{self.work_folder}/{name}{SUFFIX}").st_mtime  # noqa: PTH116
        recent = (name for name in saved if saved[name] >= since)
        for name in sorted(recent, key=saved.__getitem__, reverse=True):
            with suppress(OSError, *MALFORMED):  # Said when it is loaded.
                project = self.project_of(name, {})
                if written := project and newest_copy(project):
                    self._gain(read_labels(read_project(written)[0]["labels"]))

    def index_writer(self) -> Callable[[Path], None]:
        """Writes the folder's own file, as it is now."""
        index = Index(self.labels, self.retired, self.done, self.origin, self.current)
        index = replace(index, next_track=self.next_track, flagged=self.flagged)
        return partial(write_index, index, self.folder)

    def _gain(self, labels: Labels) -> None:
        if self.labels == FIRST_LABELS and not self.retired:
            self.labels = labels
        known = self.retired | {label.id for label in self.labels}
        self.labels += tuple(label for label in labels if label.id not in known)

    def _import(self, origin: Origin, classes: ClassList | None, progress: Progress | None) -> None:
        self.names = outside(self._images, self.folder, origin.path)
        if self.current not in self.names:
            self.current = self.names[0]
        labels = self.labels if self.has_classes else self.labels[:1]
        listed = classes or class_list_of(labels) or ClassList()
        request = Request(self.folder, self.names, listed, progress=progress)
        found = read_origin(origin, self.files, request, is_new=origin is not self.origin)
        # Those among images that all have work may well be exports of that work.
        if not (origin.path or self.origin) and found.entries.keys() <= self.started:
            return
        if classes:
            found.source = dict(without_ids(found.source))
        self.origin, joined = joined_origin(origin, found, classes_of(labels), self.retired)
        if joined.classes:
            self.labels = with_classes(labels, joined.classes)
        self.catalogue, self.notes = found, [*self.notes, *found.notes, *joined.notes]

    def _projects_in(self, subfolder: str) -> Iterable[str]:
        place = self.work_folder / subfolder
        for folder in (place, spare_path(place / INDEX).parent):
            with suppress(OSError):
                for name in os.listdir(folder):  # noqa: PTH208 (ten times quicker than iterdir)
                    if name.endswith(SUFFIX):
                        yield f"{subfolder}/{name.removesuffix(SUFFIX)}".lstrip("/")
