"""A mark does what it says and no more, and a box always holds something."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import segapp
from tests.segment.pictures import disc, overlap, paint

AROUND = np.ones((3, 3))


@pytest.mark.parametrize(("scale", "steps"), [(1, 14), (4, 4)])
def test_a_correction_takes_only_for_its_label_and_from_the_parts_it_lies_on(scale, steps):
    image, rng = data.astronaut()[::3, ::3], np.random.default_rng(scale)
    seeds = np.zeros(image.shape[:2], np.uint8)
    seeds[25:50, 74], seeds[90:130, 50], seeds[10:70, 10], seeds[5, 110:160] = 1, 3, 2, 2
    image, seeds = (array.repeat(scale, 0).repeat(scale, 1) for array in (image, seeds))
    last, gained = segapp.segment(image, seeds, background=2), 0
    for _ in range(steps):
        (row, column), mark = scale * rng.integers(10, 135, 2), np.zeros(seeds.shape, bool)
        mark[row : row + scale, column : column + scale * rng.choice([2, 30])] = True
        label = rng.choice([each for each in (0, 1, 3) if each != last.labels[row, column]])
        seeds[mark] = label or 2
        result = segapp.segment(image, seeds, background=2, previous=last)
        changed = result.labels != last.labels
        assert (result.labels[changed] == label).all()
        for loser in {0, 1, 3} - {label}:
            parts = ndimage.label(last.labels == loser, AROUND)[0]
            assert set(parts[changed]) - {0} <= set(parts[mark])
        last, gained = result, gained + np.count_nonzero(changed & ~mark)
    assert gained > 50 * steps * scale**2


def test_a_stroke_on_a_wrongly_kept_wall_spares_the_jacket():
    shape = (160, 160)
    head, jacket, wall = disc(shape, 50, 70, 20), np.zeros(shape, bool), np.zeros(shape, bool)
    jacket[68:140, 40:100], wall[25:110, 100:130] = True, True
    patches = (wall, (95, 95, 105)), (jacket, (60, 60, 75)), (head, (220, 170, 130))
    image, seeds = paint(shape, (170, 200, 170), *patches), np.zeros(shape, np.uint8)
    seeds[38, 60:80] = 1
    first = segapp.segment(image, seeds, background=2, box=(38, 23, 132, 142))
    assert first.labels[wall | jacket].mean() > 0.95
    seeds[35:100, 115] = 2
    labels = segapp.segment(
        image, seeds, background=2, box=(38, 23, 132, 142), previous=first
    ).labels
    assert overlap(labels == 1, head | jacket) > 0.97


@pytest.mark.parametrize("side", [1, 2, 5, 12, 30, 70])
@pytest.mark.parametrize("picture", ["flat", "noise", "photo"])
def test_a_box_is_never_empty(picture, side):
    rng = np.random.default_rng(side)
    image = {
        "flat": np.full((100, 120), 90, np.uint8),
        "noise": rng.integers(0, 255, (100, 120, 3), np.uint8),
        "photo": data.coffee()[::4, ::4],
    }[picture]
    for left, top in [(0, 0), rng.integers(1, 30, 2)]:
        labels = segapp.segment(image, box=(left, top, left + side, top + side)).labels
        assert labels.sum() >= 0.05 * side**2


@pytest.mark.parametrize("radius", [3, 6, 12])
@pytest.mark.parametrize("slack", [0, 2])
def test_a_box_finds_a_small_object(radius, slack):
    spot = disc((90, 90), 40, 50, radius)
    image, reach = paint(spot.shape, (90, 120, 90), (spot, (150, 110, 80))), radius + slack
    labels = segapp.segment(image, box=(50 - reach, 40 - reach, 51 + reach, 41 + reach)).labels
    assert overlap(labels == 1, spot) > 0.9


def test_a_box_round_a_thin_object_is_not_filled():
    down, across = np.indices((140, 140))
    rod = (np.abs(down - across) < 4) & (down >= 20) & (down < 120)
    image = paint(rod.shape, (90, 120, 90), (rod, (220, 60, 50)))
    assert overlap(segapp.segment(image, box=(15, 18, 125, 122)).labels == 1, rod) > 0.9
