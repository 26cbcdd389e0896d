"""The object model as a term for clips: it follows one object by its memory of earlier frames."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from segapp._networks.sam.model import QUICK_SIDE, Embedding, Model, Prompt
from segapp._networks.sam.video import MARKED, MOST_POINTERS, Memory, video_model
from segapp._segment.energy import Costs, Energy
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools, Floats, Rect, blurred, evenly, reframed, resized
from segapp._segment.job import Job
from segapp._segment.terms.gmm import Mixture
from segapp._segment.terms.sam.embeddings import embedded

# The model sees only a crop round the object, at half its usual size. That takes a fifth of the
# time, and the object keeps about as many pixels.
_PICTURE = QUICK_SIDE, QUICK_SIDE
_CELLS = np.s_[: QUICK_SIDE // 16, : QUICK_SIDE // 16]
# The crop reaches beyond the object by these shares of the object's size and of the frame's.
_SEARCH, _LEAST_SEARCH = 0.15, 0.1
# Attention costs in proportion to the frames that are remembered besides the marked one.
_RECENT = 2
_SURE, _BIAS = 8.0, 0.15
# The logits miss gaps and thin parts, which the colours of their own sure parts bring back.
_COLOUR = np.float32(0.4)
_SMOOTHNESS, _WEIGHT_FLOOR = 0.3, 0.1


class _Sighting(NamedTuple):
    """The model's answer in one crop of a frame. `extent` is None if the object is not there."""

    crop: Rect
    logits: Floats
    extent: Rect | None
    features: Floats
    summary: Floats
    model: Model


class Follower:
    """Follows one object through a clip with SAM 2's memory.

    Starts from the `mask` over `rect` in a `frame`, which is encoded when first needed.
    """

    def __init__(self, frame: ImageCache, prior: str, rect: Rect, mask: Bools) -> None:
        self._prior, self._whole = prior, Rect.whole(frame.shape)
        self._start: tuple[ImageCache, Rect, Bools] | None = frame, rect, mask
        self._memories: deque[Memory] = deque(maxlen=_RECENT)
        self._pointers: deque[Floats] = deque(maxlen=MOST_POINTERS - 1)
        self._age = 0
        # Where to look next, and the last logits with the crop that they cover.
        self._search = self._crop = self._whole
        self._logits = np.full((1, 1), -_SURE, np.float32)

    def look(self, frame: ImageCache, check: Callable[[], None]) -> Rect | None:
        """Move on to the next frame, and say where in it the object is, if it is in sight."""
        if self._start:
            self._marked, self._summary = self._learn(*self._start, check)
            self._start = None
        seen = self._sought(frame, self._search, check)
        if seen.extent and self._is_cut_off(seen.extent, seen.crop):
            seen = self._sought(frame, self._around(seen.extent), check)
        self._age += 1
        self._crop, self._logits = seen.crop, seen.logits
        if seen.extent is None:
            self._search = self._whole
            return None
        self._search = self._around(seen.extent)
        shares = expit(resized(seen.logits[None], _PICTURE)[0])
        memory = video_model(seen.model.folder).remember(seen.features, _CELLS, shares)
        self._memories.appendleft(memory)
        self._pointers.appendleft(seen.summary)
        return seen.extent.grown(2 * self._cell, frame.shape)

    def costs(self, rect: Rect, job: Job, energy: Energy) -> Costs:
        """The term for a job whose image is `rect` of the frame."""
        clipped = np.clip(self._logits + _BIAS, -_SURE, _SURE)
        odds = reframed(clipped, self._crop, rect, energy.domain.shape, -_SURE)
        odds += _COLOUR * _colour_odds(energy.domain.colours, odds)
        return Costs(
            np.stack([np.zeros_like(odds), -odds]), _SMOOTHNESS * self._cell, _WEIGHT_FLOOR
        )

    @property
    def _cell(self) -> float:
        """The pixels that one logit stands for, along a side."""
        return float(np.sqrt(self._crop.area)) / (QUICK_SIDE // 4)

    def _learn(
        self, frame: ImageCache, rect: Rect, mask: Bools, check: Callable[[], None]
    ) -> tuple[Memory, Floats]:
        """The memory and the summary of the marked frame."""
        extent = Rect.around(mask)
        self._search = self._around(extent.moved(rect.left, rect.top) if extent else rect)
        model, image = self._encoded(frame, self._search, check)
        video = video_model(model.folder)
        bare = video.bare(image)
        shares = reframed(mask.astype(np.float32), rect, self._search, _PICTURE, 0)
        masks = model.decode(image._replace(cells=bare), Prompt(mask=video.mask_prompt(shares)))
        return video.remember(bare, _CELLS, shares), video.pointers(masks.tokens)[1][0]

    def _sought(self, frame: ImageCache, crop: Rect, check: Callable[[], None]) -> _Sighting:
        model, image = self._encoded(frame, crop, check)
        video = video_model(model.folder)
        bare = video.bare(image)
        memories = [(MARKED, self._marked), *enumerate(self._memories, start=1)]
        pointers = [(self._age + 1, self._summary), *enumerate(self._pointers, start=1)]
        recalled = video.recall(bare, _CELLS, memories, pointers, check)
        masks = model.decode(image._replace(cells=recalled), Prompt())
        in_sight, summaries = video.pointers(masks.tokens)
        best = 1 + int(masks.quality[1:].argmax())
        logits = masks.logits([best])[0] if in_sight else np.full((1, 1), -_SURE, np.float32)
        if extent := Rect.around(logits > 0):
            extent = extent.rescaled(logits.shape, crop.shape).moved(crop.left, crop.top)
        return _Sighting(crop, logits, extent, bare, summaries[best], model)

    def _encoded(
        self, frame: ImageCache, crop: Rect, check: Callable[[], None]
    ) -> tuple[Model, Embedding]:
        return embedded(frame, self._prior, crop, check, QUICK_SIDE)

    def _around(self, extent: Rect) -> Rect:
        margin = _SEARCH * np.sqrt(extent.area) + _LEAST_SEARCH * np.sqrt(self._whole.area)
        return extent.grown(margin, self._whole.shape)

    def _is_cut_off(self, extent: Rect, crop: Rect) -> bool:
        """Whether the object reaches a side of the crop that is not the frame's."""
        return any(
            own == side != edge for own, side, edge in zip(extent, crop, self._whole, strict=True)
        )


def _colour_odds(colours: Floats, logits: Floats) -> Floats:
    """The log-odds of the object by colour, as the pixels with clear logits show it."""
    sides = [evenly(np.flatnonzero(sign * logits > 2), 3000) for sign in (1, -1)]
    if min(map(len, sides)) < 30:
        return np.zeros_like(logits)
    flat = colours.reshape(len(colours), -1)
    inside, outside = (Mixture.fit(flat[:, side], 8, 2.0).cost(colours) for side in sides)
    return blurred(np.clip(outside - inside, -4, 4)[None], 1, passes=1)[0]
