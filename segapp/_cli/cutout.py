"""The `segapp cutout` command, which saves an object with a soft edge."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._cli import inputs
from segapp._cli.terminal import say, show
from segapp._cli.waiting import progress
from segapp._io.annotation import Annotation
from segapp._io.image import read_image
from segapp._io.importing.single import read_annotation
from segapp._io.wording import counted, some
from segapp._matting.cut import find_matte
from segapp._matting.files import SUFFIXES, save_cutout
from segapp._matting.finish import cut_out, presented
from segapp._matting.rules import CutoutRules


def run(arguments: Namespace) -> None:
    if not arguments.mask and inputs.is_set(arguments):
        return _whole_set(arguments)
    inputs.refuse_set_flags(arguments)
    if arguments.type:
        raise SegappError("--type is for a folder of images; for one, end the name with the type.")
    project = inputs.open_project(arguments.source)
    image_path = project.image_path if project else arguments.source
    rules = _rules(CutoutRules.of(project.extras if project else {}), arguments)
    sources = (arguments.source, image_path, arguments.mask, arguments.region, rules.photo)
    inputs.check_output(arguments.output, SUFFIXES, *sources)
    if project and project.source.is_volume:
        raise SegappError(
            "The project is of a volume, and a cut-out is of one image; label one page."
        )
    image = project.read_image() if project else read_image(image_path, arguments.page)
    if arguments.mask:
        annotation = read_annotation(arguments.mask, None, image_path, on=image, keep_ids=True)
    elif project:
        annotation = project.annotation()
    else:
        raise SegappError("The object is not marked; give --mask MASK.png, or a project.")
    for note in annotation.notes:
        say(note)
    inside = _object(annotation, arguments) if arguments.mask else annotation.scored_mask() > 0
    uncertain = None
    if arguments.region:
        uncertain = _not_zero(read_annotation(arguments.region, None, image_path, on=image))
    with progress("Finding the soft edge") as report:
        matte = find_matte(image, inside, rules, uncertain, None, report)
    cutout = cut_out(image, matte, rules)
    if lost := save_cutout(arguments.output, presented(cutout, rules)):
        say(f"{lost} --background chooses another.")
    show(f"Wrote {arguments.output}")


def _whole_set(arguments: Namespace) -> None:
    inputs.refuse_image_flags(arguments, "region", "mask_background", "page")
    if arguments.output.suffix.lower() in SUFFIXES and not arguments.output.is_dir():
        raise SegappError("A set's cut-outs go into a folder; name one, and give --type for JPEG.")
    change = partial(_rules, arguments=arguments)
    change(CutoutRules())  # Flags that clash are told once, and not for each image.
    dataset, suffix = inputs.open_set(arguments), f".{arguments.type or 'png'}"
    with progress("Exporting"):
        report = dataset._export(
            "cutout", arguments.output, arguments.status, change_cutout=change, cutout_suffix=suffix
        )
    for note in report.notes:
        say(note)
    show(f"Wrote {counted(len(report.files), 'cut-out')} to {arguments.output}")


def _rules(kept: CutoutRules, arguments: Namespace) -> CutoutRules:
    rules = inputs.with_flags(kept, arguments)
    if arguments.shrink is not None:
        rules = replace(rules, grow=-arguments.shrink)
    if arguments.background is not None:
        if arguments.alpha:
            raise SegappError("Alpha alone has no background; give --alpha or --background.")
        is_none = rules.background.strip().lower() in ("none", "transparent")
        rules = replace(rules, alpha=False, background="" if is_none else rules.background)
    if arguments.region and not rules.soft:
        raise SegappError("--refine needs the soft edge; give --soft with it.")
    return rules


def _object(mask: Annotation, arguments: Namespace) -> NDArray[np.bool_]:
    inside, ids, named = _not_zero(mask), sorted(mask.class_ids()), arguments.mask_background
    if named and named not in ids and not (named == 255 and mask.void is not None):
        raise SegappError(f"{arguments.mask} has no id {named}; its ids are {some(ids, 8)}.")
    if named:
        inside &= mask.mask != (named if named in ids else 0)
    elif inside.all() and len(ids) > 1:
        raise SegappError(
            f"{arguments.mask} has no background, as no pixel is 0; name one of its ids "
            f"({some(ids, 8)}) with --mask-background ID."
        )
    elif inside.all():
        say(f"{arguments.mask.name} has no background, so the whole image is the object.")
    if mask.void is not None and (inside & mask.void).any():
        say("Void counts as the object in a cut-out; --mask-background 255 leaves it out.")
    return inside


def _not_zero(annotation: Annotation) -> NDArray[np.bool_]:
    """In the file, void pixels are not zero either."""
    marked = annotation.mask > 0
    return marked if annotation.void is None else marked | annotation.void
