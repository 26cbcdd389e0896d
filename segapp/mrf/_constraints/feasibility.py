"""Decides exactly whether the constraints can hold, and names those that clash.

The question is a small integer program over the number of pixels that each class gives to each
label. A cover also needs a witness in each line: a pixel that has the label. A few candidates in
each line nearly always do, and more are offered until the answer is certain.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Apart, Cover, Demand, Mask
from segapp._base.errors import ClashError
from segapp._base.limits import check_memory
from segapp.mrf._constraints.classes import Classes, counted_pixels
from segapp.mrf._problem import Labels, Pixels, Problem, area_limits

Sides = NDArray[np.bool_]  # (exclusions, K): the label may appear in spot a, and not in b
# How a clash names forbidden labels. A caller that knows their source can put that in its place.

_FIRST_CANDIDATES = 2
_BYTES_PER_CANDIDATE = 2000


class Solution(NamedTuple):
    sides: Sides
    witnesses: Pixels
    labels: NDArray[np.intp]  # Of the witnesses


class Feasibility:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _classes(self) -> Classes:
        return Classes(self._problem)

    def possible(self) -> bool:
        problem = self._problem
        if problem.floor == np.inf or not problem.demands:
            return problem.floor < np.inf
        return self._solve(problem.demands, self._classes.allowed) is not None

    def check(self, fixed: str = "the pixels whose label is fixed or forbidden") -> None:
        """Raise ClashError with a smallest set of constraints that cannot hold together.

        `fixed` is what its message calls the infinite costs.
        """
        if self.possible():
            return
        constraints, allowed = self._problem.constraints, self._classes.allowed

        def clash(positions: list[int], allowed: Mask) -> bool:
            demands = [demand for at in positions for demand in constraints[at].demands()]
            return self._solve(demands, allowed) is None

        positions = list(range(len(constraints)))
        for dropped in range(len(constraints)):
            rest = [position for position in positions if position != dropped]
            if clash(rest, allowed):
                positions = rest
        parts = [self._describe(position) for position in positions]
        if not clash(positions, np.ones_like(allowed)):
            parts.append(fixed)
        if len(parts) == 1:
            reason = constraints[positions[0]].why_impossible(self._problem.shape)
            reason = "with only one label" if self._problem.count == 1 else reason
            message = f"{parts[0]} cannot hold {reason}; change or remove it."
        else:
            listed = f"{', '.join(parts[:-1])} and {parts[-1]}"
            message = f"{listed} cannot hold together; loosen or remove one of them."
        raise ClashError(message[0].upper() + message[1:], tuple(positions))

    def like(self, labels: Labels) -> Solution:
        """Sides and witnesses that disturb these labels little. They must be `possible`."""
        solution = self._solve(self._problem.demands, self._classes.allowed, labels)
        assert solution is not None
        return solution

    def _describe(self, position: int) -> str:
        constraints = self._problem.constraints
        own = constraints[position]
        number = sum(type(each) is type(own) for each in constraints[: position + 1])
        return own.describe(self._problem.names, number)

    def _solve(
        self, demands: Sequence[Demand], allowed: Mask, guide: Labels | None = None
    ) -> Solution | None:
        covers = [each for each in demands if isinstance(each, Cover)]
        others = [each for each in demands if not isinstance(each, Cover)]
        count = _FIRST_CANDIDATES if guide is None else 2 * _FIRST_CANDIDATES
        solution = self._program(others, covers, count, allowed, guide)
        if solution is not None or not covers:
            return solution
        # Lines along one axis do not cross, so for them one candidate a cover is as good as all.
        for axis in {cover.axis for cover in covers}:
            parallel = [cover for cover in covers if cover.axis == axis]
            if self._program(others, parallel, len(parallel), allowed, None) is None:
                return None
        longest = max(
            np.prod([cover.box[axis].stop - cover.box[axis].start for axis in cover.across])
            for cover in covers
        )
        while solution is None and count < longest:
            count *= 4
            solution = self._program(others, covers, count, allowed, guide)
        return solution

    def _program(
        self,
        demands: Sequence[Demand],
        covers: Sequence[Cover],
        candidates: int,
        allowed: Mask,
        guide: Labels | None,
    ) -> Solution | None:
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        problem, count, sizes = self._problem, self._problem.count, self._classes.sizes
        least, most = area_limits(demands, count, problem.size)
        if (least > most).any():
            return None
        pairs = [each for each in demands if isinstance(each, Apart)]
        # The variables: the pixels that each class gives each allowed label, the sides, and for
        # each candidate whether it is a witness.
        classes, labels = np.nonzero(allowed)
        offers = [
            self._classes.sample(cover, allowed[:, cover.label], candidates) * count + cover.label
            for cover in covers
        ]
        pixels, theirs = np.divmod(np.unique(np.concatenate([[], *offers]).astype(np.intp)), count)
        check_memory(_BYTES_PER_CANDIDATE * len(pixels), "Deciding whether these spans can hold")
        shares = np.arange(len(classes))
        sides = len(shares) + np.arange(len(pairs) * count).reshape(-1, count)
        chosen = len(shares) + sides.size + np.arange(len(pixels))
        width = len(shares) + sides.size + len(chosen)

        def sums(rows: NDArray, variables: NDArray, height: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(rows)), (rows, variables)), shape=(height, width))

        limits = [
            LinearConstraint(sums(classes, shares, len(sizes)), sizes, sizes),
            LinearConstraint(sums(labels, shares, count), least, most),
        ]
        for pair, own in zip(pairs, sides, strict=True):
            side = sums(np.arange(count), own, count)
            for spot, sign in ((pair.a, -1), (pair.b, 1)):
                marked = spot[self._classes.examples]
                size, within = sizes[marked].sum(), marked[classes]
                used = sums(labels[within], shares[within], count)
                limits.append(LinearConstraint(used + sign * size * side, ub=max(sign, 0) * size))
        place = np.unravel_index(pixels, problem.shape)
        if covers:
            kinds = self._classes.of_each_pixel()[place].astype(np.intp) * count + theirs
            given = sums(classes * count + labels, shares, allowed.size)
            limits.append(LinearConstraint(sums(kinds, chosen, allowed.size) - given, ub=0))
            if len(set(theirs)) > 1:
                rows = np.unique(pixels, return_inverse=True)[1]
                limits.append(LinearConstraint(sums(rows, chosen, len(rows)), ub=1))
        for cover in covers:
            span = cover.box[cover.axis]
            serves = counted_pixels(cover, problem.shape)[place] & (theirs == cover.label)
            lines = place[cover.axis][serves] - span.start
            limits.append(LinearConstraint(sums(lines, chosen[serves], span.stop - span.start), 1))
        objective = np.zeros(width)
        if guide is not None:
            for own, spots in zip(sides, problem.spots, strict=True):
                a, b = (np.bincount(guide.flat[at], minlength=count) / len(at) for at in spots)
                objective[own] = b - a
            if not pairs:
                objective[chosen] = 1 + (guide[place] != theirs)
        answer = milp(
            objective,
            constraints=limits,
            integrality=np.arange(width) >= len(shares),
            bounds=Bounds(0, np.concatenate([sizes[classes], np.ones(width - len(shares))])),
            options={} if pairs else {"mip_rel_gap": 0.3},  # Any witnesses will do.
        )
        if answer.x is None:
            return None
        taken = answer.x[chosen] > 0.5
        return Solution(answer.x[sides] > 0.5, pixels[taken], theirs[taken])
