"""What a solve hands back, while it runs and when it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Status = Literal["optimal", "converged", "limit", "stopped"]
_DECIDED = 0.99


@dataclass(frozen=True)
class Gap:
    """How far a solve ended above its bound, as a share of that bound above the least costs."""

    share: float
    is_exact: bool  # Whether the bound is proven to be the minimum itself


@dataclass(frozen=True, eq=False)
class Result:
    """`labels` (H, W), their `energy`, a lower `bound` on any allowed labeling's, and `status`."""

    labels: NDArray[np.integer]
    energy: float
    bound: float
    status: Status
    _finish_share: float = field(default=0.0, repr=False)
    _gap: Gap | None = field(default=None, repr=False)  # None if the bound says nothing
    _cleaned: float = field(default=0.0, repr=False)  # Pixels that a clean-up changed afterwards


@dataclass(frozen=True, eq=False)
class Answer:
    """What one stage of a solve hands to the next."""

    labels: NDArray[np.uint8]  # None of them forbidden
    finish_pixels: int = 0
    settled: bool = True  # False if the iterations ran out first
    energy: float | None = None  # Of the labels, if it is known


@dataclass(frozen=True, eq=False)
class Frame:
    """One iterate of the solver. It owns its data, so it can be kept."""

    iteration: int
    energy: float
    bound: float
    # The iterate at the solver's own resolution, (K, h, w). With two labels it may be the one
    # plane of label 1. Each value stands for a square of `_cell` image pixels a side.
    _planes: NDArray[np.float32] = field(repr=False)
    _cell: float = field(repr=False)
    _shape: tuple[int, ...] = field(repr=False)
    _rho: float = field(default=0.0, repr=False)

    @cached_property
    def relaxed(self) -> NDArray[np.float32]:
        """Each pixel's share of each label, (H, W, K), or (D, H, W, K) in a volume."""
        return np.moveaxis(sample_frame(self, 1), 0, -1)

    @cached_property
    def fractional(self) -> float:
        """The share of the pixels whose largest share is below 0.99."""
        planes = self._planes
        largest = np.maximum(planes[0], 1 - planes[0]) if len(planes) == 1 else planes.max(0)
        return float(np.count_nonzero(largest < _DECIDED) / largest.size)


Callback = Callable[[Frame], object]


def sample_frame(frame: Frame, step: int) -> NDArray[np.float32]:
    """The shares of every `step`-th image pixel, (K, ⌈H/step⌉, ⌈W/step⌉), in a new array."""
    planes = frame._planes
    for axis, size in enumerate(frame._shape, start=1):
        cells = ((np.arange(0, size, step) + 0.5) / frame._cell).astype(np.intp)
        planes = planes.take(cells, axis=axis, mode="clip")
    return np.concatenate([1 - planes, planes]) if len(planes) == 1 else planes
