"""Undo in a set: it survives a visit to another image, and one step may span many images."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from segapp._model import edits
from segapp._session import set_history
from segapp._session.dataset import Dataset
from tests.gui.scenes import ON_GROUND, ON_LEFT, two_discs
from tests.gui.test_one_place import draw, go_to

NAMES = [f"{letter}.png" for letter in "abcde"]


@pytest.fixture
def folder(user, tmp_path):
    (folder := tmp_path / "set").mkdir()
    for name in NAMES:
        two_discs(folder / name)
    user.open(folder)
    return folder


def saved(user, folder):
    """The class ids of each image's objects on the disk."""
    user.settle()
    dataset = Dataset(folder)
    found = (dataset.saved(name) for name in NAMES)
    return [snapshot and [obj.class_id for obj in snapshot.state.objects] for snapshot in found]


def test_an_edit_in_mid_solve_stays_and_the_next_image_stays_new(user, folder):
    user.paint(1, ON_LEFT)
    user.paint(0, ON_GROUND)
    user.key("Return")
    user.polygon([(100, 90), (130, 90), (130, 110)])
    user.key("D")
    user.key("A")
    user.settle()
    draw(user, 80)
    assert saved(user, folder) == [[1, 1, 1], None, None, None, None]


def test_undo_and_an_unfinished_polygon_survive_a_visit(user, folder):
    draw(user, 10)
    user.workspace.live.delete([1])
    for corner in [(100, 90), (130, 90)]:
        user.click(*corner)
    go_to(user, "e.png")
    assert not user.canvas.tool.is_midway
    go_to(user, "a.png")
    user.click(130, 110)
    user.key("Return")
    assert user.mask[95, 125]
    user.key("Ctrl+Z")
    user.key("Ctrl+Z")
    assert saved(user, folder)[0] == [1] and user.mask[14, 22]


def test_undo_never_removes_a_class_that_another_image_has_used_since(user, folder):
    draw(user, 10)
    user.command("label.add")
    go_to(user, "b.png")
    user.choose_label(2)
    draw(user, 10)
    go_to(user, "a.png")
    user.command("undo")
    assert saved(user, folder)[:2] == [[], [2]]


def test_past_the_bound_on_memory_only_undo_is_lost(user, folder, monkeypatch):
    monkeypatch.setattr(set_history, "_MAX_BYTES", 0)
    draw(user, 10)
    for name in ("e.png", "a.png"):
        go_to(user, name)
    assert len(user.state.objects) == 1 and not user.window.commands["undo"].isEnabled()


def test_an_edit_of_many_images_is_one_step_and_spares_later_work(user, folder):
    user.command("label.add")
    user.choose_label(1)
    for name in NAMES[:4]:
        go_to(user, name)
        draw(user, 10)
    user.open(folder.parent / two_discs(folder.parent / "other.png").name)
    user.open(folder)  # Now none of the work is in memory.
    go_to(user, "e.png")
    change = partial(edits.reclassed, numbers=[1], class_id=2)
    user.editor.folder.edit_images("Change class", dict.fromkeys(NAMES[:3], change), flagged=True)
    assert saved(user, folder) == [[2], [2], [2], [1], None]
    assert Dataset(folder).flagged == {*NAMES[:3]}
    user.key("Ctrl+Z")
    assert saved(user, folder) == [[1], [1], [1], [1], None] and not Dataset(folder).flagged
    user.key("Ctrl+Y")
    go_to(user, "b.png")
    draw(user, 40)
    go_to(user, "c.png")
    assert np.unique(user.mask).tolist() == [0, 2]
    user.key("Ctrl+Z")
    assert saved(user, folder) == [[1], [2, 1], [1], [1], None] and "b.png" in user.warning


def test_a_rule_that_a_person_sets_holds_for_every_image_and_a_default_does_not(user, folder):
    for name in NAMES[:2]:
        go_to(user, name)
        draw(user, 10)
    session = user.workspace.live
    session.set_rules(replace(session.state.rules, split=True), "Split objects")
    user.settle()
    assert Dataset(folder).index.rules is None
    session.set_rules(replace(session.state.rules, min_area=9), "Drop small objects")
    user.settle()
    assert Dataset(folder).saved("a.png").state.rules.min_area == 9
