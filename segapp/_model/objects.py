"""The list of objects, which the canvas, the table and every export read."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box, Shape, union
from segapp._model.mask import Mask
from segapp._model.object import PROPOSERS, Object, OwedSolve, Proposer
from segapp._model.raster import Ids, NumberRaster, Raster, pixel_at

_CHUNK = 256
_MANY = 2000  # To go through this many changes takes longer than to take everything as changed.


class _Chunk:
    """A run of the list. Versions share the runs that did not change, so an undo step is small."""

    def __init__(self, items: Sequence[Object]) -> None:
        self.items = tuple(items)
        self.table = np.array([*map(_row, items)], np.int32)


class _Picture(NamedTuple):
    """`Objects.owners` and `Objects.covered`, but for the `stale` boxes."""

    owners: NumberRaster
    covered: NumberRaster
    stale: tuple[Box, ...] = ()


class Objects:
    """An immutable list, from the bottom up. `objects[number]` is the object of that number."""

    def __init__(self, shape: Shape, next_number: int = 1) -> None:
        self.shape = shape
        self.next_number = next_number  # A number is never given twice.
        self._picture = _Picture(NumberRaster(shape), NumberRaster(shape))
        self._chunks: tuple[_Chunk, ...] = ()

    def __len__(self) -> int:
        return sum(len(chunk.items) for chunk in self._chunks)

    def __iter__(self) -> Iterator[Object]:
        return chain.from_iterable(chunk.items for chunk in self._chunks)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Objects) and (
            self._chunks == other._chunks or _items(self._chunks) == _items(other._chunks)
        )

    def __contains__(self, number: int) -> bool:
        return bool((self.table["number"] == number).any())

    def __getitem__(self, number: int) -> Object:
        for found in self.where(self.table["number"] == number):
            return found
        raise KeyError(number)

    @property
    def table(self) -> NDArray[np.void]:
        """A row for each object, for quick searches.

        The columns are number, class_id, start and stop (of the box), proposer (as its place in
        `PROPOSERS`), is_open, is_owed and hidden.
        """
        return _table(self._chunks, len(self.shape))

    @property
    def items(self) -> tuple[Object, ...]:
        return _items(self._chunks)

    @property
    def owners(self) -> NumberRaster:
        """The number of the top object that is drawn at each pixel.

        With it, drawing takes no longer for many objects than for one.
        """
        return self.painted()._picture.owners

    @property
    def covered(self) -> NumberRaster:
        """The sum of the numbers of the objects beneath the top one."""
        return self.painted()._picture.covered

    @cached_property
    def owed_solves(self) -> list[OwedSolve]:
        """The solves that its objects are owed, from the bottom up."""
        owed = (obj.owed for obj in self.where(self.table["is_owed"] > 0))
        return [*filter(None, dict.fromkeys(owed))]

    @cached_property
    def owed_mask(self) -> Raster:
        """The class ids that the objects that are owed a solve showed when they were accepted."""
        mask = Raster(self.shape)
        for owed in self.owed_solves:
            mask = mask if owed.prompts.found else mask.overlaid(owed.prompts.mask)
        return mask

    def where(self, chosen: NDArray[np.bool_]) -> list[Object]:
        """The objects of the `chosen` rows of the table."""
        return [*map(self.items.__getitem__, np.flatnonzero(chosen).tolist())]

    def numbered(self, numbers: Collection[int]) -> list[Object]:
        """The objects of those `numbers` that are there, in the list's order."""
        return self.where(self.rows_of(numbers))

    def rows_of(self, numbers: Collection[int]) -> NDArray[np.bool_]:
        return np.isin(self.table["number"], np.fromiter(numbers, np.int64, len(numbers)))

    def opened(self) -> list[Object]:
        """The objects that are being corrected."""
        return self.where(self.table["is_open"] > 0)

    def proposals(self, proposer: Proposer | None = None) -> list[Object]:
        """The proposals of one proposer or of all, but for those that are being corrected."""
        table = self.table
        by = table["proposer"] == PROPOSERS.index(proposer) if proposer else table["proposer"] > 0
        return self.where(by & (table["is_open"] == 0))

    def owed(self, solve: OwedSolve) -> list[Object]:
        """The objects that are owed this solve."""
        return [obj for obj in self.where(self.table["is_owed"] > 0) if obj.owed is solve]

    def within(self, box: Box) -> list[Object]:
        """The objects whose boxes reach into `box`."""
        return self.where(self.rows_within(box))

    def rows_within(self, box: Box) -> NDArray[np.bool_]:
        starts, stops = self.table["start"], self.table["stop"]
        rows = np.ones(len(starts), bool)
        for axis, (low, high) in enumerate(zip(*box, strict=True)):
            rows &= (starts[:, axis] < high) & (stops[:, axis] > low)
        return rows

    def bounds(self, numbers: Collection[int]) -> Box | None:
        """The box round those of `numbers` that are there."""
        rows = self.table[self.rows_of(numbers)]
        if not len(rows):
            return None
        return Box(tuple(rows["start"].min(0).tolist()), tuple(rows["stop"].max(0).tolist()))

    def at(self, *point: float) -> list[Object]:
        """The objects that are drawn at the point (x, y) or (x, y, z), from the top down."""
        near = self.within(pixel_at(point))
        return [obj for obj in reversed(near) if obj.is_drawn and obj.mask.covers(*point)]

    def occupied(self, box: Box | None = None) -> NDArray[np.bool_]:
        """The pixels that belong to an object, hidden or not, that is neither open nor owed."""
        box = Box.of_shape(self.shape) if box is None else box
        taken = np.zeros(box.shape, bool)
        for obj in self.within(box):
            if not (obj.is_open or obj.owed):
                common = obj.box.overlap(box)
                taken[common.within(box)] |= obj.mask.pixels(common)
        return taken

    def changed(self, put: Iterable[Object] = (), remove: Iterable[int] = ()) -> "Objects":
        """A copy in which each of `put` replaces the object of its number, or else goes on top."""
        new = {obj.number: obj for obj in put}
        swaps: dict[int, list[Object]] = {number: [] for number in remove}
        swaps |= {obj.number: [new.pop(obj.number)] for obj in self.numbered(new)}
        return self.spliced(swaps, top=[*new.values()])

    def spliced(
        self,
        swaps: Mapping[int, Sequence[Object]],
        top: Sequence[Object] = (),
        bottom: Sequence[Object] = (),
    ) -> "Objects":
        """A copy with each number of `swaps` replaced by any objects, and more at the ends."""
        rows, start = self.rows_of(swaps), 0
        gone = self.where(rows)
        if not (gone or top or bottom):
            return self
        chunks = _chunked(bottom)
        for chunk in self._chunks:
            if rows[start : (start := start + len(chunk.items))].any():
                chunks += _chunked(
                    [new for obj in chunk.items for new in swaps.get(obj.number, [obj])]
                )
            else:
                chunks.append(chunk)
        if top:
            chunks[-1:] = _chunked([*(chunks[-1].items if chunks else ()), *top])
        stayed = [*chain.from_iterable(swaps.values())]
        largest = max((obj.number for obj in chain(stayed, top, bottom)), default=0)
        picture = self._picture
        stale: tuple[Box, ...] = (picture.owners.box,)
        if abs(len(gone) - len(stayed)) + len(top) + len(bottom) + len(picture.stale) <= _MANY:
            redrawn = _looks(gone) ^ _looks(stayed) | _looks(chain(top, bottom))
            stale = (*picture.stale, *(mask.box for _, mask in redrawn))
        made = Objects(self.shape, max(self.next_number, largest + 1))
        made._chunks, made._picture = tuple(chunks), picture._replace(stale=stale)
        return made

    def painted(self) -> "Objects":
        """Bring `owners` up to date. A worker calls this, so that the window need not.

        Only the canvas reads `owners`, so exports and whole volumes never pay for it.
        """
        owners, covered, stale = self._picture
        if stale:
            for box in owners.by_tile(stale):
                numbers, beneath = self._numbers_in(box)
                owners, covered = _written(owners, box, numbers), _written(covered, box, beneath)
            self._picture = _Picture(owners, covered)
        return self

    def numbering_from(self, number: int) -> "Objects":
        """The same list, whose new objects get no lower number."""
        if number <= self.next_number:
            return self
        made = Objects(self.shape, number)
        made._chunks, made._picture = self._chunks, self._picture
        return made

    def drawn_as(self, owners: NumberRaster) -> "Objects":
        """The same list under another picture, to show an edit that is not made yet."""
        made = Objects(self.shape, self.next_number)
        made._chunks, made._picture = self._chunks, _Picture(owners, self.covered)
        return made

    def changes_from(self, other: "Objects") -> Box | None:
        """A box round all that may look different."""
        if other is self:
            return None
        if sum(len(chunk.items) for chunk in set(self._chunks) ^ set(other._chunks)) > _MANY:
            return self.owners.box
        boxes = [obj.box for obj in self.beyond(other) + other.beyond(self)]
        boxes += filter(None, [self.owners.changes_from(other.owners)])
        boxes += filter(None, [self.owed_mask.changes_from(other.owed_mask)])
        return union(boxes) if boxes else None

    def bytes_beyond(self, other: "Objects") -> int:
        """About the memory that this holds and does not share with `other`."""
        if other is self:
            return 0
        size = sum(48 * len(chunk.items) for chunk in set(self._chunks) - set(other._chunks))
        # A changed object has a new mask, and new tiles of `owners` that are seldom larger.
        return size + sum(2000 + 2 * len(obj.mask.bits) for obj in self.beyond(other))

    def beyond(self, other: "Objects") -> list[Object]:
        """Its objects that are not, as the very same values, in `other`."""
        mine, theirs = set(self._chunks), set(other._chunks)
        if mine <= theirs:
            return []
        shared = {id(obj) for chunk in theirs - mine for obj in chunk.items}
        own = (chunk for chunk in self._chunks if chunk not in theirs)
        return [obj for chunk in own for obj in chunk.items if id(obj) not in shared]

    def _numbers_in(self, box: Box) -> tuple[Ids | None, Ids | None]:
        """What `owners` and `covered` hold in a box. None stands for all 0."""
        if not (drawn := [obj for obj in self.within(box) if obj.is_drawn]):
            return None, None
        if len(drawn) == 1:
            return drawn[0].mask.pixels(box) * np.uint32(drawn[0].number), None
        # The top object has the highest place, and a maximum is far quicker than a masked copy.
        kind = np.min_scalar_type(len(drawn)).type
        places, parts = np.zeros(box.shape, kind), []
        for place, obj in enumerate(drawn, start=1):
            common = obj.box.overlap(box)
            window, pixels = common.within(box), obj.mask.pixels(common)
            np.maximum(places[window], pixels * kind(place), out=places[window])
            parts.append((np.uint32(obj.number), window, pixels))
        numbers = np.array([0, *(obj.number for obj in drawn)], np.uint32).take(places)
        if sum(np.count_nonzero(part[2]) for part in parts) == np.count_nonzero(places):
            return numbers, None
        beneath = -numbers
        for number, window, pixels in parts:
            beneath[window] += pixels * number
        return numbers, beneath


def _row(obj: Object) -> tuple[int, ...]:
    start, stop = obj.mask.box
    flags = (PROPOSERS.index(obj.proposer), obj.is_open, obj.owed is not None, obj.hidden)
    return (obj.number, obj.class_id, *start, *stop, *flags)


@cache
def _row_type(ndim: int) -> np.dtype:
    corners = [(name, np.int32, (ndim,)) for name in ("start", "stop")]
    flags = [(name, np.int32) for name in ("proposer", "is_open", "is_owed", "hidden")]
    return np.dtype([("number", np.int32), ("class_id", np.int32), *corners, *flags])


def _looks(objects: Iterable[Object]) -> set[tuple[int, Mask]]:
    return {(obj.number, obj.mask) for obj in objects if obj.is_drawn}


def _written(raster: NumberRaster, box: Box, ids: Ids | None) -> NumberRaster:
    return raster.filled(box, 0) if ids is None else raster.with_array(ids, box.start)


def _chunked(items: Sequence[Object]) -> list[_Chunk]:
    return [_Chunk(items[start : start + _CHUNK]) for start in range(0, len(items), _CHUNK)]


# Kept for the last few lists only: on every undo step they would be most of its memory.
@lru_cache(maxsize=4)
def _table(chunks: tuple[_Chunk, ...], ndim: int) -> NDArray[np.void]:
    row_type = _row_type(ndim)
    none = np.empty((0, row_type.itemsize // 4), np.int32)
    return np.concatenate([none, *(chunk.table for chunk in chunks)]).view(row_type)[:, 0]


@lru_cache(maxsize=4)
def _items(chunks: tuple[_Chunk, ...]) -> tuple[Object, ...]:
    return tuple(chain.from_iterable(chunk.items for chunk in chunks))
