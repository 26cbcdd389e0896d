"""Follows one object from frame to frame. It keeps one small crop, however long the clip."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from segapp._segment.energy import Mode, Term
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Bools, Rect, resized, within
from segapp._segment.job import new_job
from segapp._segment.marks import Marks
from segapp._segment.pipeline import run_mode
from segapp._segment.request import Request
from segapp._segment.result import IsCancelled, Segmentation, stop_if
from segapp._segment.terms.previous_frame import (
    LastSeen,
    colour_odds,
    fit_mixture,
    marked_colours,
    previous_frame,
)
from segapp._segment.terms.sam.following import Follower

_GRID_PIXELS = 40_000
# The search reaches this share of the object's size beyond it, and some pixels more.
_MARGIN, _LEAST_MARGIN = 0.45, 16
_SUDDEN_CHANGE = 1.6


class Tracker:
    """Starts from the non-empty `mask` over `rect` in a `frame`."""

    def __init__(
        self,
        frame: ImageCache,
        space: ColourSpace,
        rect: Rect,
        mask: Bools,
        prior: str | None = None,
    ) -> None:
        self._space, pixels = space, frame.pixels
        self._follower = Follower(frame, prior, rect, mask) if prior else None
        self._area = np.count_nonzero(mask)
        self.rect, self.seen = self._remember(pixels, rect, mask, None)
        self._mixture = fit_mixture(self.seen.colours, self.seen.mask)
        self._marked_odds = self._mean_odds()

    def find(self, frame: ImageCache, cancelled: IsCancelled = None) -> Segmentation:
        """The object in the next frame: the labels 0 and 1, over `rect`."""
        if self._follower:
            self.rect = self._follower.look(frame, lambda: stop_if(cancelled)) or self.rect
        cache = ImageCache(frame.pixels[self.rect.slices])
        cache.once("space", lambda: self._space)
        marks = Marks((0, 1), np.zeros(self.rect.shape, np.uint8))
        job = new_job(cache, marks, Request(), None, cancelled)
        return run_mode(job, Mode(self._terms()))

    def advance(self, pixels: NDArray, mask: Bools) -> bool:
        """Move on to that frame. An object that is gone is sought where it last was.

        False if it is gone, has changed its size at a stroke, or lacks the marked colours.
        """
        if not (area := np.count_nonzero(mask)):
            return False
        growth, self._area = area / self._area, area
        self.rect, self.seen = self._remember(pixels, self.rect, mask, self.seen)
        is_steady = 1 / _SUDDEN_CHANGE < growth < _SUDDEN_CHANGE
        return bool(
            is_steady and self._mean_odds() >= min(self._marked_odds / 3, self._marked_odds)
        )

    def _terms(self) -> list[Term]:
        if self._follower:
            return [partial(self._follower.costs, self.rect)]
        return [
            partial(previous_frame, seen=self.seen),
            partial(marked_colours, marked=self._mixture),
        ]

    def _remember(
        self, pixels: NDArray, rect: Rect, mask: Bools, earlier: LastSeen | None
    ) -> tuple[Rect, LastSeen]:
        """The rectangle to search next, and the object in it."""
        own = Rect.around(mask)
        assert own is not None
        box = own.moved(rect.left, rect.top)
        search = box.grown(_MARGIN * np.sqrt(box.area) + _LEAST_MARGIN, pixels.shape)
        placed = np.zeros((1, *search.shape), np.float32)
        placed[0, *box.moved(-search.left, -search.top).slices] = mask[own.slices]
        colours = Domain(pixels, self._space, search).colours
        colours = resized(colours, within(search.shape, _GRID_PIXELS))
        shares = resized(placed, colours.shape[1:])[0]
        # Something thinner than a cell still leaves a trace.
        return search, LastSeen.of(colours, shares >= shares.max() / 2, earlier)

    def _mean_odds(self) -> float:
        colours, mask = self.seen.colours, self.seen.mask
        background = fit_mixture(colours, ~mask)
        return float(colour_odds(background, self._mixture, colours[:, mask]).mean())
