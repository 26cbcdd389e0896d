"""Carries objects from frame to frame of a clip, around what the user has corrected."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.state import State

if TYPE_CHECKING:
    from segapp._segment.propagation.multi_tracker import MultiTracker

# In a state's extras: the digest of each track's object, as it was carried to this frame.
KEY = "carried"
# An object that was labelled here by itself is a carried one, if they overlap by this much.
_SAME_IOU = 0.4


@dataclass(frozen=True)
class Arrival:
    """What came to a frame: `objects` by track, the tracks that seem `lost`, and those `ended`."""

    objects: Mapping[int, Object]
    lost: frozenset[int]
    ended: frozenset[int]


class Carrier:
    """Remembers how the objects looked in the frames so far. Slow, and for one thread at a time."""

    def __init__(self, prior: str | None) -> None:
        self.prior = prior
        self._tracker: MultiTracker | None = None
        self._last: dict[int, Object] = {}
        self._gone: set[int] = set()
        self._ended: frozenset[int] = frozenset()

    def carry(
        self,
        state: State,
        pixels: NDArray,
        following: NDArray,
        name: str,
        cancelled: Callable[[], bool],
    ) -> Arrival:
        """From a frame as the user has left it, to the `following` one, which is called `name`."""
        from segapp._segment.propagation.multi_tracker import MultiTracker

        tracker = self._tracker = self._tracker or MultiTracker(pixels, self.prior)
        here = _by_track(state)
        ended = (_digests(state).keys() | self._last.keys() - self._gone) - here.keys()
        self._ended = (self._ended | ended) - here.keys()
        for track in ended & self._last.keys():
            del self._last[track]
            tracker.forget(track)
        corrected = {
            track: (*it.box.rect[:2], it.mask.pixels())
            for track, it in here.items()
            if track not in self._last or it.mask != self._last[track].mask
        }
        tracker.mark(pixels, corrected)
        self._last |= here
        seen = tracker.follow(following, name, cancelled)
        objects = {}
        for track, sighting in seen.items():
            if patch := Mask.of(sighting.mask, sighting.rect[1::-1]):
                last = self._last[track]
                objects[track] = Object(track, last.class_id, patch, crowd=last.crowd, track=track)
        self._last |= objects
        self._gone = seen.keys() - objects.keys()
        return Arrival(objects, frozenset(n for n in seen if seen[n].seems_lost), self._ended)


def next_track_of(state: State) -> int:
    """Above every track that has been carried from this frame or to it."""
    return max(_digests(state), default=0) + 1


def with_tracks(state: State, next_track: int) -> State:
    """With a track for each object: its number, unless another track of the clip may have that."""
    free = max(next_track, state.objects.next_number, *(n + 1 for n in (0, *_by_track(state))))
    named, taken = [], _by_track(state)
    for it in state.objects:
        if it.track is None or taken[it.track] is not it:  # A split object's parts share one.
            is_free = it.number >= next_track and it.number not in taken
            named.append(replace(it, track=it.number if is_free else free))
            free += not is_free
    state = replace(state, objects=state.objects.changed(named))
    # No digest is 0, so the user's own objects count as corrected.
    return _recorded(state, dict.fromkeys(_by_track(state), 0) | _digests(state))


def arrived(state: State, arrival: Arrival) -> State:
    """Only what was carried here before, and not touched since, gives way."""
    digests, here = _digests(state), _by_track(state)
    untouched = {track for track, it in here.items() if digests.get(track) == _digest(it)}
    put, number = [], max(state.objects.next_number, *(n + 1 for n in (0, *arrival.objects)))
    own = [it for it in state.objects if it.track is None]
    for track, it in arrival.objects.items():
        if track in untouched:
            put.append(replace(it, number=here[track].number, hidden=here[track].hidden))
        elif track in here or track in digests:  # Corrected here, or deleted.
            continue
        elif same := next((other for other in own if _is_same(it, other)), None):
            own.remove(same)
            put.append(replace(same, track=track))
            digests[track] = 0
            continue
        else:
            is_taken = track in state.objects
            put.append(replace(it, number=number if is_taken else track))
            number += is_taken
        digests[track] = _digest(it)
    stale = untouched & (arrival.lost | arrival.ended) - arrival.objects.keys()
    objects = state.objects.changed(put, [here[track].number for track in stale])
    kept = {track: digest for track, digest in digests.items() if track not in stale}
    return _recorded(replace(state, objects=objects), kept)


def is_doubtful(state: State, arrival: Arrival) -> bool:
    """Whether, after the arrival, an object seems lost that the user has not seen to."""
    digests, here = _digests(state), _by_track(state)
    return any(
        digests.get(track) == (_digest(here[track]) if track in here else None)
        for track in arrival.lost
    )


def _by_track(state: State) -> dict[int, Object]:
    """Of several with one track, the lowest in the list."""
    return {it.track: it for it in reversed(state.objects.items) if it.track is not None}


def _digests(state: State) -> dict[int, int]:
    record = state.extras.get(KEY)
    pairs = record.items() if isinstance(record, Mapping) else ()
    return {int(track): digest for track, digest in pairs if track.isdecimal()}


def _recorded(state: State, digests: Mapping[int, int]) -> State:
    record = {str(track): digest for track, digest in digests.items()}
    return replace(state, extras={**state.extras, KEY: record})


def _digest(it: Object) -> int:
    facts = repr(
        (
            it.class_id,
            it.box.rect,
            "open" if it.is_open else "found" if it.proposer == "marks" else "accepted",
        )
    ).encode()
    return zlib.crc32(it.mask.bits, zlib.crc32(facts)) or 1


def _is_same(one: Object, other: Object) -> bool:
    shared = one.mask.shared_with(other.mask)
    union = one.mask.area + other.mask.area - shared
    return one.class_id == other.class_id and shared >= _SAME_IOU * union
