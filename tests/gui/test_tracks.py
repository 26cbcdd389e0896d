"""The timeline, and what can be done to a whole track."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLineEdit

from segapp._cli import main
from segapp._gui.canvas.shades import shade
from segapp._gui.dialogs.classes import ClassSearch
from segapp._gui.table.acting import Acting
from segapp._model.labels import Label
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._session.dataset import Dataset
from segapp._session.set_writer import SetWriter
from tests.gui.driver import pixels_of
from tests.gui.test_clips import PLACES, box, carry, go_to, save, tracks
from tests.segment.test_tracking import iou, scene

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


@pytest.fixture
def carried(user, tmp_path):
    """Two tracks that were marked in the first frame and carried to the last."""
    save(tmp_path / "clip")
    user.open(tmp_path / "clip")
    box(user, *PLACES[0][1])
    user.key("Return")
    box(user, *PLACES[0][2])
    carry(user, "Shift+T")
    return user


def hint(user):
    user.settle()
    return user.editor.status.hint.text()


def shown_tracks(user):
    user.settle()
    return {obj.track for obj in user.state.objects}


def test_a_redrawn_object_keeps_its_track_when_the_frame_is_left_in_mid_solve(carried):
    click(carried, 1, 2)
    carried.command("track.redraw")
    box(carried, *PLACES[2][1])
    carried.key("Return")
    carried.key("D")
    go_to(carried, 2)
    assert shown_tracks(carried) == {1, 2}
    assert iou(carried.objects[1], scene(PLACES[2])[1] == 1) > 0.85


def test_undo_goes_back_into_a_redraw_and_esc_out_of_it(carried):
    click(carried, 1, 2)
    before = carried.objects[1]
    carried.command("track.redraw")
    box(carried, *PLACES[2][1])
    assert "track 1" in hint(carried)
    for _ in range(2):
        carried.key("Return")
        assert shown_tracks(carried) == {1, 2} and "track 1" not in hint(carried)
        carried.key("Ctrl+Z")
        assert shown_tracks(carried) == {2} and carried.state.open_mask
    carried.key("Esc")
    carried.key("Esc")
    assert np.array_equal(carried.objects[1], before)
    box(carried, 65, 30)
    carried.key("Return")
    assert shown_tracks(carried) == {1, 2, None}


def test_a_reopened_object_that_is_accepted_as_another_class_takes_its_track_along(carried):
    session = carried.workspace.live
    session.set_labels((*session.state.labels, Label(2, "cat", (9, 9, 9))), "Add")
    click(carried, 1, 2)
    carried.key("O")
    carried.choose_label(2)
    carried.key("Return")
    assert "all its frames" in hint(carried)
    for frame in range(5):
        go_to(carried, frame)
        assert {obj.track: obj.class_id for obj in carried.state.objects} == {1: 2, 2: 1}


def test_each_edit_of_a_track_says_what_it_did(carried):
    click(carried, 1, 3)
    carried.command("track.split")
    assert "it is track 3" in hint(carried)
    carried.command("track.end")
    assert "ends with this frame" in hint(carried)
    click(carried, 2, 3, Qt.KeyboardModifier.ShiftModifier)
    carried.command("track.join")
    assert "Joined to track 2" in hint(carried) and "in 1 frame" in hint(carried)


def test_undoing_an_end_brings_back_the_flags_that_it_cleared(user, tmp_path):
    save(tmp_path / "clip", [{1: (45, 60)}, {1: (45, 63)}, {}, {1: (45, 66)}])
    user.open(tmp_path / "clip")
    box(user, 45, 60)
    carry(user, "Shift+T")
    click(user, 1, 1)
    user.command("track.end")
    assert extents(user) == {1: [0, 1]} and user.editor.frames.slider.flagged == []
    user.key("Ctrl+Z")
    assert extents(user) == {1: [0, 1, 3]} and user.editor.frames.slider.flagged == [2]


def test_a_selected_track_that_is_not_in_the_frame_carries_no_others(carried):
    click(carried, 1, 1)
    carried.command("track.end")
    go_to(carried, 3)
    carry(carried, "T")
    assert "Esc" in carried.warning and carried.editor.frames.place.text() == "4 of 5"
    carried.key("Esc")
    carry(carried, "T")
    assert carried.editor.frames.place.text() == "5 of 5"


def test_a_hidden_object_is_carried_on_frame_by_frame(user, tmp_path):
    save(tmp_path / "clip", [{1: (45, 60)}, {1: (45, 63)}, {}, {1: (45, 66)}])
    user.open(tmp_path / "clip")
    box(user, 45, 60)
    for _ in range(3):
        carry(user, "T")
    assert extents(user) == {1: [0, 1, 3]}


def test_esc_stops_a_carry_and_the_play(carried):
    go_to(carried, 0)
    carried.key("Shift+T")
    carry(carried, "Esc")
    assert carried.editor.frames.place.text() == "1 of 5"
    carried.key("Shift+Space")
    assert carried.editor.frames.is_playing
    carried.key("Esc")
    assert not carried.editor.frames.is_playing


def test_only_the_carries_that_can_go_somewhere_are_enabled_and_hinted(carried):
    commands = carried.window.commands
    for frame, onward, back in ((2, True, True), (4, False, True), (0, True, False)):
        go_to(carried, frame)
        assert commands["carry"].isEnabled() == commands["carry_all"].isEnabled() == onward
        assert commands["carry_back"].isEnabled() == commands["carry_back_all"].isEnabled() == back
        assert ("Shift+T" in hint(carried), "Shift+Y" in hint(carried)) == (onward, back)


def test_a_track_has_one_colour_on_the_timeline_and_in_the_list(carried):
    timeline = carried.editor.frames.timeline
    labels, pixels = carried.state.labels, pixels_of(timeline.grab().toImage())
    for track in (1, 2):
        at = timeline.point_of(track, 2).toPoint()
        assert tuple(pixels[at.y(), at.x()]) == shade(labels, labels[1], track)


def test_links_outlast_further_proposals_and_are_exported(user, tmp_path):
    save(clip := tmp_path / "clip")
    user.window.setProperty("declined pretrained models", True)
    user.open(clip)
    for place in PLACES[0].values():
        box(user, *place)
        user.key("Return")
    user.settle()

    def wait_for_proposals():
        user.settle()
        user.wait_until(lambda: not user.editor.proposing.is_busy, 120)

    user.command("measure_folder")
    wait_for_proposals()
    user.command("track.link")
    linked = extents(user)
    assert linked[1] == linked[2] == [0, 1, 2, 3, 4]
    go_to(user, 1)
    user.command("done")  # The model learns anew.
    wait_for_proposals()
    assert extents(user) == linked
    user.editor.exchange.export("coco", tmp_path / "a.json", whole_set=True)
    user.settle()
    assert [{1, 2} <= found.keys() for found in tracks(tmp_path / "a.json")] == [True] * 5


def test_a_class_that_the_table_gives_holds_for_the_whole_track(carried):
    session = carried.workspace.live
    session.set_labels((*session.state.labels, Label(2, "cat", (9, 9, 9))), "Add")
    carried.command("job.measure")
    carried.settle()
    table = carried.editor.jobs["measure"].table
    assert len(table.answer.rows) == 2
    table.findChild(Acting).change.menu().actions()[0].trigger()
    field = carried.window.findChild(ClassSearch).findChild(QLineEdit)
    QTest.keyClicks(field, "cat")
    QTest.keyClick(field, Qt.Key.Key_Return)
    carried.settle()
    for frame in range(5):
        go_to(carried, frame)
        assert [obj.class_id for obj in carried.state.objects] == [2, 2]
