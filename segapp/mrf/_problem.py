"""A checked problem: its energy and its constraints."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from math import ceil, floor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Area, Constraint, Exclusion
from segapp._base.errors import SegappError
from segapp._base.jit import kernel
from segapp._base.limits import check_memory, check_size
from segapp._base.threads import row_strips, run_each

Labels = NDArray[np.uint8]
Pixels = NDArray[np.intp]  # Flat indices
_Answer = TypeVar("_Answer")

# Rows and columns to each pixel's east, south, south-east and south-west neighbour.
STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))


class Problem:
    """(K, H, W) costs and (4, H, W) weights, which are never written to.

    `check` is called during each pass over the image, and may raise to cancel it.
    """

    def __init__(
        self,
        costs: NDArray,
        weights: NDArray,
        constraints: Iterable[Constraint] = (),
        names: Sequence[str] | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._check = check
        self.count, height, width = costs.shape
        self.shape = (height, width)
        check_size(height, width, self.count)
        self.costs, self.weights = _as_floats(costs), _as_floats(weights)
        self.names = names or [f"label {label}" for label in range(self.count)]
        self.constraints = _checked_constraints(constraints, self.count, self.shape)
        self.least, self.most = area_limits(self.constraints, self.count, height * width)
        self.spots: list[tuple[Pixels, Pixels]] = [
            (np.flatnonzero(each.a), np.flatnonzero(each.b))
            for each in self.constraints
            if isinstance(each, Exclusion)
        ]
        surveys = self._by_strips(lambda rows: _survey(self.costs, self.weights, *rows))
        floors, heaviest, faults = zip(*surveys, strict=True)
        if max(faults):
            raise SegappError(_FAULTS[max(faults)])
        self.floor: float = sum(floors)  # Σ each pixel's least cost: the simplest lower bound.
        self.heaviest: float = max(heaviest)

    def energy(self, labels: NDArray[np.integer]) -> float:
        labels = np.ascontiguousarray(labels, np.uint8)
        return sum(
            self._by_strips(
                lambda rows: window_energy(
                    self.costs, self.weights, labels, *rows, 0, self.shape[1]
                )
            )
        )

    def areas(self, labels: NDArray[np.integer]) -> NDArray[np.int64]:
        return _count(np.ascontiguousarray(labels, np.uint8).ravel(), self.count)

    def holds(self, labels: NDArray[np.integer]) -> bool:
        """Whether every area limit and exclusion is met."""
        if not self.constraints:
            return True
        areas, flat = self.areas(labels), labels.ravel()
        return bool(((self.least <= areas) & (areas <= self.most)).all()) and not any(
            np.isin(flat[a], flat[b]).any() for a, b in self.spots
        )

    def permitted(self, labels: NDArray[np.integer]) -> Labels:
        """A copy in which each forbidden label has become the pixel's cheapest."""
        result = np.array(labels, np.uint8, order="C")
        self._by_strips(lambda rows: _permit(self.costs, result, *rows))
        return result

    def with_sides(self, sides: NDArray[np.bool_]) -> "Problem":
        """The exclusions as forbidden labels. `sides[e, k]` gives label k to spot a of e."""
        check_memory(self.costs.nbytes, "Keeping these spots apart")
        settled = copy(self)
        settled.costs, settled.spots = self.costs.copy(), []
        settled.constraints = [each for each in self.constraints if isinstance(each, Area)]
        flat = settled.costs.reshape(self.count, -1)
        marked = np.unique(np.concatenate([spot for pair in self.spots for spot in pair]))
        before = flat[:, marked].min(0).sum(dtype=float)
        for (a, b), side in zip(self.spots, sides, strict=True):
            flat[np.ix_(~side, a)] = flat[np.ix_(side, b)] = np.inf
        settled.floor += flat[:, marked].min(0).sum(dtype=float) - before
        return settled

    def _by_strips(self, work: Callable[[tuple[int, int]], _Answer]) -> list[_Answer]:
        def checked(rows: tuple[int, int]) -> _Answer:
            self._check()
            return work(rows)

        return run_each(checked, row_strips(*self.shape))


def area_limits(
    constraints: Iterable[Constraint], count: int, pixels: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The least and most pixels that each label may cover."""
    least, most = np.zeros(count, np.int64), np.full(count, pixels, np.int64)
    for area in constraints:
        if isinstance(area, Area) and area.min is not None:
            least[area.label] = max(least[area.label], min(ceil(area.min), pixels + 1))
        if isinstance(area, Area) and area.max is not None:
            most[area.label] = min(int(most[area.label]), floor(area.max))
    return least, most


def _as_floats(array: NDArray) -> NDArray:
    """A read-only view in float32 or float64; each further kind would be compiled anew."""
    view = (array if array.dtype in (np.float32, np.float64) else array.astype(float)).view()
    view.flags.writeable = False
    return view


def _checked_constraints(
    constraints: Iterable[Constraint], count: int, shape: tuple[int, int]
) -> list[Constraint]:
    listed = list(constraints) if isinstance(constraints, Iterable) else [constraints]
    for each in listed:
        if not isinstance(each, Area | Exclusion):
            raise SegappError(
                f"A {type(each).__name__} is not a constraint; give a list of Area and Exclusion."
            )
        if isinstance(each, Area) and each.label >= count:
            raise SegappError(
                f"An area limit names label {each.label}; give a label from 0 to {count - 1}."
            )
        if isinstance(each, Exclusion) and each.a.shape != shape:
            raise SegappError(
                f"The keep-apart spots have the shape {each.a.shape}; make them {shape}, the "
                "size of the image."
            )
    return listed


_FAULTS = {
    1: "Every label is forbidden at some pixel; leave each pixel one label with a finite cost.",
    2: "The weights hold NaN or infinity; make every weight a finite number.",
    3: "Some weights are negative; make every weight 0 or more.",
    4: "The unary costs hold NaN or −inf; make each a number, or +inf to forbid a label.",
}


@kernel
def _survey(costs: NDArray, weights: NDArray, top: int, bottom: int) -> tuple[float, float, int]:
    """Σ least costs, the largest weight, and a key of `_FAULTS` or 0."""
    count, height, width = costs.shape
    summed = heaviest = 0.0
    unknown = unbounded = negative = False
    least = np.empty(width, costs.dtype)
    for row in range(top, bottom):
        least[:] = np.inf
        for label in range(count):
            for column in range(width):
                cost = costs[label, row, column]
                unknown |= not cost > -np.inf
                least[column] = cost if cost < least[column] else least[column]
        for column in range(width):
            summed += least[column]
        for direction in range(4 if row < height - 1 else 1):
            across = STEPS[direction][1]
            line = weights[direction, row, max(0, -across) : width - max(0, across)]
            heavier = False
            for weight in line:
                negative |= weight < 0
                unbounded |= not weight < np.inf
                heavier |= weight > heaviest
            if heavier:
                heaviest = line.max()
    return (
        summed,
        heaviest,
        4 if unknown else 3 if negative else 2 if unbounded else int(summed == np.inf),
    )


@kernel
def window_energy(
    costs: NDArray, weights: NDArray, labels: Labels, top: int, bottom: int, left: int, right: int
) -> float:
    """The costs of a rectangle's pixels, and the weights of the cut edges that start in it."""
    height, width = labels.shape
    energy = 0.0
    for row in range(top, bottom):
        for column in range(left, right):
            energy += costs[labels[row, column], row, column]
        for direction in range(4 if row < height - 1 else 1):
            down, across = STEPS[direction]
            start, stop = max(left, -across), min(right, width - across)
            here, line = labels[row, start:stop], weights[direction, row, start:stop]
            there = labels[row + down, start + across : stop + across]
            for index in range(len(here)):
                energy += line[index] if here[index] != there[index] else 0.0
    return energy


@kernel
def _count(labels: Labels, count: int) -> NDArray[np.int64]:
    areas = np.zeros(count, np.int64)
    for label in labels:
        areas[label] += 1
    return areas


@kernel
def _permit(costs: NDArray, labels: Labels, top: int, bottom: int) -> None:
    for row in range(top, bottom):
        for column in range(labels.shape[1]):
            if costs[labels[row, column], row, column] == np.inf:
                for label in range(len(costs)):
                    if costs[label, row, column] < costs[labels[row, column], row, column]:
                        labels[row, column] = label
