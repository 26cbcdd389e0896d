"""Messages and the progress bar. Both go to standard error, which leaves the output for results."""

import sys
import threading
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from tqdm import tqdm

_COUNTED = "{desc} {bar} {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
_UNCOUNTED = "{desc} [{elapsed}]"

_lock = threading.RLock()
_bar: "tqdm | None" = None


def is_live() -> bool:
    """Whether messages go to a terminal, and not to a log."""
    return sys.stderr is not None and sys.stderr.isatty()


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a message on a line of its own."""
    stream = stream or sys.stderr
    if stream is not None:  # A desktop launcher may give none.
        with _lock:
            if _bar is not None:
                _bar.clear()
            print(_encodable(text, stream), file=stream, flush=True)


def show(text: str) -> None:
    """Print a result."""
    say(text, sys.stdout)


def draw_bar(text: str, done: int = 0, total: int = 0) -> None:
    """Draw the terminal's progress line, which has a bar if the `total` is known."""
    from tqdm import tqdm

    global _bar
    with _lock:
        if _bar is None or (_bar.total or 0) != total or done < _bar.n:
            remove_bar()
            _bar = tqdm(
                desc=_encodable(text, sys.stderr),
                total=total,
                initial=done,
                bar_format=_COUNTED if total else _UNCOUNTED,
                leave=False,
                dynamic_ncols=True,
            )
        _bar.n = done
        _bar.set_description_str(_encodable(text, sys.stderr))


def remove_bar() -> None:
    global _bar
    with _lock:
        if _bar is not None:
            _bar.close()
        _bar = None


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
