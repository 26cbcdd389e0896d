"""Edits that are made while a solve runs are in the document at once."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtTest import QTest

from segapp._model import edits
from segapp._model.box import Box
from segapp._model.labels import with_new_label
from segapp._model.prompts import AreaLimit
from segapp._segment import pipeline
from segapp._session.output import finished
from segapp._session.solve.warmup import wait_until_ready
from segapp._session.storage.project import load_saved
from tests.gui.driver import RIGHT
from tests.gui.scenes import LEFT_DISC, ON_LEFT, RIGHT_DISC, iou
from tests.gui.test_prior import Model

LEFT_BOX, RIGHT_BOX = [(12, 25), (78, 95)], [(95, 35), (145, 85)]
WHOLE = Box.of_shape(LEFT_DISC.shape)
SQUARE = [(5, 100), (25, 100), (25, 115), (5, 115)]


@pytest.fixture
def solves(monkeypatch):
    """No solve ends until this event is set."""
    wait_until_ready()  # Or the warm-up's solves would be held too.
    may_go_on, run = threading.Event(), pipeline.run

    def held(*arguments, **options):
        may_go_on.wait(60)
        return run(*arguments, **options)

    monkeypatch.setattr(pipeline, "run", held)
    yield may_go_on
    may_go_on.set()


@pytest.fixture
def two_classes(user, photo):
    user.open(photo)
    user.workspace.live.set_labels(with_new_label(user.state.labels, (), "cat"), "Add label")
    return user


def classes(user):
    return [obj.class_id for obj in user.state.objects]


def test_quitting_in_mid_solve_keeps_the_object_and_the_edits_after_it(user, photo, solves):
    user.open(photo)
    user.drag(ON_LEFT)
    user.key("Return")
    user.polygon(SQUARE)
    assert [bool(obj.owed) for obj in user.state.objects] == [True, False]
    project = user.workspace.project
    user.window.close()
    solves.set()
    disc, square = finished(load_saved(project)).state.objects
    assert iou(disc.mask.pixels(WHOLE), LEFT_DISC) > 0.95
    assert square.mask.pixels(WHOLE).sum() == 20 * 15


def test_an_object_can_be_reclassed_undone_and_reopened_before_it_is_solved(two_classes, solves):
    user, session = two_classes, two_classes.workspace.live
    user.drag(ON_LEFT)
    user.key("Return")
    session.set_class([1], 2)
    session.reopen([1])
    assert user.state.prompts.class_ids == {2} and not user.state.objects
    user.key("Ctrl+Z")
    solves.set()
    user.settle()
    assert classes(user) == [2] and iou(user.objects[1], LEFT_DISC) > 0.95
    user.key("Ctrl+Z")
    user.settle()
    assert classes(user) == [1] and iou(user.objects[1], LEFT_DISC) > 0.95


def test_an_unsolved_object_is_shown_where_its_strokes_are(user, photo, solves):
    user.open(photo)
    user.drag(ON_LEFT)
    rows, columns = np.nonzero(user.strokes)
    user.drag([(5, 112), (150, 112)], RIGHT)
    user.key("Return")
    wanted = Box((rows.min(), columns.min()), (rows.max() + 1, columns.max() + 1))
    assert user.state.objects[1].box == wanted


def test_attributes_that_are_set_during_a_correction_s_solve_stay(user, photo, solves):
    user.open(photo)
    session = user.workspace.live
    user.polygon([(30, 45), (60, 45), (60, 75), (30, 75)])
    session.reopen([1])
    user.command("tool.brush")
    user.drag(ON_LEFT)
    user.key("Return")
    described = replace(user.state.objects[1], attributes={"occluded": True})
    assert described.owed
    session.change("Attributes", lambda state: edits.put(state, [described]))
    solves.set()
    user.settle()
    assert user.state.is_solved and user.state.objects[1].attributes == {"occluded": True}


@pytest.mark.parametrize("row", [1, 2])
@pytest.mark.parametrize("waits", [True, False])
def test_a_second_box_elsewhere_starts_a_second_object(two_classes, row, waits):
    user = two_classes
    user.key("R")
    user.drag(LEFT_BOX)
    if waits:
        user.settle()
    user.choose_label(row)
    user.drag(RIGHT_BOX)
    user.key("Return")
    user.settle()
    assert classes(user) == [1, row]
    assert min(map(iou, user.objects.values(), (LEFT_DISC, RIGHT_DISC))) > 0.9


def test_the_highlighted_class_is_the_one_that_is_saved(two_classes, new_user, photo):
    user = two_classes
    user.key("R")
    user.drag(LEFT_BOX)
    user.settle()
    user.choose_label(2)
    user.key("Return")
    user.drag(RIGHT_BOX)
    user.settle()
    user.window.close()
    (again := new_user()).open(photo)
    assert again.workspace.label_id == 2
    again.key("Return")
    assert classes(again) == [2, 2]


def test_an_object_that_undo_opens_again_keeps_its_class(two_classes):
    user = two_classes
    user.key("R")
    user.drag(LEFT_BOX)
    user.choose_label(2)
    user.drag(RIGHT_BOX)
    user.key("Ctrl+Z")
    user.key("Return")
    assert classes(user) == [1]


@pytest.mark.parametrize("goes_on", [False, True])
def test_accepted_marks_that_find_nothing_new_do_not_vanish_in_silence(two_classes, goes_on):
    user, session = two_classes, two_classes.workspace.live
    session.change_settings(mode="similar")
    said = []
    user.workspace.warned.connect(lambda message: said.append(message.text))
    for row in (1, 2):
        user.settle()
        user.choose_label(row)
        painting = session.begin_painting("strokes", row)
        painting.line(*ON_LEFT[:2], 6)
        session.accept()
    if goes_on:
        session.set_box(Box((100, 5), (115, 25)), 1)
    user.settle()
    assert 2 not in classes(user) and "nothing that is not labelled" in said[-1]
    assert goes_on or user.state.prompts.class_ids == {2}


def test_a_new_label_takes_its_name_from_the_keys(solved):
    solved.key("Ctrl+N")
    QTest.keyClicks(solved.window.focusWidget(), "bird\r")
    solved.wait_until(lambda: solved.state.labels[-1].name == "bird", 10)
    assert solved.state.prompts.mask and not solved.state.objects


def test_an_accept_before_the_model_has_answered_gets_the_model_s_mask(user, photo, monkeypatch):
    model = Model(monkeypatch)
    model.downloaded = True
    user.open(photo)
    user.workspace.live.change_settings(prior="sam")
    user.key("R")
    user.drag(LEFT_BOX)
    user.wait_until(lambda: user.state.prompts.mask)
    user.key("Return")
    assert model.priors[0] is None and user.state.objects[1].owed
    model.may_encode.set()
    user.settle()
    assert model.priors[-1] == "sam" and user.state.is_solved and len(user.state.objects) == 1


def test_a_deleted_class_leaves_no_limit_behind(two_classes):
    user, session = two_classes, two_classes.workspace.live
    user.drag(ON_LEFT)
    user.settle()
    session.set_area(AreaLimit(2, 500, None))
    user.settle()
    session.accept(anyway=True)
    session.set_labels(user.state.labels[:2], "Delete label")
    user.settle()
    saved = load_saved(user.workspace.project)
    assert saved.state.objects == user.state.objects and len(saved.state.objects) == 1
    assert not saved.notes


def test_a_reopened_object_stays_beneath_one_that_covers_it(two_classes):
    user = two_classes
    user.polygon([(20, 20), (80, 20), (80, 80), (20, 80)])
    user.choose_label(2)
    user.polygon([(40, 40), (100, 40), (100, 100), (40, 100)])
    user.workspace.live.select(())
    before = user.seen_at(60, 60)
    user.workspace.live.reopen([1])
    user.settle()
    assert user.mask[60, 60] == 2 and np.array_equal(user.seen_at(60, 60), before)


def test_a_selected_object_is_dragged_whole_and_stops_at_the_edge(two_classes):
    user = two_classes
    user.polygon(SQUARE)
    before = user.objects[1]
    user.command("tool.select")
    user.drag([(10, 105), (30, 80), (50, 65)])
    assert np.array_equal(user.objects[1], np.roll(before, (-40, 40), (0, 1)))
    user.drag([(50, 65), (20, 65), (0, 65)])
    assert user.state.objects[1].box.start[1] == 0 and user.objects[1].sum() == before.sum()
