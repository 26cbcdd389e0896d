"""The list of objects, which the canvas, the table, batches and every export read."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object as Instance
from segapp._session.document.patch import Patch
from segapp._session.document.raster import Ids, NumberRaster, Rect, Shape, overlap, slices, union
from segapp._session.document.shapes import Point
from segapp._session.document.work import Work

# The open marks made a "found" object, and their next solve replaces it. An "open" one is being
# corrected, and the open mask stands in for its pixels meanwhile.
Status = Literal["accepted", "found", "open"]
STATUSES: tuple[Status, ...] = get_args(Status)
MAX_NUMBER = 2**31 - 1

_COLUMNS = ("number", "class_id", "left", "top", "right", "bottom", "status", "hidden")
_ROW = np.dtype([(name, np.int32) for name in _COLUMNS])
_CHUNK = 256
_MANY = 2000  # To go through this many changes takes longer than to take everything as changed.


@dataclass(frozen=True, slots=True)
class Object:
    """`crowd`, `track` and `source` are as in `Instance`. `corners` is the polygon that drew it."""

    number: int
    class_id: int
    patch: Patch
    marks: Work | None = None
    status: Status = "accepted"
    hidden: bool = False
    crowd: bool = False
    track: int | None = None
    source: Mapping[str, Any] | None = None
    corners: tuple[Point, ...] = ()

    @staticmethod
    def of(it: Instance) -> "Object":
        patch = Patch(it.box.rect, it.mask.area, it.mask.bits)
        rest: dict[str, Any] = {"crowd": it.crowd, "track": it.track, "source": it.source or None}
        return Object(it.number, it.class_id, patch, **rest)

    def instance(self) -> Instance:
        mask = Mask(Box.of_rect(self.patch.rect), self.patch.area, self.patch.bits)
        rest: dict[str, Any] = {"crowd": self.crowd, "track": self.track, "source": self.source}
        return Instance(self.number, self.class_id, mask, corners=self.corners, **rest)

    @property
    def is_drawn(self) -> bool:
        return not self.hidden and self.status != "open"

    def reshaped(self, patch: Patch, marks: Work | None = None) -> "Object":
        """With other pixels, and those of its marks, or of `marks`, that still fit."""
        marks = marks or self.marks
        marks = marks and marks.fitted_to(patch, self.class_id)
        kept = marks if marks and marks.has_marks else None
        return replace(self, patch=patch, marks=kept, status="accepted", corners=())

    def reclassed(self, class_id: int) -> "Object":
        marks = self.marks and self.marks.relabelled({self.class_id: class_id})
        return replace(self, class_id=class_id, marks=marks)


class _Chunk:
    """A run of the list. Versions share the runs that did not change, so an undo step is small."""

    def __init__(self, items: Sequence[Object]) -> None:
        self.items = tuple(items)
        rows = [
            (it.number, it.class_id, *it.patch.rect, STATUSES.index(it.status), it.hidden)
            for it in items
        ]
        self.table = np.array(rows, np.int32)


class Objects:
    """Immutable, and ordered from the bottom up. `objects[number]` is the object of that number.

    `owners` holds the number of the top object that is drawn at each pixel, and `covered` the sum
    of the numbers beneath it. With them, drawing takes no longer for many objects than for one.
    """

    def __init__(self, shape: Shape, next_number: int = 1) -> None:
        self.shape = shape
        self.next_number = next_number  # A number is never given twice.
        self.owners = self.covered = NumberRaster(shape)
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
        """A row for each object: its number, class_id, left, top, right, bottom, status, hidden."""
        return _table(self._chunks)

    @property
    def items(self) -> tuple[Object, ...]:
        return _items(self._chunks)

    def where(self, chosen: NDArray[np.bool_]) -> list[Object]:
        """The objects of the `chosen` rows of the table."""
        return [*map(self.items.__getitem__, np.flatnonzero(chosen).tolist())]

    def numbered(self, numbers: Collection[int]) -> list[Object]:
        """Those of `numbers` that are there, in the list's order."""
        return self.where(self.rows_of(numbers))

    def rows_of(self, numbers: Collection[int]) -> NDArray[np.bool_]:
        return np.isin(self.table["number"], np.fromiter(numbers, np.int64, len(numbers)))

    def having(self, status: Status) -> list[Object]:
        return self.where(self.table["status"] == STATUSES.index(status))

    def within(self, area: Rect) -> list[Object]:
        """Those whose boxes reach into `area`."""
        return self.where(self.rows_within(area))

    def rows_within(self, area: Rect) -> NDArray[np.bool_]:
        table, (left, top, right, bottom) = self.table, area
        across = (table["left"] < right) & (table["right"] > left)
        return across & (table["top"] < bottom) & (table["bottom"] > top)

    def bounds(self, numbers: Collection[int]) -> Rect | None:
        rows = self.table[self.rows_of(numbers)]
        if not len(rows):
            return None
        left, top = int(rows["left"].min()), int(rows["top"].min())
        return (left, top, int(rows["right"].max()), int(rows["bottom"].max()))

    def at(self, x: float, y: float) -> list[Object]:
        """Those that are drawn at a point, from the top down."""
        near = self.within((int(x), int(y), int(x) + 1, int(y) + 1))
        return [it for it in reversed(near) if it.is_drawn and it.patch.covers(x, y)]

    def changed(self, put: Iterable[Object] = (), remove: Iterable[int] = ()) -> "Objects":
        """Each of `put` takes the place of the object of its number, or else goes on top."""
        new = {it.number: it for it in put}
        swaps: dict[int, list[Object]] = {number: [] for number in remove}
        swaps |= {it.number: [new.pop(it.number)] for it in self.numbered(new)}
        return self.spliced(swaps, top=[*new.values()])

    def spliced(
        self,
        swaps: Mapping[int, Sequence[Object]],
        top: Sequence[Object] = (),
        bottom: Sequence[Object] = (),
    ) -> "Objects":
        """With each number of `swaps` replaced by any objects, and more added at the ends."""
        rows, start = self.rows_of(swaps), 0
        gone = self.where(rows)
        if not (gone or top or bottom):
            return self
        chunks = _chunked(bottom)
        for chunk in self._chunks:
            if rows[start : (start := start + len(chunk.items))].any():
                chunks += _chunked(
                    [new for it in chunk.items for new in swaps.get(it.number, [it])]
                )
            else:
                chunks.append(chunk)
        if top:
            chunks[-1:] = _chunked([*(chunks[-1].items if chunks else ()), *top])
        stayed = [*chain.from_iterable(swaps.values())]
        largest = max((it.number for it in chain(stayed, top, bottom)), default=0)
        made = Objects(self.shape, max(self.next_number, largest + 1))
        made._chunks, made.owners, made.covered = tuple(chunks), self.owners, self.covered
        if abs(len(gone) - len(stayed)) + len(top) + len(bottom) > _MANY:
            made._repaint([self.owners.rect])
        else:
            redrawn = _looks(gone) ^ _looks(stayed) | _looks(chain(top, bottom))
            made._repaint([patch.rect for _, patch in redrawn])
        return made

    def numbering_from(self, number: int) -> "Objects":
        """The same list, whose new objects get no lower number."""
        if number <= self.next_number:
            return self
        made = self.drawn_as(self.owners)
        made.next_number = number
        return made

    def drawn_as(self, owners: NumberRaster) -> "Objects":
        """The same list under another picture, to show an edit that is not made yet."""
        made = Objects(self.shape, self.next_number)
        made._chunks, made.owners, made.covered = self._chunks, owners, self.covered
        return made

    def changes_from(self, other: "Objects") -> Rect | None:
        """A rectangle around all that may look different."""
        if other is self:
            return None
        if sum(len(it.items) for it in set(self._chunks) ^ set(other._chunks)) > _MANY:
            return self.owners.rect
        changed = self._beyond(other) + other._beyond(self)
        rects = [it.patch.rect for it in changed]
        rects += filter(None, [self.owners.changes_from(other.owners)])
        return union(rects) if rects else None

    def bytes_beyond(self, other: "Objects") -> int:
        """About the memory that this holds and does not share with `other`."""
        if other is self:
            return 0
        size = self.owners.bytes_beyond(other.owners) + self.covered.bytes_beyond(other.covered)
        size += sum(40 * len(chunk.items) for chunk in set(self._chunks) - set(other._chunks))
        return size + sum(300 + len(it.patch.bits) for it in self._beyond(other))

    def _beyond(self, other: "Objects") -> list[Object]:
        mine, theirs = set(self._chunks), set(other._chunks)
        if mine <= theirs:
            return []
        shared = {id(it) for chunk in theirs - mine for it in chunk.items}
        return [it for chunk in mine - theirs for it in chunk.items if id(it) not in shared]

    def _repaint(self, areas: list[Rect]) -> None:
        for area in self.owners.by_tile(areas):
            numbers, beneath = self._picture(area)
            self.owners = _written(self.owners, area, numbers)
            self.covered = _written(self.covered, area, beneath)

    def _picture(self, area: Rect) -> tuple[Ids | None, Ids | None]:
        """What `owners` and `covered` hold there. None is all 0."""
        if not (drawn := [it for it in self.within(area) if it.is_drawn]):
            return None, None
        # The top object has the highest place, and a maximum is far quicker than a masked copy.
        kind = np.min_scalar_type(len(drawn)).type
        places, parts = np.zeros((area[3] - area[1], area[2] - area[0]), kind), []
        for place, it in enumerate(drawn, start=1):
            common = overlap(it.patch.rect, area)
            window, pixels = slices(common, area), it.patch.pixels(common)
            np.maximum(places[window], pixels * kind(place), out=places[window])
            parts.append((np.uint32(it.number), window, pixels))
        numbers = np.array([0, *(it.number for it in drawn)], np.uint32).take(places)
        if sum(np.count_nonzero(part[2]) for part in parts) == np.count_nonzero(places):
            return numbers, None
        beneath = -numbers
        for number, window, pixels in parts:
            beneath[window] += pixels * number
        return numbers, beneath


def _looks(objects: Iterable[Object]) -> set[tuple[int, Patch]]:
    return {(it.number, it.patch) for it in objects if it.is_drawn}


def _written(raster: NumberRaster, area: Rect, ids: Ids | None) -> NumberRaster:
    if ids is None:
        return raster.painted(area, lambda _: True, 0)
    return raster.with_array(ids, *area[:2])


def _chunked(items: Sequence[Object]) -> list[_Chunk]:
    return [_Chunk(items[start : start + _CHUNK]) for start in range(0, len(items), _CHUNK)]


# Kept for the last few lists only: on every undo step they would be most of its memory.
@lru_cache(maxsize=4)
def _table(chunks: tuple[_Chunk, ...]) -> NDArray[np.void]:
    rows = np.concatenate([np.empty((0, len(_COLUMNS)), np.int32), *(it.table for it in chunks)])
    return rows.view(_ROW)[:, 0]


@lru_cache(maxsize=4)
def _items(chunks: tuple[_Chunk, ...]) -> tuple[Object, ...]:
    return tuple(chain.from_iterable(chunk.items for chunk in chunks))
