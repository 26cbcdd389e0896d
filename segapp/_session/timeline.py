"""Where each track of a clip lies in time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from segapp._base.errors import SegappError
from segapp._model.state import State
from segapp._model.tracks import PARENT
from segapp._session.dataset import Dataset
from segapp._session.storage.loading import Unsaved


class Entry(NamedTuple):
    """A track's object in one frame. It `is_marked` if a person made or approved it."""

    track: int
    class_id: int
    is_marked: bool
    is_doubtful: bool
    parent: int | None


@dataclass
class Track:
    """The indices of the `frames` that hold its object, in rising order, and two subsets."""

    id: int
    class_id: int
    parent: int | None
    frames: list[int] = field(default_factory=list)
    marked: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)

    @property
    def gaps(self) -> set[int]:
        """The frames between its first and its last that lack its object."""
        return set(range(self.frames[0], self.frames[-1])).difference(self.frames)


def sequences(dataset: Dataset) -> list[list[str]]:
    """The frames that follow each other in time: those of each scene, or of each subfolder."""
    found: dict[object, list[str]] = {}
    for name in dataset.names:
        frame = dataset.frames.get(name)
        found.setdefault(frame.place.get("scene") if frame else name.rpartition("/")[0], []).append(
            name
        )
    return list(found.values())


def frames_onward(dataset: Dataset, way: int) -> list[str]:
    """The frames after the current one, or with the `way` −1 those before it, nearest first."""
    names = next(names for names in sequences(dataset) if dataset.current in names)[::way]
    return names[names.index(dataset.current) + 1 :]


def entries_of(state: State) -> tuple[Entry, ...]:
    entries = []
    for obj in state.objects:
        if obj.track is not None:
            is_doubtful = obj.proposer == "track" and obj.score is not None and obj.score < 0.5
            parent = (obj.attributes or {}).get(PARENT)
            parent = parent if isinstance(parent, int) else None
            entries.append(Entry(obj.track, obj.class_id, not obj.is_proposed, is_doubtful, parent))
    return tuple(entries)


def read_entries(
    dataset: Dataset, unsaved: Unsaved, names: Iterable[str]
) -> dict[str, tuple[Entry, ...]]:
    """Each frame's entries. Slow. One that cannot be read has none, and says why when opened."""
    entries = {}
    for name in names:
        try:
            snapshot = dataset.snapshot(name, unsaved)
        except SegappError:
            snapshot = None
        entries[name] = entries_of(snapshot.state) if snapshot else ()
    return entries


def tracks_in(names: Sequence[str], entries: Mapping[str, Sequence[Entry]]) -> dict[int, Track]:
    """The tracks by their ids, in rising order."""
    tracks: dict[int, Track] = {}
    for index, name in enumerate(names if any(entries.values()) else ()):
        for entry in entries.get(name, ()):
            if not (track := tracks.get(entry.track)):
                track = tracks[entry.track] = Track(entry.track, entry.class_id, entry.parent)
            track.frames.append(index)
            track.marked += [index] * entry.is_marked
            track.doubtful += [index] * entry.is_doubtful
    return dict(sorted(tracks.items()))
