"""What the examples' objects are like, and how to tell such objects apart without a network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._model.regions import label_pieces
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools
from segapp._segment.instances.candidates import COMPARED
from segapp._segment.instances.necks import split_at_necks
from segapp._segment.instances.splitting import Examples, split

_COMPACT = 1.9
# A piece is dropped if its area is under this share of the smaller examples'.
_SPECK = 0.08
# The objects of another image may be this many times smaller or larger than the examples.
_SCALE = 2.5
_GIANT = 1.5


@dataclass(frozen=True, eq=False)
class Things:
    """The objects of the examples: each one's class and area.

    `sprawl` is their usual area over that of a disc as thick, and `crowding` the share of
    their surroundings that others take up.
    """

    classes: NDArray[np.integer]
    areas: NDArray[np.floating]
    sprawl: float
    crowding: float

    @property
    def ids(self) -> list[int]:
        return np.unique(self.classes).tolist()

    @property
    def are_compact(self) -> bool:
        """True of grains and nuclei, and false of people and fibres."""
        return self.sprawl < _COMPACT

    def size_range(self, class_id: int) -> tuple[float, float]:
        """The logarithms of the lengths between which a class's objects are unremarkable."""
        lengths = np.log(self.areas[self.classes == class_id]) / 2
        low, high = np.quantile(lengths, [0.2, 0.8]).tolist()
        return low, high

    def parted(
        self, image: ImageCache, mask: Bools, check: Callable[[], None]
    ) -> NDArray[np.int32]:
        """Number the objects of a mask, in no order. Specks and scraps stay 0."""
        numbers = label_pieces(mask).astype(np.int32)
        if self.are_compact and mask.any():
            split_at_necks(numbers, check)
            taught, areas = _usual_radius(self.areas), np.bincount(numbers.ravel())[1:]
            radius = np.clip(_usual_radius(areas), taught / _SCALE, taught * _SCALE)
            sized = Examples(max(3.0, float(radius)), np.empty((0, COMPARED), np.float32))
            nowhere = np.zeros_like(mask)
            at_necks = numbers
            numbers = split(image.whole, mask, nowhere, nowhere, nowhere, sized, check)[0]
            # Two that are well rated as one are still two, if that one would be a giant.
            largest = max(np.pi * sized.radius**2, float(np.quantile(self.areas, 0.9)))
            is_giant = (np.bincount(numbers.ravel()) > _GIANT * largest)[numbers] & (numbers > 0)
            numbers = np.where(is_giant, at_necks + numbers.max(), numbers)
        is_large = np.bincount(numbers.ravel()) >= _SPECK * np.quantile(self.areas, 0.1)
        return numbers * is_large[numbers]


def _usual_radius(areas: NDArray) -> float:
    """The median radius of discs with these areas, weighted so that specks count little."""
    radii = np.sqrt(np.sort(areas) / np.pi)
    return float(radii[np.searchsorted(np.cumsum(radii), radii.sum() / 2)])
