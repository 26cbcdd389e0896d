"""Follows many objects at once, each within its own surroundings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.errors import SegappError
from segapp._base.threads import run_each
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Floats, nearest
from segapp._segment.propagation.tracker import Tracker
from segapp._segment.result import IsCancelled, Segmentation


@dataclass(frozen=True, eq=False)
class TrackResult:
    """An object in one frame. Its `mask` is None if it is gone, and its `score` is from 0 to 1."""

    mask: Mask | None
    score: float = 1.0
    # Of its own solve, which `is_proven` if the mask is that energy's minimum.
    energy: float = 0.0
    bound: float = 0.0
    is_proven: bool = True

    @property
    def seems_lost(self) -> bool:
        return self.score < 0.5


class MultiTracker:
    """Follows objects through frames that are like `frame`, in either direction."""

    def __init__(self, frame: ArrayLike, prior: str | None = None) -> None:
        first = ImageCache(frame)
        first.check()
        # No memory backs it: only its shape and type are wanted.
        self._like = np.broadcast_to(first.pixels.dtype.type(0), first.pixels.shape)
        self._space, self._prior = first.space, prior
        self._trackers: dict[int, Tracker] = {}
        self._masks: dict[int, Mask | None] = {}
        self._overlapping: set[int] = set()

    def mark(self, frame: ArrayLike, objects: Mapping[int, Mask]) -> None:
        """Start or correct some objects, by number, in the frame that was last followed."""
        if not objects:
            return
        # The object model reads it only with the next frame, when the caller's may have changed.
        marked = ImageCache(np.array(frame) if self._prior else frame)
        self._masks |= objects
        for number, mask in objects.items():
            others = self._others(number)
            self._trackers[number] = Tracker(marked, self._space, mask, others, self._prior)
            # Only an object that was marked over another may share pixels.
            self._overlapping.discard(number)
            if any(mask.shared_with(other) for other in others):
                self._overlapping.add(number)

    def forget(self, *numbers: int) -> None:
        """Stop following these objects, if they are followed."""
        for number in self._trackers.keys() & numbers:
            del self._trackers[number], self._masks[number]

    def follow(
        self, frame: ArrayLike, name: str, cancelled: IsCancelled = None
    ) -> dict[int, TrackResult]:
        """Find each object in the next frame, which errors call `name`."""
        cache = ImageCache(frame)
        check_alike(cache.pixels, self._like, name)
        cache.check(cancelled)

        def find(number: int) -> Segmentation:
            return self._trackers[number].find(cache, self._others(number), cancelled)

        found = dict(zip(self._trackers, run_each(find, self._trackers), strict=True))
        owners = self._owners(found, cache.shape)

        def advance(number: int) -> TrackResult:
            tracker, solved = self._trackers[number], found[number]
            rect, own = tracker.rect, solved.labels > 0
            if number not in self._overlapping:
                own &= owners[rect.slices] == number
            if mask := Mask.of(own, (rect.top, rect.left)):
                mask = tracker.without_strays(cache.pixels, mask)
                own = mask.pixels(Box.of_rect(rect))
            is_proven = solved.status == "optimal" and np.array_equal(own, solved.labels)
            score = tracker.advance(cache.pixels, mask, _odds(solved)[own])
            mask, is_proven = (mask, is_proven) if score else (None, is_proven and not mask)
            return TrackResult(mask, score, solved.energy, solved.bound, is_proven)

        results = dict(zip(found, run_each(advance, found), strict=True))
        self._masks = {number: result.mask for number, result in results.items()}
        return results

    def _others(self, number: int) -> list[Mask]:
        return [mask for other, mask in self._masks.items() if mask and other != number]

    def _owners(self, found: Mapping[int, Segmentation], shape: tuple[int, ...]) -> NDArray:
        """Objects that were marked apart stay apart: a pixel goes to the surest of them."""
        owners, best = np.zeros(shape, np.uint32), np.full(shape, -np.inf, np.float32)
        for number, solved in found.items():
            if number not in self._overlapping:
                rect, odds = self._trackers[number].rect, _odds(solved)
                wins = (solved.labels > 0) & (odds > best[rect.slices])
                owners[rect.slices][wins], best[rect.slices][wins] = number, odds[wins]
        return owners


def check_alike(frame: NDArray, marked: NDArray, name: str) -> None:
    """Refuse a frame, which the error calls `name`, of another size or type than the marked one."""
    if (kind := _described(frame)) != _described(marked):
        raise SegappError(
            f"{name} is {kind}, and the marked frame is {_described(marked)}; "
            "give frames that are all alike."
        )


def _odds(solved: Segmentation) -> Floats:
    """Each pixel's log odds of the object."""
    costs = solved._costs
    return nearest(costs[0] - costs[1], solved.labels.shape)


def _described(pixels: NDArray) -> str:
    height, width, channels = np.atleast_3d(pixels).shape
    return f"{width} × {height} × {channels} of {pixels.dtype}"
