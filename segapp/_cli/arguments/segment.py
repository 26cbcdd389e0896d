"""The arguments of `segapp segment`."""

import argparse
from pathlib import Path

from segapp._cli.arguments import shared, values

SUMMARY = "make a mask from strokes, a box and constraints"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("image", type=Path, metavar="IMAGE")
    shared.add_out(
        parser, "MASK.png", "the mask: .png, .tif or .npy; of a volume, .tif, .nii.gz or .npy"
    )
    add("--seeds", type=Path, metavar="SEEDS.png", help="strokes: 0 is unmarked, the rest labels")
    add("--background", type=int, metavar="ID", help="the id that is background and comes out as 0")
    add(
        "--box",
        type=values.box_or_block,
        metavar="L,T,R,B",
        help="the object lies inside; R and B are exclusive; in a volume, L,T,FIRST,R,B,LAST",
    )
    add("--pins", type=Path, metavar="PINS.png", help="pixels that keep a label and teach nothing")
    add(
        "--area",
        type=values.area,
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
        type=values.span,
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
    add("--smoothness", type=values.number, metavar="S", help="how much an edge costs (default: 1)")
    add("--p", type=values.number, metavar="P", help="the norm of the solver's sphere (default: 2)")
    add(
        "--form", choices=("flow", "laplacian", "printed"), help="the solver's form (default: flow)"
    )
    add("--split", action="store_true", help="part touching objects, as the stroked ones teach")
    add("--objects", type=Path, metavar="OBJECTS.tif", help="also save the numbered objects")
    shared.add_channels(parser)
    shared.add_page(parser)
    shared.add_stack(parser)
