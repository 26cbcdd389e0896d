"""A limit on a label's area."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Constraint, Mask, Quota, Shape, Slices, check_label
from segapp._base.errors import SegappError


@dataclass(frozen=True)
class Area(Constraint):
    """`label` covers at least `min` and at most `max` pixels or voxels. Either may be left out."""

    label: int
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        check_label(self.label, "An area limit")
        for limit in (self.min, self.max):
            if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) < np.inf):
                raise SegappError(
                    f"The area limit {limit!r} is not a number of pixels; give 0 or more, or None."
                )

    def demands(self) -> list[Quota]:
        return [Quota(self.label, self.min or 0, np.inf if self.max is None else self.max)]

    def describe(self, names: Sequence[str], number: int = 1) -> str:
        exact = self.min == self.max
        limits = {"exactly": self.min} if exact else {"at least": self.min, "at most": self.max}
        words = " and ".join(f"{word} {n:.10g}" for word, n in limits.items() if n is not None)
        return f"the area limit of {names[self.label]} ({words} pixels)"

    def relabelled(self, new_label: Callable[[int], int]) -> "Area":
        return replace(self, label=new_label(self.label))

    def rescaled(self, shape: Shape, new_shape: Shape) -> "Area":
        old, new = math.prod(shape), math.prod(new_shape)
        if old == new:
            return self
        return Area(
            self.label,
            None if self.min is None else math.ceil(self.min) * new // old,
            None if self.max is None else -(-math.floor(self.max) * new // old),
        )

    def cropped(self, window: Slices, labels: NDArray[np.integer]) -> "Area | None":
        own = labels == self.label
        outside = int(np.count_nonzero(own) - np.count_nonzero(own[window]))
        return None if self.max is not None and self.max < outside else self._shifted(-outside)

    def ignoring(self, excluded: Mask) -> "Area":
        return self._shifted(int(np.count_nonzero(excluded))) if self.label == 0 else self

    def why_impossible(self, shape: Shape) -> str:
        if (self.min or 0) > math.prod(shape):
            return f"in an image of {math.prod(shape)} pixels"
        return "because no whole number lies between its limits"

    def _shifted(self, pixels: int) -> "Area":
        limits = (None if n is None else max(n + pixels, 0) for n in (self.min, self.max))
        return Area(self.label, *limits)
