"""The arguments of `segapp cutout`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared, values

SUMMARY = "cut the object out of a photo, or of each in a set, with a soft edge"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="IMAGE|PROJECT|FOLDER")
    add("--mask", type=Path, metavar="MASK.png", help="non-zero is the object")
    add("--mask-background", type=int, metavar="ID", help="an id in the mask that is background")
    shared.add_out(parser, "OUT.png", "the cut-out: .png, .webp or .jpg; for a set, a folder")
    add("--crop", action=argparse.BooleanOptionalAction, help="crop to the object")
    add("--soft", action=argparse.BooleanOptionalAction, help="estimate a soft edge (the default)")
    add(
        "--edge",
        type=values.count,
        metavar="PX",
        help="how far the soft edge may reach (default: found)",
    )
    add("--refine", type=Path, dest="region", metavar="REGION.png", help="non-zero is hair or blur")
    add("--fill-holes", action=argparse.BooleanOptionalAction, help="fill the mask's holes")
    move = parser.add_mutually_exclusive_group().add_argument
    move("--grow", type=values.length, metavar="PX", help="move the edge outwards")
    move("--shrink", type=values.length, metavar="PX", help="move the edge inwards")
    add("--feather", type=values.length, metavar="PX", help="blur the edge")
    add("--background", metavar="COLOUR|PHOTO", help="such as white, '#00b140', beach.jpg or none")
    add("--alpha", action=argparse.BooleanOptionalAction, help="write alpha alone, as grey")
    add("--type", choices=("png", "webp", "jpg"), help="of a set's files (default: png)")
    shared.add_annotations(parser)
    shared.add_status(parser)
    shared.add_page(parser)
