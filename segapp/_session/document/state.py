"""All that is known about one image, as immutable values: one `State` is one undo step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.pixel_size import PixelSize
from segapp._session.document.labels import FIRST_LABELS, Label, Labels
from segapp._session.document.objects import STATUSES, Object, Objects
from segapp._session.document.raster import Raster, Rect, Shape
from segapp._session.document.work import WORK_RASTERS, Work

# What the mask still needs: only to be accepted, to be corrected around new marks, to have its last
# solve made again under other constraints, or to be solved from scratch. Each covers those before.
Pending = Literal["accept", "correct", "constrain", "solve"] | None
PENDING: tuple[Pending, ...] = (None, "accept", "correct", "constrain", "solve")
# Names a constraint: ("box", 0), ("pins", label id), ("area", label id) or ("apart", position).
ConstraintKey = tuple[str, int]


@dataclass(frozen=True)
class Settings:
    mode: str = "object"
    smoothness: float = 1.0
    p: float = 2.0
    form: str = "flow"
    prior: str | None = None
    keep_out: bool = False  # New objects stay out of those that are there.
    channels: tuple[int, ...] = ()  # Those to segment on, from 0. With none, all are.


@dataclass(frozen=True)
class SolveError:
    """Why the last solve gave no mask, or not the one that was asked for."""

    message: str
    kind: Literal["hint", "error"] = "error"
    clashing: frozenset[ConstraintKey] = frozenset()


@dataclass(frozen=True)
class State:
    """The `objects`, and on top of them the open `work`. `source` is as in `Annotation`."""

    work: Work
    ignore: Raster
    objects: Objects
    labels: Labels = FIRST_LABELS
    settings: Settings = Settings()
    left_out: tuple[Rect, ...] = ()
    pixel_size: PixelSize | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)
    source: Mapping[str, Any] = field(default_factory=dict)
    pending: Pending = None
    accepting: bool = False  # The pending solve's mask is accepted when it arrives.
    solve_error: SolveError | None = None

    @staticmethod
    def blank(shape: Shape) -> "State":
        return State(Work.blank(shape), Raster(shape), Objects(shape))

    @property
    def shape(self) -> Shape:
        return self.ignore.shape

    @property
    def needs_solve(self) -> bool:
        return bool(self.pending and not self.solve_error)

    @property
    def open_mask(self) -> Raster:
        """What the open marks show that is not in the list of objects."""
        return Raster(self.shape) if self.work.found else self.work.mask

    @property
    def result(self) -> tuple[object, ...]:
        """Equal in two states that export the same pixels and objects."""
        return self.open_mask, self.objects, self.ignore

    @property
    def has_result(self) -> bool:
        return bool(self.open_mask or self.objects)

    @property
    def is_blank(self) -> bool:
        return self.work.is_blank and not self.objects and not self.ignore

    def label(self, label_id: int) -> Label:
        for label in self.labels:
            if label.id == label_id:
                return label
        raise KeyError(label_id)

    def is_shown(self, it: Object) -> bool:
        return it.is_drawn and self.label(it.class_id).visible

    def shown_rows(self) -> NDArray[np.bool_]:
        """Which rows of the objects' table are shown."""
        table = self.objects.table
        drawn = (table["hidden"] == 0) & (table["status"] != STATUSES.index("open"))
        return drawn & np.isin(table["class_id"], [it.id for it in self.labels if it.visible])

    def objects_at(self, x: float, y: float) -> list[Object]:
        """Those that are shown at a point, from the top down."""
        return [it for it in self.objects.at(x, y) if self.is_shown(it)]

    def rasters(self) -> Iterator[Raster]:
        yield from (getattr(self.work, name) for name in WORK_RASTERS)
        yield self.ignore

    def bytes_beyond(self, other: "State") -> int:
        pairs = zip(self.rasters(), other.rasters(), strict=True)
        size = sum(new.bytes_beyond(old) for new, old in pairs)
        return size + self.objects.bytes_beyond(other.objects)

    def with_work(self, **changes: Any) -> "State":
        return replace(self, work=replace(self.work, **changes))

    def closed(self, objects: Objects) -> "State":
        """With these objects, and nothing open."""
        work = Work.blank(self.shape)
        return replace(
            self, work=work, objects=objects, pending=None, accepting=False, solve_error=None
        )

    def needing(self, pending: Pending) -> "State":
        return replace(
            self, pending=max(self.pending, pending, key=PENDING.index), solve_error=None
        )

    def relabelled(self, ids: Mapping[int, int]) -> "State":
        """With each class in `ids` under its new id. What goes to 0 is dropped."""
        ids = {old: new for old, new in ids.items() if old != new}
        moved = self.objects.where(np.isin(self.objects.table["class_id"], list(ids)))
        objects = self.objects.changed(
            (it.reclassed(ids[it.class_id]) for it in moved if ids[it.class_id]),
            (it.number for it in moved if not ids[it.class_id]),
        )
        return replace(self, work=self.work.relabelled(ids), objects=objects) if ids else self

    def with_labels(self, labels: Labels) -> "State":
        """This under another list of labels: what belonged to those that are gone goes too."""
        gone = {label.id for label in self.labels} - {label.id for label in labels}
        state = replace(self.relabelled(dict.fromkeys(gone, 0)), labels=labels)
        return state if state.work == self.work else state.needing("solve")
