"""Sums a table up, by class and by image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from segapp._measure.table import Column, Table

# Columns that say which object a row is, or where. Their averages mean nothing.
_IDENTIFIERS = frozenset(
    {"label", "object", "page", "frame", "track", "parent", "parent_track", "duplicate_of"}
)
_STATISTICS = {"mean": "Mean", "sd": "SD", "median": "Median"}


def is_measure(column: Column) -> bool:
    """Whether a column holds numbers that can be averaged."""
    is_place = column.quantity.startswith(("centre_", "position_", "box_"))
    return not (column.is_text or is_place or column.quantity in _IDENTIFIERS)


def summarised(
    table: Table,
    by: Sequence[str],
    measures: Sequence[str] | None = None,
    totals: Sequence[str] = (),
) -> Table:
    """A row for each group of rows that agree in the columns `by`.

    It has the group's count, the sum of each of `totals`, and the mean, sample SD and median of
    each of `measures`, or of all. Empty cells are left out.
    """
    if measures is None:
        measures = [name for name, column in table.columns.items() if is_measure(column)]
    groups = np.zeros(len(table), np.intp)
    for name in by:
        distinct, places = table.factors(name)
        groups = groups * len(distinct) + places
    _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
    size = len(firsts)
    entries = [(table.columns[name], table[name][firsts]) for name in by]
    entries.append((Column("count", "Count", "The number of objects"), np.bincount(groups)))
    for name in totals:
        total = np.bincount(groups, np.nan_to_num(table[name]), size)
        entries.append((Column(f"count_{name}", name, "How many of them pass this rule"), total))
    for name in measures:
        column, found = table.columns[name], _by_group(table[name], groups, size)
        for (key, title), cells in zip(_STATISTICS.items(), found, strict=True):
            heading = f"{title} of {column.title or name}"
            entries.append((Column(f"{name}_{key}", heading, heading, column.symbol), cells))
    return Table.of(entries)


def _by_group(cells: NDArray, groups: NDArray[np.intp], size: int) -> NDArray[np.float64]:
    """The mean, the SD and the median of each group."""
    known = ~np.isnan(cells)
    cells, groups = cells[known].astype(np.float64), groups[known]
    counts = np.bincount(groups, minlength=size)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.bincount(groups, cells, size) / counts
        squares = np.bincount(groups, (cells - mean[groups]) ** 2, size)
        spread = np.where(counts > 1, np.sqrt(squares / (counts - 1)), np.nan)
    ordered = np.append(cells[np.lexsort((cells, groups))], np.nan)
    starts = np.cumsum(counts) - counts
    middles = ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]
    return np.stack([mean, spread, np.where(counts > 0, middles / 2, np.nan)])
