"""An immutable image of ids, kept as run-length coded tiles.

Versions share the tiles that did not change. That makes an undo step small, and a snapshot for
another thread free, whatever the size of the image.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

Shape = tuple[int, int]
Rect = tuple[int, int, int, int]  # Left, top, right, bottom; right and bottom are exclusive.
Ids = NDArray[np.unsignedinteger]
# The one id of a uniform tile, or pairs of (id, run length).
_Tile = int | bytes

ID_COUNT = 2**16
_SIDE = 256


class Raster:
    """Ids from 0 to 65,535 for each pixel. It is false when all are 0."""

    dtype: ClassVar[type[np.unsignedinteger]] = np.uint16

    def __init__(self, shape: Shape, tiles: tuple[_Tile, ...] | None = None) -> None:
        self.shape = shape
        self._across = -(-shape[1] // _SIDE)
        self._tiles = tiles or (0,) * (self._across * -(-shape[0] // _SIDE))

    def __bool__(self) -> bool:
        return any(self._tiles)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Raster) and (self.shape, self._tiles) == (
            other.shape,
            other._tiles,
        )

    def with_array(self, array: NDArray[np.integer], left: int = 0, top: int = 0) -> Self:
        """A copy with `array` written at (left, top)."""
        area = (left, top, left + array.shape[1], top + array.shape[0])
        tiles = list(self._tiles)
        for index, rect in self._tiles_in(area):
            common = overlap(rect, area)
            ids = array[slices(common, area)]
            if common != rect:
                part, ids = ids, self._decode(index)
                ids[slices(common, rect)] = part
            tile = _encode(ids, self.dtype)
            if tile != tiles[index]:
                tiles[index] = tile
        return type(self)(self.shape, tuple(tiles))

    def to_array(self, dtype: DTypeLike | None = None, area: Rect | None = None) -> NDArray:
        """All of it, or `area`. Ids are cast, so 65,535 becomes 255 in bytes."""
        area = area or self.rect
        array = np.zeros((area[3] - area[1], area[2] - area[0]), dtype or self.dtype)
        for index, rect in self._tiles_in(area):
            if tile := self._tiles[index]:
                common = overlap(rect, area)
                array[slices(common, area)] = (
                    np.array(tile, self.dtype)
                    if isinstance(tile, int)
                    else self._decode(index)[slices(common, rect)]
                )
        return array

    def sample(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Ids | None:
        """The ids at the crossings of ascending `rows` and `columns`; None if the tiles are 0."""
        found = None
        column_groups = _by_tile(columns)
        for down, row_span in _by_tile(rows):
            for across, column_span in column_groups:
                index = down * self._across + across
                if not (tile := self._tiles[index]):
                    continue
                if found is None:
                    found = np.zeros((len(rows), len(columns)), self.dtype)
                found[row_span, column_span] = (
                    tile
                    if isinstance(tile, int)
                    else self._decode(index)
                    .take(rows[row_span] % _SIDE, 0)
                    .take(columns[column_span] % _SIDE, 1)
                )
        return found

    def at(self, x: float, y: float) -> int:
        if not (0 <= x < self.shape[1] and 0 <= y < self.shape[0]):
            return 0
        return int(self.to_array(area=(int(x), int(y), int(x) + 1, int(y) + 1))[0, 0])

    def painted(
        self, area: Rect, covers: Callable[[Rect], NDArray[np.bool_] | bool], value: int
    ) -> Self:
        """A copy with `value` wherever `covers`, which is asked tile by tile within `area`."""
        tiles = list(self._tiles)
        for index, rect in self._tiles_in(area):
            common = overlap(rect, area)
            if tiles[index] == value or (covered := covers(common)) is False:
                continue
            if covered is True and common == rect:
                tiles[index] = value
                continue
            ids = self._decode(index)
            np.copyto(ids[slices(common, rect)], value, where=covered)
            tiles[index] = _encode(ids, self.dtype)
        return self._unless_equal(tiles)

    def by_tile(self, areas: Iterable[Rect]) -> list[Rect]:
        """For each tile that `areas` touch, a rectangle around their parts in it."""
        parts: dict[int, list[Rect]] = {}
        for area in areas:
            for index, rect in self._tiles_in(area):
                parts.setdefault(index, []).append(overlap(area, rect))
        return [*map(union, parts.values())]

    def remapped(self, changes: Mapping[int, int]) -> Self:
        """A copy in which each key of `changes` has become its value."""
        if not any(changes.get(found, found) != found for found in self.counts):
            return self
        table = np.arange(ID_COUNT, dtype=np.uint16)
        table[list(changes)] = list(changes.values())
        return self._unless_equal([_remap(tile, table) for tile in self._tiles])

    def overlaid(self, top: "Raster") -> Self:
        """A copy with the non-zero pixels of `top` laid on it."""
        tiles = list(self._tiles)
        for index, tile in enumerate(top._tiles):
            if tile and (isinstance(tile, int) or not tiles[index]):
                tiles[index] = tile
            elif tile:
                ids = top._decode(index)
                tiles[index] = _encode(np.where(ids > 0, ids, self._decode(index)), self.dtype)
        return self._unless_equal(tiles)

    def without(self, holes: "Raster") -> Self:
        """A copy that is 0 wherever `holes` is not."""
        tiles = list(self._tiles)
        for index, tile in enumerate(holes._tiles):
            if tile and tiles[index]:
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
        for index, tile in enumerate(self._tiles):
            if tile and isinstance(tile, int):
                left, top, right, bottom = self._rect(index)
                counts[tile] = counts.get(tile, 0) + (right - left) * (bottom - top)
        return counts

    @property
    def rect(self) -> Rect:
        return (0, 0, self.shape[1], self.shape[0])

    @cached_property
    def extent(self) -> Rect | None:
        """A rectangle of whole tiles around all that is not 0."""
        return self.changes_from(Raster(self.shape)) if self else None

    def changes_from(self, other: "Raster") -> Rect | None:
        """A rectangle of whole tiles around all that differs."""
        if other is self:
            return None
        rects = [
            self._rect(index)
            for index, (mine, theirs) in enumerate(zip(self._tiles, other._tiles, strict=True))
            if mine != theirs
        ]
        return union(rects) if rects else None

    def bytes_beyond(self, other: "Raster") -> int:
        """The memory that this holds and does not share with `other`."""
        if other is self:
            return 0
        pairs = zip(self._tiles, other._tiles, strict=True)
        own = (mine for mine, theirs in pairs if mine is not theirs and isinstance(mine, bytes))
        return 8 * len(self._tiles) + sum(map(len, own))

    def _unless_equal(self, tiles: list[_Tile]) -> Self:
        return self if tuple(tiles) == self._tiles else type(self)(self.shape, tuple(tiles))

    def _rect(self, index: int) -> Rect:
        top, left = index // self._across * _SIDE, index % self._across * _SIDE
        return (left, top, min(left + _SIDE, self.shape[1]), min(top + _SIDE, self.shape[0]))

    def _tiles_in(self, area: Rect) -> Iterator[tuple[int, Rect]]:
        left, top, right, bottom = overlap(area, self.rect)
        if left < right and top < bottom:
            for down in range(top // _SIDE, -(-bottom // _SIDE)):
                for across in range(left // _SIDE, -(-right // _SIDE)):
                    index = down * self._across + across
                    yield index, self._rect(index)

    def _decode(self, index: int) -> Ids:
        left, top, right, bottom = self._rect(index)
        tile = self._tiles[index]
        if isinstance(tile, int):
            return np.full((bottom - top, right - left), tile, self.dtype)
        runs = _runs(tile, self.dtype)
        return np.repeat(runs[:, 0], runs[:, 1]).reshape(bottom - top, right - left)


class NumberRaster(Raster):
    """Object numbers, of which there can be more than 65,535."""

    dtype = np.uint32


def union(rects: Iterable[Rect]) -> Rect:
    lefts, tops, rights, bottoms = zip(*rects, strict=True)
    return (min(lefts), min(tops), max(rights), max(bottoms))


def grown(rect: Rect, margin: int) -> Rect:
    return (rect[0] - margin, rect[1] - margin, rect[2] + margin, rect[3] + margin)


def overlap(a: Rect, b: Rect) -> Rect:
    return (max(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3]))


def slices(part: Rect, whole: Rect = (0, 0, 0, 0)) -> tuple[slice, slice]:
    """Where `part` is in an array that covers `whole`."""
    left, top = whole[:2]
    return slice(part[1] - top, part[3] - top), slice(part[0] - left, part[2] - left)


def _by_tile(positions: NDArray[np.intp]) -> list[tuple[int, slice]]:
    first, last = int(positions[0]) // _SIDE, int(positions[-1]) // _SIDE
    cuts = np.searchsorted(positions, np.arange(first, last + 2) * _SIDE).tolist()
    return [(tile, slice(a, b)) for tile, (a, b) in enumerate(pairwise(cuts), first) if a < b]


def _runs(tile: bytes, dtype: DTypeLike) -> Ids:
    return np.frombuffer(tile, dtype).reshape(-1, 2)


def _encode(ids: NDArray[np.integer], dtype: DTypeLike, lengths: Ids | None = None) -> _Tile:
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
    return _encode(table[runs[:, 0]], table.dtype, runs[:, 1])
