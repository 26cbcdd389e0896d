"""The one way to report progress: long work opens a `Wait`, at any depth of the program.

The window's status line and the terminal's bar read the current one on a timer.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

_FIRST_GUESS = 5.0  # Seconds
_open: list["Wait"] = []
_last_took: dict[str, float] = {}


@dataclass(eq=False)
class Wait:
    """Work that the user may be waiting for, with its progress.

    Without a `total` of steps, how far it is comes from how long the last of its kind took.
    """

    text: str
    total: int = 0
    done: int = 0
    began: float = field(default_factory=lambda: time.monotonic())
    thread: int = field(default_factory=threading.get_ident)

    @property
    def is_mine(self) -> bool:
        return self.thread == threading.get_ident()

    def report(self, done: int, total: int) -> None:
        """Record how far the work is. It serves as a `progress` callback."""
        self.done, self.total = done, total

    @property
    def percent(self) -> int:
        if self.total:
            return 100 * self.done // self.total
        share = (time.monotonic() - self.began) / _last_took.get(self.text, _FIRST_GUESS)
        # Past four fifths it slows down, since the guess may be short.
        return int(100 * (share if share < 0.8 else 1 - 0.16 / share))


@contextmanager
def waiting(text: str, total: int = 0) -> Iterator[Wait]:
    """Show `text` while the block runs, which may count its steps up to `total`.

    Within a wait of the same text, it is that one: a command and its library call count as one.
    """
    if same := next((wait for wait in _open[:] if wait.text == text and wait.is_mine), None):
        yield same
        return
    _open.append(wait := Wait(text, total))
    try:
        yield wait
        _last_took[text] = max(time.monotonic() - wait.began, 1e-3)
    finally:
        _open.remove(wait)


def current() -> Wait | None:
    """The wait to show: the oldest, which the others are part of or wait for."""
    return next(iter(_open[:1]), None)
