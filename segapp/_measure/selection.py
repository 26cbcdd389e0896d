"""Decides which objects count. The table and the exports both ask here, so they agree."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from segapp._base.cancel import IsCancelled, checker
from segapp._io.annotation import Annotation
from segapp._io.wording import counted
from segapp._model.box import Box, Shape
from segapp._model.object import Object
from segapp._model.regions import label_pieces, numbered_objects
from segapp._model.rules import MeasureRules


@dataclass(frozen=True, eq=False)
class Field:
    """The part of an image of `shape` that is measured: all but the pixels `outside`, if any."""

    shape: Shape
    outside: NDArray[np.bool_] | None

    @staticmethod
    def of(annotation: Annotation, left_out: Iterable[Box]) -> "Field":
        """Void pixels are outside, and so are the `left_out` rectangles, on every slice."""
        outside = annotation.void
        if rectangles := list(left_out):
            outside = np.zeros(annotation.shape, bool) if outside is None else outside.copy()
            for box in rectangles:
                if inside := box.overlap(Box.of_shape(annotation.shape[-2:])):
                    rows, columns = inside.slices
                    outside[..., rows, columns] = True
        return Field(annotation.shape, outside)

    def part_of(self, obj: Object) -> Object | None:
        """The object without its pixels that are outside."""
        if self.outside is None or not self.outside[obj.box.slices].any():
            return obj
        mask = obj.mask.without(self.outside[obj.box.slices])
        if mask is None:
            return None
        return obj if mask == obj.mask else replace(obj, mask=mask, corners=())

    def is_on_border(self, obj: Object) -> bool:
        """Whether it touches the image's edge or a pixel that is outside."""
        from scipy.ndimage import maximum_filter

        box = obj.box.grown(1)
        if box.overlap(Box.of_shape(self.shape)) != box:
            return True
        if self.outside is None or not (near := self.outside[box.slices]).any():
            return False
        return bool((maximum_filter(near, 3) & obj.mask.pixels(box)).any())


def counted_objects(
    annotation: Annotation, rules: MeasureRules, field: Field, cancelled: IsCancelled = None
) -> tuple[list[Object], list[Object]]:
    """The objects that count, from the bottom up, and those that the rules drop.

    Listed objects keep their numbers. The regions of a bare mask are split if the rules say so,
    and numbered in reading order. A crowd is no one object, and is in neither list.
    """

    def counts(obj: Object) -> bool:
        on_border = rules.drop_border and field.is_on_border(obj)
        return obj.mask.area >= rules.min_area and not on_border

    alone = replace(annotation, painted=_blank(annotation)) if annotation.objects else None
    whole = list(alone.instances()) if alone else []
    listed = [part for obj in whole if not obj.crowd and (part := field.part_of(obj))]
    regions = _regions(annotation, annotation.painted, field, rules.split, cancelled)
    first = max((obj.number for obj in whole), default=0) + 1
    kept = [replace(obj, number=n) for n, obj in enumerate(filter(counts, regions), first)]
    kept += filter(counts, listed)
    return kept, [obj for obj in (*regions, *listed) if not counts(obj)]


def without_dropped(
    annotation: Annotation, rules: MeasureRules, left_out: Iterable[Box]
) -> Annotation:
    """The annotation without the objects that the rules drop from its table, and with a note."""
    if not rules.drops_objects:
        return annotation
    _, dropped = counted_objects(annotation, rules, Field.of(annotation, left_out))
    if not dropped:
        return annotation
    painted, gone = annotation.painted.copy(), set()
    for obj in dropped:
        if obj.number:
            gone.add(obj.number)
        else:
            painted[obj.box.slices][obj.mask.pixels()] = 0
    name = annotation.image_path.name if annotation.image_path else "the image"
    note = f"Measure's rules drop {counted(len(dropped), 'object')} of {name}, here too."
    return replace(
        annotation,
        painted=painted,
        objects=tuple(obj for obj in annotation.objects if obj.number not in gone),
        notes=(*annotation.notes, note),
    )


def split_apart(annotation: Annotation) -> Annotation:
    """With the objects of a mask file split at their necks, and numbered in reading order."""
    field = Field(annotation.shape, None)
    found = _regions(annotation, annotation.object_map(), field, True, None, annotation.mask)
    return with_objects(annotation, (replace(obj, number=n) for n, obj in enumerate(found, 1)))


def with_objects(annotation: Annotation, objects: Iterable[Object]) -> Annotation:
    """The annotation with these objects, and no bare mask."""
    return replace(annotation, painted=_blank(annotation), objects=tuple(objects))


def _blank(annotation: Annotation) -> NDArray[np.uint8]:
    return np.zeros(annotation.shape, np.uint8)


def _regions(
    annotation: Annotation,
    ids: NDArray[np.integer],
    field: Field,
    split: bool,
    cancelled: IsCancelled,
    classes: NDArray[np.integer] | None = None,
) -> list[Object]:
    """The connected regions of equal id, in reading order and without numbers."""
    if not ids.any():
        return []
    ids = ids if field.outside is None else np.where(field.outside, 0, ids)
    numbers = label_pieces(ids).astype(np.int32, copy=False)
    if split:
        from segapp._segment.instances.necks import split_at_necks

        split_at_necks(numbers, checker(cancelled), annotation.geometry.spacing)
    found = numbered_objects(numbers, ids if classes is None else classes)
    return [replace(obj, number=0) for obj in sorted(found, key=_first_pixel)]


def _first_pixel(obj: Object) -> list[int]:
    place = np.unravel_index(obj.mask.pixels().argmax(), obj.box.shape)
    return np.add(place, obj.box.start).tolist()
