"""A volume, and the boxes of it that are solved."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from segapp._base.arrays import as_array
from segapp._base.errors import SegappError
from segapp._base.limits import check_voxels
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Floats, Shape
from segapp._segment.marks import Marks

Box = tuple[slice, ...]
AXES = (0, 1, 2)


class VolumeCache(ImageCache):
    """Its `pixels` are the slices, one below the other. `spacing` is in finest voxel sides."""

    def __init__(self, volume: ArrayLike, spacing: Sequence[float] | None = None) -> None:
        voxels = _as_voxels(volume)
        super().__init__(voxels.reshape(-1, *voxels.shape[2:]))
        self.shape = voxels.shape[:3]
        self.voxels = self.pixels.reshape(*self.shape, -1)
        self.spacing = _relative(spacing)

    def only(self, channels: Sequence[int] | None) -> "VolumeCache":
        if (sheet := super().only(channels)) is self:
            return self
        voxels = sheet.pixels.reshape(*self.shape, -1)
        return sheet.once("volume", lambda: VolumeCache(voxels, self.spacing.tolist()))

    def colours_of(self, voxels: NDArray) -> Floats:
        """(d, h, w, C) voxels as (D, d, h, w) coordinates."""
        rows = voxels.reshape(-1, *voxels.shape[2:])
        return self.space.convert(rows).reshape(-1, *voxels.shape[:3])

    def colours_at(self, places: Sequence[NDArray], blur: float) -> Floats:
        """The (D, n) colours of some voxels, as a grid with this `blur` has them."""
        around = np.indices((5, 5, 5))[:, None] - 2 + np.array(places)[..., None, None, None]
        cubes = self.voxels[
            *(at.clip(0, side - 1) for at, side in zip(around, self.shape, strict=True))
        ]
        colours = self.colours_of(cubes.reshape(-1, *cubes.shape[2:]))
        colours = colours.reshape(len(colours), -1, 5, 5, 5)
        return _blurred(colours, blur / self.spacing)[..., 2, 2, 2]


class Grid:
    """A box of the volume, in cells of `steps` voxels. Lengths are in the volume's spacing."""

    def __init__(
        self, cache: VolumeCache, box: Box, most_cells: float = np.inf, blur: float = 0.0
    ) -> None:
        self.cache, self.box, self._blur = cache, box, blur
        sides, self.steps = np.array(sides_of(box)), np.ones(3, int)
        while np.prod(-(-sides // self.steps)) > most_cells:
            coarser = np.where(self.steps < sides, (self.steps + 1) * cache.spacing, np.inf)
            self.steps[coarser <= 1.01 * coarser.min()] += 1
        self.shape = tuple((-(-sides // self.steps)).tolist())
        self.spacing = cache.spacing * self.steps
        self.is_reduced = bool(self.steps.max() > 1)

    @cached_property
    def colours(self) -> Floats:
        colours = self.cache.colours_of(self.means(self.cache.voxels[self.box]))
        return _blurred(colours, self._blur / self.spacing)

    @cached_property
    def changes(self) -> Floats:
        """‖Δc‖² to the next cell along each axis, (3, *shape); 0 where there is none."""
        changes = np.zeros((3, *self.shape), np.float32)
        for axis in AXES:
            for plane in self.colours:
                changes[axis][along(axis, slice(-1))] += np.diff(plane, axis=axis) ** 2
        return changes

    @cached_property
    def typical_changes(self) -> Floats:
        return self.changes.mean(axis=(1, 2, 3)) + np.float32(1e-3)

    def affinities(self, floor: float, typical: Floats | None = None) -> Floats:
        """1 across no change of colour, falling to `floor`, times the share of a face's area."""
        typical = self.typical_changes if typical is None else typical
        weights = np.exp(self.changes * (np.float32(-1.2) / typical)[:, None, None, None])
        weights += np.float32(floor)
        weights *= (self.spacing.min() / self.spacing).astype(np.float32)[:, None, None, None]
        return weights

    def means(self, part: NDArray, axes: Sequence[int] = AXES) -> NDArray:
        """Each cell's mean of an array over the box, or over a slice of it along these `axes`."""
        for place, step in enumerate(self.steps[list(axes)].tolist()):
            if step > 1:
                total = part[along(place, slice(0, None, step))].astype(np.result_type(part, "f4"))
                for offset in range(1, step):
                    cells = np.arange(offset, offset + total.shape[place] * step, step)
                    total += part.take(cells, place, mode="clip")
                part = total / step
        return part

    def sampled(self, whole: NDArray) -> NDArray:
        """The value in the middle of each cell."""
        part = whole[self.box]
        for axis, step in enumerate(self.steps.tolist()):
            if step > 1:
                middles = np.arange(self.shape[axis]) * step + step // 2
                part = part[along(axis, np.minimum(middles, part.shape[axis] - 1))]
        return part

    def scattered(self, whole: NDArray) -> NDArray:
        """Each cell's largest value: even one voxel marks its cell."""
        part = whole[self.box]
        for axis, step in enumerate(self.steps.tolist()):
            if step > 1:
                largest = part[along(axis, slice(0, None, step))].copy()
                for offset in range(1, step):
                    more = part[along(axis, slice(offset, None, step))]
                    target = largest[along(axis, slice(more.shape[axis]))]
                    np.maximum(target, more, out=target)
                part = largest
        return part

    def enlarged(self, cells: NDArray) -> NDArray:
        """An array over the grid, at the box's full size."""
        for axis in AXES[::-1]:
            cells = cells.take(np.arange(sides_of(self.box)[axis]) // self.steps[axis], axis)
        return cells

    def interpolated(self, fields: Floats, cells: Box, box: Box) -> Floats:
        """(n, ...) fields over some cells, at the voxels of a box within them."""
        covered, sizes = self.voxels_in(cells), fields.shape[1:]
        places = [
            ((np.arange(it.start, it.stop) - own.start + 0.5) / step - 0.5).clip(0, size - 1)
            for it, own, step, size in zip(box, covered, self.steps, sizes, strict=True)
        ]
        fields = fields[:, *(slice(int(it[0]), int(it[-1]) + 2) for it in places)]
        for axis in AXES[::-1]:
            below = places[axis].astype(np.intp)
            share = (places[axis] - below).astype(np.float32).reshape(-1, *[1] * (2 - axis))
            low, high = (fields.take(below - below[0] + n, axis + 1, mode="clip") for n in (0, 1))
            fields = low + share * (high - low)
        return fields

    def cells_in(self, box: Box) -> Box:
        """The cells that a box of the volume touches."""
        return tuple(
            slice(max(it.start - own.start, 0) // step, max(-((own.start - it.stop) // step), 0))
            for it, own, step in zip(box, self.box, self.steps.tolist(), strict=True)
        )

    def voxels_in(self, cells: Box) -> Box:
        return tuple(
            slice(own.start + it.start * step, min(own.start + it.stop * step, own.stop))
            for it, own, step in zip(cells, self.box, self.steps.tolist(), strict=True)
        )

    def marks_of(self, marks: Marks) -> Marks:
        """The marks on the grid, without the constraints."""
        strokes = self.scattered(marks.strokes)
        unmarked = strokes == 0
        return replace(
            marks,
            strokes=strokes,
            pins=None if marks.pins is None else self.scattered(marks.pins) * unmarked,
            previous=None if marks.previous is None else self.sampled(marks.previous),
            excluded=None if marks.excluded is None else self.sampled(marks.excluded) & unmarked,
            changed=None if marks.changed is None else self.scattered(marks.changed),
            constraints=(),
        )


def along(axis: int, index: Any) -> tuple[Any, ...]:
    """Indexes one axis."""
    return (*[slice(None)] * axis, index)


def across(axis: int) -> list[int]:
    """The axes of a slice."""
    return [other for other in AXES if other != axis]


def whole_box(shape: Shape) -> Box:
    return tuple(slice(0, side) for side in shape)


def sides_of(box: Box) -> Shape:
    return tuple(span.stop - span.start for span in box)


def box_around(mask: NDArray) -> Box | None:
    """Of the non-zero values, on any number of axes."""
    box: list[slice] = []
    for _ in range(mask.ndim):
        used = np.flatnonzero(mask.any(tuple(range(1, mask.ndim))))
        if not used.size:
            return None
        box.append(slice(int(used[0]), int(used[-1]) + 1))
        mask = np.asarray(mask[box[-1]].any(axis=0))
    return tuple(box)


def grown(box: Box, margins: ArrayLike, within: Box) -> Box:
    by = np.ceil(np.broadcast_to(margins, len(box))).astype(int).tolist()
    return tuple(
        slice(max(span.start - margin, outer.start), min(span.stop + margin, outer.stop))
        for span, margin, outer in zip(box, by, within, strict=True)
    )


def joined(boxes: Sequence[Box]) -> Box:
    return tuple(
        slice(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*boxes, strict=True)
    )


def inside(box: Box, outer: Box) -> Box:
    """A box, counted from the corner of another."""
    return tuple(
        slice(span.start - corner.start, span.stop - corner.start)
        for span, corner in zip(box, outer, strict=True)
    )


def _blurred(colours: Floats, sigmas: NDArray) -> Floats:
    sigmas = np.minimum(sigmas, 1) * (sigmas > 0.25)
    return ndimage.gaussian_filter(colours, sigmas, mode="nearest", truncate=2, axes=(-3, -2, -1))


def _as_voxels(volume: ArrayLike) -> NDArray:
    voxels = as_array(volume)
    if voxels.dtype.kind not in "biuf":
        raise SegappError("The volume is not an array of numbers; give read_volume(path).voxels.")
    if voxels.ndim not in (3, 4) or not voxels.size:
        raise SegappError(
            f"The volume has the shape {voxels.shape}; give a non-empty (D, H, W) or "
            "(D, H, W, C) array."
        )
    check_voxels(*voxels.shape[:3])
    return voxels


def _relative(spacing: Sequence[float] | None) -> NDArray[np.float64]:
    try:
        sides = np.array((1, 1, 1) if spacing is None else spacing, float)
    except (TypeError, ValueError):
        sides = np.empty(0)
    if sides.shape != (3,) or not all(0 < side < math.inf for side in sides):
        raise SegappError(
            f"The spacing {spacing!r} is not three positive numbers; give a voxel's (z, y, x)."
        )
    # Rounded, so that the same proportions in another unit give the same mask.
    return np.round(np.minimum(sides / sides.min(), 1e4), 6)
