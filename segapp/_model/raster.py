"""An immutable image or volume of ids, kept as run-length coded tiles.

Versions share the tiles that did not change. That makes an undo step small, and a snapshot for
another thread free, whatever the size of the image.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from segapp._base.threads import right_of_way
from segapp._model.box import Box, Shape, union
from segapp._model.runs import Runs, row_by_row

Ids = NDArray[np.unsignedinteger]
# The one id of a uniform tile, or pairs of (id, run length).
_Tile = int | bytes

ID_COUNT = 2**16
# By the number of axes. A tile has 65,536 elements, so any shorter run's length fits 16 bits.
_TILE_SHAPES = {2: (256, 256), 3: (16, 64, 64)}


class _Tiling:
    """Where the tiles of a raster of one shape lie. They are numbered in row-major order."""

    def __init__(self, shape: Shape) -> None:
        self.whole, self.sides = Box.of_shape(shape), _TILE_SHAPES[len(shape)]
        starts = [range(0, length, side) for length, side in zip(shape, self.sides, strict=True)]
        self.strides = [math.prod(map(len, starts[axis + 1 :])) for axis in range(len(shape))]
        self.boxes = [
            Box.of_shape(self.sides, start).overlap(self.whole) for start in product(*starts)
        ]
        self.corners = np.array([box.start for box in self.boxes])
        self.shapes = np.array([box.shape for box in self.boxes])

    def touching(self, box: Box) -> Iterator[tuple[int, Box]]:
        """The number and the box of each tile that `box` reaches into."""
        if not (box := box.overlap(self.whole)):
            return
        steps = (
            range(low // side * stride, -(-high // side) * stride, stride)
            for low, high, side, stride in zip(*box, self.sides, self.strides, strict=True)
        )
        for index in map(sum, product(*steps)):
            yield index, self.boxes[index]


_tiling_of = lru_cache(maxsize=32)(_Tiling)


class Raster:
    """An id from 0 to 65,535 for each pixel or voxel. It is false when all are 0."""

    dtype: ClassVar[type[np.unsignedinteger]] = np.uint16

    def __init__(self, shape: Shape, tiles: tuple[_Tile, ...] | None = None) -> None:
        self.shape = shape
        self._tiling = _tiling_of(shape)
        self._tiles = tiles or (0,) * len(self._tiling.boxes)

    def __bool__(self) -> bool:
        return any(self._tiles)

    def __eq__(self, other: object) -> bool:
        is_like = isinstance(other, Raster) and self.shape == other.shape
        return is_like and self._tiles == other._tiles  # type: ignore[attr-defined]

    @property
    def box(self) -> Box:
        return self._tiling.whole

    def with_array(self, array: NDArray[np.integer], origin: Sequence[int] = ()) -> Self:
        """A copy with `array` written into it, its first element at `origin`."""
        box = Box.of_shape(array.shape, origin)
        tiles = list(self._tiles)
        for index, tile_box in self._tiling.touching(box):
            right_of_way.give()
            common = tile_box.overlap(box)
            ids = array[common.within(box)]
            if common != tile_box:
                part, ids = ids, self._decode(index)
                ids[common.within(tile_box)] = part
            tile = _encode(ids, self.dtype)
            if tile != tiles[index]:
                tiles[index] = tile
        return type(self)(self.shape, tuple(tiles))

    def to_array(self, dtype: DTypeLike | None = None, box: Box | None = None) -> NDArray:
        """The ids of the whole, or of `box`. They are cast, so 65,535 becomes 255 in bytes."""
        box = self.box if box is None else box
        array = np.zeros(box.shape, dtype or self.dtype)
        for index, tile_box in self._tiling.touching(box):
            if tile := self._tiles[index]:
                right_of_way.give()
                common = tile_box.overlap(box)
                array[common.within(box)] = (
                    np.array(tile, self.dtype)
                    if isinstance(tile, int)
                    else self._decode(index)[common.within(tile_box)]
                )
        return array

    def runs(self, dtype: DTypeLike) -> Runs:
        """`to_array(dtype)` as runs, with no pass over the pixels."""
        used = [index for index, tile in enumerate(self._tiles) if tile]
        corners, shapes = self._tiling.corners[used], self._tiling.shapes[used]
        sizes = shapes.prod(axis=1)
        coded = [
            np.array([[tile, size]]) if isinstance(tile, int) else _runs(tile, self.dtype)
            for tile, size in zip(filter(None, self._tiles), sizes, strict=True)
        ]
        ids, lengths = np.concatenate([np.empty((0, 2), np.intp), *coded], dtype=np.intp).T
        owners = np.arange(len(used)).repeat([len(runs) for runs in coded])
        starts = np.cumsum(lengths) - lengths - (np.cumsum(sizes) - sizes)[owners]
        ids, lengths, owners, starts = (each[ids != 0] for each in (ids, lengths, owners, starts))
        run, row, column, lengths = row_by_row(starts, lengths, shapes[owners, -1])
        owners = owners[run]
        within = (row,) if len(self.shape) == 2 else np.divmod(row, shapes[owners, 1])
        starts = np.ravel_multi_index(np.add(corners[owners].T, [*within, column]), self.shape)
        order = np.argsort(starts)
        return Runs.scattered(
            self.shape, ids[run[order]].astype(dtype), starts[order], lengths[order]
        )

    def sample(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Ids | None:
        """An image's ids at the crossings of ascending `rows` and `columns`.

        None if all the tiles there are 0.
        """
        found = None
        (height, width), (stride, _) = self._tiling.sides, self._tiling.strides
        column_groups = _by_tile(columns, width)
        for down, row_span in _by_tile(rows, height):
            for across, column_span in column_groups:
                index = down * stride + across
                if not (tile := self._tiles[index]):
                    continue
                if found is None:
                    found = np.zeros((len(rows), len(columns)), self.dtype)
                found[row_span, column_span] = (
                    tile
                    if isinstance(tile, int)
                    else self._decode(index)
                    .take(rows[row_span] % height, 0)
                    .take(columns[column_span] % width, 1)
                )
        return found

    def at(self, *point: float) -> int:
        """The id at the point (x, y) or (x, y, z), or 0 outside."""
        return int(self.to_array(box=pixel_at(point)).item())

    def painted(
        self, box: Box, covers: Callable[[Box], NDArray[np.bool_] | bool], value: int
    ) -> Self:
        """A copy with `value` wherever `covers` says so. It is asked tile by tile within `box`."""
        tiles = list(self._tiles)
        for index, tile_box in self._tiling.touching(box):
            common = tile_box.overlap(box)
            if tiles[index] == value or (covered := covers(common)) is False:
                continue
            if covered is True and common == tile_box:
                tiles[index] = value
                continue
            ids = self._decode(index)
            np.copyto(ids[common.within(tile_box)], value, where=covered)
            tiles[index] = _encode(ids, self.dtype)
        return self._unless_equal(tiles)

    def filled(self, box: Box, value: int) -> Self:
        """A copy with `value` all over `box`."""
        return self.painted(box, lambda _: True, value)

    def by_tile(self, boxes: Iterable[Box]) -> list[Box]:
        """For each tile that `boxes` touch, one box round their parts in it."""
        parts: dict[int, list[Box]] = {}
        for box in boxes:
            for index, tile_box in self._tiling.touching(box):
                parts.setdefault(index, []).append(box.overlap(tile_box))
        return [*map(union, parts.values())]

    def remapped(self, changes: Mapping[int, int]) -> Self:
        """A copy in which each key of `changes` has become its value."""
        if not (self and any(changes.get(found, found) != found for found in self.counts)):
            return self
        table = np.arange(ID_COUNT, dtype=np.uint16)
        table[list(changes)] = list(changes.values())
        return self._unless_equal([_remap(tile, table) for tile in self._tiles])

    def overlaid(self, top: "Raster") -> Self:
        """A copy with the non-zero pixels of `top` laid on it."""
        tiles = list(self._tiles)
        for index, tile in enumerate(top._tiles):
            if tile and (isinstance(tile, int) or tiles[index] in (0, tile)):
                tiles[index] = tile
            elif tile:
                ids = top._decode(index)
                tiles[index] = _encode(np.where(ids > 0, ids, self._decode(index)), self.dtype)
        return self._unless_equal(tiles)

    def without(self, holes: "Raster") -> Self:
        """A copy that is 0 wherever `holes` is not."""
        tiles = list(self._tiles)
        for index, tile in enumerate(holes._tiles):
            if tile and (isinstance(tile, int) or tile == tiles[index]):
                tiles[index] = 0
            elif tile and tiles[index]:
                tiles[index] = _encode(
                    np.where(holes._decode(index), 0, self._decode(index)), self.dtype
                )
        return self._unless_equal(tiles)

    def within(self, bounds: "Raster") -> Self:
        """A copy that is 0 wherever `bounds` is."""
        return self.without(self.without(bounds))

    @cached_property
    def counts(self) -> dict[int, int]:
        """The number of pixels of each id but 0."""
        runs = _runs(b"".join(tile for tile in self._tiles if isinstance(tile, bytes)), self.dtype)
        totals = np.bincount(runs[:, 0], runs[:, 1])
        counts = {int(found): int(totals[found]) for found in np.flatnonzero(totals) if found}
        for tile, tile_box in zip(self._tiles, self._tiling.boxes, strict=True):
            if tile and isinstance(tile, int):
                counts[tile] = counts.get(tile, 0) + tile_box.size
        return counts

    @cached_property
    def extent(self) -> Box | None:
        """A box of whole tiles round all that is not 0."""
        return self.changes_from(Raster(self.shape)) if self else None

    def tight_box(self) -> Box | None:
        """The smallest box round all that is not 0. Only tiles that hold something are read."""
        used = (box for tile, box in zip(self._tiles, self._tiling.boxes, strict=True) if tile)
        boxes = []
        for box in used:
            pixels, axes = self.to_array(bool, box), range(box.ndim)
            spans = [np.flatnonzero(pixels.any(tuple({*axes} - {axis}))).tolist() for axis in axes]
            start, stop = (tuple(span[0] for span in spans), tuple(span[-1] + 1 for span in spans))
            boxes.append(Box(start, stop).moved(box.start))
        return union(boxes) if boxes else None

    def changes_from(self, other: "Raster") -> Box | None:
        """A box of whole tiles round all that differs."""
        if other is self:
            return None
        triples = zip(self._tiles, other._tiles, self._tiling.boxes, strict=True)
        boxes = [tile_box for mine, theirs, tile_box in triples if mine != theirs]
        return union(boxes) if boxes else None

    def bytes_beyond(self, other: "Raster") -> int:
        """The memory that this holds and does not share with `other`."""
        if other is self:
            return 0
        pairs = zip(self._tiles, other._tiles, strict=True)
        own = (mine for mine, theirs in pairs if mine is not theirs and isinstance(mine, bytes))
        return 8 * len(self._tiles) + sum(map(len, own))

    def _unless_equal(self, tiles: list[_Tile]) -> Self:
        return self if tuple(tiles) == self._tiles else type(self)(self.shape, tuple(tiles))

    def _decode(self, index: int) -> Ids:
        tile, shape = self._tiles[index], self._tiling.boxes[index].shape
        if isinstance(tile, int):
            return np.full(shape, tile, self.dtype)
        runs = _runs(tile, self.dtype)
        return np.repeat(runs[:, 0], runs[:, 1]).reshape(shape)


class NumberRaster(Raster):
    """A raster of object numbers, of which there can be more than 65,535."""

    dtype = np.uint32


def pixel_at(point: Sequence[float]) -> Box:
    """The box of the one pixel or voxel that holds the point (x, y) or (x, y, z)."""
    return Box.of_shape((1,) * len(point), [math.floor(value) for value in reversed(point)])


def _by_tile(positions: NDArray[np.intp], side: int) -> list[tuple[int, slice]]:
    first, last = int(positions[0]) // side, int(positions[-1]) // side
    cuts = np.searchsorted(positions, np.arange(first, last + 2) * side).tolist()
    return [(tile, slice(a, b)) for tile, (a, b) in enumerate(pairwise(cuts), first) if a < b]


def _runs(tile: bytes, dtype: DTypeLike) -> Ids:
    return np.frombuffer(tile, dtype).reshape(-1, 2)


def _encode(ids: NDArray[np.integer], dtype: DTypeLike, lengths: Ids | None = None) -> _Tile:
    """The tile of these ids, each of which stands for one element or for `lengths` of them."""
    flat = ids.ravel()
    changes = np.flatnonzero(flat[1:] != flat[:-1])
    if not len(changes):
        return int(flat[0])
    ends = np.append(changes, len(flat) - 1)
    runs = np.empty((len(ends), 2), dtype)
    runs[:, 0] = flat[ends]
    stops = ends + 1 if lengths is None else np.cumsum(lengths, dtype=np.intp)[ends]
    runs[0, 1] = stops[0]
    runs[1:, 1] = stops[1:] - stops[:-1]
    return runs.tobytes()


def _remap(tile: _Tile, table: Ids) -> _Tile:
    if isinstance(tile, int):
        return int(table[tile])
    runs = _runs(tile, table.dtype)
    ids = table[runs[:, 0]]
    if (ids[1:] != ids[:-1]).all():  # No runs join, so their lengths stay.
        runs = runs.copy()
        runs[:, 0] = ids
        return runs.tobytes()
    return _encode(ids, table.dtype, runs[:, 1])
