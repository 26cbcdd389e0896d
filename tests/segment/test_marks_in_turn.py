"""One mark at a time: a click is enough, and a mark that is added or erased acts where it is."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import segapp
from segapp._segment.image.cache import ImageCache
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from tests.segment.pictures import disc, overlap, paint, twins


def segment(image, seeds, previous=None, **options):
    return segapp.segment(image, seeds, background=2, previous=previous, **options)


@pytest.mark.parametrize("scale", [1, 6])
def test_one_click_finds_an_object_and_another_adds_the_next(scale):
    image, seeds, left, right = twins(scale)
    seeds[:] = 0
    seeds[55 * scale, 50 * scale] = 1
    first = segment(image, seeds)
    assert overlap(first.labels == 1, left) > 0.98
    seeds[65 * scale, 150 * scale] = 1
    assert overlap(segment(image, seeds, first).labels == 1, left | right) > 0.98


@pytest.mark.parametrize("mode", ["object", "similar", "gmm"])
def test_one_label_needs_a_named_background(mode):
    image, seeds, left, _ = twins()
    seeds *= seeds == 1
    assert segment(image, seeds, mode=mode).labels[left].mean() > 0.9
    with pytest.raises(segapp.SegappError, match="one label"):
        segapp.segment(image, seeds, mode=mode)
    with pytest.raises(segapp.SegappError, match="paint on the object"):
        segment(image, 2 * seeds, mode=mode)


def test_pins_alone_are_the_mask():
    image, _, left, _ = twins()
    assert (segment(image, None, pins=left).labels == left).all()


def test_on_a_photo_every_changed_piece_holds_the_mark():
    image, rng = data.coffee()[::2, ::2], np.random.default_rng(0)
    seeds = np.zeros(image.shape[:2], np.uint8)
    seeds[30:150, 143] = 1
    last, history, changes = segment(image, seeds), [], 0
    for step in range(16):
        if step % 4 == 3:
            mark = history.pop(rng.integers(len(history)))
            seeds[mark] = 0
        else:
            row, column = rng.integers(20, 170), rng.integers(20, 240)
            mark = np.s_[row, column : column + rng.choice([1, 40])]
            seeds[mark] = rng.choice([1, 2])
            history.append(mark)
        result = segment(image, seeds, last)
        pieces, count = ndimage.label(result.labels != last.labels, np.ones((3, 3)))
        assert set(range(1, count + 1)) <= set(pieces[mark])
        last, changes = result, changes + count
    assert changes >= 6


@pytest.mark.parametrize("scale", [1, 6])
@pytest.mark.parametrize("imported", [False, True])
def test_erasing_a_mark_takes_back_what_it_did_and_no_more(imported, scale):
    image, seeds, left, right = twins(scale)
    oddity = disc(left.shape, 105 * scale, 20 * scale, 8 * scale)
    seeds *= not imported
    first = segment(image, seeds, left | oddity if imported else None)
    more = seeds + disc(left.shape, 60 * scale, 145 * scale, 2 * scale)
    second = segment(image, more, first)
    assert second.labels[right].mean() > 0.97
    request = Request(
        seeds, 2, previous=second.labels, previous_seeds=more, correction=second._correction
    )
    erased = run(ImageCache(image), request).labels
    assert (erased != first.labels).sum() <= 0.002 * right.sum()
    assert imported or (segment(image, seeds, second).labels == erased).all()


def test_a_stroke_that_agrees_changes_nothing_and_does_not_hinder_the_next():
    shape = (120, 240)
    thing, beside, far = (disc(shape, 60, column, 25) for column in (50, 90, 200))
    image = paint(shape, (60, 90, 160), (beside | far, (200, 150, 50)), (thing, (210, 70, 50)))
    seeds = np.zeros(shape, np.uint8)
    seeds[60, 35:60] = 1
    first = segment(image, seeds)
    seeds[60, 185:215] = 2
    second = segment(image, seeds, first)
    assert (second.labels == first.labels).all()
    seeds[60, 90:110] = 1
    assert overlap(segment(image, seeds, second).labels == 1, thing | beside) > 0.98


def test_a_box_round_something_that_the_mask_lacks_finds_it():
    image, _, left, right = twins()
    for previous in (left, np.zeros_like(left), segapp.segment(image, box=(20, 25, 92, 95))):
        labels = segapp.segment(image, box=(110, 25, 180, 95), previous=previous).labels
        assert overlap(labels == 1, right) > 0.98


def test_a_correction_reports_the_whole_images_energy_and_costs():
    image, _, left, right = twins()
    bite = disc(left.shape, 45, 40, 12)
    seeds = disc(left.shape, 48, 44, 1)
    frames = []
    both = segment(image, seeds, (left & ~bite) | right, callback=frames.append)
    one = segment(image, seeds, left & ~bite)
    # The right disc is far from the mark, yet its outline counts and its costs are shown.
    assert both.energy > one.energy >= one.bound > 0
    assert frames[-1].energy == pytest.approx(both.energy, rel=0.05)
    assert overlap(both._costs.argmin(axis=0) == 1, left | right) > 0.95
    (top, left_edge), (bottom, right_edge) = both._local
    assert (bite & left)[top:bottom, left_edge:right_edge].sum() >= 0.95 * (bite & left).sum()
    assert right_edge < 100 and segment(image, seeds)._local is None
