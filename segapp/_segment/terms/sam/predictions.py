"""Asks the model about one instance, and blends the masks that agree best with its marks.

A prompt is ambiguous, and the mask that the model rates best is often a part. So each of a few
prompts gives four masks, which are rated here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from segapp._networks.sam.model import MASK_SIDE, Embedding, Model, Prompt
from segapp._segment.image.resample import Bools, Floats, Rect, evenly, resized
from segapp._segment.solve.postprocess import touched_pieces
from segapp._segment.terms.sam.strokes import fractions, spread

SURE = 8.0
# The weights of a mask's merits. Its share of a blend goes with the exponential of their sum.
_QUALITY, _CRISPNESS, _SIZE, _BORDER = 3.0, 12.0, 5.0, 5.0
_WANTED, _UNWANTED, _FIT = 10.0, 20.0, 10.0
# Of what the colours give the label. Their mask is often a part, so going beyond it costs nothing.
_RECALL = 8.0
# The masks for a box are much alike, so more of them are blended.
_BOX_SOFTNESS = 2.5


@dataclass(frozen=True, eq=False)
class Encoded:
    """A rectangle of the image as the model sees it. Logits are (256, 256) over it."""

    model: Model
    embedding: Embedding
    rect: Rect
    check: Callable[[], None]

    @property
    def cell(self) -> float:
        """The pixels that one logit stands for, along a side."""
        return float(np.sqrt(self.rect.area)) / MASK_SIDE

    def cells(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """Rows and columns of the logits at some points."""
        columns, rows = np.clip(fractions(points, self.rect) * MASK_SIDE, 0, MASK_SIDE - 1).T
        return rows.astype(int), columns.astype(int)

    def decode(
        self,
        inside: NDArray,
        outside: NDArray,
        box: NDArray | None = None,
        mask: Floats | None = None,
        which: tuple[int, ...] = (0, 1, 2, 3),
    ) -> tuple[Floats, Floats]:
        """Ask the model about a prompt.

        Logits, and the IoU that the model expects of them. Points are in the image's pixels.
        """
        self.check()
        corners = None if box is None else fractions(box, self.rect)
        prompt = Prompt(fractions(inside, self.rect), fractions(outside, self.rect), corners, mask)
        masks = self.model.decode(self.embedding, prompt)
        logits = resized(masks.logits(list(which)), (MASK_SIDE, MASK_SIDE))
        return logits, masks.quality[list(which)]


@dataclass(frozen=True, eq=False)
class MaskPrediction:
    """A blend of the model's masks for one instance."""

    logits: Floats
    quality: float  # The IoU that the model expects


def predict(
    image: Encoded,
    wanted: NDArray,
    unwanted: NDArray,
    box: Rect | None = None,
    belief: Floats | None = None,
) -> MaskPrediction:
    """The instance that covers the `wanted` points and fills the box, but none of the `unwanted`.

    `belief` is its probability by colour, on the logits' grid.
    """
    one, few = (spread(wanted, count, 8 * image.cell) for count in (1, 3))
    none, corners = wanted[:0], None if box is None else np.reshape(box, (2, 2))
    prompts: list[tuple] = [(one, none, corners)]
    if corners is not None:
        if belief is not None and not len(few):
            core = evenly(np.argwhere(belief >= min(0.9, belief.max())), 300)
            few = _in_image(image, spread(core[:, ::-1] + 0.5, 3))
        # People draw boxes a little too large.
        prompts.append((few, none, corners + 0.03 * (corners[1] - corners[0]) * [[1], [-1]]))
    elif len(few) > 1:
        prompts.append((few, none))
        if len(unwanted):
            extent = None if belief is None else _extent(image, belief > 0.5, wanted)
            prompts.append((few, spread(unwanted, 3, 8 * image.cell), extent))
    answers = [image.decode(*prompt) for prompt in prompts]
    logits, quality = map(np.concatenate, zip(*answers, strict=True))
    merits = _merits(image, logits, quality, wanted, unwanted, corners, belief)
    votes = softmax(merits if box is None else merits / _BOX_SOFTNESS)
    blend = np.tensordot(votes.astype(np.float32), np.clip(logits, -SURE, SURE), 1)
    return MaskPrediction(blend, float(votes @ quality))


def _merits(
    image: Encoded,
    logits: Floats,
    quality: Floats,
    wanted: NDArray,
    unwanted: NDArray,
    corners: NDArray | None,
    belief: Floats | None,
) -> NDArray:
    """Rate each mask, in log-odds: by the model's own rating, its look, and the marks."""
    masks = logits > -0.5
    core, hull = (
        np.array([np.count_nonzero(mask) + 1 for mask in level])
        for level in (logits > 1, logits > -1)
    )
    border = (masks[:, [0, -1]].mean(axis=(1, 2)) + masks[:, :, [0, -1]].mean(axis=(1, 2))) / 2
    # In doubt, the whole rather than a part.
    size = _SIZE * np.log(core)
    merits = _QUALITY * quality + _CRISPNESS * core / hull + size - _BORDER * border
    for points, weight in ((wanted, _WANTED), (unwanted, -_UNWANTED)):
        if len(points):
            merits += weight * masks[:, *image.cells(points)].mean(axis=1)
    if corners is not None:
        merits += [_FIT * _fit(mask, fractions(corners, image.rect)) for mask in masks]
    if belief is not None:
        both = masks.reshape(len(masks), -1) @ belief.ravel()
        merits += _RECALL * both / (belief.sum() + 1)
    return merits


def _extent(image: Encoded, mask: Bools, points: NDArray) -> NDArray | None:
    """The corners, in the image, of the mask's pieces that hold any of the points."""
    marked = np.zeros_like(mask)
    marked[image.cells(points)] = True
    if (extent := Rect.around(touched_pieces(mask, marked))) is None:
        return None
    return _in_image(image, np.reshape(extent, (2, 2)))


def _in_image(image: Encoded, points: NDArray) -> NDArray:
    """Convert x and y on the logits' grid to the image's pixels."""
    return points / MASK_SIDE * image.rect.shape[::-1] + image.rect[:2]


def _fit(mask: Bools, box: NDArray) -> float:
    """The IoU of a box with the mask's own."""
    if (extent := Rect.around(mask)) is None:
        return 0.0
    found = np.reshape(extent, (2, 2)) / MASK_SIDE
    common = np.maximum(np.minimum(found[1], box[1]) - np.maximum(found[0], box[0]), 0).prod()
    return float(common / ((found[1] - found[0]).prod() + (box[1] - box[0]).prod() - common))
