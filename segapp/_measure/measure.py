"""Measures an image's objects."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._base.cancel import IsCancelled, checker
from segapp._base.pixel_size import PixelSize
from segapp._io.annotation import Annotation, cut_out
from segapp._io.channels import channel_names, channel_values
from segapp._io.wording import counted
from segapp._measure.sizes import sizes_of
from segapp._model.geometry import Geometry
from segapp._model.object import Object
from segapp._model.regions import numbered_objects
from segapp._model.rules import MeasureRules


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
    circularity: float
    aspect_ratio: float
    min_feret_diameter: float
    length: float
    width: float

    @property
    def intensity(self) -> float:
        """The mean over the channels."""
        return sum(self.intensities) / max(1, len(self.intensities))

    @property
    def integrated_intensities(self) -> list[float]:
        return [mean * self.area_px for mean in self.intensities]

    @property
    def integrated_intensity(self) -> float:
        return self.intensity * self.area_px


@dataclass(frozen=True)
class Share:
    """A label's `count` of objects, and the `fraction` that it covers of all that is measured.

    `d10`, `median` and `d90` are percentiles of the equivalent diameter, by number.
    """

    label: int
    name: str
    count: int
    fraction: float
    unit: str = "px"
    d10: float | None = None
    median: float | None = None
    d90: float | None = None

    def __str__(self) -> str:
        text = f"{self.name}: {counted(self.count, 'object')}, {self.fraction:.2%} of the area"
        if self.median is None:
            return text
        spread = f"D10 {self.d10:.4g}, D90 {self.d90:.4g}"
        return f"{text}; median diameter {self.median:.4g} {self.unit} ({spread})"


@dataclass(frozen=True, eq=False)
class Measurement:
    """`annotation` holds each row's object, and none of those that were `dropped` by the rules."""

    rows: list[Row]
    shares: list[Share]
    annotation: Annotation
    channel_names: list[str]
    dropped: int
    crowds: int

    @cached_property
    def objects(self) -> NDArray[np.integer]:
        """Each row's number at that object's pixels."""
        return self.annotation.object_map()

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.annotation.pixel_size

    @property
    def channels(self) -> int:
        return len(self.channel_names)

    @property
    def unit(self) -> str:
        return self.pixel_size.unit if self.pixel_size else "px"


def measure(
    annotation: Annotation,
    rules: MeasureRules,
    left_out: Iterable[Sequence[int]] = (),
    cancelled: IsCancelled = None,
) -> Measurement:
    """Void pixels and the `left_out` rectangles count for nothing, and are a border too.

    Listed objects are measured whole, under their own numbers. Only the bare mask is split.
    """
    from scipy.ndimage import maximum_filter

    check = checker(cancelled)
    outside = rectangles(annotation.shape, left_out)
    if annotation.void is not None:
        outside |= annotation.void
    rim = maximum_filter(outside, 3) if outside.any() else outside.copy()
    rim[[0, -1]] = rim[:, [0, -1]] = True

    def counts(it: Object) -> bool:
        on_border = rules.drop_border and rim[it.box.slices][it.mask.pixels()].any()
        return it.mask.area >= rules.min_area and not on_border

    listed = list(_within(replace(annotation, painted=annotation.painted * 0), outside))
    regions = _regions(np.where(outside, 0, annotation.painted), rules, cancelled)
    last = max((it.number for it in (*annotation.objects, *listed)), default=0)
    objects = [replace(it, number=n) for n, it in enumerate(filter(counts, regions), last + 1)]
    objects += filter(counts, listed)

    has_image = annotation.image is not None or annotation.image_path is not None
    image = annotation.load_image() if has_image else None
    values = channel_values(image) if image else np.empty((*annotation.shape, 0))
    size = annotation.pixel_size or (image.pixel_size if image else None)
    names = {entry.id: entry.name for entry in annotation.classes}
    rows = []
    for it in sorted(objects, key=lambda it: it.number):
        check()
        rows.append(_row(it, names.get(it.class_id, ""), size, values, rim))
    return Measurement(
        rows,
        _shares(rows, annotation.mask[~outside], names),
        replace(
            annotation,
            painted=annotation.painted * 0,
            objects=tuple(objects),
            geometry=annotation.geometry.overruled(Geometry.of_pixel_size(size)),
        ),
        channel_names(image) if image else [],
        len(regions) + len(listed) - len(objects),
        sum(it.crowd for it in annotation.objects),
    )


def split_bare(annotation: Annotation) -> Annotation:
    """With the objects of a mask file split at their necks, and numbered in reading order."""
    from skimage.measure import label

    from segapp._segment.instances.necks import split_at_necks

    numbers = label(annotation.object_map(), connectivity=2).astype(np.int32)
    split_at_necks(numbers, lambda: None)
    found = _in_reading_order(numbered_objects(numbers, annotation.mask))
    objects = tuple(replace(it, number=number) for number, it in enumerate(found, start=1))
    return replace(annotation, painted=annotation.painted * 0, objects=objects)


def rectangles(shape: Sequence[int], boxes: Iterable[Sequence[int]]) -> NDArray[np.bool_]:
    """The pixels in any (left, top, right, bottom)."""
    inside = np.zeros(shape[:2], bool)
    for box in boxes:
        left, top, right, bottom = (max(0, int(side)) for side in box)
        inside[top:bottom, left:right] = True
    return inside


def _within(annotation: Annotation, outside: NDArray[np.bool_]) -> Iterator[Object]:
    """A crowd is no one object, so it has no size."""
    listed = annotation.instances() if annotation.objects else ()
    return (obj for obj in cut_out(listed, outside) if not obj.crowd)


def _regions(
    mask: NDArray[np.integer], rules: MeasureRules, cancelled: IsCancelled
) -> list[Object]:
    if not mask.any():
        return []
    from skimage.measure import label

    from segapp._segment.instances.necks import split_at_necks

    numbers = label(mask, connectivity=2).astype(np.int32)
    if rules.split:
        split_at_necks(numbers, checker(cancelled))
    return _in_reading_order(numbered_objects(numbers, mask))


def _in_reading_order(objects: list[Object]) -> list[Object]:
    return sorted(
        objects, key=lambda it: (it.box.start[0], it.box.start[1] + it.mask.pixels()[0].argmax())
    )


def _row(
    it: Object, name: str, size: PixelSize | None, values: NDArray, rim: NDArray[np.bool_]
) -> Row:
    x, y = (size.x, size.y) if size else (1.0, 1.0)
    sizes, area = sizes_of(it.mask.pixels(), y / x), it.mask.area * x * y
    rows, columns = np.nonzero(it.mask.pixels())
    return Row(
        it.class_id,
        it.number,
        name,
        it.mask.area,
        size.unit if size else "px",
        area,
        sizes.perimeter * x,
        float(np.sqrt(4 * area / np.pi)),
        sizes.feret_diameter * x,
        values[it.box.slices][it.mask.pixels()].mean(axis=0, dtype=np.float64).tolist(),
        float(columns.mean() + it.box.start[1]),
        float(rows.mean() + it.box.start[0]),
        bool(rim[it.box.slices][it.mask.pixels()].any()),
        sizes.circularity,
        sizes.aspect_ratio,
        sizes.min_feret_diameter * x,
        sizes.length * x,
        sizes.width * x,
    )


def _shares(rows: list[Row], measured: NDArray[np.integer], names: dict[int, str]) -> list[Share]:
    ids, areas = np.unique(measured[measured > 0], return_counts=True)
    covered = dict.fromkeys([*names, *(row.label for row in rows)], 0)
    covered |= dict(zip(ids.tolist(), areas.tolist(), strict=True))
    diameters: dict[int, list[float]] = {label: [] for label in covered}
    for row in rows:
        diameters[row.label].append(row.equivalent_diameter)
    return [
        Share(
            label,
            names.get(label, f"Class {label}"),
            len(sizes),
            covered[label] / max(1, measured.size),
            rows[0].unit if sizes else "px",
            *(np.percentile(sizes, [10, 50, 90]).tolist() if sizes else ()),
        )
        for label, sizes in diameters.items()
    ]
