"""The command line. Each command imports what it needs only once it is chosen."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from typing import NoReturn

from segapp._base.errors import SegappError
from segapp._cli.arguments import UsageError, parse
from segapp._cli.terminal import say
from segapp._cli.waiting import showing_waits


def program() -> NoReturn:
    """Run `main` as the whole process, and exit without spending time on freeing memory."""
    from segapp._base.compiling import use_spare_core

    # Nearly all that the libraries allocate while they load is kept, so collecting finds nothing.
    gc.set_threshold(500_000)
    use_spare_core("segapp.mrf._warmup")
    statuses: list[int] = []
    # The first to be registered runs last, after the libraries' own and before the teardown.
    atexit.register(_leave, statuses)
    statuses.append(main(shows_waits=True))
    sys.exit(statuses[0])


def _leave(statuses: list[int]) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if statuses and "PySide6" not in sys.modules:  # Qt saves its settings in the teardown.
        os._exit(statuses[0])


def main(argv: Sequence[str] | None = None, shows_waits: bool = False) -> int:
    """Run the command line and return its exit code.

    Exit codes: 0 done, 1 bad input, 2 bad arguments, 130 interrupted.
    """
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            if not sys.warnoptions:  # A library's remarks are for developers: -W shows them.
                warnings.simplefilter("ignore")
            in_terminal = shows_waits and arguments.command != "window"
            with showing_waits() if in_terminal else nullcontext():
                return import_module(f"segapp._cli.{arguments.command}").run(arguments) or 0
    except SegappError as error:
        say(f"segapp: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        say("segapp: The memory ran out; use a smaller image, or close other programs.")
        return 1
    except KeyboardInterrupt:
        say("segapp: Interrupted.")
        return 130
