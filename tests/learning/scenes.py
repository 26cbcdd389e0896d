"""Made-up images with known objects."""

import numpy as np

from segapp._model.regions import numbered_objects

COLOURS = {0: (40, 60, 50), 3: (220, 90, 70), 700: (90, 120, 230)}


def scene(seed, classes=(3, 700), shape=(120, 160)):
    """(image, labels, instances): two discs that touch, and four that do not."""
    random, (rows, columns) = np.random.default_rng(seed), np.indices(shape)
    centres = np.array([[30, 28], [30, 51], [32, 120], [88, 30], [85, 80], [90, 130]], float)
    centres += random.uniform(-6, 6, 2)
    labels, instances = np.zeros((2, *shape), int)
    image = np.full((*shape, 3), COLOURS[0], float)
    for number, (y, x) in enumerate(centres, start=1):
        disc = np.hypot(rows - y, columns - x) < (12.5 if number < 3 else random.uniform(10, 14))
        class_id = classes[0] if number < 3 else classes[(number + seed) % len(classes)]
        labels[disc], instances[disc], image[disc] = class_id, number, COLOURS[class_id]
    image += random.normal(0, 6, image.shape)
    return image.clip(0, 255).astype(np.uint8), labels, instances


def matches(found, labels, instances, least=0.8):
    """Whether the proposed objects are the true ones, each with its class."""
    ours = numbered_objects(found.instances, found.labels)
    truth = numbered_objects(instances, labels)
    return len(ours) == len(truth) and all(
        any(obj.class_id == true.class_id and obj.mask.iou(true.mask) > least for obj in ours)
        for true in truth
    )
