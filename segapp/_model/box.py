"""A box of pixels or voxels."""

import math
from collections.abc import Iterable, Sequence
from operator import add, lt, sub
from typing import NamedTuple

Shape = tuple[int, ...]


class Box(NamedTuple):
    """The indices from `start` up to but without `stop`, in array order: (y, x) or (z, y, x).

    An empty box is false.
    """

    start: tuple[int, ...]
    stop: tuple[int, ...]

    @staticmethod
    def of_shape(shape: Sequence[int], origin: Sequence[int] = ()) -> "Box":
        """The box of an array of this shape, whose first element is at `origin` or at 0."""
        start = tuple(map(int, origin)) or (0,) * len(shape)
        return Box(start, tuple(map(add, start, map(int, shape))))

    @staticmethod
    def of_slices(slices: Sequence[slice]) -> "Box":
        return Box(
            tuple(int(span.start) for span in slices), tuple(int(span.stop) for span in slices)
        )

    @staticmethod
    def of_rect(rect: Sequence[int]) -> "Box":
        """From (left, top, right, bottom), the order of `segment(box=...)` and of most files."""
        left, top, right, bottom = map(int, rect)
        return Box((top, left), (bottom, right))

    def __bool__(self) -> bool:
        return all(map(lt, self.start, self.stop))

    @property
    def ndim(self) -> int:
        return len(self.start)

    @property
    def shape(self) -> Shape:
        return tuple(map(sub, map(max, self.stop, self.start), self.start))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.start, self.stop))

    @property
    def rect(self) -> tuple[int, int, int, int]:
        """(left, top, right, bottom) along the last two axes."""
        return self.start[-1], self.start[-2], self.stop[-1], self.stop[-2]

    @property
    def centre(self) -> tuple[float, ...]:
        return tuple(total / 2 for total in map(add, self.start, self.stop))

    def overlap(self, other: "Box") -> "Box":
        """The part that lies in both, which may be empty."""
        return Box(tuple(map(max, self.start, other.start)), tuple(map(min, self.stop, other.stop)))

    def grown(self, margin: int) -> "Box":
        """Wider by `margin` on every side. It may then reach outside the image."""
        return Box(
            tuple(low - margin for low in self.start), tuple(high + margin for high in self.stop)
        )

    def moved(self, offset: Sequence[int]) -> "Box":
        return Box(tuple(map(add, self.start, offset)), tuple(map(add, self.stop, offset)))

    def within(self, outer: "Box") -> tuple[slice, ...]:
        """The slices that pick this box from an array that covers `outer`."""
        return tuple(
            map(slice, map(sub, self.start, outer.start), map(sub, self.stop, outer.start))
        )


def union(boxes: Iterable[Box]) -> Box:
    """The smallest box round all of `boxes`, of which there must be one at least."""
    starts, stops = zip(*boxes, strict=True)
    return Box(
        tuple(map(min, zip(*starts, strict=True))), tuple(map(max, zip(*stops, strict=True)))
    )
