import numpy as np
import pytest
import tifffile
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog

from benchmarks.mattes import composite, fur, layer
from segapp import read_image
from segapp._cli import main
from segapp._gui.dialogs.export import ExportDialog
from tests.gui.driver import pixels_of
from tests.gui.scenes import LEFT_DISC, ON_GROUND, ON_LEFT, ON_RIGHT, RIGHT_DISC, iou, two_discs
from tests.gui.tables import shown
from tests.measure.particles import CENTRES, discs, micrograph, read_csv


@pytest.fixture
def save_as(monkeypatch, tmp_path):
    def choose(name):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        return tmp_path / name

    return choose


@pytest.fixture
def panel(user, tmp_path):
    """The Measure panel, after strokes on two of six particles."""
    micrograph(tmp_path / "a.tif")
    user.open(tmp_path / "a.tif")
    panel = user.editor.show_job("measure")
    for x, y in CENTRES[:2]:
        user.paint(1, [(x - 2, y), (x + 2, y)])
    user.paint(0, [(5, 58), (155, 58), (155, 5)])
    user.settle()
    return panel


def use(user, button, points):
    button.click()
    user.drag(points)
    user.settle()


def test_two_strokes_measure_every_particle(user, panel, save_as):
    assert "6 objects" in panel.totals.text()
    assert panel.table.plot.histogram.bars.counts.sum() == 6
    diameters = sorted(row.equivalent_diameter for row in shown(panel))
    assert diameters == pytest.approx([9, 10, 11, 12, 13, 14], abs=0.7)
    table = save_as("a.csv")
    panel.save_table.click()
    objects = save_as("objects.tif")
    panel.save_objects.click()
    user.settle()
    assert read_image(objects).pixel_size == 0.5
    areas = np.bincount(tifffile.imread(objects).ravel())[1:]
    assert [int(row["area_px"]) for row in read_csv(table)] == areas.tolist()


def test_the_table_sorts_and_is_linked_to_the_canvas(user, panel):
    panel.table.grid.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    user.settle()
    areas = [row.area for row in shown(panel)]
    assert areas == sorted(areas, reverse=True)
    user.paint(1, [CENTRES[4]])
    (picked,) = shown(panel, panel.table.grid.selected)
    assert (picked.centre_x_px, picked.centre_y_px) == pytest.approx(CENTRES[4], abs=1)
    user.canvas.zoom_to(30)
    panel.table.grid.selectRow(5)
    left, top, right, bottom = user.canvas.view.visible()
    assert left < CENTRES[0][0] < right
    assert top < CENTRES[0][1] < bottom
    smallest, others = shown(panel)[5], shown(panel)[:5]
    assert user.workspace.live.selection == {smallest.object}
    user.key("Delete")
    user.settle()
    assert shown(panel) == others


def test_no_cell_is_cut_off(user, panel):
    for size in ("0.0000123 mm", "98765 nm"):
        panel.scale.length.selectAll()
        QTest.keyClicks(panel.scale.length, size)
        QTest.keyClick(panel.scale.length, Qt.Key.Key_Return)
        user.settle()
        table = panel.table.grid
        for column in range(table.model().columnCount()):
            assert table.columnWidth(column) >= table.sizeHintForColumn(column)


def test_another_unit_converts_the_value_unless_it_was_just_typed(user, panel):
    def choose(unit):
        panel.scale.unit.setFocus()
        panel.scale.unit.setCurrentText(unit)
        panel.scale.unit.activated.emit(panel.scale.unit.currentIndex())
        user.settle()

    user.key("B")
    diameter = shown(panel)[0].equivalent_diameter
    choose("nm")
    assert panel.scale.length.text() == "500"
    assert shown(panel)[0].equivalent_diameter == pytest.approx(1000 * diameter)
    panel.scale.length.setFocus()
    panel.scale.length.selectAll()
    QTest.keyClicks(panel.scale.length, "2")
    choose("mm")
    assert str(panel.measurement.annotation.pixel_size) == "2 mm"


def test_outlines_alone_can_be_shown_while_measuring(user, panel):
    x, y = CENTRES[5]
    filled = user.seen_at(x, y)
    user.editor.main_bar.outline.click()
    assert np.ptp(filled) > 20 and np.ptp(user.seen_at(x, y)) == 0


def test_a_line_on_the_scale_bar_sets_the_pixel_size(user, panel):
    use(user, panel.scale.draw, [(20, 110), (120, 110)])
    QTest.keyClicks(panel.scale.length, "250 nm")
    QTest.keyClick(panel.scale.length, Qt.Key.Key_Return)
    user.settle()
    assert (
        panel.measurement.annotation.pixel_size,
        panel.measurement.annotation.geometry.unit,
    ) == (pytest.approx(2.5), "nm")
    user.key("Ctrl+Z")
    user.settle()
    assert (panel.scale.length.text(), panel.measurement.annotation.geometry.unit) == ("0.5", "µm")


def test_rules_are_undoable_and_reach_the_command_line(user, panel, tmp_path):
    user.command("tool.split")
    user.drag([(130, 60), (130, 110)])
    user.settle()
    assert len(shown(panel)) == 7
    use(user, panel.leave_out, [(0, 65), (55, 119)])
    assert len(shown(panel)) == 6
    panel.min_area.setValue(10_000)
    user.settle()
    assert not shown(panel)
    user.key("Ctrl+Z")
    user.settle()
    assert (panel.min_area.value(), len(shown(panel))) == (0, 6)
    assert main(["measure", str(user.workspace.project), "-o", str(tmp_path / "a.csv")]) == 0
    areas = [int(row["area_px"]) for row in read_csv(tmp_path / "a.csv")]
    assert areas == [row.area_px for row in shown(panel)]


def test_a_job_that_was_only_looked_at_changes_nothing(user, photo):
    user.open(photo)
    state = user.state
    user.editor.show_job("measure")
    assert user.state.settings.mode == "similar"
    user.editor.show_job("cutout")
    user.settle()
    assert user.state == state and not user.workspace.has_project


def test_measure_splits_touching_objects_until_that_is_turned_off(user, tmp_path):
    pairs = discs((30, 30, 12), (51, 30, 12), (100, 40, 12), (60, 90, 12), (80, 95, 12))
    noise = np.random.default_rng(0).normal(0, 4, pairs.shape)
    Image.fromarray(np.uint8(40 + 150 * pairs + noise)).save(tmp_path / "a.png")
    user.open(tmp_path / "a.png")
    user.workspace.live.change_settings(mode="similar")
    user.paint(1, [(96, 40), (104, 40)])
    user.paint(0, [(5, 65), (155, 65)])
    user.settle()
    assert len(user.objects) == 3
    panel = user.editor.show_job("measure")
    user.settle()
    assert len(shown(panel)) == 5
    panel.split.click()
    user.editor.show_job(None)
    user.editor.show_job("measure")
    user.settle()
    assert len(shown(panel)) == 3


def test_another_image_or_job_leaves_nothing_behind(user, panel, photo):
    panel.leave_out.click()
    user.editor.show_job("cutout")
    assert not (panel.leave_out.isChecked() or panel.table.isVisible())
    user.editor.show_job("measure")
    user.open(photo)
    assert not shown(panel)
    assert not panel.save_table.isEnabled()


def test_the_cutout_is_previewed_saved_and_copied(solved, save_as):
    panel = solved.editor.show_job("cutout")
    panel.background.setCurrentText("Black")
    panel.background.activated.emit(panel.background.currentIndex())
    solved.settle()
    assert solved.seen_at(120, 60).tolist() == [0, 0, 0]
    assert solved.seen_at(45, 50)[0] > 180

    solved.key("Ctrl+Z")
    solved.paint(1, ON_RIGHT)
    panel.display()
    assert solved.canvas.look.preview is None
    solved.settle()
    path = save_as("out.webp")
    panel.save.click()
    solved.settle()
    assert iou(np.asarray(Image.open(path))[..., 3] > 127, LEFT_DISC | RIGHT_DISC) > 0.97

    inside, outside = solved.seen_at(45, 50), solved.seen_at(5, 5)
    panel.crop.click()
    assert np.array_equal(solved.seen_at(45, 50), inside)
    assert not np.array_equal(solved.seen_at(5, 5), outside)  # What will be cut off is veiled.
    panel.copy.click()
    solved.settle()
    assert pixels_of(QGuiApplication.clipboard().image()).shape[:2] == pytest.approx(
        (49, 119), abs=8
    )


def test_after_a_box_a_stroke_fixes_a_spot_and_the_reach_goes_up(user, photo):
    user.open(photo)
    panel = user.editor.show_job("cutout")
    user.drag([(12, 28), (80, 92)])
    user.settle()
    box = user.state.prompts.box
    user.drag(ON_LEFT)
    user.settle()
    assert user.state.prompts.box == box and user.strokes.any()
    assert iou(user.mask > 0, LEFT_DISC) > 0.9
    panel.edge.stepUp()
    assert panel.rules.edge == 25


def test_the_refine_brush_is_undone_saved_and_heard_by_the_command_line(user, tmp_path, save_as):
    alpha = fur((200, 200), 45, 60)
    photo = composite(alpha, layer("#e6c8a0", alpha.shape), layer("#14a028", alpha.shape))
    Image.fromarray(photo).save(tmp_path / "fur.png")
    user.open(tmp_path / "fur.png")
    user.paint(1, [(80, 100), (120, 100)])
    user.paint(0, [(3, 197), (3, 3), (197, 3)])
    panel = user.editor.show_job("cutout")
    panel.edge.setValue(2)
    panel.background.setCurrentText("Alpha alone")
    panel.background.activated.emit(panel.background.currentIndex())

    def exported():
        path = save_as("alpha.png")
        user.key("Ctrl+E")
        user.settle()
        return np.asarray(Image.open(path))

    user.settle()
    plain, right = exported(), np.s_[70:130, 158:195]
    user.workspace.set_brush_width(12)  # The refine brush starts four times as wide.
    use(user, panel.refine, [(175, 60), (175, 140)])
    refined = exported()
    user.key("Esc")
    assert user.workspace.brush_width == 12
    errors = [np.abs(it / 255 - alpha)[right].sum() for it in (plain, refined)]
    assert errors[1] < 0.7 * errors[0]
    assert main(["cutout", str(user.workspace.project), "-o", str(tmp_path / "cli.png")]) == 0
    assert np.array_equal(Image.open(tmp_path / "cli.png"), refined)
    user.key("Ctrl+C")
    user.settle()
    assert np.array_equal(pixels_of(QGuiApplication.clipboard().image())[..., 0], refined)
    user.key("Ctrl+Z")
    assert np.array_equal(exported(), plain)


def test_a_cutout_saved_during_a_solve_has_the_new_mask(solved, save_as):
    panel = solved.editor.show_job("cutout")
    solved.settle()
    path = save_as("out.png")
    solved.paint(1, ON_RIGHT)
    panel.save.click()
    solved.settle()
    assert iou(np.asarray(Image.open(path))[..., 3] > 127, LEFT_DISC | RIGHT_DISC) > 0.97


def test_a_stopped_preview_says_so_and_shows_nothing_stale(solved):
    panel = solved.editor.show_job("cutout")
    solved.settle()
    panel.feather.setValue(5)
    solved.editor.status.cancel.click()
    solved.settle()
    assert "stopped" in panel.status.text() and solved.canvas.look.preview is None


def test_the_export_dialog_offers_the_cutout(solved):
    solved.key("Ctrl+E")
    solved.window.findChild(ExportDialog).cut_out.click()
    assert solved.editor.job == "cutout"


def test_the_cutout_never_replaces_the_photo(solved, photo, save_as):
    before = photo.read_bytes()
    save_as(photo.name)
    solved.editor.show_job("cutout").save.click()
    solved.settle()
    assert "overwrite an input" in solved.warning
    assert photo.read_bytes() == before


def test_the_command_line_exports_a_folder_that_the_window_labelled(user, tmp_path):
    (tmp_path / "set").mkdir()
    for name in ("a.jpg", "a.png", "b.png"):
        two_discs(tmp_path / "set" / name)
    user.open(tmp_path / "set")
    for stroke in (ON_LEFT, ON_RIGHT):
        user.paint(1, stroke)
        user.paint(0, ON_GROUND)
        user.settle()
        user.key("D")
        user.settle()
    assert (
        main(["export", str(tmp_path / "set"), "--format", "png", "-o", str(tmp_path / "out")]) == 0
    )
    masks = {path.name: np.asarray(Image.open(path)) for path in (tmp_path / "out").glob("[!.]*")}
    assert set(masks) == {"a_jpg.png", "a_png.png"}
    assert iou(masks["a_jpg.png"] == 1, LEFT_DISC) > 0.95
    assert iou(masks["a_png.png"] == 1, RIGHT_DISC) > 0.95
