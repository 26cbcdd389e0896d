"""Parts a label's touching objects, by what its stroked ones show of size, shape and edge."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import measure

from segapp._segment.boxes import along
from segapp._segment.image.domain import Domain
from segapp._segment.image.features import radius_under
from segapp._segment.image.resample import (
    Bools,
    Floats,
    evenly,
    nearest,
    resized_slices,
    shrunk_marks,
)
from segapp._segment.instances.candidates import COMPARED, Candidates, candidates
from segapp._segment.instances.choosing import chosen, examples
from segapp._segment.instances.necks import split_at_necks

# Larger objects are looked at on a reduced grid, where their radius is this; by the number of axes.
_RADIUS = {2: 13, 3: 7}
# A volume's candidates take about 150 bytes a cell. A larger one is split at its necks alone.
_MOST_CELLS = 12_000_000
# Six sides cut many of a volume's objects. With less than this share of the examples' size left,
# nearly all of one lies outside, and it is not counted.
_SLIVER = 0.2
# Examples whose log elongation is above this are stretches of a tube or a network, which has no
# objects to part. An image's appearance model tells that by itself.
_TUBE = 1.0


@dataclass(frozen=True, eq=False)
class Examples:
    """The stroked objects: about how large they are, and a row of features for each."""

    radius: float
    features: Floats

    @property
    def area(self) -> float:
        share = np.exp(2 * np.median(self.features[:, 0])) if len(self.features) else 1
        return float(np.pi * self.radius**2 * share)


def radius_of(domain: Domain, strokes: Bools) -> float:
    """About the radius of the stroked objects of an image, from its colours."""
    places = np.divmod(evenly(np.flatnonzero(strokes), 1000), strokes.shape[1])
    return max(3.0, radius_under(domain, places)[0])


def radius_in_mask(mask: Bools, strokes: Bools, spacing: NDArray) -> float:
    """About the radius of the stroked objects of a volume: how deep strokes lie in their slice."""
    counts = [np.bincount(at) for at in np.unravel_index(np.flatnonzero(strokes), mask.shape)]
    axis = int(np.argmax([each.max() for each in counts]))
    where = along(axis, int(counts[axis].argmax()))
    solid = np.pad(ndimage.binary_fill_holes(mask[where]), 1)
    depth = ndimage.distance_transform_edt(solid, np.delete(spacing, axis))[1:-1, 1:-1]
    numbers = measure.label(strokes[where])
    depths = ndimage.maximum(depth, numbers, range(1, numbers.max() + 1))
    # Neighbours that touch an object make it seem deeper, so a low quantile is nearer the truth.
    return max(2.0, float(np.quantile(depths, 0.2)))


def candidates_in(
    domain: Domain, mask: Bools, radius: float, check: Callable[[], None]
) -> Candidates | None:
    """The candidates on a grid of square cells, which is reduced if the objects are large.

    None if that leaves nothing of the mask, or is too large.
    """
    usual, sides = _RADIUS[mask.ndim], domain.pixel_spacing * mask.shape
    step = radius / usual if radius > 1.3 * usual else 1
    shape = tuple(max(1, round(side / step)) for side in sides)
    if mask.ndim == 2:
        mask = nearest(mask, shape)
    else:  # Thick slices are interpolated, or their steps would look like necks.
        if math.prod(shape) > _MOST_CELLS:
            return None
        mask = resized_slices((one[None] for one in mask), shape)[0] > 0.5
    if not mask.any():
        return None
    return candidates(domain.colours_on(shape), mask, radius / step, check)


def split(
    domain: Domain,
    mask: Bools,
    strokes: Bools,
    slips: Bools,
    keep: Bools,
    taught: Examples | None,
    check: Callable[[], None],
) -> tuple[NDArray[np.int32], Examples]:
    """Split a mask into its objects.

    Numbers, in no order, on the objects of `mask`. Without `taught` the strokes teach.

    A piece that is nothing like the examples is left out, unless it has a pixel to `keep`.
    `slips` are background strokes on objects, which do not make them two.
    """
    if taught:
        radius = taught.radius
    elif mask.ndim == 2:
        radius = radius_of(domain, strokes)
    else:
        radius = radius_in_mask(mask, strokes, domain.pixel_spacing)
    found = candidates_in(domain, mask | slips, radius, check)
    if found is None:
        none = Examples(radius, np.empty((0, COMPARED), np.float32))
        pieces = measure.label(mask).astype(np.int32)
        split_at_necks(pieces, check, domain.pixel_spacing)
        return pieces, taught or none
    stroked, kept = (
        shrunk_marks(x.view(np.uint8), found.fragments.shape) > 0 for x in (strokes, keep)
    )
    taught = taught or Examples(radius, examples(found, stroked))
    if mask.ndim == 3 and len(taught.features) and np.median(taught.features[:, 2]) > _TUBE:
        return measure.label(mask).astype(np.int32), taught
    numbers = chosen(found, taught.features, stroked, kept)[found.fragments]
    if (
        mask.ndim == 3
        and (sizes := np.bincount(numbers.ravel())[numbers[stroked & (numbers > 0)]]).size
    ):
        numbers = _without_slivers(numbers, _SLIVER * np.median(sizes), kept)
    return spread(numbers, mask, keep), taught


def _without_slivers(numbers: NDArray[np.int32], least: float, keep: Bools) -> NDArray[np.int32]:
    """Leave out what the volume's sides have cut down to fewer than `least` cells."""
    sizes = np.bincount(numbers.ravel())
    is_sliver = np.zeros(len(sizes), bool)
    for axis in range(numbers.ndim):
        is_sliver[numbers[along(axis, [0, -1])]] = True
    is_sliver &= sizes < least
    is_sliver[numbers[keep]] = False
    return numbers * ~is_sliver[numbers]


def spread(numbers: NDArray[np.int32], mask: Bools, keep: Bools) -> NDArray[np.int32]:
    """Spread objects' numbers over all of a mask.

    Numbers on the mask, from a grid that may be coarser and objects that may fall short.

    Of what is left, a piece with a pixel to `keep` is an object.
    """
    numbers = np.where(numbers > 0, numbers, ndimage.maximum_filter(numbers, 3))
    numbers = nearest(numbers, mask.shape) * mask
    if (lost := keep & mask & (numbers == 0)).any():
        rest = measure.label(mask & (numbers == 0))
        numbers = np.where(np.isin(rest, rest[lost]), rest + numbers.max(), numbers)
    return numbers
