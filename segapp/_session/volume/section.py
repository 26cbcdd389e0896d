"""One slice of the sheet, along any axis, as an image and a state of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from segapp._session.document.objects import Object, Objects
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Raster, Rect, Shape
from segapp._session.document.shapes import Point
from segapp._session.document.state import State
from segapp._session.document.work import Spot, Work

Voxel = tuple[float, float, float]
_MOST_SIDE = 8192


@dataclass(frozen=True)
class Section:
    """Slice `index` along `axis` of a volume of `sides`.

    A voxel that is longer than it is wide is shown as several pixels, so that shapes look true.
    """

    sides: tuple[int, ...]
    spacing: tuple[float, ...]
    axis: int
    index: int

    @property
    def axes(self) -> list[int]:
        """Those that run down and across."""
        return [other for other in range(3) if other != self.axis]

    @cached_property
    def stretch(self) -> list[int]:
        finest = min(self.spacing[axis] for axis in self.axes)
        return [
            max(1, min(round(self.spacing[axis] / finest), _MOST_SIDE // self.sides[axis]))
            for axis in self.axes
        ]

    @property
    def shape(self) -> Shape:
        down, across = (self.sides[a] * n for a, n in zip(self.axes, self.stretch, strict=True))
        return down, across

    @property
    def sheet(self) -> Shape:
        return self.sides[0] * self.sides[1], self.sides[2]

    def stretched(self, voxels: NDArray) -> NDArray:
        for place, times in enumerate(self.stretch):
            voxels = voxels.repeat(times, place) if times > 1 else voxels
        return voxels

    def squeezed(self, pixels: NDArray) -> NDArray:
        """Each voxel's largest value."""
        (down, across), (height, width) = self.stretch, pixels.shape
        return pixels.reshape(height // down, down, width // across, across).max(axis=(1, 3))

    def of_array(self, sheet: NDArray) -> NDArray:
        volume = sheet.reshape(*self.sides, *sheet.shape[2:])
        return np.ascontiguousarray(self.stretched(np.moveaxis(volume, self.axis, 0)[self.index]))

    def of_raster(self, raster: Raster) -> Raster:
        ids = raster.sample(*self._places) if raster else None
        blank = Raster(self.shape)
        return blank if ids is None else blank.with_array(self.stretched(self._unfolded(ids)))

    def of_patch(self, patch: Patch) -> Patch | None:
        (rows, columns), (left, top, right, bottom) = self._places, patch.rect
        down = slice(*rows.searchsorted((top, bottom)))
        across = slice(*columns.searchsorted((left, right)))
        inside = np.zeros((len(rows), len(columns)), bool)
        packed = np.frombuffer(patch.bits, np.uint8).reshape(bottom - top, -1)
        bits = columns[across] - left
        inside[down, across] = packed[np.ix_(rows[down] - top, bits >> 3)] & (128 >> (bits & 7))
        return Patch.of(self.stretched(self._unfolded(inside)))

    def of_state(self, state: State) -> State:
        """What the canvas and the tools need of it."""
        work = replace(
            Work.blank(self.shape),
            strokes=self.of_raster(state.work.strokes),
            pins=self.of_raster(state.work.pins),
            mask=self.of_raster(state.open_mask),
            areas=state.work.areas,
            aparts=tuple(pair for _, pair in self.aparts(state.work)),
        )
        objects = Objects(self.shape, state.objects.next_number).changed(self._objects(state))
        return replace(state, work=work, objects=objects, ignore=self.of_raster(state.ignore))

    def aparts(self, work: Work) -> Iterator[tuple[int, tuple[Spot, Spot]]]:
        """The keep-apart pairs that lie in it, and their positions among all."""
        for position, pair in enumerate(work.aparts):
            a, b = ([voxel_at(point, self.sides) for point in spot.points] for spot in pair)
            if all(int(voxel[self.axis]) == self.index for voxel in (*a, *b)):
                first, second = (
                    Spot(tuple(map(self.point_of, voxels)), spot.width)
                    for voxels, spot in zip((a, b), pair, strict=True)
                )
                yield position, (first, second)

    def on_sheet(self, raster: Raster) -> Raster:
        """A raster of the section, in its place on an otherwise empty sheet."""
        rows, columns = self._places
        ids = self.squeezed(raster.to_array()).reshape(len(rows), len(columns))
        sheet = Raster(self.sheet)
        for value in raster.counts:
            down, across = np.nonzero(ids == value)
            sheet = sheet.painted(self._area, partial(_covered, rows[down], columns[across]), value)
        return sheet

    def voxel_of(self, point: Point) -> Voxel:
        place = [self.index + 0.5] * 3
        for axis, at, times in zip(self.axes, point[::-1], self.stretch, strict=True):
            place[axis] = min(max(at / times, 0), self.sides[axis] - 1e-3)
        return place[0], place[1], place[2]

    def point_of(self, voxel: Voxel) -> Point:
        y, x = (voxel[axis] * times for axis, times in zip(self.axes, self.stretch, strict=True))
        return x, y

    def point_on_sheet(self, point: Point) -> Point:
        z, y, x = self.voxel_of(point)
        return x, int(z) * self.sides[1] + y

    @cached_property
    def _places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The sheet's rows and columns at whose crossings it lies."""
        rows = np.arange(self.sheet[0]).reshape(self.sides[:2])
        if self.axis == 2:
            return rows.ravel(), np.array([self.index])
        return rows[:, self.index] if self.axis else rows[self.index], np.arange(self.sides[2])

    @property
    def _area(self) -> Rect:
        rows, columns = self._places
        return int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1

    def _unfolded(self, crossings: NDArray) -> NDArray:
        return crossings.reshape([self.sides[axis] for axis in self.axes])

    def _objects(self, state: State) -> Iterator[Object]:
        for it in state.objects.within(self._area):
            if patch := self.of_patch(it.patch):
                yield replace(it, patch=patch, marks=None, corners=())


def voxel_at(point: Point, sides: tuple[int, ...]) -> Voxel:
    """Of a point on the sheet."""
    z, y = divmod(point[1], sides[1])
    return z + 0.5, y, point[0]


def unfolded(patch: Patch, height: int) -> tuple[tuple[slice, ...], NDArray[np.bool_]]:
    """A patch of a sheet whose slices have this `height`: its tight box, and its voxels there."""
    left, top, right, bottom = patch.rect
    first, last = top // height, -(-bottom // height)
    voxels = patch.pixels((left, first * height, right, last * height))
    voxels = voxels.reshape(last - first, height, -1)
    rows = np.flatnonzero(voxels.any(axis=(0, 2)))
    down = slice(int(rows[0]), int(rows[-1]) + 1)
    return (slice(first, last), down, slice(left, right)), voxels[:, down].copy()


def folded(values: NDArray, box: tuple[slice, ...], height: int) -> tuple[NDArray, int, int]:
    """Values in a box, as a part of the sheet, with its left and top."""
    part = np.zeros((len(values), height, values.shape[2]), values.dtype)
    part[:, box[1]] = values
    return part.reshape(-1, values.shape[2]), box[2].start, box[0].start * height


def _covered(ys: NDArray, xs: NDArray, area: Rect) -> NDArray[np.bool_] | bool:
    """Which pixels of an area are among those listed, whose `ys` rise."""
    left, top, right, bottom = area
    rows = slice(*ys.searchsorted((top, bottom)))
    if not (inside := (xs[rows] >= left) & (xs[rows] < right)).any():
        return False
    covered = np.zeros((bottom - top, right - left), bool)
    covered[ys[rows][inside] - top, xs[rows][inside] - left] = True
    return covered
