"""The default colour of each class."""

import colorsys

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


def voc_colour(class_id: int) -> Colour:
    """Pascal VOC's colour map, which deals the id's bits out to the three channels."""
    red, green, blue = (
        sum((class_id >> (3 * bit + channel) & 1) << (7 - bit) for bit in range(8))
        for channel in range(3)
    )
    return (red, green, blue)


def hex_colour(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)
