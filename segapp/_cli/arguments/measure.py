"""The arguments of `segapp measure`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared

SUMMARY = "count and measure the objects in a mask"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="MASK|PROJECT")
    shared.add_out(parser, "OUT.csv", "the table, with a row for each object")
    add("--image", type=Path, help="the image, for intensities and the pixel size")
    add("--objects", type=Path, metavar="OBJECTS.tif", help="also save the objects as a label TIFF")
    shared.add_rules(parser)
    shared.add_page(parser)
    shared.add_stack(parser)
