"""The command line. Each command imports what it needs only once it is chosen."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from segapp._base.errors import SegappError
from segapp._cli.arguments import UsageError, parse
from segapp._cli.terminal import say


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 bad input, 2 bad arguments, 130 interrupted."""
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            if not sys.warnoptions:  # A library's remarks are for developers: -W shows them.
                warnings.simplefilter("ignore")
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
