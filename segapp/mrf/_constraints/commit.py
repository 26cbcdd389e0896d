"""Turns the choices that exclusions and covers leave open into forbidden labels.

Whatever solves the narrower problem then meets them, and only area limits remain.
"""

from itertools import product

import numpy as np

from segapp._base.constraints.base import Apart, Cover
from segapp.mrf._constraints.feasibility import Feasibility, Sides
from segapp.mrf._constraints.witnesses import Pins, pins_near
from segapp.mrf._problem import Labels, Problem


def committed(problem: Problem, guide: Labels) -> Problem:
    """The problem with every open choice made as near to `guide` as it can be."""
    if problem.spots:
        problem = with_sides(problem, Feasibility(problem).like(guide).sides)
    return with_witnesses(problem, problem.permitted(guide)) if problem.covers else problem


def with_sides(problem: Problem, sides: Sides) -> Problem:
    """The problem with each label given to one spot of each exclusion.

    `sides[e, k]` gives label k to spot a of exclusion e.
    """
    pairs = zip(problem.spots, sides, strict=True)
    allowed = [each for (a, b), side in pairs for each in ((side, a), (~side, b))]
    return problem.narrowed(allowed).without(Apart)


def other_sides(problem: Problem, chosen: Sides) -> tuple[list[Sides], bool]:
    """All other choices where that is cheap, and else each exclusion turned round."""
    choices = (2**problem.count - 2) ** len(chosen)
    if choices <= 64 and choices * problem.size <= 50_000:
        splits = list(product([False, True], repeat=problem.count))[1:-1]
        every = map(np.array, product(splits, repeat=len(chosen)))
        return [sides for sides in every if (sides != chosen).any()], True
    return [chosen ^ turned[:, None] for turned in np.eye(len(chosen), dtype=bool)], False


def with_witnesses(problem: Problem, guide: Labels, backwards: bool = False) -> Problem:
    """The problem with a pin in each line of each cover.

    Pins near `guide`, or where those break an area limit, any that do not.
    """
    pins = pins_near(problem, guide, problem.covers[:: -1 if backwards else 1])
    if (
        pins is None
        or not Feasibility(narrow := with_pins(problem, pins).without(Cover)).possible()
    ):
        solution = Feasibility(problem).like(guide)
        pins = np.zeros(problem.shape, np.uint8)
        pins.flat[solution.witnesses] = solution.labels + 1
        narrow = with_pins(problem, pins).without(Cover)
    return narrow


def with_pins(problem: Problem, pins: Pins) -> Problem:
    """The problem with some pixels pinned.

    Only the labels of covers are pinned.
    """
    labels, every = {cover.label for cover in problem.covers}, np.arange(problem.count)
    return problem.narrowed((every == label, np.flatnonzero(pins == label + 1)) for label in labels)
