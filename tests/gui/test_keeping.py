"""Work is never lost, and files come in and go out."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image
from PySide6.QtWidgets import QFileDialog

from segapp._gui.dialogs.pages import PagesDialog
from segapp._io import project as project_format
from segapp._io.export import FORMATS
from segapp._session.storage.project import load_saved
from tests.gui.scenes import LEFT_DISC, ON_GROUND, ON_LEFT, ON_RIGHT, RIGHT_DISC, iou, two_discs
from tests.gui.test_painting import ROOT, export


def pick(monkeypatch, path):
    for dialog in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))


def test_looking_at_an_image_writes_nothing(user, photo):
    user.open(photo)
    user.window.close()
    assert list(photo.parent.iterdir()) == [photo]


def test_work_comes_back_by_image_by_project_and_from_the_recent_list(solved, new_user, photo):
    solved.paint(1, ON_RIGHT)
    solved.settle()
    state = solved.state
    solved.window.close()
    for path in (photo, photo.with_name("discs.png.segapp"), None):
        user = new_user()
        if path:
            user.open(path)
        else:
            (menu := user.window.commands.menus["Open recent"]).aboutToShow.emit()
            menu.actions()[0].trigger()
            user.settle()
        assert user.state == state and user.workspace.session.solver.trace is None
        user.window.close()


def test_closing_in_the_middle_of_a_solve_keeps_the_stroke(solved, new_user, photo):
    solved.paint(1, ON_RIGHT)
    solved.window.close()
    (user := new_user()).open(photo)
    assert iou(user.mask > 0, LEFT_DISC | RIGHT_DISC) > 0.95


PAINT_FOR_EVER = """
import itertools, sys, time
from PySide6.QtWidgets import QApplication
from segapp._gui.shell.window import MainWindow
from tests.gui.driver import User

app = QApplication([])
(window := MainWindow()).show()
(user := User(window)).open_to_paint(sys.argv[1])
user.workspace.set_brush_width(1)
for number in itertools.count():
    user.paint(number % 2, [(number % 160, number // 160)])
    until = time.monotonic() + 0.02
    user.wait_until(lambda: time.monotonic() > until)
"""


def test_a_killed_window_has_been_saving_all_along_and_leaves_no_lock(user, photo):
    project, painted = photo.with_name("discs.png.segapp"), set()
    with subprocess.Popen([sys.executable, "-c", PAINT_FOR_EVER, photo], cwd=ROOT) as painter:
        try:
            while len(painted) < 3 and painter.poll() is None:
                time.sleep(0.05)
                if project.exists():
                    painted.add(sum(load_saved(project).state.prompts.strokes.counts.values()))
        finally:
            painter.kill()
    user.open(photo)
    assert (user.strokes > 0).sum() >= max(painted) and len(painted) == 3
    assert not user.warning


@pytest.mark.parametrize(("code", "word"), [(errno.ENOSPC, "full"), (errno.EROFS, "read-only")])
def test_a_folder_that_cannot_be_written_loses_nothing(
    solved, new_user, photo, monkeypatch, code, word
):
    replace = os.replace

    def refuse(source, target):
        if os.path.dirname(target) == str(photo.parent):  # noqa: PTH120
            raise OSError(code, os.strerror(code))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    solved.paint(1, ON_RIGHT)
    solved.settle()
    assert word in solved.warning and "safe" in solved.warning
    state = solved.state
    solved.window.close()
    (user := new_user()).open(photo)
    assert user.state == state


def test_with_no_disk_at_all_the_window_asks_before_closing(solved, questions, photo, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", refuse)
        solved.paint(1, ON_RIGHT)
        questions.agree = False
        assert not solved.window.close() and "full" in questions.asked[0]
    strokes = solved.state.prompts.strokes
    assert solved.window.close()
    assert load_saved(f"{photo}.segapp").state.prompts.strokes == strokes


def test_a_second_window_works_on_a_copy(solved, new_user, photo):
    (second := new_user()).open(photo)
    assert "another window" in second.warning and second.state == solved.state
    second.paint(1, ON_RIGHT)
    second.settle()
    assert load_saved(solved.workspace.project).state == solved.state
    assert load_saved(second.workspace.project).state == second.state != solved.state


def test_a_newer_project_is_never_written_over(user, photo):
    project = photo.with_name("discs.png.segapp")
    project_format.write_project(project, {"version": 99}, {})
    before = project.read_bytes()
    user.open(project)
    assert "newer version" in user.warning and user.workspace.session is None
    user.open(photo)
    user.paint(1, ON_LEFT)
    user.settle()
    assert project.read_bytes() == before
    assert load_saved(user.workspace.project).state == user.state


@pytest.mark.parametrize("fate", ["missing", "changed", "resized"])
def test_a_lost_image_can_be_relinked(solved, new_user, photo, monkeypatch, fate):
    state, project = solved.state, solved.workspace.project
    solved.window.close()
    original = photo.rename(photo.with_name("elsewhere.png"))
    if fate == "changed":
        two_discs(photo, seed=1)
    elif fate == "resized":
        Image.new("L", (9, 9)).save(photo)
    (user := new_user()).open(project)
    assert "relink" in user.warning
    pick(monkeypatch, original)
    user.editor.banner.button.click()
    user.settle()
    assert user.state == state and not user.warning
    assert load_saved(project).image_path == original


def test_the_sample_saved_elsewhere_takes_its_image_along(user, tmp_path, monkeypatch):
    user.command("sample")
    user.settle()
    (tmp_path / "a").mkdir()
    pick(monkeypatch, tmp_path / "a" / "cup")
    user.key("Ctrl+S")
    user.settle()
    saved = load_saved(shutil.move(tmp_path / "a", tmp_path / "b") / "cup.segapp")
    assert saved.image_path == tmp_path / "b" / "cup.png" and saved.state == user.state


def test_pages_are_offered_and_each_has_its_own_work(user, tmp_path):
    pages = np.arange(3, dtype=np.uint8)[:, None, None] + np.zeros((120, 160), np.uint8)
    tifffile.imwrite(tmp_path / "stack.tif", pages, photometric="minisblack")
    user.open(tmp_path / "stack.tif")
    assert user.workspace.session is None
    (dialog := user.window.findChild(PagesDialog)).page.setValue(3)
    dialog.accept()
    user.settle()
    assert user.workspace.session.image.pixels[0, 0] == 2
    user.paint(1, ON_LEFT)
    user.open(tmp_path / "stack.tif", page=2)
    assert not user.strokes.any()
    user.open(tmp_path / "stack.tif", page=3)
    assert user.strokes.any()


def test_a_dim_deep_image_is_visible_and_contrast_changes_only_the_display(user, tmp_path):
    noise = np.random.default_rng(0).integers(0, 9, LEFT_DISC.shape)
    tifffile.imwrite(tmp_path / "dim.tif", (300 + 90 * LEFT_DISC + noise).astype(np.uint16))
    user.open(tmp_path / "dim.tif")
    assert user.seen_at(45, 45)[0] > 200 and user.seen_at(90, 100)[0] < 50
    user.paint(1, ON_LEFT)
    user.paint(0, ON_GROUND)
    user.settle()
    state, panel = user.state, user.editor.sidebar.contrast
    panel.levels.black.setValue(0)
    panel.levels.white.setValue(1)
    user.settle()
    assert panel.isVisible() and user.state is state
    assert np.median(user.screen()[400:450, 350:400]) == 255


@pytest.mark.parametrize("key", ["png", "coco", "labelme"])
def test_an_imported_mask_is_corrected_by_one_label_and_stays_elsewhere(
    solved, new_user, tmp_path, monkeypatch, key
):
    solved.paint(1, ON_RIGHT)
    export(solved, out := tmp_path / f"out{FORMATS[key].suffix}", key)
    (tmp_path / "other").mkdir()
    (user := new_user()).open(two_discs(tmp_path / "other" / "discs.png"))
    pick(monkeypatch, out)
    user.key("Ctrl+I")
    user.settle()
    assert (user.mask == solved.mask).all()
    user.paint(0, ON_RIGHT)
    user.settle()
    assert user.mask[RIGHT_DISC].mean() < 0.1
    assert (user.mask == solved.mask)[:, :85].all()


def test_imported_objects_that_touch_stay_apart_through_a_correction(user, photo, tmp_path):
    from pycocotools import mask as rle

    rough = LEFT_DISC & (np.arange(120) < 75)[:, None]
    halves = [rough & (np.arange(160) < 45), rough & (np.arange(160) >= 45)]
    coded = (rle.encode(np.asfortranarray(half, np.uint8)) for half in halves)
    record = {
        "images": [{"id": 1, "file_name": photo.name, "height": 120, "width": 160}],
        "categories": [{"id": 4, "name": "cell"}],
        "annotations": [
            {
                "image_id": 1,
                "category_id": 4,
                "segmentation": {**it, "counts": it["counts"].decode()},
            }
            for it in coded
        ],
    }
    (tmp_path / "in.json").write_text(json.dumps(record))
    user.open(photo)
    user.editor.exchange.import_mask(tmp_path / "in.json")
    user.settle()
    assert [label.name for label in user.state.labels] == ["Background", "cell"]
    user.workspace.live.reopen([1, 2])
    user.paint(1, [(38, 80), (52, 80)])
    user.settle()
    objects = user.workspace.snapshot().annotation().object_map()
    assert objects.max() == 2 and objects[80, 38] == objects[60, 30] != objects[80, 52] != 0


def test_every_format_exports_and_overwriting_needs_consent(solved, questions, photo, tmp_path):
    for key, entry in FORMATS.items():
        if not entry.fits(is_volume=False):
            continue
        export(solved, out := tmp_path / f"{key}{entry.suffix}", key)
        assert out.exists() and not questions.asked
    (kept := tmp_path / "kept.png").write_bytes(b"mine")
    questions.agree = False
    export(solved, tmp_path / "kept")
    assert "kept.png exists" in questions.asked[0] and kept.read_bytes() == b"mine"
    questions.agree, original = True, photo.read_bytes()
    export(solved, photo)
    assert photo.read_bytes() == original and "overwrite" in solved.warning


@pytest.mark.parametrize("whole_folder", [False, True])
def test_work_in_a_folder_that_was_renamed_is_written_back(new_user, tmp_path, home, whole_folder):
    (folder := tmp_path / "set").mkdir()
    two_discs(folder / "a.png")
    (user := new_user()).open(folder if whole_folder else folder / "a.png")
    moved = folder.rename(tmp_path / "renamed")
    user.paint(1, ON_LEFT)
    user.settle()
    mask = user.mask
    assert user.window.close() and not list(moved.rglob("*.segapp"))
    (other := tmp_path / "other").mkdir()
    two_discs(other / "a.png", seed=1)
    (user := new_user()).open(other if whole_folder else other / "a.png")
    assert user.state.is_blank, "another image of that name got the work"
    user.open(moved if whole_folder else moved / "a.png")
    assert mask.any() and (user.mask == mask).all()
    assert list(moved.rglob("*.segapp")) and not list((home / "spare").iterdir())


def test_a_spare_goes_back_once_there_is_room(new_user, photo):
    project = photo.with_name(photo.name + ".segapp")
    (user := new_user()).open(photo)
    project.mkdir()  # Nothing can be saved under this name.
    user.paint(1, ON_LEFT)
    user.settle()
    assert user.window.close()
    project.rmdir()
    (user := new_user()).open(photo)
    assert project.is_file() and user.mask.any() and "is back in" in user.warning


def test_a_second_window_s_copy_is_offered(solved, new_user, photo):
    (second := new_user()).open(photo)
    second.paint(1, ON_RIGHT)
    second.settle()
    assert second.window.close() and solved.window.close()
    (user := new_user()).open(photo)
    assert "discs.png copy.segapp" in user.warning and not user.mask[60, 120]
    user.editor.banner.button.click()
    user.settle()
    assert user.mask[60, 120]
