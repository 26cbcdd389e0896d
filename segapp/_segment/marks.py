"""The marks of one segmentation, numbered by plane instead of by id."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Constraint
from segapp._model.box import Box
from segapp._model.runs import Runs, aligned
from segapp._segment.boxes import rescaled
from segapp._segment.image.resample import (
    Bools,
    Bytes,
    Rect,
    Shape,
    nearest,
    shrunk_marks,
)
from segapp._segment.layer import Layer


@dataclass(frozen=True, eq=False)
class Marks:
    """The strokes, pins, box and previous mask of one segmentation.

    `strokes` and `pins` hold plane + 1, with 0 for unmarked; `previous` holds planes.

    `ids` is what each plane comes out as, a background or a box's surround first.
    """

    ids: tuple[int, ...]
    stroke_layer: Layer
    pins: Bytes | None = None
    previous: Bytes | None = None
    excluded: Bools | None = None
    # The box that the objects lie in.
    bounds: Box | None = None
    constraints: tuple[Constraint, ...] = ()
    # Where strokes are new, or marks have been erased, since `previous` was made.
    changed_layer: Layer | None = None
    titles: Mapping[int, str] = field(default_factory=dict)

    @property
    def strokes(self) -> Bytes:
        return self.stroke_layer.array

    @property
    def changed(self) -> Bools | None:
        return self.changed_layer.array if self.changed_layer else None

    @property
    def box(self) -> Rect | None:
        """`bounds`, for the terms that work on images alone."""
        return None if self.bounds is None else Rect(*self.bounds.rect)

    @property
    def count(self) -> int:
        return len(self.ids)

    @property
    def has_background(self) -> bool:
        """Whether plane 0 is a background. What lies outside a box is, whatever its id."""
        return self.ids[0] == 0 or self.bounds is not None

    @property
    def names(self) -> list[str]:
        return [name_of(i, self.titles) for i in self.ids]

    @property
    def shape(self) -> Shape:
        return self.stroke_layer.shape

    @property
    def mask(self) -> Bytes:
        """The previous mask, for code that knows that there is one."""
        assert self.previous is not None
        return self.previous

    @cached_property
    def painted_runs(self) -> Runs:
        return self.stroke_layer.runs if self.pins is None else Runs.of(self.painted())

    @cached_property
    def marked(self) -> NDArray[np.intp]:
        """The flat indices of the strokes and pins."""
        return self.painted_runs.places()

    @property
    def reach(self) -> Bools:
        """The pixels that a changed piece must hold one of."""
        return np.zeros(self.shape, bool) if self.changed is None else self.changed

    @property
    def has_erased(self) -> bool:
        if self.changed_layer is None:
            return False
        changed, painted = aligned(self.changed_layer.runs, self.painted_runs)
        return not painted.values[changed.values].all()

    @property
    def planes_of(self) -> dict[int, int]:
        return {given: plane for plane, given in enumerate(self.ids)}

    def stroked_planes(self) -> NDArray:
        return np.flatnonzero(np.bincount(self.stroke_layer.runs.values)[1:])

    @cached_property
    def wrong_strokes(self) -> tuple[NDArray[np.intp], Bytes]:
        """The flat index and the plane of each stroke pixel that the previous mask has wrong."""
        strokes = self.stroke_layer.runs
        pixels, (values, _, lengths) = strokes.places(), strokes.not_zero
        planes = (values - 1).repeat(lengths)
        wrong = planes != self.mask.ravel()[pixels]
        return pixels[wrong], planes[wrong]

    def with_strokes(self, strokes: Bytes) -> "Marks":
        return replace(self, stroke_layer=Layer(strokes))

    def after(self, previous: Bytes | None, changed: Bools | None = None) -> "Marks":
        """The same marks, with another previous mask or none."""
        layer = None if changed is None else Layer(changed)
        return replace(self, previous=previous, changed_layer=layer)

    def painted(self) -> Bytes:
        """Strokes and pins together."""
        return self.strokes if self.pins is None else np.maximum(self.strokes, self.pins)

    def fixed(self) -> Bytes:
        """Plane + 1 wherever the answer is given, 0 elsewhere. Excluded pixels take plane 0."""
        fixed = np.zeros(self.shape, np.uint8)
        if self.bounds is not None:
            fixed[:] = 1
            fixed[self.bounds.slices] = 0
        np.maximum(fixed, self.painted(), out=fixed)
        if self.excluded is not None:
            fixed[self.excluded] = 1
        return fixed

    def cropped(self, part: Box | Rect) -> "Marks":
        """The marks in a part of the grid, without the constraints."""
        part, bounds = part if isinstance(part, Box) else Box.of_rect(part), self.bounds
        if bounds is not None:
            corners = np.clip(np.subtract(bounds, part.start), 0, part.shape).tolist()
            bounds = Box(*map(tuple, corners))
        layers = {
            name: layer[part.slices]
            for name in ("pins", "previous", "excluded")
            if (layer := getattr(self, name)) is not None
        }
        return replace(
            self,
            stroke_layer=self.stroke_layer.cropped(part),
            changed_layer=self.changed_layer and self.changed_layer.cropped(part),
            bounds=bounds,
            constraints=(),
            **layers,
        )

    def shrunk(self, shape: Shape) -> "Marks":
        """The marks on a coarser grid, without the constraints."""
        if tuple(shape) == self.shape:
            return replace(self, constraints=())
        strokes = self.stroke_layer.shrunk(shape)
        pins = None if self.pins is None else shrunk_marks(self.pins, shape) * (strokes == 0)
        return Marks(
            self.ids,
            Layer(strokes),
            pins,
            None if self.previous is None else nearest(self.previous, shape),
            None if self.excluded is None else nearest(self.excluded, shape) & (strokes == 0),
            None if self.bounds is None else rescaled(self.bounds, self.shape, shape),
            (),
            self.changed_layer and Layer(self.changed_layer.shrunk(shape) > 0),
        )


def looked_up(array: NDArray, table: NDArray) -> NDArray:
    """A new array in which each n has become `table[n]`."""
    if table.tolist() == list(range(len(table))):
        return array.astype(table.dtype, order="C")
    runs = Runs.of(array)
    return runs.with_values(table[runs.values]).to_array()


def name_of(given: int, titles: Mapping[int, str]) -> str:
    return titles.get(given, f"label {given}" if given else "the background")
