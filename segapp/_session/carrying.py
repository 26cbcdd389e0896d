"""Propagates objects from frame to frame of a clip, as proposals round what the user has made."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.proposals import propose
from segapp._model.state import State
from segapp._model.tracks import PARENT, with_parent

if TYPE_CHECKING:
    from segapp._segment.propagation.multi_tracker import MultiTracker
    from segapp._segment.propagation.two_way import Results

# An object that was labelled on a frame by itself is a carried one, if their IoU is this high.
_SAME_IOU = 0.4


@dataclass(frozen=True)
class Propagated:
    """What came to a frame: `objects` by track, the tracks that seem `lost`, and those `ended`."""

    objects: Mapping[int, Object]
    lost: frozenset[int]
    ended: frozenset[int]


class Propagator:
    """Remembers how the objects looked in the frames so far. Slow, and for one thread at a time.

    It goes one `way` through the clip, 1 or −1, with all tracks or `only` some.
    """

    def __init__(self, prior: str | None, way: int = 1, only: frozenset[int] | None = None) -> None:
        self.prior, self.way, self.only = prior, way, only
        self._tracker: MultiTracker | None = None
        self._last: dict[int, Object] = {}
        self._unseen: set[int] = set()  # The tracks that were not found in the last frame.
        self._ended: frozenset[int] = frozenset()
        # By frame, what has come from marks further on, and the weight of this way beside it.
        self._opposite: dict[str, tuple[Results, dict[int, float]]] = {}

    @property
    def unseen(self) -> frozenset[int]:
        """The tracks that it still looks for, though the last frame did not show them."""
        return frozenset(self._unseen)

    def look_ahead(
        self,
        start: State,
        names: Sequence[str],
        states: Mapping[str, State],
        read: Callable[[int], NDArray],
        cancelled: Callable[[], bool],
    ) -> None:
        """Follow the confirmed objects of the frames to come back to `start`, so both ends count.

        `names` are those frames in order, `states` their work, and `read` gives one's pixels.
        """
        from segapp._segment.propagation.two_way import one_way, share_of_earlier

        carried = self._followed(start).keys() | self._unseen
        marked: dict[int, dict[int, Mask]] = {}
        times: dict[int, list[int]] = defaultdict(lambda: [-1])
        for index, name in enumerate(names):
            for track, obj in _by_track(states[name]).items() if name in states else ():
                if track in carried and not (obj.is_proposed or obj.owed):
                    marked.setdefault(index, {})[track] = obj.mask
                    times[track].append(index)
        # Only frames that lack a mark need it, and the pass starts at the mark just after them.
        wanted = [at for own in times.values() for before, at in pairwise(own) if at > before + 1]
        frames = ((at, names[at], read(at)) for at in range(max(wanted, default=-1), -1, -1))
        self._opposite = {}
        for index, _, found in one_way(frames, marked, self.prior, cancelled):
            between = found.keys() - marked.get(index, {}).keys()
            shares = {track: share_of_earlier(times[track], index) for track in between}
            self._opposite[names[index]] = found, shares

    def step(
        self,
        state: State,
        pixels: NDArray,
        following: NDArray,
        name: str,
        cancelled: Callable[[], bool],
    ) -> Propagated:
        """Go from a frame as the user has left it to the `following` one, called `name`."""
        from segapp._segment.propagation.multi_tracker import MultiTracker
        from segapp._segment.propagation.two_way import merged

        tracker = self._tracker = self._tracker or MultiTracker(pixels, self.prior)
        here = self._followed(state)
        rejected = {track for track in _rejected_tracks(state) if self._follows(track)}
        ended = (rejected | self._last.keys() - self._unseen) - here.keys()
        # A deleted object ends its track in time, so going backwards it takes nothing away.
        self._ended = (self._ended | ended) - here.keys() if self.way > 0 else frozenset()
        tracker.forget(*ended)
        self._last = {track: obj for track, obj in self._last.items() if track not in ended}
        corrected = {
            track: obj.mask
            for track, obj in here.items()
            if track not in self._last or obj.mask != self._last[track].mask
        }
        tracker.mark(pixels, corrected)
        self._last |= here
        seen = tracker.follow(following, name, cancelled)
        opposite, shares = self._opposite.pop(name, ({}, {}))
        shares = {track: share for track, share in shares.items() if track in seen}
        opposite = {track: opposite[track] for track in shares}
        seen = merged(following, seen, opposite, shares, cancelled=cancelled)
        objects = {
            track: _carried(self._last[track], result.mask, result.score)
            for track, result in seen.items()
            if result.mask
        }
        self._last |= objects
        self._unseen = seen.keys() - objects.keys()
        lost = frozenset(track for track, result in seen.items() if result.seems_lost)
        return Propagated(objects, lost, self._ended)

    def _follows(self, track: int) -> bool:
        return self.only is None or track in self.only

    def _followed(self, state: State) -> dict[int, Object]:
        return {track: obj for track, obj in _by_track(state).items() if self._follows(track)}


def _carried(last: Object, mask: Mask, score: float) -> Object:
    """A track's object in a new frame."""
    assert last.track is not None
    obj = Object(last.track, last.class_id, mask, crowd=last.crowd, track=last.track)
    parent = (last.attributes or {}).get(PARENT)
    return with_parent(replace(obj, score=math.floor(100 * score) / 100), parent)


def next_track_of(state: State) -> int:
    """An id above every track that has been propagated to this frame."""
    tracks = (obj.track or 0 for obj in state.objects.proposals("track"))
    return max(tracks, default=0) + 1


def with_tracks(state: State, next_track: int) -> State:
    """Give each object a track: its number, unless another track of the clip may have that."""
    taken = _by_track(state)
    free = max(next_track, state.objects.next_number, *(track + 1 for track in (0, *taken)))
    named = []
    for obj in state.objects:
        if obj.track is None or taken[obj.track] is not obj:  # A split object's parts share one.
            is_free = obj.number >= next_track and obj.number not in taken
            named.append(replace(obj, track=obj.number if is_free else free))
            free += not is_free
    return replace(state, objects=state.objects.changed(named))


def with_propagated(state: State, came: Propagated) -> State:
    """Propose what came to a frame. An object that is there already joins the track instead."""
    untracked = [obj for obj in state.objects if obj.track is None and not obj.owed]
    known, linked = _by_track(state).keys() | _rejected_tracks(state), []
    for track, obj in came.objects.items():
        same = next((other for other in untracked if _is_same(obj, other)), None)
        if same and track not in known:
            untracked.remove(same)
            linked.append(replace(same, track=track))
    state = replace(state, objects=state.objects.changed(linked))
    return propose(state, "track", came.objects.values(), {*came.objects, *came.lost, *came.ended})


def is_doubtful(state: State, came: Propagated) -> bool:
    """Whether a frame with what came to it has a lost track that the user has not seen to."""
    confirmed = {obj.track for obj in state.objects if not obj.is_proposed}
    return bool(came.lost - confirmed - _rejected_tracks(state))


def _by_track(state: State) -> dict[int, Object]:
    """Of several objects on one track, the lowest in the list."""
    return {obj.track: obj for obj in reversed(state.objects.items) if obj.track is not None}


def _rejected_tracks(state: State) -> set[int]:
    return {rejection.track for rejection in state.rejected if rejection.track is not None}


def _is_same(one: Object, other: Object) -> bool:
    shared = one.mask.shared_with(other.mask)
    union = one.mask.area + other.mask.area - shared
    return one.class_id == other.class_id and shared >= _SAME_IOU * union
