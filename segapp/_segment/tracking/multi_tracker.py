"""Follows many objects at once, each within its own surroundings."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from segapp._base.errors import SegappError
from segapp._base.threads import run_each
from segapp._segment.image.cache import Prepared
from segapp._segment.image.resample import Mask, Rect, nearest
from segapp._segment.result import IsCancelled, Segmentation
from segapp._segment.tracking.tracker import Tracker


@dataclass(frozen=True, eq=False)
class Sighting:
    """An object in one frame: its `mask` over `rect`, which is `solved`'s less what others won."""

    rect: Rect
    mask: Mask
    solved: Segmentation
    seems_lost: bool


class MultiTracker:
    """`objects` maps each number to a rectangle of the frame, and a non-empty mask over it."""

    def __init__(
        self, frame: ArrayLike, objects: Mapping[int, tuple[Rect, Mask]], prior: str | None = None
    ) -> None:
        first = Prepared(frame)
        first.check()
        self._kind = _described(first.pixels)
        self._trackers = {
            number: Tracker(first.pixels, first.space, rect, mask, prior)
            for number, (rect, mask) in objects.items()
        }
        layers = np.zeros(first.shape, np.uint16)
        for rect, mask in objects.values():
            layers[rect.slices] += mask
        self._overlapping = {
            number
            for number, (rect, mask) in objects.items()
            if layers[rect.slices][mask].max() > 1
        }

    def follow(
        self, frame: ArrayLike, name: str, cancelled: IsCancelled = None
    ) -> dict[int, Sighting]:
        """Find each object in the next frame, which errors call `name`."""
        prepared = Prepared(frame)
        if (kind := _described(prepared.pixels)) != self._kind:
            raise SegappError(
                f"{name} is {kind}, and the marked frame is {self._kind}; "
                "give frames that are all alike."
            )
        prepared.check(cancelled)
        solved = run_each(lambda it: it.find(prepared.pixels, cancelled), self._trackers.values())
        found = dict(zip(self._trackers, solved, strict=True))
        owners = self._owners(found, prepared.shape)

        def advance(number: int) -> Sighting:
            tracker, mask = self._trackers[number], found[number].labels > 0
            rect = tracker.rect
            if number not in self._overlapping:
                mask &= owners[rect.slices] == number
            return Sighting(rect, mask, found[number], not tracker.advance(prepared.pixels, mask))

        return dict(zip(found, run_each(advance, found), strict=True))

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
