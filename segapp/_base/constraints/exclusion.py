"""Two spots that must not share a label."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.constraints.base import Apart, Constraint, Mask, Shape, Slices, rescaled_mask
from segapp._base.errors import ClashError, SegappError


class Exclusion(Constraint):
    """No label appears in both spots, `a` and `b`: boolean masks of the image or the volume."""

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a = _spot(a)
        self.b = _spot(b)
        if self.a.shape != self.b.shape:
            raise SegappError(
                f"The keep-apart spots have the shapes {self.a.shape} and {self.b.shape}; "
                "make both the size of the image."
            )

    def __repr__(self) -> str:
        return f"Exclusion(<{self.a.sum()} pixels>, <{self.b.sum()} pixels>)"

    def demands(self) -> list[Apart]:
        return [Apart(self.a, self.b)]

    def describe(self, names: Sequence[str], number: int = 1) -> str:
        return f"keep-apart pair {number} (an exclusion)"

    def relabelled(self, new_label: Callable[[int], int]) -> "Exclusion":
        return self

    def rescaled(self, shape: Shape, new_shape: Shape) -> "Exclusion":
        return Exclusion(rescaled_mask(self.a, new_shape), rescaled_mask(self.b, new_shape))

    def cropped(self, window: Slices, labels: NDArray[np.integer]) -> "Exclusion | None":
        spots = self.a, self.b
        if any(np.count_nonzero(spot[window]) < np.count_nonzero(spot) for spot in spots):
            return None
        return Exclusion(self.a[window], self.b[window])

    def ignoring(self, excluded: Mask) -> "Exclusion":
        a, b = self.a & ~excluded, self.b & ~excluded
        if not (a.any() and b.any()):
            raise ClashError(
                "A keep-apart spot lies wholly in a locked or ignored region; move the spot."
            )
        return Exclusion(a, b)

    def check(self, shape: Shape) -> None:
        if self.a.shape != tuple(shape):
            raise SegappError(
                f"The keep-apart spots have the shape {self.a.shape}; make them {tuple(shape)}, "
                f"the size of the {'image' if len(shape) == 2 else 'volume'}."
            )

    def why_impossible(self, shape: Shape) -> str:
        return "because its two spots overlap"


def _spot(mask: ArrayLike) -> Mask:
    spot = np.asarray(mask)
    if spot.ndim not in (2, 3) or spot.dtype.kind not in "biu":
        raise SegappError(
            "A keep-apart spot is not a mask; give a boolean (H, W) array, or (D, H, W) for a "
            "volume."
        )
    if not spot.any():
        raise SegappError("A keep-apart spot is empty; mark at least one pixel in each spot.")
    return spot.astype(bool, copy=False)
