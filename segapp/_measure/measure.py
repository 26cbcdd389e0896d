"""Measures the objects of an image or a volume."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from segapp._base.cancel import IsCancelled, checker
from segapp._io.annotation import Annotation, is_bare_box
from segapp._io.channels import channel_names, channel_values
from segapp._io.wording import counted
from segapp._measure.columns import Scene, all_columns
from segapp._measure.filters import with_kept_filters
from segapp._measure.selection import Field, counted_objects, with_objects
from segapp._measure.table import Table, readable_unit
from segapp._measure.typicality import pooled_features
from segapp._model.box import Box
from segapp._model.object import Object
from segapp._model.rules import MeasureRules


@dataclass(frozen=True)
class ClassTotal:
    """A class's `count` of objects, and the `fraction` that it covers of all that is measured.

    `d10`, `median` and `d90` are percentiles of the equivalent diameter, by number. `volume` is
    that of all its objects, and None in an image.
    """

    label: int
    name: str
    count: int
    fraction: float
    unit: str = "px"
    volume: float | None = None
    d10: float | None = None
    median: float | None = None
    d90: float | None = None

    @property
    def amount(self) -> str:
        """Such as "3 objects, 1.20% of the area"."""
        objects = counted(self.count, "object")
        if self.volume is None:
            return f"{objects}, {self.fraction:.2%} of the area"
        total = f"{self.volume:,.0f}" if self.volume >= 1000 else f"{self.volume:.4g}"
        return f"{objects}, {total} {self.unit}³"

    def __str__(self) -> str:
        if self.median is None:
            return f"{self.name}: {self.amount}"
        spread = f"D10 {self.d10:.4g}, D90 {self.d90:.4g}"
        return (
            f"{self.name}: {self.amount}; median diameter {self.median:.4g} {self.unit} ({spread})"
        )


@dataclass(frozen=True, eq=False)
class Measurement:
    """One image's `table`. `annotation` holds each row's object, and none that was `dropped`."""

    table: Table
    annotation: Annotation
    dropped: list[Object]
    crowds: int
    notes: list[str]
    _whole: Annotation
    _field: Field

    @cached_property
    def totals(self) -> list[ClassTotal]:
        """For each class, with a volume's sizes in a unit that reads well."""
        table, ids, outside = readable(self.table), self._whole.mask, self._field.outside
        ids = ids if outside is None else ids[~outside]
        present, areas = np.unique(ids[ids > 0], return_counts=True)
        names = {label.id: label.name for label in self._whole.classes}
        covered = dict.fromkeys([*names, *table["label"].tolist()], 0)
        covered |= dict(zip(present.tolist(), areas.tolist(), strict=True))
        diameter, volume = table.column_of("equivalent_diameter"), table.column_of("volume")
        assert diameter is not None
        totals = []
        for label, area in covered.items():
            rows = table["label"] == label
            spread = np.percentile(table[diameter.name][rows], [10, 50, 90]) if rows.any() else ()
            totals.append(
                ClassTotal(
                    label,
                    names.get(label, f"Class {label}"),
                    int(rows.sum()),
                    area / max(1, ids.size),
                    diameter.unit,
                    float(table[volume.name][rows].sum()) if volume else None,
                    *map(float, spread),
                )
            )
        return totals


def measure(
    annotation: Annotation,
    rules: MeasureRules,
    left_out: Iterable[Box] = (),
    cancelled: IsCancelled = None,
    with_features: bool = False,
) -> Measurement:
    """Measure each object that counts, whole even where another covers it.

    Void pixels and the `left_out` rectangles count for nothing, and are a border too.
    """
    if any(map(is_bare_box, annotation.objects)):
        annotation = annotation.without_boxes()
    field = Field.of(annotation, left_out)
    objects, dropped = counted_objects(annotation, rules, field, cancelled)
    has_image = annotation.image is not None or annotation.image_path is not None
    image = annotation.load_image() if has_image else None
    geometry = annotation.geometry if annotation.geometry.spacing or not image else image.geometry
    is_scaled = geometry.spacing and (geometry.unit or len(field.shape) == 3)
    names = {label.id: label.name for label in annotation.classes}
    scene = Scene(
        sorted(objects, key=lambda obj: obj.number),
        {obj.class_id: "" for obj in objects} | names,
        field,
        (is_scaled and geometry.spacing) or (1.0,) * len(field.shape),
        geometry.unit or "px",
        channel_values(image) if image else np.empty((*field.shape, 0)),
        channel_names(image) if image else [],
        image.gaps if image else None,
        rules.background_width,
        checker(cancelled),
    )
    table = Table.of(all_columns(scene))
    if with_features:
        table = replace(table, features=pooled_features(scene))
    table, notes = with_kept_filters(table, rules.filters)
    if crowds := sum(obj.crowd for obj in annotation.objects):
        notes.append(f"Left out {counted(crowds, 'crowd')}, whose members are not told apart.")
    measured = replace(with_objects(annotation, objects), geometry=geometry, image=image)
    return Measurement(table, measured, dropped, crowds, notes, annotation, field)


def readable(table: Table) -> Table:
    """The table with its volumes in a unit that people can read, such as µm³ for 2 × 10⁸ nm³."""
    volume = table.column_of("volume")
    if not (volume and len(table)):
        return table
    return table.in_unit(readable_unit(float(np.nanmedian(table[volume.name])), volume.unit))
