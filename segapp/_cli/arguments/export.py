"""The arguments of `segapp export`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared, values

SUMMARY = "write a project, a labelled folder or a mask in another format"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from segapp._io.export.formats import ALL_FORMATS

    add = parser.add_argument
    add("source", type=Path, metavar="PROJECT|FOLDER|MASK")
    add("--format", required=True, type=str.lower, choices=ALL_FORMATS)
    shared.add_out(parser, "OUT", "a file, or a folder for binary, voc, yolo and most whole sets")
    add("--image", type=Path, help="the image that the mask belongs to")
    add("--classes", type=Path, metavar="NAMES.txt", help="the class list, with its ids")
    shared.add_annotations(parser)
    add(
        "--val",
        type=values.share,
        metavar="20%",
        help="the share of a folder's images for validation",
    )
    shared.add_status(parser)
    add("--polygons", action="store_true", help="write polygons in coco and labelme")
    add("--with-images", action="store_true", help="write a set's images or frames too")
    shared.add_pixel_size(parser)
    shared.add_page(parser)
    shared.add_stack(parser)
