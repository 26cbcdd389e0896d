"""Carries objects from marked frames in both directions, and blends the two where they meet."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._model.box import Box, union
from segapp._model.mask import Mask
from segapp._segment.boxes import padded
from segapp._segment.energy import Costs, Energy
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import resized
from segapp._segment.job import Job
from segapp._segment.propagation.multi_tracker import MultiTracker, TrackResult
from segapp._segment.propagation.tracker import solve_in
from segapp._segment.result import IsCancelled
from segapp._segment.terms.gmm import mixtures

# By the index of a frame, the masks that a person gave there, by their ids.
Marked = Mapping[int, Mapping[int, Mask]]
# A frame's index, what messages call it, and its pixels.
NamedFrame = tuple[int, str, ArrayLike]
Results = dict[int, TrackResult]

# Below the first IoU the two directions follow different things. Below the second there is doubt.
_DIFFERENT, _AGREED = 0.25, 0.4
_PULL, _COLOUR, _SMOOTHNESS = 3.0, 0.3, 2.0


def one_way(
    frames: Iterable[NamedFrame], marked: Marked, prior: str | None, cancelled: IsCancelled = None
) -> Iterator[tuple[int, ArrayLike, Results]]:
    """Follow each object from its latest mark, through frames in the order that they come."""
    tracker = None
    for index, name, pixels in frames:
        here, found = marked.get(index, {}), Results()
        if tracker:
            tracker.forget(*here)
            found = tracker.follow(pixels, name, cancelled)
        if here:
            tracker = tracker or MultiTracker(pixels, prior)
            tracker.mark(pixels, here)
        yield index, pixels, found | {number: TrackResult(mask) for number, mask in here.items()}


def both_ways(
    forwards: Iterable[NamedFrame],
    backwards: Iterable[NamedFrame],
    marked: Marked,
    prior: str | None,
) -> Iterator[tuple[int, ArrayLike, Results]]:
    """Each frame's objects, in the order of `forwards`.

    `backwards` goes from the last marked frame to the first of the clip. It is read first, and
    only its masks are kept.
    """
    behind = {index: found for index, _, found in one_way(backwards, marked, prior)}
    times = defaultdict(list)
    for index in sorted(marked):
        for number in marked[index]:
            times[number].append(index)
    for index, pixels, ahead in one_way(forwards, marked, prior):
        back, here = behind.pop(index, {}), marked.get(index, {})
        shares = {
            n: share_of_earlier(times[n], index) for n in ahead.keys() & back.keys() - here.keys()
        }
        yield index, pixels, merged(pixels, ahead, back, shares, here)


def merged(
    pixels: ArrayLike,
    ahead: Results,
    back: Results,
    shares: Mapping[int, float],
    marked: Iterable[int] = (),
    cancelled: IsCancelled = None,
) -> Results:
    """One frame's results of two directions. For objects in both, `shares` weigh the first's."""
    found = dict(sorted((back | ahead).items()))
    if not back:
        return found
    cache = ImageCache(pixels)
    for number, share in shares.items():
        found[number] = _blended(cache, ahead[number], back[number], share, cancelled)
    # Two objects share pixels only if one direction had them do so. Marked ones keep theirs.
    kept = set(marked)
    for loser, winner in permutations(found, 2):
        own, other = found[loser].mask, found[winner].mask
        if loser in kept or not (own and other and own.shared_with(other)):
            continue
        if not any(_overlap(results, loser, winner) for results in (ahead, back)):
            found[loser] = replace(found[loser], mask=own.without(other.pixels(own.box)))
    return found


def share_of_earlier(times: Sequence[int], index: int) -> float:
    """The weight of the earlier of the two marks round a frame, given the marked frames."""
    at = bisect(times, index)
    return (times[at] - index) / (times[at] - times[at - 1])


def _overlap(results: Results, one: int, other: int) -> bool:
    first, second = (results[n].mask if n in results else None for n in (one, other))
    return bool(first and second and first.shared_with(second))


def _blended(
    frame: ImageCache, one: TrackResult, other: TrackResult, share: float, cancelled: IsCancelled
) -> TrackResult:
    """An object between two marks. The nearer mark and the surer direction count for more."""
    if not (one.mask and other.mask):  # One direction has lost it, or it is hidden.
        seen = one if one.mask else other
        return TrackResult(None, 0.0) if seen.seems_lost else seen
    weights = np.array([share * (0.2 + one.score), (1 - share) * (0.2 + other.score)])
    masks, agreement = (one.mask, other.mask), one.mask.iou(other.mask)
    better = (one, other)[int(weights.argmax())]
    if agreement < _DIFFERENT:
        is_clear = not better.seems_lost and min(one.score, other.score) < 0.5
        return better if is_clear else replace(better, score=min(better.score, agreement))
    box = padded(union(mask.box for mask in masks), 8, frame.shape)
    votes = np.average([2.0 * mask.pixels(box) - 1 for mask in masks], 0, weights)
    result = _solved(frame, box, votes, cancelled)
    score = max(better.score, agreement) if agreement > _AGREED else agreement
    return replace(result, score=score) if result.mask else better


def _solved(frame: ImageCache, box: Box, votes: NDArray, cancelled: IsCancelled) -> TrackResult:
    """Where the `votes`, from −1 to 1, are split, colours and edges decide."""

    def voted(job: Job, energy: Energy) -> Costs:
        odds = resized(_PULL * votes[None].astype(np.float32), energy.domain.shape)
        return Costs(np.concatenate([odds, 0 * odds]), _SMOOTHNESS, 0.05)

    def colours(job: Job, energy: Energy) -> Costs:
        return mixtures(job, energy, weight=_COLOUR)

    solved = solve_in(frame.pixels[box.slices], frame.space, [voted, colours], cancelled)
    mask = Mask.of(solved.labels > 0, box.start)
    return TrackResult(mask, 1.0, solved.energy, solved.bound, solved.status == "optimal")
