"""Each object's colour. It follows from its class and its number, so no other edit changes it."""

from segapp._model.labels import Label, Labels
from segapp._model.palette import Colour, class_colour

_OTHERS = tuple(map(class_colour, (2, 3, 4, 5, 6, 11)))
SHADES = 1 + len(_OTHERS)


def shade(labels: Labels, label: Label, number: int) -> Colour:
    return shades(label.colour, len(labels) == 2)[(number - 1) % SHADES]


def shades(colour: Colour, is_only_class: bool) -> tuple[Colour, ...]:
    """The colours that a class's objects take in turn.

    Colour tells classes apart, and a dark seam tells objects apart. Only where there is one class
    is colour free to tell its objects apart too.
    """
    return (colour, *_OTHERS) if is_only_class else (colour,) * SHADES
