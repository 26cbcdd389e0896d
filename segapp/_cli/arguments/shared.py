"""The flags that several commands have."""

import argparse
from pathlib import Path

from segapp._cli.arguments import values


def add_out(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=name, help=meaning)


def add_annotations(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from",
        dest="annotations",
        type=Path,
        metavar="ANNOTATIONS",
        help="a folder's labels: COCO, a CVAT zip, or a folder of YOLO, VOC, LabelMe or masks",
    )
    parser.add_argument(
        "--ids", choices=("classes", "objects"), help="what a mask's ids are (default: guessed)"
    )


def add_jobs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--jobs", type=values.count, metavar="N", help="how many images to work on at once")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers can read FOLDER")


def add_page(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--page", type=values.count, metavar="N", help="which page, volume or DICOM series, from 1"
    )


def add_stack(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for a volume").add_argument
    add("--axis", choices=("depth", "channels"), help="what the pages are, where it is in doubt")
    add(
        "--spacing",
        type=values.spacing,
        metavar="Z,Y,X",
        help="a voxel's size, such as 2,0.5,0.5um",
    )


def add_channels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channels", metavar="A,B", help="segment on these alone: names, or numbers from 1"
    )


def add_pixel_size(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pixel-size", type=values.pixel_size, metavar="SIZE", help="such as 0.65um or 12nm"
    )


def add_rules(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--split", action=argparse.BooleanOptionalAction, help="split touching objects")
    add("--min-area", type=values.number, metavar="PX", help="drop objects of fewer pixels")
    add("--drop-border", action=argparse.BooleanOptionalAction, help="drop objects on the border")
    add(
        "--leave-out",
        type=values.box,
        action="append",
        default=[],
        metavar="L,T,R,B",
        help="a region that is not measured, such as a caption; may be repeated",
    )
    add_pixel_size(parser)


def add_status(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--status",
        type=lambda word: word.lower().replace("-", " "),
        choices=("proposed", "in progress", "done"),
        metavar="LEAST",
        help="proposed: also a set's images that nobody has checked; done: only those marked done",
    )
