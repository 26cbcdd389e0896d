"""A sample of the public data, as a guard; `benchmarks.accuracy` gives the real figures."""

import numpy as np
import pytest

import segapp
from benchmarks import datasets
from benchmarks.scores import dice, iou
from tests.segment.pictures import overlap

pytestmark = pytest.mark.usefixtures("shared_data")


def test_strokes_and_boxes_on_photos():
    cases = datasets.grabcut()[::4]
    stroked = [
        iou(segapp.segment(c.image, c.seeds, background=2).labels == 1, c.truth) for c in cases
    ]
    boxed = [iou(segapp.segment(c.image, box=c.box).labels == 1, c.truth) for c in cases]
    assert np.mean(stroked) > 0.8 and np.mean(boxed) > 0.8


def test_several_labels_on_photos():
    scores = [dice(segapp.segment(c.image, c.seeds).labels, c.truth) for c in datasets.graz()[::8]]
    assert np.mean(scores) > 0.9


def test_another_size_gives_the_same_regions():
    overlaps = []
    for case in datasets.grabcut()[::2]:
        small = segapp.segment(case.image, case.seeds, background=2).labels
        image, seeds = (a.repeat(3, 0).repeat(3, 1) for a in (case.image, case.seeds))
        large = segapp.segment(image, seeds, background=2).labels
        overlaps.append(overlap(large[1::3, 1::3] == 1, small == 1))
    assert np.median(overlaps) > 0.95
