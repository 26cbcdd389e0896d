"""Long waits deep in the engine, for the window and the terminal to show."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_FIRST_GUESS = 5.0  # Seconds
_open: list["Wait"] = []
_last_took: dict[str, float] = {}


@dataclass(eq=False)
class Wait:
    """Without a `total` of steps, how far it is comes from how long the last of its kind took."""

    text: str
    total: int = 0
    done: int = 0
    began: float = field(default_factory=lambda: time.monotonic())

    @property
    def percent(self) -> int:
        if self.total:
            return 100 * self.done // self.total
        share = (time.monotonic() - self.began) / _last_took.get(self.text, _FIRST_GUESS)
        # Past four fifths it slows down, since the guess may be short.
        return int(100 * (share if share < 0.8 else 1 - 0.16 / share))


@contextmanager
def waiting(text: str, total: int = 0) -> Iterator[Wait]:
    _open.append(wait := Wait(text, total))
    try:
        yield wait
        _last_took[text] = max(time.monotonic() - wait.began, 1e-3)
    finally:
        _open.remove(wait)


def current() -> Wait | None:
    """The oldest, which the others are part of or wait for."""
    return next(iter(_open[:1]), None)
