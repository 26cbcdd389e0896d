"""Touchpads and pens, by the events that each system sends."""

import pytest
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QInputDevice, QPointingDevice, QTabletEvent, QWheelEvent
from PySide6.QtWidgets import QApplication

from tests.gui.driver import LEFT, NONE, PLAIN
from tests.gui.scenes import ON_LEFT, ON_RIGHT

UNPHASED, CTRL = Qt.ScrollPhase.NoScrollPhase, Qt.KeyboardModifier.ControlModifier


def scroll(user, turn, pixels=(0, 0), phase=UNPHASED, keys=PLAIN):
    """Whether it zoomed, and how far the image moved."""
    before, at = user.canvas.view, QPointF(200, 200)
    event = QWheelEvent(at, at, QPoint(*pixels), QPoint(*turn), NONE, keys, phase, False)
    QApplication.sendEvent(user.canvas, event)
    after = user.canvas.view
    return (
        "zoomed"
        if after.zoom != before.zoom
        else (after.left - before.left, after.top - before.top)
    )


@pytest.mark.parametrize(
    ("event", "effect"),
    [
        ({"turn": (0, 120)}, "zoomed"),
        ({"turn": (0, -30)}, "zoomed"),  # A free-spinning wheel.
        ({"turn": (6, 18), "pixels": (3, 9), "phase": Qt.ScrollPhase.ScrollUpdate}, (3, 9)),
        ({"turn": (0, 22)}, (0, 11)),  # Windows and X11 give no phase.
        ({"turn": (-30, 0)}, (-15, 0)),
        ({"turn": (0, 22), "keys": CTRL}, "zoomed"),  # A pinch on Windows.
    ],
)
def test_a_wheel_zooms_and_two_fingers_pan(user, photo, event, effect):
    user.open(photo)
    assert scroll(user, **event) == effect


def test_a_swipe_stays_a_pan_and_the_guess_can_be_overruled(user, photo):
    user.open(photo)
    assert [scroll(user, (0, it)) for it in (8, 30)] == [(0, 4), (0, 15)]
    user.command("scrolling.zooms")
    assert scroll(user, (0, 22)) == "zoomed"


def test_a_pen_paints_and_its_other_end_erases(solved):
    def draw(end, points):
        kinds, can = QInputDevice.DeviceType, QInputDevice.Capability
        pen = QPointingDevice("pen", 1, kinds.Stylus, end, can.Position, 1, 3)

        def touch(kind, held):
            at = solved.place(*points[0])
            event = QTabletEvent(kind, pen, at, at, 1, 0, 0, 0, 0, 0, PLAIN, LEFT, held)
            QApplication.sendEvent(solved.canvas, event)
            assert not event.isAccepted(), "Qt would send no mouse event"

        touch(QEvent.Type.TabletPress, LEFT)
        solved.drag(points)
        touch(QEvent.Type.TabletRelease, NONE)
        solved.settle()

    solved.choose_label(1)
    draw(QPointingDevice.PointerType.Pen, ON_RIGHT)
    draw(QPointingDevice.PointerType.Eraser, ON_LEFT)
    assert solved.strokes[60, 120] == 1 and not solved.strokes[60, 45]
    solved.drag(ON_LEFT)
    assert solved.strokes[60, 45] == 1
