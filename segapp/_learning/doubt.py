"""Which images of a set deserve a look, by the model's doubt about each."""

import statistics
from collections.abc import Mapping
from typing import TypeVar

_Key = TypeVar("_Key")

# An image is flagged above this doubt, or where it exceeds the set's median by this much.
_HIGH, _ABOVE_USUAL = 0.5, 0.12


def doubtful(doubts: Mapping[_Key, float]) -> list[_Key]:
    """The images to flag, from the most doubted."""
    limit = min(_HIGH, statistics.median(doubts.values()) + _ABOVE_USUAL) if doubts else _HIGH
    return sorted((key for key in doubts if doubts[key] > limit), key=lambda key: -doubts[key])
