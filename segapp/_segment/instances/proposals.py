"""Asks Segment Anything about each object that was found without it, and keeps the best answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import measure

from segapp._base.threads import run_each
from segapp._base.waits import waiting
from segapp._networks.sam.model import GRID, SIDE, Prompt
from segapp._segment.image.resample import Bools, Rect, Shape, resized
from segapp._segment.job import Job
from segapp._segment.terms.sam.embeddings import embedded

# In the model's picture, an object's radius should be at least this.
_RADIUS = 8
# As many encodings as stay in memory.
_MOST_TILES = 12
# The weight of each of `Evidence.cues`. They were chosen on the training images, where a logistic
# regression of the IoU ranked worse.
_WEIGHTS = (-5.7, 4.0, 2.0, -0.5, -1.0, 2.0, 2.5, 4.0)


@dataclass(frozen=True, eq=False)
class Proposal:
    """`quality` is the IoU that the model expects, or None for an object found without it."""

    rect: Rect
    pixels: Bools
    quality: float | None = None
    stability: float = 0.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """A label's mask, its objects as found without the model, and the stroked ones' area."""

    mask: Bools
    numbers: NDArray[np.int32]
    areas: NDArray
    usual: float

    def cues(self, proposal: Proposal) -> list[float]:
        under = self.numbers[proposal.rect.slices][proposal.pixels]
        size = np.log(len(under) / self.usual)
        found, shared = np.unique(under[under > 0], return_counts=True)
        agreement = (shared / (len(under) + self.areas[found] - shared)).max(initial=0)
        inside = self.mask[proposal.rect.slices][proposal.pixels].mean()
        asked = proposal.quality is not None
        sizes = max(-size, 0), max(size, 0)
        return [
            1,
            proposal.quality or 0,
            proposal.stability,
            *sizes,
            inside,
            asked * agreement,
            not asked,
        ]


def tiles(shape: Shape, radius: float) -> list[Rect]:
    """The parts that are encoded, before their margins. None if the objects would be too small."""
    for least in (_RADIUS, _RADIUS / 2):
        rows, columns = (int(np.ceil(side * least / (SIDE * radius))) for side in shape)
        if rows * columns <= _MOST_TILES:
            cells = (Rect(x, y, x + 1, y + 1) for y in range(rows) for x in range(columns))
            return [cell.rescaled((rows, columns), shape) for cell in cells]
    return []


def proposed(job: Job, evidence: Evidence, radius: float) -> NDArray[np.int32]:
    """Numbers, in no order. What the first answers leave of the mask is asked about in turn."""
    if not tiles(evidence.mask.shape, radius):
        return evidence.numbers
    proposals = list(pieces(evidence.numbers))
    proposals += asked(job, proposals, radius)
    rest = leftovers(evidence, best(evidence, proposals), radius)
    return best(evidence, proposals + asked(job, rest, radius))


def pieces(numbers: NDArray) -> Iterator[Proposal]:
    for number, at in enumerate(ndimage.find_objects(numbers), start=1):
        if at:
            yield Proposal(
                Rect(at[1].start, at[0].start, at[1].stop, at[0].stop), numbers[at] == number
            )


def leftovers(evidence: Evidence, numbers: NDArray, radius: float) -> list[Proposal]:
    side = 2 * max(1, round(radius / 5)) + 1
    return list(pieces(measure.label(ndimage.minimum_filter(evidence.mask & (numbers == 0), side))))


def best(evidence: Evidence, proposals: list[Proposal]) -> NDArray[np.int32]:
    """The likeliest first, and none that earlier ones cover much of."""
    numbers = np.zeros(evidence.mask.shape, np.int32)
    odds = np.array([np.dot(_WEIGHTS, evidence.cues(proposal)) for proposal in proposals])
    for place in np.argsort(-odds, kind="stable")[: np.count_nonzero(odds > 0)]:
        proposal = proposals[place]
        free = proposal.pixels & (numbers[proposal.rect.slices] == 0)
        if free.sum() > 0.7 * proposal.pixels.sum():
            numbers[proposal.rect.slices][_largest(free)] = place + 1
    return numbers


def asked(job: Job, things: list[Proposal], radius: float) -> list[Proposal]:
    """The model's three readings of a point at the heart of each thing."""
    assert job.request.prior is not None
    prior, found = job.request.prior, []
    with waiting("The object model is outlining the objects", len(things)) as wait:
        for rect, points in _batches(things, job.marks.shape, radius):
            model, embedding = embedded(job.cache, prior, rect, job.progress.check)
            job.progress.check()
            ask = partial(_readings, partial(model.decode, embedding), rect, radius)
            for readings in run_each(ask, points):
                found += readings
            wait.done += len(points)
    return found


def _batches(
    things: list[Proposal], shape: Shape, radius: float
) -> Iterator[tuple[Rect, list[tuple[tuple[int, int], int]]]]:
    """A rectangle to encode, and the heart and the size of some of the things in it."""
    todo = [(_heart(proposal), max(proposal.rect.shape)) for proposal in things]
    for tile in tiles(shape, radius):
        here = [tile.left <= x < tile.right and tile.top <= y < tile.bottom for (x, y), _ in todo]
        points = [each for each, inside in zip(todo, here, strict=True) if inside]
        todo = [each for each, inside in zip(todo, here, strict=True) if not inside]
        for start in range(0, len(points), 16):
            yield tile.grown(max(tile.shape) / 16, shape), points[start : start + 16]


def _heart(proposal: Proposal) -> tuple[int, int]:
    depth = ndimage.distance_transform_edt(np.pad(proposal.pixels, 1))
    y, x = np.unravel_index(depth.argmax(), depth.shape)
    return proposal.rect.left + int(x) - 1, proposal.rect.top + int(y) - 1


def _readings(
    decode: Callable, rect: Rect, radius: float, thing: tuple[tuple[int, int], int]
) -> list[Proposal]:
    """The model sees only the cells round the point, which is many times quicker."""
    (x, y), extent = thing
    x, y = x - rect.left, y - rect.top
    near = Rect(x, y, x + 1, y + 1).grown(max(extent, 3 * radius), rect.shape)
    cells = near.rescaled(rect.shape, (GRID, GRID)).grown(4, (GRID, GRID))
    point = (np.array([[x, y]]) + 0.5) / rect.shape[::-1]
    masks = decode(Prompt(point), within=cells.slices)
    # The cells' edges lie between pixels, so they are drawn in their place on the whole grid.
    logits = np.full((3, 4 * GRID, 4 * GRID), -20, np.float32)
    logits[:, *Rect(*(4 * side for side in cells)).slices] = masks.logits([1, 2, 3])
    seen = cells.rescaled((GRID, GRID), rect.shape)
    found = []
    for quality, plane in zip(masks.quality[1:], resized(logits, rect.shape, seen), strict=True):
        if plane.max() > 0:
            pixels = ndimage.binary_fill_holes(_largest(plane > 0))
            tight = Rect.around(pixels)
            assert tight is not None
            stability = np.count_nonzero(plane > 1) / np.count_nonzero(plane > -1)
            place = tight.moved(rect.left + seen.left, rect.top + seen.top)
            found.append(Proposal(place, pixels[tight.slices], float(quality), stability))
    return found


def _largest(mask: Bools) -> Bools:
    parts = ndimage.label(mask, np.ones((3, 3)))[0]
    return parts == np.bincount(parts.ravel())[1:].argmax() + 1
