"""Shares iterations out among the cores, with the very result that one core gives.

An iteration of a row of tiles reads only the rows beside it. So a band of rows can run several
iterations alone if it leaves out one more row at each end each time; the wedges left between the
bands catch up afterwards.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._base import threads
from segapp.mrf._flow.grid import Grid

Spans = NDArray[np.int64]  # See `sweep`

_LEAST_TILES = 1200  # Updates that make it worth waking a thread


def cuts(grid: Grid, busy: NDArray[np.uint8], passes: int = 1, least_rows: int = 1) -> list[int]:
    """The ends of bands of rows that hold about as many `busy` tiles each."""
    first, stop = grid.tile_rows.start, grid.tile_rows.stop
    if threads.CORES == 1 or busy.size * passes < 2 * _LEAST_TILES:
        return [first, stop]
    work = busy[first:stop].reshape(stop - first, -1).sum(1, dtype=np.int32).cumsum()
    count = min(threads.CORES, work[-1] * passes // _LEAST_TILES, (stop - first) // least_rows)
    ends = [first]
    for band in range(1, count):
        even = first + int(work.searchsorted(work[-1] * band / count))
        ends.append(min(max(even, ends[-1] + least_rows), stop - (count - band) * least_rows))
    return [*ends, stop]


def bands_and_wedges(ends: list[int], depth: int, reach: int) -> tuple[list[Spans], list[Spans]]:
    """The rows of `depth` iterations, for bands of at least 2(depth + 1)·reach rows."""
    lost = reach * (np.arange(depth)[:, None] + [0, 1, 1, 1])
    inward = lost * [1, -1, 1, -1]
    bands = [
        np.array([first, stop] * 2) + inward * ([first != ends[0], stop != ends[-1]] * 2)
        for first, stop in pairwise(ends)
    ]
    return bands, [
        (end + inward[:, [1, 0, 3, 2]]).astype(np.int64, order="C") for end in ends[1:-1]
    ]
