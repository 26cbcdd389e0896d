"""A label is a few things, each with its own marks and the model's last answer about it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.resample import Floats, Mask, Rect
from segapp._segment.terms.sam.model import MASK_SIDE
from segapp._segment.terms.sam.readings import SURE, Encoded, read
from segapp._segment.terms.sam.strokes import Stroke, points_of, spread

_MOST_THINGS = 100
_MOST_POINTS = 24
# The model's masks err on the small side.
_BIAS = 1.1
# What is enclosed by a boxed thing belongs to it, unless the model is sure that it does not.
_HOLE = 3.0
# Where the odds at a correction fall short of _FIRM, a peak is added: _BEND times as high as what
# they lack, and _REACH times as wide as the correction was deep. Depths are in logits' cells.
_FIRM, _BEND, _REACH = 2.5, 1.7, 2.0
_USUAL_DEPTH, _DEEPEST = 2.0, 12.0


@dataclass(frozen=True, eq=False)
class Thing:
    plane: int
    logits: Floats
    # Its own, and those of other labels.
    strokes: list[Stroke]
    box: Rect | None = None

    @property
    def mask(self) -> Mask:
        return self.logits > -_BIAS

    def covers(self, image: Encoded, stroke: Stroke) -> float:
        return float(np.mean(self.logits[image.cells(stroke.points)] > -_BIAS))

    def odds(self, image: Encoded) -> Floats:
        """The logits, bent round each stroke that they do not follow firmly."""
        odds = np.clip(self.logits + np.float32(_BIAS), -SURE, SURE)
        if self.box is not None:
            odds += np.float32(_HOLE) * (ndimage.binary_fill_holes(odds > 0) & (odds <= 0))
        bends = np.zeros_like(odds)
        for stroke in self.strokes:
            sign = 1 if stroke.plane == self.plane else -1
            rows, columns = image.cells(stroke.points)
            lack = np.minimum(_FIRM * bool(stroke.depth) - sign * odds[rows, columns], SURE)
            if (lack > 0).any():
                reach = _REACH * (min(stroke.depth / image.cell, _DEEPEST) or _USUAL_DEPTH)
                bends += sign * _peaks(rows, columns, _BEND * lack, max(reach, 1))
        return odds + bends


def find(
    image: Encoded,
    plane: int,
    strokes: list[Stroke],
    box: Rect | None,
    belief: Floats | None = None,
) -> list[Thing]:
    """The things of one label. Strokes are on one thing if the model reads them so unprompted."""
    own = [stroke for stroke in strokes if stroke.plane == plane]
    others = [stroke for stroke in strokes if stroke.plane != plane]

    def asked(strokes: list[Stroke], belief: Floats | None = None) -> Thing:
        logits = read(image, points_of(strokes), points_of(others), box, belief).logits
        return Thing(plane, logits, strokes, box)

    if box is not None or len(own) == 1:
        return [replace(asked(own, belief), strokes=strokes)]
    groups: list[list[Thing]] = []
    for stroke in own:
        holders = [t for group in groups for t in group if t.covers(image, stroke) > 0.9]
        if holders or sum(map(len, groups)) == _MOST_THINGS:
            holder = holders[0] if holders else groups[0][0]
            holder.strokes.append(stroke)
            continue
        thing = asked([stroke])
        joined = [group for group in groups if any(_overlap(thing, t) for t in group)]
        groups = [group for group in groups if group not in joined]
        groups.append([thing, *(t for group in joined for t in group)])
    things = []
    for group in groups:
        marked = [stroke for thing in group for stroke in thing.strokes]
        if len(groups) == 1:
            # With more things, the colours may run from one to the next.
            thing = asked(marked, belief)
        else:
            thing = group[0] if len(group) == 1 else asked(marked)
        things.append(replace(thing, strokes=[*marked, *others]))
    return things


def revised(image: Encoded, thing: Thing) -> Thing:
    """The model hears all of the thing's marks, and its own last answer."""
    sides: list[list[NDArray]] = [[np.empty((0, 2))], [np.empty((0, 2))]]
    room = _MOST_POINTS
    for stroke in reversed(thing.strokes):
        points = spread(stroke.points, 3, 8 * image.cell)
        if (room := room - len(points)) < 0:
            break
        sides[stroke.plane != thing.plane].append(points)
    inside, outside = map(np.concatenate, sides)
    box = None if thing.box is None else np.reshape(thing.box, (2, 2))
    logits, _ = image.decode(inside, outside, box, thing.logits, (0,))
    return replace(thing, logits=logits[0])


def apart(image: Encoded, stroke: Stroke, others: list[Stroke], mask: Mask) -> Thing | None:
    """The thing under a stroke, if the model is sure that there is one, clear of a mask."""
    reading = read(image, stroke.points, points_of(others))
    thing = Thing(stroke.plane, reading.logits, [*others, stroke])
    if not mask.any():
        return thing
    shared = np.count_nonzero(thing.mask & mask)
    return thing if reading.quality > 0.8 and shared < 0.02 * np.count_nonzero(thing.mask) else None


def of_mask(plane: int, mask: Mask, strokes: list[Stroke]) -> Thing:
    """For a mask that the model did not make."""
    soft = ndimage.uniform_filter(np.where(mask, np.float32(SURE), np.float32(-SURE)), 3)
    return Thing(plane, soft - np.float32(_BIAS), strokes)


def _overlap(first: Thing, second: Thing) -> bool:
    a, b = first.logits > 0, second.logits > 0
    return np.count_nonzero(a & b) > 0.1 * min(np.count_nonzero(a), np.count_nonzero(b))


def _peaks(rows: NDArray, columns: NDArray, heights: NDArray, reach: float) -> Floats:
    """The upper envelope of peaks that fall off exponentially."""
    field = np.zeros((MASK_SIDE, MASK_SIDE), np.float32)
    for row, column, height in zip(rows, columns, heights, strict=True):
        if height > 0:
            near = Rect(column, row, column + 1, row + 1).grown(5 * reach, field.shape).slices
            down, across = np.ogrid[near]
            peak = height * np.exp(-np.hypot(down - row, across - column) / reach)
            np.maximum(field[near], peak, out=field[near])
    return field
