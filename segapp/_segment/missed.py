"""The one object under a click, found on its own so that no other changes."""

import numpy as np
from scipy import ndimage
from skimage import measure

from segapp._base.errors import SegappError
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.features import radius_under
from segapp._segment.image.resample import Bools, Rect
from segapp._segment.instances.splitting import radius_of
from segapp._segment.pipeline import run
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled


def object_at(
    cache: ImageCache,
    request: Request,
    point: tuple[int, int],
    taken: Bools,
    *,
    cancelled: IsCancelled = None,
) -> tuple[int, int, Bools]:
    """Left, top and pixels, none of which is `taken`. The request's strokes show the usual size.

    The click and a ring round it teach a model of their own, because the object was missed for
    looking unlike the others.
    """
    x, y = map(int, point)
    if not (0 <= y < cache.shape[0] and 0 <= x < cache.shape[1]):
        raise SegappError("The click is outside the image; click on the missed object.")
    if taken[y, x]:
        return x, y, np.zeros((1, 1), bool)
    cache = cache.only(request.channels)
    seeds = np.zeros(cache.shape, int) if request.seeds is None else np.asarray(request.seeds)
    strokes = (seeds != 0) & (seeds != request.background)
    rows, columns = np.mgrid[y - 1 : y + 2, x - 1 : x + 2].reshape(2, -1)
    radius = max(3.0, radius_under(cache.whole, (rows, columns))[0])
    if strokes.any():
        usual = radius_of(cache.whole, strokes)
        radius = float(np.clip(radius, 0.6 * usual, 2 * usual))
    rect = Rect(x, y, x + 1, y + 1).grown(4 * radius + 4, cache.shape)
    down, across = np.ogrid[rect.slices]
    distance, free = np.hypot(down - y, across - x), ~taken[rect.slices]
    if request.excluded is not None:
        free &= ~np.asarray(request.excluded, bool)[rect.slices] | (distance == 0)
    dab = (distance <= max(1, radius / 4)) & free
    ring = (distance > 3 * radius) & (distance < 3 * radius + 3) & free
    local = Request(dab + 2 * ring.astype(np.uint8), 2, mode="similar", excluded=~free, split=True)
    numbers = run(ImageCache(cache.pixels[rect.slices]), local, cancelled=cancelled).instances
    click = y - rect.top, x - rect.left
    pieces = measure.label(ndimage.binary_fill_holes((numbers == numbers[click]) | dab) & free)
    own = pieces == pieces[click]
    tight = Rect.around(own)
    assert tight is not None
    return rect.left + tight.left, rect.top + tight.top, own[tight.slices]
