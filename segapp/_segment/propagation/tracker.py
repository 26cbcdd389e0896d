"""Follows one object from frame to frame. It keeps a few small crops, however long the clip."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import expit

from segapp._model.mask import Mask, joined
from segapp._model.regions import connected_objects, label_pieces
from segapp._segment.energy import Mode, Term
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.colour import ColourSpace
from segapp._segment.image.domain import Domain
from segapp._segment.image.resample import Floats, Rect, resized, within
from segapp._segment.job import new_job
from segapp._segment.layer import Layer
from segapp._segment.marks import Marks
from segapp._segment.pipeline import run_mode
from segapp._segment.propagation.reidentification import Template, overview_of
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
# The evidence for a mask is its mean log odds, up to the first of these, plus the second times the
# Bhattacharyya coefficient of its colours and the marked ones. Below the third it is doubtful.
_CERTAIN, _LIKENESS, _DOUBTFUL = 3.0, 3.5, 5.35
# If that coefficient falls to this share at once, the mask lies on something that hides the object.
_COVERED = 0.6
# An object may shrink to this share of its area in each frame, and still be taken as all in sight.
_SHRINKING = 0.97
# With less than this share in sight, it is sought in the whole frame.
_HIDDEN = 0.65
# A match must show this share of the template, and this much more than what is followed now.
_MATCHED, _BETTER = 0.45, 0.15
# A match within this many of the object's sides of where it was heading may have lookalikes.
_NEAR = 1.0
# A piece this many of the object's lengths from its best piece is no part of it.
_STRAY = 0.5


def solve_in(
    pixels: NDArray, space: ColourSpace, terms: Sequence[Term], cancelled: IsCancelled
) -> Segmentation:
    """The labels 0 and 1 that minimise some terms over a part of a frame."""
    cache = ImageCache(pixels)
    cache.once("space", lambda: space)
    marks = Marks((0, 1), Layer(np.zeros(cache.shape, np.uint8)))
    return run_mode(new_job(cache, marks, Request(), None, cancelled), Mode(terms))


class Tracker:
    """Starts from an object's `mask` in a `frame`, which also holds the `others`."""

    def __init__(
        self,
        frame: ImageCache,
        space: ColourSpace,
        mask: Mask,
        others: Sequence[Mask] = (),
        prior: str | None = None,
    ) -> None:
        self._space, pixels = space, frame.pixels
        self._follower = None
        if prior:
            self._follower = Follower(frame, prior, Rect(*mask.box.rect), mask.pixels())
        self.rect, self.seen = self._remember(pixels, mask, None)
        self._mixture = fit_mixture(self.seen.colours, self.seen.mask)
        self._marked_odds, self._marked_histogram = (
            self._mean_odds(self.seen),
            _histogram(self.seen),
        )
        self._last: Mask | None = mask
        self._whole_area, self._has_colours, self._likeness = float(mask.area), True, 1.0
        # How it looked when it was last all in sight, and where it has been heading since.
        self._template, self._counts = Template.of(pixels, space, mask), self.seen.counts
        self._centre, self._velocity = np.array(mask.box.centre), np.zeros(2)
        self._is_sought = False
        # How far apart its pieces may lie, in roots of its area. None if it was marked in pieces.
        sizes = np.bincount(label_pieces(mask.pixels()).ravel())[1:]
        is_whole = sizes.max() > 0.9 * mask.area and not prior
        self._reach = _STRAY * max(mask.box.shape) / np.sqrt(mask.area) if is_whole else None
        self._at_mark = self._template, overview_of(frame, space), [mask, *others]

    @cached_property
    def _lookalike(self) -> float:
        """How well the best of the things that nobody follows matched it in the marked frame."""
        template, overview, taken = self._at_mark
        return float(template.scores(overview, taken).max())

    def find(
        self, frame: ImageCache, others: Sequence[Mask] = (), cancelled: IsCancelled = None
    ) -> Segmentation:
        """The object in the next frame: the labels 0 and 1, over `rect`."""
        self._centre = self._centre + self._velocity
        if self._follower:  # The object model seeks a lost object by itself.
            self.rect = self._follower.look(frame, lambda: stop_if(cancelled)) or self.rect
        elif self._is_sought:
            self._seek(frame, others)
        return solve_in(frame.pixels[self.rect.slices], self._space, self._terms(), cancelled)

    def without_strays(self, pixels: NDArray, mask: Mask) -> Mask:
        """Leave out pieces far from the one most like the object, such as stick to what hid it."""
        if (
            self._reach is None
            or len(pieces := connected_objects(mask.pixels().view(np.uint8), mask.box.start)) < 2
        ):
            return mask
        background = fit_mixture(self.seen.colours, ~self.seen.mask)

        def likeness(piece: Mask) -> float:
            colours = self._space.convert(pixels[piece.box.slices][piece.pixels()])
            return float(colour_odds(background, self._mixture, colours).sum())

        masks = [piece.mask for piece in pieces]
        near = max(masks, key=likeness).box.grown(round(self._reach * np.sqrt(self._whole_area)))
        return joined(piece for piece in masks if piece.box.overlap(near))

    def advance(self, pixels: NDArray, mask: Mask | None, odds: Floats) -> float:
        """Move on to that frame, where the object is `mask`, and say how sure that is, from 0 to 1.

        `odds` are the solve's log odds for the mask's pixels. The answer is 0 only if the object is
        gone, or if the mask lies on something that has covered it.
        """
        if mask is None:
            self._last, self._is_sought = None, True
            return 0.0
        rect, seen = self._remember(pixels, mask, self.seen)
        likeness = float(np.sqrt(self._marked_histogram * _histogram(seen)).sum())
        has_colours = self._mean_odds(seen) >= min(self._marked_odds / 3, self._marked_odds)
        if likeness < _COVERED * self._likeness and not (has_colours or self._follower):
            return self.advance(pixels, None, odds)
        growth = mask.area / (self._last or mask).area
        self.rect, self.seen, self._last = rect, seen, mask
        self._likeness, self._has_colours = likeness, has_colours
        self._whole_area = max(mask.area, _SHRINKING * self._whole_area)
        self._is_sought = mask.area < _HIDDEN * self._whole_area or not has_colours
        if has_colours and mask.area > 0.9 * self._whole_area:
            self._note_whole_view(pixels, mask)
        evidence = odds.clip(-_CERTAIN, _CERTAIN).mean() + _LIKENESS * likeness
        score = max(float(expit(4 * (evidence - _DOUBTFUL))), 0.01)
        return score if 1 / _SUDDEN_CHANGE < growth < _SUDDEN_CHANGE else min(score, 0.4)

    def _note_whole_view(self, pixels: NDArray, mask: Mask) -> None:
        """Remember how the object looks and where it is heading, in case it is lost next."""
        centre = np.array(mask.box.centre)
        surprise = centre - self._centre
        if np.hypot(*surprise) < np.sqrt(mask.box.size):
            self._velocity = self._velocity + 0.7 * surprise
        self._centre, self._counts = centre, self.seen.counts
        self._template = Template.of(pixels, self._space, mask)

    def _seek(self, frame: ImageCache, others: Sequence[Mask]) -> None:
        """Search from where the template matches best, if that is more than is in sight now."""
        template, pixels = self._template, frame.pixels
        scores = template.scores(overview_of(frame, self._space), others)
        is_near = template.distances(self._centre) < _NEAR
        scores = scores * (is_near | (scores > self._lookalike + _BETTER))
        cell = np.unravel_index(scores.argmax(), scores.shape)
        if scores[cell] < _MATCHED or not (guess := template.placed(tuple(map(int, cell)))):
            return
        # What is followed counts for nothing if it lacks the colours, and lies elsewhere.
        last = self._last
        in_sight = last.area if last and (self._has_colours or last.iou(guess) > 0.1) else 0
        if scores[cell] < in_sight / self._whole_area + _BETTER:
            return
        rect, seen = self._remember(pixels, guess, None)
        # What hides a part of it is left out by its colours.
        odds = colour_odds(fit_mixture(seen.colours, ~seen.mask), self._mixture, seen.colours)
        if (visible := seen.mask & (odds > -0.5)).any():
            self.rect, self.seen = rect, LastSeen(seen.colours, visible, self._counts)
            self._last = None

    def _terms(self) -> list[Term]:
        if self._follower:
            return [partial(self._follower.costs, self.rect)]
        return [
            partial(previous_frame, seen=self.seen),
            partial(marked_colours, marked=self._mixture),
        ]

    def _remember(
        self, pixels: NDArray, mask: Mask, earlier: LastSeen | None
    ) -> tuple[Rect, LastSeen]:
        """The rectangle to search next, and the object in it."""
        margin = _MARGIN * np.sqrt(mask.box.size) + _LEAST_MARGIN
        search = Rect(*mask.box.rect).grown(margin, pixels.shape)
        domain = Domain(pixels, self._space, search)
        colours = resized(domain.colours, within(search.shape, _GRID_PIXELS))
        shares = resized(mask.pixels(domain.box)[None].astype(np.float32), colours.shape[1:])[0]
        # Something thinner than a cell still leaves a trace.
        return search, LastSeen.of(colours, shares >= shares.max() / 2, earlier)

    def _mean_odds(self, seen: LastSeen) -> float:
        """How clearly a mask has the marked colours, and not its background's."""
        colours, mask = seen.colours, seen.mask
        background = fit_mixture(colours, ~mask)
        return float(colour_odds(background, self._mixture, colours[:, mask]).mean())


def _histogram(seen: LastSeen) -> Floats:
    """The shares of an object's colours in cells of 10 units, slightly blurred."""
    colours = seen.colours[:3, seen.mask]
    lows = np.array([0, -50, -50] if len(colours) == 3 else [0] * len(colours))
    cells = ((colours - lows[:, None]) / 10).clip(0, 9).astype(np.intp)
    shape = (10,) * len(colours)
    counts = np.bincount(np.ravel_multi_index(tuple(cells), shape), minlength=10 ** len(colours))
    return ndimage.gaussian_filter(counts.reshape(shape) / counts.sum(), 0.5)
