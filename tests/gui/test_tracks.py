"""The timeline, and what can be done to a whole track."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from segapp._cli import main
from segapp._model.labels import Label
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._session.dataset import Dataset
from segapp._session.set_writer import SetWriter
from tests.gui.test_clips import PLACES, box, carry, go_to, save, tracks
from tests.segment.test_tracking import iou

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")


def extents(user):
    user.settle()
    return {track.id: track.frames for track in user.editor.tracks.all.values()}


def click(user, track, frame, modifier=Qt.KeyboardModifier.NoModifier):
    timeline = user.editor.frames.timeline
    at = timeline.point_of(track, frame).toPoint()
    QTest.mouseClick(timeline, Qt.MouseButton.LeftButton, modifier, at)
    user.settle()


def test_a_track_goes_both_ways_and_is_split_joined_ended_and_redrawn(user, tmp_path):
    _, truths = save(clip := tmp_path / "clip")
    user.open(clip)
    go_to(user, 2)
    box(user, *PLACES[2][1])
    user.key("Return")
    box(user, *PLACES[2][2])
    carry(user, "Shift+Y")
    click(user, 2, 2)
    carry(user, "Shift+T")
    assert extents(user) == {1: [0, 1, 2], 2: [0, 1, 2, 3, 4]}
    assert user.editor.tracks.all[2].marked == [2]

    click(user, 2, 3)
    user.command("track.split")
    assert extents(user) == {1: [0, 1, 2], 2: [0, 1, 2], 3: [3, 4]}
    click(user, 2, 0, Qt.KeyboardModifier.ShiftModifier)
    user.command("track.join")
    assert extents(user) == {1: [0, 1, 2], 2: [0, 1, 2, 3, 4]}
    user.command("track.end")
    assert extents(user)[2] == [0, 1, 2, 3]
    carry(user, "T")
    assert extents(user)[2] == [0, 1, 2, 3], "a carry went past the end"

    click(user, 1, 4)
    user.command("track.redraw")
    box(user, *PLACES[4][1])
    user.key("Return")
    assert extents(user)[1] == [0, 1, 2, 4]
    carry(user, "Shift+Y")
    assert extents(user)[1] == [0, 1, 2, 3, 4] and user.editor.tracks.all[1].marked == [2, 4]

    session = user.workspace.live
    session.set_labels((*session.state.labels, Label(9, "cat", (9, 9, 9))), "Add")
    user.editor.objects._set_class(9)
    user.settle()
    user.window.close()
    states = [Dataset(clip).saved(name).state for name in Dataset(clip).names]
    assert {(obj.track, obj.class_id) for state in states for obj in state.objects} == {
        (1, 9),
        (2, 1),
    }
    assert main(["export", str(clip), "--format", "coco", "-o", str(tmp_path / "a.json")]) == 0
    for found, truth in zip(tracks(tmp_path / "a.json"), truths, strict=True):
        assert all(iou(mask, truth == track) > 0.85 for track, mask in found.items())


def test_a_clip_plays_with_its_zoom_and_found_objects_are_linked(user, tmp_path):
    _, truths = save(clip := tmp_path / "clip")
    with SetWriter(dataset := Dataset(clip)) as writer:
        for time, (name, truth) in enumerate(zip(dataset.names, truths, strict=True)):
            masks = [Mask.of(truth == label) for label in (1, 2)[:: 1 if time % 2 else -1]]
            writer.propose(name, [Object(0, 1, mask) for mask in masks])
    user.open(clip)
    user.command("track.link")
    assert extents(user) == {1: [0, 1, 2, 3, 4], 2: [0, 1, 2, 3, 4]}
    click(user, 2, 0)
    user.command("zoom_in")
    view = user.editor.canvas.view
    user.key("Shift+Space")
    user.wait_until(lambda: not user.editor.frames.is_playing)
    user.settle()
    assert user.editor.frames.place.text() == "5 of 5" and user.editor.canvas.view == view
    (number,) = user.workspace.live.selection
    assert np.array_equal(user.objects[number], truths[4] == 1)
