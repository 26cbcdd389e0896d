"""The arguments of `segapp batch`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared

SUMMARY = "apply what a project's strokes taught to a folder of images"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("projects", type=Path, nargs="+", metavar="PROJECT", help="each one's strokes teach")
    add("folder", type=Path, metavar="FOLDER")
    shared.add_out(parser, "OUT", "the folder for the table, masks and review; run again to resume")
    shared.add_jobs(parser)
    add("--prior", metavar="sam", help="add the object model: sam, or sam:NAME_OR_FOLDER")
    shared.add_channels(parser)
    shared.add_rules(parser)
    shared.add_page(parser)
