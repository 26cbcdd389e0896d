"""The object prior, with the real model."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import segapp
from segapp._segment.image.cache import Prepared
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.result import Cancelled
from segapp._segment.terms.sam import embeddings, encoder, weights
from tests.segment.pictures import disc, overlap, paint, twins


@pytest.fixture(scope="module")
def coffee():
    """Encoded, with a stroke on the rim of the cup and one on the table."""
    prepared = Prepared(data.coffee())
    encoder.encode(prepared)
    seeds = np.zeros(prepared.shape, np.uint8)
    seeds[100:270, 288:292], seeds[30:380, 560:564], seeds[330:334, 170:300] = 1, 2, 2
    return prepared, seeds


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
    prepared, seeds = coffee
    assert encoder.is_encoded(Prepared(data.coffee()))
    assert not encoder.is_encoded(Prepared(data.coffee()[::-1]))
    cup = run(prepared, Request(seeds, 2, prior="sam")).labels
    assert cup[[30, 140, 140, 230], [290, 185, 395, 330]].all()
    assert not cup[[250, 20], [110, 60]].any()
    pins = disc(cup.shape, 30, 30, 9)
    limit = segapp.Area(1, max=cup.sum() // 2)
    labels = run(prepared, Request(seeds, 2, pins=pins, constraints=[limit], prior="sam")).labels
    assert labels.sum() <= limit.max and labels[pins | (seeds == 1)].all()
    seeds = seeds + 3 * disc(cup.shape, 285, 355, 5)  # The spoon's bowl
    corrected = run(prepared, Request(seeds, 2, previous=cup, prior="sam")).labels
    assert (corrected[disc(cup.shape, 285, 355, 18)] == 3).all()
    assert (corrected[:, :280] == cup[:, :280]).all()


def test_a_small_object_behind_a_bar_is_cropped_and_keeps_both_pieces(coffee, monkeypatch):
    shape = (1500, 2000)
    ball, bar = disc(shape, 400, 1500, 70), np.zeros(shape, bool)
    bar[:, 1505:1520] = True
    prepared = Prepared(paint(shape, (90, 130, 80), (ball, (220, 120, 40)), (bar, (40, 40, 50))))
    seeds = np.zeros(shape, np.uint8)
    seeds[398:402, 1445:1490], seeds[700:704, 1200:1800] = 1, 2
    request = Request(seeds, 2, prior="sam")
    with pytest.raises(Cancelled):
        encoder.encode(prepared, cancelled=lambda: True)
    encoder.encode(prepared)
    assert encoder.is_encoded(prepared) and not encoder.is_encoded(prepared, "sam", request)
    monkeypatch.setattr(
        embeddings, "MOST_BYTES", 2.5 * next(iter(embeddings._shelf.values())).bytes
    )
    found = run(prepared, request).labels == 1
    assert ndimage.label(found)[1] == 2 and overlap(found, ball & ~bar) > 0.95
    assert encoder.is_encoded(prepared, "sam", request) and not encoder.is_encoded(coffee[0])
