"""A box that a label must reach on every side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import (
    Constraint,
    Cover,
    Mask,
    Shape,
    Slices,
    check_label,
    rescaled_mask,
)
from segapp._base.errors import ClashError, SegappError


@dataclass(frozen=True)
class Span(Constraint):
    """`label` appears in every row and every column of `box`.

    The box is (left, top, right, bottom), with right and bottom exclusive. In a volume it is
    (left, top, front, right, bottom, back), and the label appears in every slice along each axis.
    """

    label: int
    box: tuple[int, ...]
    _ignored: Mask | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_label(self.label, "A span")
        box: object = self.box
        sides = list(box) if isinstance(box, Sequence | np.ndarray) and np.iterable(box) else []
        if len(sides) not in (4, 6) or not all(_is_number(side) for side in sides):
            raise SegappError(
                f"The span's box {box!r} is not four numbers; give left, top, right, bottom."
            )
        object.__setattr__(self, "box", tuple(round(float(side)) for side in sides))
        if any(span.stop <= span.start for span in self._slices):
            raise SegappError(
                f"The span's box {self._sides} is empty; give left, top, right, bottom, with "
                "right past left and bottom below top."
            )

    def demands(self) -> list[Cover]:
        box = self._slices
        return [Cover(self.label, box, axis, self._ignored) for axis in range(len(box))]

    def describe(self, names: Sequence[str], number: int = 1) -> str:
        return f"the span of {names[self.label]} (the tight box {self._sides})"

    def relabelled(self, new_label: Callable[[int], int]) -> "Span":
        return replace(self, label=new_label(self.label))._without(self._ignored)

    def rescaled(self, shape: Shape, new_shape: Shape) -> "Span":
        def cells(span: slice, old: int, new: int) -> slice:
            first, last = ((2 * at + 1) * new // (2 * old) for at in (span.start, span.stop - 1))
            return slice(first, last + 1)

        box = tuple(map(cells, self._slices, shape, new_shape))
        if self._ignored is None:
            return self._in(box)
        size = tuple(span.stop - span.start for span in box)
        return self._in(box)._without(~rescaled_mask(~self._ignored, size))

    def cropped(self, window: Slices, labels: NDArray[np.integer]) -> "Span | None":
        box = []
        for span, outer, size in zip(self._slices, window, labels.shape, strict=True):
            start, stop, _ = outer.indices(size)
            if span.start < start or span.stop > stop:
                return None
            box.append(slice(span.start - start, span.stop - start))
        return self._in(tuple(box))._without(self._ignored)

    def ignoring(self, excluded: Mask) -> "Span":
        span = replace(self)._without(excluded[self._slices])
        if any(excluded[cover.box].all(cover.across).any() for cover in span.demands()):
            raise ClashError(
                "A whole row or column of the tight box lies in a locked or ignored region; "
                "make the box smaller."
            )
        return span

    def check(self, shape: Shape) -> None:
        if len(self._slices) != len(shape):
            sides = "right, bottom" if len(shape) == 2 else "front, right, bottom, back"
            raise SegappError(
                f"The span's box has {len(self.box)} numbers; give left, top, {sides}."
            )
        if min(self.box) < 0 or any(s.stop > n for s, n in zip(self._slices, shape, strict=True)):
            size, whole = "×".join(map(str, shape[::-1])), "image" if len(shape) == 2 else "volume"
            raise SegappError(
                f"The span's box {self._sides} reaches outside the {size} {whole}; keep it inside."
            )

    @property
    def _slices(self) -> Slices:
        axes = len(self.box) // 2
        return tuple(map(slice, self.box[:axes], self.box[axes:]))[::-1]

    @property
    def _sides(self) -> str:
        return ", ".join(map(str, self.box))

    def _in(self, box: Slices) -> "Span":
        return Span(self.label, (*(s.start for s in box[::-1]), *(s.stop for s in box[::-1])))

    def _without(self, ignored: Mask | None) -> "Span":
        """Set the pixels of the box that do not count, on a span that is newly made."""
        object.__setattr__(self, "_ignored", ignored)
        return self


def _is_number(side: object) -> bool:
    return isinstance(side, Real) and abs(side) < 2**62  # type: ignore[operator]
