"""The constraints that callers state."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.errors import SegappError


@dataclass(frozen=True)
class Area:
    """`label` covers at least `min` and at most `max` pixels. Either may be left out."""

    label: int
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.label, int | np.integer) or self.label < 0:
            raise SegappError(f"An area limit has the label {self.label!r}; give a label's number.")
        for limit in (self.min, self.max):
            if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) < np.inf):
                raise SegappError(
                    f"The area limit {limit!r} is not a number of pixels; give 0 or more, or None."
                )


class Exclusion:
    """No label appears in both spots, `a` and `b`: boolean masks of the image's size."""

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


Constraint = Area | Exclusion


def _spot(mask: ArrayLike) -> NDArray[np.bool_]:
    spot = np.asarray(mask)
    if spot.ndim != 2 or spot.dtype.kind not in "biu":
        raise SegappError("A keep-apart spot is not a mask; give a boolean (H, W) array.")
    if not spot.any():
        raise SegappError("A keep-apart spot is empty; mark at least one pixel in each spot.")
    return spot.astype(bool, copy=False)
