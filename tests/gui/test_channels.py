"""Each channel's name, colour, contrast and visibility."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QColorDialog

from segapp._gui.panels.channels import COLOUR, EYE, NAME, USED
from tests.gui.driver import LEFT
from tests.gui.scenes import LEFT_DISC, ON_GROUND, ON_LEFT, RIGHT_DISC, iou

IN_LEFT, IN_RIGHT = (45, 60), (120, 60)


@pytest.fixture
def stains(tmp_path):
    """A dim blue disc on the left, and a bright red one on the right."""
    noise = np.random.default_rng(0).integers(0, 4, (2, *LEFT_DISC.shape))
    planes = np.uint16(np.add([100 + 200 * LEFT_DISC, 900 + 40000 * RIGHT_DISC], noise))
    described = {"Name": ["DAPI", "Actin"], "Color": [0x0000FFFF, -0x00FFFF01]}
    tifffile.imwrite(tmp_path / "a.ome.tif", planes, metadata={"axes": "CYX", "Channel": described})
    return tmp_path / "a.ome.tif"


def click(user, place, column):
    rows = user.editor.sidebar.contrast.list
    cell = rows.visualRect(rows.model().index(place, column))
    QTest.mouseClick(rows.viewport(), LEFT, pos=cell.center())
    user.settle()


def test_each_channel_has_its_own_colour_contrast_and_visibility(user, stains):
    user.open(stains)
    panel = user.editor.sidebar.contrast
    assert [panel.list.row(it).text(NAME) for it in (0, 1)] == ["DAPI", "Actin"]
    assert user.seen_at(*IN_LEFT) == pytest.approx([0, 0, 255], abs=6)
    assert user.seen_at(*IN_RIGHT) == pytest.approx([255, 0, 0], abs=6)
    click(user, 1, NAME)
    panel.levels.white.setValue(60_000)
    panel.levels.black.setValue(50_000)
    user.settle()
    assert user.seen_at(*IN_RIGHT).max() < 6 and user.seen_at(*IN_LEFT)[2] > 245
    click(user, 0, EYE)
    assert user.seen_at(*IN_LEFT).max() < 6
    assert not user.workspace.has_project


def test_names_and_colours_are_kept_and_undone(user, new_user, stains, monkeypatch):
    user.open(stains)
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor(0, 255, 0))
    user.editor.sidebar.contrast.list.row(0).setText(NAME, "Nuclei")
    click(user, 0, COLOUR)
    click(user, 1, COLOUR)
    user.key("Ctrl+Z")
    user.window.close()
    (user := new_user()).open(stains)
    assert user.editor.sidebar.contrast.list.row(0).text(NAME) == "Nuclei"
    assert user.seen_at(*IN_LEFT) == pytest.approx([0, 255, 0], abs=6)
    assert user.seen_at(*IN_RIGHT) == pytest.approx([255, 0, 0], abs=6)


def test_only_the_ticked_channels_are_segmented_on_and_all_are_measured(user, tmp_path):
    noise = np.random.default_rng(0).integers(0, 9, (2, *LEFT_DISC.shape))
    planes = np.add([100 * (LEFT_DISC | RIGHT_DISC), 900 * LEFT_DISC], noise).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, metadata={"axes": "CYX"})
    user.open(tmp_path / "a.tif")
    table, rows = user.editor.show_job("measure").table.grid, user.editor.sidebar.contrast.list
    user.paint(1, ON_LEFT)
    user.paint(0, ON_GROUND)
    for place, found in ((0, LEFT_DISC), (1, LEFT_DISC | RIGHT_DISC)):
        user.settle()
        rows.row(place).setCheckState(USED, Qt.CheckState.Unchecked)
        user.settle()
        assert iou(user.mask > 0, found) > 0.9
        model = table.model()
        cells = {
            model.headerData(it, Qt.Orientation.Horizontal): model.index(0, it).data()
            for it in range(model.columnCount())
        }
        means = [float(text) for title, text in cells.items() if title.startswith("Mean")]
        assert means == pytest.approx([104, 904], rel=0.1)
        user.key("Ctrl+Z")


def test_grey_stored_as_rgb_is_one_channel_and_a_photo_shows_none(user, photo, tmp_path):
    Image.open(photo).convert("L").convert("RGB").save(tmp_path / "grey.png")
    panel = user.editor.sidebar.contrast
    user.open(tmp_path / "grey.png")
    assert panel.isVisible() and not panel.list.isVisible()
    user.open(photo)
    assert not panel.isVisible()
