"""Asks the model about one label, and blends the masks that agree best with what is known.

A prompt alone is ambiguous, and the model often answers with a part. So each of a few prompts
gives four masks, and the strokes and the colour model choose among them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._segment.image.resample import Floats, Mask, Rect, resized, shrunk_marks
from segapp._segment.terms.gmm import evenly
from segapp._segment.terms.sam.model import Embedding, Masks, Model, Prompt

_SURE = 8.0
_SHARPNESS = 10.0
_WORTH_DRAWING = 0.1


@dataclass(frozen=True, eq=False)
class Known:
    """On any grid over the encoded window: what a label's mask should and should not cover."""

    wanted: Mask
    unwanted: Mask
    belief: Floats
    box: NDArray | None = None


def corners(rect: Rect, shape: tuple[int, ...]) -> NDArray:
    return np.reshape(rect, (2, 2)) / shape[::-1]


def spread(mask: Mask, count: int) -> NDArray:
    """Up to `count` of a mask's pixels, each the middle of its own share of the mask."""
    rows, columns = np.divmod(evenly(np.flatnonzero(mask), 300), mask.shape[1])
    points = np.stack([columns, rows], axis=1) + 0.5
    if not len(points):
        return points

    def middle(group: NDArray) -> NDArray:
        return group[np.linalg.norm(group - group.mean(axis=0), axis=1).argmin()]

    def distances(picks: list[NDArray]) -> NDArray:
        return np.linalg.norm(points[:, None] - np.array(picks), axis=-1)

    picks = [middle(points)]
    while len(picks) < min(count, len(points)):
        picks.append(points[distances(picks).min(axis=1).argmax()])
    for _ in range(2):
        owners = distances(picks).argmin(axis=1)
        picks = [middle(points[owners == owner]) for owner in np.unique(owners)]
    return np.array(picks) / mask.shape[::-1]


def ask(
    model: Model,
    image: Embedding,
    prompts: list[Prompt],
    known: Known,
    check: Callable[[], None],
    ready: Sequence[Masks] = (),
) -> Floats:
    """The label's log-odds over the encoded window, (256, 256). `ready` answer further prompts."""
    check()
    answers = [*ready, *(model.decode(image, prompt) for prompt in prompts)]
    check()
    sketches = np.concatenate([answer.sketches for answer in answers])
    merits = _merits(sketches, np.concatenate([answer.quality for answer in answers]), known)
    votes = np.exp(_SHARPNESS * (merits - merits.max()))
    best = [i for i in np.argsort(-votes)[:3] if votes[i] > _WORTH_DRAWING]
    masks = np.clip([answers[i // 4].logits([i % 4])[0] for i in best], -_SURE, _SURE)
    return np.average(masks, axis=0, weights=votes[best].astype(np.float32))


def _merits(sketches: Floats, quality: NDArray, known: Known) -> NDArray:
    grid = sketches.shape[1:]
    masks, flat = sketches > 0, sketches.reshape(len(sketches), -1)
    areas = masks.sum(axis=(1, 2)) + 1
    belief = resized(known.belief[None], grid)[0]
    both = (masks * belief).sum(axis=(1, 2))
    crispness = ((flat > 1).sum(axis=1) + 1) / ((flat > -1).sum(axis=1) + 1)
    merits = both / areas + 2 * both / (belief.sum() + 1) + 1.2 * crispness
    for marked, weight in ((known.wanted, 1.5), (known.unwanted, -3.0)):
        if marked.any():
            merits += weight * masks[:, shrunk_marks(marked.view(np.uint8), grid) > 0].mean(axis=1)
    if known.box is None:
        return merits + 0.4 * np.log(areas + 1)  # In doubt, the whole rather than a part.
    fits = [_overlap(Rect.around(mask), known.box, grid) for mask in masks]
    return 0.7 * merits + 1.2 * (np.array(fits) + quality + crispness)


def _overlap(extent: Rect | None, box: NDArray, grid: tuple[int, ...]) -> float:
    if extent is None:
        return 0.0
    found = corners(extent, grid)
    common = np.maximum(np.minimum(found[1], box[1]) - np.maximum(found[0], box[0]), 0).prod()
    return float(common / ((found[1] - found[0]).prod() + (box[1] - box[0]).prod() - common))
