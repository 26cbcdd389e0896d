"""`segapp segment`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion, Span
from segapp._base.errors import SegappError
from segapp._cli import volumes
from segapp._cli.channels import chosen_channels
from segapp._cli.inputs import check_output
from segapp._cli.terminal import say
from segapp._cli.waiting import doing, solving
from segapp._io.annotation import Annotation, LabelClass, classes_for
from segapp._io.atomic import write_bytes
from segapp._io.class_list import ClassList
from segapp._io.export import export_one
from segapp._io.image import read_image
from segapp._io.importing import read_annotation
from segapp._io.labels import LabelImage, Role, read_labels
from segapp._io.note import note_record
from segapp._model.palette import Colour
from segapp._model.regions import numbered_objects, present_ids
from segapp._segment.request import UNUSED_PRIOR

_FORMATS = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".npy": "npy"}
_PASSED_ON = ("box", "mode", "prior", "smoothness", "p", "form", "split")


def run(arguments: Namespace) -> None:
    if arguments.mode == "gmm" and arguments.prior:
        say(UNUSED_PRIOR)
    if volumes.is_meant(arguments):
        return volumes.segment(arguments)
    out: Path = arguments.output
    spots = [path for pair in arguments.apart for path in pair]
    marks = (arguments.seeds, arguments.pins, arguments.previous)
    check_output(out, tuple(_FORMATS), arguments.image, *marks, *spots)
    if arguments.objects:
        check_output(arguments.objects, (".tif", ".tiff"), arguments.image, *marks, *spots)
        if arguments.objects.resolve() == out.resolve():
            raise SegappError("The mask and the objects have the same name; give each its own.")
    doing(f"Reading {arguments.image.name}")
    image = read_image(arguments.image, arguments.page)
    shape = image.pixels.shape[:2]
    if not any((*marks, arguments.box)):
        raise SegappError("There are no strokes; give --seeds SEEDS.png or --box L,T,R,B.")

    options: dict[str, Any] = {
        name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None
    }
    if arguments.channels is not None:
        options["channels"] = chosen_channels(arguments.channels, image)
    marked = _read_marks(arguments, shape, {})
    backgrounds = (arguments.background, *(found.background for found in marked.values()))
    background = next((given for given in backgrounds if given is not None), None)
    classes: dict[int, LabelClass] = {}
    if arguments.previous:
        # The white of a black and white mask keeps its id, unless the marks call the object 1.
        used = {i for found in marked.values() for i in present_ids(found.ids)} - {background}
        keep = background != 255 and (255 in used or not (used or arguments.box))
        marked_255 = ClassList([LabelClass.of(255)]) if 255 in used else None  # So not void.
        previous = read_annotation(
            arguments.previous, shape, arguments.image, keep_ids=keep, classes=marked_255
        )
        for note in previous.notes:
            say(note)
        options["previous"], classes = previous.mask, {c.id: c for c in previous.classes}
        known = {c.id: c.colour for c in previous.classes}
        if any({*found.colours.values()} & {*known.values()} for found in marked.values()):
            marked = _read_marks(arguments, shape, known)  # Painted in the mask's own colours.
    names = {i: c.name for i, c in classes.items()}
    colours = {i: c.colour for i, c in classes.items()}
    for role, found in marked.items():
        options[role] = found.ids
        names, colours = {**names, **found.names}, {**found.colours, **colours}
        for note in found.notes:
            say(note)

    from segapp._segment import segment

    constraints = _constraints(arguments, shape)
    doing("Working out the costs")
    options |= {"constraints": constraints, "callback": solving}
    result = segment(image.pixels, background=background, **options)
    doing(f"Writing {out.name}")
    mask = result.labels
    listed = [label for label in classes_for(mask, names, colours) if label.id != background]
    annotation = Annotation(mask, listed, arguments.image, geometry=image.geometry)
    export_one(annotation, _FORMATS.get(out.suffix.lower(), "png"), out)
    if arguments.objects:
        from segapp._io.encode import label_tiff

        objects = numbered_objects(result.instances, mask)
        record = note_record(listed, pixel_size=image.pixel_size, objects=objects)
        write_bytes(arguments.objects, label_tiff(result.instances, image.geometry, record))


def _read_marks(
    arguments: Namespace, shape: tuple[int, ...], known: dict[int, Colour]
) -> dict[Role, LabelImage]:
    marked: dict[Role, LabelImage] = {}
    if arguments.seeds:
        marked["seeds"] = read_labels(arguments.seeds, shape, "seeds", known)
        known = {**marked["seeds"].colours, **known}
    if arguments.pins:
        marked["pins"] = read_labels(arguments.pins, shape, "pins", known)
    return marked


def _constraints(arguments: Namespace, shape: tuple[int, ...]) -> list[Constraint]:
    def pixels(limit: str | None) -> float | None:
        if limit and limit.endswith("%"):
            return round(float(limit[:-1]) / 100 * shape[0] * shape[1])
        return float(limit) if limit else None

    def spot(path: Path) -> NDArray[np.bool_]:
        return read_labels(path, shape, "seeds").ids > 0

    areas = [Area(label, pixels(least), pixels(most)) for label, least, most in arguments.area]
    spans = [Span(label, box) for label, box in arguments.span]
    return [*areas, *spans, *(Exclusion(spot(a), spot(b)) for a, b in arguments.apart)]
