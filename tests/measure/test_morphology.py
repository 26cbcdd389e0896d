import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import distance
from skimage.segmentation import expand_labels

from segapp._measure.morphology import Grid, grown, shrunk, smoothed, territories
from segapp._measure.nesting import NO_PARENT, duplicates_of, filled, parents_of
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object
from tests.measure.particles import SHAPE, discs

WHOLE, GRID = Box.of_shape(SHAPE), Grid(SHAPE, (1, 1))


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 0.25), (3, 1, 1)])
def test_growing_shrinking_and_filling_agree_with_brute_force(spacing):
    shape = (9, 16, 18)[-len(spacing) :]
    noise = np.random.default_rng(1).normal(size=shape)
    pixels = ndimage.gaussian_filter(noise, 2) > 0
    mask, grid, whole = Mask.of(pixels), Grid(shape, spacing), Box.of_shape(shape)
    places = np.indices(shape).reshape(len(shape), -1).T * spacing / min(spacing)
    to_inside, to_outside = (
        distance.cdist(places, places[side.ravel()]).min(axis=1).reshape(shape)
        for side in (pixels, ~pixels)
    )
    assert np.array_equal(grown(mask, 3, grid).pixels(whole), to_inside <= 3)
    assert np.array_equal(shrunk(mask, 2, grid).pixels(whole), to_outside > 2)
    shell = pixels | (to_outside == 0) & (to_inside > 1)
    assert np.array_equal(filled(Mask.of(shell)).pixels(whole), ndimage.binary_fill_holes(shell))


def test_smoothing_removes_bumps_and_keeps_the_area():
    disc = discs((80, 60, 30))
    rough = (disc | discs((111, 60, 3))) & ~discs((80, 31, 3))
    smooth = smoothed(Mask.of(rough), 4, GRID)
    assert smooth.area == pytest.approx(rough.sum(), abs=4)
    rim = discs((80, 60, 32)) & ~discs((80, 60, 28))
    assert ((rough ^ disc) & ~rim).any() and not ((smooth.pixels(WHOLE) ^ disc) & ~rim).any()


def test_growing_stops_at_neighbours_as_in_scikit_image():
    nuclei = [discs((40, 50, 8)), discs((63, 57, 6)), discs((150, 5, 5))]
    numbers = sum(n * pixels for n, pixels in enumerate(nuclei, 1))
    other = discs((40, 70, 9))
    cells = territories([*map(Mask.of, nuclei)], [Mask.of(other)], 10, GRID)
    found = sum(n * cell.pixels(WHOLE) for n, cell in enumerate(cells, 1))
    assert np.array_equal(found, expand_labels(numbers, 10) * ~other)


def test_cells_follow_a_membrane_and_not_the_middle():
    truth = np.zeros(SHAPE, int)
    truth[30:90, 20:55], truth[30:90, 55:130] = 1, 2
    edges = ndimage.maximum_filter(truth, 3) != ndimage.minimum_filter(truth, 3)
    membrane = np.random.default_rng(0).poisson(20 + 200 * ndimage.gaussian_filter(edges * 1.0, 1))
    nuclei = [Mask.of(discs((40, 60, 8))), Mask.of(discs((105, 60, 8)))]
    for channel, least, most in ((membrane, 0.88, 1), (None, 0, 0.6)):
        cells = territories(nuclei, [], 60, GRID, channel)
        for number, cell in enumerate(cells, 1):
            assert least <= cell.iou(Mask.of(truth == number)) <= most


def test_parents_and_duplicates_agree_with_brute_force():
    random = np.random.default_rng(3)
    circles = [(*random.uniform(0, 120, 2), radius) for radius in random.uniform(2, 25, 60)]
    pixels = [discs(circle) for circle in (*circles, *circles[:3])]
    objects = [Object(n + 1, 1 + n % 7, Mask.of(own)) for n, own in enumerate(pixels)]
    flat = np.array(pixels).reshape(len(pixels), -1).astype(np.float32)
    shared = flat @ flat.T
    areas, classes = np.diag(shared), np.arange(len(pixels)) % 7
    same = shared / (areas + areas[:, None] - shared) >= 0.8
    holds = (2 * shared > areas[:, None]) & (areas > areas[:, None]) & ~same
    holds &= classes != classes[:, None]
    wanted = np.where(holds.any(axis=1), np.where(holds, areas, np.inf).argmin(axis=1), NO_PARENT)
    assert (wanted >= 0).sum() > 10 and np.array_equal(parents_of(objects), wanted)
    earlier = np.tril(same, -1)
    assert np.array_equal(
        duplicates_of(objects), (earlier.argmax(axis=1) + 1) * earlier.any(axis=1)
    )
