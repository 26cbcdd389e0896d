"""Selecting, editing and drawing objects."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageDraw
from pycocotools.coco import COCO
from PySide6.QtCore import QEvent, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from segapp._model.labels import BACKGROUND_MARK, with_new_label
from segapp._model.prompts import AreaLimit
from segapp._session.solve import controller, worker
from tests.gui.driver import LEFT, RIGHT, SHIFT
from tests.gui.scenes import LEFT_DISC, ON_LEFT, ON_RIGHT, RIGHT_DISC, iou, two_discs

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")


def square(left, top, right, bottom):
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


@pytest.fixture
def two(user, photo):
    """A user who has accepted the left disc as 1, and the right one as 2, of another class."""
    user.open(photo)
    user.drag(ON_LEFT)
    user.key("Return")
    user.settle()
    user.command("label.add")
    user.drag(ON_RIGHT)
    user.key("Return")
    user.settle()
    return user


@pytest.fixture
def drawn(user, photo):
    """A user who has drawn the overlapping squares 1 and 2, and 3 apart from them."""
    user.open(photo)
    for box in ((10, 10, 60, 60), (40, 40, 90, 90), (110, 10, 150, 40)):
        user.polygon(square(*box))
    user.key("S")
    user.key("Esc")
    return user


@pytest.fixture
def held_solves(monkeypatch):
    """No solve ends until this is set."""
    go, solved = threading.Event(), controller.solved
    monkeypatch.setattr(controller, "solved", lambda *given: go.wait(60) and solved(*given))
    yield go
    go.set()


def exported(user, out):
    user.editor.exchange.export("coco", out)
    user.settle()
    coco = COCO(out)
    return [(it["category_id"], coco.annToMask(it) > 0) for it in coco.anns.values()]


def search(user, keys, text):
    user.key(keys)
    popup = QApplication.activePopupWidget()
    QTest.keyClicks(popup.text, text)
    names = [popup.list.item(at).text() for at in range(popup.list.count())]
    QTest.keyClick(popup.text, Qt.Key.Key_Return)
    return names


def test_one_click_gives_a_mask_and_the_right_button_marks_background(user, photo):
    user.open(photo)
    user.click(45, 60)
    user.settle()
    assert iou(user.mask > 0, LEFT_DISC) > 0.9
    user.click(45, 45, RIGHT)
    user.drag([(35, 75), (55, 75)], RIGHT)
    user.settle()
    assert user.strokes[45, 45] == user.strokes[75, 45] == BACKGROUND_MARK
    assert not user.mask[[45, 75], 45].any() and user.workspace.label_id == 1
    assert not QApplication.activePopupWidget()


def test_a_right_click_on_a_finished_object_opens_its_menu(two):
    two.click(45, 60, RIGHT)
    menu = QApplication.activePopupWidget()
    assert menu is two.window.commands.menus["Objects"] and two.selection == {1}
    menu.close()
    assert two.state.prompts.is_blank


def test_reopening_brings_back_the_marks_and_the_class(two):
    before = two.objects
    assert iou(before[1], LEFT_DISC) > 0.9 and iou(before[2], RIGHT_DISC) > 0.9
    two.double_click(45, 45)
    assert two.workspace.label_id == 1 and two.strokes[60, 45] == 1
    two.click(45, 45, RIGHT)
    two.click(120, 60, RIGHT)  # On the neighbour.
    two.key("Return")
    two.settle()
    after = two.objects
    assert list(after) == [1, 2] and not after[1][45, 45] and (after[2] == before[2]).all()


def test_a_stroke_on_an_object_corrects_that_object_in_one_step(two):
    before = two.objects
    two.drag([(45, 30), (45, 45)], RIGHT)
    two.settle()
    assert not two.objects[1][42, 45] and (two.objects[2] == before[2]).all()
    two.key("Ctrl+Z")
    assert two.state.prompts.is_blank and (two.objects[1] == before[1]).all()


def test_a_box_leaves_other_objects_alone(two):
    before = two.objects
    two.double_click(120, 50)
    two.key("R")
    two.drag([(15, 30), (75, 90)])
    two.settle()
    assert all((two.objects[number] == before[number]).all() for number in before)
    assert iou(two.objects[3], LEFT_DISC) > 0.9


def test_canvas_and_list_share_one_selection(drawn):
    view = drawn.editor.sidebar.objects.list
    drawn.click(20, 20)
    drawn.click(120, 20, modifiers=SHIFT)
    assert drawn.selection == {1, 3}
    assert sorted(index.row() for index in view.selectedIndexes()) == [0, 2]
    QTest.mouseClick(view.viewport(), LEFT, pos=view.visualRect(view.model().index(1)).center())
    assert drawn.selection == {2}
    rim = drawn.place(40, 50).toPoint()  # The canvas outlines it in white.
    assert (drawn.screen()[rim.y(), rim.x() - 6 : rim.x() + 6] == 255).all(-1).any()
    drawn.key("Esc")
    assert not drawn.selection and not view.selectedIndexes()
    for expected in (2, 1, 2):
        drawn.click(50, 50)
        assert drawn.selection == {expected}
    drawn.drag([(2, 2), (100, 100)])
    assert drawn.selection == {1, 2}


def test_neighbours_differ_in_colour_and_keep_it(drawn):
    first, second = drawn.seen_at(15, 15), drawn.seen_at(85, 85)
    assert np.abs(first - second).max() > 30
    drawn.click(15, 15)
    drawn.key("Del")
    drawn.mouse(QEvent.Type.MouseMove, drawn.place(85, 85))
    assert drawn.canvas.hovered == 2
    drawn.mouse(QEvent.Type.MouseMove, drawn.place(100, 110))
    assert (drawn.seen_at(85, 85) == second).all()


@pytest.mark.parametrize(
    ("keys", "numbers"),
    [("Del", [3]), ("M", [1, 3]), ("Ctrl+]", [3, 1, 2]), ("Shift+H", [1, 2, 3])],
)
def test_each_operation_is_one_undo_step(drawn, keys, numbers):
    before = drawn.state
    drawn.drag([(2, 2), (100, 100)])
    drawn.key(keys)
    assert list(drawn.objects) == numbers and drawn.state != before
    drawn.key("Ctrl+Z")
    assert drawn.state is before


def test_overlaps_are_exported_whole_unless_new_objects_keep_out(drawn, tmp_path):
    assert [int(mask.sum()) for _, mask in exported(drawn, tmp_path / "a.json")] == [
        2500,
        2500,
        1200,
    ]
    drawn.editor.sidebar.finding.keep_out.click()
    drawn.polygon(square(100, 20, 130, 70))
    drawn.key("B")
    drawn.key("Esc")
    drawn.drag([(25, 65), (30, 70)])
    drawn.settle()
    objects = drawn.objects
    assert objects[4].sum() == 30 * 50 - 20 * 20
    assert not (objects[5] & (objects[1] | objects[2])).any()


def test_hiding_a_class_shows_what_its_objects_cover(drawn):
    drawn.command("label.add")
    drawn.workspace.live.set_class([2], 2)
    drawn.command("label.hide")
    assert (np.abs(drawn.seen_at(50, 50) - drawn.seen_at(35, 50)) < 25).all()
    assert (np.abs(drawn.seen_at(80, 80) - (60, 130, 70)) < 25).all()


def test_a_stroke_outside_the_box_overrules_it(user, photo):
    user.open(photo)
    user.key("R")
    user.drag([(15, 30), (75, 90)])
    user.settle()
    user.key("B")
    user.drag(ON_RIGHT)
    user.settle()
    assert iou(user.mask > 0, LEFT_DISC | RIGHT_DISC) > 0.9


def test_a_large_mask_is_accepted_off_the_window_s_thread(solved, monkeypatch):
    monkeypatch.setattr("segapp._model.accepting._QUICK_PIXELS", 0)
    before = solved.mask
    solved.key("Return")
    assert solved.state.objects[1].owed and solved.state.prompts.is_blank
    solved.settle()
    assert (solved.objects[1] == before).all() and solved.state.prompts.is_blank
    solved.key("Ctrl+Z")
    assert (solved.mask == before).all() and not solved.state.objects


def test_a_split_loses_no_pixel_and_a_merge_mends_it(drawn):
    whole = drawn.objects[3]
    drawn.key("Shift+S")
    drawn.drag([(140, 3), (140, 20)])
    assert len(drawn.objects) == 3 and "Nothing was split" in drawn.editor.status.hint.text()
    drawn.drag([(140, 3), (138, 50)])
    objects = drawn.objects
    assert objects[3][20, 120] and objects[4][20, 145] and (objects[3] ^ objects[4] == whole).all()
    drawn.key("Ctrl+A")
    drawn.key("M")
    drawn.key("Shift+M")
    assert sorted(int(it.sum()) for it in drawn.objects.values()) == [1200, 4600]
    assert 5 in drawn.objects, "a number was given twice"


def test_a_polygon_that_touches_the_open_mask_joins_it(solved):
    solved.key("Shift+P")
    solved.choose_label(1)
    for corner in [(60, 60), (95, 60), (5, 5), (95, 105), (60, 105)]:
        solved.click(*corner)
        if corner == (5, 5):
            solved.key("Backspace")
    solved.key("Return")
    assert solved.mask[61:105, 61:95].all() and not solved.mask[20, 20] and not solved.state.objects


def test_corners_are_moved_added_and_removed(drawn):
    def expected(corners):
        image = Image.new("1", (160, 120))
        ImageDraw.Draw(image).polygon(corners, 1)
        return np.array(image)

    drawn.click(120, 20)
    drawn.key("Shift+O")
    drawn.drag([(150, 40), (150, 80)])
    drawn.drag([(110, 25), (97, 25)])
    assert (
        iou(drawn.objects[3], expected([(110, 10), (150, 10), (150, 80), (110, 40), (97, 25)]))
        > 0.93
    )
    drawn.click(150, 10, RIGHT)
    assert iou(drawn.objects[3], expected([(110, 10), (150, 80), (110, 40), (97, 25)])) > 0.88


def test_a_solved_outline_changes_only_where_it_is_dragged(two):
    before = two.objects[1]
    two.click(45, 45)
    two.key("Shift+O")
    two.drag([(69, 60), (90, 60)])
    two.key("Return")
    after = two.objects[1]
    assert after[60, 75] and (after == before)[:, :55].all()
    two.key("B")
    two.drag([(45, 30), (45, 40)], RIGHT)
    two.key("F5")
    two.settle()
    assert two.objects[1][60, 75], "a solve took back what was drawn by hand"


def test_the_mask_brush_needs_no_solve_and_solves_leave_its_pixels(user, photo):
    user.open(photo)
    user.key("Shift+B")
    user.drag([(80, 100), (100, 100)])
    assert user.objects[1][100, 90] and not user.workspace.live.solver.solving
    user.drag([(90, 95), (90, 105)], RIGHT)
    assert not user.objects[1][100, 90] and user.objects[1][100, 82]
    user.key("Return")
    user.key("B")
    user.drag(ON_LEFT)
    user.settle()
    user.key("Shift+B")
    user.drag([(45, 20), (45, 40)])
    user.key("Shift+E")
    user.drag([(30, 70), (60, 70)])
    assert not user.workspace.live.solver.solving
    user.key("F5")
    user.settle()
    assert user.mask[22, 45] and not user.mask[70, 45] and user.mask[50, 45]


def test_pins_alone_give_a_mask(user, photo, tmp_path):
    user.open(photo)
    user.key("P")
    user.drag([(80, 100), (100, 100)])
    user.settle()
    ((_, mask),) = exported(user, tmp_path / "a.json")
    assert (mask == user.state.prompts.pins.to_array(bool)).all()


def test_a_box_that_finds_nothing_says_so(user, photo):
    user.open(photo)
    user.key("I")
    user.workspace.set_brush_width(60)
    user.drag([(120, 60)])
    user.key("R")
    user.drag([(110, 50), (130, 70)])
    user.settle()
    assert "Nothing was found in the box" in user.warning


def test_classes_are_found_by_typing_with_recent_ones_first(drawn):
    labels = drawn.state.labels
    for name in ("car", "carrot", "race car", "scarf", "dog"):
        labels = with_new_label(labels, (), name)
    drawn.workspace.live.set_labels(labels, "Classes")
    assert search(drawn, "C", "carr") == ["carrot", "Add “carr”"]
    assert search(drawn, "C", "CA")[:4] == ["carrot", "car", "race car", "scarf"]
    assert search(drawn, "C", "car")[0] == "car" and drawn.workspace.label_id == 2
    drawn.click(120, 20)
    search(drawn, "Shift+C", "zebra")
    assert drawn.state.label(drawn.state.objects[3].class_id).name == "zebra"


def test_objects_are_copied_to_a_smaller_image_with_their_numbers_and_classes(drawn, tmp_path):
    drawn.workspace.live.change_label(1, "Rename", name="tile")
    drawn.click(85, 85)
    drawn.click(120, 20, modifiers=SHIFT)
    drawn.key("Ctrl+C")
    before = drawn.objects
    Image.new("RGB", (130, 100)).save(tmp_path / "small.png")
    drawn.open(tmp_path / "small.png")
    drawn.key("Ctrl+V")
    assert list(drawn.objects) == [2, 3] and "cut off" in drawn.warning
    assert all((it == before[n][:100, :130]).all() for n, it in drawn.objects.items())
    assert drawn.state.label(drawn.state.objects[2].class_id).name == "tile"


def test_enter_during_a_solve_holds_when_the_image_is_left(user, tmp_path, held_solves):
    (folder := tmp_path / "set").mkdir()
    for name in ("a.png", "b.png"):
        two_discs(folder / name)
    user.open(folder)
    user.drag(ON_LEFT)
    user.drag(ON_RIGHT)
    for keys in ("Return", "D"):
        user.key(keys)
    held_solves.set()
    user.settle()
    user.editor.exchange.export("coco", tmp_path / "set.json", whole_set=True)
    user.settle()
    assert len(json.loads((tmp_path / "set.json").read_bytes())["annotations"]) == 1
    user.key("A")
    user.settle()
    assert len(user.state.objects) == 1 and user.state.prompts.is_blank


def test_a_stroke_after_enter_during_a_solve_starts_the_next_object(user, photo, held_solves):
    user.open(photo)
    user.drag(ON_LEFT)
    user.key("Return")
    search(user, "C", "second")
    user.drag(ON_RIGHT)
    user.key("Return")
    search(user, "C", "third")
    user.polygon(square(5, 100, 25, 115))
    held_solves.set()
    user.settle()
    assert iou(user.objects[1], LEFT_DISC) > 0.9 and iou(user.objects[2], RIGHT_DISC) > 0.9
    names = [user.state.label(it.class_id).name for it in user.state.objects]
    assert names == ["Object", "second", "third"]


def test_an_ignore_stroke_during_a_solve_restarts_it(solved, held_solves):
    solved.key("I")
    for x in (35, 55):
        solved.drag([(x, 45), (x, 50)])
    held_solves.set()
    solved.settle()
    assert not solved.state.prompts.mask.within(solved.state.ignore)


def test_a_clash_is_said_before_an_accept_or_an_export(solved, questions):
    solved.workspace.live.set_area(AreaLimit(1, None, 2))
    solved.key("Return")
    solved.settle()
    assert "Nothing was accepted" in solved.warning
    solved.key("Return")
    assert not solved.state.objects and "does not follow" in solved.warning
    questions.agree = False
    solved.key("Ctrl+E")
    assert "does not follow" in questions.asked[0]


def test_looking_while_the_model_reads_the_image_changes_nothing(solved, monkeypatch):
    session, go = solved.workspace.live, threading.Event()
    monkeypatch.setattr(controller, "encode_for_prior", lambda *_, **__: not go.wait(60))
    monkeypatch.setattr(worker, "_has_prior", lambda *_: False)
    session.history.amend(
        replace(session.state, settings=replace(session.state.settings, prior="sam"))
    )
    session.solver.restart()
    session.solver.encode()
    before = session.state
    solved.command("view.costs")
    solved.wait_until(lambda: session.solver.solution)
    go.set()
    solved.settle()
    assert session.state is before


def test_a_limit_that_comes_and_goes_keeps_the_corrections(solved):
    solved.click(45, 45, RIGHT)
    solved.settle()
    before = solved.mask
    solved.workspace.live.set_area(AreaLimit(1, None, 900))
    solved.settle()
    assert solved.mask.sum() <= 900 and solved.state.prompts.start.mask
    solved.workspace.live.remove_constraint(("area", 1))
    solved.settle()
    assert (solved.mask == before).all()


def test_corrections_of_similar_things_change_no_other_and_survive_teaching(user, tmp_path):
    rows, columns = np.mgrid[:120, :160]
    centres = [(20 + 30 * across, 25 + 35 * down) for down in range(3) for across in range(5)]
    discs = [np.hypot(columns - x, rows - y) < 9 for x, y in centres]
    pixels = 60 + 140 * np.any(discs[:-1], axis=0) - 45 * discs[-1]
    pixels = pixels + np.random.default_rng(0).normal(0, 3, pixels.shape)
    Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / "cells.png")
    user.open(tmp_path / "cells.png")
    user.workspace.live.change_settings(mode="similar")
    user.drag([(16, 25), (24, 25)])
    user.drag([(5, 42), (150, 42)], RIGHT)
    user.settle()
    found = user.objects
    assert len(found) == len(user.state.objects) == 14
    user.click(*centres[-1])
    user.settle()
    assert all((user.objects[number] == pixels).all() for number, pixels in found.items())
    added = max(user.objects)
    assert iou(user.objects[added], discs[-1]) > 0.8
    user.click(*centres[1])
    user.key("Del")
    user.click(*centres[2])
    user.click(*centres[3], modifiers=SHIFT)
    user.key("M")
    before = user.objects
    user.drag([(5, 78), (150, 78)], RIGHT)
    user.settle()
    assert list(user.objects) == list(before) and len(before) == 13
    assert not user.mask[discs[1]].any() and (user.objects[added] == before[added]).all()
    user.drag([(46, 25), (54, 25)])  # A stroke asks for the deleted one back.
    user.settle()
    assert user.mask[discs[1]].mean() > 0.8


def test_touching_objects_of_a_mask_are_split_at_their_necks(user, photo):
    user.open(photo)
    user.key("Shift+B")
    user.workspace.set_brush_width(40)
    for x in (60, 94):
        user.click(x, 60)
    whole = user.objects[1]
    user.command("object.necks")
    user.settle()
    first, second = user.objects.values()
    assert (first ^ second == whole).all() and first[60, 60] != first[60, 94]


def test_a_stroke_outlasts_an_edit_that_arrives_in_its_midst(drawn):
    drawn.workspace.live.merge([1, 3])
    drawn.key("I")
    drawn.command("object.all")
    drawn.command("object.necks")
    drawn.mouse(QEvent.Type.MouseButtonPress, drawn.place(100, 100), LEFT, LEFT)
    drawn.wait_until(lambda: len(drawn.state.objects) == 3)
    drawn.mouse(QEvent.Type.MouseButtonRelease, drawn.place(140, 100), LEFT)
    assert drawn.state.ignore.at(120, 100) and len(drawn.state.objects) == 3


def test_an_erased_mark_acts_where_it_is(solved):
    solved.paint(1, ON_RIGHT)
    solved.settle()
    before = solved.mask
    solved.key("E")
    solved.workspace.set_brush_width(12)
    solved.drag(ON_RIGHT)
    solved.settle()
    assert solved.state.prompts.start.mask, "it was solved afresh"
    assert not solved.mask[RIGHT_DISC].any() and (solved.mask == before)[:, :80].all()
