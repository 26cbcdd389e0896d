import pickle

import numpy as np
import pytest

import segapp
from segapp import Area
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._segment.request import Request

ROWS, COLUMNS = np.indices((120, 150))
DISC = np.hypot(ROWS - 60, COLUMNS - 70) < 40
IMAGE = (np.random.default_rng(0).integers(0, 40, (120, 150, 3)) + 150 * DISC[..., None]).astype(
    np.uint8
)
SEEDS = np.zeros(DISC.shape, np.uint8)
SEEDS[5, 5:140], SEEDS[60, 60:80] = 1, 2


def limited(most, previous=None, seeds=SEEDS):
    frames = []
    result = segapp.segment(
        IMAGE,
        seeds,
        background=1,
        constraints=[Area(2, max=most)],
        previous=previous,
        callback=frames.append,
    )
    return result, result.labels == 2, frames[-1].iteration


@pytest.mark.parametrize(
    ("most", "near"), [(2940, True), (3060, True), (1500, False), (9000, False)]
)
def test_a_moved_limit_gives_the_mask_of_a_fresh_solve(most, near):
    _, moved, few = limited(most, limited(3000)[0])
    _, fresh, many = limited(most)
    assert moved.sum() == pytest.approx(min(most, DISC.sum()), rel=0.01)
    assert (moved & fresh).sum() > 0.97 * fresh.sum()
    assert few < many / 5 or not near


def test_a_new_stroke_is_heeded_when_the_limit_moves_too():
    seeds = SEEDS.copy()
    seeds[50:70, 50] = 1
    mask = limited(2940, limited(3000)[0], seeds)[1]
    assert not mask[50:70, 50].any()
    assert mask.sum() <= 2940


def test_a_pickled_result_still_serves():
    assert limited(2940, pickle.loads(pickle.dumps(limited(3000)[0])))[1].sum() <= 2940


def test_the_windows_slider_starts_warm_and_a_repeat_starts_afresh():
    cache, masks, iterations = ImageCache(IMAGE), [], []
    for most in (3000, 2940, 2940):
        frames = []
        request = Request(SEEDS, 1, constraints=[Area(2, max=most)])
        masks.append(run(cache, request, callback=frames.append).labels == 2)
        iterations.append(frames[-1].iteration)
    assert iterations[1] < iterations[2] / 5
    assert (masks[2] == limited(2940)[1]).all()
