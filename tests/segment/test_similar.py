import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import segapp
from tests.segment.pictures import micrograph, overlap, twins


def similar(image, seeds, **options):
    return segapp.segment(image, seeds, background=2, mode="similar", **options).labels == 1


@pytest.mark.parametrize("row", [6, 89, 229])
@pytest.mark.parametrize("coins", [[(52, 100), (125, 205)], [(260, 172), (262, 300)]])
def test_strokes_on_two_coins_find_all_24(coins, row):
    image = data.coins()
    seeds = np.zeros_like(image)
    seeds[row - 1 : row + 2, 30:150] = 2
    for y, x in coins:
        seeds[y - 1 : y + 2, x - 10 : x + 10] = 1
    areas = np.bincount(ndimage.label(similar(image, seeds))[0].ravel())[1:]
    assert len(areas) == 24
    assert areas.min() > 900 and areas.max() < 3400
    assert ndimage.label(segapp.segment(image, seeds, background=2).labels)[1] == 2


@pytest.mark.parametrize(
    "picture",
    [
        (1500, 400, (3, 7)),
        (500, 100, (4, 9), "haze"),
        (500, 100, (4, 9), "shading", -0.5),
        (500, 64, (24, 27)),
    ],
)
def test_particles_under_uneven_light(picture):
    image, seeds, truth = micrograph(*picture)
    found = similar(image, seeds)
    assert ndimage.label(found)[1] == picture[1]
    assert overlap(found, truth) > 0.95


@pytest.mark.parametrize("side", [300, 700])
def test_things_that_differ_only_in_texture(side):
    image, seeds, truth = micrograph(side, 16, (side // 14, side // 12), contrast=0, noise=0.01)
    image = image + truth * np.random.default_rng(0).normal(0, 80, truth.shape)
    assert overlap(similar(image, seeds), truth) > 0.9


def test_a_correction_reaches_everything_like_it():
    image, seeds, left, right = twins()
    assert overlap(similar(image, seeds, previous=np.zeros_like(seeds)), left | right) > 0.98


def test_a_brush_wider_than_the_particles():
    image, seeds, truth = micrograph(500, 100, (4, 6))
    seeds[ndimage.binary_dilation(seeds == 1, iterations=6)] = 1
    assert overlap(similar(image, seeds), truth | (seeds == 1)) > 0.93


def test_a_background_stroke_on_an_unwanted_thing_rules_out_its_kind():
    image, seeds, truth = micrograph(500, 36, (18, 24), "haze")
    things, _ = ndimage.label(truth)
    stroked = np.isin(things, things[seeds == 1])
    unwanted = truth & (things % 2 == 0) & ~stroked
    seeds[ndimage.binary_erosion(things == things[unwanted][-1], iterations=10)] = 2
    assert overlap(similar(image + 500 * unwanted, seeds), truth & ~unwanted) > 0.9
