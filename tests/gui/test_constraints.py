import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from tests.gui.driver import LEFT
from tests.gui.scenes import LEFT_DISC, ON_RIGHT, RIGHT_DISC, iou


def listed(user):
    rows = user.editor.sidebar.constraints.list
    return [rows.item(at).text() for at in range(rows.count())]


def test_a_box_alone_finds_the_object_and_can_be_adjusted_and_removed(user, photo):
    user.open(photo)
    user.key("R")
    user.drag([(78, 95), (12, 25)])
    user.settle()
    assert iou(user.mask == 1, LEFT_DISC) > 0.95
    left, top, right, bottom = user.state.prompts.box.rect
    user.drag([(right, 60), (149.5, 70)])  # To the border between two pixels.
    user.settle()
    assert user.state.prompts.box.rect == (left, top, 150, bottom) and user.mask[60, 120] == 1
    QTest.mouseClick(user.editor.sidebar.constraints.remove, LEFT)
    user.settle()
    assert not listed(user) and not user.mask.any()
    user.key("Ctrl+Z")
    assert listed(user)[0].startswith("Box") and user.mask[60, 120] == 1


def test_a_stroke_that_strays_out_of_the_box_is_no_clash(user, photo):
    user.open(photo)
    user.key("R")
    user.drag([(12, 25), (78, 95)])
    user.key("B")
    user.drag([(45, 60), (90, 60)])
    user.settle()
    assert not user.warning and user.mask[60, 45] and not user.mask[:, 79:].any()


def test_pins_hold_and_look_unlike_strokes(solved):
    solved.key("P")
    solved.paint(0, [(45, 45)])
    solved.workspace.set_brush_width(30)
    solved.paint(1, [(85, 95)])
    solved.settle()
    assert solved.mask[86:105, 76:95].all() and solved.mask[45, 45] == 0
    assert len(listed(solved)) == 2
    stripes = {tuple(solved.seen_at(x, 95) > 240) for x in np.arange(80, 84, 0.25)}
    assert len(stripes) == 2


def test_the_area_slider_solves_as_it_moves_and_is_one_undo_step(solved):
    free, editor = solved.mask, solved.editor.sidebar.constraints.area
    solved.key("1")
    solved.key("L")
    for position in (280, 250):
        editor.slider.setValue(position)
        solved.settle()
        limit = solved.state.prompts.areas[0].max
        assert 0.5 * limit < solved.mask.sum() <= limit < free.sum()
    solved.key("Ctrl+Z")
    assert solved.state.prompts.areas[0].max == free.sum()
    editor.kind.setCurrentIndex(2)
    editor.unit.setCurrentIndex(1)
    editor.amount.setValue(2345)
    solved.settle()
    assert solved.mask.sum() == 2345


def test_a_clash_is_marked_and_keeps_the_last_good_mask(solved):
    solved.key("1")
    solved.key("L")
    solved.settle()
    good = solved.mask
    solved.editor.sidebar.constraints.area.slider.setValue(1)
    solved.settle()
    assert listed(solved)[0].startswith("Clash") and "Object" in solved.warning
    assert (solved.mask == good).all()
    solved.key("Ctrl+Z")
    solved.settle()
    assert not listed(solved)[0].startswith("Clash") and not solved.warning


def test_keep_apart_splits_two_spots_and_a_spot_can_be_moved(solved):
    solved.key("K")
    solved.drag([(45, 42)])
    solved.drag([(45, 78)])
    solved.settle()
    assert solved.mask[42, 45] != solved.mask[78, 45]
    solved.drag([(45, 78), (80, 100)])
    solved.settle()
    assert listed(solved) == ["Keep apart 1"]
    assert (solved.mask[42, 45], solved.mask[100, 80]) == (1, 0)


def test_the_mode_switch_finds_what_looks_alike(solved):
    assert not solved.mask[RIGHT_DISC].any()
    QTest.keyClick(solved.editor.sidebar.finding.modes["similar"], Qt.Key.Key_Space)
    solved.settle()
    assert iou(solved.mask > 0, LEFT_DISC | RIGHT_DISC) > 0.9
    solved.key("Ctrl+Z")
    assert solved.editor.sidebar.finding.modes["object"].isChecked()


def test_an_area_can_be_limited_while_an_accept_waits_for_its_solve(solved):
    solved.paint(1, ON_RIGHT)
    solved.command("accept")
    solved.command("area")
    solved.settle()
    assert solved.state.objects and solved.state.prompts.areas
    assert solved.editor.sidebar.constraints.area.isVisible()
