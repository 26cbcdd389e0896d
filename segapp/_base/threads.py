"""Spreads kernels, which release the GIL, over the machine's cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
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


def free_cores() -> int:
    return 1 if _thread.is_sharing else CORES


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Kept, since starting a thread takes as long as an iteration. A forked process has none."""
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
