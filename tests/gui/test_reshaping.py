import numpy as np
import pytest
from PySide6.QtTest import QTest
from scipy import ndimage

from segapp._gui.dialogs.attributes import AttributesDialog
from segapp._gui.dialogs.reshape import ReshapeDialog


@pytest.fixture
def squares(user, photo):
    """A user who has drawn two squares side by side, and selected both."""
    user.open(photo)
    for left in (20, 50):
        user.polygon([(left, 30), (left + 20, 30), (left + 20, 50), (left, 50)])
        user.command("accept") if user.window.commands["accept"].isEnabled() else None
        user.settle()
    user.command("object.all")
    return user


def reshape(user, operation, distance):
    user.command("object.reshape")
    dialog = next(one for one in user.window.findChildren(ReshapeDialog) if one.isVisible())
    dialog.operation.setCurrentIndex(dialog.operation.findData(operation))
    dialog.distance.setValue(distance)
    dialog.accept()
    user.settle()


def test_rings_are_new_objects_that_do_not_overlap(squares):
    before = squares.objects
    reshape(squares, "ring", 8)
    after, either = squares.objects, before[1] | before[2]
    assert [label.name for label in squares.state.labels][-1] == "ring"
    assert np.array_equal(after[1], before[1]) and not (after[3] & after[4]).any()
    band = (ndimage.distance_transform_edt(~either) <= 8) & ~either
    assert np.array_equal(after[3] | after[4], band)
    squares.command("undo")
    assert squares.objects.keys() == {1, 2} and len(squares.state.labels) == 2


def test_shrinking_never_loses_an_object(squares):
    before = squares.objects
    reshape(squares, "shrink", 40)
    assert "shrink by less" in squares.warning and squares.objects[1].sum() == before[1].sum()
    reshape(squares, "shrink", 1)
    assert np.array_equal(squares.objects[1], ndimage.binary_erosion(before[1]))


def test_only_the_attributes_that_are_edited_change(squares):
    def edit(change):
        squares.command("object.attributes")
        change(dialog := squares.window.findChildren(AttributesDialog)[-1])
        dialog.accept()

    def grade(dialog):
        QTest.keyClicks(dialog.name, "grade")
        dialog.add_text.click()
        QTest.keyClicks(dialog.fields["grade"], "3")

    squares.workspace.live.select([1])
    edit(grade)
    squares.command("object.all")
    edit(lambda dialog: dialog.fields["occluded"].click())
    found = [obj.attributes for obj in squares.state.objects]
    assert found == [{"grade": 3, "occluded": True}, {"occluded": True}]
