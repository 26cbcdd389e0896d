"""What the work on an image teaches."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.errors import SegappError
from segapp._learning.examples import UNKNOWN, Example
from segapp._learning.survey import sprawl
from segapp._model.labels import BACKGROUND_MARK
from segapp._model.object import Object
from segapp._model.raster import Raster
from segapp._model.state import State
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools

# An object stands for a region, such as a road or a thicket, if it runs along the image's edge for
# this many times its own width, or has this many times the area of a disc as thick as it is.
_ALONG_EDGE, _SPRAWL = 1.5, 7.0


def teaches(state: State, done: bool) -> bool:
    """Whether `example_of` would find anything in it."""
    is_marked = bool(state.prompts.marks() or state.rejected)
    return len(state.shape) == 2 and (done or is_marked or any(map(_is_confirmed, state.objects)))


def example_of(
    pixels: ArrayLike | ImageCache, state: State, done: bool, gaps: Bools | None = None
) -> Example:
    """An image that is `done` teaches all that is on screen, and that the rest is background.

    Any other teaches its confirmed objects and its marks. In both, deleted proposals teach against
    their like. `gaps` are pixels that the image has no value for.
    """
    if len(state.shape) != 2:
        raise SegappError("A volume cannot teach; give the projects of single images.")
    image = pixels if isinstance(pixels, ImageCache) else ImageCache(pixels)
    labels = np.full(state.shape, 0 if done else UNKNOWN, np.int32)
    instances, rejected = np.zeros(state.shape, np.int32), np.zeros(state.shape, bool)
    for rejection in state.rejected:
        if mask := rejection.mask:
            rejected[mask.box.slices] |= mask.pixels()
    labels[rejected] = 0
    marks = _class_ids(state.prompts.marks())
    for obj in state.objects:
        window, inside = obj.box.slices, obj.mask.pixels()
        # In similar mode, a stroke stands for the whole object that it lies on.
        is_stroked = obj.proposer == "marks" and (marks[window][inside] == obj.class_id).any()
        is_sure = (done or is_stroked or not obj.is_proposed) and _has_outline(obj)
        labels[window][inside] = obj.class_id if is_sure else UNKNOWN
        instances[window][inside] = obj.number if is_sure and not _is_region(obj, state) else 0
    shown = _class_ids(state.open_mask) if done else marks
    is_new = (shown > 0) & (shown != labels) if done else (shown >= 0) & (labels == UNKNOWN)
    labels[is_new], instances[is_new] = shown[is_new], 0
    labels[state.left_out_of(state.ignore).to_array(bool)] = UNKNOWN
    if gaps is not None:
        labels[gaps] = UNKNOWN
    instances *= labels > 0
    return Example(image, labels, instances, rejected & (labels == 0) if rejected.any() else None)


def regions_among(objects: Iterable[Object], state: State) -> set[int]:
    """The numbers of the objects that teach as regions, such as a road."""
    return {obj.number for obj in objects if _is_region(obj, state)}


def _has_outline(obj: Object) -> bool:
    return not (obj.owed or obj.is_open or obj.crowd)


def _is_confirmed(obj: Object) -> bool:
    return not obj.is_proposed and _has_outline(obj)


def _class_ids(marks: Raster) -> NDArray[np.int32]:
    """A raster of marks as an example's labels."""
    values = marks.to_array(np.int32)
    return np.where(values == 0, UNKNOWN, np.where(values == BACKGROUND_MARK, 0, values))


def _is_region(obj: Object, state: State) -> bool:
    """The document holds a road as it holds a car, so only their shapes tell them apart."""
    pixels, box = obj.mask.pixels(), obj.box
    sides = [(pixels[0], box.start[0] == 0), (pixels[-1], box.stop[0] == state.shape[0])]
    sides += [(pixels[:, 0], box.start[1] == 0), (pixels[:, -1], box.stop[1] == state.shape[1])]
    along_edge = sum(np.count_nonzero(side) for side, is_edge in sides if is_edge)
    return bool(along_edge > _ALONG_EDGE * np.sqrt(obj.mask.area)) or sprawl(obj.mask) > _SPRAWL
