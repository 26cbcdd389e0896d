"""Propagates objects from frame to frame of a clip, as proposals round what the user has made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.proposals import propose
from segapp._model.state import State

if TYPE_CHECKING:
    from segapp._segment.propagation.multi_tracker import MultiTracker

# An object that was labelled on a frame by itself is a carried one, if their IoU is this high.
_SAME_IOU = 0.4


@dataclass(frozen=True)
class Propagated:
    """What came to a frame: `objects` by track, the tracks that seem `lost`, and those `ended`."""

    objects: Mapping[int, Object]
    lost: frozenset[int]
    ended: frozenset[int]


class Propagator:
    """Remembers how the objects looked in the frames so far. Slow, and for one thread at a time."""

    def __init__(self, prior: str | None) -> None:
        self.prior = prior
        self._tracker: MultiTracker | None = None
        self._last: dict[int, Object] = {}
        self._unseen: set[int] = set()  # The tracks that were not found in the last frame.
        self._ended: frozenset[int] = frozenset()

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

        tracker = self._tracker = self._tracker or MultiTracker(pixels, self.prior)
        here = _by_track(state)
        ended = (_rejected_tracks(state) | self._last.keys() - self._unseen) - here.keys()
        self._ended = (self._ended | ended) - here.keys()
        for track in ended & self._last.keys():
            del self._last[track]
            tracker.forget(track)
        corrected = {
            track: (obj.box.start[1], obj.box.start[0], obj.mask.pixels())
            for track, obj in here.items()
            if track not in self._last or obj.mask != self._last[track].mask
        }
        tracker.mark(pixels, corrected)
        self._last |= here
        seen = tracker.follow(following, name, cancelled)
        objects = {}
        for track, result in seen.items():
            if mask := Mask.of(result.mask, result.rect[1::-1]):
                last = self._last[track]
                objects[track] = Object(track, last.class_id, mask, crowd=last.crowd, track=track)
        self._last |= objects
        self._unseen = seen.keys() - objects.keys()
        lost = frozenset(track for track, result in seen.items() if result.seems_lost)
        return Propagated(objects, lost, self._ended)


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
