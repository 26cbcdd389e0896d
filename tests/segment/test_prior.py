"""The object model, with its real weights."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.draw import polygon2mask
from skimage.filters import sobel
from skimage.segmentation import watershed

import segapp
from segapp._networks.sam import weights
from segapp._networks.sam.model import Model
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.result import Cancelled
from segapp._segment.terms.sam import embeddings, encoder
from segapp._segment.terms.sam.preview import outline_at
from tests.segment.pictures import disc, overlap, paint, twins


@pytest.fixture(scope="module")
def coffee():
    """Encoded, with a stroke on the rim of the cup and one on the table."""
    cache = ImageCache(data.coffee())
    encoder.encode(cache)
    seeds = np.zeros(cache.shape, np.uint8)
    seeds[100:270, 288:292], seeds[30:380, 560:564], seeds[330:334, 170:300] = 1, 2, 2
    return cache, seeds


def test_a_failed_download_and_a_bad_folder_leave_colour_working(monkeypatch, tmp_path):
    def offline(*args, **options):
        raise OSError

    monkeypatch.setattr("huggingface_hub.hf_hub_download", offline)
    image, seeds, left, _ = twins()
    assert not weights.is_downloaded("sam:some/model")
    for prior, words in (("sam:some/model", "downloaded"), (f"sam:{tmp_path}", "config.json")):
        with pytest.raises(segapp.SegappError, match=words):
            segapp.segment(image, seeds, prior=prior)
    assert overlap(segapp.segment(image, seeds, background=2).labels == 1, left) > 0.98


def test_it_finds_a_whole_cup_and_constraints_still_hold(coffee):
    cache, seeds = coffee
    assert encoder.is_encoded(ImageCache(data.coffee()))
    assert not encoder.is_encoded(ImageCache(data.coffee()[::-1]))
    cup = run(cache, Request(seeds, 2, prior="sam")).labels
    assert cup[[30, 140, 140, 230], [290, 185, 395, 330]].all()
    assert not cup[[250, 20], [110, 60]].any()
    pins = disc(cup.shape, 30, 30, 9)
    limit = segapp.Area(1, max=cup.sum() // 2)
    labels = run(cache, Request(seeds, 2, pins=pins, constraints=[limit], prior="sam")).labels
    assert labels.sum() <= limit.max and labels[pins | (seeds == 1)].all()
    seeds = seeds + 3 * disc(cup.shape, 285, 355, 5)  # The spoon's bowl
    corrected = run(cache, Request(seeds, 2, previous=cup, prior="sam")).labels
    assert (corrected[disc(cup.shape, 285, 355, 18)] == 3).all()
    assert (corrected[:, :280] == cup[:, :280]).all()


def test_a_small_object_behind_a_bar_is_cropped_and_keeps_both_pieces(coffee, monkeypatch):
    shape = (1500, 2000)
    ball, bar = disc(shape, 400, 1500, 70), np.zeros(shape, bool)
    bar[:, 1505:1520] = True
    cache = ImageCache(paint(shape, (90, 130, 80), (ball, (220, 120, 40)), (bar, (40, 40, 50))))
    seeds = np.zeros(shape, np.uint8)
    seeds[398:402, 1445:1490], seeds[700:704, 1200:1800] = 1, 2
    request = Request(seeds, 2, prior="sam")
    with pytest.raises(Cancelled):
        encoder.encode(cache, cancelled=lambda: True)
    encoder.encode(cache)
    assert encoder.is_encoded(cache) and not encoder.is_encoded(cache, "sam", request)
    latest = next(reversed(embeddings._shelf.values()))  # Earlier tests leave smaller ones.
    monkeypatch.setattr(embeddings, "MOST_BYTES", 2.5 * latest.bytes)
    found = run(cache, request).labels == 1
    assert ndimage.label(found)[1] == 2 and overlap(found, ball & ~bar) > 0.95
    assert encoder.is_encoded(cache, "sam", request) and not encoder.is_encoded(coffee[0])


@pytest.fixture(scope="module")
def coins():
    """The picture, and ten of its coins as a watershed finds them."""
    image = data.coins()
    found = watershed(sobel(image), (image < 30) + 2 * (image > 150)) == 2
    found = ndimage.label(ndimage.binary_opening(ndimage.binary_fill_holes(found), iterations=3))[0]
    large = np.flatnonzero(np.bincount(found.ravel()) > 500)[1:]
    return image, [found == number for number in np.random.default_rng(0).permutation(large)[:10]]


def stroke_on(coin):
    row, column = np.argwhere(coin).mean(axis=0).astype(int)
    stroke = np.zeros(coin.shape, np.uint8)
    stroke[row - 1 : row + 2, column - 8 : column + 8] = 1
    return stroke


def solved(image, seeds, previous=None, **options):
    return segapp.segment(image, seeds, background=2, previous=previous, prior="sam", **options)


def test_strokes_on_ten_things_give_those_ten_at_once_and_in_turn(coins):
    image, ten = coins
    seeds, last = np.zeros_like(image), None
    for coin in ten:
        seeds = seeds + stroke_on(coin)
        before, last = last, solved(image, seeds, last)
        if before is not None:
            assert not (last.labels != before.labels)[~ndimage.binary_dilation(coin, None, 5)].any()
    for result in (last, solved(image, seeds)):
        assert ndimage.label(result.labels)[1] == 10
        assert overlap(result.labels == 1, np.any(ten, axis=0)) > 0.93
    fewer = solved(image, seeds - stroke_on(ten[3]), last)
    others = ~ndimage.binary_dilation(ten[3], None, 5)
    assert not fewer.labels[~others].any() and (fewer.labels == last.labels)[others].all()


def test_a_correction_tells_the_model_of_every_mark_and_its_last_answer(coffee, monkeypatch):
    prompts, decode = [], Model.decode
    monkeypatch.setattr(Model, "decode", lambda *a: prompts.append(a[2]) or decode(*a))
    image, seeds = data.coffee(), np.zeros((400, 600), np.uint8)
    last = solved(image, None, box=(70, 10, 490, 395))
    for count in (1, 2):
        depth = ndimage.distance_transform_edt(last.labels)
        seeds.flat[depth.argmax()] = 2
        last = solved(image, seeds, last, box=(70, 10, 490, 395))
        assert len(prompts[-1].outside) == count and not last.labels[seeds == 2].any()
        assert prompts[-1].box is not None and prompts[-1].mask.max() > 0


def test_a_mask_from_elsewhere_changes_only_where_a_mark_reaches(coins):
    image, ten = coins
    given = ndimage.binary_erosion(ten[0] | ten[1], iterations=4)
    seeds = stroke_on(ten[2])
    added = solved(image, seeds, given.astype(np.uint8))
    assert overlap((added.labels == 1) & ~given, ten[2]) > 0.9 and added.labels[given].all()
    assert solved(image, 0 * seeds, added).labels[given].all()


def test_the_preview_is_what_a_click_gives(coins):
    image, ten = coins
    row, column = np.argwhere(ten[0]).mean(axis=0).astype(int)
    seeds = np.zeros_like(image)
    seeds[row, column] = 1
    clicked = solved(image, seeds).labels == 1
    (curve,) = outline_at(ImageCache(image), "sam", (column + 0.5, row + 0.5))
    assert overlap(polygon2mask(image.shape, curve[:, ::-1] - 0.5), clicked) > 0.93
    assert outline_at(ImageCache(image[::-1]), "sam", (9.5, 9.5)) == []


def test_a_clip_follows_one_of_many_like_things_across_a_jump(coins):
    image, ten = coins
    frames = [image, np.roll(image, (14, 22), (0, 1))]
    _, moved = segapp.track(frames, ten[0], prior="sam")
    assert overlap(moved.labels > 0, np.roll(ten[0], (14, 22), (0, 1))) > 0.9


def test_a_skim_answers_first_and_nothing_is_encoded_again_after_a_restart(monkeypatch, tmp_path):
    monkeypatch.setenv("SEGAPP_CACHE", str(tmp_path))
    monkeypatch.setenv("SEGAPP_CACHE_MB", "50")
    image, _, left, _ = twins()
    cache, request = (
        ImageCache(image[::-1]),
        Request(box=(20, len(image) - 95, 92, len(image) - 25)),
    )
    assert encoder.encode(cache, stepwise=True) and not encoder.is_encoded(cache)
    quick = replace(request, prior="sam", quick=True)
    labels = run(cache, quick).labels
    assert overlap(labels[::-1] == 1, left) > 0.95 and not encoder.is_encoded(cache)
    monkeypatch.setattr(embeddings, "_shelf", type(embeddings._shelf)())
    monkeypatch.setattr(Model, "encode", pytest.fail)
    assert not encoder.is_skimmed(cache)
    assert np.array_equal(run(ImageCache(image[::-1]), quick).labels, labels)
