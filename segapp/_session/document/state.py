"""All that is known about one image, as immutable values: one `State` is one undo step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from segapp._io.pixel_size import PixelSize
from segapp._session.document.labels import BACKGROUND, FIRST_LABELS, Label, Labels
from segapp._session.document.raster import Raster, Rect, Shape
from segapp._session.document.shapes import Point

# What the mask still needs: to be corrected around new marks, or to be solved from scratch.
Pending = Literal["correct", "solve"] | None
# Names a constraint: ("box", 0), ("pins", label id), ("area", label id) or ("apart", position).
ConstraintKey = tuple[str, int]

WORK_RASTERS = ("strokes", "pins", "mask", "imported", "instances")


@dataclass(frozen=True)
class Settings:
    mode: str = "object"
    smoothness: float = 1.0
    p: float = 2.0
    form: str = "flow"
    prior: str | None = None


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
class Obstacle:
    """Why the pending solve was not carried through."""

    message: str
    kind: Literal["hint", "error"] = "error"
    clashing: frozenset[ConstraintKey] = frozenset()


@dataclass(frozen=True)
class Work:
    """The marks for one object, or for one image's worth of them, and the mask that they gave."""

    strokes: Raster
    pins: Raster
    mask: Raster
    imported: Raster  # The mask from a file that the strokes correct.
    instances: Raster  # That file's object numbers.
    box: Rect | None = None
    box_label: int = 1
    areas: tuple[AreaLimit, ...] = ()
    aparts: tuple[tuple[Spot, Spot], ...] = ()
    whole: bool = False  # The pieces of a class are one object, and not one each.
    # The mask that this one corrected, with which its solve can be shown again.
    previous: Raster | None = field(default=None, compare=False)

    @staticmethod
    def blank(shape: Shape) -> "Work":
        empty = Raster(shape)
        return Work(empty, empty, empty, empty, empty)

    @property
    def is_blank(self) -> bool:
        rasters = (self.strokes, self.pins, self.mask, self.imported)
        return not any((*rasters, self.box, self.areas, self.aparts))

    def without(self, ids: set[int]) -> "Work":
        """This with every trace of some labels gone."""
        changes = dict.fromkeys(ids, 0)
        return replace(
            self,
            strokes=self.strokes.remapped(changes),
            pins=self.pins.remapped(changes),
            mask=self.mask.remapped(changes),
            imported=self.imported.remapped(changes),
            box=None if self.box_label in ids else self.box,
            areas=tuple(area for area in self.areas if area.label not in ids),
            previous=None,
        )


@dataclass(frozen=True)
class State:
    work: Work
    ignore: Raster
    # The accepted objects' classes, and their positions from 1, which follow from `accepted`.
    locked: Raster = field(compare=False)
    owners: Raster = field(compare=False)
    accepted: tuple[Work, ...] = ()
    labels: Labels = FIRST_LABELS
    settings: Settings = Settings()
    left_out: tuple[Rect, ...] = ()
    pixel_size: PixelSize | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)
    pending: Pending = None
    obstacle: Obstacle | None = None

    @staticmethod
    def blank(shape: Shape) -> "State":
        empty = Raster(shape)
        return State(Work.blank(shape), empty, empty, empty)

    @property
    def shape(self) -> Shape:
        return self.ignore.shape

    @property
    def needs_solve(self) -> bool:
        return bool(self.pending and not self.obstacle)

    @property
    def has_result(self) -> bool:
        return bool(self.work.mask or self.accepted)

    @property
    def is_blank(self) -> bool:
        return self.work.is_blank and not self.accepted and not self.ignore

    def label(self, label_id: int) -> Label:
        return next(label for label in self.labels if label.id == label_id)

    def rasters(self) -> Iterator[Raster]:
        yield from (getattr(self.work, name) for name in WORK_RASTERS)
        yield from (self.ignore, self.locked, self.owners)

    def with_work(self, **changes: Any) -> "State":
        return replace(self, work=replace(self.work, **changes))

    def needing(self, pending: Pending) -> "State":
        """This, marked for a solve. One from scratch that is still owed covers a correction."""
        return replace(self, pending="solve" if self.pending == "solve" else pending, obstacle=None)

    def with_accepted(self, accepted: tuple[Work, ...]) -> "State":
        kept = len(self.accepted) if accepted[: len(self.accepted)] == self.accepted else 0
        locked, owners = (self.locked, self.owners) if kept else (Raster(self.shape),) * 2
        for number, work in enumerate(accepted[kept:], start=kept + 1):
            locked = locked.overlaid(work.mask)
            owners = owners.overlaid(work.mask.remapped(dict.fromkeys(work.mask.counts, number)))
        return replace(self, accepted=accepted, locked=locked, owners=owners)

    def with_labels(self, labels: Labels) -> "State":
        """This under another list of labels: what belonged to those that are gone goes too."""
        gone = {label.id for label in self.labels} - {label.id for label in labels} - {BACKGROUND}
        state = replace(self, labels=labels)
        if not gone:
            return state
        accepted = (work.without(gone) for work in self.accepted)
        state = state.with_accepted(tuple(work for work in accepted if work.mask))
        work = self.work.without(gone)
        return state if work == self.work else replace(state, work=work).needing("solve")
