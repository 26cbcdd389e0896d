"""The marks that a mask is solved from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from segapp._segment.correction_state import CorrectionState
from segapp._session.document.labels import BACKGROUND_MARK
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect, Shape
from segapp._session.document.shapes import Point

MARK_RASTERS = ("strokes", "pins", "drawn")
WORK_RASTERS = (*MARK_RASTERS, "mask", "base", "seen", "rejected")


@dataclass(frozen=True)
class AreaLimit:
    label: int
    min: int | None
    max: int | None


@dataclass(frozen=True)
class Spot:
    """One mark of a keep-apart pair."""

    points: tuple[Point, ...]
    width: float


@dataclass(frozen=True)
class Start:
    """The mask that a solve corrects, with the `seen` and `memory` of the work that it was in."""

    mask: Raster
    seen: Raster | None = None
    memory: CorrectionState | None = None
    constrained: bool = False  # Constraints may have shaped the mask.


@dataclass(frozen=True)
class Work:
    """Marks, and while they are open, the mask that they gave. An object keeps them without it."""

    strokes: Raster
    pins: Raster
    drawn: Raster  # Painted on the mask by hand. No solve changes these pixels.
    mask: Raster
    base: Raster  # A mask that the marks did not make, and only correct.
    seen: Raster  # The marks that the mask answers.
    rejected: Raster  # Where the user has overruled what was found.
    box: Rect | None = None
    box_label: int = 1
    tight: bool = False  # The object reaches every row and column of the box.
    areas: tuple[AreaLimit, ...] = ()
    aparts: tuple[tuple[Spot, Spot], ...] = ()
    found: bool = False  # The mask is in the list, as found objects, and is not shown itself.
    # What the solve asked to be told again, and where it began, with which it can be shown again.
    memory: CorrectionState | None = field(default=None, compare=False)
    start: Start | None = field(default=None, compare=False)

    @staticmethod
    def blank(shape: Shape) -> "Work":
        empty = Raster(shape)
        return Work(empty, empty, empty, empty, empty, empty, empty)

    @property
    def has_marks(self) -> bool:
        return any((self.strokes, self.pins, self.drawn, self.box, self.areas, self.aparts))

    @property
    def is_blank(self) -> bool:
        return not (self.has_marks or self.mask or self.base)

    @property
    def is_constrained(self) -> bool:
        return bool(self.areas or self.aparts or (self.box and self.tight))

    @property
    def has_prompt(self) -> bool:
        """Whether anything tells the solver what an object is like."""
        return bool(self.box or self.base or self.strokes.counts.keys() - {BACKGROUND_MARK})

    def as_start(self) -> Start:
        return Start(self.mask, self.seen, self.memory, self.is_constrained)

    def marks(self) -> Raster:
        return self.drawn.overlaid(self.strokes).overlaid(self.pins)

    def relabelled(self, ids: Mapping[int, int]) -> "Work":
        """With each class in `ids` under its new id. What goes to 0 is dropped."""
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
            areas=tuple(
                replace(area, label=ids.get(area.label, area.label))
                for area in self.areas
                if ids.get(area.label) != 0
            ),
            memory=None,
            start=None,
        )

    def of_class(self, class_id: int) -> "Work":
        """The marks that one class's object keeps. To it, other classes are background."""
        others = {*self.marks().counts, *self.mask.counts} - {class_id, BACKGROUND_MARK}
        ground = dict.fromkeys(others, BACKGROUND_MARK)
        return replace(
            Work.blank(self.mask.shape),
            strokes=self.strokes.remapped(ground),
            pins=self.pins.remapped(ground),
            drawn=self.drawn.remapped(ground),
            base=self.base.remapped(dict.fromkeys(self.base.counts.keys() - {class_id}, 0)),
            box=self.box,
            box_label=class_id,
            tight=self.tight and self.box_label == class_id,
            areas=tuple(it for it in self.areas if it.label == class_id or not others),
            aparts=() if others else self.aparts,
        )

    def fitted_to(self, patch: Patch, class_id: int) -> "Work":
        """The marks that agree with a shape that they did not make, and from here on correct."""
        blank, own = Work.blank(self.mask.shape), self.of_class(class_id)
        base = patch.painted_on(blank.base, class_id)

        def agreeing(marks: Raster) -> Raster:
            inside = marks.remapped({BACKGROUND_MARK: 0}).within(base)
            return marks.remapped({class_id: 0}).without(base).overlaid(inside)

        strokes, pins, drawn = map(agreeing, (own.strokes, own.pins, own.drawn))
        return replace(blank, strokes=strokes, pins=pins, drawn=drawn, base=base)
