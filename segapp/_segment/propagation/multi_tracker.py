"""Follows many objects at once, each within its own surroundings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.errors import SegappError
from segapp._base.threads import run_each
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools, Rect, nearest
from segapp._segment.propagation.tracker import Tracker
from segapp._segment.result import IsCancelled, Segmentation

# The left and top of a mask in its frame, and the mask.
Placed = tuple[int, int, Bools]


@dataclass(frozen=True, eq=False)
class TrackResult:
    """An object in one frame: its `mask` over `rect`, which is `solved`'s less what others won."""

    rect: Rect
    mask: Bools
    solved: Segmentation
    seems_lost: bool

    def cropped(self) -> Placed | None:
        """Within its own box. None if it is gone."""
        box = Rect.around(self.mask)
        return box and (self.rect.left + box.left, self.rect.top + box.top, self.mask[box.slices])


class MultiTracker:
    """For frames like `frame`."""

    def __init__(self, frame: ArrayLike, prior: str | None = None) -> None:
        first = ImageCache(frame)
        first.check()
        self._kind, self._space, self._prior = _described(first.pixels), first.space, prior
        self._trackers: dict[int, Tracker] = {}
        self._placed: dict[int, tuple[Rect, Bools]] = {}
        self._overlapping: set[int] = set()

    def mark(self, frame: ArrayLike, objects: Mapping[int, Placed]) -> None:
        """Start or correct some objects, by number, in the frame that was last followed."""
        if not objects:
            return
        # The object model reads it only with the next frame, when the caller's may have changed.
        marked = ImageCache(np.array(frame) if self._prior else frame)
        for number, (left, top, mask) in objects.items():
            rect = Rect.whole(mask.shape).moved(left, top)
            self._placed[number] = rect, mask
            self._trackers[number] = Tracker(marked, self._space, rect, mask, self._prior)
        layers = np.zeros(marked.shape, np.uint16)
        for rect, mask in self._placed.values():
            layers[rect.slices] += mask
        # Only an object that was marked over another may share pixels.
        for number in objects:
            rect, mask = self._placed[number]
            self._overlapping -= {number}
            self._overlapping |= {number} if layers[rect.slices][mask].max() > 1 else set()

    def forget(self, number: int) -> None:
        del self._trackers[number], self._placed[number]

    def follow(
        self, frame: ArrayLike, name: str, cancelled: IsCancelled = None
    ) -> dict[int, TrackResult]:
        """Find each object in the next frame, which errors call `name`."""
        cache = ImageCache(frame)
        if (kind := _described(cache.pixels)) != self._kind:
            raise SegappError(
                f"{name} is {kind}, and the marked frame is {self._kind}; "
                "give frames that are all alike."
            )
        cache.check(cancelled)
        solved = run_each(lambda it: it.find(cache, cancelled), self._trackers.values())
        found = dict(zip(self._trackers, solved, strict=True))
        owners = self._owners(found, cache.shape)

        def advance(number: int) -> TrackResult:
            tracker, mask = self._trackers[number], found[number].labels > 0
            rect = tracker.rect
            if number not in self._overlapping:
                mask &= owners[rect.slices] == number
            return TrackResult(rect, mask, found[number], not tracker.advance(cache.pixels, mask))

        seen = dict(zip(found, run_each(advance, found), strict=True))
        self._placed = {number: (it.rect, it.mask) for number, it in seen.items()}
        return seen

    def _owners(self, found: Mapping[int, Segmentation], shape: tuple[int, ...]) -> NDArray:
        """Objects that were marked apart stay apart: a pixel goes to the surest of them."""
        owners, best = np.zeros(shape, np.uint32), np.full(shape, -np.inf, np.float32)
        for number, solved in found.items():
            if number not in self._overlapping:
                rect, costs = self._trackers[number].rect, solved._costs
                odds = nearest(costs[0] - costs[1], rect.shape)
                wins = (solved.labels > 0) & (odds > best[rect.slices])
                owners[rect.slices][wins], best[rect.slices][wins] = number, odds[wins]
        return owners


def _described(pixels: NDArray) -> str:
    height, width, channels = pixels.shape
    return f"{width} × {height} × {channels} of {pixels.dtype}"
