"""`segapp segment`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import SegappError
from segapp._cli.inputs import check_output
from segapp._cli.terminal import say
from segapp._io.annotation import Annotation, classes_for
from segapp._io.export import export_one
from segapp._io.image import read_image
from segapp._io.importing import read_annotation
from segapp._io.labels import LabelImage, Role, read_labels
from segapp._io.palette import Colour

_FORMATS = {".png": "png", ".tif": "tiff", ".tiff": "tiff", ".npy": "npy"}
_PASSED_ON = ("box", "mode", "prior", "smoothness", "p", "form")


def run(arguments: Namespace) -> None:
    out: Path = arguments.output
    spots = [path for pair in arguments.apart for path in pair]
    marks = (arguments.seeds, arguments.pins, arguments.previous)
    check_output(out, tuple(_FORMATS), arguments.image, *marks, *spots)
    image = read_image(arguments.image, arguments.page)
    shape = image.pixels.shape[:2]
    if not any((*marks, arguments.box)):
        raise SegappError("There are no strokes; give --seeds SEEDS.png or --box L,T,R,B.")

    options: dict[str, Any] = {
        name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None
    }
    names: dict[int, str] = {}
    colours: dict[int, Colour] = {}
    background = arguments.background
    roles: tuple[Role, ...] = ("seeds", "pins")
    for role in roles:
        if path := getattr(arguments, role):
            found = _read(path, shape, role, colours)
            options[role] = found.ids
            background = found.background if background is None else background
            names, colours = {**found.names, **names}, {**found.colours, **colours}
    previous = None
    if arguments.previous:
        # A plain black and white mask is label 1, unless the strokes use its white as an id.
        white = background != 255 and any(np.any(options.get(role, 0) == 255) for role in roles)
        previous = read_annotation(arguments.previous, shape, arguments.image, keep_ids=white)
        options["previous"] = previous.mask
        names = {label.id: label.name for label in previous.classes} | names
        colours = {label.id: label.colour for label in previous.classes} | colours

    from segapp._segment import segment

    constraints = _constraints(arguments, shape)
    mask = segment(image.pixels, background=background, constraints=constraints, **options).labels
    names.pop(background, None)
    classes = classes_for(mask, names, colours)
    annotation = Annotation(mask, classes, arguments.image, pixel_size=image.pixel_size)
    export_one(annotation, _FORMATS.get(out.suffix.lower(), "png"), out)


def _read(path: Path, shape: tuple[int, ...], role: Role, known: dict[int, Colour]) -> LabelImage:
    found = read_labels(path, shape, role, known)
    for note in found.notes:
        say(note)
    return found


def _constraints(arguments: Namespace, shape: tuple[int, ...]) -> list[Constraint]:
    def pixels(limit: str | None) -> float | None:
        if limit and limit.endswith("%"):
            return round(float(limit[:-1]) / 100 * shape[0] * shape[1])
        return float(limit) if limit else None

    def spot(path: Path) -> NDArray[np.bool_]:
        return read_labels(path, shape, "seeds").ids > 0

    areas = [Area(label, pixels(least), pixels(most)) for label, least, most in arguments.area]
    return [*areas, *(Exclusion(spot(a), spot(b)) for a, b in arguments.apart)]
