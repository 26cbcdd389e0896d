"""A set of images that share one class list, each with a project of its own."""

import os
import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from segapp._base.errors import SegappError
from segapp._io.annotation import Annotation
from segapp._io.atomic import make_folder
from segapp._io.class_list import ClassList
from segapp._io.classes import under_classes
from segapp._io.clips import Frame
from segapp._io.image import PageChoiceError
from segapp._io.importing.catalogue import Catalogue, Request
from segapp._io.names import WORK_FOLDER
from segapp._io.project import SUFFIX, is_project
from segapp._io.split import subset_in
from segapp._io.wording import counted, some
from segapp._model.labels import FIRST_LABELS, Labels
from segapp._model.state import State
from segapp._session.carrying import next_track_of
from segapp._session.classes import class_list_of, classes_of, with_classes
from segapp._session.members import Members, work_folder_for
from segapp._session.origin import Origin, joined_origin, outside, read_origin
from segapp._session.set_classes import SetClasses
from segapp._session.snapshot import Snapshot
from segapp._session.storage.index import Index, Proposed, read_index, write_index
from segapp._session.storage.loading import (
    Loaded,
    Unsaved,
    imported_state,
    load_image,
    load_stack,
    stack_axis,
)
from segapp._session.storage.old_videos import index_today
from segapp._session.storage.paths import newest_copy, stamp_of
from segapp._session.storage.places import (
    INDEX,
    clip_folder,
    index_of,
    latest_at,
    places_of,
    projects_at,
    stack_project,
)
from segapp._session.storage.project import load_saved, shape_saved_in

Status = Literal["new", "proposed", "in progress", "done"]
STATUSES: tuple[Status, ...] = get_args(Status)
Progress = Callable[[int, int], object]
_SAVE_NS = 5 * 10**9  # Files that are saved together reach the disk within this time.
_CUTOUT, _REFINE = "cutout", "refine"  # The second holds strokes, which are one image's own.
# Photos are numbered in sequence too, but under other names, such as IMG_0042.jpg.
_FRAME_NAME = re.compile(r"(|.*frame[-_ ]?|(?:.*[-_ ])?t)(\d+)\.\w+", re.IGNORECASE)


class Dataset:
    """A folder of images, a video or a time series. Opening one reads no image.

    All that the images share is in the `index`. Changes replace attributes and never alter them,
    so a shallow copy is safe on any thread.
    """

    def __init__(self, path: Path, files: list[str] | None = None) -> None:
        """Open the set without the annotations that it starts from: `opened` reads those.

        Give a folder's `files` if they have been listed already.
        """
        self.path = Path(os.path.abspath(path))  # noqa: PTH100 (links stay as the user gave them)
        self._members = members = Members.of(self.path, files)
        self.folder, self.work_folder = members.folder, members.work_folder
        self.index_path, self.files = self.work_folder / INDEX, members.files
        self.started = members.started
        saved = newest_copy(self.index_path)
        self._index_stamp = self._stamp_of_index()
        self.index = read_index(saved, self.folder) if saved else Index()
        if self.index.version < 3 and members.frames:
            self.index = index_today(self.index, self.path)
        self.is_labelled = bool(saved)  # Whether it has an index, or is about to.
        self._related = dict(_readable(members.related))
        outputs = self.index.outputs - self.started
        self._images = [name for name in members.images if name not in outputs]
        self.names: Sequence[str] = self._images
        if not self.names:
            raise SegappError(f"{self.folder} holds no images; choose a folder that does.")
        self.current = self.index.current if self.index.current in self.names else self.names[0]
        self.catalogue = Catalogue()
        self.is_newly_imported = False
        self.notes: Sequence[str] = members.notes  # What was skipped or guessed in opening it.
        self._join_related()
        is_current = saved and self.index.version == Index().version
        since = (stamp_of(saved) or 0) - _SAVE_NS if saved else 0
        self.recovered_at = time.time_ns() - _SAVE_NS  # The index now knows all before this.
        # An older index knew only the projects in its own work folder.
        self.recover(since if is_current else 0, own_since=since)

    @classmethod
    def holding(cls, path: Path, page: int | None = None) -> "Dataset | None":
        """The labelled set that an image or a project belongs to, with that image as `current`."""
        path = Path(os.path.abspath(path))  # noqa: PTH100
        for root in _sets_around(path, page):
            with suppress(SegappError):
                dataset = cls(root)
                name = (
                    dataset.image_of(path, {}) if is_project(path) else dataset.name_of(path, page)
                )
                # A folder far above holds only those images of which it knows something.
                if name and (dataset.folder == path.parent or dataset._knows(name)):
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

        `classes` is the class list, for a set that has none yet.
        """
        own = copy(self)
        own.notes, own.is_newly_imported = self._members.notes, False
        if classes:
            if self.has_classes:
                raise SegappError(
                    f"{self.folder.name} has a class list of its own; change it in the window."
                )
            own._start_classes(with_classes(FIRST_LABELS[:1], classes.classes))
            own.notes = [*own.notes, *classes.notes]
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

    def catch_up(self) -> None:
        """Read the set again if another program has saved its index since. Call it under the lock.

        Otherwise a set that was opened long ago, as in a notebook, would write an old index back.
        """
        if self._stamp_of_index() != self._index_stamp:
            origin = self.origin if self.is_newly_imported else None
            fresh = Dataset(self.path).opened(origin and Origin(origin.path, origin.ids))
            fresh.current = self.current if self.current in fresh.names else fresh.current
            vars(self).update(vars(fresh))

    def save_index(self) -> None:
        """Write the index at once. The window has its autosave do that, with `index_writer`."""
        make_folder(self.work_folder)
        self.index_writer()(self.index_path)
        self.is_labelled, self._index_stamp = True, self._stamp_of_index()

    # What the set is

    @property
    def labels(self) -> Labels:
        return self.index.classes.labels

    @property
    def retired(self) -> frozenset[int]:
        return self.index.classes.retired

    @property
    def done(self) -> frozenset[str]:
        return self.index.done

    @property
    def flagged(self) -> frozenset[str]:
        return self.index.flagged

    @property
    def proposed(self) -> Mapping[str, Proposed]:
        return self.index.proposed

    @property
    def origin(self) -> Origin | None:
        return self.index.origin

    @property
    def has_classes(self) -> bool:
        """Whether the class list is more than the one that every set starts with."""
        return bool(self.labels != FIRST_LABELS or self.started or self.retired)

    @property
    def summary(self) -> str:
        """A sentence on the annotations that it starts from."""
        found = self.catalogue
        images = f"{len(found.entries):,} of {counted(len(self.names), 'image')}"
        classes = counted(len(found.classes), "class")
        return f"Read {' and '.join(found.formats)} for {images}, with {classes}."

    @property
    def is_clip(self) -> bool:
        """Whether it is one file's frames, has tracks, or has images numbered as frames are."""
        if frames := self.frames:
            last = frames[self.names[-1]]
            return not last.volume and (
                not last.place or bool(last.place.keys() & {"time", "depth"})
            )
        if self.index.next_track > 1:
            return True
        parts = [_FRAME_NAME.fullmatch(name) for name in self.names[:5]]
        starts = {part and (part[1], int(part[2]) - at) for at, part in enumerate(parts)}
        return len(parts) > 1 and len(starts) == 1 and None not in starts

    @property
    def frames(self) -> Mapping[str, Frame]:
        """For a set that is one file, where each image or volume lies in it."""
        return self._members.frames

    def place(self, name: str) -> tuple[Path, int | None]:
        """An image's file, and its page if that is fixed."""
        return self._members.place(name)

    def name_of(self, image: Path, page: int | None = None) -> str | None:
        """What the set calls an image, or a page of one. None if it does not hold it."""
        if frames := self._members.frames:
            pages = (frame for frame in frames.values() if not frame.volume)
            found = (frame.name for frame in pages if (frame.path, frame.page) == (image, page))
            return next(found, None)
        if page not in (None, 1) or not image.is_relative_to(self.folder):
            return None
        name = image.relative_to(self.folder).as_posix()
        return name if name in self.names else None

    def status(self, name: str) -> Status:
        if name in self.done:
            return "done"
        if name not in self.started:
            return "new"
        return "proposed" if name in self.proposed else "in progress"

    def subsets(self) -> dict[str, str | None]:
        """The part of a split that each image is in, by its folder or by its annotations."""
        told = {name: entry.subset for name, entry in self.catalogue.entries.items()}
        told |= self.catalogue.subsets
        return {name: subset_in(name.split("/")[:-1]) or told.get(name) for name in self.names}

    # Changing what the images share

    def update(self, **changes: Any) -> None:
        """Change fields of the index. It stays the same value if they are as they were."""
        if any(getattr(self.index, key) != value for key, value in changes.items()):
            self.index = replace(self.index, **changes)

    def set_done(self, name: str, done: bool) -> None:
        self.update(
            done=self.done | {name} if done else self.done - {name},
            marked_at={**self.index.marked_at, name: round(time.time(), 3)},
        )

    def set_flagged(self, names: Iterable[str], flagged: bool) -> None:
        self.update(
            flagged=self.flagged.union(names) if flagged else self.flagged.difference(names)
        )

    def set_labels(self, labels: Labels) -> None:
        self.update(classes=self.index.classes.changed_to(labels))

    def note_shared(self, before: State, state: State) -> None:
        """Let every image follow what an edit did to the classes, the rules or the cut-out."""
        self.set_labels(state.labels)
        # Measure switches splitting on by itself, which must not undo other images' rules.
        is_default = not state.rules.is_split_chosen
        if state.rules != (
            replace(before.rules, split=state.rules.split) if is_default else before.rules
        ):
            self.update(rules=replace(state.rules, cuts=()))
        if (cutout := state.extras.get(_CUTOUT)) != before.extras.get(_CUTOUT):
            self.update(
                cutout={key: value for key, value in (cutout or {}).items() if key != _REFINE}
            )

    def note_no_work(self, names: Collection[str]) -> None:
        """Take note that these images no longer have projects."""
        if names:
            self.started = self.started.difference(names)

    def note_work(self, states: Mapping[str, State], proposed: Proposed | None = None) -> None:
        """Take note that these images now have projects. `proposed` comes from a model's run."""
        if not self.started.issuperset(states):
            self.started = self.started.union(states)
        untouched = {
            name: proposed or self.proposed.get(name, Proposed())
            for name, state in states.items()
            if is_untouched(state, was_proposed=bool(proposed) or name in self.proposed)
        }
        if untouched or not self.proposed.keys().isdisjoint(states):
            rest = {name: entry for name, entry in self.proposed.items() if name not in states}
            self.update(proposed=rest | untouched)
        self.update(next_track=max([self.index.next_track, *map(next_track_of, states.values())]))

    def note_output(self, path: Path) -> None:
        """Keep a picture that segapp saves among the images from being listed as one of them."""
        if path.is_relative_to(self.folder) and not self._members.frames:
            name = path.relative_to(self.folder).as_posix()
            if name not in self.names:
                self.update(outputs=self.index.outputs | {name})

    def index_writer(self) -> Callable[[Path], None]:
        """A function that writes the index, as it is now, at the path that it is given."""
        return partial(write_index, replace(self.index, current=self.current), self.folder)

    # Reading an image's work

    def load(self, name: str, unsaved: Unsaved) -> Loaded:
        """An image with its work, or else with the annotations that it starts from."""
        loaded = self.load_image(name, unsaved)
        if not loaded.is_new or name not in self.catalogue.entries:
            return loaded
        try:
            found = self.imported(name, loaded.snapshot.shape)
            state = replace(imported_state(found), labels=with_classes(self.labels, found.classes))
            state = self.adopt(state)
        except SegappError as error:
            return replace(loaded, warning=str(error))
        warning = " ".join(filter(None, [loaded.warning, *found.notes])) or None
        return replace(loaded, snapshot=replace(loaded.snapshot, state=state), warning=warning)

    def load_image(self, name: str, unsaved: Unsaved) -> Loaded:
        """An image with its work, under the class list."""
        loaded = self._read(name, unsaved)
        return replace(loaded, snapshot=self.adopt_saved(loaded.snapshot, loaded.project))

    def saved(self, name: str, unsaved: Unsaved | None = None) -> Snapshot | None:
        """An image's work under the class list, if it has any. The image is not read."""
        unsaved = unsaved or {}
        if name not in self.started or not (project := self.project_of(name, unsaved)):
            return None
        snapshot = unsaved.get(project) or load_saved(project)
        source = replace(snapshot.source, path=self.place(name)[0])
        return self.adopt_saved(replace(snapshot, source=source), project)

    def snapshot(self, name: str, unsaved: Unsaved | None = None) -> Snapshot | None:
        """An image's work, or else its imported annotations. Only for those is the image read."""
        if (saved := self.saved(name, unsaved)) or name not in self.catalogue.entries:
            return saved
        return self.load(name, unsaved or {}).snapshot

    def stamp(self, name: str) -> tuple[int | None, int | None]:
        """When an image, and the project or the annotations that it has, were last written."""
        entry = self.catalogue.entries.get(name)
        work = self.project_of(name, {}) if name in self.started else entry.file if entry else None
        return stamp_of(self.place(name)[0]), stamp_of(newest_copy(work) or work) if work else None

    def imported(self, name: str, shape: Sequence[int]) -> Annotation:
        """What the annotations hold for an image, under the class list."""
        assert self.origin is not None
        found = self.catalogue.entries[name].read(shape)
        return under_classes(found, classes_of(self.labels), self.origin.class_ids, self.retired)

    def home_of(self, name: str) -> Path:
        """Where work goes that is begun on an image of this set."""
        return self.work_folder / (name + SUFFIX)

    def project_of(self, name: str, unsaved: Unsaved) -> Path | None:
        """The project that holds an image's work, if there is one."""
        path, _ = self.place(name)
        if (project := next(self._projects_of(name, unsaved), None)) or name in self.frames:
            return project
        stacks = (latest_at(stack_project(path, axis), unsaved) for axis in ("depth", "channels"))
        return next(filter(None, stacks), None)

    def versions_of(self, name: str, unsaved: Unsaved) -> list[Path]:
        """All the projects of an image, from the one in use. Older releases could leave several."""
        if name not in self._members.in_several:
            return []
        found = []
        for place in self._places_of(name):
            if projects := projects_at(place, unsaved):
                latest = projects.pop()
                shape = projects and shape_saved_in(latest)
                found += [
                    latest,
                    *(old for old in projects if shape and shape_saved_in(old) == shape),
                ]
        return found

    def image_of(self, project: Path, unsaved: Unsaved) -> str | None:
        """The image whose work a project holds, if it is one of this set's."""
        near = (name for name in self.started if project.name.startswith(name.rpartition("/")[2]))
        return next((name for name in near if self.project_of(name, unsaved) == project), None)

    def adopt(self, state: State, by_id: bool = False) -> State:
        """A state under all that the images share. The list gains any class that only it has."""
        classes, state = self.index.classes.adopting(state, by_id)
        self.update(classes=classes)
        if (
            self.index.rules
            and (rules := replace(self.index.rules, cuts=state.rules.cuts)) != state.rules
        ):
            state = replace(state, rules=rules)
        if self.index.cutout:
            own = state.extras.get(_CUTOUT) or {}
            if (cutout := {**own, **self.index.cutout}) != own:
                state = replace(state, extras={**state.extras, _CUTOUT: cutout})
        # A new object must not take the number of a track that may yet be carried here.
        objects = state.objects.numbering_from(self.index.next_track)
        return state if objects is state.objects else replace(state, objects=objects)

    def adopt_saved(self, snapshot: Snapshot, project: Path) -> Snapshot:
        """A project's snapshot under the class list, by way of the list that it was saved under."""
        state, own = snapshot.state, self.index.classes
        followed = self._list_followed(snapshot, project)
        if followed and followed is not own:
            _, state = followed.adopting(state, by_id=True)
        state = self.adopt(state, by_id=followed is own)
        return replace(snapshot, state=state, source=replace(snapshot.source, class_list=own.key))

    def recover(self, since: int = 0, unsaved: Unsaved | None = None, own_since: int = 0) -> None:
        """Bring the index up to date with the projects that were written after `since`.

        They may have been begun outside this set, or saved just before the app was killed. Those
        in its own work folder count only if they were also written after `own_since`.
        """
        # With no list of its own yet, it takes that of the work that there is.
        is_fresh = not self.is_labelled and self.labels == FIRST_LABELS
        if is_fresh:
            self._start_classes(FIRST_LABELS[:1])
        states, unsaved = {}, unsaved or {}
        for name, project in self._written_since(since, max(since, own_since), unsaved):
            with suppress(SegappError):  # It is said when the image is opened.
                saved = unsaved.get(project) or load_saved(project)
                states[name] = self.adopt_saved(saved, project).state
            if len(states) == 256:
                self.note_work(states)
                states = {}
        self.note_work(states)
        if is_fresh and len(self.labels) == 1:
            self._start_classes(FIRST_LABELS)

    def _projects_of(self, name: str, unsaved: Unsaved) -> Iterator[Path]:
        return filter(None, (latest_at(place, unsaved) for place in self._places_of(name)))

    def _places_of(self, name: str) -> Iterable[Path]:
        path, page = self.place(name)
        if volume := self._volume_number(name):
            return self.home_of(name), stack_project(path, "depth", volume)
        return places_of(path, page or 1, self.home_of(name))

    def _volume_number(self, name: str) -> int | None:
        return self.frames[name].volume if name in self.frames else None

    def _written_since(
        self, since: int, own_since: int, unsaved: Unsaved
    ) -> list[tuple[str, Path]]:
        """The set's own projects come first, so that their classes keep their ids."""
        own: list[tuple[str, Path]] = []
        others: list[tuple[str, Path]] = []
        for name in filter(self.started.__contains__, self._images):
            with suppress(OSError):  # The usual case, without pathlib's cost.
                if os.stat(f"{self.work_folder}/{name}{SUFFIX}").st_mtime_ns < own_since:  # noqa: PTH116
                    continue
            project = self.project_of(name, unsaved)
            if project and (stamp_of(newest_copy(project) or project) or 0) >= since:
                (own if index_of(project) == self.index_path else others).append((name, project))
        return own + others

    def _read(self, name: str, unsaved: Unsaved) -> Loaded:
        path, page = self.place(name)
        if volume := self._volume_number(name):
            found = self.project_of(name, unsaved)
            return load_stack(path, "depth", unsaved, volume, found or self.home_of(name))
        load = partial(load_image, path, unsaved=unsaved, home=self.home_of(name))
        try:
            return load(page)
        except PageChoiceError as error:
            first, count = load(1), error.count
        if first.is_new and name not in self.catalogue.entries:
            with suppress(SegappError):
                if axis := stack_axis(path, unsaved):
                    return load_stack(path, axis, unsaved)
        warning = f"This is page 1 of {count}; open {name} by itself for another."
        return replace(first, warning=warning)

    def _list_followed(self, snapshot: Snapshot, project: Path) -> SetClasses | None:
        """The class list whose ids a project has, if that is a set's."""
        holder = index_of(project)
        indexes = {**self._related, self.index_path: self.index}
        if holder and holder not in indexes:
            indexes |= _readable([holder])
        if key := snapshot.source.class_list:
            lists = (index.classes for index in reversed(indexes.values()))
            return next((classes for classes in lists if classes.key == key), None)
        # Before version 3, a project followed the set in whose work folder it lay.
        return indexes[holder].classes if holder in indexes and snapshot.version < 3 else None

    def _join_related(self) -> None:
        """Take from the sets around and within this one what they know of its images."""
        done, marked_at = set(self.done), dict(self.index.marked_at)
        for path, index in self._related.items():
            if self._members.frames:
                break
            root = path.parent.parent
            names = set(self.names)
            for theirs in index.done | index.marked_at.keys():
                name = Path(os.path.relpath(root / theirs, self.folder)).as_posix()
                when = index.marked_at.get(theirs, 0)
                if name in names and when > marked_at.get(name, -1):
                    marked_at[name] = when
                    done.add(name) if theirs in index.done else done.discard(name)
            self.update(next_track=max(self.index.next_track, index.next_track))
        self.update(done=frozenset(done), marked_at=marked_at)

    def _stamp_of_index(self) -> tuple[int, int] | None:
        """Each save makes a new file, which tells two saves apart where the clock is coarse."""
        with suppress(OSError):
            status = (newest_copy(self.index_path) or self.index_path).stat()
            return status.st_mtime_ns, status.st_ino
        return None

    def _knows(self, name: str) -> bool:
        project = self.project_of(name, {})
        has_annotations = self.origin is not None
        return bool(name in self.done or has_annotations or (project and index_of(project)))

    def _start_classes(self, labels: Labels) -> None:
        """Replace the list of a set that has had no use for it, so that no id is retired."""
        self.update(classes=replace(self.index.classes, labels=labels))

    def _import(self, origin: Origin, classes: ClassList | None, progress: Progress | None) -> None:
        self.names = outside(self._images, self.folder, origin.path)
        if self.current not in self.names:
            self.current = self.names[0]
        labels = self.labels if self.has_classes else self.labels[:1]
        listed = classes or class_list_of(labels) or ClassList()
        request = Request(self.folder, self.names, listed, progress=progress)
        frames = self._members.frames
        if pages := {name: at.volume or at.page or 1 for name, at in frames.items()}:
            request = replace(request, clip=self.path, pages=pages)
        found = read_origin(origin, self.files, request, is_new=origin is not self.origin)
        # Those among images that all have work may well be exports of that work.
        if not (origin.path or self.origin) and found.entries.keys() <= self.started:
            return
        if classes:
            from segapp._io.importing.coco import without_ids

            found.source = dict(without_ids(found.source))
        origin, joined = joined_origin(origin, found, classes_of(labels), self.retired)
        # A new track must not take the id of an imported one that starts in a later frame.
        next_track = max(self.index.next_track, found.last_track + 1)
        self.update(origin=origin, next_track=next_track)
        if joined.classes:
            self._start_classes(with_classes(labels, joined.classes))
        self.catalogue, self.notes = found, [*self.notes, *found.notes, *joined.notes]


def is_untouched(state: State, was_proposed: bool = False) -> bool:
    """Whether all that an image has was proposed by a model or from an imported box.

    With no object, that is so only if it `was_proposed`: a model has looked and found nothing.
    """
    if not state.prompts.is_blank or state.ignore or state.rejected:
        return False
    proposers = {obj.proposer for obj in state.objects}
    return proposers <= {"model", "import"} and bool(proposers or was_proposed)


def has_index(path: Path) -> bool:
    """Whether a folder or a file has been labelled as a set."""
    return newest_copy(work_folder_for(path) / INDEX) is not None


def _sets_around(path: Path, page: int | None) -> list[Path]:
    """The labelled sets that may hold an image or a project, from the nearest."""
    if index := index_of(path):
        work_folder = index.parent
        is_clip = work_folder.name != WORK_FOLDER
        roots = [work_folder.parents[1] / work_folder.name if is_clip else work_folder.parent]
        return roots if newest_copy(index) else []
    if is_project(path):
        return []
    clips = [path] if page and newest_copy(clip_folder(path) / INDEX) else []
    return [*clips, *filter(has_index, path.parents)]


def _readable(paths: Iterable[Path]) -> Iterable[tuple[Path, Index]]:
    """Another set's damaged index does not keep this one from opening."""
    for path in paths:
        if saved := newest_copy(path):
            with suppress(SegappError):
                yield path, read_index(saved, path.parent.parent)
