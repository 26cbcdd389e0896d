import json

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog

from segapp import Dataset, Project
from segapp._cli import main
from segapp._gui.panels.channels import NAME
from segapp._model.labels import with_new_label
from tests.gui.driver import LEFT, pixels_of
from tests.gui.tables import shown
from tests.measure.cells import cells
from tests.measure.particles import read_csv
from tests.segment.pictures import mottled_nuclei


@pytest.fixture
def truths(tmp_path):
    """Three labelled images, of which only the first two have positive nuclei."""
    (tmp_path / "set").mkdir()
    seeds = {"a.tif": 0, "b.tif": 3, "c.tif": 42}
    truths = {name: cells(tmp_path / "set" / name, seed, 2, 2) for name, seed in seeds.items()}
    assert [truth.positive.any() for truth in truths.values()] == [True, True, False]
    dataset = Dataset.open(tmp_path / "set")
    for name, truth in truths.items():
        project = dataset[name]
        project.add_instances(truth.nuclei, "nucleus")
        project.add_instances(truth.spots, "spot", proposed=True)
        project.save()
    return truths


def open_table(user, folder):
    user.open(folder)
    user.key("Ctrl+T")
    user.settle()
    return user.editor.jobs["measure"]


@pytest.fixture
def panel(user, truths, tmp_path):
    return open_table(user, tmp_path / "set")


def choose(user, box, text):
    box.setCurrentIndex(box.findText(text))
    box.activated.emit(box.currentIndex())
    user.settle()


def drag_over_positives(user, table):
    choose(user, table.filters.label, "nucleus")
    choose(user, table.plot.column, "Mean GFP")
    histogram = table.plot.histogram
    QTest.mousePress(histogram, LEFT, pos=histogram.rect().center())
    QTest.mouseMove(histogram, QPoint(histogram.width() - 1, 9))
    QTest.mouseRelease(histogram, LEFT, pos=QPoint(histogram.width() - 1, 9))
    user.settle()


def act(user, table, text):
    (action,) = (one for one in table.acting.change.menu().actions() if text in one.iconText())
    assert table.acting.change.isEnabled()
    action.trigger()
    user.settle()


def test_a_dragged_range_becomes_a_rule_for_every_image(user, panel, truths, tmp_path, monkeypatch):
    table, positive = panel.table, np.concatenate([truth.positive for truth in truths.values()])
    drag_over_positives(user, table)
    assert len(shown(panel)) == positive.sum()
    assert user.editor.folder.listed() == ["a.tif", "b.tif"]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *given: (given[2], ""))
    panel.save_table.click()
    table.plot.save.click()
    user.settle()
    assert len(read_csv(tmp_path / "set-measurements.csv")) == positive.sum()
    record = json.loads((tmp_path / "set-measurements.record.json").read_text())
    assert "mean_GFP >=" in record["where"] and (tmp_path / "set-histogram.png").exists()

    table.acting.keep_rule("positive")
    user.settle()
    assert f"{positive.sum()} positive" in table.count.text()
    assert len(user.editor.folder.listed()) == 3
    table.views.setCurrentIndex(2)
    choose(user, table.grouping, "By image")
    counts = [truth.positive.sum() for truth in truths.values()]
    assert list(table.answer.summary["count_positive"]) == counts
    elsewhere = Dataset.open(tmp_path / "set").measure(where="name = nucleus")
    assert np.array_equal(elsewhere["positive"], positive)
    alone = Project.open(tmp_path / "set/b.tif").measure()
    assert alone["positive"].sum() == counts[1]


def test_all_that_is_shown_is_changed_in_one_undo_step(user, panel, tmp_path):
    def saved():
        return [[obj.number for obj in each.objects] for each in Dataset.open(tmp_path / "set")]

    table, before = panel.table, saved()
    drag_over_positives(user, table)
    chosen = [(row.image, row.object) for row in shown(panel)]
    act(user, table, "Flag")
    table.clear.click()
    choose(user, table.filters.status, "Flagged for rework")
    assert [(row.image, row.object) for row in shown(panel)] == chosen
    assert user.workspace.dataset.flagged == {"a.tif", "b.tif"}
    act(user, table, "Delete")
    assert not shown(panel)
    assert sum(map(len, saved())) == sum(map(len, before)) - len(chosen)
    user.key("Ctrl+Z")
    user.settle()
    assert saved() == before and len(shown(panel)) == len(chosen)

    choose(user, table.filters.status, "Proposed")
    QTest.keyClicks(table.filters.file_name, "B.T")
    user.settle()
    assert {(row.image, row.name) for row in shown(panel)} == {("b.tif", "spot")}
    act(user, table, "Confirm")
    table.filters.file_name.clear()
    user.settle()
    assert {row.image for row in shown(panel)} == {"a.tif", "c.tif"}


def test_rows_and_crops_open_their_objects(user, panel):
    table = panel.table
    choose(user, table.filters.label, "nucleus")
    table.grid.selectRow(3)
    for row in shown(panel)[3:6]:
        user.settle()
        assert (user.editor.folder.shown, user.selection) == (row.image, {row.object})
        left, top, right, bottom = user.canvas.view.visible()
        middle = (left + right) / 2, (top + bottom) / 2
        assert middle == pytest.approx((row.centre_x_px, row.centre_y_px), abs=2)
        user.key("J")
    table.views.setCurrentIndex(1)
    user.settle()
    first = table.answer.by_class[0][0]
    user.wait_until(lambda: table.gallery.crop(first))
    crop = pixels_of(table.gallery.crop(first).toImage())
    assert crop[len(crop) // 2].max() > 150 > crop[0].max()  # A bright nucleus on the dark.
    place = table.gallery.visualRect(table.gallery.model().index(0, 0)).center()
    QTest.mouseClick(table.gallery.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.settle()
    (row,) = shown(panel, [first])
    assert (user.editor.folder.shown, user.selection) == (row.image, {row.object})


def test_the_table_is_kept_and_only_what_changed_is_measured(
    new_user, truths, tmp_path, monkeypatch
):
    from segapp._session import set_table

    user = new_user()
    count = len(shown(open_table(user, tmp_path / "set")))
    user.window.close()
    project = Project.open(tmp_path / "set/c.tif")
    project.remove(1)
    project.save()
    measured, measure = [], set_table.measured
    monkeypatch.setattr(
        set_table, "measured", lambda one, *rest: measured.append(one) or measure(one, *rest)
    )
    panel = open_table(user := new_user(), tmp_path / "set")
    user.workspace.live.change_label(2, "Rename", name="focus")
    drag_over_positives(user, panel.table)
    panel.table.acting.keep_rule("positive")
    user.settle()
    assert {one.image_path.name for one in measured} <= {"a.tif", "c.tif"}  # The first is open.
    assert len(shown(panel)) == count - 1
    assert [row.count_focus for row in shown(panel) if row.image == "b.tif"][:4] == [
        *truths["b.tif"].counts
    ]
    panel.min_area.setValue(100)
    user.settle()
    assert [row.name for row in shown(panel)] == ["nucleus"] * 11


@pytest.mark.parametrize("shape", [(30, 40), (12, 30, 40)])
def test_the_table_and_the_export_drop_the_same_objects(user, tmp_path, shape):
    numbers = np.zeros(shape, np.uint8)
    middle = np.s_[3:8,] * (len(shape) == 3)
    for number, left in ((1, 0), (2, 15), (3, 32)):
        numbers[(*middle, slice(9, 20), slice(left, left + 8))] = number
    axes = {"axes": "ZYX"[-len(shape) :]}
    tifffile.imwrite(tmp_path / "a.tif", numbers * 50, imagej=True, metadata=axes)
    project = Project.open(tmp_path / "a.tif")
    project.add_instances(numbers)
    project.save()
    user.open(tmp_path / "a.tif")
    panel = user.editor.show_job("measure")
    panel.drop_border.click()
    user.editor.exchange.export("objects", tmp_path / "out.tif")
    user.settle()
    assert [row.object for row in shown(panel)] == [2] and "drop 2 objects" in user.warning
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), numbers * (numbers == 2))
    assert [obj.number for obj in Project.open(tmp_path / "a.tif").objects] == [2]
    user.key("Ctrl+Z")
    user.settle()
    assert len(shown(panel)) == len(user.objects) == 3


def name_channel_and_keep_rule(user, folder):
    """In the first of two images whose files do not name their channels."""
    folder.mkdir()
    truths = [cells(folder / name, seed, 2, 2) for name, seed in (("a.tif", 0), ("b.tif", 3))]
    for path in folder.iterdir():
        tifffile.imwrite(path, tifffile.imread(path), imagej=True, metadata={"axes": "CYX"})
    project = Dataset.open(folder)["a.tif"]
    project.add_instances(truths[0].nuclei, "nucleus")
    project.save()
    table = open_table(user, folder).table
    user.editor.sidebar.contrast.list.row(1).setText(NAME, "GFP")
    user.settle()
    drag_over_positives(user, table)
    table.acting.keep_rule("positive")
    user.settle()
    return table, truths


def test_a_channel_s_typed_name_goes_along_with_its_rule(user, tmp_path):
    table, truths = name_channel_and_keep_rule(user, tmp_path / "set")
    user.command("measure_folder")
    user.wait_until(lambda: user.workspace.dataset.proposed and not user.editor.proposing.is_busy)
    user.settle()
    positive = np.concatenate([truth.positive for truth in truths])
    assert table.count.text().endswith(f"; {positive.sum()} positive")
    assert user.workspace.dataset.status("b.tif") == "proposed"
    saved, out = next(tmp_path.rglob("a.tif.segapp")), tmp_path / "out"
    user.window.close()
    next(tmp_path.rglob("b.tif.segapp")).unlink()
    assert not main(["batch", str(saved), str(tmp_path / "set"), "-o", str(out)])
    rows = read_csv(out / "measurements.csv")
    assert sum(int(row["positive"]) for row in rows) == positive.sum()


def test_objects_that_a_rule_cannot_test_are_not_taken_for_negative(user, tmp_path):
    table, truths = name_channel_and_keep_rule(user, tmp_path / "set")
    user.editor.sidebar.contrast.list.row(1).setText(NAME, "YFP")
    user.settle()
    assert table.count.text().endswith("0 positive (4 not tested)")
    user.key("Ctrl+Z")
    user.settle()
    user.window.close()
    project = Dataset.open(tmp_path / "set")["b.tif"]
    project.add_instances(truths[1].nuclei, "nucleus")
    project.save()
    notes = Dataset.open(tmp_path / "set").measure().notes
    assert "The rule “positive” cannot test 4 objects with no mean_GFP." in notes


def test_a_class_name_does_not_cover_the_speck_that_a_row_goes_to(user, panel):
    choose(user, panel.table.filters.label, "spot")
    user.key("J")
    user.settle()
    (spot,) = user.state.objects.numbered(user.selection)
    y, x = map(int, spot.box.centre)
    before, unnamed = user.seen_at(x, y), user.screen()
    user.key("N")
    assert (user.screen() != unnamed).any() and (user.seen_at(x, y) == before).all()


def test_a_second_class_does_not_cut_the_objects_that_are_counted(user, tmp_path):
    image, centres, masks = mottled_nuclei()
    tifffile.imwrite(tmp_path / "a.tif", image)
    user.open(tmp_path / "a.tif")
    user.command("job.measure")
    user.paint(0, [(10, 12), (350, 12)])
    for row in (1, 2):
        if row == 2:
            session = user.workspace.live
            session.set_labels(with_new_label(user.state.labels, (), "dark"), "Add")
        for x, y in centres[row - 1 : 6 : 2]:
            user.paint(row, [(x - 5, y), (x + 5, y)])
        user.settle()
    assert all(len(set(user.mask[mask].tolist()) - {0}) == 1 for mask in masks)
    assert {obj.class_id for obj in user.state.objects} == {1, 2} and len(user.objects) == 24
