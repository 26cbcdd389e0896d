"""A label is a few things, each with its own marks and the model's last answer about it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.resample import Bools, Floats, Rect
from segapp._segment.terms.sam.readings import SURE, Encoded, read
from segapp._segment.terms.sam.strokes import Stroke, points_of, spread

_MOST_THINGS = 100
_MOST_POINTS = 16  # Of each kind, in a prompt
# The model's masks err on the small side, but not those of things under _SMALL cells across.
_BIAS, _SMALL, _LEAN = 1.1, 16, 0.3
# What is enclosed by a boxed thing belongs to it, unless the model is sure that it does not.
_HOLE = 3.0


@dataclass(frozen=True, eq=False)
class Thing:
    plane: int
    logits: Floats
    # Its own, and those of other labels.
    strokes: list[Stroke]
    box: Rect | None = None

    @property
    def mask(self) -> Bools:
        return self.odds > 0

    def covers(self, image: Encoded, stroke: Stroke) -> float:
        return float(np.mean(self.odds[image.cells(stroke.points)] > 0))

    @cached_property
    def odds(self) -> Floats:
        """The log-odds that a cell belongs to it."""
        area = np.count_nonzero(self.logits > 0)
        # A correction at the outline says whether the user wants things drawn wider or narrower.
        shallow = [s.plane == self.plane for s in self.strokes if s.is_shallow]
        lean = np.clip(_LEAN * (2 * sum(shallow) - len(shallow)), -_BIAS, _BIAS)
        bias = _BIAS * min(1, np.sqrt(area) / _SMALL) + lean
        odds = np.clip(self.logits + np.float32(bias), -SURE, SURE)
        if self.box is not None:
            odds += np.float32(_HOLE) * (ndimage.binary_fill_holes(odds > 0) & (odds <= 0))
        return odds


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
    latest = thing.strokes[::-1]
    inside = _points(image, [stroke for stroke in latest if stroke.plane == thing.plane])
    outside = _points(image, [stroke for stroke in latest if stroke.plane != thing.plane])
    box = None if thing.box is None else np.reshape(thing.box, (2, 2))
    logits, _ = image.decode(inside, outside, box, thing.logits, (0,))
    return replace(thing, logits=logits[0])


def apart(image: Encoded, stroke: Stroke, others: list[Stroke], mask: Bools) -> Thing | None:
    """The thing under a stroke, if the model is sure that there is one, clear of a mask."""
    reading = read(image, stroke.points, points_of(others))
    thing = Thing(stroke.plane, reading.logits, [*others, stroke])
    if not mask.any():
        return thing
    shared = np.count_nonzero(thing.mask & mask)
    return thing if reading.quality > 0.8 and shared < 0.02 * np.count_nonzero(thing.mask) else None


def of_mask(plane: int, mask: Bools, strokes: list[Stroke]) -> Thing:
    """For a mask that the model did not make."""
    soft = ndimage.uniform_filter(np.where(mask, np.float32(SURE), np.float32(-SURE)), 3)
    return Thing(plane, soft - np.float32(_BIAS), strokes)


def _overlap(first: Thing, second: Thing) -> bool:
    a, b = first.logits > 0, second.logits > 0
    return bool(np.count_nonzero(a & b) > 0.1 * min(np.count_nonzero(a), np.count_nonzero(b)))


def _points(image: Encoded, strokes: list[Stroke]) -> NDArray:
    picks = [spread(stroke.points, 3, 8 * image.cell) for stroke in strokes[:_MOST_POINTS]]
    return np.concatenate([np.empty((0, 2)), *picks])[:_MOST_POINTS]
