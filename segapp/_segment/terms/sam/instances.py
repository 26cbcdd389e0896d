"""A label is a few instances, each with its own marks and the model's last answer about it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from segapp._segment.image.resample import Bools, Floats, Rect
from segapp._segment.terms.sam.predictions import SURE, Encoded, predict
from segapp._segment.terms.sam.strokes import Stroke, points_of, spread

_MOST_INSTANCES = 100
_MOST_POINTS = 16  # Of each kind, in a prompt
# The model's masks err on the small side, but not those of instances under _SMALL cells across.
_BIAS, _SMALL, _LEAN = 1.1, 16, 0.3
# What is enclosed by a boxed instance belongs to it, unless the model is sure that it does not.
_HOLE = 3.0


@dataclass(frozen=True, eq=False)
class Instance:
    """One object as the model sees it: its logits, and the prompts that gave them."""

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
        # A correction at the outline says whether the user wants instances drawn wider or narrower.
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
) -> list[Instance]:
    """Find the instances of one label. Strokes whose own masks overlap are on one instance."""
    own = [stroke for stroke in strokes if stroke.plane == plane]
    others = [stroke for stroke in strokes if stroke.plane != plane]

    def asked(strokes: list[Stroke], belief: Floats | None = None) -> Instance:
        logits = predict(image, points_of(strokes), points_of(others), box, belief).logits
        return Instance(plane, logits, strokes, box)

    if box is not None or len(own) == 1:
        return [replace(asked(own, belief), strokes=strokes)]
    groups: list[list[Instance]] = []
    for stroke in own:
        holders = [t for group in groups for t in group if t.covers(image, stroke) > 0.9]
        if holders or sum(map(len, groups)) == _MOST_INSTANCES:
            holder = holders[0] if holders else groups[0][0]
            holder.strokes.append(stroke)
            continue
        instance = asked([stroke])
        joined = [group for group in groups if any(_overlap(instance, t) for t in group)]
        groups = [group for group in groups if group not in joined]
        groups.append([instance, *(t for group in joined for t in group)])
    instances = []
    for group in groups:
        marked = [stroke for instance in group for stroke in instance.strokes]
        if len(groups) == 1:
            # With more instances, the colours may run from one to the next.
            instance = asked(marked, belief)
        else:
            instance = group[0] if len(group) == 1 else asked(marked)
        instances.append(replace(instance, strokes=[*marked, *others]))
    return instances


def revised(image: Encoded, instance: Instance) -> Instance:
    """Predict an instance again, from all of its marks and its last logits."""
    latest = instance.strokes[::-1]
    inside = _points(image, [stroke for stroke in latest if stroke.plane == instance.plane])
    outside = _points(image, [stroke for stroke in latest if stroke.plane != instance.plane])
    box = None if instance.box is None else np.reshape(instance.box, (2, 2))
    logits, _ = image.decode(inside, outside, box, instance.logits, (0,))
    return replace(instance, logits=logits[0])


def apart(image: Encoded, stroke: Stroke, others: list[Stroke], mask: Bools) -> Instance | None:
    """The instance under a stroke, if the model is sure that there is one, clear of a mask."""
    prediction = predict(image, stroke.points, points_of(others))
    instance = Instance(stroke.plane, prediction.logits, [*others, stroke])
    if not mask.any():
        return instance
    shared = np.count_nonzero(instance.mask & mask)
    return (
        instance
        if prediction.quality > 0.8 and shared < 0.02 * np.count_nonzero(instance.mask)
        else None
    )


def of_mask(plane: int, mask: Bools, strokes: list[Stroke]) -> Instance:
    """An instance that stands for a mask that the model did not make."""
    soft = ndimage.uniform_filter(np.where(mask, np.float32(SURE), np.float32(-SURE)), 3)
    return Instance(plane, soft - np.float32(_BIAS), strokes)


def _overlap(first: Instance, second: Instance) -> bool:
    a, b = first.logits > 0, second.logits > 0
    return bool(np.count_nonzero(a & b) > 0.1 * min(np.count_nonzero(a), np.count_nonzero(b)))


def _points(image: Encoded, strokes: list[Stroke]) -> NDArray:
    picks = [spread(stroke.points, 3, 8 * image.cell) for stroke in strokes[:_MOST_POINTS]]
    return np.concatenate([np.empty((0, 2)), *picks])[:_MOST_POINTS]
