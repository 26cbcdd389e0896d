"""Area limits and exclusions as the solver must see them, and who is to blame when they clash."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import ClashError
from segapp._segment.image.resample import Bytes, shrunk_marks
from segapp._segment.marks import Marks
from segapp._segment.result import MarksClash
from segapp._segment.solve.refine import fix
from segapp.mrf._constraints.feasibility import FIXED_PIXELS, Feasibility
from segapp.mrf._problem import Problem


def named_clash(clash: ClashError, marks: Marks) -> MarksClash:
    """The solver's clash, with the kinds of marks that it cannot do without."""
    if isinstance(clash, MarksClash):
        return clash
    constraints = counted(marks.constraints, marks)
    clashing = [constraints[position] for position in clash.positions]
    no_edges = np.zeros((4, *marks.shape), np.float32)
    absent = {"strokes": np.zeros(marks.shape, np.uint8), "pins": None, "box": None}
    kinds = []
    for kind, nothing in absent.items():
        if getattr(marks, kind) is None:
            continue
        fewer = replace(marks, **{kind: nothing})  # type: ignore[arg-type]
        costs = np.zeros((marks.count, *marks.shape), np.float32)
        fix(costs, fewer.fixed())
        try:
            Feasibility(Problem(costs, no_edges, clashing)).check()
            kinds.append(kind)
        except ClashError:
            marks = fewer
    message = str(clash)
    if FIXED_PIXELS in message:
        if not kinds and marks.excluded is not None:
            kinds.append("excluded")
        words = ("locked or ignored regions" if kind == "excluded" else kind for kind in kinds)
        message = message.replace(FIXED_PIXELS, " and ".join(f"the {word}" for word in words))
    return MarksClash(message, clash.positions, kinds)


def meets_constraints(labels: Bytes, marks: Marks) -> bool:
    for constraint in counted(marks.constraints, marks):
        if isinstance(constraint, Exclusion):
            if np.isin(labels[constraint.a], labels[constraint.b]).any():
                return False
        else:
            most = np.inf if constraint.max is None else constraint.max
            if not (constraint.min or 0) <= np.count_nonzero(labels == constraint.label) <= most:
                return False
    return True


def counted(constraints: tuple[Constraint, ...], marks: Marks) -> tuple[Constraint, ...]:
    """Allow for excluded pixels, which the solver holds at plane 0 but which count for nothing."""
    if marks.excluded is None or not constraints:
        return constraints
    extra = np.count_nonzero(marks.excluded)
    counted: list[Constraint] = []
    for position, constraint in enumerate(constraints):
        if isinstance(constraint, Exclusion):
            spots = constraint.a & ~marks.excluded, constraint.b & ~marks.excluded
            if not (spots[0].any() and spots[1].any()):
                raise MarksClash(
                    "A keep-apart spot lies wholly in a locked or ignored region; move the spot.",
                    (position,),
                    ("excluded",),
                )
            constraint = Exclusion(*spots)
        elif constraint.label == 0:
            constraint = _mapped(constraint, lambda limit: limit + extra)
        counted.append(constraint)
    return tuple(counted)


def shrunk_constraints(
    constraints: tuple[Constraint, ...], marks: Marks, small: Marks
) -> tuple[Constraint, ...]:
    share = small.strokes.size / marks.strokes.size
    return counted(
        tuple(
            _mapped(c, lambda limit: round(limit * share))
            if isinstance(c, Area)
            else Exclusion(*(shrunk_marks(s.view(np.uint8), small.shape) for s in (c.a, c.b)))
            for c in constraints
        ),
        small,
    )


def _mapped(area: Area, change: Callable[[float], float]) -> Area:
    return Area(area.label, *(None if n is None else change(n) for n in (area.min, area.max)))
