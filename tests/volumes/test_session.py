"""A volume's document, against plain arrays."""

import time

import numpy as np
import pytest
import tifffile

from segapp._cli import main
from segapp._io.annotation import Annotation
from segapp._model.box import Box
from segapp._model.labels import BACKGROUND
from segapp._model.mask import Mask
from segapp._model.prompts import AreaLimit, Spot
from segapp._model.raster import Raster
from segapp._model.slices import Slice
from segapp._session.session import Session
from segapp._session.solve.warmup import LazyCache
from segapp._session.storage.loading import imported_state, load_project, load_stack
from segapp._session.storage.project import save_snapshot
from segapp._session.tasks import Tasks
from tests.volumes.shapes import SHAPE, ball, dice, noisy

BALL = ball()


class Desk:
    def __init__(self, path, volume):
        metadata = {"axes": "ZYX", "spacing": 1, "unit": "mm"}
        tifffile.imwrite(path, volume, imagej=True, resolution=(1, 1), metadata=metadata)
        self.loaded, self.tasks = load_stack(path, None, {}), Tasks(pytest.fail)
        start = self.loaded.snapshot
        self.session = Session(start, LazyCache(start.image), self.tasks, lambda: None, pytest.fail)

    def line(self, start, end, label=1, layer="strokes", width=2):
        self.session.begin_painting(layer, label).line(start, end, width)
        self.session.end_painting()

    def take(self, mask):
        self.session.import_work(self.session.state.labels, imported_state(Annotation(mask, [])))

    def labels(self):
        while self.tasks.busy:
            self.tasks.poll()
            time.sleep(0.002)
        return self.session.snapshot().annotation()


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.setenv("SEGAPP_HOME", str(tmp_path / "home"))
    return Desk(tmp_path / "a.tif", noisy(BALL))


@pytest.mark.parametrize("seed", range(12))
def test_a_slice_is_the_arrays_own_and_goes_back_in_its_place(seed):
    random = np.random.default_rng(seed)
    sides, axis = tuple(random.choice([1, 3, 40, 270], 3, replace=False).tolist()), seed % 3
    ids = random.integers(0, 3, sides).astype(np.uint16)
    ids[:, : sides[1] // 3], ids[..., : sides[2] // 3] = 0, 0
    transposed, down, across = (random.random(3) < 0.5).tolist()
    shown = Slice(sides, axis, int(random.integers(sides[axis])), None, transposed, (down, across))
    volume, wanted = Raster(sides).with_array(ids), ids.take(shown.index, axis)
    wanted = (wanted.T if transposed else wanted)[:: 1 - 2 * down, :: 1 - 2 * across]
    cut = shown.of_raster(volume)
    assert np.array_equal(cut.to_array(), wanted) and np.array_equal(shown.of_array(ids), wanted)
    assert shown.of_mask(Mask.of_raster(volume)) == Mask.of(wanted > 0)
    only = np.moveaxis(
        np.moveaxis(ids, axis, -1) * (np.arange(sides[axis]) == shown.index), -1, axis
    )
    assert np.array_equal(shown.placed(cut).to_array(), only)
    for x, y in random.uniform(0, shown.shape[::-1], (20, 2)):
        place = shown.point_in_document((x, y))
        assert volume.at(*place) == cut.at(x, y) and shown.of_point(place) == pytest.approx((x, y))


@pytest.mark.parametrize("axis", range(3))
def test_a_stroke_in_any_slice_gives_the_object_and_can_be_undone(desk, axis):
    session = desk.session
    session.move_to(axis)
    x, y = session.slice.of_point((22.5, 20.5, 14.5))
    desk.line((x - 3, y), (x + 3, y))
    desk.line((2, 2), (30, 2), BACKGROUND)
    found = desk.labels().mask
    assert dice(found == 1, BALL) > 0.97
    assert np.array_equal(session.shown.open_mask.to_array(), found.take(session.slice.index, axis))
    assert session.solver.trace.latest.relaxed.shape == (*session.slice.shape, 2)
    session.undo()
    session.undo()
    assert not desk.labels().mask.any()


def test_a_box_a_limit_and_a_pair_work_in_a_side_view(desk):
    session = desk.session
    session.move_to(2, 22)
    session.set_box(Box.of_rect((9, 3, 32, 26)), 1)
    assert dice(desk.labels().mask == 1, BALL) > 0.97
    session.set_area(AreaLimit(1, None, 2000))
    assert desk.labels().mask.sum() == 2000
    session.remove_constraint(("area", 1))
    session.set_apart(0, (Spot(((20.5, 14.5),), 2), Spot(((20.5, 7.5), (21.5, 8.5)), 2)))
    found = desk.labels().mask
    assert (found[14, 20, 22], found[7, 20, 22], found[8, 21, 22]) == (1, 0, 0)
    assert len(session.shown.prompts.aparts) == 1
    session.move_to(2, 23)
    assert not session.shown.prompts.aparts


def test_a_pin_holds_its_voxels_and_does_not_pinch_its_slice(desk):
    desk.line((19, 20), (25, 20))
    desk.session.move_to(0, 10)
    desk.line((22, 20), (22, 20), layer="pins")
    desk.session.solve_again()
    assert dice(desk.labels().mask[10] == 1, BALL[10]) > 0.95


def test_work_is_saved_and_exported_as_it_is_shown(desk, tmp_path):
    session = desk.session
    desk.line((19, 20), (25, 20))
    desk.labels()
    session.accept()
    session.move_to(1, 3)
    desk.line((3, 3), (9, 3), layer="mask")
    desk.line((30, 20), (35, 20), layer="ignore")
    shown = desk.labels()
    assert [it.number for it in shown.objects] == [1, 2]
    save_snapshot(session.snapshot(), desk.loaded.project)
    assert load_project(desk.loaded.project, {}).snapshot.state == session.state
    assert not load_stack(tmp_path / "a.tif", None, {}).is_new
    project, out = str(desk.loaded.project), str(tmp_path / "mask.tif")
    assert main(["export", project, "--format", "tiff", "-o", out]) == 0
    assert np.array_equal(tifffile.imread(out), np.where(shown.void, 255, shown.mask))
    assert main(["measure", project, "-o", str(tmp_path / "a.csv")]) == 0
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 3
    assert main(["cutout", project, "-o", str(tmp_path / "a.png")]) == 1


def test_objects_are_split_and_reshaped_in_three_dimensions(desk):
    session, left, right = desk.session, ball((14, 20, 13), 8), ball((14, 20, 28), 8)
    desk.take((left | right | ball((3, 3, 3), 2)).astype(np.uint8))
    before = desk.labels().mask
    session.merge([1, 2])
    session.split([2])
    assert len(desk.labels().objects) == 2
    for split in (
        lambda: session.split_along([(21, 0), (21, 39)]),
        lambda: session.split_at_necks([2]),
    ):
        split()
        after = desk.labels()
        assert np.array_equal(after.mask, before)
        sizes = sorted(it.mask.area for it in after.objects)[1:]
        assert sizes == pytest.approx([left.sum(), right.sum()], rel=0.03)
        session.undo()
    session.move_to(1, 20)
    old = [((10.0, 10.0), (16.0, 10.0), (16.0, 16.0))]
    session.set_outline(2, old, [((10.0, 1.0), *old[0][1:])])
    changed = np.argwhere(desk.labels().mask != before)
    assert set(changed[:, 1]) == {20}


def test_similar_things_become_objects_and_a_chosen_one_comes_into_view(tmp_path):
    balls = [ball(centre, 4) for centre in ((14, 10, 10), (6, 30, 12), (22, 22, 34))]
    desk = Desk(tmp_path / "a.tif", noisy(np.any(balls, axis=0)))
    desk.session.change_settings(mode="similar")
    desk.line((8, 10), (12, 10))
    desk.line((2, 36), (40, 36), BACKGROUND)
    found = desk.labels()
    assert found.mask.shape == SHAPE
    assert [it.mask.area for it in found.objects] == pytest.approx([balls[0].sum()] * 3, rel=0.15)
    desk.session.select([3])
    assert ball((22, 22, 34), 2.5)[*desk.session.viewpoint.place]
