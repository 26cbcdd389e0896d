"""All that is known about one image or volume. One `State` is one undo step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from segapp._base.pixel_size import PixelSize
from segapp._model.box import Box, Shape
from segapp._model.geometry import Geometry
from segapp._model.labels import FIRST_LABELS, Label, Labels
from segapp._model.mask import Mask
from segapp._model.object import Object, OwedSolve
from segapp._model.objects import Objects
from segapp._model.prompts import PENDING, PROMPT_RASTERS, Pending, Prompts
from segapp._model.raster import Raster
from segapp._model.rules import MeasureRules
from segapp._model.settings import SolveSettings

# Names a constraint: ("box", 0), ("pins", label id), ("area", label id) or ("apart", position).
ConstraintKey = tuple[str, int]


@dataclass(frozen=True)
class SolveError:
    """Why the last solve gave no mask, or not the one that was asked for."""

    message: str
    kind: Literal["hint", "error"] = "error"
    clashing: frozenset[ConstraintKey] = frozenset()


@dataclass(frozen=True, slots=True)
class Rejection:
    """A proposal that a person deleted or changed, and that is not to be made again.

    Work from older files may lack the `mask`, or have 0 for a class that is not known.
    """

    class_id: int
    mask: Mask | None
    track: int | None = None


@dataclass(frozen=True)
class State:
    """The `objects`, and on top of them the open `prompts` with their mask."""

    prompts: Prompts
    ignore: Raster  # Pixels that are exported as void.
    objects: Objects
    labels: Labels = FIRST_LABELS
    settings: SolveSettings = field(default_factory=SolveSettings)
    rules: MeasureRules = field(default_factory=MeasureRules)
    rejected: tuple[Rejection, ...] = ()
    left_out: tuple[
        Box, ...
    ] = ()  # Such as a caption. They have two axes, and hold on every slice.
    geometry: Geometry | None = None  # The spacing that the user has typed, in place of the file's.
    extras: Mapping[str, Any] = field(default_factory=dict)
    source: Mapping[str, Any] = field(default_factory=dict)  # As in `Object`, for the whole image.
    pending: Pending = None  # What the open mask still needs.
    solve_error: SolveError | None = None

    @staticmethod
    def blank(shape: Shape) -> "State":
        return State(Prompts.blank(shape), Raster(shape), Objects(shape))

    @property
    def shape(self) -> Shape:
        return self.ignore.shape

    @property
    def box(self) -> Box:
        return self.ignore.box

    @property
    def pixel_size(self) -> PixelSize | None:
        """The one that the user has typed."""
        return self.geometry.pixel_size if self.geometry else None

    @property
    def needs_solve(self) -> bool:
        """Whether the open mask does not yet follow the open prompts."""
        return bool(self.pending and not self.solve_error)

    @property
    def is_solved(self) -> bool:
        """Whether neither the open mask nor any object is owed a solve."""
        return not (self.needs_solve or self.objects.owed_solves)

    @property
    def open_mask(self) -> Raster:
        """What the open prompts show that is not in the list of objects."""
        return Raster(self.shape) if self.prompts.found else self.prompts.mask

    @property
    def result(self) -> tuple[object, ...]:
        """A value that is equal in two states that export the same pixels and objects."""
        return self.open_mask, self.objects, self.ignore

    @property
    def has_result(self) -> bool:
        return bool(self.open_mask or self.objects)

    @property
    def is_blank(self) -> bool:
        return self.prompts.is_blank and not (self.objects or self.ignore or self.rejected)

    def label(self, label_id: int) -> Label:
        for label in self.labels:
            if label.id == label_id:
                return label
        raise KeyError(label_id)

    def is_shown(self, obj: Object) -> bool:
        return obj.is_drawn and self.label(obj.class_id).visible

    def shown_rows(self) -> NDArray[np.bool_]:
        """Which rows of the objects' table are shown."""
        table, visible = self.objects.table, [label.id for label in self.labels if label.visible]
        drawn = (table["hidden"] | table["is_open"] | table["is_owed"]) == 0
        return drawn & np.isin(table["class_id"], visible)

    def objects_at(self, *point: float) -> list[Object]:
        """The objects that are shown at the point (x, y) or (x, y, z), from the top down."""
        return [obj for obj in self.objects.at(*point) if self.is_shown(obj)]

    def left_out_of(self, raster: Raster) -> Raster:
        """`raster` with 1 in all that is left out."""
        slices = Box.of_shape(self.shape[:-2])
        for box in self.left_out:
            raster = raster.filled(Box(slices.start + box.start, slices.stop + box.stop), 1)
        return raster

    def rasters(self) -> Iterator[Raster]:
        yield from (getattr(self.prompts, name) for name in PROMPT_RASTERS)
        yield self.ignore

    def bytes_beyond(self, other: "State") -> int:
        """About the memory that this holds and does not share with `other`."""
        pairs = zip(self.rasters(), other.rasters(), strict=True)
        size = sum(new.bytes_beyond(old) for new, old in pairs)
        return size + self.objects.bytes_beyond(other.objects)

    def ready_to_draw(self) -> "State":
        """The same state, once a worker has done what its first drawing would take long over."""
        _ = self.prompts.class_ids
        if len(self.shape) == 2:  # A volume is drawn a slice at a time.
            self.objects.painted()
        return self

    def with_prompts(self, **changes: Any) -> "State":
        return replace(self, prompts=replace(self.prompts, **changes))

    def closed(self, objects: Objects) -> "State":
        """A copy with these objects, and nothing open."""
        blank = Prompts.blank(self.shape)
        return replace(self, prompts=blank, objects=objects, pending=None, solve_error=None)

    def needing(self, pending: Pending) -> "State":
        """A copy whose open mask needs this, besides what it needed before."""
        return replace(
            self, pending=max(self.pending, pending, key=PENDING.index), solve_error=None
        )

    def relabelled(self, ids: Mapping[int, int]) -> "State":
        """A copy with each class in `ids` under its new id. What goes to 0 is dropped."""
        if not (ids := {old: new for old, new in ids.items() if old != new}):
            return self
        table = self.objects.table
        touched = self.objects.where(np.isin(table["class_id"], list(ids)) | (table["is_owed"] > 0))
        solves = {owed: owed.relabelled(ids) for owed in self.objects.owed_solves}
        moved = {obj.number: _relabelled(obj, ids, solves) for obj in touched}
        rejected = tuple(
            replace(rejection, class_id=ids.get(rejection.class_id, rejection.class_id))
            for rejection in self.rejected
            if ids.get(rejection.class_id) != 0
        )
        objects, prompts = self.objects.spliced(moved), self.prompts.relabelled(ids)
        return replace(self, prompts=prompts, objects=objects, rejected=rejected)

    def with_labels(self, labels: Labels) -> "State":
        """A copy under another list of labels. What belonged to those that are gone goes too."""
        gone = {label.id for label in self.labels} - {label.id for label in labels}
        state = replace(self.relabelled(dict.fromkeys(gone, 0)), labels=labels)
        return state if state.prompts == self.prompts else state.needing("solve")


def _relabelled(
    obj: Object, ids: Mapping[int, int], solves: Mapping[OwedSolve, OwedSolve]
) -> list[Object]:
    """The object under its new class, or nothing if that class is dropped."""
    class_id, owed = ids.get(obj.class_id, obj.class_id), obj.owed and solves[obj.owed]
    if not class_id and owed and owed.is_new:  # It may stand for objects of several classes.
        class_id = min(owed.prompts.class_ids, default=0)
    return [replace(obj.reclassed(class_id), owed=owed)] if class_id else []
