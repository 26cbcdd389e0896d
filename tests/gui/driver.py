"""Works the window as a person would: with the mouse and the keyboard."""

import time
from pathlib import Path

import numpy as np
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QImage, QKeySequence, QMouseEvent, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

LEFT, MIDDLE, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.MiddleButton, Qt.MouseButton.NoButton
RIGHT = Qt.MouseButton.RightButton
PLAIN, SHIFT = Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier
# The first solve on a machine compiles the kernels.
PATIENCE = 600


class User:
    """Points are in image pixels, and stand for the middle of the pixel."""

    def __init__(self, window):
        self.window, self.workspace, self.editor = window, window.workspace, window.editor
        self.canvas = self.editor.canvas
        self.modifiers = PLAIN

    @property
    def state(self):
        return self.workspace.session.state

    @property
    def mask(self):
        return self.workspace.snapshot().annotation().mask

    @property
    def objects(self):
        """The pixels of each object that would be exported, by its number."""
        found = {}
        for it in self.workspace.snapshot().annotation().instances():
            found[it.number] = np.zeros(self.state.shape, bool)
            found[it.number][it.box.slices] = it.mask.pixels()
        return found

    @property
    def selection(self):
        return self.workspace.session.selection

    @property
    def strokes(self):
        return self.state.prompts.strokes.to_array()

    @property
    def warning(self):
        return self.editor.banner.text.text() if self.editor.banner.isVisible() else ""

    def open(self, path, page=None):
        self.editor.opener.open(Path(path), page)
        self.settle()

    def open_to_paint(self, path):
        """Without waiting for the solver, which takes seconds to start in a new process."""
        self.editor.opener.open(Path(path))
        self.wait_until(lambda: self.workspace.session)
        QApplication.processEvents()

    def wait_until(self, condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the window never got there"
            QApplication.processEvents()
            time.sleep(0.001)

    def settle(self):
        """Until everything is solved, saved and drawn."""

        def is_idle():
            QApplication.processEvents()
            if self.workspace.autosave.busy and not self.workspace.tasks.busy:
                self.workspace.autosave.hurry()
            drawn = self.canvas.is_current or not self.canvas.isVisible()
            return drawn and not self.workspace.busy

        self.wait_until(is_idle)

    def key(self, keys):
        if not self.window.isActiveWindow():
            self.window.activateWindow()
            self.wait_until(self.window.isActiveWindow, 5)
        self.canvas.setFocus()
        QTest.keySequence(self.window.focusWidget() or self.window, QKeySequence(keys))

    def command(self, name):
        assert self.window.commands[name].isEnabled(), f"{name} is disabled"
        self.window.commands[name].trigger()

    def choose_label(self, row):
        labels = self.editor.sidebar.labels.list
        labels.scrollToItem(labels.item(row))
        QTest.mouseClick(
            labels.viewport(), LEFT, pos=labels.visualItemRect(labels.item(row)).center()
        )

    def paint(self, label_row, points):
        """Row 0 is the background."""
        self.choose_label(label_row)
        self.drag(points)

    def drag(self, points, button=LEFT):
        self.drag_on_screen([self.place(*point) for point in points], button)

    def click(self, x, y, button=LEFT, modifiers=PLAIN):
        self.modifiers = modifiers
        self.drag([(x, y)], button)
        self.modifiers = PLAIN

    def double_click(self, x, y):
        self.click(x, y)
        self.mouse(QEvent.Type.MouseButtonDblClick, self.place(x, y), LEFT, LEFT)
        self.mouse(QEvent.Type.MouseButtonRelease, self.place(x, y), LEFT)

    def polygon(self, corners):
        self.command("tool.polygon")
        self.key("Esc")
        for corner in corners:
            self.click(*corner)
        self.key("Return")

    def drag_on_screen(self, positions, button=LEFT):
        self.mouse(QEvent.Type.MouseButtonPress, positions[0], button, button)
        for position in positions[1:]:
            self.mouse(QEvent.Type.MouseMove, position, NONE, button)
        self.mouse(QEvent.Type.MouseButtonRelease, positions[-1], button, NONE)

    def place(self, x, y):
        """The mouse position that is on an image pixel."""
        half = 0.5 / self.canvas.view.ratio
        return self.canvas.view.to_widget(x + 0.5, y + 0.5) - QPointF(half, half)

    def mouse(self, kind, position, button=NONE, held=NONE):
        position = QPointF(position)
        on_screen = self.canvas.mapToGlobal(position)
        event = QMouseEvent(kind, position, on_screen, button, held, self.modifiers)
        QApplication.sendEvent(self.canvas, event)

    def wheel(self, position, notches):
        turn, phase = QPoint(0, 120 * notches), Qt.ScrollPhase.NoScrollPhase
        on_screen = self.canvas.mapToGlobal(position)
        event = QWheelEvent(position, on_screen, QPoint(), turn, NONE, PLAIN, phase, False)
        QApplication.sendEvent(self.canvas, event)

    def screen(self):
        """The canvas's device pixels as RGB."""
        self.wait_until(lambda: self.canvas.is_current)
        return pixels_of(self.canvas.grab().toImage())

    def seen_at(self, x, y):
        at = self.place(x, y) * self.canvas.view.ratio
        return self.screen()[round(at.y()), round(at.x())].astype(int)


def pixels_of(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    return np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3]
