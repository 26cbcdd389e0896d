"""The rules by which objects are counted, measured and picked out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from segapp._base.errors import SegappError

# "~" asks whether a text contains another, in any letter case.
Operator = Literal[">=", "<=", "!=", ">", "<", "=", "~"]
OPERATORS: tuple[Operator, ...] = get_args(Operator)
MAX_BACKGROUND_WIDTH = 200


@dataclass(frozen=True)
class Condition:
    """A test of one column of the table, such as `mean_GFP > 800`."""

    column: str
    operator: Operator
    value: float | str


# A row passes a filter if it meets all its conditions.
Filter = tuple[Condition, ...]


@dataclass(frozen=True)
class KeptFilter:
    """A filter that every table has as the column `name`, with 1 for the objects that pass."""

    name: str
    conditions: Filter


@dataclass(frozen=True)
class MeasureRules:
    """What counts as an object, and what is measured besides the usual columns."""

    split: bool = False  # Touching objects are told apart.
    min_area: float = 0.0  # In pixels or voxels.
    drop_border: bool = False
    cuts: tuple[Any, ...] = ()  # The strokes along which a version 1 project split its objects.
    background_width: int = 0  # Of the ring that gives an object's local background, in pixels.
    filters: tuple[KeptFilter, ...] = ()
    is_split_chosen: bool = False  # Until a person has chosen, the window turns `split` on.

    @staticmethod
    def of_record(record: Mapping[str, Any] | None) -> "MeasureRules":
        """Read what `record` wrote. A missing entry takes its default."""
        try:
            record = dict(record or {})
            return MeasureRules(
                bool(record.get("split")),
                float(record.get("min_area", 0)),
                bool(record.get("drop_border")),
                tuple(record.get("cuts", ())),
                min(max(int(record.get("background_width", 0)), 0), MAX_BACKGROUND_WIDTH),
                tuple(
                    KeptFilter(str(kept["name"]), tuple(map(_condition, kept["conditions"])))
                    for kept in record.get("filters", ())
                ),
                bool(record.get("is_split_chosen", "split" in record)),
            )
        except (TypeError, ValueError, LookupError, OverflowError):
            raise SegappError("The measuring rules are damaged; set them again.") from None

    def record(self) -> dict[str, Any]:
        """The rule as JSON data."""
        filters = [
            {"name": kept.name, "conditions": [asdict(test) for test in kept.conditions]}
            for kept in self.filters
        ]
        return asdict(self) | {"cuts": list(self.cuts), "filters": filters}

    @property
    def drops_objects(self) -> bool:
        return self.min_area > 1 or self.drop_border


def _condition(record: Mapping[str, Any]) -> Condition:
    value = record["value"]
    if record["operator"] not in OPERATORS:
        raise ValueError(record["operator"])
    return Condition(
        str(record["column"]), record["operator"], value if isinstance(value, str) else float(value)
    )
