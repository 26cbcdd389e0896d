"""Picks rows of a table by conditions, and reads and writes those as text."""

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import UNITS, convert
from segapp._io.wording import counted, some
from segapp._measure.table import Column, Table
from segapp._model.rules import OPERATORS, Condition, Filter, KeptFilter, Operator

_COMPARE = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "!=": operator.ne,
}
_SPELLINGS: dict[str, Operator] = {"above": ">", "below": "<", "==": "=", "≥": ">=", "≤": "<="}
_SIGNS = "|".join([r"\babove\b", r"\bbelow\b", "==", "≥", "≤", *OPERATORS])
_CONDITION = re.compile(rf"\s*(.+?)\s*({_SIGNS})\s*(.+?)\s*", re.IGNORECASE)
# An "and" parts two conditions only if a comparison follows, so a class may be "salt and pepper".
_AND = re.compile(rf"\s+and\s+(?=(?:(?!\sand\s).)+?(?:{_SIGNS}))", re.IGNORECASE)
_OR = re.compile(rf"\sor\s.+?(?:{_SIGNS})", re.IGNORECASE)
_EXAMPLE = "mean_GFP > 800"


class UnknownColumnError(SegappError):
    """A condition names a column that the table does not have."""


def passing(table: Table, conditions: Filter) -> NDArray[np.bool_]:
    """Which rows meet all the conditions. An empty cell meets none."""
    passed = np.ones(len(table), bool)
    for condition in conditions:
        passed &= _meets(table, condition)
    return passed


def with_kept_filters(table: Table, filters: Iterable[KeptFilter]) -> tuple[Table, list[str]]:
    """The table with a column of 1 and 0 for each filter, and notes on those that do not apply.

    A cell is empty where a number that the filter tests is. A filter may test an earlier one.
    """
    notes = []
    for kept in filters:
        cells: NDArray
        try:
            cells = passing(table, kept.conditions).astype(np.int64)
            for column, tested in (find_column(table, test.column) for test in kept.conditions):
                if not column.is_text and np.isnan(tested).any():
                    cells = np.where(np.isnan(tested), np.nan, cells)
                    notes.append(
                        f"The rule “{kept.name}” cannot test "
                        f"{counted(int(np.isnan(tested).sum()), 'object')} with no {column.name}."
                    )
        except UnknownColumnError as error:
            cells = np.full(len(table), np.nan)
            notes += [f"The rule “{kept.name}” does not apply. {error}"] * bool(len(table))
        meaning = f"1 where {filter_text(kept.conditions)}"
        table = table.with_columns([(Column(kept.name, kept.name, meaning), cells)])
    return table, list(dict.fromkeys(notes))


def find_column(table: Table, name: str) -> tuple[Column, NDArray]:
    """A column by its name, in any letter case, with spaces for `_`, or in another unit."""
    if name in table:
        return table.columns[name], table[name]
    wanted = "name" if _plain(name) == "class" else _plain(name)
    for column, cells in table.entries():
        if _plain(column.name) == wanted:
            return column, cells
    for column, cells in table.entries():
        for unit in UNITS if column.power else ():
            other, scale = replace(column, unit=unit), convert(1, column.unit, unit)
            if scale and _plain(other.name) == wanted:
                return other, cells * scale**column.power
    from difflib import get_close_matches

    near = get_close_matches(name, table.columns, n=4, cutoff=0.4) or list(table.columns)
    raise UnknownColumnError(f"The table has no column “{name}”; it has {some(near, 4)}.")


def parse_filter(text: str) -> Filter:
    """Read conditions as people type them: `name = nucleus and mean GFP above 800`."""
    conditions = []
    for part in _AND.split(text):
        if not (found := _CONDITION.fullmatch(part)):
            raise SegappError(f"“{part}” is not a condition; write one such as {_EXAMPLE}.")
        column, sign, value = found.groups()
        if _OR.search(value):
            raise SegappError(f"“{part}” has an “or”; a filter joins conditions only by “and”.")
        sign = _SPELLINGS.get(sign.lower(), sign)
        conditions.append(Condition(column, sign, value.strip("\"'")))  # type: ignore[arg-type]
    return tuple(conditions)


def filter_text(conditions: Filter) -> str:
    """The text that `parse_filter` reads."""
    return " and ".join(
        f"{test.column} {test.operator} {_value_text(test.value)}" for test in conditions
    )


def _meets(table: Table, condition: Condition) -> NDArray[np.bool_]:
    column, cells = find_column(table, condition.column)
    if column.is_text:
        texts, places = table.factors(column.name)
        return np.array([_text_meets(text, condition) for text in texts], bool)[places]
    try:
        value = float(condition.value)
    except ValueError:
        value = math.nan
    if math.isnan(value) or condition.operator not in _COMPARE:
        raise SegappError(
            f"{column.name} holds numbers; compare it with one, as in {column.name} > 2.5."
        )
    return _COMPARE[condition.operator](cells, value) & ~np.isnan(cells)


def _text_meets(text: str, condition: Condition) -> bool:
    text, wanted = text.casefold(), _value_text(condition.value).casefold()
    return (
        wanted in text if condition.operator == "~" else _COMPARE[condition.operator](text, wanted)
    )


def _value_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _plain(name: str) -> str:
    name = name.replace("µ", "u").replace("μ", "u").replace("²", "2").replace("³", "3")
    return "_".join(name.casefold().split())
