"""A cache of computed values that threads can share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class Memo:
    """Remembers answers. Two threads may both compute one, but neither ever waits."""

    def __init__(self) -> None:
        self._answers: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if key not in self._answers:
            self._answers[key] = compute()
        return self._answers[key]

    def latest(self, name: str, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Remembers only the answer for the last key."""
        kept = self._answers.get(name)
        if kept is None or kept[0] != key:
            kept = self._answers[name] = key, compute()
        return kept[1]
