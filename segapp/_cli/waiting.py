"""Says what a command is busy with, once it has been for a second."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from segapp._base import compiling, waits
from segapp._cli.terminal import draw_bar, is_live, remove_bar, say

if TYPE_CHECKING:
    from segapp.mrf._result import Frame

_PATIENCE, _LOG_EVERY = 1.0, 3.0
_COMPILING = "Compiling the solver, which happens once: {} of at most {} kernels"


class _Activity:
    """A log gets only what has a measure of progress; a terminal also gets the rest."""

    text, is_measured, since = "Starting", False, 0.0


def doing(text: str, is_measured: bool = False) -> None:
    """Name the command's present step, which is shown while no wait is open."""
    if is_measured and not _Activity.is_measured:
        _Activity.since = time.monotonic()
    _Activity.text, _Activity.is_measured = text, is_measured


def solving(frame: "Frame") -> None:
    """A callback for the solver."""
    gap = (frame.energy - frame.bound) / max(abs(frame.energy), 1e-9)
    within = f", within {gap:.1%} of the minimum" if 0 <= gap < 1 else ""
    doing(f"Solving: iteration {frame.iteration}{within}", True)


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """A command's main job, which reports (done, total). Its last count stays in the log."""
    with waits.waiting(title) as wait:
        yield wait.report
    if wait.total:
        say(_told(wait))


@contextmanager
def showing_waits() -> Iterator[None]:
    """Watch the waits from a thread: on a terminal with a bar, and in a log with a few lines."""
    doing("Working")
    ended = threading.Event()
    watcher = threading.Thread(target=_watch, args=(ended,), daemon=True)
    if sys.stderr is not None:
        watcher.start()
    try:
        yield
    finally:
        ended.set()
        if watcher.is_alive():
            watcher.join()
        remove_bar()


def _told(wait: waits.Wait) -> str:
    far = f"{wait.done}/{wait.total}" if wait.total else f"about {wait.percent} %"
    return f"{wait.text}: {far}"


def _watch(ended: threading.Event) -> None:
    began = time.monotonic()
    logged, last = began - _LOG_EVERY, ""
    while not ended.wait(0.2):
        now, counts, wait = time.monotonic(), compiling.progress(), waits.current()
        text = _COMPILING.format(*counts) if counts else _told(wait) if wait else _Activity.text
        if counts:
            _Activity.since = now
        if now - began < _PATIENCE:
            continue
        is_measured, since = (
            (bool(wait.total), wait.began) if wait else (_Activity.is_measured, _Activity.since)
        )
        is_worth_logging = counts or (is_measured and now - since >= _PATIENCE)
        if is_live() and wait and wait.total and not counts:
            draw_bar(wait.text, wait.done, wait.total)
        elif is_live():
            draw_bar(text)
        elif is_worth_logging and text != last and now - logged >= _LOG_EVERY:
            say(text)
            logged, last = now, text
