"""The default colour of each class."""

import colorsys
from collections.abc import Iterable

Colour = tuple[int, int, int]

VOID = 255
VOID_COLOUR: Colour = (224, 224, 192)  # As in Pascal VOC.
BACKGROUND_STROKE: Colour = (0, 114, 178)

# Okabe and Ito's colours, then Paul Tol's: distinct under the common kinds of colour blindness.
_SAFE: tuple[Colour, ...] = (
    (230, 159, 0),
    (0, 158, 115),
    (204, 121, 167),
    (86, 180, 233),
    (240, 228, 66),
    (213, 94, 0),
    (51, 34, 136),
    (136, 34, 85),
    (187, 204, 238),
    (17, 119, 51),
    (255, 170, 187),
    (102, 51, 0),
)
_GOLDEN_TURN = 0.381966
_CLEARLY_APART = 0.1  # In Oklab, where 0.02 is just noticeable.


def class_colour(class_id: int) -> Colour:
    """Black for 0, then 255 distinct colours, which repeat."""
    if class_id == 0:
        return (0, 0, 0)
    place = (class_id - 1) % 255
    if place < len(_SAFE):
        return _SAFE[place]
    # No larger set is safe by hue alone, so neighbours also differ in lightness.
    lightness = (0.35, 0.55, 0.75)[place % 3]
    red, green, blue = colorsys.hls_to_rgb(place * _GOLDEN_TURN % 1, lightness, 0.8 - place / 900)
    return (round(255 * red), round(255 * green), round(255 * blue))


def distinct_colours(wanted: Iterable[Colour], taken: Iterable[Colour]) -> list[Colour]:
    """Each of `wanted`, or if that is like one before it, the colour that is least like any."""
    import numpy as np

    wanted, taken = list(wanted), [BACKGROUND_STROKE, *taken]
    grid = np.indices((12, 12, 12)).reshape(3, -1).T * 255 // 11
    colours = np.array([*wanted, *taken, *grid])
    cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    axes = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    oklab = np.cbrt((colours / 255) ** 2.2 @ np.transpose(cones)) @ np.transpose(axes)
    # Dark, pale and grey tints do not show on a photo.
    shows = (abs(oklab[:, 0] - 0.68) < 0.26) & (np.hypot(*oklab[:, 1:].T) > 0.08)
    others = oklab[len(wanted) : len(wanted) + len(taken)]
    gaps = np.linalg.norm(oklab[:, None] - others, axis=2).min(axis=1)
    chosen = []
    for place, colour in enumerate(wanted):
        is_fine = gaps[place] >= _CLEARLY_APART or (colour in _SAFE and gaps[place] > 0.05)
        best = place if is_fine else int((gaps * shows).argmax())
        gaps = np.minimum(gaps, np.linalg.norm(oklab - oklab[best], axis=1))
        chosen.append(tuple(colours[best].tolist()))
    return chosen


def voc_colour(class_id: int) -> Colour:
    """Pascal VOC's colour map, which deals the id's bits out to the three channels."""
    red, green, blue = (
        sum((class_id >> (3 * bit + channel) & 1) << (7 - bit) for bit in range(8))
        for channel in range(3)
    )
    return (red, green, blue)


def hex_colour(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)
