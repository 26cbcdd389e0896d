"""What the window asks of a table, and the answer. It has no Qt, so a worker thread can do it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._measure.filters import UnknownColumnError, passing
from segapp._measure.summary import summarised
from segapp._measure.table import Column, Table
from segapp._measure.typicality import is_unusual, typicality
from segapp._model.rules import Condition, Filter

TYPICALITY = Column("typicality", "Typicality", "Below 0.5, it is more like another class")
IS_DUPLICATE = Condition("duplicate", "=", 1)  # It tests no one column.
_MOST_BARS = 40

# The least and the greatest value that pass. None is no limit.
Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Query:
    """A filter, which is `conditions` and `ranges` of columns, and how to show what passes."""

    conditions: Filter = ()
    ranges: Mapping[str, Range] = field(default_factory=dict)
    sorted_by: str | None = None
    is_falling: bool = False
    plotted: str | None = None  # The column of the histogram and the summary.
    summary_by: tuple[str, ...] = ()
    rule_names: tuple[str, ...] = ()  # Columns that the summary adds up.
    has_gallery: bool = False

    @property
    def filter(self) -> Filter:
        conditions = list(self.conditions)
        for name, (low, high) in self.ranges.items():
            conditions += [] if low is None else [Condition(name, ">=", low)]
            conditions += [] if high is None else [Condition(name, "<=", high)]
        return tuple(conditions)

    def with_range(self, name: str, limits: Range) -> "Query":
        ranges = {key: old for key, old in self.ranges.items() if key != name}
        return replace(self, ranges=ranges if limits == (None, None) else {**ranges, name: limits})


class Bars(NamedTuple):
    """A histogram of one column."""

    column: Column
    counts: NDArray[np.integer]
    edges: NDArray[np.floating]
    is_whole: bool  # Each bar is one whole number.


@dataclass(frozen=True, eq=False)
class Answer:
    """The `rows` of `table` that pass the query's filter, in its order.

    `by_class` has them for each class, from the least typical, with the class of the least typical
    of all first. `images` are the names of those that have a row, if a set is filtered.
    """

    table: Table
    query: Query
    rows: NDArray[np.intp]
    bars: Bars | None
    summary: Table | None
    by_class: list[NDArray[np.intp]]
    images: frozenset[str] | None
    # For each row of the table, once there is a gallery.
    duplicates: NDArray[np.bool_]
    unusual: NDArray[np.bool_]


def answer(table: Table, query: Query) -> Answer:
    """Filter, sort and sum up. The answer's table has the typicality once a gallery needs it."""
    if query.has_gallery and table.features is not None and TYPICALITY.name not in table:
        table = table.with_columns([(TYPICALITY, typicality(table.features, table["label"]))])
    rows = np.flatnonzero(_passing(table, query.filter))
    if query.sorted_by is not None and query.sorted_by in table:
        keys = _sort_keys(table, query.sorted_by)[rows]
        rows = rows[np.argsort(-keys if query.is_falling else keys, kind="stable")]
    bars = summary = images = None
    plotted = [query.plotted] if query.plotted is not None and query.plotted in table else []
    for name in plotted:
        # Its own range is left out, so that the bars stay as they are while that is dragged.
        others = _passing(table, query.with_range(name, (None, None)).filter)
        bars = _bars(table.columns[name], table[name][others])
    if by := [name for name in query.summary_by if name in table]:
        rules = [name for name in query.rule_names if name in table]
        for name in by:
            table.factors(name)  # So that the part need not work them out.
        part = table.take(np.sort(rows), (*by, *plotted, *rules))
        summary = summarised(part, by, plotted, rules)
    if query.filter and "image" in table:
        names, places = table.factors("image")
        images = frozenset(
            compress(names, np.bincount(places[rows], minlength=len(names)).tolist())
        )
    by_class, duplicates = [], np.zeros(0, bool)
    unusual = duplicates
    if query.has_gallery and len(rows):
        scores = table[TYPICALITY.name] if TYPICALITY.name in table else np.ones(len(table))
        duplicates, unusual = is_duplicate(table), is_unusual(scores, table["label"])
        by_class = _by_class(rows[np.lexsort((scores[rows], ~duplicates[rows]))], table["label"])
    return Answer(table, query, rows, bars, summary, by_class, images, duplicates, unusual)


def is_duplicate(table: Table) -> NDArray[np.bool_]:
    """Which rows repeat another object of their image, or are in an image that is there twice."""
    repeats = table["duplicate_of"] > 0 if "duplicate_of" in table else np.zeros(len(table), bool)
    return repeats | (table["same_image_as"] != "") if "same_image_as" in table else repeats


def _passing(table: Table, conditions: Filter) -> NDArray[np.bool_]:
    """An image may lack a column that the last one had, and then none of its rows pass."""
    of_columns = tuple(test for test in conditions if test != IS_DUPLICATE)
    try:
        passed = passing(table, of_columns)
        return passed & is_duplicate(table) if IS_DUPLICATE in conditions else passed
    except UnknownColumnError:
        return np.zeros(len(table), bool)


def _sort_keys(table: Table, name: str) -> NDArray:
    if not table.columns[name].is_text:
        return table[name]
    texts, places = table.factors(name)
    return np.argsort(np.argsort([text.casefold() for text in texts]))[places]


def _bars(column: Column, cells: NDArray) -> Bars | None:
    if column.is_text or not len(cells := cells[np.isfinite(cells)]):
        return None
    low, high = float(cells.min()), float(cells.max())
    is_whole = high - low < _MOST_BARS and bool((cells % 1 == 0).all()) and abs(high) < 1e9
    if is_whole:
        edges = np.arange(low - 0.5, high + 1)
    else:
        margin = 0.01 * (abs(high) or 1) if np.isclose(low, high, rtol=1e-9, atol=0) else 0
        count = int(np.clip(2 * np.sqrt(len(cells)), 5, _MOST_BARS))
        edges = np.linspace(low - margin, high + margin, count + 1)
    return Bars(column, np.histogram(cells, edges)[0], edges, is_whole)


def _by_class(rows: NDArray[np.intp], classes: NDArray[np.integer]) -> list[NDArray[np.intp]]:
    """The rows of each class in their order, with the classes in the order of their first rows."""
    labels = classes[rows]
    present, firsts = np.unique(labels, return_index=True)
    return [rows[labels == label] for label in present[np.argsort(firsts)]]
