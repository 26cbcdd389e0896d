"""Parts a label's touching objects, by what its stroked ones show of size, shape and edge."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import measure

from segapp._segment.image.domain import Domain
from segapp._segment.image.features import radius_under
from segapp._segment.image.resample import Bools, Floats, evenly, nearest, resized, shrunk_marks
from segapp._segment.instances.candidates import COMPARED, Candidates, candidates
from segapp._segment.instances.choosing import chosen, examples

# Larger objects are looked at in a reduced image, where their radius is this.
_RADIUS = 13


@dataclass(frozen=True, eq=False)
class Examples:
    """The stroked objects: about how large they are, and a row of features for each."""

    radius: float
    features: Floats

    @property
    def area(self) -> float:
        share = np.exp(2 * np.median(self.features[:, 0])) if len(self.features) else 1
        return float(np.pi * self.radius**2 * share)


def radius_of(crop: Domain, strokes: Bools) -> float:
    places = np.divmod(evenly(np.flatnonzero(strokes), 1000), strokes.shape[1])
    return max(3.0, radius_under(crop, places)[0])


def candidates_in(
    crop: Domain, mask: Bools, radius: float, check: Callable[[], None]
) -> Candidates | None:
    """On a reduced grid if the objects are large."""
    step = radius / _RADIUS if radius > 1.3 * _RADIUS else 1
    shape = tuple(max(1, round(side / step)) for side in mask.shape)
    mask = nearest(mask, shape)
    if not mask.any():
        return None
    return candidates(resized(crop.space.convert(crop.pixels), shape), mask, radius / step, check)


def split(
    crop: Domain,
    mask: Bools,
    strokes: Bools,
    slips: Bools,
    keep: Bools,
    taught: Examples | None,
    check: Callable[[], None],
) -> tuple[NDArray[np.int32], Examples]:
    """Numbers, in no order, on the objects of `mask`. Without `taught` the strokes teach.

    A piece that is nothing like the examples is left out, unless it has a pixel to `keep`.
    `slips` are background strokes on objects, which do not make them two.
    """
    radius = taught.radius if taught else radius_of(crop, strokes)
    found = candidates_in(crop, mask | slips, radius, check)
    if found is None:
        none = Examples(radius, np.empty((0, COMPARED), np.float32))
        return measure.label(mask).astype(np.int32), taught or none
    stroked, kept = (
        shrunk_marks(x.view(np.uint8), found.fragments.shape) > 0 for x in (strokes, keep)
    )
    taught = taught or Examples(radius, examples(found, stroked))
    numbers = chosen(found, taught.features, stroked, kept)[found.fragments]
    return spread(numbers, mask, keep), taught


def spread(numbers: NDArray[np.int32], mask: Bools, keep: Bools) -> NDArray[np.int32]:
    """Numbers on the mask, from a grid that may be coarser and objects that may fall short.

    Of what is left, a piece with a pixel to `keep` is an object.
    """
    numbers = np.where(numbers > 0, numbers, ndimage.maximum_filter(numbers, 3))
    numbers = nearest(numbers, mask.shape) * mask
    if (lost := keep & mask & (numbers == 0)).any():
        rest = measure.label(mask & (numbers == 0))
        numbers = np.where(np.isin(rest, rest[lost]), rest + numbers.max(), numbers)
    return numbers
