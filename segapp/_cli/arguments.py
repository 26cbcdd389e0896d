"""Every command's arguments."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from segapp import __version__
from segapp._base.errors import SegappError
from segapp._io.pixel_size import PixelSize, parse_length
from segapp._io.split import parse_share


class UsageError(SegappError):
    """The arguments themselves are wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}; see {self.prog} --help.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """A first word that names a command picks it; anything else is for the window."""
    if argv and argv[0] in _COMMANDS:
        summary, add_arguments = _COMMANDS[argv[0]]
        parser = _Parser(prog=f"segapp {argv[0]}", description=f"{summary.capitalize()}.")
        add_arguments(parser)
        return parser.parse_args(argv[1:], argparse.Namespace(command=argv[0]))
    listing = "".join(f"  {name:9}{summary}\n" for name, (summary, _) in _COMMANDS.items())
    parser = _Parser(
        prog="segapp",
        usage="segapp [IMAGE | PROJECT | FOLDER] [--page N]\n"
        "       segapp FOLDER --from ANNOTATIONS\n"
        "       segapp COMMAND ...",
        description="Interactive image segmentation. With no command, opens the window.",
        epilog=f"commands, which need no display (see segapp COMMAND --help):\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("path", nargs="?", type=Path, help="an image, a project or a folder")
    parser.add_argument("--version", action="version", version=f"segapp {__version__}")
    _add_page(parser)
    _add_annotations(parser)
    arguments, rest = parser.parse_known_args(argv, argparse.Namespace(command="window"))
    if rest and arguments.path and not arguments.path.exists():
        parser.error(f"{arguments.path} is not a file or a command ({', '.join(_COMMANDS)})")
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _segment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", type=Path, metavar="IMAGE")
    _add_out(parser, "MASK.png", "the mask: .png, .tif or .npy; of a volume, .tif, .nii.gz or .npy")
    add("--seeds", type=Path, metavar="SEEDS.png", help="strokes: 0 is unmarked, the rest labels")
    add("--background", type=int, metavar="ID", help="the id that is background and comes out as 0")
    add("--box", type=_box, metavar="L,T,R,B", help="the object lies inside; R and B are exclusive")
    add("--pins", type=Path, metavar="PINS.png", help="pixels that keep a label and teach nothing")
    add(
        "--area",
        type=_area,
        action="append",
        default=[],
        metavar="ID:MIN:MAX",
        help="limits on a label's pixels, such as 1:500: or 1::20%%; may be repeated",
    )
    add(
        "--apart",
        type=Path,
        nargs=2,
        action="append",
        default=[],
        metavar=("A.png", "B.png"),
        help="two spots that share no label; may be repeated",
    )
    add(
        "--span",
        type=_span,
        action="append",
        default=[],
        metavar="ID:L,T,R,B",
        help="the label appears in every row and column of the box; may be repeated",
    )
    add(
        "--mode",
        choices=("object", "similar", "gmm"),
        help="the things that were touched (the default), all like them, or the paper's costs",
    )
    add(
        "--previous",
        type=Path,
        metavar="MASK.png",
        help="a mask, or COCO or LabelMe JSON, that stays as it is away from the strokes",
    )
    add("--prior", metavar="sam", help="add the object model: sam, or sam:NAME_OR_FOLDER")
    add("--smoothness", type=_number, metavar="S", help="how much an edge costs (default: 1)")
    add("--p", type=_number, metavar="P", help="the norm of the solver's sphere (default: 2)")
    add("--form", choices=("flow", "laplacian"), help="the solver's form (default: flow)")
    add("--split", action="store_true", help="part touching objects, as the stroked ones teach")
    add("--objects", type=Path, metavar="OBJECTS.tif", help="also save the numbered objects")
    _add_channels(parser)
    _add_page(parser)
    _add_stack(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    from segapp._io.export import FORMATS

    add = parser.add_argument
    add("source", type=Path, metavar="PROJECT|FOLDER|MASK")
    add("--format", required=True, type=str.lower, choices=[*FORMATS, "nifti"])
    _add_out(parser, "OUT", "a file, or a folder for binary, voc, yolo and most whole sets")
    add("--image", type=Path, help="the image that the mask belongs to")
    add("--classes", type=Path, metavar="NAMES.txt", help="the class list, with its ids")
    _add_annotations(parser)
    add("--val", type=_share, metavar="20%", help="the share of a folder's images for validation")
    add("--polygons", action="store_true", help="write polygons in coco and labelme")
    _add_pixel_size(parser)
    _add_page(parser)
    _add_stack(parser)


def _measure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="MASK|PROJECT")
    _add_out(parser, "OUT.csv", "the table, with a row for each object")
    add("--image", type=Path, help="the image, for intensities and the pixel size")
    add("--objects", type=Path, metavar="OBJECTS.tif", help="also save the objects as a label TIFF")
    _add_rules(parser)
    _add_page(parser)
    _add_stack(parser)


def _batch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("projects", type=Path, nargs="+", metavar="PROJECT", help="each one's strokes teach")
    add("folder", type=Path, metavar="FOLDER")
    _add_out(parser, "OUT", "the folder for the table, masks and review; run again to resume")
    add("--jobs", type=_count, metavar="N", help="how many images to work on at once")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers can read FOLDER")
    add("--prior", metavar="sam", help="add the object model: sam, or sam:NAME_OR_FOLDER")
    _add_channels(parser)
    _add_rules(parser)
    _add_page(parser)


def _track(parser: argparse.ArgumentParser) -> None:
    from segapp._io.export import FORMATS

    add = parser.add_argument
    add("frames", type=Path, metavar="FRAMES", help="a folder of frames, a video or a time series")
    add("--mask", type=Path, required=True, metavar="FIRST.png", help="the first frame's objects")
    _add_out(parser, "OUT", "a folder for a mask of each frame, or the format's file")
    add("--format", type=str.lower, choices=FORMATS, default="png", help="default: png")
    add("--prior", metavar="sam", help="add the object model: sam, or sam:NAME_OR_FOLDER")


def _cutout(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="IMAGE|PROJECT")
    add("--mask", type=Path, metavar="MASK.png", help="non-zero is the object")
    add("--mask-background", type=int, metavar="ID", help="an id in the mask that is background")
    _add_out(parser, "OUT.png", "the cut-out: .png, .webp or .jpg")
    add("--crop", action=argparse.BooleanOptionalAction, help="crop to the object")
    add("--soft", action=argparse.BooleanOptionalAction, help="estimate a soft edge (the default)")
    add(
        "--edge", type=_count, metavar="PX", help="how far the soft edge may reach (default: found)"
    )
    add("--refine", type=Path, dest="region", metavar="REGION.png", help="non-zero is hair or blur")
    add("--fill-holes", action=argparse.BooleanOptionalAction, help="fill the mask's holes")
    move = parser.add_mutually_exclusive_group().add_argument
    move("--grow", type=_length, metavar="PX", help="move the edge outwards")
    move("--shrink", type=_length, metavar="PX", help="move the edge inwards")
    add("--feather", type=_length, metavar="PX", help="blur the edge")
    add("--background", metavar="COLOUR|PHOTO", help="such as white, '#00b140', beach.jpg or none")
    add("--alpha", action=argparse.BooleanOptionalAction, help="write alpha alone, as grey")
    _add_page(parser)


_COMMANDS: dict[str, tuple[str, Callable[[argparse.ArgumentParser], None]]] = {
    "segment": ("make a mask from strokes, a box and constraints", _segment),
    "export": ("write a project, a labelled folder or a mask in another format", _export),
    "measure": ("count and measure the objects in a mask", _measure),
    "batch": ("apply what a project's strokes taught to a folder of images", _batch),
    "track": ("carry the first frame's mask through a clip", _track),
    "cutout": ("cut the object out of a photo, with a soft edge", _cutout),
}


def _add_out(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=name, help=meaning)


def _add_annotations(parser: argparse.ArgumentParser) -> None:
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


def _add_page(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--page", type=_count, metavar="N", help="the page of a TIFF, counted from 1"
    )


def _add_stack(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for a volume").add_argument
    add("--axis", choices=("depth", "channels"), help="what the pages are, where it is in doubt")
    add("--spacing", type=_spacing, metavar="Z,Y,X", help="a voxel's size, such as 2,0.5,0.5um")


def _spacing(text: str) -> object:
    from segapp._io.volumes.volume import parse_spacing

    try:
        return parse_spacing(text)
    except SegappError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def _add_channels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channels", metavar="A,B", help="segment on these alone: names, or numbers from 1"
    )


def _add_pixel_size(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pixel-size", type=_pixel_size, metavar="SIZE", help="such as 0.65um or 12nm"
    )


def _add_rules(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--split", action=argparse.BooleanOptionalAction, help="split touching objects")
    add("--min-area", type=_number, metavar="PX", help="drop objects of fewer pixels")
    add("--drop-border", action=argparse.BooleanOptionalAction, help="drop objects on the border")
    add(
        "--leave-out",
        type=_box,
        action="append",
        default=[],
        metavar="L,T,R,B",
        help="a region that is not measured, such as a caption; may be repeated",
    )
    _add_pixel_size(parser)


def _number(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"“{text}” is not a number of 0 or more")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"“{text}” is not a whole number from 1")
    return int(text)


def _length(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"“{text}” is not a whole number of pixels")
    return int(text)


def _box(text: str) -> tuple[int, int, int, int]:
    try:
        left, top, right, bottom = map(int, text.strip("()[] ").split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"“{text}” is not four whole numbers, such as 10,20,200,150"
        ) from None
    if right <= left or bottom <= top:
        raise argparse.ArgumentTypeError(f"{text} is empty, as it means left, top, right, bottom")
    return left, top, right, bottom


def _span(text: str) -> tuple[int, tuple[int, int, int, int]]:
    label, _, box = text.partition(":")
    if not (label.strip().isdecimal() and box):
        raise argparse.ArgumentTypeError(f"“{text}” is not ID:L,T,R,B, such as 1:10,20,200,150")
    return int(label), _box(box)


def _area(text: str) -> tuple[int, str, str]:
    limit = r"\s*((?:\d+\.?\d*(?:[eE]\+?\d+)?|\.\d+)%?)?\s*"
    parts = re.fullmatch(rf"(\d+):{limit}:{limit}", text)
    if not parts or not (parts[2] or parts[3]):
        raise argparse.ArgumentTypeError(
            f"“{text}” is not ID:MIN:MAX with at least one limit, such as 1:500:2000 or 1::2000"
        )
    if any(float(limit.rstrip("%")) > 1e18 for limit in parts.groups()[1:] if limit):
        raise argparse.ArgumentTypeError(
            f"“{text}” is too large for any image; leave the limit out"
        )
    return int(parts[1]), parts[2], parts[3]


def _share(text: str) -> float:
    try:
        return parse_share(text)
    except SegappError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def _pixel_size(text: str) -> PixelSize:
    try:
        return parse_length(text)
    except SegappError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None
