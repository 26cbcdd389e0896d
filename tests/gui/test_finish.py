"""Errors, settings, keys and accessibility."""

import sys
import threading

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication, QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSpinBox,
    QComboBox,
    QSlider,
    QWidget,
)

from segapp import SegappError
from segapp._gui.actions.keys import KeysDialog
from segapp._gui.app import catch_errors
from segapp._gui.dialogs.error import ErrorDialog
from segapp._segment import pipeline
from segapp._segment import warmup as warming
from segapp._session.storage.project import load_saved
from tests.gui.scenes import ON_GROUND, ON_LEFT, ON_RIGHT


def test_an_unexpected_error_shows_its_log_and_the_work_goes_on(solved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "excepthook", sys.excepthook)
        patch.setattr(pipeline, "run", lambda *_, **__: 1 / 0)
        catch_errors(solved.window)
        solved.paint(1, ON_RIGHT)
        solved.settle()
    (dialog := solved.window.findChild(ErrorDialog)).copy.click()
    assert "ZeroDivisionError" in QGuiApplication.clipboard().text()
    dialog.close()
    assert load_saved(solved.workspace.project).state.prompts.strokes.at(*ON_RIGHT[0]) == 1
    solved.key("F5")
    solved.settle()
    assert solved.mask[50, 120] == 1


def test_a_jobs_panel_gives_its_room_back_to_the_canvas(solved, new_user, photo):
    def widths(user):
        user.settle()
        return user.canvas.width(), user.editor.docks.sidebar.width()

    before = widths(solved)
    for name in ("job.measure", "job.cutout", "job.cutout"):
        solved.command(name)
        assert widths(solved)[1] == before[1]
    assert widths(solved) == before
    solved.command("job.measure")
    solved.settle()
    solved.window.close()
    (user := new_user()).open(photo)
    assert widths(user) == before


@pytest.mark.parametrize("size", [(1024, 640), (800, 500)])
@pytest.mark.parametrize("job", ["measure", "cutout"])
def test_a_small_window_keeps_its_size_its_canvas_and_its_commands(solved, size, job):
    solved.window.resize(*size)
    solved.command(f"job.{job}")
    solved.settle()
    assert solved.window.size().toTuple() == size
    assert solved.canvas.width() >= size[0] - 345
    bar, sidebar = solved.editor.main_bar, solved.editor.sidebar
    assert all(bar.widgetForAction(action).isVisible() for action in bar.actions())
    assert sidebar.width() <= sidebar.parentWidget().width()


def test_enter_in_a_number_field_gives_the_keys_back(solved):
    solved.key("B")
    (field := solved.editor.main_bar.brush_size).setFocus()
    field.selectAll()
    for keys in ("2", "5", "Return", "E"):
        QTest.keySequence(solved.window.focusWidget(), QKeySequence(keys))
    assert solved.workspace.brush_width == 25
    assert solved.window.commands["tool.eraser"].isChecked()
    assert not solved.state.prompts.is_blank


def test_the_warning_of_unsaved_work_goes_once_it_is_saved(solved, monkeypatch):
    def refuse(*_):
        raise SegappError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr("segapp._session.storage.project.save_snapshot", refuse)
        solved.paint(1, ON_RIGHT)
        solved.wait_until(lambda: solved.warning)
    assert "only in this window" in solved.warning
    solved.key("Ctrl+S")
    solved.settle()
    assert not solved.warning


def test_a_stroke_does_not_wait_for_kernels_that_it_does_not_need(user, photo, monkeypatch):
    begun, release = threading.Event(), threading.Event()
    monkeypatch.setattr(warming, "warm_up", lambda _: (begun.set(), release.wait(300)))
    user.editor.start(photo, None)
    try:
        user.wait_until(begun.is_set)
        user.paint(1, ON_LEFT)
        user.paint(0, ON_RIGHT)
        user.wait_until(lambda: user.state.prompts.mask)
        assert user.workspace.tasks.busy
    finally:
        release.set()
    assert user.mask[ON_LEFT[0][::-1]] == 1


def test_layout_theme_and_keys_persist(solved, new_user, photo):
    window = solved.window
    window.resize(780, 640)
    window.editor.sidebar.sections["Solver"].heading.click()
    window.editor.main_bar.opacity.setValue(80)
    solved.command("theme.dark")
    solved.command("keys")
    dialog = window.findChild(KeysDialog)
    dialog.fields["tool.box"].setKeySequence(QKeySequence("E"))
    assert "Eraser" in dialog.message.text()
    dialog.accept()
    window.close()
    (user := new_user(resize=False)).open(photo)
    assert user.window.height() == 640 and user.editor.sidebar.solver.isVisible()
    assert user.canvas.look.opacity == 0.8 and user.screen()[0, 0].max() < 60
    user.key("E")
    assert user.window.commands["tool.box"].isChecked()
    assert "(E)" in user.window.commands["tool.box"].toolTip()


@pytest.mark.parametrize(
    "text", ["", "[]", '{"keys": 3, "recent": [1], "layout": "?", "view": []}']
)
def test_damaged_settings_read_as_the_defaults(home, new_user, photo, text):
    (home / "settings.json").write_text(text)
    (user := new_user()).open(photo)
    user.key("E")
    assert user.window.commands["tool.eraser"].isChecked()


def test_no_two_commands_share_a_key(window):
    keys = [
        key.toString() for it in window.commands.table for key in window.commands[it].shortcuts()
    ]
    assert len(keys) == len(set(keys)) > 40


@pytest.mark.parametrize("job", ["measure", "cutout"])
def test_every_control_has_a_name_and_is_reached_by_tab(user, photo, job):
    user.open(photo.parent)
    for points, key in ((ON_LEFT, "Return"), (ON_RIGHT, "L")):
        user.paint(0, ON_GROUND)
        user.paint(1, points)
        user.key(key)
        user.settle()
    window = user.window
    window.resize(1600, 900)
    window.editor.sidebar.sections["Solver"].heading.click()
    window.editor.show_job(job)
    user.settle()
    kinds = QAbstractButton | QSlider | QAbstractSpinBox | QComboBox | QAbstractItemView
    controls = {
        it
        for it in window.findChildren(QWidget)
        if isinstance(it, kinds) and it.isVisible() and not isinstance(it.parent(), kinds)
    }
    assert len(controls) > 40
    assert not [it for it in controls if not it.accessibleName()]
    reached = set()
    for _ in range(3 * len(controls)):
        QTest.keyClick(window.focusWidget(), Qt.Key.Key_Tab)
        reached.add(window.focusWidget())
    missed = {it for it in controls - reached if it.isEnabled()}
    # Arrow keys, and not Tab, move within a group of buttons of which one is chosen.
    grouped = {it for it in missed if isinstance(it, QAbstractButton) and it.autoExclusive()}
    assert not [it.accessibleName() for it in missed - grouped]
