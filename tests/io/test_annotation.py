import numpy as np
import pytest

from segapp._io.annotation import Annotation
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.regions import numbered_objects

SHAPE = (20, 30)


def whole(obj):
    pixels = np.zeros(SHAPE, bool)
    pixels[obj.box.slices] = obj.mask.pixels()
    return pixels


@pytest.mark.parametrize("seed", range(10))
def test_flat_masks_show_whatever_is_on_top(seed):
    random = np.random.default_rng(seed)
    layers = random.random((5, *SHAPE)) < 0.3
    classes, crowds = random.integers(1, 400, 5), random.random(5) < 0.3
    objects = [
        Object(50 - i, int(classes[i]), Mask.of(layers[i]), crowd=bool(crowds[i])) for i in range(5)
    ]
    annotation = Annotation.of_objects(SHAPE, objects, [])
    top, covered = 4 - layers[::-1].argmax(axis=0), layers.any(axis=0)
    assert np.array_equal(annotation.mask, classes[top] * covered)
    assert np.array_equal(annotation.scored_mask(), (classes * ~crowds)[top] * covered)
    assert np.array_equal(annotation.object_map(), (50 - top) * ~crowds[top] * covered)
    assert np.array_equal([whole(it) for it in annotation.instances()], layers)


def test_painted_regions_are_numbered_after_the_objects():
    dot = Object(7, 3, Mask.of(np.ones((1, 1), bool)))
    annotation = Annotation(np.uint8([[1, 1, 0, 1, 2]]), [], objects=[dot])
    assert annotation.object_map().tolist() == [[7, 8, 0, 9, 10]]
    assert annotation.with_class_ids({1: 300, 3: 0}).mask.tolist() == [[300, 300, 0, 300, 2]]


def test_a_label_image_keeps_its_numbers_however_sparse():
    numbers = np.uint32([[4_000_000_000, 0, 5, 5, 9]])
    found = numbered_objects(numbers, np.uint8([[1, 0, 1, 2, 0]]))
    assert [(it.number, it.class_id, it.box.start[1]) for it in found] == [
        (5, 1, 2),
        (4_000_000_001, 2, 3),
        (4_000_000_000, 1, 0),
    ]
