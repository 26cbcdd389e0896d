"""Spreads kernels, which release the GIL, over the machine's cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

# The kernels are bound by memory traffic, so more threads than this gain little.
CORES = min(
    8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
)


def run_each(work: Callable[[_Item], _Answer], items: Iterable[_Item]) -> list[_Answer]:
    """`[work(item) for item in items]`, on all cores.

    Cut work into pieces by its size and never by `CORES`, so that answers are the same on
    every machine.
    """
    items = list(items)
    if CORES == 1 or len(items) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(min(CORES, len(items))) as pool:
        return list(pool.map(work, items))


def row_strips(height: int, width: int, pixels: int = 2**19) -> list[tuple[int, int]]:
    """(top, bottom) of strips of about `pixels` each, with even tops."""
    rows = max(2, pixels // max(width, 1) // 2 * 2)
    return [(top, min(top + rows, height)) for top in range(0, height, rows)]
