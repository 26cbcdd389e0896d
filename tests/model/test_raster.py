"""Rasters and shapes, against plain arrays and scikit-image."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import points_in_poly

from segapp._model.raster import Raster
from segapp._model.shapes import paint_line, paint_polygon

SHAPES = [(1, 1), (1, 700), (256, 256), (300, 530)]


def blobs(rng, shape):
    coarse = rng.choice([0, 0, 1, 300, 65535], (shape[0] // 90 + 1, shape[1] // 140 + 1))
    array = np.kron(coarse, np.ones((90, 140), int))[: shape[0], : shape[1]].astype(np.uint16)
    array[: shape[0] // 9] = rng.integers(0, 3, (shape[0] // 9, shape[1]))
    return array


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_a_raster_behaves_as_its_array(shape, seed):
    rng = np.random.default_rng(seed)
    a, b = blobs(rng, shape), blobs(rng, shape)
    first, second = Raster(shape).with_array(a), Raster(shape).with_array(b)
    assert (first.to_array() == a).all()
    assert (first.overlaid(second).to_array() == np.where(b, b, a)).all()
    assert (first.without(second).to_array() == np.where(b, 0, a)).all()
    changed = np.select([a == 1, a == 300], [0, 2], a.astype(int))
    assert first.remapped({1: 0, 300: 2}) == Raster(shape).with_array(changed)
    ids, counts = np.unique(a[a > 0], return_counts=True)
    assert first.counts == dict(zip(ids, counts, strict=True))
    rows, columns = (np.sort(rng.integers(0, size, 40)) for size in shape)
    sampled = first.sample(rows, columns)
    assert (a[np.ix_(rows, columns)] == (0 if sampled is None else sampled)).all()
    assert (first.to_array() == a).all(), "the operations changed their operand"


def test_a_small_change_to_a_huge_raster_is_small():
    before = paint_line(Raster((10_000, 10_000)), (0, 0), (9999, 9999), 500, 1)
    after = paint_line(before, (5000, 5000), (5040, 5000), 20, 2)
    assert 0 < after.bytes_beyond(before) < 20_000


@pytest.mark.parametrize("seed", range(12))
def test_a_brush_covers_the_pixels_within_its_radius(seed):
    rng = np.random.default_rng(seed)
    (start, end), width = rng.uniform(-50, 650, (2, 2)), rng.choice([2, 9, 60, 900])
    painted = paint_line(Raster((600, 600)), tuple(start), tuple(end), width, 1).to_array(bool)
    centres = np.stack(np.meshgrid(np.arange(600), np.arange(600)), -1) + 0.5
    along = np.clip((centres - start) @ (end - start) / ((end - start) ** 2).sum(), 0, 1)
    distance = np.linalg.norm(centres - start - along[..., None] * (end - start), axis=-1)
    assert painted[distance < width / 2 - 0.01].all()
    assert not painted[distance > width / 2 + 0.01].any()


@pytest.mark.parametrize("width", [1, 2, 3])
def test_the_thinnest_brushes_leave_no_gap(width):
    for start, end in np.random.default_rng(0).uniform(0, 40, (60, 2, 2)):
        painted = paint_line(Raster((40, 40)), tuple(start), tuple(end), width, 1).to_array(bool)
        assert ndimage.label(painted, np.ones((3, 3)))[1] == 1
        assert painted[int(start[1]), int(start[0])] and painted[int(end[1]), int(end[0])]


@pytest.mark.parametrize("seed", range(6))
def test_a_polygon_fills_as_in_scikit_image(seed):
    corners = np.random.default_rng(seed).uniform(-100, 700, (3 + seed, 2))
    painted = paint_polygon(Raster((520, 600)), list(map(tuple, corners)), 1).to_array(bool)
    centres = np.stack(np.meshgrid(np.arange(600), np.arange(520)), -1).reshape(-1, 2) + 0.5
    assert (painted.ravel() == points_in_poly(centres, corners)).all()
