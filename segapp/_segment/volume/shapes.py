"""An object's shape between and beyond its keyframes, as a signed distance within each slice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.boxes import along
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Bools, Floats, cells_of, resized
from segapp._segment.volume.keyframes import AXES, Keyframe, across

# With no mark to end it, an object is expected to reach this many of its radii past its last key.
_REACH = 2.0
# How much of its confidence the shape keeps far beyond such an end.
_LEAST_TRUST = 0.4
_TAPER = 1.6
_BULGE = 1.0
# The share of its slant that it keeps past its last key.
_DRIFT = 0.6


@dataclass(frozen=True, eq=False)
class Outline:
    """One object on a keyframe, in the grid's cells. With an empty `mask` it has ended."""

    index: int
    mask: Bools
    marked: Bools
    depth: Floats

    @property
    def centre(self) -> NDArray:
        return np.argwhere(self.mask).mean(axis=0)


def signed_distance(mask: Bools, spacing: NDArray) -> Floats:
    """The distance to a mask's outline, positive inside."""
    if mask.all() or not mask.any():
        far = np.max(spacing * mask.shape)
        return np.full(mask.shape, far if mask.any() else -far, np.float32)
    inner, outer = (ndimage.distance_transform_edt(side, spacing) for side in (mask, ~mask))
    return (inner - outer - np.where(mask, 0.5, -0.5) * spacing.min()).astype(np.float32)


def on_grid(key: Keyframe, domain: Domain, layer: Bools) -> tuple[int, Floats] | None:
    """A keyframe's index in the grid, and the share of each cell that a layer of it covers."""
    (axis, index), box = key.where, domain.box
    if not box.start[axis] <= index < box.stop[axis]:
        return None
    part = layer[*(box.slices[other] for other in across(axis))]
    cell = cells_of(box.shape[axis], domain.shape[axis])[index - box.start[axis]]
    shape = tuple(domain.shape[other] for other in across(axis))
    return int(cell), resized(part[None].astype(np.float32), shape)[0]


def outlines(
    keys: Sequence[Keyframe], domain: Domain, plane: int, surround: int
) -> list[list[Outline]]:
    """For each axis, in order along it, the keys that say something of one plane."""
    found: list[dict[int, Outline]] = [{} for _ in AXES]
    for key in keys:
        own, axis = key.labels == plane, key.where.axis
        lost = key.changed is not None and not own.any() and key.marked.any()
        ended = lost or (key.labels == surround).all()
        share, marked = on_grid(key, domain, own), on_grid(key, domain, key.marked)
        if share and marked and (share[1].any() or (ended and key.marked.any())):
            mask = share[1] >= max(min(0.5, share[1].max()), 1e-6)
            if share[0] in found[axis]:
                mask |= found[axis][share[0]].mask
            depth = signed_distance(mask, domain.spacing[across(axis)])
            found[axis][share[0]] = Outline(share[0], mask, marked[1] > 0, depth)
    return [[each[index] for index in sorted(each)] for each in found]


def interpolated(by_axis: list[list[Outline]], domain: Domain) -> tuple[Floats, Floats] | None:
    """The signed distance, and how far it can be trusted. The nearest key's axis counts most."""
    sums = np.zeros((3, *domain.shape), np.float32)
    for axis, keys in enumerate(by_axis):
        if held := [key.index for key in keys if key.mask.any()]:
            away = np.abs(np.arange(domain.shape[axis])[:, None] - held).min(axis=1)
            weights = 1 / (away * domain.spacing[axis] + domain.spacing.min()) ** 2
            for index, weight in enumerate(weights.astype(np.float32)):
                depth, trust = _between(keys, index, domain.spacing[axis])
                for total, value in zip(sums, (depth, trust, 1), strict=True):
                    total[along(axis, index)] += weight * value
    return (sums[0] / sums[2], sums[1] / sums[2]) if sums[2].any() else None


def _between(keys: list[Outline], index: int, step: float) -> tuple[Floats, float]:
    sides = [key for key in keys[::-1] if key.index <= index], [k for k in keys if k.index > index]
    low, high = (next((key for key in side if key.mask.any()), None) for side in sides)
    if low and low.index == index:
        return low.depth, 1.0
    if low and high and _are_joined(low, high, keys, step):
        share = (index - low.index) / (high.index - low.index)
        shift = _shift(low, high)
        early, late = _moved(low.depth, share * shift), _moved(high.depth, (share - 1) * shift)
        # Most things bulge, so the larger outline holds out for longer.
        lean = _BULGE * (high.mask.sum() - low.mask.sum()) / (high.mask.sum() + low.mask.sum())
        share += lean * share * (1 - share)
        return np.float32(1 - share) * early + np.float32(share) * late, 1.0
    caps = [_cap(key, keys, index, step) for key in (low, high) if key]
    return np.max([depth for depth, _ in caps], axis=0), min(trust for _, trust in caps)


def _shift(low: Outline, high: Outline) -> NDArray:
    """The sideways offset between two outlines.

    Outlines are aligned before they are blended, or a slanting object would be pinched.
    """
    return high.centre - low.centre


def _are_joined(low: Outline, high: Outline, keys: list[Outline], step: float) -> bool:
    """Whether two outlines belong to one object.

    Not if they are too far apart sideways, or a slice between them is marked as empty.
    """
    span = high.index - low.index
    if (low.depth + high.depth).max() < -2 * span * step:
        return False
    for key in keys:
        if low.index < key.index < high.index:
            moved = _moved(low.depth, (key.index - low.index) / span * _shift(low, high))
            if (moved[key.marked] > 0).any():
                return False
    return True


def _cap(key: Outline, keys: list[Outline], index: int, step: float) -> tuple[Floats, float]:
    """The shape past its last key: it tapers off, towards the slice that ends it if any."""
    radius, way = float(key.depth.max()), int(np.sign(index - key.index))
    ahead = [
        other
        for other in keys[::way]
        if (other.index - key.index) * way > 0 and not other.mask.any()
    ]
    for end in ahead:
        length = abs(end.index - key.index)
        near = end.marked & (key.depth > -radius - 1.5 * length * step)
        if near.any():
            share = abs(index - key.index) / length
            shift = 0.5 * min(share, 1) * (np.argwhere(near).mean(axis=0) - key.centre)
            return _moved(key.depth, shift) - np.float32(_TAPER * radius * share**2), 1.0
    share = abs(index - key.index) * step / max(_REACH * radius, 3 * step)
    behind = [
        other for other in keys[::-way] if (other.index - key.index) * way < 0 and other.mask.any()
    ]
    depth = key.depth
    pair = [*behind[:1], key][::way]
    if behind and _are_joined(pair[0], pair[1], keys, step):
        slope = _shift(behind[0], key) / (key.index - behind[0].index)
        depth = _moved(depth, _DRIFT * slope * (index - key.index))
    return depth - np.float32(radius * share**2), max(1 - share / 2, _LEAST_TRUST)


def _moved(depth: Floats, shift: NDArray) -> Floats:
    return ndimage.shift(depth, shift, order=1, mode="nearest")
