"""A volume in the window, worked with the mouse and the keys."""

import csv

import nibabel
import numpy as np
import pytest
import tifffile
from PySide6.QtCore import QEvent, QPoint
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog

from segapp._gui.dialogs.export import ExportDialog
from segapp._gui.dialogs.pages import PagesDialog
from tests.gui.driver import LEFT, RIGHT, SHIFT
from tests.gui.tables import shown
from tests.volumes.shapes import ball, dice, noisy
from tests.volumes.test_files import SLANTED, nifti

# Its slices are twice as far apart as its pixels.
BALL = ball((7, 20, 22), 9, (14, 40, 44), (2, 1, 1))
LOOP = [(22 + 13 * np.cos(at), 20 + 13 * np.sin(at)) for at in np.linspace(0, 6.3, 20)]


@pytest.fixture
def stack(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 1, "unit": "um"}
    tifffile.imwrite(
        tmp_path / "a.tif", noisy(BALL), imagej=True, resolution=(2, 2), metadata=metadata
    )
    return tmp_path / "a.tif"


def mark(user):
    user.drag([(18, 20), (26, 20)])
    user.drag(LOOP, RIGHT)
    user.settle()


def mask(user):
    return user.workspace.snapshot().annotation().scored_mask()


def save_as(monkeypatch, path):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))


def test_one_marked_slice_gives_the_object_in_every_view(user, stack, new_user):
    user.open(stack)
    mark(user)
    session, slider = user.workspace.session, user.editor.slices.slider
    assert dice(mask(user) == 1, BALL) > 0.95
    assert (slider.marked, slider.covered) == ([7], np.flatnonzero(mask(user).any((1, 2))).tolist())
    inside = user.seen_at(22, 16)
    for key in ("Right", "Down", "PgDown", "PgDown", "PgDown", "PgDown", "Left"):
        user.key(key)
    assert user.editor.slices.place.text() == "Z 13 of 14"
    assert np.ptp(user.seen_at(22, 16)) < 3 < np.ptp(inside)
    user.key("Shift+PgUp")
    assert slider.value() == 7
    QTest.mouseClick(slider, LEFT, pos=QPoint(round(slider.x_of(2)), 13))
    assert session.slice.index == 2
    user.key("Z")
    assert (user.canvas.view.shape, user.canvas.view.aspect) == ((14, 44), (1, 2))
    user.command("tool.mask")
    user.drag([(3, 2), (8, 2)])
    user.settle()
    assert mask(user)[2, session.slice.index, 3:9].all()
    assert np.ptp(user.seen_at(5, 2)) > 20
    drawn = mask(user)
    user.key("Ctrl+Z")
    assert not mask(user)[2, :, 3:9].any()
    user.key("Ctrl+Y")
    user.settle()
    user.window.close()
    (again := new_user()).open(stack)
    assert np.array_equal(mask(again), drawn)


def test_a_nifti_is_measured_and_exported_in_its_own_geometry(user, tmp_path, monkeypatch):
    user.open(nifti(tmp_path / "a.nii.gz", noisy(BALL)))
    mark(user)
    user.key("Ctrl+E")
    dialog = user.window.findChild(ExportDialog)
    assert dialog.key == "nifti" and dialog.format.findData("coco") < 0
    dialog.destination.setText("mask")
    dialog.buttons.accepted.emit()
    user.settle()
    exported = nibabel.load(tmp_path / "mask.nii.gz")
    assert np.array_equal(np.asarray(exported.dataobj).T, mask(user))
    assert np.allclose(exported.affine, SLANTED)
    user.command("job.measure")
    user.settle()
    panel = user.editor.jobs["measure"]
    assert shown(panel)[0].volume == pytest.approx(mask(user).sum() * 3 * 0.8 * 0.5)
    user.key("Z")
    assert user.canvas.view.aspect == (1, 6)
    panel.voxel_size.sides.setFocus()
    panel.voxel_size.sides.selectAll()
    QTest.keyClicks(panel.voxel_size.sides, "2, 1, 1 nm\r")
    user.settle()
    save_as(monkeypatch, tmp_path / "a.csv")
    panel.save_table.click()
    user.settle()
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert float(row["volume_nm3"]) == 2 * mask(user).sum()
    assert user.canvas.view.aspect == (1, 2)
    user.key("Ctrl+Z")
    assert user.canvas.view.aspect == (1, 6)


def test_a_mask_and_strokes_come_in_and_an_image_is_an_image_again(user, stack, photo, tmp_path):
    user.open(stack)
    tifffile.imwrite(tmp_path / "mask.tif", BALL.astype(np.uint8) * 3)
    user.editor.exchange.import_mask(tmp_path / "mask.tif")
    user.settle()
    assert np.array_equal(mask(user), BALL * 3)
    user.command("job.measure")
    assert not user.window.commands["job.cutout"].isEnabled()
    user.open(photo)
    assert not user.editor.slices.isVisible()
    assert not user.window.commands["cut"].isVisible()
    user.command("job.measure")
    user.open(stack)
    assert np.array_equal(mask(user), BALL * 3)


@pytest.mark.parametrize(("kind", "shape"), [("depth", (40, 44)), ("channels", (40, 44, 14))])
def test_unnamed_pages_are_asked_about_until_there_is_work_on_them(user, tmp_path, kind, shape):
    tifffile.imwrite(tmp_path / "a.tif", noisy(BALL))
    user.open(tmp_path / "a.tif")
    assert user.workspace.session is None
    (dialog := user.window.findChild(PagesDialog)).kinds[kind].click()
    dialog.accept()
    user.settle()
    mark(user)
    before = user.workspace.session
    user.open(tmp_path / "a.tif")
    assert user.workspace.session is not before
    assert user.workspace.session.shown_image.pixels.shape == shape
    assert user.state.prompts.mask


@pytest.mark.parametrize("axis", range(3))
def test_every_tool_works_in_each_cut(user, stack, axis):
    user.open(stack)
    for _ in range(axis):
        user.key("Z")
    section = user.workspace.session.slice
    x, y = [(22, 20), (22, 7), (20, 7)][axis]
    tall = round(section.aspect[1])

    def shown(volume):
        return volume.take(section.index, axis)

    def use(tool, *strokes, button=LEFT):
        user.command(f"tool.{tool}")
        for points in strokes:
            user.drag(points, button)
        user.settle()
        assert not user.warning
        return mask(user)

    assert section.axis == axis
    boxed = use("box", [(x - 11, y - 11 // tall), (x + 11, y + 11 // tall)])
    assert dice(boxed == 1, BALL) > 0.9
    assert not shown(use("pin", [(x, y - 6 // tall)], button=RIGHT))[y - 6 // tall, x]
    assert shown(use("eraser", [(x, y - 6 // tall)]))[y - 6 // tall, x]
    parted = shown(use("apart", [(x - 7, y)], [(x + 7, y)]))
    assert parted[y, x - 7] != parted[y, x + 7]
    while user.state.prompts.aparts:
        user.key("Ctrl+Z")
    user.settle()
    user.key("Return")

    use("split", [(x, y - 12 // tall), (x, y + 12 // tall)])
    assert len(user.state.objects) == 2
    use("select", [(x - 5, y)])
    user.key("Delete")
    left = mask(user) == 1
    assert not shown(left)[y, x - 5] and 0.35 < left.sum() / BALL.sum() < 0.65

    user.polygon([(1, 0), (7, 0), (7, 4), (1, 4)])
    user.settle()
    drawn = (mask(user) == 1) & ~left
    assert shown(drawn)[1:4, 2:6].all() and drawn.sum() == drawn.take(section.index, axis).sum()
    use("ignore", [(x + 14, 1)])
    assert shown(user.workspace.snapshot().annotation().void)[1, x + 14]


def test_three_views_follow_the_pointer_and_each_can_be_painted_in(user, stack):
    user.open(stack)
    user.command("linked")
    session, panes = user.workspace.session, user.editor.views.panes
    user.command("tool.mask")
    for axis in (1, 2, 0):
        QTest.mouseClick(panes[axis], RIGHT, pos=QPoint(2, 2))
        assert session.slice.axis == axis and user.canvas.geometry() == panes[axis].geometry()
        before, index = mask(user), session.slice.index
        user.drag([(30, 3), (36, 3)])
        user.settle()
        added = np.argwhere(mask(user) != before)
        assert set(added[:, axis]) == {index} and mask(user)[tuple(session.viewpoint.place)]
    user.modifiers = SHIFT
    user.mouse(QEvent.Type.MouseMove, user.place(5, 31))
    assert session.viewpoint.place[1:] == [31, 5]


@pytest.mark.parametrize("axes", ["RAS", "LPS", "SAR", "PIL"])
def test_a_scan_is_upright_however_it_is_stored(user, tmp_path, axes):
    voxels = np.zeros((20, 24, 28), np.uint8)
    voxels[15:, 19:, :] = 200  # At the patient's right, in front.
    scan = nibabel.Nifti1Image(voxels, np.eye(4))
    orientations = map(nibabel.orientations.axcodes2ornt, ("RAS", axes))
    scan = scan.as_reoriented(nibabel.orientations.ornt_transform(*orientations))
    nibabel.save(scan, tmp_path / "a.nii")
    user.open(tmp_path / "a.nii")
    assert user.editor.slices.axis.currentText() == "Axial"
    assert user.canvas.view.shape == (24, 20)
    assert user.seen_at(2, 2).min() > 200 and user.seen_at(17, 2).max() < 50
