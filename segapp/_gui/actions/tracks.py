"""Knows a clip's tracks and which are selected, and joins, splits, ends and redraws them."""

from collections import Counter
from collections.abc import Collection, Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.workspace import Workspace
from segapp._io.wording import counted
from segapp._model import tracks as edits
from segapp._model.object import Object
from segapp._model.objects import Objects
from segapp._model.state import State
from segapp._session.dataset import Dataset
from segapp._session.linking import Linking, link_frames
from segapp._session.set_history import Change
from segapp._session.timeline import Entry, Track, entries_of, read_entries, tracks_in

_KEY = "read tracks"
_FRAMES_AT_ONCE = 100


@dataclass
class _Redrawing:
    """A track that the next new object takes, and the `olds` that it had in this frame."""

    track: Track
    olds: list[Object]
    lists: list[Objects]  # Those that lacked its object. Undoing to one takes the redraw up again.
    is_over: bool = False


class Tracks(QObject):
    """`all` has the clip's tracks by id. `selected` ones stay so from frame to frame."""

    changed = Signal()
    choice_wanted = Signal()  # Of the track that the selection is to join.

    def __init__(self, workspace: Workspace, commands: Commands, folder: Folder) -> None:
        super().__init__(workspace)
        self._workspace, self._commands, self._folder = workspace, commands, folder
        self.all: dict[int, Track] = {}
        self.selected: frozenset[int] = frozenset()
        self._dataset: Dataset | None = None
        self._entries: dict[str, tuple[Entry, ...]] = {}
        self._unread: set[str] = set()
        # The shown frame's objects and selection, as they were last looked at.
        self._objects: Objects | None = None
        self._selection: frozenset[int] = frozenset()
        self._redrawing: _Redrawing | None = None
        commands.on("track.join", self._join, self._can_join)
        commands.on("track.split", self._split, self._splittable)
        commands.on("track.end", self._end, self._going_on)
        commands.on("track.redraw", self._redraw, lambda: len(self.chosen) == 1)
        commands.on("track.link", self._link)
        workspace.folder_changed.connect(self._follow_set)
        workspace.images_changed.connect(self._reread)
        workspace.leaving.connect(self._leave)
        workspace.opened.connect(self._opened)
        workspace.edited.connect(self._edited)

    @property
    def chosen(self) -> list[Track]:
        """The selected tracks."""
        return [self.all[track] for track in sorted(self.selected) if track in self.all]

    @property
    def redrawn(self) -> int | None:
        """The track that is waiting to be marked afresh."""
        it, session = self._redrawing, self._workspace.session
        if not (it and session) or it.is_over or edits.on_tracks(session.state, [it.track.id]):
            return None
        return it.track.id

    @property
    def position(self) -> int:
        """The index of the current frame."""
        return self._clip.names.index(self._clip.current)

    @property
    def _clip(self) -> Dataset:
        assert self._workspace.dataset is not None
        return self._workspace.dataset

    def select(self, tracks: Iterable[int], keep_others: bool = False) -> None:
        """Select tracks, and their objects in the shown frame."""
        self.selected = frozenset(tracks)
        if session := self._workspace.session:
            shown = (obj for obj in edits.on_tracks(session.state, self.selected) if obj.is_drawn)
            others = self._untracked() if keep_others else []
            self._selection = frozenset([*(obj.number for obj in shown), *others])
            session.select(self._selection)
        self._tell()

    def keep_selection(self) -> None:
        """Select the selected tracks' objects. A clip's only one is, so that strokes correct it."""
        if (session := self._workspace.session) and self._dataset:
            objects = session.state.objects
            only = {obj.track for obj in objects if obj.track} if len(objects) == 1 else set()
            self.select(only if only and only.issuperset(self.all) else self.selected)

    def marked_among(self, names: Iterable[str], only: Collection[int] | None) -> list[str]:
        """The frames in which a person may have marked a track, or one of `only`."""
        return [
            name
            for name in names
            if name in self._unread
            or any(
                entry.is_marked and (only is None or entry.track in only)
                for entry in self._entries.get(name, ())
            )
        ]

    def set_class(self, class_id: int) -> bool:
        """Change the class of the selected objects in all frames. False if none has a track."""
        session = self._workspace.live
        if not edits.on_tracks(session.state, self.selected):
            return False
        tracks, untracked = self.selected, self._untracked()
        edits.reclassed(session.state, tracks, untracked, class_id)  # It raises what is wrong.
        changes = self._in_frames_of(
            tracks, partial(edits.with_class, tracks=tracks, class_id=class_id)
        )
        changes[self._clip.current] = lambda state: edits.reclassed(
            state, tracks, untracked, class_id
        )
        self._folder.edit_images("Change the track's class", changes)
        return True

    def join_to(self, other: int | None = None) -> None:
        """Join the selected tracks and objects, and any `other` track, to the earliest of them."""
        members = [*self.chosen, *([self.all[other]] if other in self.all else [])]
        first, ids = min(members, key=lambda track: track.frames[0]), {one.id for one in members}
        join = partial(
            edits.joined, tracks=ids, into=first.id, class_id=first.class_id, parent=first.parent
        )
        changes = self._in_frames_of(ids, join, with_next=True)
        if links := dict.fromkeys(self._untracked(), (first.id, first.parent)):
            changes[self._clip.current] = lambda state: join(edits.with_links(state, links))
        frames = Counter(frame for one in members for frame in {*one.frames})
        told = f"Joined to track {first.id}."
        if shared := sum(count > 1 for count in frames.values()):
            told += f" They overlapped in {counted(shared, 'frame')}, where one object is left."
        self._folder.edit_images("Join tracks", changes, told=told)
        self.selected = frozenset([first.id])

    def cancel_redrawing(self) -> None:
        """Give the track that is being redrawn its old object back."""
        it, self._redrawing = self._redrawing, None
        assert it is not None
        self._workspace.live.change("Cancel redraw", partial(edits.restored, objects=it.olds))
        self.select([it.track.id])
        self._workspace.notify(f"Track {it.track.id} is as it was.")

    # The commands

    def _can_join(self) -> bool:
        untracked = len(self._untracked())
        return bool(self.all and (self.chosen or untracked)) and len(self.all) + untracked > 1

    def _splittable(self) -> list[Track]:
        """The selected tracks that begin before the current frame, and reach it."""
        return [one for one in self.chosen if one.frames[0] < self.position <= one.frames[-1]]

    def _going_on(self) -> list[Track]:
        """The selected tracks that have begun, unless this is the last frame."""
        last = len(self._clip.names) - 1 if self.chosen else 0
        return [one for one in self.chosen if one.frames[0] <= self.position < last]

    def _join(self) -> None:
        if self.chosen and len(self.chosen) + len(self._untracked()) > 1:
            self.join_to()
        else:
            self.choice_wanted.emit()

    def _split(self) -> None:
        clip, at, olds = self._clip, self.position, self._splittable()
        first = max(clip.index.next_track, max(self.all) + 1)
        news = {old.id: first + place for place, old in enumerate(olds)}
        clip.update(next_track=first + len(news))
        changes = self._in_frames_of(
            news, partial(edits.branched, news=news), start=at, with_next=True
        )
        told = f"From this frame on it is track {', '.join(map(str, news.values()))}."
        self._folder.edit_images("Split the track", changes, told=told)
        self.selected = frozenset(news.values())

    def _end(self) -> None:
        classes, start = {one.id: one.class_id for one in self._going_on()}, self.position + 1
        remove = partial(edits.removed, tracks=classes)
        changes = self._in_frames_of(classes, remove, start)
        changes[self._clip.names[start]] = lambda state: edits.barred(remove(state), classes)
        # A flag stays where another track is doubtful, or missing between two of its frames.
        others = [track for track in self.all.values() if track.id not in classes]
        doubts = {at for track in others for at in (*track.doubtful, *track.gaps)}
        cleared = [
            name for at, name in enumerate(self._clip.names) if at >= start and at not in doubts
        ]
        told = "The track ends with this frame."
        self._folder.edit_images("End the track", changes, unflagged=cleared, told=told)

    def _redraw(self) -> None:
        session, (track,) = self._workspace.live, self.chosen
        if session.can_accept and not session.state.objects.opened():
            session.accept()
        if self.redrawn != track.id:
            olds = [
                replace(obj, is_open=False) for obj in edits.on_tracks(session.state, [track.id])
            ]
            self._redrawing = None
            session.change("Redraw object", partial(edits.removed, tracks=[track.id]))
            self._redrawing = _Redrawing(track, olds, [session.state.objects])
        self.select([track.id])
        self._workspace.choose_label(track.class_id)
        self._workspace.notify("")

    def _link(self) -> None:
        workspace, clip = self._workspace, self._clip
        if workspace.session and workspace.session.can_accept:
            workspace.session.accept()
        dataset, unsaved = copy(clip), workspace.autosave.snapshots()

        def commit(linking: Linking) -> None:
            if clip is not workspace.dataset:
                return
            if not linking.changes:
                workspace.warn("No frame has an object without a track; find the objects first.")
                return
            clip.update(next_track=linking.next_track)
            self._folder.edit_images("Link objects", linking.changes, told=linking.summary)

        workspace.run(
            lambda task: link_frames(dataset, unsaved, task.progress),
            commit,
            key="link",
            title="Linking the objects",
        )

    def _in_frames_of(
        self, ids: Collection[int], change: Change, start: int = 0, with_next: bool = False
    ) -> dict[str, Change]:
        """A change for each frame of some tracks from `start`.

        `with_next` adds the frame after each, where it may have been ended or have divided.
        """
        if self._unread - self._entries.keys():
            raise SegappError("The clip's tracks are still being read; try again in a moment.")
        names, places = self._clip.names, set[int]()
        for track in (self.all[one] for one in ids if one in self.all):
            places.update(track.frames, [track.frames[-1] + 1] * with_next)
        for daughter in self.all.values() if with_next else ():
            places.update(daughter.frames if daughter.parent in ids else ())
        return {names[at]: change for at in sorted(places) if start <= at < len(names)}

    def _untracked(self) -> list[int]:
        """The selected objects that have no track."""
        session = self._workspace.session
        chosen = session.state.objects.numbered(session.selection) if session else []
        return [obj.number for obj in chosen if obj.track is None]

    # Following the work

    def _follow_set(self) -> None:
        dataset = self._workspace.dataset
        clip = dataset if dataset and dataset.is_clip else None
        if clip is not self._dataset:
            self._workspace.cancel(_KEY)
            self._dataset, self._entries, self._unread, self._objects = clip, {}, set(), None
            self.all, self.selected = {}, frozenset()
            if clip:
                self._reread(clip.started | clip.catalogue.entries.keys())
                self._edited()
            self._tell()

    def _reread(self, names: Iterable[str]) -> None:
        if self._dataset:
            self._unread.update(names)
            self._unread.discard(self._folder.shown or "")
            self._read_more()

    def _read_more(self) -> None:
        """Read some of the frames that have changed. This replaces a reading that is under way."""
        if self._dataset and (names := sorted(self._unread)[:_FRAMES_AT_ONCE]):
            dataset, unsaved = copy(self._dataset), self._workspace.autosave.snapshots()
            self._workspace.tasks.run(
                lambda _: read_entries(dataset, unsaved, names), self._take, key=_KEY
            )

    def _take(self, entries: dict[str, tuple[Entry, ...]]) -> None:
        wanted = {name: entries[name] for name in entries.keys() & self._unread}
        self._unread -= entries.keys()
        self._note(wanted)
        self._read_more()

    def _note(self, entries: dict[str, tuple[Entry, ...]]) -> None:
        if any(self._entries.get(name) != own for name, own in entries.items()):
            self._entries |= entries
            self.all = tracks_in(self._clip.names, self._entries)
            self._tell()

    def _leave(self) -> None:
        session = self._workspace.live
        if self.redrawn is not None and session.can_accept and not session.snapshot().caveat:
            session.accept()
        self._redrawing = None

    def _opened(self) -> None:
        self._objects = None
        self.keep_selection()

    def _edited(self) -> None:
        session, name = self._workspace.session, self._folder.shown
        if not (session and name and self._dataset):
            return
        state = session.state
        if state.objects is not self._objects:
            before = self._entries.get(name, ()) if self._objects is not None else ()
            self._objects = state.objects
            self._unread.discard(name)
            self._note({name: entries_of(state)})
            if self._finish_redrawing(state):
                return
            # Undo, and steps that span frames, see to the other frames themselves.
            if not (session.history.redo_text or session.history.undo_group):
                self._spread_classes(name, before)
        if session.selection != self._selection:
            # An object that has only lost its number or its place leaves its track selected.
            is_gone = not session.selection and not state.objects.numbered(self._selection)
            self._selection = session.selection
            if is_gone:
                self.select(self.selected)
            else:
                chosen = state.objects.numbered(session.selection)
                self.selected = frozenset(obj.track for obj in chosen if obj.track is not None)
                self._tell()

    def _spread_classes(self, name: str, before: Iterable[Entry]) -> None:
        """Where an edit of this frame has changed a track's class, change it in the others too."""
        olds = {entry.track: entry.class_id for entry in before}
        news = {entry.track: entry.class_id for entry in self._entries.get(name, ())}
        classes = {track: new for track, new in news.items() if olds.get(track, new) != new}
        tracks = [self.all[track] for track in classes]
        names = {self._clip.names[at] for track in tracks for at in track.frames} - {name}
        if names:
            changes = dict.fromkeys(sorted(names), partial(edits.with_classes, classes=classes))
            told = "The track has that class in all its frames."
            self._folder.edit_images("Change the track's class", changes, told=told)

    def _finish_redrawing(self, state: State) -> bool:
        """Give the track that is being redrawn to a new object, once there is one."""
        if not (it := self._redrawing):
            return False
        track, session = it.track, self._workspace.live
        if own := edits.on_tracks(state, [track.id]):
            it.is_over = not own[0].owed  # A stroke on it may yet take it back to its marks.
            return False
        if any(state.objects is objects for objects in it.lists):
            it.is_over = False
        if it.is_over:
            return False
        known = it.lists[0]
        new = [obj for obj in state.objects if obj.number not in known and not obj.is_proposed]
        if not new:
            it.lists.append(state.objects)
            return False
        # In the step that made the object, so that no undo leaves it without its track.
        session.history.amend(
            edits.redrawn(state, new[0].number, track.id, track.class_id, track.parent)
        )
        session.follow_history(state)
        self.select([track.id])
        return True

    def _tell(self) -> None:
        self._commands.refresh()
        self.changed.emit()
