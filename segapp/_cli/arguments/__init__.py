"""Parses the command line.

A command has two modules of its name: one here, with a `SUMMARY` and `add_arguments`, and one in
`_cli`, with `run`. The second is slow to import, so `--help` does without it.
"""

import argparse
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from segapp import __version__
from segapp._base.errors import SegappError
from segapp._cli.arguments import shared

_COMMANDS = (
    "segment",
    "export",
    "measure",
    "propose",
    "batch",
    "track",
    "link",
    "cutout",
)


class UsageError(SegappError):
    """The arguments themselves are wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}; see {self.prog} --help.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the command line's arguments.

    A first word that names a command picks it; anything else is for the window.
    """
    if argv and argv[0] in _COMMANDS:
        command = _arguments_of(argv[0])
        parser = _Parser(prog=f"segapp {argv[0]}", description=f"{command.SUMMARY.capitalize()}.")
        command.add_arguments(parser)
        return parser.parse_args(argv[1:], argparse.Namespace(command=argv[0]))
    listing = "".join(f"  {name:9}{_arguments_of(name).SUMMARY}\n" for name in _COMMANDS)
    parser = _Parser(
        prog="segapp",
        usage="segapp [IMAGE | PROJECT | FOLDER] [--page N]\n"
        "       segapp FOLDER --from ANNOTATIONS\n"
        "       segapp COMMAND ...",
        description="Interactive image segmentation. With no command, opens the window.",
        epilog=f"commands, which need no display (see segapp COMMAND --help):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("path", nargs="?", type=Path, help="an image, a project or a folder")
    parser.add_argument("--version", action="version", version=f"segapp {__version__}")
    shared.add_page(parser)
    shared.add_annotations(parser)
    arguments, rest = parser.parse_known_args(argv, argparse.Namespace(command="window"))
    if rest and arguments.path and not arguments.path.exists():
        parser.error(f"{arguments.path} is not a file or a command ({', '.join(_COMMANDS)})")
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _arguments_of(command: str) -> ModuleType:
    return import_module(f"{__name__}.{command}")
