"""The `segapp segment` command, which makes a mask from marks."""

import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion, Span
from segapp._base.errors import SegappError
from segapp._cli.channels import chosen_channels
from segapp._cli.inputs import check_flags_fit, check_output, object_suffixes
from segapp._cli.terminal import say
from segapp._cli.waiting import doing, solving
from segapp._io.annotation import Annotation, LabelClass, classes_for
from segapp._io.class_list import ClassList
from segapp._io.export import export_one, format_of
from segapp._io.image import SourceImage, read_image
from segapp._io.importing.single import read_annotation
from segapp._io.label_files import is_label_volume
from segapp._io.labels import LabelImage, Role, read_labels
from segapp._io.volumes.reading import is_scan, read_source, read_volume, third_axis
from segapp._measure.selection import with_objects
from segapp._model.palette import Colour
from segapp._model.regions import numbered_objects, present_ids
from segapp._segment.request import UNUSED_PRIOR, Request

_PASSED_ON = ("box", "mode", "prior", "smoothness", "p", "form", "split")


def run(arguments: Namespace) -> None:
    if arguments.mode == "gmm" and arguments.prior:
        say(UNUSED_PRIOR)
    marks = [path for path in (arguments.seeds, arguments.pins, arguments.previous) if path]
    doing(f"Reading {arguments.image.name}")
    image = _read_image(arguments, marks)
    _check_outputs(arguments, image.is_volume, marks)
    if not (marks or arguments.box):
        box = "L,T,FIRST,R,B,LAST" if image.is_volume else "L,T,R,B"
        raise SegappError(f"There are no strokes; give --seeds SEEDS or --box {box}.")

    options: dict[str, Any] = {
        name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None
    }
    if arguments.channels is not None:
        options["channels"] = chosen_channels(arguments.channels, image)
    marked = _read_marks(arguments, image, {})
    backgrounds = (arguments.background, *(found.background for found in marked.values()))
    background = next((given for given in backgrounds if given is not None), None)
    classes: dict[int, LabelClass] = {}
    if arguments.previous:
        # The white of a black and white mask keeps its id, unless the marks call the object 1.
        used = {i for found in marked.values() for i in present_ids(found.ids)} - {background}
        keep = background != 255 and (255 in used or not (used or arguments.box))
        marked_255 = ClassList([LabelClass.of(255)]) if 255 in used else None  # So not void.
        previous = read_annotation(
            arguments.previous, None, arguments.image, on=image, keep_ids=keep, classes=marked_255
        )
        for note in previous.notes:
            say(note)
        options["previous"], classes = previous.mask, {c.id: c for c in previous.classes}
        known = {c.id: c.colour for c in previous.classes}
        if any({*found.colours.values()} & {*known.values()} for found in marked.values()):
            marked = _read_marks(arguments, image, known)  # Painted in the mask's own colours.
    names = {i: c.name for i, c in classes.items()}
    colours = {i: c.colour for i, c in classes.items()}
    for role, found in marked.items():
        options[role] = found.ids
        names, colours = {**names, **found.names}, {**found.colours, **colours}
        for note in found.notes:
            say(note)

    from segapp._segment.image.cache import ImageCache
    from segapp._segment.pipeline import run as solve

    constraints = _constraints(arguments, image)
    doing("Working out the costs")
    request = Request(
        background=background, constraints=constraints, excluded=image.gaps, **options
    )
    pixels = image.without_gaps
    cache = ImageCache.of_volume(pixels, image.spacing) if image.is_volume else ImageCache(pixels)
    result = solve(cache, request, callback=solving)
    doing(f"Writing {arguments.output.name}")
    mask = result.labels
    listed = [label for label in classes_for(mask, names, colours) if label.id != background]
    annotation = Annotation(mask, listed, arguments.image, geometry=image.geometry)
    key = format_of(arguments.output) or ("tiff" if image.is_volume else "png")
    notes = export_one(annotation, key, arguments.output).notes
    if arguments.objects:
        objects = with_objects(annotation, numbered_objects(result.instances, mask))
        export_one(objects, "objects", arguments.objects)
    for note in notes:
        say(note)


def _read_image(arguments: Namespace, marks: list[Path]) -> SourceImage:
    """A file of several pages is a volume if its marks are one, or its box has three axes."""
    path, page, axis = arguments.image, arguments.page, arguments.axis
    is_solid = len(arguments.box or ()) == 6 or any(map(is_label_volume, marks))
    if axis or is_scan(path):
        image = read_source(path, axis, page)
    elif is_solid and is_label_volume(path) and not (page and third_axis(path) != "both"):
        image = read_volume(path, page=page)
    else:
        image = read_image(path, page)
    check_flags_fit(arguments, image.is_volume)
    if arguments.box and len(arguments.box) != 2 * len(image.shape):
        kind, form = (
            ("a volume", "L,T,FIRST,R,B,LAST") if image.is_volume else ("an image", "L,T,R,B")
        )
        raise SegappError(f"In {kind}, --box is {form}.")
    for note in image.notes:
        say(note)
    return replace(image, geometry=image.geometry.overruled(arguments.spacing))


def _check_outputs(arguments: Namespace, is_volume: bool, marks: list[Path]) -> None:
    sources = (arguments.image, *marks, *(path for pair in arguments.apart for path in pair))
    suffixes = (".tif", ".nii.gz", ".npy", ".nrrd", ".tiff", ".nii")
    check_output(arguments.output, suffixes if is_volume else (".png", *suffixes), *sources)
    if arguments.objects:
        check_output(arguments.objects, object_suffixes(is_volume), *sources)
        if arguments.objects.resolve() == arguments.output.resolve():
            raise SegappError("The mask and the objects have the same name; give each its own.")


def _read_marks(
    arguments: Namespace, image: SourceImage, known: dict[int, Colour]
) -> dict[Role, LabelImage]:
    marked: dict[Role, LabelImage] = {}
    if arguments.seeds:
        marked["seeds"] = read_labels(arguments.seeds, role="seeds", known=known, on=image)
        known = {**marked["seeds"].colours, **known}
    if arguments.pins:
        marked["pins"] = read_labels(arguments.pins, role="pins", known=known, on=image)
    return marked


def _constraints(arguments: Namespace, image: SourceImage) -> list[Constraint]:
    def pixels(limit: str | None) -> float | None:
        if limit and limit.endswith("%"):
            return round(float(limit[:-1]) / 100 * math.prod(image.shape))
        return float(limit) if limit else None

    def spot(path: Path) -> NDArray[np.bool_]:
        return read_labels(path, on=image).ids > 0

    areas = [Area(label, pixels(least), pixels(most)) for label, least, most in arguments.area]
    spans = [Span(label, box) for label, box in arguments.span]
    return [*areas, *spans, *(Exclusion(spot(a), spot(b)) for a, b in arguments.apart)]
