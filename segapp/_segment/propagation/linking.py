"""Links the objects of each frame into tracks, with newcomers and divisions.

From one frame to the next, every nearby link and division has a gain, and HiGHS picks the best set
that uses each object once. laptrack links first and divides afterwards, so it cannot use the fact
that two daughters together have their mother's size and place.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.spatial import KDTree

from segapp._model.mask import Mask

# Costs are squared errors in standard deviations. This is that of a track that begins or ends.
_UNLINKED = 6.0
_DIVIDING, _SKIPPING = 5.0, 2.0
# The standard deviation of the log of a size. A cut or a merged object changes its size at will,
# so that cost has a cap.
_SIZE_SPREAD, _MOST_FOR_SIZE = 0.3, 4.0
# In diameters: the least standard deviation of a step, and the most between two daughters.
_LEAST_STEP, _SISTERS = 0.25, 2.5
# A track is continued after so many frames without its object.
_LONGEST_GAP = 2
_NEIGHBOURS = 6


class Link(NamedTuple):
    """An object's `track`, from 1, and the track that divided to begin it, if any."""

    track: int
    parent: int | None = None


@dataclass(frozen=True)
class _Spot:
    centre: NDArray
    size: float
    kind: int
    time: int


def linked(
    frames: Iterable[Sequence[tuple[Mask, int]]],
    spacing: Sequence[float] | None = None,
) -> list[list[Link]]:
    """A link for each (mask, class) of each frame. Only objects of one class are linked."""
    spots = [[_spot(*obj, time, spacing) for obj in frame] for time, frame in enumerate(frames)]
    if not (every := [spot for frame in spots for spot in frame]):
        return [[] for _ in spots]
    ndim = len(every[0].centre)
    diameter = float(np.median([spot.size for spot in every])) ** (1 / ndim) * 1.2
    step = max(_usual_step(spots), _LEAST_STEP * diameter)
    fresh, links = count(1), []
    open_ends: list[tuple[_Spot, Link]] = []
    for time, news in enumerate(spots):
        found: dict[int, Link] = {}
        chosen = dict(_chosen([spot for spot, _ in open_ends], news, step, diameter))
        for old, heirs in chosen.items():
            link = open_ends[old][1]
            for new in heirs:
                found[new] = link if len(heirs) == 1 else Link(next(fresh), link.track)
        links.append([found.get(new) or Link(next(fresh)) for new in range(len(news))])
        waiting = (end for old, end in enumerate(open_ends) if old not in chosen)
        open_ends = [end for end in waiting if time - end[0].time <= _LONGEST_GAP]
        open_ends += zip(news, links[-1], strict=True)
    return links


def _spot(mask: Mask, kind: int, time: int, spacing: Sequence[float] | None) -> _Spot:
    sides = np.ones(mask.box.ndim) if spacing is None else np.array(spacing, float)
    centre = np.argwhere(mask.pixels()).mean(axis=0) + mask.box.start
    return _Spot(centre * sides, mask.area * float(sides.prod()), kind, time)


def _usual_step(spots: Sequence[Sequence[_Spot]]) -> float:
    """About the standard deviation of a step, from how far each object is from the next frame's."""
    steps = [
        KDTree([spot.centre for spot in news]).query([spot.centre for spot in olds])[0]
        for olds, news in pairwise(spots)
        if olds and news
    ]
    return 1.2 * float(np.median(np.concatenate(steps))) if steps else 0.0


def _chosen(
    olds: Sequence[_Spot], news: Sequence[_Spot], step: float, diameter: float
) -> list[tuple[int, tuple[int, ...]]]:
    """The best continuations: each is an old object, and the one or two that it becomes."""
    if not (olds and news):
        return []
    tree, options, gains = KDTree([spot.centre for spot in news]), [], []
    reach = 4 * step + _SISTERS * diameter / 2
    nearest = tree.query([spot.centre for spot in olds], _NEIGHBOURS, distance_upper_bound=reach)[1]
    for old, (spot, places) in enumerate(zip(olds, nearest.tolist(), strict=True)):
        near = [new for new in sorted(places) if new < len(news) and news[new].kind == spot.kind]
        for heirs in (*combinations(near, 1), *combinations(near, 2)):
            if (gain := _gain(spot, [news[new] for new in heirs], step, diameter)) > 0:
                options.append((old, heirs))
                gains.append(gain)
    if not options:
        return []
    uses = [
        (row, column)
        for column, (old, heirs) in enumerate(options)
        for row in (old, *(len(olds) + new for new in heirs))
    ]
    once = optimize.LinearConstraint(
        sparse.csr_array((np.ones(len(uses)), np.transpose(uses))), ub=1
    )
    best = optimize.milp(-np.array(gains), integrality=1, bounds=(0, 1), constraints=once)
    return [option for option, taken in zip(options, best.x, strict=True) if taken > 0.5]


def _gain(old: _Spot, heirs: Sequence[_Spot], step: float, diameter: float) -> float:
    """What it saves if `old` becomes `heirs`, beside leaving them all unlinked."""
    frames, size = heirs[0].time - old.time, sum(heir.size for heir in heirs)
    centre = sum(heir.centre for heir in heirs) / len(heirs)
    cost = np.square(centre - old.centre).sum() / (frames * step**2) + _SKIPPING * (frames - 1)
    growth = (np.log(size / old.size) / _SIZE_SPREAD) ** 2
    if len(heirs) == 1:
        return float(2 * _UNLINKED - cost - min(growth, _MOST_FOR_SIZE))
    first, second = heirs
    if np.linalg.norm(first.centre - second.centre) > _SISTERS * diameter + step:
        return 0.0
    unequal = (np.log(first.size / second.size) / (2 * _SIZE_SPREAD)) ** 2
    return float(3 * _UNLINKED - _DIVIDING - cost - growth - unequal)
