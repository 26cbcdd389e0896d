"""The arguments of `segapp propose`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared

SUMMARY = "learn from a folder's labelled images, propose the rest, and turn boxes into masks"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="FOLDER", help="or a video; run again to resume")
    shared.add_annotations(parser)
    add(
        "--pretrained",
        action="store_true",
        help="use DINOv2 and the object model, which are downloaded once (244 MB)",
    )
    shared.add_jobs(parser)
