"""Spreads kernels, which release the GIL, over the machine's cores."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

# The kernels are bound by memory traffic, so more threads than this gain little.
CORES = min(
    8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
)


class _Thread(threading.local):
    is_sharing = False  # It works on one of several pieces, which take up the other cores.


_thread = _Thread()


class _RightOfWay:
    """Lets the window's thread have the GIL to itself for a moment.

    Qt and numpy release the GIL hundreds of times in one repaint. Winning it back each time from
    workers that run short numpy calls makes a repaint of 10 ms take 80.
    """

    # Workers go on after this long, since the window may be waiting for them, or in a dialog.
    _MOST_SECONDS = 0.05

    def __init__(self) -> None:
        self._is_free = threading.Event()
        self._owner: int | None = None
        self._ends = 0.0

    @contextmanager
    def taken(self) -> Iterator[None]:
        """For the window's thread, round the handling of an event."""
        if self._owner is not None:
            yield
            return
        self._is_free.clear()
        self._ends, self._owner = time.perf_counter() + self._MOST_SECONDS, threading.get_ident()
        try:
            yield
        finally:
            self._owner = None
            self._is_free.set()

    def give(self) -> None:
        """For a worker, between two pieces of work: wait if the window is busy."""
        if self._owner not in (None, threading.get_ident()):
            self._is_free.wait(max(0, self._ends - time.perf_counter()))


right_of_way = _RightOfWay()


def free_cores() -> int:
    return 1 if _thread.is_sharing else CORES


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """The pool of helper threads for this process.

    Kept, since starting a thread takes as long as an iteration. A forked process has none.
    """
    return ThreadPoolExecutor(max(CORES - 1, 1), "segapp-helper")


def run_each(work: Callable[[_Item], _Answer], items: Iterable[_Item]) -> list[_Answer]:
    """`[work(item) for item in items]`, on all cores.

    Cut work into pieces by its size and never by `CORES`, so that answers are the same on
    every machine. The caller works too, and waits for no helper that has not begun, so calls
    may come from several threads. A nested call stays on its own core.
    """
    waiting = list(enumerate(items))[::-1]
    if free_cores() == 1 or len(waiting) < 2:
        return [work(item) for _, item in reversed(waiting)]
    answers: dict[int, _Answer] = {}
    errors: dict[int, BaseException] = {}

    def take_turns() -> None:
        while not errors:
            right_of_way.give()
            try:
                index, item = waiting.pop()
            except IndexError:
                return
            try:
                _thread.is_sharing = True
                answers[index] = work(item)
            except BaseException as error:
                errors[index] = error
            finally:
                _thread.is_sharing = False

    # A helper's queue keeps what was cancelled, and must not keep the work's arrays with it.
    task, pool = [take_turns], _helpers(os.getpid())
    try:
        helping = [pool.submit(lambda: task[0]()) for _ in range(min(CORES, len(waiting)) - 1)]
    except RuntimeError:  # The interpreter is shutting down.
        helping = []
    take_turns()
    for helper in helping:
        if not helper.cancel():
            helper.result()
    task.clear()
    if errors:
        try:
            raise errors[min(errors)]
        finally:
            errors.clear()  # Their tracebacks refer back to it.
    return [answers[index] for index in range(len(answers))]


def even_count(work: int, share: int) -> int:
    """Into how many pieces of about `share` to cut `work`: one, or an even number."""
    return max(1, -(-work // share) // 2 * 2)


def row_strips(height: int, width: int, pixels: int = 2**19) -> list[tuple[int, int]]:
    """(top, bottom) of strips of about `pixels` each, with even tops."""
    rows = max(2, pixels // max(width, 1) // 2 * 2)
    return [(top, min(top + rows, height)) for top in range(0, height, rows)]
