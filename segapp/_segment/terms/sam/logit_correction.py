"""Makes the model's log-odds follow the strokes, and stay near the mask that was corrected."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from segapp._segment.image.resample import (
    Bools,
    Floats,
    Rect,
    nearest,
    resized,
    shrunk_marks,
    within,
)
from segapp._segment.terms.sam.predictions import SURE
from segapp._segment.terms.sam.strokes import Stroke, fractions

# Where the odds at a correction fall short of _FIRM, a peak is added: _HEIGHT times as high as
# what they lack, and REACH times as wide as the correction was deep.
_FIRM, _HEIGHT, REACH = 2.5, 1.7, 2.0


def logit_correction(
    odds: Floats, rect: Rect, plane: int, strokes: Iterable[Stroke], usual: float
) -> Floats:
    """What to add to a label's `odds` over a rectangle. First strokes count as `usual` deep."""
    total, scale = np.zeros_like(odds), len(odds) / rect.shape[0]
    for stroke in strokes:
        cells = np.floor(fractions(stroke.points, rect)[:, ::-1] * odds.shape).astype(int)
        cells = cells[((cells >= 0) & (cells < odds.shape)).all(axis=1)]
        sign = 1 if stroke.plane == plane else -1
        lack = np.minimum(_FIRM * bool(stroke.depth) - sign * odds[*cells.T], SURE)
        if (lack > 0).any():
            reach = max(REACH * (stroke.depth or usual) * scale, 1)
            total += sign * _peaks(odds.shape, cells[lack > 0], _HEIGHT * lack[lack > 0], reach)
    return total


def depths(mask: Bools, corrections: Bools) -> Floats:
    """How far inside the mask each pixel is, from −3 to 3, in units of the corrections' depth.

    People mark the middle of an error, so a mark near the outline asks for little change.
    """
    grid = within(mask.shape, 16_000)
    inside, marked = nearest(mask, grid), shrunk_marks(corrections.view(np.uint8), grid) > 0
    if inside.all() or not inside.any():
        return np.zeros(mask.shape, np.float32)
    signed = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside)
    signed = np.clip(signed / np.abs(signed[marked]).max(initial=1), -3, 3)
    return resized(signed[None].astype(np.float32), mask.shape)[0]


def _peaks(shape: tuple[int, ...], cells: np.ndarray, heights: Floats, reach: float) -> Floats:
    """The upper envelope of peaks that fall off exponentially."""
    field = np.zeros(shape, np.float32)
    for (row, column), height in zip(cells.tolist(), heights, strict=True):
        near = Rect(column, row, column + 1, row + 1).grown(5 * reach, shape).slices
        down, across = (np.float32(steps) for steps in np.ogrid[near])
        peak = height * np.exp(np.hypot(down - row, across - column) / np.float32(-reach))
        np.maximum(field[near], peak, out=field[near])
    return field
