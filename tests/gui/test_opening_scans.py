"""Files with depth, times and scenes, and folders of slices, in the window."""

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from segapp import SegappError, read_image, read_volume
from segapp._gui.actions import opener
from segapp._gui.dialogs.pages import PagesDialog, SeriesDialog
from segapp._gui.wording import in_window_terms
from segapp._io.importing.legend import OR_ELSE
from segapp._session.dataset import Dataset
from tests.io.test_scans import random_scan, write_series


def shown(user):
    return user.window.workspace.live.snapshot().read_image()


def slide(user, axis, at):
    user.editor.axes.sliders[axis].setValue(at)
    user.settle()


def test_times_and_scenes_of_volumes_have_sliders_and_their_own_work(user, tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for scene, (name, times) in enumerate((("left", 3), ("right", 2))):
            values = np.ones((times, 5, 40, 50), np.uint8)
            values *= np.arange(times, dtype=np.uint8)[:, None, None, None] + 10 * scene
            file.write(values, metadata={"axes": "TZYX", "Name": name})
    user.open(path)
    assert [*user.editor.axes.sliders] == ["scene", "time"] and shown(user).shape == (5, 40, 50)
    user.window.workspace.live.move_to(0, 4)
    slide(user, "time", 2)
    assert shown(user).pixels.max() == 2 and user.window.workspace.live.slice.index == 4
    user.command("tool.polygon")
    user.polygon([(5, 5), (30, 5), (30, 30)])
    slide(user, "scene", 1)
    assert shown(user).pixels.max() == 11 and user.state.is_blank
    user.wait_until(user.window.workspace.autosave.settled.is_set)
    saved = Dataset(path)
    assert saved.started == {"scene001_time003.tif"}
    assert saved.saved("scene001_time003.tif").source.read().pixels.max() == 2


def test_a_nifti_file_of_several_volumes_is_asked_about(user, tmp_path):
    values = np.ones((9, 8, 7, 3), np.uint8) * np.arange(3, dtype=np.uint8)
    nibabel.Nifti1Image(values, np.eye(4)).to_filename(tmp_path / "a.nii")
    user.open(tmp_path / "a.nii")
    user.window.findChild(PagesDialog).accept()
    user.settle()
    slide(user, "time", 1)
    assert shown(user).shape == (7, 8, 9) and shown(user).pixels.max() == 1


def test_a_dicom_series_is_chosen_and_has_one_project(user, tmp_path):
    write_series(folder := tmp_path / "ct", random_scan(0), 3)
    write_series(folder, scan := random_scan(2), 7)
    user.open(folder)
    dialog = user.window.findChild(SeriesDialog)
    dialog.list.setCurrentRow(1)
    dialog.accept()
    user.settle()
    assert shown(user).pixels[1, 2, 3] == scan[3, 2, 1]
    project = user.window.workspace.project
    for name in ("IM70", "IM73"):
        user.open(folder / name)
        assert user.window.workspace.project == project


def test_a_folder_of_slices_reopens_as_its_volume(user, photo, tmp_path, monkeypatch):
    (folder := tmp_path / "slices").mkdir()
    for z in range(3):
        Image.fromarray(np.full((40, 50), z, np.uint8)).save(folder / f"{z}.png")
    monkeypatch.setattr(opener, "choose_folder", lambda *_: folder)
    user.command("open_slices")
    user.settle()
    user.command("tool.polygon")
    user.polygon([(5, 5), (30, 5), (30, 30)])
    for path in (folder, user.window.workspace.project):
        user.open(photo)
        user.open(path)
        assert shown(user).shape == (3, 40, 50) and not user.state.is_blank and not user.warning


def test_the_window_names_no_flags(tmp_path):
    stack = np.zeros((2, 5, 6, 7), np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TZYX"})
    tifffile.imwrite(tmp_path / "b.tif", stack[:, 0])
    nibabel.Nifti1Image(stack, np.eye(4)).to_filename(tmp_path / "c.nii")
    messages = [*OR_ELSE.values()]
    for read, name in ((read_volume, "a.tif"), (read_image, "b.tif"), (read_volume, "c.nii")):
        with pytest.raises(SegappError, match="--page") as refusal:
            read(tmp_path / name)
        messages.append(str(refusal.value))
    for message in map(in_window_terms, messages):
        assert "--" not in message and "Python" not in message and message.endswith(".")
