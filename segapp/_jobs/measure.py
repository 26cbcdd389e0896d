"""Finds the objects in a mask and measures them with scikit-image."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation
from segapp._io.display import colour_channels
from segapp._io.pixel_size import PixelSize
from segapp._jobs.cancel import IsCancelled, checker
from segapp._jobs.rules import MeasureRules

_LARGE_SIDE = 400


@dataclass(frozen=True)
class Row:
    """One object. Its area and lengths are in `unit`, and its centre in pixels."""

    label: int
    number: int
    name: str
    area_px: int
    unit: str
    area: float
    perimeter: float
    equivalent_diameter: float
    feret_diameter: float
    intensities: Sequence[float]
    x: float
    y: float
    on_border: bool

    @property
    def intensity(self) -> float:
        """The mean over the channels."""
        return sum(self.intensities) / max(1, len(self.intensities))


@dataclass(frozen=True)
class Share:
    """A label's `count` of objects, and the `fraction` that it covers of all that is measured."""

    label: int
    name: str
    count: int
    fraction: float

    def __str__(self) -> str:
        return f"{self.name}: {counted(self.count, 'object')}, {self.fraction:.2%} of the area"


@dataclass(frozen=True, eq=False)
class Measurement:
    """`objects` holds each row's number at that object's pixels."""

    rows: list[Row]
    shares: list[Share]
    objects: NDArray[np.int32]
    pixel_size: PixelSize | None
    channels: int

    @property
    def unit(self) -> str:
        return self.pixel_size.unit if self.pixel_size else "px"


def measure(
    annotation: Annotation,
    rules: MeasureRules,
    left_out: Iterable[Sequence[int]] = (),
    cancelled: IsCancelled = None,
) -> Measurement:
    """Void pixels and the `left_out` rectangles count for nothing, and are a border too."""
    from skimage.measure import label, regionprops

    from segapp._jobs.split import split_along
    from segapp._segment.instances.necks import split_at_necks

    check = checker(cancelled)
    outside = rectangles(annotation.mask.shape, left_out)
    if annotation.void is not None:
        outside |= annotation.void
    mask = np.where(outside, 0, annotation.mask)
    apart = mask if not annotation.objects else np.where(outside, 0, annotation.object_map())
    numbers = label(apart, connectivity=2).astype(np.int32)
    if rules.cuts:
        split_along(numbers, rules.cuts)
    if rules.split:
        split_at_necks(numbers, check)
    check()
    numbers, on_border = _keep(numbers, outside, rules)

    has_image = annotation.image is not None or annotation.image_path is not None
    image = annotation.load_image() if has_image else None
    values = colour_channels(image) if image else np.empty((*mask.shape, 0))
    size = annotation.pixel_size or (image.pixel_size if image else None)
    names = {entry.id: entry.name for entry in annotation.classes}
    rows = []
    for region in regionprops(numbers):
        check()
        class_id = int(mask[region.slice][0, region.image[0].argmax()])
        y, x = region.centroid
        rows.append(
            Row(
                class_id,
                region.label,
                names.get(class_id, ""),
                int(region.area),
                size.unit if size else "px",
                *_sizes(region, size or PixelSize(1)),
                values[region.slice][region.image].mean(axis=0, dtype=np.float64).tolist(),
                float(x),
                float(y),
                bool(on_border[region.label]),
            )
        )
    measured = max(1, outside.size - int(np.count_nonzero(outside)))
    ids, areas = np.unique(mask[mask > 0], return_counts=True)
    covered = dict.fromkeys(names, 0) | dict(zip(ids.tolist(), areas.tolist(), strict=True))
    counts = Counter(row.label for row in rows)
    shares = [
        Share(i, names.get(i, f"Class {i}"), counts[i], n / measured) for i, n in covered.items()
    ]
    return Measurement(rows, shares, numbers, size, values.shape[2])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rectangles(shape: Sequence[int], boxes: Iterable[Sequence[int]]) -> NDArray[np.bool_]:
    """The pixels in any (left, top, right, bottom)."""
    inside = np.zeros(shape[:2], bool)
    for box in boxes:
        left, top, right, bottom = (max(0, int(side)) for side in box)
        inside[top:bottom, left:right] = True
    return inside


def _keep(
    numbers: NDArray[np.int32], outside: NDArray[np.bool_], rules: MeasureRules
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """The objects that pass, numbered in reading order, and which of them touch a border."""
    from scipy.ndimage import maximum_filter

    rim = maximum_filter(outside, 3) if outside.any() else outside.copy()
    rim[[0, -1]] = rim[:, [0, -1]] = True
    found, firsts, areas = np.unique(numbers[numbers > 0], return_index=True, return_counts=True)
    touches = np.isin(found, numbers[rim])
    order = np.argsort(firsts)
    order = order[((areas >= rules.min_area) & ~(touches & rules.drop_border))[order]]
    renumbered = np.zeros(int(numbers.max()) + 1, np.int32)
    renumbered[found[order]] = np.arange(1, len(order) + 1)
    return renumbered[numbers], np.append(False, touches[order])


def _sizes(region: Any, size: PixelSize) -> tuple[float, float, float, float]:
    """Area, perimeter, equivalent diameter and largest Feret diameter."""
    area = float(region.area * size.x * size.y)
    diameter = float(region.equivalent_diameter_area * np.sqrt(size.x * size.y))
    square = size.x == size.y
    if square and max(region.image.shape) < _LARGE_SIDE:
        perimeter, feret = _lengths(np.packbits(region.image).tobytes(), region.image.shape)
        return area, perimeter * size, diameter, feret * size
    # scikit-image's perimeter needs square pixels, and its Feret diameter quadratic memory.
    from scipy.spatial import ConvexHull, distance
    from skimage.measure import find_contours

    rings = find_contours(np.pad(region.image, 1), 0.5, fully_connected="high")
    rings = [ring * (size.y, size.x) for ring in rings]
    # Steps over three points cut the corners of the staircase.
    length = sum(np.linalg.norm(r[1:] - np.roll(r[1:], 3, axis=0), axis=1).sum() / 3 for r in rings)
    points = np.concatenate(rings)
    feret = distance.pdist(points[ConvexHull(points).vertices]).max()
    return area, float(region.perimeter * size if square else length), diameter, float(feret)


@lru_cache(maxsize=8192)
def _lengths(bits: bytes, shape: tuple[int, int]) -> tuple[float, float]:
    """Perimeter and Feret diameter in pixels. They are slow, and an edit changes few objects."""
    from skimage.measure import regionprops

    pixels = np.unpackbits(np.frombuffer(bits, np.uint8), count=shape[0] * shape[1])
    (region,) = regionprops(pixels.reshape(shape))
    return float(region.perimeter), float(region.feret_diameter_max)
