"""A table with a row for each object, held as one array for each column."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.pixel_size import convert

# Spreadsheets guess a CSV's encoding, and get µ wrong.
_ASCII_UNITS = {"µm": "um", "Å": "angstrom"}
_METRIC_UNITS = ("nm", "µm", "mm", "m")


@dataclass(frozen=True)
class Column:
    """What a column holds. A size is in `unit` to the `power` 1, 2 or 3, and its name says so."""

    quantity: str
    title: str = ""  # Its heading in the window, which does not show a column without one.
    meaning: str = ""
    unit: str = ""
    power: int = 0
    absent: float | str = math.nan  # The value in the rows of an image that lacks the column.

    @property
    def name(self) -> str:
        """Its heading in files, such as `area_um2`."""
        if not self.power:
            return self.quantity
        power = self.power if self.power > 1 else ""
        return f"{self.quantity}_{_ASCII_UNITS.get(self.unit, self.unit)}{power}"

    @property
    def symbol(self) -> str:
        """Its unit as people write it, such as µm²."""
        return self.unit + {2: "²", 3: "³"}.get(self.power, "")

    @property
    def is_text(self) -> bool:
        return isinstance(self.absent, str)


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` and their `values`, both by name. Texts are arrays of objects.

    `features` has a row of numbers for each object, by which objects are compared. They are worked
    out only for the gallery.
    """

    columns: Mapping[str, Column] = field(default_factory=dict)
    values: Mapping[str, NDArray] = field(default_factory=dict)
    features: NDArray[np.float32] | None = None
    _factors: dict[str, tuple[list, NDArray[np.intp]]] = field(default_factory=dict, init=False)

    @staticmethod
    def of(entries: Iterable[tuple[Column, ArrayLike]]) -> "Table":
        """From columns and their values. A name that is taken already gets a `_` at its end."""
        columns, values = {}, {}
        for column, cells in entries:
            while column.name in columns:
                column = replace(column, quantity=f"{column.quantity}_")
            columns[column.name] = column
            values[column.name] = np.asarray(cells, object if column.is_text else None)
        return Table(columns, values)

    def __len__(self) -> int:
        return len(next(iter(self.values.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> NDArray:
        return self.values[name]

    def entries(self) -> list[tuple[Column, NDArray]]:
        return [(column, self.values[name]) for name, column in self.columns.items()]

    def factors(self, name: str) -> tuple[list, NDArray[np.intp]]:
        """A column `factorised`, once: work on text holds the GIL, and so stalls the window."""
        if name not in self._factors:
            cells = self.values[name]
            self._factors[name] = factorised(
                cells if cells.dtype == object else np.nan_to_num(cells)
            )
        return self._factors[name]

    def take(
        self, rows: NDArray[np.bool_] | NDArray[np.integer], names: Iterable[str] | None = None
    ) -> "Table":
        """The rows that a boolean array or an array of indices picks, in all columns or in some."""
        columns = self.columns if names is None else {name: self.columns[name] for name in names}
        features = None if self.features is None or names is not None else self.features[rows]
        part = Table(columns, {name: self.values[name][rows] for name in columns}, features)
        for name, (distinct, places) in list(self._factors.items()):
            part._factors[name] = distinct, places[rows]
        return part

    def with_columns(
        self, entries: Iterable[tuple[Column, ArrayLike]], first: bool = False
    ) -> "Table":
        """With more columns after its own, or before them."""
        both = [*entries, *self.entries()] if first else [*self.entries(), *entries]
        return replace(Table.of(both), features=self.features)

    def in_unit(self, unit: str) -> "Table":
        """With every size that can be converted to `unit` in that unit."""
        if all(column.unit in ("", unit) for column in self.columns.values()):
            return self
        entries = []
        for column, cells in self.entries():
            if column.power and (scale := convert(1, column.unit, unit)):
                column, cells = replace(column, unit=unit), cells * scale**column.power
            entries.append((column, cells))
        return replace(Table.of(entries), features=self.features)

    def column_of(self, quantity: str) -> Column | None:
        """The first column of a quantity, in whatever unit."""
        return next((each for each in self.columns.values() if each.quantity == quantity), None)


def concatenated(tables: Sequence[Table]) -> Table:
    """The rows of all the tables, under all their columns.

    Sizes are converted to the first unit that they can be; those in pixels get their own columns.
    """
    tables = [table for table in tables if len(table)] or list(tables[-1:])
    units: list[str] = []
    for table in tables:
        for unit in dict.fromkeys(column.unit for column in table.columns.values() if column.power):
            if not any(convert(1, unit, known) for known in units):
                units.append(unit)
    for unit in units:
        tables = [table.in_unit(unit) for table in tables]
    columns = _merged_columns(tables)
    values = {
        name: np.concatenate([_cells(table, name, column) for table in tables])
        for name, column in columns.items()
    }
    features = [table.features for table in tables if table.features is not None]
    is_whole = features and len(features) == len(tables)
    return Table(columns, values, np.concatenate(features) if is_whole else None)


def readable_unit(volume: float, unit: str) -> str:
    """The metric unit in which a typical `volume` is written with the fewest digits."""
    if unit not in _METRIC_UNITS or not volume > 0:
        return unit
    # One step is a factor of 10⁹, so the range that is left alone is as wide.
    steps = math.floor((math.log10(volume) + 3) / 9)
    return _METRIC_UNITS[min(max(_METRIC_UNITS.index(unit) + steps, 0), len(_METRIC_UNITS) - 1)]


def factorised(cells: NDArray) -> tuple[list, NDArray[np.intp]]:
    """A column's distinct values in the order in which they come, and each row's place among them.

    It takes a tenth of the time that `np.unique` needs for text.
    """
    listed = cells.tolist()
    places = {value: place for place, value in enumerate(dict.fromkeys(listed))}
    return list(places), np.fromiter(map(places.__getitem__, listed), np.intp, len(listed))


def _merged_columns(tables: Sequence[Table]) -> dict[str, Column]:
    """Each new column goes just before the one that follows it in its own table."""
    order: list[str] = []
    columns: dict[str, Column] = {}
    for table in tables:
        names = list(table.columns)
        for following, name in pairwise([None, *reversed(names)]):
            assert name is not None
            column = table.columns[name]
            if name not in columns:
                order.insert(order.index(following) if following else len(order), name)
            if name not in columns or (column.is_text and not columns[name].is_text):
                columns[name] = column
    return {name: columns[name] for name in order}


def _cells(table: Table, name: str, column: Column) -> NDArray:
    if name not in table:
        return np.full(len(table), column.absent, object if column.is_text else None)
    if column.is_text and not table.columns[name].is_text:  # An attribute can be either.
        return np.array([f"{cell:.10g}" if cell == cell else "" for cell in table[name]], object)
    return table[name]
