"""Has the object model part the objects: it answers points, and the likeliest answers are kept."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import expit, logit

from segapp._base.threads import run_each
from segapp._learning.things import Things
from segapp._networks.sam.model import QUICK_SIDE, Prompt
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools, Floats, Rect, Shape, resized
from segapp._segment.terms.sam.embeddings import embedded

_GRID = QUICK_SIDE // 4, QUICK_SIDE // 4  # Of the model's logits
_SURE = 8.0
# The model is used if the objects' radius spans this many logits, and they are no more than that.
_LEAST_RADIUS, _MOST_OBJECTS = 2.5, 60
# Points are asked about in rounds, so that a clear answer spares the others that lie on it.
_MOST_POINTS, _ROUND, _CLEAR = 180, 12, 0.85
_KEPT = 0.4
# Outlines have missed a part of an object if they leave this share of it, with this belief.
_MISSED_SHARE, _MISSED_BELIEF = 0.25, 0.85
_SIZE_SLACK = 0.3  # In logarithms of length
_SOLITARY = 0.01  # Below this crowding, the examples' objects do not touch.
# A mask's log-odds of being one whole object are a weighted sum of these measures.
_WEIGHTS = {
    "bias": -10.8,
    "quality": 3.5,  # The IoU that the model expects
    "stability": 4.5,  # How little a change of threshold changes it
    "inside": 4.0,  # The classifier's belief in its pixels
    "in one piece": 4.5,
    "cut off": -6.5,  # The belief in the pixels round it, beyond what crowding explains
    "too small": -7.0,  # In logarithms of length, beyond the examples' range
    "too large": -3.0,
    "at the edge": -0.7,
}


@dataclass(frozen=True, eq=False)
class Outline:
    """One of the object model's masks, as logits over the whole image, and its score."""

    logits: Floats
    score: float


def suits(things: Things, belief: Floats, shape: Shape) -> bool:
    """Whether objects like these are large and few enough for one look at the whole image.

    `belief` is each cell's probability of belonging to an object, on any grid.
    """
    pixels, area = shape[0] * shape[1], float(np.median(things.areas))
    radius = np.sqrt(area / np.pi / pixels) * _GRID[0]
    return bool(
        radius >= _LEAST_RADIUS and belief.mean() * pixels <= _MOST_OBJECTS * things.areas.mean()
    )


def outlines(
    image: ImageCache, shares: Floats, things: Things, prior: str, check: Callable[[], None]
) -> list[Outline]:
    """The objects, best first. `shares` are the probabilities of the classes in `things.ids`."""
    shares = resized(shares, _GRID)
    belief = shares.sum(axis=0)
    cell_area = image.shape[0] * image.shape[1] / belief.size
    points = _points(belief > 0.5, np.sqrt(np.quantile(things.areas, 0.25) / cell_area))
    if not points:
        return []
    model, embedding = embedded(image, prior, Rect.whole(image.shape), check, QUICK_SIDE)
    sizes = [
        np.array(things.size_range(class_id)) - np.log(cell_area) / 2 for class_id in things.ids
    ]

    def answers(point: tuple[int, int]) -> list[Outline]:
        check()
        masks = model.decode(embedding, Prompt((np.array([point[::-1]]) + 0.5) / _GRID[0]))
        return [
            Outline(logits, _score(logits, quality, shares, sizes, things.crowding))
            for logits, quality in zip(masks.logits([1, 2, 3]), masks.quality[1:], strict=True)
        ]

    kept: list[Outline] = []
    settled = np.zeros(_GRID, bool)
    for _ in range(_MOST_POINTS // _ROUND):
        asked, points = points[:_ROUND], points[_ROUND:]
        for found in run_each(answers, asked):
            kept += [outline for outline in found if outline.score >= _KEPT]
            for outline in found:
                settled |= (outline.logits > 0) & (outline.score >= _CLEAR)
        points = [point for point in points if not settled[point]]
    found = list(_disjoint(kept, max(high for _, high in sizes)))
    return _completed(found, shares, sizes) if things.crowding < _SOLITARY else found


def odds(found: Sequence[Outline]) -> Floats:
    """The log-odds that each cell belongs to one of the objects."""
    best = np.full(_GRID, -_SURE, np.float32)
    for outline in found:
        np.maximum(best, outline.logits, out=best)
    return np.minimum(best, _SURE)


def owners(found: Sequence[Outline], shape: Shape) -> NDArray[np.int32]:
    """For each pixel in or near an outline, the place from 1 of the likeliest. Elsewhere 0."""
    numbers, best = np.zeros(shape, np.int32), np.full(shape, -_SURE / 2, np.float32)
    for number, outline in enumerate(found, start=1):
        extent = Rect.around(outline.logits > 0)
        assert extent is not None
        rect = extent.grown(2, _GRID).rescaled(_GRID, shape)
        # Where two are sure of a pixel, the better one has it.
        logits = resized(outline.logits[None], shape, rect)[0].clip(None, 2)
        numbers[rect.slices][logits > best[rect.slices]] = number
        np.maximum(best[rect.slices], logits, out=best[rect.slices])
    return numbers


def _points(mask: Bools, length: float) -> list[tuple[int, int]]:
    """Rows and columns spread over a mask, several to an object of this length.

    Any first few of them lie far apart and deep inside.
    """
    depth = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
    cells = np.argwhere(depth >= np.clip(length / 8, 1, 2))
    weights, gaps = np.sqrt(depth[*cells.T]), np.full(len(cells), float(_GRID[0]))
    points: list[tuple[int, int]] = []
    while len(points) < 3 * _MOST_POINTS and (free := gaps > max(2, 0.3 * length)).any():
        row, column = cells[(free * weights * np.minimum(gaps, 1.5 * length)).argmax()].tolist()
        points.append((row, column))
        gaps = np.minimum(gaps, np.hypot(cells[:, 0] - row, cells[:, 1] - column))
    return points


def _score(
    logits: Floats, quality: float, shares: Floats, sizes: Sequence[NDArray], crowding: float
) -> float:
    """From 0 to 1: how likely a mask is to be one whole object."""
    mask = logits > 0
    if (area := np.count_nonzero(mask)) < 4:
        return 0.0
    inside, length = shares[:, mask].mean(axis=1), np.log(area) / 2
    low, high = sizes[inside.argmax()]
    ring = ndimage.maximum_filter(mask, 7) & ~ndimage.maximum_filter(mask, 3)
    around = shares[:, ring].sum() / max(1, np.count_nonzero(ring))
    pieces = np.bincount(ndimage.label(mask, np.ones((3, 3)))[0].ravel())[1:]
    measures = {
        "bias": 1,
        "quality": quality,
        "stability": np.count_nonzero(logits > 1) / np.count_nonzero(logits > -1),
        "inside": inside.sum(),
        "in one piece": pieces.max() / area,
        "cut off": max(0, around - crowding),
        "too small": max(0, low - length),
        "too large": max(0, length - high),
        "at the edge": (mask[[0, -1]].sum() + mask[:, [0, -1]].sum()) / np.sqrt(area),
    }
    score = float(expit(sum(_WEIGHTS[name] * value for name, value in measures.items())))
    return score * min(1, float(inside.sum()) / 0.5) ** 2  # A fine object of no known class.


def _completed(found: list[Outline], shares: Floats, sizes: Sequence[NDArray]) -> list[Outline]:
    """Put a whole piece of the classifier's mask in place of outlines that miss much of it.

    To the object model, a cup on its saucer is two things, and neither is like the examples.
    """
    belief = shares.sum(axis=0)
    pieces, count = ndimage.label(belief > 0.5)
    outlined = odds(found) > 0
    for number in range(1, count + 1):
        piece = pieces == number
        area, missed = np.count_nonzero(piece), belief[piece & ~outlined]
        low, high = sizes[shares[:, piece].sum(axis=1).argmax()]
        has_usual_size = low - _SIZE_SLACK <= np.log(area) / 2 <= high + _SIZE_SLACK
        if has_usual_size and len(missed) > _MISSED_SHARE * area and missed.mean() > _MISSED_BELIEF:
            parts = [each for each in found if piece[each.logits > 0].mean() > 0.5]
            own = logit(belief.clip(1e-3, 1 - 1e-3))
            own[~ndimage.maximum_filter(piece, 3)] = -_SURE
            whole = Outline(np.maximum(own, odds(parts)), float(missed.mean()))
            found = [*(each for each in found if each not in parts), whole]
    return found


def _disjoint(found: Sequence[Outline], longest: float) -> Iterator[Outline]:
    """The best first, and none that better ones cover much of.

    Length counts beside the score, up to the logarithm `longest`. Otherwise a well-rated shirt
    would displace its wearer, as soon as the examples have a person of a shirt's size.
    """

    def worth(outline: Outline) -> float:
        return outline.score * min(np.sqrt(np.count_nonzero(outline.logits > 0)), np.exp(longest))

    taken = np.zeros(_GRID, bool)
    for outline in sorted(found, key=worth, reverse=True):
        mask = outline.logits > 0
        if np.count_nonzero(mask & taken) < 0.3 * np.count_nonzero(mask):
            taken |= mask
            yield outline
