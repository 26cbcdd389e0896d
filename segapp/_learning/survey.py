"""Measures the examples: which classes are objects, and how thick and large they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import find_boundaries

from segapp._learning.examples import Example
from segapp._learning.things import Things
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.regions import numbered_objects
from segapp._segment.image.resample import nearest, within

# Things are classified in a reduced image where their radius is this, unless it would then have
# fewer pixels than that.
_RADIUS, _PIXELS = 12, 200_000
_MEASURED_PIXELS = 2_000_000


@dataclass(frozen=True, eq=False)
class Survey:
    """What one example shows of each class, by id."""

    areas: dict[int, int]
    radii: dict[int, float]
    objects: NDArray  # A row for each: its class, area, sprawl and crowding.
    # The shares of the image that are labelled at all, and as background.
    known: float
    background: float


def surveyed(example: Example) -> Survey:
    labels, instances = example.labels, example.instances
    objects = [] if instances is None else numbered_objects(instances, labels.clip(0))
    sizes = [
        (obj.class_id, obj.mask.area, sprawl(obj.mask), _crowding(obj, labels)) for obj in objects
    ]
    small = nearest(labels, within(labels.shape, _MEASURED_PIXELS))
    scale = labels.shape[0] / small.shape[0]
    depth = _depths(
        small if instances is None else small + nearest(instances, small.shape) * 2**32.0
    )
    areas, radii = {}, {}
    for class_id in example.ids:
        inside = depth[small == class_id]
        areas[class_id] = max(1, round(len(inside) * scale**2))
        radii[class_id] = _radius_of_depths(inside) * scale
    known, background = float((labels >= 0).mean()), float((labels == 0).mean())
    return Survey(areas, radii, np.array(sizes, float).reshape(-1, 4), known, background)


def sprawl(mask: Mask) -> float:
    """A mask's area over that of a disc as thick: 1 for a grain, 3 for a person, 10 for a fibre."""
    pixels = np.pad(nearest(mask.pixels(), within(mask.box.shape, 10_000)), 1)
    depth = ndimage.distance_transform_edt(pixels)[pixels] - 0.4
    return float(len(depth) / (np.pi * _radius_of_depths(depth) ** 2))


def _crowding(obj: Object, labels: NDArray) -> float:
    """The share of a ring round an object that is labelled as something other than background."""
    gap = max(1, round(np.sqrt(obj.mask.area) / 20))
    box = obj.box.grown(3 * gap).overlap(Box.of_shape(labels.shape))
    pixels = obj.mask.pixels(box)
    ring = ndimage.maximum_filter(pixels, 6 * gap + 1) & ~ndimage.maximum_filter(
        pixels, 2 * gap + 1
    )
    return float((labels[box.slices][ring] > 0).mean()) if ring.any() else 0.0


def _depths(parts: NDArray) -> NDArray:
    """How far each pixel lies inside the part that has its value."""
    rims = find_boundaries(np.unique(parts, return_inverse=True)[1].reshape(parts.shape))
    if not rims.any():
        return np.full(parts.shape, min(parts.shape) / 6)
    return ndimage.distance_transform_cdt(~rims, "taxicab") * 0.85 + 0.5


def _radius_of_depths(depth: NDArray) -> float:
    """The radius of discs whose pixels lie as deep, on average."""
    return 3 * float(depth.mean()) if depth.size else 1.0


def things_in(surveys: Sequence[Survey]) -> Things | None:
    """The objects of the classes whose pixels mostly belong to numbered objects, if any do."""
    classes, areas, sprawls, crowding = np.concatenate([survey.objects for survey in surveys]).T
    ids = [
        class_id
        for class_id in np.unique(classes).astype(int).tolist()
        if 2 * areas[classes == class_id].sum()
        >= sum(survey.areas.get(class_id, 0) for survey in surveys)
    ]
    if not ids:
        return None
    own = np.isin(classes, ids)
    return Things(
        classes[own].astype(int),
        areas[own],
        float(np.median(sprawls[own])),
        float(crowding[own].mean()),
    )


def thinnest(surveys: Sequence[Survey]) -> float:
    """The radius of the thinnest class."""
    return min(_radius(surveys, class_id) for survey in surveys for class_id in survey.radii)


def _radius(surveys: Sequence[Survey], class_id: int) -> float:
    return float(
        np.median([survey.radii[class_id] for survey in surveys if class_id in survey.radii])
    )


def working_step(radius: float, examples: Sequence[Example]) -> float:
    """The pixels to a working cell. It is a power of √2, so a correction seldom changes it."""
    pixels = np.median([example.labels.size for example in examples])
    step = max(1.0, min(radius / _RADIUS, np.sqrt(pixels / _PIXELS)))
    return float(2 ** (np.floor(2 * np.log2(step) + 0.3) / 2))
