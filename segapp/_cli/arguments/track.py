"""The arguments of `segapp track`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared

SUMMARY = "carry the first frame's mask through a clip"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from segapp._io.export import FORMATS

    add = parser.add_argument
    add("frames", type=Path, metavar="FRAMES", help="a folder of frames, a video or a time series")
    add("--mask", type=Path, required=True, metavar="FIRST.png", help="the first frame's objects")
    shared.add_out(parser, "OUT", "a folder for a mask of each frame, or the format's file")
    add("--format", type=str.lower, choices=FORMATS, default="png", help="default: png")
    add("--prior", metavar="sam", help="add the object model: sam, or sam:NAME_OR_FOLDER")
