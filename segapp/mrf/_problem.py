"""A checked problem: its energy and its constraints."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import reduce
from math import ceil, floor, prod
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints import Constraint, checked_constraints
from segapp._base.constraints.base import Apart, Cover, Demand, Quota, Shape, Slices
from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_size, check_voxels
from segapp._base.threads import run_each
from segapp.mrf._lattice import edges, strips
from segapp.mrf._tiled import TiledCosts

Labels = NDArray[np.uint8]
Pixels = NDArray[np.intp]  # Flat indices
_Answer = TypeVar("_Answer")


class Problem:
    """A labelling problem on a grid.

    The costs are (K, *shape) and the weights (directions, *shape). Neither is written to.
    `check` is called during each pass over the grid, and may raise to cancel it.
    """

    def __init__(
        self,
        costs: NDArray | TiledCosts,
        weights: NDArray,
        constraints: Iterable[Constraint] | None = (),
        names: Sequence[str] | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self.poll = check
        self.count: int = costs.shape[0]
        self.shape: Shape = costs.shape[1:]
        self.size = prod(self.shape)
        if len(self.shape) == 3:
            check_voxels(*self.shape)
        check_size(self.shape[-2], self.shape[-1], self.count)
        self._costs = costs if isinstance(costs, TiledCosts) else _as_floats(costs)
        self.weights, self.precision = _as_floats(weights), self._costs.dtype
        self.names = names or [f"label {label}" for label in range(self.count)]
        self.constraints = checked_constraints(constraints, self.shape)
        self.waived: tuple[type, ...] = ()
        self._demand([d for c in self.constraints for d in c.relabelled(self._known).demands()])
        floors, heaviest = zip(*self._by_strips(self._survey), strict=True)
        self.floor: float = sum(floors)  # Σ each pixel's least cost: the simplest lower bound.
        self.heaviest: float = max(heaviest)

    @property
    def costs(self) -> NDArray:
        """The costs as one array. `planes` reads them without making one."""
        if isinstance(self._costs, TiledCosts):
            self._costs = self._costs.array()
        return self._costs

    def planes(self, window: Slices) -> list[NDArray]:
        """Each label's costs in a window."""
        costs = self._costs
        return costs.within(window) if isinstance(costs, TiledCosts) else list(costs[:, *window])

    def energy(self, labels: NDArray[np.integer]) -> float:
        return sum(self._by_strips(lambda strip: self.energy_within(labels, strip)))

    def energy_within(self, labels: NDArray[np.integer], window: Slices) -> float:
        """The costs of a window's pixels, and the weights of the cut edges that start in it."""
        energy = chosen(self.planes(window), labels[window]).sum(dtype=float)
        for direction, near, far in edges(self.shape, window):
            energy += self.weights[direction][near][labels[near] != labels[far]].sum(dtype=float)
        return float(energy)

    def areas(self, labels: NDArray[np.integer]) -> NDArray[np.int64]:
        def count(strip: Slices) -> NDArray[np.int64]:
            if self.count > 8:
                return np.bincount(labels[strip].ravel(), minlength=self.count)
            return np.array([np.count_nonzero(labels[strip] == k) for k in range(self.count)])

        return np.sum([count(strip) for strip in strips(self.shape)], axis=0)

    def holds(self, labels: NDArray[np.integer]) -> bool:
        return all(demand.holds(labels) for demand in self.demands)

    def permitted(self, labels: NDArray[np.integer]) -> Labels:
        """A copy in which each forbidden label has become the pixel's cheapest."""
        result = np.array(labels, np.uint8, order="C")

        def permit(strip: Slices) -> None:
            costs = self.planes(strip)
            forbidden = chosen(costs, result[strip]) == np.inf
            if forbidden.any():
                result[strip][forbidden] = np.argmin([cost[forbidden] for cost in costs], 0)

        self._by_strips(permit)
        return result

    def without(self, *kinds: type) -> "Problem":
        """The same problem, less the demands of these kinds."""
        relaxed = copy(self)
        relaxed.waived = (*self.waived, *kinds)
        relaxed._demand([each for each in self.demands if not isinstance(each, kinds)])
        return relaxed

    def narrowed(self, allowed: Iterable[tuple[NDArray[np.bool_], Pixels]]) -> "Problem":
        """The same problem, where each set of pixels may take only the labels marked for it.

        Its floor is infinite if that leaves some pixel no label.
        """
        check_memory(self.costs.nbytes, "Meeting these constraints")
        narrow = copy(self)
        narrow._costs = np.array(self.costs, order="C")
        flat = narrow.costs.reshape(self.count, -1)
        for labels, pixels in allowed:
            before = flat[:, pixels].min(0).sum(dtype=float)
            flat[np.ix_(~labels, pixels)] = np.inf
            if narrow.floor < np.inf:
                narrow.floor += flat[:, pixels].min(0).sum(dtype=float) - before
        return narrow

    def _known(self, label: int) -> int:
        if label >= self.count:
            raise SegappError(
                f"A constraint names label {label}; give a label from 0 to {self.count - 1}."
            )
        return label

    def _demand(self, demands: list[Demand]) -> None:
        self.demands = demands
        self.least, self.most = area_limits(demands, self.count, self.size)
        self.has_quotas = bool(self.least.any() or (self.most < self.size).any())
        self.covers = [each for each in demands if isinstance(each, Cover)]
        self.spots: list[tuple[Pixels, Pixels]] = [
            (np.flatnonzero(each.a), np.flatnonzero(each.b))
            for each in demands
            if isinstance(each, Apart)
        ]

    def _survey(self, strip: Slices) -> tuple[float, float]:
        """Σ least costs, and the largest weight."""
        least = cheapest(self.planes(strip))
        if not least.min() > -np.inf:
            raise SegappError(
                "The unary costs hold NaN or −inf; make each a number, or +inf to forbid a label."
            )
        heaviest = max(_heaviest(self.weights[d][near]) for d, near, _ in edges(self.shape, strip))
        summed = least.sum(dtype=float)
        if summed == np.inf:
            raise SegappError(
                "Every label is forbidden at some pixel; leave each pixel one label with a "
                "finite cost."
            )
        return float(summed), heaviest

    def _by_strips(self, work: Callable[[Slices], _Answer]) -> list[_Answer]:
        def checked(strip: Slices) -> _Answer:
            self.poll()
            return work(strip)

        return run_each(checked, strips(self.shape))


def energy_unit(problem: Problem) -> float:
    """A power of two, so that dividing by it is exact, that brings the data within float32."""
    size = problem.heaviest
    if not size:
        sampled = (slice(None, None, 1 + length // 32) for length in problem.shape)
        sample = np.abs(problem.costs[:, *sampled])
        size = float(sample[sample < np.inf].max()) or 1.0
    return float(2.0 ** np.ceil(np.log2(size)))


def _heaviest(weights: NDArray) -> float:
    """The largest weight, after checking that none is negative or NaN.

    Read as unsigned integers, floats keep their order, and negative ones and NaN come last.
    """
    heaviest = weights.view(f"u{weights.itemsize}").max(initial=0).view(weights.dtype)
    if 0 < heaviest < np.inf:
        return float(heaviest)
    if weights.min(initial=0) < 0:
        raise SegappError("Some weights are negative; make every weight 0 or more.")
    if not (heaviest := weights.max(initial=0)) < np.inf:
        raise SegappError("The weights hold NaN or infinity; make every weight a finite number.")
    return float(heaviest)


def cheapest(costs: Iterable[NDArray]) -> NDArray:
    """Each pixel's least cost.

    `min(0)` is slow where labels share planes, or are the last axis in memory.
    """
    return reduce(np.minimum, {id(cost): cost for cost in list(costs)}.values())


def chosen(costs: NDArray | list[NDArray], labels: NDArray[np.integer]) -> NDArray:
    """Each pixel's cost for its own label."""
    first, last = int(labels.min()), int(labels.max())
    others = range(first + 1, last + 1) if last - first < 12 else present(labels)[1:]
    own = costs[first].copy()
    for label in others:
        np.copyto(own, costs[label], where=labels == label)
    return own


def present(labels: NDArray[np.integer]) -> NDArray[np.intp]:
    """The labels that occur: `np.unique`, but quick where labels come in runs."""
    flat = labels.ravel()
    return np.flatnonzero(np.bincount(np.append(flat[1:][flat[1:] != flat[:-1]], flat[0])))


def area_limits(
    demands: Iterable[Demand], count: int, pixels: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The least and most pixels that each label may cover."""
    least, most = np.zeros(count, np.int64), np.full(count, pixels, np.int64)
    for quota in demands:
        if isinstance(quota, Quota):
            least[quota.label] = max(least[quota.label], ceil(min(quota.least, pixels + 1)))
            most[quota.label] = min(most[quota.label], floor(min(quota.most, pixels)))
    return least, most


def _as_floats(array: NDArray) -> NDArray:
    if array.dtype in (np.float32, np.float64):
        return array
    kind = np.dtype(np.float32 if array.dtype.itemsize <= 2 else np.float64)
    check_memory(array.size * kind.itemsize, "This solve")
    return array.astype(kind)
