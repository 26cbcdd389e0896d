"""Nothing moves under the pointer, messages leave, and Esc backs out."""

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication

from segapp._gui.panels.proposals import ProposalBar
from segapp._model.labels import FIRST_LABELS, Label
from tests.gui.scenes import ON_LEFT, ON_RIGHT
from tests.gui.test_objects import search
from tests.gui.test_random_work import make


def place(widget):
    return QRect(widget.mapTo(widget.window(), QPoint()), widget.size())


def test_no_control_moves_as_boxes_objects_and_messages_come(user, photo):
    user.open(photo)
    parts = [
        user.canvas,
        *filter(QAbstractButton.isVisible, user.window.findChildren(QAbstractButton)),
    ]
    before = [*map(place, parts)]
    user.key("R")
    for do in (
        lambda: user.drag([(12, 25), (78, 95)]),
        lambda: user.key("Return"),
        lambda: user.workspace.warn("A long message. " * 60),
    ):
        do()
        user.settle()
        assert [*map(place, parts)] == before
    banner = user.editor.banner
    assert banner.more.isVisible() and not place(banner).intersects(place(user.canvas))
    assert not user.editor.main_bar.widgetForAction(user.window.commands["accept"]).isEnabled()


def test_a_complaint_leaves_with_the_next_edit_and_a_warning_stays(user, photo):
    user.open(photo)
    user.workspace.guarded(user.workspace.live.accept)
    assert "no object to accept" in user.warning
    user.drag(ON_LEFT)
    assert not user.warning
    user.workspace.warn("The scale was guessed.")
    user.drag(ON_RIGHT)
    assert user.warning == "The scale was guessed."


def test_esc_ends_each_mode_in_turn_and_then_discards_the_open_mask(solved):
    mask = solved.mask
    solved.command("job.cutout")
    solved.settle()
    buttons = solved.editor.jobs["cutout"].findChildren(QAbstractButton)
    refine = next(button for button in buttons if "hair" in button.text())
    refine.setFocus()
    refine.click()
    assert solved.canvas.is_lent
    QTest.keyClick(refine, Qt.Key.Key_Escape)
    assert not solved.canvas.is_lent and not refine.isChecked()
    solved.key("V")
    solved.key("Esc")
    assert not solved.canvas.look.bare and solved.mask.any()
    solved.key("Esc")
    assert solved.state.is_blank
    solved.key("Ctrl+Z")
    assert np.array_equal(solved.mask, mask)


@pytest.mark.parametrize(
    ("keys", "chosen"), [("0", 0), ("1", 1), ("13", 13), ("17", 7), ("90", 90)]
)
def test_a_label_is_chosen_by_typing_its_number(user, photo, monkeypatch, keys, chosen):
    monkeypatch.setattr("segapp._gui.panels.labels._SECONDS_BETWEEN_DIGITS", 60)
    user.open(photo)
    others = (Label(number, f"Class {number}", (number, 0, 0)) for number in (7, 13, 90))
    user.workspace.live.set_labels((*FIRST_LABELS, *others), "Add label")
    for key in keys:
        user.key(key)
    assert user.workspace.label_id == chosen


def test_the_first_screen_does_not_overlap_itself_on_a_small_screen(window):
    window.resize(640, 330)
    QApplication.processEvents()
    card = window.welcome.card
    assert card.height() >= card.minimumSizeHint().height()
    assert card.width() >= card.minimumSizeHint().width()


@pytest.mark.parametrize("kind", ["folder", "volume"])
def test_the_editor_fits_a_small_screen_at_double_scale(user, tmp_path, kind):
    user.open(make(kind, tmp_path))
    assert user.window.minimumWidth() <= 1366 / 2 and user.window.minimumHeight() <= 720 / 2
    user.command("job.measure")
    user.settle()
    assert user.window.minimumWidth() <= 1366 / 2 and user.window.minimumHeight() <= 720 / 2


def test_stains_have_their_usual_colours(user, tmp_path):
    planes = np.zeros((3, 30, 90), np.uint16)
    for channel in range(3):
        planes[channel, :, 30 * channel : 30 * channel + 30] = 900
    names = {"axes": "CYX", "Channel": {"Name": ["DAPI", "other", "Alexa 488"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, metadata=names, photometric="minisblack")
    user.open(tmp_path / "a.ome.tif")
    assert [int(user.seen_at(x, 15).argmax()) for x in (15, 45, 75)] == [2, 0, 1]


def test_a_bar_under_a_wide_image_does_not_shift_it(user, tmp_path):
    tifffile.imwrite(tmp_path / "wide.tif", np.zeros((20, 400), np.uint8))
    user.open(tmp_path / "wide.tif")
    before = user.canvas.view
    user.window.findChild(ProposalBar).show()
    QApplication.processEvents()
    assert user.canvas.view.height < before.height
    assert user.canvas.view.device_rect() == before.device_rect()


def test_measuring_a_volume_fits_the_sidebar_and_asks_for_examples(user, tmp_path):
    voxels = np.random.default_rng(0).integers(0, 9999, (9, 40, 50), np.uint16)
    tifffile.imwrite(tmp_path / "stack.tif", voxels, imagej=True, metadata={"axes": "ZYX"})
    user.open(tmp_path / "stack.tif")
    user.window.resize(1024, 640)
    user.command("job.measure")
    user.settle()
    sidebar = user.editor.sidebar
    assert sidebar.width() <= sidebar.parentWidget().width()
    assert user.editor.status.hint.text().startswith("Paint on a few of the objects")


def test_a_series_of_volumes_offers_neither_proposals_nor_a_carry(user, tmp_path):
    series = np.zeros((2, 6, 20, 30), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", series, imagej=True, metadata={"axes": "TZYX"})
    user.open(tmp_path / "a.tif")
    assert not user.editor.proposal_switch.switch.isEnabled()
    assert not user.window.commands["carry"].isEnabled()
    user.open(make("folder", tmp_path))
    assert user.editor.proposal_switch.switch.isEnabled()


def test_naming_a_new_label_in_a_set_asks_nothing(user, tmp_path, questions):
    user.open(make("folder", tmp_path))
    user.key("Ctrl+N")
    field = user.window.focusWidget()
    QTest.keyClicks(field, "bed rock")
    QTest.keyClick(field, Qt.Key.Key_Return)
    user.settle()
    assert user.state.labels[-1].name == "bed rock" and not questions.asked


@pytest.mark.parametrize("is_solved", [True, False])
def test_what_was_just_accepted_changes_class_without_being_selected(solved, is_solved):
    solved.key("Return")
    solved.command("tool.box")
    solved.drag([(90, 30), (150, 90)])
    if is_solved:
        solved.settle()
    solved.key("Return")
    search(solved, "Shift+C", "zebra")
    solved.settle()
    names = [solved.state.label(obj.class_id).name for obj in solved.state.objects]
    assert names == ["Object", "zebra"]
