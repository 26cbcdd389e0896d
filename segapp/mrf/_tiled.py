"""Costs of many labels over a large image, most of which are alike in any one place."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Slices
from segapp._base.limits import check_memory
from segapp.mrf._lattice import relative, shape_of

Plane = NDArray[np.float32]

_CHECKED_BYTES = 2**27


class TiledCosts:
    """(K, H, W) float32 costs, set a tile at a time. A tile keeps each distinct plane once.

    The solver reads them by windows where it works in blocks, and otherwise makes an array.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, shape: tuple[int, ...], side: int) -> None:
        self.shape, self._side = shape, side
        self._spare_bytes = _CHECKED_BYTES
        # By a tile's place: its window, its distinct planes, and which of them each label has.
        self._tiles: dict[tuple[int, ...], tuple[Slices, list[Plane], list[int]]] = {}

    def __setitem__(self, index: Slices, costs: Plane) -> None:
        """Set `[:, *tile]`, a square of `side` pixels, cut off at the image's edge."""
        tile = index[1:]
        planes: list[Plane] = []
        slots = []
        for cost in costs:
            equal = (slot for slot, plane in enumerate(planes) if _equal(cost, plane))
            slots.append(next(equal, len(planes)))
            if slots[-1] == len(planes):
                self._reserve(cost.nbytes)
                planes.append(cost.copy())
        self._tiles[tuple(span.start // self._side for span in tile)] = tile, planes, slots

    def _reserve(self, size: int) -> None:
        """How much is shared is not known beforehand, so memory is checked as it fills."""
        self._spare_bytes -= size
        if self._spare_bytes < 0:
            check_memory(2 * _CHECKED_BYTES, "Going on with this solve")
            self._spare_bytes = _CHECKED_BYTES

    def within(self, window: Slices) -> list[Plane]:
        """Each label's costs in the window. Labels that are alike there share one array."""
        places = (range(s.start // self._side, -(-s.stop // self._side)) for s in window)
        tiles = [self._tiles[place] for place in product(*places)]
        kinds = list(zip(*(slots for _, _, slots in tiles), strict=True))
        joined = {kind: np.empty(shape_of(window), np.float32) for kind in set(kinds)}
        for index, (tile, planes, _) in enumerate(tiles):
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(tile, window, strict=True)
            )
            source, target = relative(shared, tile), relative(shared, window)
            for kind, plane in joined.items():
                plane[target] = planes[kind[index]][source]
        return [joined[kind] for kind in kinds]

    def array(self) -> Plane:
        check_memory(4 * np.prod(self.shape, dtype=float), "This solve")
        costs = np.empty(self.shape, np.float32)
        for tile, planes, slots in self._tiles.values():
            for cost, slot in zip(costs, slots, strict=True):
                cost[tile] = planes[slot]
        return costs


def _equal(a: Plane, b: Plane) -> bool:
    return bool(a.flat[0] == b.flat[0] and a.flat[-1] == b.flat[-1] and (a == b).all())
