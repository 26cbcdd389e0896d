"""Messages and progress. All go to standard error, which leaves standard output for results."""

import sys
import time
from typing import TextIO


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    if stream is not None:  # A desktop launcher may give none.
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    say(text, sys.stdout)


class ProgressBar:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._live = sys.stderr is not None and sys.stderr.isatty()
        self._due = 0.0

    def __call__(self, done: int, total: int, line: str = "") -> None:
        if line:
            say(f"\r\x1b[K{line}" if self._live else line)
        if not (line or done == total or time.monotonic() >= self._due):
            return
        self._due = time.monotonic() + (0.1 if self._live else 2)
        if self._live:
            bar = "#" * (30 * done // max(total, 1))
            end = "\n" * (done == total)
            print(
                f"\r{self._title} [{bar:30}] {done}/{total}", end=end, file=sys.stderr, flush=True
            )
        else:
            say(f"{self._title} {done}/{total}")
