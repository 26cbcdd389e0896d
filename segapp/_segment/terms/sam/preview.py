"""The outline of the instance that a first click would give."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from skimage.measure import find_contours

from segapp._networks.sam.model import MASK_SIDE
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Rect
from segapp._segment.terms.sam.embeddings import cached
from segapp._segment.terms.sam.instances import find
from segapp._segment.terms.sam.predictions import SURE, Encoded
from segapp._segment.terms.sam.strokes import Stroke

# Shorter curves are specks and pinholes, which a solve smooths away.
_SHORTEST = 16


def outline_at(cache: ImageCache, prior: str, point: tuple[float, float]) -> list[NDArray]:
    """The outline of the object under a point, as the model sees it.

    Closed curves of (n, 2) x and y. There are none until the image has been encoded.
    """
    whole = Rect.whole(cache.shape)
    if (found := cached(cache, prior, whole)) is None:
        return []
    image = Encoded(*found, whole, lambda: None)
    (instance,) = find(image, 1, [Stroke(1, np.array([point]))], None)
    curves = find_contours(np.pad(gaussian_filter(instance.odds, 1.2), 1, constant_values=-SURE), 0)
    least = min(_SHORTEST, max(map(len, curves), default=0))
    scale = np.array(whole.shape[::-1]) / MASK_SIDE
    return [(curve[:, ::-1] - 0.5) * scale for curve in curves if len(curve) >= least]
