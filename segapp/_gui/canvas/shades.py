"""Each object's colour. It follows from its class and its number, so no other edit changes it."""

import colorsys
from functools import lru_cache

from segapp._model.labels import Label, Labels
from segapp._model.palette import Colour, class_colour

# Turns of hue and steps of lightness, so ordered that close numbers look far apart.
_STEPS = ((0, 0), (0.04, 0.2), (-0.04, -0.06), (0, 0.3), (0.04, -0.1), (-0.05, 0.16), (0, -0.15))
SHADES = len(_STEPS)


def shade(labels: Labels, label: Label, number: int) -> Colour:
    return shades(label.colour, len(labels) == 2)[(number - 1) % SHADES]


@lru_cache(maxsize=512)
def shades(colour: Colour, is_only_class: bool) -> tuple[Colour, ...]:
    """Near the class's colour, unless there is no other class to mistake them for."""
    if is_only_class:
        return (colour, *map(class_colour, (2, 3, 4, 5, 6, 11)))
    hue, lightness, saturation = colorsys.rgb_to_hls(*(channel / 255 for channel in colour))
    others = (
        colorsys.hls_to_rgb(
            (hue + turn) % 1, min(max(lightness + step, 0.22), 0.78), 0.8 * saturation
        )
        for turn, step in _STEPS[1:]
    )
    return (colour, *((round(255 * r), round(255 * g), round(255 * b)) for r, g, b in others))
