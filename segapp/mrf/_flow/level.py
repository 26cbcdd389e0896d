"""ℓp-box ADMM at one resolution: its step sizes, its multipliers and its measurements."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp.mrf._flow import measure as _measure
from segapp.mrf._flow import pyramid as _pyramid
from segapp.mrf._flow import sweep as _sweep
from segapp.mrf._flow.grid import FORBIDDEN, Grid, inside
from segapp.mrf._flow.multipliers import Tolls
from segapp.mrf._flow.sweep import COVERED, LAST_RHO, LEAST, MOST, PRICE, RHO, SCALE
from segapp.mrf._problem import Labels, Problem

_THETA = 0.8
_WEIGHT_FLOOR = 0.02  # Added to Σw, as a share of the typical force
_LEAST_UNSETTLED = 0.05  # The multipliers' step assumes that this share of cells may start to move
_ROUNDING = 3e-7  # What float32 may have lost, as a share of the sums that make the bound


@dataclass(frozen=True)
class Reading:
    energy: float
    bound: float  # True for the whole problem only at full resolution
    gap: float  # energy − bound, as a share of the energy above each pixel's least cost


class Level:
    def __init__(self, problem: Problem, grid: Grid, cell: int, unit: float, offset: float) -> None:
        """`grid.step` must hold Σw. An energy on the grid is `offset + unit ·` that, outside."""
        self.problem, self.grid, self.cell = problem, grid, cell
        self.unit, self._offset = unit, offset
        self._force = typical_force(grid)
        grid.step[:] += _WEIGHT_FLOOR * self._force
        np.divide(_THETA, grid.step, out=grid.step)
        self._theta = _THETA
        self._state = np.zeros(4)
        self._areas = np.zeros((4, len(grid.x)))
        least, most, pixels = problem.least, problem.most, np.prod(problem.shape)
        if problem.count == 2:
            least, most = (
                np.maximum(least[1:], pixels - most[0]),
                np.minimum(most[1:], pixels - least[0]),
            )
        self._areas[LEAST] = np.where(least > 0, least / cell**2, -np.inf)
        self._areas[MOST] = np.where(most < pixels, most / cell**2, np.inf)
        self._limited = bool(np.isfinite(self._areas[[LEAST, MOST]]).any())
        self._tolls = Tolls(problem, grid, cell) if problem.spots else None

    def start_from_labels(self, labels: Labels) -> None:
        _pyramid.set_labels(self.grid, labels[:: self.cell, :: self.cell])

    def start_undecided(self) -> None:
        inside(self.grid, self.grid.x)[:] = 1 / self.problem.count

    @contextmanager
    def slowed(self, factor: float) -> Iterator[None]:
        """Meanwhile, x takes steps that are shorter by this power of two."""
        self.grid.step[:] /= factor
        self._theta /= factor
        yield
        self.grid.step[:] *= factor
        self._theta *= factor

    def start_from_coarser(self, coarser: "Level") -> None:
        _pyramid.refine(coarser.grid, self.grid)
        self._areas[PRICE] = coarser._areas[PRICE] / 4

    def restart(self, rho: float) -> None:
        """Go on from x with z = 0, and ρ as a share of the typical force."""
        _pyramid.restart(self.grid)
        self._state[[RHO, LAST_RHO]], self._state[SCALE] = rho * self._force, 1
        if self._limited:
            self._areas[COVERED] = [(x * self.grid.mass).sum(dtype=float) for x in self.grid.x]

    @property
    def rho(self) -> float:
        return self._state[LAST_RHO] * self.unit

    @property
    def prices(self) -> NDArray:
        """The area multipliers: what each label pays for a pixel."""
        prices = self._areas[PRICE] * self.unit / self.cell**2
        return np.concatenate([[0], prices]) if self.problem.count == 2 else prices

    @property
    def constrained(self) -> bool:
        """Whether a constraint is at work, so that a small gap does not mean a solution."""
        return self._tolls is not None or bool(self._areas[PRICE].any())

    @property
    def at_rest(self) -> bool:
        grid = self.grid
        return not (grid.awake[1:-1, 1:-1].any() or grid.unreviewed[1:-1, 1:-1].any())

    @contextmanager
    def held(self, labels: Labels, pixels: NDArray[np.bool_]) -> Iterator[None]:
        """Meanwhile, these pixels keep these labels."""
        costs = inside(self.grid, self.grid.costs)
        before = costs.copy()
        for plane, cost in enumerate(costs):
            np.copyto(cost, FORBIDDEN, where=pixels & (labels != plane + (len(costs) == 1)))
        if len(costs) == 1:
            np.copyto(costs[0], -FORBIDDEN, where=pixels & (labels == 1))
        try:
            yield
        finally:
            costs[:] = before

    def iterate(self, count: int, growth: float, p: float) -> None:
        least_response = _LEAST_UNSETTLED * self.grid.height * self.grid.width / self._force
        arguments = (self._theta, float(growth), float(p), least_response)
        if self._tolls is None:
            _sweep.iterate(self.grid, self._state, self._areas, count, *arguments)
            return
        for _ in range(count):
            _sweep.iterate(self.grid, self._state, self._areas, 1, *arguments)
            self._tolls.step()

    def round(self) -> Reading:
        """Round x, and measure the result."""
        _measure.round_labels(self.grid)
        return self.measure()

    def measure(self) -> Reading:
        prices = self._areas[PRICE]
        energy, gap = _measure.measure(self.grid, prices)
        magnitude = energy + gap
        for plane in np.flatnonzero(prices):
            area = np.count_nonzero(
                inside(self.grid, self.grid.labels) == plane + (len(prices) == 1)
            )
            gap -= prices[plane] * (area - self._areas[MOST if prices[plane] > 0 else LEAST, plane])
        if self._tolls is not None:
            refund, slack = self._tolls.corrections()
            energy, gap = energy + refund, gap - slack
        gap += _ROUNDING * magnitude
        return Reading(
            float(self._offset + self.unit * energy),
            float(self._offset + self.unit * (energy - gap)),
            gap / energy if energy > 0 else np.inf if gap > 0 else 0.0,
        )

    def labels(self) -> Labels:
        return inside(self.grid, self.grid.labels).astype(np.uint8)


def typical_force(grid: Grid) -> float:
    """The size of a pixel's Σw, or of its costs where those dwarf it. `grid.step` holds Σw."""
    skip = int(np.sqrt(grid.height * grid.width / 500)) | 1

    def typical(values: NDArray) -> float:
        sample = np.sort(np.abs(values[..., ::skip, ::skip]), axis=None)
        sample = sample[: np.searchsorted(sample, 1e20)]
        ceiling = 4 * sample[len(sample) * 3 // 4] if len(sample) else 0
        return float(np.minimum(sample, ceiling or np.inf).mean()) if len(sample) else 0.0

    weights, costs = typical(inside(grid, grid.step)), typical(inside(grid, grid.costs))
    return max(weights, min(0.05 * costs, 100 * weights or np.inf)) or 1.0


def build_levels(problem: Problem, smallest_side: int = 24) -> list[Level]:
    """The levels from coarsest to finest."""
    unit = _unit(problem)
    grid, cell, offset = _pyramid.load_grid(problem.costs, problem.weights, unit), 1, problem.floor
    levels = []
    while True:
        _pyramid.sum_weights(grid)
        last = grid.height * grid.width < smallest_side**2 * 2
        # Multipliers add to the costs, so with constraints large costs must stay large.
        headroom = 4 * typical_force(grid) if problem.constraints and not last else 0.0
        coarser = None if last else _pyramid.coarsen(grid, headroom)
        levels.append(Level(problem, grid, cell, unit, offset))
        if coarser is None:
            return levels[::-1]
        grid, cell, offset = coarser[0], 2 * cell, offset + unit * coarser[1]


def _unit(problem: Problem) -> float:
    """A power of two, so that dividing by it is exact, that brings the data within float32."""
    size = problem.heaviest
    if not size:
        sample = np.abs(
            problem.costs[:, :: 1 + problem.shape[0] // 32, :: 1 + problem.shape[1] // 32]
        )
        size = float(sample[sample < np.inf].max()) or 1.0
    return 2.0 ** np.ceil(np.log2(size))
