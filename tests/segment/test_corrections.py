import numpy as np
import pytest

import segapp
from tests.segment.pictures import disc, overlap, paint, twins


@pytest.mark.parametrize("scale", [1, 6])
def test_an_imported_mask_changes_only_where_it_is_stroked(scale):
    image, _, left, right = twins(scale)

    def spot(row, column, radius):
        return disc(left.shape, row * scale, column * scale, radius * scale)

    bite, wrong_far_away = spot(45, 40, 16), spot(105, 180, 9) | spot(60, 165, 12)
    imported = 4 * ((left & ~bite) | (right ^ wrong_far_away))
    labels = segapp.segment(image, 4 * spot(48, 44, 2), previous=imported).labels
    half = 90 * scale
    assert (labels[:, half:] == imported[:, half:]).all()
    assert overlap(labels[:, :half] == 4, left[:, :half]) > 0.98


def test_a_background_stroke_alone_removes_a_leak():
    image, _, left, right = twins()
    leak = disc(left.shape, 90, 55, 16)
    seeds = 9 * disc(left.shape, 97, 55, 2)
    labels = segapp.segment(image, seeds, background=9, previous=left | right | leak).labels
    assert overlap(labels == 1, left | right) > 0.99


@pytest.mark.parametrize("label", [1, 3])
@pytest.mark.parametrize("imported", [False, True])
def test_a_stroke_adds_a_whole_new_object(label, imported):
    image, seeds, left, right = twins()
    first = segapp.segment(image, seeds, background=2)
    seeds *= not imported
    seeds[60, 138:152] = label
    labels = segapp.segment(image, seeds, background=2, previous=first).labels
    assert overlap((labels == label) & ~left, right) > 0.97
    assert (labels[:, :100] == first.labels[:, :100]).all()


@pytest.mark.parametrize("mode", ["object", "similar"])
def test_a_result_and_its_bare_mask_give_the_same_answer(mode):
    image, seeds, *_ = twins()
    first = segapp.segment(image, seeds, background=2, mode=mode)
    again = segapp.segment(image, seeds, background=2, mode=mode, previous=first)
    assert (again.labels == first.labels).all()
    seeds[100:104, 95:105] = 1
    a, b = (
        segapp.segment(image, seeds, background=2, mode=mode, previous=previous)
        for previous in (first, first.labels.copy())
    )
    assert (a.labels == b.labels).all() and a.energy == b.energy


def test_a_result_from_other_pixels_lends_only_its_mask():
    image, seeds, left, _ = twins()
    first = segapp.segment(image, seeds, background=2)
    moved = disc(left.shape, 80, 150, 20)
    image[:] = paint(left.shape, (60, 90, 160), (left | moved, (210, 70, 50)))
    seeds[80, 145:155] = 1
    labels = segapp.segment(image, seeds, background=2, previous=first).labels
    assert overlap(labels == 1, left | moved) > 0.98


@pytest.mark.parametrize("fill", [0, 1])
def test_a_previous_mask_of_one_label(fill):
    image, seeds, left, _ = twins()
    previous = np.full_like(seeds, fill)
    assert (segapp.segment(image, previous=previous).labels == fill).all()
    labels = segapp.segment(image, seeds, background=2, previous=previous).labels
    assert overlap((labels == 1)[:, :100], left[:, :100]) > 0.95


def test_several_corrections_at_once():
    image, _, left, right = twins(3)
    bites = [disc(left.shape, 135, column, 45) for column in (120, 480)]
    leak = disc(left.shape, 275, 435, 40)
    seeds = disc(left.shape, 145, 132, 5) | disc(left.shape, 145, 468, 5)
    seeds = seeds + 2 * disc(left.shape, 292, 435, 5)
    previous = (left & ~bites[0]) | (right & ~bites[1]) | leak
    labels = segapp.segment(image, seeds, background=2, previous=previous).labels
    assert overlap(labels == 1, left | right) > 0.99


@pytest.mark.parametrize("noise", [0, 8])
@pytest.mark.parametrize("place", [(60, 110), (60, 200), (20, 220)])
def test_one_dab_adds_a_missed_object_and_no_more(place, noise):
    shape = (120, 240)
    found, missed = disc(shape, 60, 35, 25), disc(shape, *place, 16)
    image = paint(shape, (60, 90, 160), (found | missed, (210, 70, 50)), noise=noise)
    labels = segapp.segment(image, disc(shape, *place, 4), previous=found).labels
    assert overlap(labels == 1, found | missed) > 0.99
