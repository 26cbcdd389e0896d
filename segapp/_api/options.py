"""The arguments of `measure`, which the command line has as flags of the same names."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from segapp._api.results import Measurements
from segapp._base.errors import SegappError
from segapp._io.export.formats import ALL_FORMATS
from segapp._measure.columns import as_name
from segapp._measure.filters import parse_filter, passing
from segapp._measure.table import Table
from segapp._model.box import Box
from segapp._model.geometry import Geometry
from segapp._model.rules import MAX_BACKGROUND_WIDTH, Filter, KeptFilter, MeasureRules
from segapp._session.measuring import under_rules
from segapp._session.snapshot import Snapshot


@dataclass(frozen=True)
class MeasureOptions:
    """Each that is given outranks what the work has saved."""

    split: bool | None = None
    min_area: float | None = None
    drop_border: bool | None = None
    background: int | None = None
    rules: Mapping[str, str] | None = None
    where: str | None = None
    left_out: tuple[Box, ...] = ()  # Besides those of the work.
    geometry: Geometry | None = None

    def __post_init__(self) -> None:
        if self.min_area is not None and not 0 <= self.min_area < math.inf:
            raise SegappError("The smallest area must be a number of pixels, 0 or more.")
        if self.background is not None and self.background not in range(MAX_BACKGROUND_WIDTH + 1):
            raise SegappError(
                "The local background's width must be a whole number of pixels from 0 to "
                f"{MAX_BACKGROUND_WIDTH}."
            )
        if not isinstance(self.rules or {}, Mapping):
            raise SegappError("Give the rules by name, as in {'positive': 'mean_GFP > 800'}.")
        _ = self.kept, self.shown  # A slip in one is told before the work, and not after it.

    @property
    def kept(self) -> tuple[KeptFilter, ...]:
        given = (self.rules or {}).items()
        return tuple(KeptFilter(as_name(name), parse_filter(text)) for name, text in given)

    @property
    def shown(self) -> Filter:
        return parse_filter(self.where) if self.where else ()

    def over(self, saved: MeasureRules) -> MeasureRules:
        """The saved rules, changed by these options."""
        changes: dict[str, Any] = {
            "split": self.split,
            "min_area": self.min_area,
            "drop_border": self.drop_border,
            "background_width": self.background,
        }
        filters = {kept.name: kept for kept in (*saved.filters, *self.kept)}
        given = {name: value for name, value in changes.items() if value is not None}
        return replace(saved, **given, filters=tuple(filters.values()))

    def applied(self, document: Snapshot) -> Snapshot:
        """A finished document under these options."""
        document = under_rules(document, self.over(document.state.rules))
        state, typed = document.state, self.geometry
        if typed and len(typed.spacing or ()) == len(state.shape):
            state = replace(state, geometry=typed)
        return replace(document, state=replace(state, left_out=(*state.left_out, *self.left_out)))

    def results(
        self, table: Table, rules: MeasureRules, record: dict[str, Any], notes: Iterable[str]
    ) -> Measurements:
        """The rows that pass `where`. A given rule that names no column is refused."""
        if len(table):
            for kept in self.kept:
                if f"{kept.name}_" in table:  # Its column has had to make way.
                    raise SegappError(
                        f"The table has a column “{kept.name}” already; give the rule another name."
                    )
                passing(table, kept.conditions)
            table = table.take(passing(table, self.shown))
        names: Sequence[str] = [kept.name for kept in rules.filters if kept.name in table]
        return Measurements(table, record, dict.fromkeys(notes), names)


def checked_format(name: str) -> str:
    """The key of an export format, from its name in any letter case."""
    if (key := str(name).strip().lower()) not in ALL_FORMATS:
        raise SegappError(f"“{name}” is not a format; choose among {', '.join(ALL_FORMATS)}.")
    return key
