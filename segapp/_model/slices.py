"""The two-dimensional part of a document that the canvas shows and the tools draw on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box, Shape
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.objects import Objects
from segapp._model.prompts import Prompts, Spot
from segapp._model.raster import Raster
from segapp._model.shapes import Aspect, Point, paint_path
from segapp._model.state import State


@dataclass(frozen=True)
class Slice:
    """Slice `index` along `axis` of a volume of shape `whole`; or, with no axis, all of an image.

    The slice is shown `transposed` or not, and then `flipped` along its rows and columns, so that a
    scan is upright. Points and boxes "on the slice" are in the coordinates of what is shown.
    """

    whole: Shape
    axis: int | None = None
    index: int = 0
    spacing: tuple[float, ...] | None = None
    transposed: bool = False
    flipped: tuple[bool, bool] = (False, False)

    @cached_property
    def axes(self) -> tuple[int, int]:
        """The document's axes that run down and across the screen."""
        down, across = (axis for axis in range(len(self.whole)) if axis != self.axis)
        return (across, down) if self.transposed else (down, across)

    @property
    def shape(self) -> Shape:
        return tuple(self.whole[axis] for axis in self.axes)

    @property
    def aspect(self) -> Aspect:
        """The width and the height of its pixels, of which the smaller is 1."""
        height, width = (
            self.spacing[axis] if self.spacing and self.axis is not None else 1
            for axis in self.axes
        )
        return width / min(width, height), height / min(width, height)

    @cached_property
    def box(self) -> Box:
        """Where it lies in the document."""
        return self.box_in_document(Box.of_shape(self.shape))

    def upright(self, slab: NDArray) -> NDArray:
        """An array that is one slice thick, as it is shown. Channels may follow its axes."""
        flat = slab if self.axis is None else slab.squeeze(self.axis)
        return np.flip(flat.swapaxes(0, 1) if self.transposed else flat, self._flipped_axes)

    def as_stored(self, shown: NDArray) -> NDArray:
        """The inverse of `upright`."""
        flat = np.flip(shown, self._flipped_axes)
        flat = flat.swapaxes(0, 1) if self.transposed else flat
        return flat if self.axis is None else np.expand_dims(flat, self.axis)

    def silhouette(self, pixels: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """What is set on any of an array's slices, as it is shown."""
        flat = pixels if self.axis is None else pixels.any(self.axis, keepdims=True)
        return self.upright(np.asarray(flat))

    def of_array(self, array: NDArray) -> NDArray:
        return np.ascontiguousarray(self.upright(array[self.box.slices]))

    def of_box(self, box: Box) -> Box:
        """A box of the document as it is seen along the slice's axis."""
        return self._mirrored(Box(*(tuple(corner[axis] for axis in self.axes) for corner in box)))

    def of_raster(self, raster: Raster) -> Raster:
        if self.axis is None:
            return raster
        blank = Raster(self.shape)
        if not (raster.extent and (slab := raster.extent.overlap(self.box))):
            return blank
        return blank.with_array(self.upright(raster.to_array(box=slab)), self.of_box(slab).start)

    def of_mask(self, mask: Mask) -> Mask | None:
        if self.axis is None:
            return mask
        slab = mask.box.overlap(self.box)
        return Mask.of(self.upright(mask.pixels(slab)), self.of_box(slab).start) if slab else None

    def of_state(self, state: State) -> State:
        """What the canvas and the tools need of a state. It is for showing, and not for editing."""
        if self.axis is None:
            return state
        objects = Objects(self.shape, state.objects.next_number).changed(self._objects(state))
        prompts, ignore = self._of_prompts(state.prompts), self.of_raster(state.ignore)
        return replace(state, prompts=prompts, objects=objects, ignore=ignore, rejected=())

    def of_point(self, point: Sequence[float]) -> Point:
        """From the document's (x, y) or (x, y, z) to the slice's (x, y)."""
        y, x = self._mirrored_point([point[::-1][axis] for axis in self.axes])
        return x, y

    def point_in_document(self, point: Point) -> tuple[float, ...]:
        """From the slice's (x, y) to the document's (x, y) or (x, y, z)."""
        place = [self.index + 0.5] * len(self.whole)
        for axis, value in zip(self.axes, self._mirrored_point(point[::-1]), strict=True):
            place[axis] = value
        return tuple(place[::-1])

    def box_in_document(self, box: Box) -> Box:
        start, stop = [self.index] * len(self.whole), [self.index + 1] * len(self.whole)
        for axis, low, high in zip(self.axes, *self._mirrored(box), strict=True):
            start[axis], stop[axis] = low, high
        return Box(tuple(start), tuple(stop))

    def placed(self, raster: Raster) -> Raster:
        """A raster of the slice, in its place in an otherwise empty document."""
        if self.axis is None:
            return raster
        blank = Raster(self.whole)
        if not (box := raster.extent):
            return blank
        ids = self.as_stored(raster.to_array(box=box))
        return blank.with_array(ids, self.box_in_document(box).start)

    def spot_in_document(self, spot: Spot) -> Spot:
        if self.axis is None:
            return spot
        stored = Slice(self.whole, self.axis, self.index)
        points = tuple(stored.of_point(self.point_in_document(point)) for point in spot.points)
        return Spot(points, spot.width, (self.axis, self.index))

    def aparts(self, prompts: Prompts) -> Iterator[tuple[int, tuple[Spot, Spot]]]:
        """The keep-apart pairs that lie on it, each with its position among all."""
        stored = Slice(self.whole, self.axis, self.index)
        plane = None if self.axis is None else (self.axis, self.index)
        for position, pair in enumerate(prompts.aparts):
            if all(spot.plane == plane for spot in pair):
                first, second = (
                    Spot(
                        tuple(self.of_point(stored.point_in_document(p)) for p in spot.points),
                        spot.width,
                    )
                    for spot in pair
                )
                yield position, (first, second)

    @property
    def _flipped_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis in (0, 1) if self.flipped[axis])

    def _mirrored_point(self, point: Sequence[float]) -> list[float]:
        sides = zip(point, self.shape, self.flipped, strict=True)
        return [length - value if flipped else value for value, length, flipped in sides]

    def _mirrored(self, box: Box) -> Box:
        one, other = ([*map(int, self._mirrored_point(corner))] for corner in box)
        return Box(tuple(map(min, one, other)), tuple(map(max, one, other)))

    def _of_prompts(self, prompts: Prompts) -> Prompts:
        boxes = (box for box, _ in prompts.slice_boxes if box.overlap(self.box) == box)
        return replace(
            Prompts.blank(self.shape),
            strokes=self.of_raster(prompts.strokes),
            pins=self.of_raster(prompts.pins),
            mask=self.of_raster(prompts.mask),
            found=prompts.found,
            box=next(map(self.of_box, boxes), None),
            areas=prompts.areas,
            aparts=tuple(pair for _, pair in self.aparts(prompts)),
        )

    def _objects(self, state: State) -> Iterator[Object]:
        solves = {
            owed: replace(owed, prompts=self._of_prompts(owed.prompts))
            for owed in state.objects.owed_solves
        }
        for obj in state.objects.within(self.box):
            if mask := self.of_mask(obj.mask):
                owed = obj.owed and solves[obj.owed]
                yield replace(obj, mask=mask, prompts=None, owed=owed, corners=())


def spot_pixels(spot: Spot, shape: Shape, spacing: tuple[float, ...] | None) -> NDArray[np.bool_]:
    """The pixels of a document that a keep-apart spot covers."""
    own = Slice(shape, *spot.plane, spacing) if spot.plane else Slice(shape)
    path = paint_path(Raster(own.shape), spot.points, spot.width, 1, own.aspect)
    return own.placed(path).to_array(bool)
