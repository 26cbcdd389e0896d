"""Constraints as the solver must see them, and which marks are to blame when they clash."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from segapp._base.constraints import Constraint
from segapp._base.constraints.base import Quota
from segapp._base.errors import ClashError
from segapp._model.box import Box
from segapp._segment.image.resample import Bytes
from segapp._segment.marks import Marks
from segapp._segment.result import MarksClash
from segapp._segment.solve.refine import fix
from segapp.mrf._constraints.feasibility import Feasibility
from segapp.mrf._problem import Problem


def counted(marks: Marks) -> list[Constraint]:
    """Adjust constraints for the excluded pixels.

    Allow for excluded pixels, which the solver holds at plane 0 but which count for nothing.
    """
    constraints = list(marks.constraints)
    for position, constraint in enumerate(constraints):
        try:
            if marks.excluded is not None:
                constraints[position] = constraint.ignoring(marks.excluded)
        except ClashError as clash:
            raise MarksClash(str(clash), (position,), ("excluded",)) from None
    return constraints


def within_box(
    constraints: Sequence[Constraint], box: Box, labels: Bytes
) -> list[Constraint] | None:
    """For a solve of `box`, outside which `labels` stay; None if any cannot be put that way."""
    if box.shape == labels.shape:
        return list(constraints)
    cropped = [inner for c in constraints if (inner := c.cropped(box.slices, labels)) is not None]
    return cropped if len(cropped) == len(constraints) else None


def has_room(box: Box, labels: Bytes, constraints: Sequence[Constraint]) -> bool:
    """Whether the constraints can be met in a box, and area limits by changing little of it."""
    if (cropped := within_box(constraints, box, labels)) is None:
        return False
    for demand in (demand for constraint in cropped for demand in constraint.demands()):
        if isinstance(demand, Quota):
            had = np.count_nonzero(labels[box.slices] == demand.label)
            if max(demand.least - had, had - demand.most) > box.size / 5:
                return False
    return True


def named_clash(clash: ClashError, marks: Marks) -> MarksClash:
    """The solver's clash, with the kinds of marks that it cannot do without."""
    if isinstance(clash, MarksClash):
        return clash
    constraints = counted(marks)
    no_edges = np.zeros((4 if len(marks.shape) == 2 else 3, *marks.shape), np.float32)

    def clash_among(marks: Marks, given: Sequence[Constraint], *fixed: str) -> ClashError | None:
        costs = np.zeros((marks.count, *marks.shape), np.float32)
        fix(costs, marks.fixed())
        try:
            Feasibility(Problem(costs, no_edges, given, marks.names)).check(*fixed)
        except ClashError as found:
            return found
        return None

    clashing = [constraints[position] for position in clash.positions]
    removals: dict[str, Callable[[Marks], Marks]] = {
        "strokes": lambda own: own.with_strokes(np.zeros(own.shape, np.uint8))
    }
    if marks.pins is not None:
        removals["pins"] = partial(replace, pins=None)
    if marks.bounds is not None:
        removals["box"] = partial(replace, bounds=None)
    kinds, needed = [], marks
    for kind, without in removals.items():
        if clash_among(fewer := without(needed), clashing):
            needed = fewer
        else:
            kinds.append(kind)
    words = [f"the {kind}" for kind in kinds]
    if (
        not kinds
        and marks.excluded is not None
        and not clash_among(replace(needed, excluded=None), clashing)
    ):
        kinds, words = ["excluded"], ["the locked or ignored regions"]
    # It is worded again for the whole image, since the solver may have seen only a crop.
    worded = clash_among(needed, constraints, " and ".join(words)) or clash
    return MarksClash(str(worded), worded.positions, kinds)
