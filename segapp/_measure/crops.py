"""Small pictures of objects with their outlines, for the gallery."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation
from segapp._io.display import channel_looks, composite, flatten
from segapp._model.box import Box
from segapp._model.palette import class_colour

_MARGIN = 0.15  # Of an object's longer side.
_SURROUNDINGS = 0.6  # How bright what lies round the object is drawn.


def crops_of(
    annotation: Annotation, numbers: Collection[int], side: int
) -> dict[int, NDArray[np.uint8]]:
    """For each of these objects, an RGB picture at most `side` pixels long.

    In a volume it is of the object's widest slice.
    """
    from PIL import Image
    from scipy.ndimage import binary_dilation

    whole = annotation.load_image()
    looks = channel_looks(whole)
    colours = {label.id: label.colour for label in annotation.classes}
    crops = {}
    for obj in (obj for obj in annotation.instances() if obj.number in numbers):
        flat = Box(obj.box.start[-2:], obj.box.stop[-2:])
        box = _square(flat).overlap(Box.of_shape(annotation.shape[-2:]))
        image, within = whole, box
        if whole.is_volume:
            depth = obj.box.start[0] + int(obj.mask.pixels().sum(axis=(1, 2)).argmax())
            image, within = whole.cut(0, depth), Box((depth, *box.start), (depth + 1, *box.stop))
        part = replace(image, pixels=image.pixels[box.slices])
        part.__dict__["is_grey"] = whole.is_grey  # A grey corner of a photo has its channels.
        step = max(1, max(box.shape) // (3 * side))
        size = [max(1, round(side * length / max(box.shape))) for length in box.shape[::-1]]
        picture = np.array(Image.fromarray(flatten(composite(part, looks, step))).resize(size))
        pixels = obj.mask.pixels(within).reshape(box.shape) * np.uint8(255)
        inside = np.asarray(Image.fromarray(pixels).resize(size, Image.Resampling.BILINEAR)) > 100
        picture[~inside] = picture[~inside] * _SURROUNDINGS
        picture[binary_dilation(inside) & ~inside] = colours.get(obj.class_id) or class_colour(1)
        crops[obj.number] = picture
    return crops


def _square(box: Box) -> Box:
    """A square round a box, with a margin."""
    side = max(box.shape)
    side += 2 * max(3, round(_MARGIN * side))
    return Box.of_shape((side, side), [round(middle - side / 2) for middle in box.centre])
