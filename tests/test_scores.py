"""Accuracy floors, through the public functions. `benchmarks` gives the figures on whole sets.

Each score must stay within 0.02 of the one recorded here. After a gain, record the new score, so
that the floor rises with it.
"""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.transform import resize

import segapp
from benchmarks import datasets, propose, users
from benchmarks.scores import dice, iou


def near(score):
    return pytest.approx(score, abs=0.02)


def horses():
    """scikit-image's horse, cut from one of its photos and laid on another, with the truth."""
    horse = np.pad(~data.horse(), 40)[::2, ::2]
    photos = [
        resize(photo, horse.shape, preserve_range=True).astype(np.uint8)
        for photo in (data.chelsea(), data.rocket(), data.immunohistochemistry(), data.coffee())
    ]
    for front, back in zip(photos, [*photos[1:], photos[0]], strict=True):
        yield np.where(horse[..., None], front, back), 2 - horse.view(np.uint8)


def test_strokes_on_scikit_images_pictures():
    rng, scores = np.random.default_rng(0), []
    for image, truth in horses():
        seeds = users.sketch(image, truth, rng)
        scores.append(iou(segapp.segment(image, seeds, background=2).labels == 1, truth))
    assert np.mean(scores) == near(0.935)


def test_boxes_on_scikit_images_pictures():
    scores = []
    for image, truth in horses():
        ((rows, columns),) = ndimage.find_objects(np.uint8(truth == 1))
        box = columns.start, rows.start, columns.stop, rows.stop
        scores.append(iou(segapp.segment(image, box=box).labels == 1, truth))
    assert np.mean(scores) == near(0.908)


def test_similar_things_in_scikit_images_blobs():
    blobs = data.binary_blobs(200, 0.08, volume_fraction=0.3, rng=0)
    noise = np.random.default_rng(0).normal(0, 40, blobs.shape)
    image = ndimage.gaussian_filter(60.0 * blobs, 1.5) + noise
    seeds = np.zeros(blobs.shape, np.uint8)
    seeds[60:63] = (2 - blobs)[60:63]
    found = segapp.segment(image, seeds, background=2, mode="similar").labels == 1
    assert iou(found, 2 - blobs) == near(0.821)


@pytest.mark.parametrize(
    ("cases", "every", "score"), [(datasets.grabcut, 4, 0.831), (datasets.scribbles, 3, 0.757)]
)
def test_peoples_strokes_on_photos(shared_data, cases, every, score):
    scores = [
        iou(segapp.segment(case.image, case.seeds, background=2).labels == 1, case.truth)
        for case in cases()[::every]
    ]
    assert np.mean(scores) == near(score)


@pytest.mark.parametrize(
    ("cases", "every", "score"), [(datasets.grabcut, 4, 0.929), (datasets.coco_objects, 12, 0.704)]
)
def test_boxes_on_photos(shared_data, cases, every, score):
    scores = [
        iou(segapp.segment(case.image, box=case.box).labels == 1, case.truth)
        for case in cases()[::every]
    ]
    assert np.mean(scores) == near(score)


def test_several_labels_on_photos(shared_data):
    scores = [
        dice(segapp.segment(case.image, case.seeds).labels, case.truth)
        for case in datasets.graz()[::8]
    ]
    assert np.mean(scores) == near(0.936)


def test_another_size_gives_the_same_regions(shared_data):
    overlaps = []
    for case in datasets.grabcut()[::2]:
        small = segapp.segment(case.image, case.seeds, background=2).labels
        image, seeds = (each.repeat(3, 0).repeat(3, 1) for each in (case.image, case.seeds))
        large = segapp.segment(image, seeds, background=2).labels
        overlaps.append(iou(large[1::3, 1::3] == 1, 2 - small))
    assert np.median(overlaps) == near(0.989)


def test_three_images_of_nuclei_teach_the_rest(shared_data):
    assert propose.scored("nuclei", 3, 3)[0] == near(0.887)
