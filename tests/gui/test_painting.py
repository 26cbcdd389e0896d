"""The main job, from opening an image to exporting its mask."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QEvent, QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QColor, QDropEvent, QGuiApplication, QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QColorDialog, QFileDialog, QLineEdit
from scipy import ndimage

from segapp._cli import main
from segapp._gui.canvas.picture import pixels_under
from segapp._gui.canvas.view import View
from segapp._gui.dialogs.export import ExportDialog
from segapp._model.labels import BACKGROUND_MARK
from segapp._session.solve.trace import Trace
from tests.gui.driver import LEFT, MIDDLE, PLAIN
from tests.gui.scenes import LEFT_DISC, ON_GROUND, ON_LEFT, ON_RIGHT, RIGHT_DISC, iou

ROOT = Path(__file__).parents[2]


def export(user, out, key="png"):
    user.key("Ctrl+E")
    dialog = next(it for it in user.window.findChildren(ExportDialog) if it.isVisible())
    user.wait_until(dialog.isActiveWindow, 5)
    dialog.format.setCurrentIndex(dialog.format.findData(key))
    dialog.destination.setText(str(out))
    QTest.keyClick(dialog.destination, Qt.Key.Key_Return)
    dialog.close()
    user.settle()


@pytest.fixture
def gate(monkeypatch):
    """While it is clear, a solve waits after each frame."""
    gate, add = threading.Event(), Trace.add
    gate.set()
    monkeypatch.setattr(Trace, "add", lambda *args: (add(*args), gate.wait(60))[0])
    yield gate
    gate.set()


def test_from_open_to_export_with_the_mouse(user, photo, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(photo), ""))
    original = photo.read_bytes()
    QTest.mouseClick(user.window.welcome.buttons["open"], LEFT)
    user.settle()
    assert [label.name for label in user.state.labels] == ["Background", "Object"]
    for points in (ON_LEFT, ON_GROUND):
        first, *rest = (user.place(*point).toPoint() for point in points)
        QTest.mousePress(user.canvas, LEFT, pos=first)
        for position in rest:
            QTest.mouseMove(user.canvas, position)
        QTest.mouseRelease(user.canvas, LEFT, pos=rest[-1])
        user.key("X")
    # At once: an export must wait for the solve, and not write the mask from before it.
    export(user, tmp_path / "mask.png")
    mask = Image.open(tmp_path / "mask.png")
    assert mask.mode == "P"
    assert (np.array(mask) == user.mask).all()
    assert iou(np.array(mask) == 1, LEFT_DISC) > 0.97
    assert photo.read_bytes() == original


def test_exported_seeds_give_the_same_classes_on_the_command_line(solved, photo, monkeypatch):
    solved.key("Ctrl+N")
    solved.drag(ON_RIGHT)
    solved.key("F5")
    seeds, out = photo.with_name("seeds.png"), photo.with_name("out.png")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(seeds), ""))
    solved.command("export_strokes")
    solved.settle()
    assert not main(["segment", str(photo), "--seeds", str(seeds), "-o", str(out)])
    assert (np.array(Image.open(out)) == solved.mask).all()
    assert iou(solved.mask == 2, RIGHT_DISC) > 0.95


def test_the_sample_comes_with_strokes_and_leaves_no_file(user, home):
    QTest.mouseClick(user.window.welcome.buttons["sample"], LEFT)
    user.settle()
    assert user.mask[200, 290] == 1 and user.mask[20, 580] == 0
    assert not list(home.rglob("*.segapp"))


def test_drop_and_paste(user, photo):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(photo)])
    user.window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, data, LEFT, PLAIN))
    user.settle()
    assert user.workspace.session.source.path == photo
    QGuiApplication.clipboard().setImage(QImage(str(photo)).copy(0, 0, 51, 70))
    user.key("Ctrl+V")
    user.settle()
    assert (user.workspace.session.image.pixels == np.array(Image.open(photo))[:70, :51]).all()
    QGuiApplication.clipboard().clear()
    user.key("Ctrl+V")
    assert "no image" in user.warning


@pytest.mark.parametrize("notches", [0, 3, 9])
def test_paint_lands_under_the_cursor(user, tmp_path, notches):
    """Each pixel has a colour of its own, so the screen itself says which one is under it."""
    rows, columns = np.mgrid[:100, :120].astype(np.uint8)
    Image.fromarray(np.dstack([columns, rows, 0 * rows])).save(tmp_path / "grid.png")
    user.open_to_paint(tmp_path / "grid.png")
    user.wheel(QPointF(301, 207), notches)
    user.drag_on_screen([QPointF(300, 300), QPointF(287, 311)], MIDDLE)
    user.workspace.set_brush_width(1)
    user.mouse(QEvent.Type.MouseMove, QPointF(0, 0))  # Or the brush would be among the colours.
    screen, ratio = user.screen(), user.canvas.view.ratio
    for x, y in np.random.default_rng(0).integers(200 * ratio, 400 * ratio, (12, 2)):
        user.drag_on_screen([QPointF(x / ratio, y / ratio)])
        column, row, _ = screen[y, x]
        assert np.argwhere(user.strokes).tolist() == [[row, column]]
        user.key("Ctrl+Z")


def test_the_ring_is_the_size_of_the_paint(user, photo):
    user.open_to_paint(photo)
    user.workspace.set_brush_width(30)
    bare = user.screen()
    user.mouse(QEvent.Type.MouseMove, user.place(80, 60))
    ring = np.flatnonzero((user.screen() != bare).any((0, 2)))
    user.drag([(80, 60)])
    user.canvas.leaveEvent(None)
    paint = np.flatnonzero((user.screen() != bare).any((0, 2)))
    pixel = user.canvas.view.zoom * user.canvas.view.ratio
    assert np.abs(ring[[0, -1]] - paint[[0, -1]]).max() <= pixel
    assert abs(np.ptp(ring) - 30 * pixel) <= pixel


@pytest.mark.parametrize("ratio", [1, 1.5, 2])
def test_drawing_and_painting_agree_on_every_device_pixel(ratio):
    for width in range(640, 700):
        view = View((100, 120), width, 900, ratio).fitted()
        whole = view.device_rect()
        part = whole.toRect().adjusted(0, 0, -1, -1)
        _, drawn = pixels_under(part, whole, view.shape)
        places = range(part.left(), part.right() + 1)
        assert [int(view.under_cursor(QPointF(x / ratio, 0))[0]) for x in places] == list(drawn)


@pytest.mark.parametrize("scale", ["1.5", "2"])
def test_on_a_high_density_screen(scale):
    tests = ["-q", "-p", "no:cacheprovider", "-k", "lands_under or the_ring", __file__]
    environment = {**os.environ, "QT_SCALE_FACTOR": scale, "QT_QPA_PLATFORM": "offscreen"}
    command = [sys.executable, "-m", "pytest", *tests]
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert "4 passed" in done.stdout, done.stdout


def test_a_fast_drag_leaves_no_gap_and_keeps_its_start(user, photo):
    user.open(photo)
    user.workspace.set_brush_width(1)
    user.drag([(3, 5), (150, 100), (10, 110)])
    assert user.strokes[5, 3] and user.strokes[110, 10]
    assert ndimage.label(user.strokes, np.ones((3, 3)))[1] == 1
    merging = Qt.ApplicationAttribute.AA_CompressHighFrequencyEvents
    assert not QGuiApplication.testAttribute(merging), "a real mouse's corners would be cut"


def test_zoom_keeps_the_point_under_the_cursor_and_keys_move_the_view(user, photo):
    user.open(photo)
    fitted, cursor = user.canvas.view, QPointF(200, 250)
    user.wheel(cursor, 4)
    assert user.canvas.view.zoom > 2 * fitted.zoom
    assert user.canvas.view.to_image(cursor) == pytest.approx(fitted.to_image(cursor), abs=0.1)
    left = user.canvas.view.left
    QTest.keyPress(user.canvas, Qt.Key.Key_Space)
    user.drag_on_screen([cursor, cursor + QPointF(40, 0)])
    QTest.keyRelease(user.canvas, Qt.Key.Key_Space)
    assert user.canvas.view.left == left + 40 and not user.strokes.any()
    user.key("Ctrl+0")
    assert user.canvas.view.zoom == 1
    user.key("F")
    assert user.canvas.view == fitted


def test_redrawing_in_parts_gives_the_picture_of_a_whole_redraw(solved):
    solved.wheel(QPointF(300, 300), 2)
    solved.screen()
    solved.key("P")
    solved.paint(0, [(45, 40), (60, 80)])
    solved.settle()
    solved.drag_on_screen([QPointF(300, 300), QPointF(263, 341)], MIDDLE)
    in_parts = solved.screen()
    solved.canvas.redraw()
    assert (np.abs(solved.screen() - in_parts.astype(int)).max(-1) > 30).mean() < 1e-4


def test_undo_brings_back_the_earlier_mask_without_solving(solved):
    first = solved.mask
    solved.paint(1, ON_RIGHT)
    solved.settle()
    second = solved.mask
    assert iou(second > 0, LEFT_DISC | RIGHT_DISC) > 0.95
    assert (second == first)[:, :80].all(), "a distant part changed"
    for keys, expected in (("Ctrl+Z", first), ("Ctrl+Y", second), ("Ctrl+Z", first)):
        solved.key(keys)
        assert (solved.mask == expected).all() and not solved.workspace.session.solver.solving
    solved.key("Ctrl+Shift+Z")
    assert (solved.mask == second).all()


def test_erasing_down_to_the_background_clears_the_mask_and_gets_a_hint(solved):
    solved.key("E")
    for _ in range(4):
        solved.key("]")
    solved.drag(ON_LEFT)
    solved.settle()
    assert set(np.unique(solved.strokes)) == {0, BACKGROUND_MARK}
    assert not solved.mask.any()
    assert "stroke on the object" in solved.editor.status.hint.text()


def test_frames_stream_while_painting_goes_on_and_a_stale_result_never_shows(solved, gate):
    first, masks = solved.mask, []
    solved.workspace.result_changed.connect(lambda: masks.append("changed"))
    gate.clear()
    solved.paint(1, ON_RIGHT)
    solved.wait_until(lambda: solved.editor.stream.frame)
    assert solved.canvas.look.wash
    solved.paint(0, [(80, 30), (80, 90)])
    assert solved.strokes[60, 80] == BACKGROUND_MARK and solved.editor.stream.frame is None
    solved.key("Ctrl+Z")
    solved.key("Ctrl+Z")
    gate.set()
    solved.settle()
    assert not masks and (solved.mask == first).all() and solved.canvas.look.wash is None


def test_stop_keeps_what_was_reached(solved, gate):
    gate.clear()
    solved.key("F5")
    solved.workspace.session.solver.stop()
    gate.set()
    solved.settle()
    assert solved.workspace.session.solver.solution.status == "stopped"
    assert "Stopped" in solved.editor.status.hint.text()


def test_views_and_replay(solved):
    inside, photo_colour = (45, 45), solved.workspace.session.image.pixels[45, 45]
    solved.paint(1, ON_RIGHT)
    solved.key("Ctrl+Z")  # So the frames and costs have to be made again.
    seen = {}
    for number, name in enumerate(("overlay", "outline", "relaxed", "costs"), start=1):
        solved.key(f"Ctrl+{number}")
        solved.settle()
        seen[name] = solved.seen_at(*inside)
    orange = np.array(solved.state.labels[1].colour)
    assert seen["overlay"] == pytest.approx(0.55 * photo_colour + 0.45 * orange, abs=3)
    assert seen["outline"] == pytest.approx(photo_colour, abs=1)
    assert seen["relaxed"] == pytest.approx(orange, abs=20)
    assert seen["costs"].sum() < solved.seen_at(80, 100).sum()
    solved.key("V")
    assert solved.seen_at(*ON_LEFT[0])[1] < 80
    shown, stream = [], solved.editor.stream
    stream.frame_shown.connect(lambda: stream.frame and shown.append(stream.frame.iteration))
    solved.key("Ctrl+1")
    solved.key("F6")
    solved.wait_until(lambda: len(shown) >= 2 or not stream.replaying)
    assert shown and shown == sorted(shown)
    assert solved.editor.sidebar.solver.plot.curve


def test_solver_settings_reach_the_solver(solved):
    panel = solved.editor.sidebar.solver
    panel.p.setValue(5)
    panel.form.setCurrentIndex(1)
    panel.smoothness.setValue(-20)
    solved.settle()
    request = solved.workspace.snapshot().request()
    assert (request.p, request.form, request.smoothness) == (5, "laplacian", 0.1)
    assert iou(solved.mask > 0, LEFT_DISC) > 0.9


def test_labels_can_be_added_renamed_recoloured_hidden_and_deleted(solved, monkeypatch):
    labels = solved.editor.sidebar.labels.list
    solved.key("Ctrl+N")
    solved.drag(ON_RIGHT)
    solved.key("F2")
    editor = labels.findChildren(QLineEdit)[-1]
    QTest.keyClicks(editor, "<b>bed 1")
    QTest.keyClick(editor, Qt.Key.Key_Return)
    solved.settle()
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor(0, 0, 255))
    solved.command("label.colour")
    assert solved.state.labels[2].name == "<b>bed 1" and not solved.state.objects
    assert solved.seen_at(120, 48)[2] > 120
    eye = labels.visualItemRect(labels.item(2))
    QTest.mouseClick(labels.viewport(), LEFT, pos=eye.adjusted(eye.width() - 20, 0, 0, 0).center())
    assert solved.seen_at(120, 48)[2] < 80 and solved.mask[48, 120] == 2
    solved.key("0")
    solved.key("2")
    solved.command("label.delete")
    solved.settle()
    assert set(np.unique(solved.mask)) == {0, 1}
    solved.key("Ctrl+Z")
    assert solved.mask[48, 120] == 2


@pytest.mark.parametrize("content", [None, b"", b"not an image", b"\x89PNG\r\n\x1a\n\0\0"])
def test_a_bad_file_gets_a_hint_and_the_work_stays(solved, tmp_path, content):
    before = solved.state
    if content is not None:
        (tmp_path / "bad.png").write_bytes(content)
    solved.open(tmp_path / "bad.png")
    assert "bad.png" in solved.warning and solved.state is before


def test_nan_pixels_get_a_hint(user, tmp_path):
    pixels = np.random.default_rng(0).random((120, 160), np.float32)
    pixels[3, 3] = np.nan
    Image.fromarray(pixels).save(tmp_path / "nan.tif")
    user.open(tmp_path / "nan.tif")
    user.paint(1, ON_LEFT)
    user.paint(0, ON_GROUND)
    user.settle()
    assert "NaN" in user.warning and user.strokes.any()


@pytest.mark.parametrize("size", [(40, 1), (40, 30), (40_000, 2)])
def test_flat_and_thin_images_work_with_single_pixels(user, tmp_path, size):
    Image.new("L", size, 90).save(tmp_path / "flat.png")
    user.open(tmp_path / "flat.png")
    user.workspace.set_brush_width(1)
    user.paint(1, [(2, 0)])
    user.paint(0, [(37, 0)])
    user.settle()
    assert user.mask[0, [2, 37]].tolist() == [1, 0]


def test_the_first_window_needs_none_of_the_heavy_libraries():
    code = "import sys, segapp._cli, segapp._gui.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"numpy", "numba", "sklearn", "scipy", "skimage", "torch", "PIL"} & set(loaded)
