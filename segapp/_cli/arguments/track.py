"""The arguments of `segapp track`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared

SUMMARY = "carry the masks of some frames through a clip"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from segapp._io.export import FORMATS

    add = parser.add_argument
    add("frames", type=Path, metavar="FRAMES", help="a folder of frames, a video or a time series")
    add(
        "--mask",
        action="append",
        required=True,
        metavar="[FRAME=]MASK",
        help="the objects of the first frame, or of FRAME: its number from 1, or its name. Give it "
        "again for other frames, or give a folder of masks that are named like their frames",
    )
    shared.add_out(parser, "OUT", "a folder for a mask of each frame, or the format's file")
    add("--format", type=str.lower, choices=FORMATS, default="png", help="default: png")
    add("--with-images", action="store_true", help="write the frames too")
    add("--prior", metavar="sam", help="add the object model: sam, or sam:NAME_OR_FOLDER")
