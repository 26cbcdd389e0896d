"""The costs that one frame of a clip gives the next: an object's place, motion and colours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.energy import Costs, Energy
from segapp._segment.image.edges import geodesic, squared_steps
from segapp._segment.image.optical_flow import affine_motion, optical_flow, warped
from segapp._segment.image.resample import Bools, Floats, blurred, evenly, resized
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture

# Log odds of the object for each cue. `python -m benchmarks.fit_clips` searches for them.
WEIGHTS = {
    "carried": 0.8,
    "depth": 0.2,
    "geodesic": 0.8,
    "bilateral": 1.2,
    "match": 0.9,
    "motion": 1.2,
    "mixtures": 0.6,
}
_SMOOTHNESS = 0.8
_PLACES = 8  # Cells of the bilateral grid along each axis, over ±3 standard deviations.
_COLOUR_CELL, _COLOUR_CELLS, _COLOUR_LOWS = 9.0, 12, (0.0, -54.0, -54.0)
_FADING = np.float32(0.97)
_MOST_ERROR = 30
_SURE = 1.5


@dataclass(frozen=True, eq=False)
class LastSeen:
    """An object in the frame before, on a small grid over the rectangle that is searched."""

    colours: Floats
    mask: Bools
    # Counts of background and object by place and colour, with older frames fading.
    counts: Floats

    @classmethod
    def of(cls, colours: Floats, mask: Bools, earlier: "LastSeen | None") -> "LastSeen":
        counts = _bilateral_counts(colours, mask)
        if earlier is not None:
            counts = _FADING * earlier.counts + (1 - _FADING) * counts
        return cls(colours, mask, counts)


def previous_frame(job: Job, energy: Energy, seen: LastSeen) -> Costs:
    domain = energy.domain
    cues = _cues(seen, resized(domain.colours, seen.mask.shape))
    odds = np.array([WEIGHTS[name] * cue for name, cue in cues.items()], np.float32).sum(axis=0)
    # An outline grows with the grid's side, and the costs with its area.
    fineness = float(np.sqrt(np.prod(domain.shape) / seen.mask.size))
    unary = _as_costs(resized(odds[None], domain.shape)[0])
    return Costs(unary, _SMOOTHNESS * fineness, weight_floor=0.05)


def marked_colours(job: Job, energy: Energy, marked: Mixture) -> Costs:
    """The colour costs of the object against its present background.

    The object's mixture is that of the marked frame, which no later mistake can change.

    The background moves on, so its mixture is fitted to what the terms before are sure of.
    """
    colours = energy.domain.colours
    background = fit_mixture(colours, energy.unary[1] > _SURE)
    return Costs(_as_costs(WEIGHTS["mixtures"] * colour_odds(background, marked, colours)))


def fit_mixture(colours: Floats, where: Bools) -> Mixture:
    chosen = np.flatnonzero(where if where.any() else ~where)
    return Mixture.fit(colours.reshape(len(colours), -1)[:, evenly(chosen, 1200)], 7, 2.0)


def colour_odds(background: Mixture, marked: Mixture, colours: Floats) -> Floats:
    return np.clip(background.cost(colours) - marked.cost(colours), -4, 4) / 2


def _cues(seen: LastSeen, colours: Floats) -> dict[str, Floats]:
    """The cues for the pixels of the next frame. Each is positive for the object."""
    flow = optical_flow(colours, seen.colours)
    before = np.concatenate([_signed_distance(seen.mask)[None], seen.colours])

    def moved(by: Floats, radius: int) -> tuple[Floats, Floats]:
        """The distance into the object, and how badly the colours then match."""
        planes = warped(before, by)
        errors = np.minimum(np.abs(planes[1:] - colours).sum(axis=0), _MOST_ERROR)
        return planes[0], blurred(errors[None], radius)[0]

    depth, error = moved(flow, 2)
    inside, outside = depth > 0, depth < -4
    camera, own = affine_motion(flow, outside), affine_motion(flow, inside)
    (_, camera_error), (rigid_depth, own_error) = moved(camera, 1), moved(own, 1)

    # Motion tells the two apart only where there is texture, and as far as the object moves
    # against its background.
    residual = np.hypot(*(flow - camera))
    noise = _median(residual[outside]) + 0.2
    speed = _median(np.hypot(*(own - camera))[inside])
    trust = np.tanh(np.abs(camera_error - own_error) / 3) * speed / (speed + 3 * noise)

    lengths = np.sqrt(squared_steps(blurred(colours, 1, passes=1))) + np.float32(0.1)
    to_core = geodesic(lengths, depth > np.clip(depth.max() / 2, 0, 5))
    to_background = geodesic(lengths, depth < -7)

    place = rigid_depth > 0
    counts = seen.counts[_bilateral_cells(colours, place if place.any() else seen.mask)]
    return {
        "carried": np.tanh(depth / 1.5) * np.exp(-error / 6),
        "depth": np.clip(5 * depth / np.sqrt(seen.mask.sum()), -3, 1),
        "geodesic": (to_background - to_core) / (to_background + to_core + 5),
        "bilateral": np.log((counts[..., 1] + 2) / (counts[..., 0] + 2)) / 3,
        "match": np.log((camera_error + 3) / (own_error + 3)),
        "motion": trust * np.tanh(np.log((residual + noise) / (speed / 2 + 2 * noise))),
    }


def _as_costs(odds: Floats) -> Floats:
    return np.stack([odds, np.zeros_like(odds)])


def _median(values: Floats) -> float:
    return float(np.median(values)) if values.size else 0.0


def _signed_distance(mask: Bools) -> Floats:
    if mask.all():
        return np.full(mask.shape, max(mask.shape), np.float32)
    distance = ndimage.distance_transform_edt
    return np.where(mask, distance(mask) - 0.5, 0.5 - distance(~mask)).astype(np.float32)


def _bilateral_cells(colours: Floats, mask: Bools) -> NDArray[np.intp]:
    """Each pixel's cell by its place within the object and its colour (Märki et al. 2016)."""
    cells = np.zeros(mask.shape, np.intp)
    every = np.arange(mask.shape[0])[:, None], np.arange(mask.shape[1])
    for own, places in zip(np.nonzero(mask), every, strict=True):
        scaled = ((places - own.mean()) / (6 * (own.std() + 1)) + 0.5) * _PLACES
        cells = cells * _PLACES + np.clip(scaled, 0, _PLACES - 1).astype(np.intp)
    lows = _COLOUR_LOWS if len(colours) >= 3 else (0.0, 0.0)
    for plane, low in zip(colours, lows, strict=False):
        scaled = np.clip((plane - low) / _COLOUR_CELL, 0, _COLOUR_CELLS - 1)
        cells = cells * _COLOUR_CELLS + scaled.astype(np.intp)
    return cells


def _bilateral_counts(colours: Floats, mask: Bools) -> Floats:
    """Count the object's and the background's pixels in each cell of the bilateral grid.

    (cells, 2), blurred into the neighbouring cells.
    """
    shape = (_PLACES, _PLACES, *[_COLOUR_CELLS] * min(len(colours), 3))
    labelled = 2 * _bilateral_cells(colours, mask) + mask
    counts = np.bincount(labelled.ravel(), minlength=2 * np.prod(shape)).astype(np.float32)
    for axis in range(len(shape)):
        along = np.moveaxis(counts.reshape(*shape, 2), axis, 0)
        spilt = along * np.float32(0.5 if axis < 2 else 0.3)
        along[1:] += spilt[:-1]
        along[:-1] += spilt[1:]
    return counts.reshape(-1, 2)
