"""Decides exactly whether the constraints can hold, and names those that clash.

Pixels that allow the same labels and lie in the same spots are interchangeable, so the question
is a small integer program over the number of pixels that each such class gives to each label.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import ClashError
from segapp.mrf._problem import Labels, Problem, area_limits

Sides = NDArray[np.bool_]  # (exclusions, K): the label may appear in spot a, and not in b
# How a clash names forbidden labels. A caller that knows their source can put that in its place.
FIXED_PIXELS = "the pixels whose label is fixed or forbidden"


class Feasibility:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        if problem.constraints:
            self._sizes, self._examples = _classes(problem)
            self._allowed = np.moveaxis(problem.costs, 0, -1)[self._examples] < np.inf

    def check(self) -> None:
        """Raise ClashError with a smallest set of constraints that cannot hold together."""
        constraints = self._problem.constraints
        if not constraints or self._solve(constraints, self._allowed) is not None:
            return
        positions = list(range(len(constraints)))
        for dropped in range(len(constraints)):
            rest = [position for position in positions if position != dropped]
            if self._solve([constraints[each] for each in rest], self._allowed) is None:
                positions = rest
        parts = [self._describe(position) for position in positions]
        clashing = [constraints[position] for position in positions]
        if self._solve(clashing, np.ones_like(self._allowed)) is not None:
            parts.append(FIXED_PIXELS)
        elif len(parts) == 1:
            raise ClashError(
                f"{parts[0][0].upper()}{parts[0][1:]} cannot hold {self._reason(clashing[0])}; "
                "change or remove it.",
                tuple(positions),
            )
        listed = f"{', '.join(parts[:-1])} and {parts[-1]}"
        raise ClashError(
            f"{listed[0].upper()}{listed[1:]} cannot hold together; loosen or remove one of them.",
            tuple(positions),
        )

    def sides_like(self, labels: Labels) -> Sides:
        """The possible sides that disturb these labels least."""
        flat, count = labels.ravel(), self._problem.count
        shares = [
            [np.bincount(flat[spot], minlength=count) / len(spot) for spot in pair]
            for pair in self._problem.spots
        ]
        return self._best_sides(np.array([a - b for a, b in shares]))

    def _best_sides(self, leaning: NDArray[np.floating]) -> Sides:
        """The possible sides that agree most with `leaning`, which is positive towards spot a."""
        sides = self._solve(self._problem.constraints, self._allowed, leaning)
        assert sides is not None, "check() has passed"
        return sides

    def allows(self, sides: Sides) -> bool:
        return bool((self._best_sides(np.where(sides, 1.0, -1.0)) == sides).all())

    def _solve(
        self,
        constraints: Sequence[Constraint],
        allowed: NDArray[np.bool_],
        leaning: NDArray[np.floating] | None = None,
    ) -> Sides | None:
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        count, sizes = self._problem.count, self._sizes
        least, most = area_limits(constraints, count, int(sizes.sum()))
        exclusions = [each for each in constraints if isinstance(each, Exclusion)]
        if (least > most).any():
            return None
        # The variables: the pixels that each class gives each allowed label, then the sides.
        classes, labels = np.nonzero(allowed)
        shares, switches = len(classes), len(exclusions) * count

        def rows(of_shares: NDArray, height: int) -> sparse.csr_array:
            entries = (np.ones(shares), (of_shares, np.arange(shares)))
            return sparse.csr_array(entries, shape=(height, shares + switches))

        limits = [
            LinearConstraint(rows(classes, len(sizes)), sizes, sizes),
            LinearConstraint(rows(labels, count), least, most),
        ]
        for index, exclusion in enumerate(exclusions):
            side = sparse.eye_array(count, shares + switches, k=shares + index * count)
            for spot, sign in ((exclusion.a, -1), (exclusion.b, 1)):
                marked = spot[self._examples]
                size = sizes[marked].sum()
                used = rows(np.where(marked[classes], labels, count), count + 1)[:count]
                limits.append(LinearConstraint(used + sign * size * side, ub=max(sign, 0) * size))
        objective = np.zeros(shares + switches)
        if leaning is not None:
            objective[shares:] = -leaning.ravel()
        answer = milp(
            objective,
            constraints=limits,
            integrality=np.arange(shares + switches) >= shares,
            bounds=Bounds(0, np.concatenate([sizes[classes], np.ones(switches)])),
        )
        return None if answer.x is None else answer.x[shares:].reshape(-1, count) > 0.5

    def _describe(self, position: int) -> str:
        constraints = self._problem.constraints
        area = constraints[position]
        if not isinstance(area, Area):
            number = sum(isinstance(each, Exclusion) for each in constraints[: position + 1])
            return f"keep-apart pair {number} (an exclusion)"
        limits = (
            {"exactly": area.min}
            if area.min == area.max
            else {"at least": area.min, "at most": area.max}
        )
        words = " and ".join(
            f"{word} {limit:.10g}" for word, limit in limits.items() if limit is not None
        )
        return f"the area limit of {self._problem.names[area.label]} ({words} pixels)"

    def _reason(self, constraint: Constraint) -> str:
        if self._problem.count == 1:
            return "with only one label"
        if isinstance(constraint, Exclusion):
            return "because its two spots overlap"
        if (constraint.min or 0) > self._sizes.sum():
            return f"in an image of {self._sizes.sum()} pixels"
        return "because no whole number lies between its limits"


def _traits(problem: Problem) -> Iterator[NDArray[np.bool_]]:
    for plane in problem.costs:
        yield plane == np.inf
    for each in problem.constraints:
        if isinstance(each, Exclusion):
            yield from (each.a, each.b)


def _classes(problem: Problem) -> tuple[NDArray[np.int64], tuple[NDArray[np.intp], ...]]:
    """The size of each class, and the rows and columns of one pixel of each."""
    # Classes come in long runs of pixels, so only the start of each run is looked at.
    starts = np.zeros(problem.shape, bool).ravel()
    starts[0] = True
    for trait in _traits(problem):
        starts[1:] |= trait.ravel()[1:] != trait.ravel()[:-1]
    firsts = np.flatnonzero(starts)
    traits = np.stack([trait.ravel()[firsts] for trait in _traits(problem)], axis=1)
    packed = np.packbits(traits, axis=1)
    _, examples, members = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    sizes = np.bincount(members, np.diff(firsts, append=starts.size)).astype(np.int64)
    return sizes, np.unravel_index(firsts[examples], problem.shape)
