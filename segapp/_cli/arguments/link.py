"""The arguments of `segapp link`."""

import argparse
from pathlib import Path

SUMMARY = "link the objects of each frame into tracks, with divisions"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("frames", type=Path, metavar="FRAMES", help="a folder of frames, a video or a time series")
    add(
        "--from",
        dest="masks",
        type=Path,
        metavar="MASKS",
        help="each frame's objects, if they were not found with segapp",
    )
