"""Shares iterations out among the cores, with the very result that one core gives.

An iteration of a row of tiles reads only the rows beside it. So a band of rows can run several
iterations alone if it leaves out one more row at each end each time. The wedge that is left below
a band needs only the head of the next band, which is long done when the core gets there.
"""

from collections.abc import Callable
from threading import Event

import numpy as np
from numpy.typing import NDArray

from segapp._base import threads
from segapp.mrf._flow.grid import Grid

# A row of tiles, and the way that a border which starts there moves with each iteration
Border = tuple[int, int]
UP, STRAIGHT, DOWN = -1, 0, 1

_LEAST_TILES = 1200  # Updates that make it worth waking a thread


def cuts(grid: Grid, busy: NDArray[np.uint8], passes: int = 1, least_rows: int = 1) -> list[int]:
    """The ends of bands of rows that hold about as many `busy` tiles each.

    Those between two others have at least `least_rows`.
    """
    first, stop = grid.tile_rows.start, grid.tile_rows.stop
    if (cores := threads.free_cores()) == 1 or busy.size * passes < 2 * _LEAST_TILES:
        return [first, stop]
    work = busy[first:stop].reshape(stop - first, -1).sum(1, dtype=np.int32).cumsum()
    count, ends = min(cores, int(work[-1]) * passes // _LEAST_TILES), [first]
    for band in range(1, count):
        even = first + int(work.searchsorted(int(work[-1]) * band // count))
        if (end := max(even, ends[-1] + (least_rows if band > 1 else 1))) < stop:
            ends.append(end)
    return [*ends, stop]


def in_bands(
    grid: Grid, awake: NDArray[np.uint8], depth: int, sweep: Callable[[Border, Border], None]
) -> None:
    """Have `sweep` run `depth` iterations between borders, until it has covered the grid."""
    head = (2 * depth + 3) * grid.reach
    first, *inner, stop = cuts(grid, awake, depth, head)
    seams = [end - (depth + 1) // 2 * grid.reach for end in inner]  # A wedge adds to its band.
    heads_done = [Event() for _ in seams]

    def run(band: int) -> None:
        top = (first, STRAIGHT)
        if band:
            top = (seams[band - 1] + head, UP)
            try:
                sweep((seams[band - 1], DOWN), top)
            finally:
                heads_done[band - 1].set()
        if band == len(seams):
            sweep(top, (stop, STRAIGHT))
        else:
            sweep(top, (seams[band], UP))
            heads_done[band].wait()
            sweep((seams[band], UP), (seams[band], DOWN))

    # From the bottom, so that no band waits for one that no core has taken up.
    threads.run_each(run, range(len(seams), -1, -1))
