"""The arguments of `segapp measure`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared, values

SUMMARY = "count and measure the objects of a mask, a project or a whole set"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="MASK|PROJECT|FOLDER")
    shared.add_out(parser, "OUT.csv", "the table, with a row for each object")
    add("--image", type=Path, help="the image, for intensities and the pixel size")
    add("--objects", type=Path, metavar="OBJECTS.tif", help="also save the objects as a label TIFF")
    add("--summary", type=Path, metavar="SUMMARY.csv", help="also save counts and averages")
    shared.add_annotations(parser)
    shared.add_rules(parser)
    add(
        "--background",
        type=values.length,
        metavar="PX",
        help="measure a local background, in a ring this wide round each object",
    )
    add(
        "--rule",
        type=values.rule,
        action="append",
        default=[],
        dest="rules",
        metavar="NAME:FILTER",
        help="add a column of 1 and 0, such as 'positive: mean_GFP > 800'; may be repeated",
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="FILTER",
        help="keep only the rows that pass, such as 'name = nucleus and count_spot >= 2'",
    )
    shared.add_page(parser)
    shared.add_stack(parser)
