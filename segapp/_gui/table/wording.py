"""Which of a table's columns the window shows, in what order, and a filter in words."""

from collections.abc import Collection, Mapping

from segapp._measure.filters import UnknownColumnError, find_column
from segapp._measure.table import Column, Table
from segapp._model.rules import Filter

# The most wanted columns need no scrolling. "rules" stands for those of the kept filters.
_FIRST = ("image", "frame", "page", "object", "track", "name", "rules", "area", "volume")
_THEN = ("equivalent_diameter", "mean_", "net_mean_", "count_", "parent", "rework", "score")
_SIGNS = {">=": "≥", "<=": "≤", "!=": "≠", "~": "contains"}


def shown_columns(table: Table, rule_names: Collection[str] = ()) -> list[Column]:
    def place(column: Column) -> int:
        quantity = "rules" if column.name in rule_names else column.quantity
        if column.name == "area_px" and column.unit:  # It is the area while there is no scale.
            quantity = "area"
        for rank, start in enumerate((*_FIRST, *_THEN)):
            if quantity == start or (start.endswith("_") and quantity.startswith(start)):
                return rank
        return len(_FIRST) + len(_THEN)

    return sorted((column for column in table.columns.values() if column.title), key=place)


def filter_in_words(
    table: Table, conditions: Filter, class_names: Mapping[int, str] | None = None
) -> str:
    """Such as "class nucleus and Mean GFP ≥ 800"."""
    parts = []
    for test in conditions:
        value = test.value if isinstance(test.value, str) else f"{test.value:.10g}"
        if test.column == "label" and test.operator == "=" and value.isdecimal():
            parts.append(f"class {(class_names or {}).get(int(value), value)}")
            continue
        try:
            column, _ = find_column(table, test.column)
        except UnknownColumnError:
            column = Column(test.column)
        sign = _SIGNS.get(test.operator, test.operator)
        parts.append(f"{column.title or column.name} {sign} {value} {column.symbol}".rstrip())
    return " and ".join(parts)
