"""`segapp cutout`."""

from argparse import Namespace

from segapp._base.errors import SegappError
from segapp._cli.inputs import check_output, open_project, with_flags
from segapp._cli.terminal import show
from segapp._io.image import read_image
from segapp._io.importing import read_annotation
from segapp._jobs.cutout import SUFFIXES, cropped, cut_out, save_cutout
from segapp._jobs.rules import CutoutRules


def run(arguments: Namespace) -> None:
    project = open_project(arguments.source)
    image_path = project.image_path if project else arguments.source
    check_output(arguments.output, SUFFIXES, arguments.source, image_path, arguments.mask)
    image = project.read_image() if project else read_image(image_path, arguments.page)
    if arguments.mask:
        annotation = read_annotation(arguments.mask, image.pixels.shape, image_path)
    elif project:
        annotation = project.annotation()
    else:
        raise SegappError("The object is not marked; give --mask MASK.png, or a project.")
    rules = with_flags(CutoutRules.of(project.extras if project else {}), arguments)
    inside = annotation.scored_mask() > 0
    if arguments.mask and annotation.void is not None:
        inside |= annotation.void  # In the file, those pixels are not zero either.
    cutout = cut_out(image, inside, rules)
    save_cutout(arguments.output, cropped(cutout) if rules.crop else cutout)
    show(f"Wrote {arguments.output}")
