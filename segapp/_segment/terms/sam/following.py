"""The object model as a term for clips: it follows one object by its memory of earlier frames."""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from segapp._networks.sam.model import GRID, MASK_SIDE, SIDE, Prompt
from segapp._networks.sam.video import MARKED, MOST_POINTERS, Memory, video_model
from segapp._segment.energy import Costs, Energy
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.resample import Bools, Floats, Rect, reframed, resized
from segapp._segment.job import Job
from segapp._segment.terms.sam.embeddings import embedded
from segapp._segment.terms.sam.readings import SURE

# Attention costs the product of the cells that look and those that are looked at. So besides the
# marked frame only this many are kept, and of those only the cells that will be searched next.
# With fewer than that, the model takes the look-alikes that it has no memory of for the object.
_RECENT = 2
ALL_CELLS = Rect(0, 0, GRID, GRID)
# The search reaches this share of the object's size beyond it, and some cells more.
_SEARCH, _LEAST_SEARCH = 0.25, 10
_BIAS = 0.3
_SMOOTHNESS, _WEIGHT_FLOOR = 0.3, 0.1


class Follower:
    """Starts from the `mask` over `rect` in a `frame`, which is encoded when first needed."""

    def __init__(self, frame: ImageCache, prior: str, rect: Rect, mask: Bools) -> None:
        self._prior, self._whole = prior, Rect.whole(frame.shape)
        self._start: tuple[ImageCache, Rect, Bools] | None = frame, rect, mask
        self._memories: deque[Memory] = deque(maxlen=_RECENT)
        self._pointers: deque[Floats] = deque(maxlen=MOST_POINTERS - 1)
        self._age = 0
        self._search = ALL_CELLS
        self._logits = np.full((MASK_SIDE, MASK_SIDE), -SURE, np.float32)

    def look(self, frame: ImageCache, check: Callable[[], None]) -> Rect | None:
        """Move on to the next frame, and say where in it the object is, if it is in sight."""
        if self._start:
            self._marked, self._summary = self._learn(*self._start, check)
            self._start = None
        model, image = embedded(frame, self._prior, self._whole, check)
        video, cells = video_model(model.folder), self._search
        bare = video.bare(image)
        memories = [(MARKED, self._marked), *enumerate(self._memories, start=1)]
        pointers = [(self._age + 1, self._summary), *enumerate(self._pointers, start=1)]
        recalled = video.recall(bare, cells.slices, memories, pointers, check)
        masks = model.decode(image._replace(cells=recalled), Prompt(), cells.slices)
        in_sight, summaries = video.pointers(masks.tokens)
        best = 1 + int(masks.quality[1:].argmax())
        self._age += 1
        self._logits.fill(-2 * SURE)
        if in_sight:
            self._logits[_scaled(cells, 4).slices] = masks.logits([best])[0]
        if (extent := Rect.around(self._logits > 0)) is None:
            self._search = ALL_CELLS
            return None
        kept = self._search = _around(extent.rescaled(self._logits.shape, ALL_CELLS.shape))
        shares = expit(resized(self._logits[None], (SIDE, SIDE), _scaled(kept, 16))[0])
        self._memories.appendleft(video.remember(bare, kept.slices, shares))
        self._pointers.appendleft(summaries[best])
        return extent.grown(2, self._logits.shape).rescaled(self._logits.shape, frame.shape)

    def costs(self, rect: Rect, job: Job, energy: Energy) -> Costs:
        """The term for a job whose image is `rect` of the frame."""
        shape = energy.domain.shape
        odds = reframed(np.clip(self._logits + _BIAS, -SURE, SURE), self._whole, rect, shape, -SURE)
        cell = float(np.sqrt(self._whole.area)) / MASK_SIDE
        return Costs(np.stack([np.zeros_like(odds), -odds]), _SMOOTHNESS * cell, _WEIGHT_FLOOR)

    def _learn(
        self, frame: ImageCache, rect: Rect, mask: Bools, check: Callable[[], None]
    ) -> tuple[Memory, Floats]:
        model, image = embedded(frame, self._prior, self._whole, check)
        video = video_model(model.folder)
        bare = video.bare(image)
        shares = reframed(mask.astype(np.float32), rect, self._whole, (SIDE, SIDE), 0)
        masks = model.decode(image._replace(cells=bare), Prompt(mask=video.mask_prompt(shares)))
        extent = (Rect.around(mask) or rect).moved(rect.left, rect.top)
        self._search = _around(extent.rescaled(frame.shape, ALL_CELLS.shape))
        return video.remember(bare, ALL_CELLS.slices, shares), video.pointers(masks.tokens)[1][0]


def _around(cells: Rect) -> Rect:
    return cells.grown(_SEARCH * np.sqrt(cells.area) + _LEAST_SEARCH, (GRID, GRID))


def _scaled(cells: Rect, factor: int) -> Rect:
    return Rect(*(factor * side for side in cells))
