"""The prompts that a mask is solved from: strokes, pins, a box and constraints."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from segapp._model.box import Box, Shape
from segapp._model.labels import BACKGROUND, BACKGROUND_MARK, label_of
from segapp._model.mask import Mask
from segapp._model.raster import Raster
from segapp._model.shapes import Point

if TYPE_CHECKING:
    from segapp._segment.correction_state import CorrectionState

MARK_RASTERS = ("strokes", "pins", "drawn")
PROMPT_RASTERS = (*MARK_RASTERS, "mask", "base", "seen")

# What a mask still needs: only to be accepted, to be corrected around new marks, to have its last
# solve made again under other constraints, or to be solved from scratch. Each covers those before.
Pending = Literal["accept", "correct", "constrain", "solve"] | None
PENDING: tuple[Pending, ...] = (None, "accept", "correct", "constrain", "solve")


@dataclass(frozen=True)
class AreaLimit:
    """The fewest and the most pixels that a label may cover."""

    label: int
    min: int | None
    max: int | None


@dataclass(frozen=True)
class Spot:
    """One mark of a keep-apart pair: a stroke through `points`.

    In a volume, `plane` is the axis and the index of its slice, whose other two axes the points
    follow in array order.
    """

    points: tuple[Point, ...]
    width: float
    plane: tuple[int, int] | None = None


@dataclass(frozen=True)
class WarmStart:
    """The mask that a solve corrects, with the `seen` and `memory` of the prompts that gave it."""

    mask: Raster
    seen: Raster | None = None
    memory: "CorrectionState | None" = None
    constrained: bool = False  # Constraints may have shaped the mask.


@dataclass(frozen=True)
class Prompts:
    """A person's marks and, while they are open, the mask that they gave.

    An object keeps its prompts without that mask.
    """

    strokes: Raster
    pins: Raster
    drawn: Raster  # Painted on the mask by hand. No solve changes these pixels.
    mask: Raster
    base: Raster  # A mask that the marks did not make, and only correct.
    seen: Raster  # The marks that the mask answers.
    box: Box | None = None
    box_label: int = 1
    tight: bool = False  # The object reaches every row and column of the box.
    # Boxes on single slices of a volume, with their labels. The next solve makes strokes of them.
    slice_boxes: tuple[tuple[Box, int], ...] = ()
    areas: tuple[AreaLimit, ...] = ()
    aparts: tuple[tuple[Spot, Spot], ...] = ()
    found: bool = False  # The mask is in the list, as proposed objects, and is not shown itself.
    # Cached solver state and the warm start, kept so that the solve can be replayed.
    memory: "CorrectionState | None" = field(default=None, compare=False)
    start: WarmStart | None = field(default=None, compare=False)

    @staticmethod
    def blank(shape: Shape) -> "Prompts":
        empty = Raster(shape)
        return Prompts(empty, empty, empty, empty, empty, empty)

    @property
    def has_marks(self) -> bool:
        boxes = self.box or self.slice_boxes
        return any((self.strokes, self.pins, self.drawn, boxes, self.areas, self.aparts))

    @property
    def is_blank(self) -> bool:
        return not (self.has_marks or self.mask or self.base)

    @property
    def is_constrained(self) -> bool:
        return bool(self.areas or self.aparts or (self.box and self.tight))

    @property
    def has_example(self) -> bool:
        """Whether anything tells the solver what an object is like."""
        boxes = self.box or self.slice_boxes
        return bool(boxes or self.base or self.strokes.counts.keys() - {BACKGROUND_MARK})

    @property
    def class_ids(self) -> set[int]:
        """The classes that its marks and masks belong to."""
        rasters = (self.strokes, self.pins, self.drawn, self.mask, self.base)
        marked = {label_of(mark) for raster in rasters if raster for mark in raster.counts}
        marked.update(label_id for _, label_id in self.slice_boxes)
        return (marked | {self.box_label if self.box else BACKGROUND}) - {BACKGROUND}

    def as_start(self) -> WarmStart:
        return WarmStart(self.mask, self.seen, self.memory, self.is_constrained)

    def marks(self) -> Raster:
        """All the painted marks in one raster."""
        return self.drawn.overlaid(self.strokes).overlaid(self.pins)

    def relabelled(self, ids: Mapping[int, int]) -> "Prompts":
        """A copy with each class in `ids` under its new id. What goes to 0 is dropped."""
        box_label = ids.get(self.box_label, self.box_label)
        return replace(
            self,
            strokes=self.strokes.remapped(ids),
            pins=self.pins.remapped(ids),
            drawn=self.drawn.remapped(ids),
            mask=self.mask.remapped(ids),
            base=self.base.remapped(ids),
            seen=self.seen.remapped(ids),
            box=self.box if box_label else None,
            box_label=box_label or self.box_label,
            slice_boxes=tuple(
                (box, ids.get(label_id, label_id))
                for box, label_id in self.slice_boxes
                if ids.get(label_id) != 0
            ),
            areas=tuple(
                replace(area, label=ids.get(area.label, area.label))
                for area in self.areas
                if ids.get(area.label) != 0
            ),
            memory=None,
            start=None,
        )

    def of_class(self, class_id: int) -> "Prompts":
        """The prompts that one class's object keeps. They name no other class."""
        others = {*self.marks().counts, *self.mask.counts} - {class_id, BACKGROUND_MARK}
        to_background = dict.fromkeys(others, BACKGROUND_MARK)
        limited = {class_id} if others else {class_id, BACKGROUND}
        return replace(
            Prompts.blank(self.mask.shape),
            strokes=self.strokes.remapped(to_background),
            pins=self.pins.remapped(to_background),
            drawn=self.drawn.remapped(to_background),
            base=self.base.remapped(dict.fromkeys(self.base.counts.keys() - {class_id}, 0)),
            box=self.box,
            box_label=class_id,
            tight=self.tight and self.box_label == class_id,
            areas=tuple(area for area in self.areas if area.label in limited),
            aparts=() if others else self.aparts,
        )

    def fitted_to(self, mask: Mask, class_id: int) -> "Prompts":
        """The marks that agree with a mask that they did not make, and from here on correct."""
        blank, own = Prompts.blank(self.mask.shape), self.of_class(class_id)
        base = mask.painted_on(blank.base, class_id)

        def agreeing(marks: Raster) -> Raster:
            inside = marks.remapped({BACKGROUND_MARK: 0}).within(base)
            return marks.remapped({class_id: 0}).without(base).overlaid(inside)

        strokes, pins, drawn = map(agreeing, (own.strokes, own.pins, own.drawn))
        return replace(blank, strokes=strokes, pins=pins, drawn=drawn, base=base)
