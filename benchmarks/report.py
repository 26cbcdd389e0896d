"""Timing and tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

_Answer = TypeVar("_Answer")


def timed(work: Callable[[], _Answer], repeats: int = 1) -> tuple[_Answer, float]:
    """The answer, and the shortest of `repeats` wall times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
