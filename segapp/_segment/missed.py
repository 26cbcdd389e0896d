"""The one object under a click, in an image or a volume, found so that no other changes."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._base.cancel import IsCancelled, checker
from segapp._base.errors import SegappError
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Bools, Floats, nearest, resized
from segapp._segment.instances.necks import split_at_necks
from segapp._segment.request import Request

# The object is sought within these many pixels of the click, on a grid of at most so many cells.
_REACHES = (12, 24, 48, 96, 192, 384)
_CELLS = {2: 97**2, 3: 45**3}
# Outlines are tried at these shares of the way from the surroundings' colour to the click's.
_LEVELS = (0.2, 0.33, 0.5)
# Beyond this ratio of its length to the usual one, an outline loses merit in proportion.
_TOLERANCE = 1.4


def object_at(
    cache: ImageCache,
    request: Request,
    point: tuple[int, ...],
    taken: Bools,
    usual: float | None = None,
    *,
    cancelled: IsCancelled = None,
) -> Mask | None:
    """The object at a point, given in array order, without what is `taken`. None if the point is.

    It was missed for looking unlike the examples, so only their `usual` number of pixels counts.
    Outlines are drawn at several scales and levels of contrast, and the clearest one wins.
    """
    whole, check = Box.of_shape(cache.shape), checker(cancelled)
    click = Box.of_shape((1,) * whole.ndim, point)
    if not click.overlap(whole):
        raise SegappError("The click is outside the image; click on the missed object.")
    if taken[click.start]:
        return None
    cache = cache.only(request.channels)
    if usual is None and taken.any():
        usual = float(np.median(np.bincount(ndimage.label(taken)[0][taken])[1:]))
    sides, best, merit = cache.whole.pixel_spacing, None, 0.0
    for reach in _REACHES:
        check()
        radii = np.ceil(reach / sides).astype(int)
        box = Box(
            tuple((click.start - radii).tolist()), tuple((click.stop + radii).tolist())
        ).overlap(whole)
        free = ~taken[box.slices]
        if request.excluded is not None:
            free &= ~np.asarray(request.excluded, bool)[box.slices]
        free[click.within(box)] = True
        domain = Domain(cache.pixels, cache.space, box, _CELLS[whole.ndim], sides)
        cells = nearest(free, domain.shape)
        for own, odds in _outlines(domain, click, whole, cells, check) if cells.any() else ():
            if usual:
                ratio = ((odds > 0).mean() * box.size / usual) ** (1 / box.ndim)
                own /= max(1, ratio / _TOLERANCE, 1 / (ratio * _TOLERANCE))
            if own > merit:
                merit, best = own, (box, odds, free)
        if box == whole:
            break
    if best is None:
        return Mask.of_box(click)
    box, odds, free = best
    return Mask.of((resized(odds[None], box.shape)[0] > 0) & free, box.start) or Mask.of_box(click)


def _outlines(
    domain: Domain, click: Box, whole: Box, free: Bools, check: Callable[[], None]
) -> Iterator[tuple[float, Floats]]:
    """The merit of each outline round the click, and values that are positive inside it."""
    box, shape = domain.box, np.array(domain.shape)
    at = tuple(((np.subtract(click.start, box.start) + 0.5) * shape / box.shape).astype(int))
    cell = domain.spacing / domain.spacing.min()
    colours = _levelled(ndimage.gaussian_filter(domain.colours, (0, *(1 / cell))), free)
    own = ndimage.gaussian_filter(colours, (0, *(1.5 / cell)))[:, *at]
    around = np.median(colours[:, free], axis=1)
    contrast = float(np.linalg.norm(own - around)) + 1e-6
    signal = (
        np.tensordot((own - around) / contrast**2, colours, 1)
        - (own - around) @ around / contrast**2
    )
    # The window's sides, but for those where the image ends.
    sides = np.zeros(domain.shape, bool)
    for axis in range(box.ndim):
        np.moveaxis(sides, axis, 0)[0] |= box.start[axis] > 0
        np.moveaxis(sides, axis, 0)[-1] |= box.stop[axis] < whole.stop[axis]
    for level in _LEVELS:
        numbers = _piece((signal > level) & free, at).astype(np.int32)
        split_at_necks(numbers, check, cell)
        if not numbers[at] or ((inside := numbers == numbers[at]) & sides).any():
            continue
        near = ndimage.binary_dilation(inside, iterations=2)
        rim, ring = (
            inside & ~ndimage.binary_erosion(inside, iterations=2, border_value=1),
            near & ~inside,
        )
        if not (ring & free).any():
            continue
        step = np.median(signal[rim]) - np.median(signal[ring & free])
        outline = ndimage.binary_dilation(np.pad(inside, 2), iterations=2).sum() - inside.sum()
        compactness = inside.sum() ** (1 - 1 / box.ndim) / outline
        merit = float(step * contrast * compactness)
        yield merit, np.where(inside, 1, -1) * (abs(signal - level) + 0.01).astype(np.float32)


def _levelled(colours: Floats, free: Bools) -> Floats:
    """The colours less the even slope of the light, as the `free` cells show it."""
    places = np.indices(free.shape, np.float32)
    known = places[:, free].T
    slopes = np.linalg.lstsq(known - known.mean(axis=0), colours[:, free].T)[0]
    return colours - np.tensordot(slopes.T, places, 1)


def _piece(mask: Bools, at: tuple[int, ...]) -> NDArray[np.bool_]:
    """The connected piece at a cell, with its holes filled slice by slice."""
    flat = np.zeros((3,) * mask.ndim, bool)
    flat[(1,) * (mask.ndim - 2)] = ndimage.generate_binary_structure(2, 1)
    pieces = ndimage.label(ndimage.binary_fill_holes(mask, flat))[0]
    return (pieces == pieces[at]) & (pieces > 0)
