"""Which objects a carry may replace. The tracker itself is tested with the engine."""

import numpy as np

from segapp._model import edits
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.state import State
from segapp._session import carrying
from segapp._session.carrying import Propagated, Propagator, with_propagated, with_tracks
from tests.segment.test_tracking import SHAPE, iou, scene

BLANK = State.blank(SHAPE)


def square(number, left, track=None):
    return Object(number, 1, Mask.of(np.ones((10, 10), bool), (5, left)), track=track)


def arrival(lefts, lost=(), ended=()):
    objects = {track: square(track, left, track) for track, left in lefts.items()}
    return Propagated(objects, frozenset(lost), frozenset(ended))


def places(state):
    return {obj.number: (obj.track, obj.box.rect[0]) for obj in state.objects}


def test_a_later_carry_replaces_only_what_was_not_touched():
    state = with_propagated(BLANK, arrival({1: 0, 2: 20, 3: 40, 4: 60, 5: 80}))
    state = edits.deleted(edits.put(state, [square(2, 25, 2)]), [3])
    state = with_propagated(state, arrival({1: 1, 2: 21, 3: 41}, ended=[4]))
    assert places(state) == {1: (1, 1), 2: (2, 25), 5: (5, 80)}


def test_an_object_labelled_there_is_kept_as_the_same_or_as_another():
    state = with_propagated(
        edits.put(BLANK, [square(1, 100), square(2, 1)]), arrival({1: 0, 2: 50})
    )
    assert places(state) == {1: (None, 100), 2: (1, 1), 3: (2, 50)}
    assert places(with_propagated(state, arrival({1: 3, 2: 51})))[2] == (1, 1)


def test_no_two_objects_of_a_clip_share_a_track():
    state = with_tracks(edits.put(BLANK, [square(1, 0), square(7, 20), square(8, 40, 7)]), 5)
    tracks = [obj.track for obj in state.objects]
    assert len(set(tracks)) == 3 and min(tracks) >= 5 and tracks[2] == 7
    assert carrying.next_track_of(with_propagated(state, arrival({30: 90}))) == 31
    assert places(with_tracks(edits.put(BLANK, [square(4, 0)]), 1)) == {4: (4, 0)}


def test_a_frame_is_doubtful_until_the_user_has_seen_to_it():
    for came in (arrival({1: 0}, lost=[1]), arrival({}, lost=[1])):
        assert carrying.is_doubtful(with_propagated(BLANK, came), came)
        corrected = with_propagated(with_tracks(edits.put(BLANK, [square(1, 9)]), 1), came)
        assert not carrying.is_doubtful(corrected, came)


def test_a_correction_is_what_the_next_frame_follows():
    frames, truths = zip(
        *(scene({1: (25, 30 + 5 * t), 2: (65, 120 - 5 * t)}) for t in range(4)), strict=True
    )

    def carried(state, time):
        came = propagator.step(state, frames[time - 1], frames[time], "", lambda: False)
        return with_propagated(BLANK, came), came

    def covers(state, truth):
        return iou(state.objects[1].mask.pixels(state.box), truth) > 0.9

    propagator = Propagator(None)
    state, _ = carried(with_tracks(edits.put(BLANK, [Object(1, 1, Mask.of(truths[0] == 1))]), 1), 1)
    assert covers(state, truths[1] == 1)
    moved = state.objects[1].reshaped(Mask.of(truths[1] == 2))
    state, _ = carried(edits.put(state, [moved]), 2)
    assert covers(state, truths[2] == 2)
    state, came = carried(edits.deleted(state, [1]), 3)
    assert not state.objects and came.ended == {1}
