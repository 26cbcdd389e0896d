"""Messages and progress. All go to standard error, which leaves standard output for results."""

import shutil
import sys
import threading
import time
from typing import TextIO

_lock = threading.RLock()
# The line of a terminal that is rewritten in place, and whether a bar has taken it over.
_status = ""
_has_bar = False


def is_live() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    if stream is not None:  # A desktop launcher may give none.
        with _lock:
            _rewrite("")
            print(_encodable(text, stream), file=stream, flush=True)


def show(text: str) -> None:
    say(text, sys.stdout)


def show_status(text: str) -> None:
    """On a terminal, a line that the next one replaces."""
    global _has_bar
    _has_bar = _has_bar and bool(text)
    if not _has_bar:
        _rewrite(text)


class ProgressBar:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._due = 0.0

    def __call__(self, done: int, total: int, line: str = "") -> None:
        global _has_bar
        if line:
            say(line)
        if not (line or done == total or time.monotonic() >= self._due):
            return
        self._due = time.monotonic() + (0.1 if is_live() else 2)
        _has_bar = done != total
        bar = f" [{'#' * (30 * done // max(total, 1)):30}]" if is_live() else ""
        (_rewrite if bar and _has_bar else say)(f"{self._title}{bar} {done}/{total}")


def _rewrite(text: str) -> None:
    global _status
    with _lock:
        if is_live() and text != _status:
            fitting = _encodable(text, sys.stderr)[: shutil.get_terminal_size().columns - 1]
            print(f"\r\x1b[K{fitting}", end="", file=sys.stderr, flush=True)
            _status = text


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
