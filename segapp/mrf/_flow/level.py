"""ℓp-box ADMM at one resolution: its step sizes, its multipliers and its measurements."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import run_each
from segapp.mrf._flow import pyramid
from segapp.mrf._flow.bands import STRAIGHT, Border, cuts, in_bands
from segapp.mrf._flow.grid import AWAKE, FORBIDDEN, MOVABLE, UNMEASURED, UNREVIEWED, Grid
from segapp.mrf._flow.measure import measure, round_labels
from segapp.mrf._flow.multipliers import Multipliers
from segapp.mrf._flow.sweep import (
    CLOCK,
    COVERED,
    GROWN,
    GROWTH,
    LAST_RHO,
    LEAST,
    LEAST_RESPONSE,
    MOST,
    NORM,
    PRICE,
    RHO,
    SCALE,
    THETA,
    TILE,
    TURN,
    VARIABLES,
    sweep,
)
from segapp.mrf._lattice import every
from segapp.mrf._problem import Labels, Problem, energy_unit

_THETA = 0.8
_WEIGHT_FLOOR = 0.02  # Added to Σw, as a share of the typical force
_LEAST_UNSETTLED = 0.05  # The multipliers' step assumes that this share of cells may start to move
_ROUNDING = 3e-7  # What float32 may have lost, as a share of the sums that make the bound
_COARSEST_CELLS = 2560
_SMALL_VALUES = 20_000  # Up to here one core does every iteration in turn.
# Iterations in a round, which share one factor for the sphere, as long as that is near 1.
_DEPTH, _STEADY_SCALE = 10, 0.25


@dataclass(frozen=True)
class Reading:
    energy: float
    bound: float  # True for the whole problem only at full resolution
    gap: float  # energy − bound, as a share of the energy above each pixel's least cost


class Level:
    def __init__(
        self, problem: Problem, grid: Grid, cell: int, unit: float, offset: float, force: float
    ) -> None:
        """Set the solver's state up on a grid.

        An energy on the grid is `offset + unit ·` that, outside.
        """
        self.problem, self.grid, self.cell = problem, grid, cell
        self.unit, self._offset, self._force = unit, offset, force
        self._pixels = cell ** len(grid.shape)  # In a cell
        self._state = state = np.zeros(10)
        state[THETA], state[VARIABLES] = _THETA, grid.planes * grid.size
        state[LEAST_RESPONSE] = _LEAST_UNSETTLED * grid.size / force
        self._areas = np.zeros((4, grid.planes))
        least, most, pixels = problem.least, problem.most, problem.size
        if problem.count == 2:
            least, most = (
                np.maximum(least[1:], pixels - most[0]),
                np.minimum(most[1:], pixels - least[0]),
            )
        self._areas[LEAST] = np.where(least > 0, least / self._pixels, -np.inf)
        self._areas[MOST] = np.where(most < pixels, most / self._pixels, np.inf)
        self._multipliers = None if grid.prices is None else Multipliers(problem, grid, cell)
        tiles = grid.flags.shape[1:3]
        self._moved = np.zeros(grid.flags[0].size, np.int64)
        self._sums = np.zeros((tiles[0], GROWN + grid.planes))
        self._tallies = np.zeros((2, *tiles))
        self._fresh = True  # The sphere's factor is not yet known.
        self._handed_down: float | None = None  # The coarser level's factor, until x moves

    def start_from_labels(self, labels: Labels) -> None:
        grid, labels = self.grid, labels[every(self.cell, labels.ndim)]
        for plane, share in enumerate(grid.inside(grid.x)):
            share[:] = labels == plane + (grid.planes == 1)

    def start_undecided(self) -> None:
        self.grid.inside(self.grid.x)[:] = 1 / self.problem.count

    def start_from_coarser(self, coarser: "Level") -> None:
        pyramid.refine(coarser.grid, self.grid)
        self._handed_down = coarser._state[SCALE]
        self._areas[PRICE] = coarser._areas[PRICE] * self._pixels / coarser._pixels
        if self._multipliers and coarser._multipliers:
            self._multipliers.start_from_coarser(coarser._multipliers)

    def restart(self, rho: float) -> None:
        """Go on from x, at rest and with z at or near 0, and ρ as a share of the typical force."""
        grid, scale, self._handed_down = self.grid, self._handed_down, None
        if scale is None:
            for x, ahead, radial in zip(grid.x, grid.ahead, grid.radial, strict=True):
                np.copyto(ahead, x)
                np.subtract(x, 0.5, out=radial)
        self._fresh = scale is None or abs(scale - 1) >= _STEADY_SCALE
        grid.wake_all()
        self._state[[RHO, LAST_RHO]] = rho * self._force
        self._state[[SCALE, CLOCK, TURN]] = 1 if self._fresh else scale, 0, AWAKE
        if self.problem.has_quotas:
            self._areas[COVERED] = [(x * grid.mass).sum(dtype=float) for x in grid.x]

    @property
    def rho(self) -> float:
        return self._state[LAST_RHO] * self.unit

    @property
    def prices(self) -> NDArray:
        """The area multipliers: what each label pays for a pixel."""
        prices = self._areas[PRICE] * self.unit / self._pixels
        return np.concatenate([[0], prices]) if self.problem.count == 2 else prices

    @property
    def constrained(self) -> bool:
        """Whether a constraint is at work, so that a small gap does not mean a solution."""
        return self._multipliers is not None or bool(self._areas[PRICE].any())

    @property
    def unproven(self) -> NDArray[np.bool_]:
        """The tiles that added to the gap when it was last measured."""
        return self._tallies[1] > 0

    @property
    def at_rest(self) -> bool:
        rows = slice(self.grid.tile_rows.start, self.grid.tile_rows.stop)
        return not (
            self._awake[rows, 1:-1].any() or self.grid.flags[UNREVIEWED, rows, 1:-1, 0].any()
        )

    @contextmanager
    def slowed(self, factor: float) -> Iterator[None]:
        """Within this block, make x's steps shorter by this power of two."""
        self.grid.step /= factor
        self._state[THETA] /= factor
        yield
        self.grid.step *= factor
        self._state[THETA] *= factor

    @contextmanager
    def held(self, labels: Labels, pixels: NDArray[np.bool_]) -> Iterator[None]:
        """Within this block, hold these pixels at these labels."""
        costs = self.grid.inside(self.grid.costs)
        before = costs.copy()
        for plane, cost in enumerate(costs):
            np.copyto(cost, FORBIDDEN, where=pixels & (labels != plane + (len(costs) == 1)))
        if len(costs) == 1:
            np.copyto(costs[0], -FORBIDDEN, where=pixels & (labels == 1))
        free, movable = np.zeros(self.grid.mass.shape, bool), self.grid.flags[MOVABLE]
        np.logical_not(pixels, out=self.grid.inside(free))
        movable[:] = self.grid.tiles_of(free)[..., None]
        try:
            yield
        finally:
            costs[:], movable[:] = before, 1

    def iterate(self, count: int, growth: float, p: float) -> None:
        """Run `count` iterations, multiplying ρ by `growth` after each."""
        state = self._state
        state[GROWTH], state[NORM] = growth, p
        if state[VARIABLES] <= _SMALL_VALUES and self._multipliers is None:
            self._sweep((0, STRAIGHT), (self.grid.tile_rows.stop, STRAIGHT), 1, count, True)
            return
        while count:
            steady = not self._fresh and abs(state[SCALE] - 1) < _STEADY_SCALE
            depth = min(count, _DEPTH) if steady and not self.problem.demands else 1
            self._run_round(depth)
            count, self._fresh = count - depth, False
            if self._multipliers is not None:
                self._multipliers.step()
                self._awake[self._multipliers.tiles] = 1

    def round(self) -> None:
        """Set the labels from x."""
        grid = self.grid
        arrays = (grid.block, grid.flat_flags, grid.layout)
        run_each(lambda rows: round_labels(*arrays, *rows), self._unmeasured())

    def rounded(self) -> Labels:
        self.round()
        return self.labels()

    def labels(self) -> Labels:
        return self.grid.inside(self.grid.labels).astype(np.uint8)

    def _unmeasured(self) -> list[tuple[int, int]]:
        grid = self.grid
        return list(pairwise(cuts(grid, grid.flags[UNMEASURED, ..., 0], grid.planes)))

    @property
    def _awake(self) -> NDArray[np.uint8]:
        return self.grid.flags[int(self._state[TURN])]

    def _run_round(self, depth: int) -> None:
        in_bands(self.grid, self._awake, depth, partial(self._sweep, depth=depth))
        self._sweep((0, STRAIGHT), (0, STRAIGHT), depth, conclude=True)  # Over no rows

    def _sweep(
        self, top: Border, bottom: Border, depth: int, rounds: int = 1, conclude: bool = False
    ) -> None:
        grid = self.grid
        state = (self._state, self._areas, self._moved, self._sums)
        room = (np.empty(grid.planes, np.int64), np.empty(grid.planes * TILE, np.float32))
        arrays = (grid.block, grid.flat_flags, grid.layout, *state, *room)
        sweep(*arrays, top, bottom, depth, rounds, conclude)

    def measure(self) -> Reading:
        """Measure the energy of the labels as they stand, and the bound from the flows."""
        grid, prices, turn = self.grid, self._areas[PRICE], int(self._state[TURN])
        arrays = (grid.block, grid.flat_flags, grid.layout, prices, self._tallies)
        run_each(lambda rows: measure(*arrays, turn, *rows), self._unmeasured())
        energy, gap = self._tallies.sum((1, 2)).tolist()
        magnitude = energy + gap
        for plane in prices.nonzero()[0]:
            area = np.count_nonzero(grid.inside(grid.labels) == plane + (len(prices) == 1))
            gap -= prices[plane] * (area - self._areas[MOST if prices[plane] > 0 else LEAST, plane])
        if self._multipliers is not None:
            gap -= self._multipliers.slack()
        gap += _ROUNDING * magnitude
        return Reading(
            float(self._offset + self.unit * energy),
            float(self._offset + self.unit * (energy - gap)),
            gap / energy if energy > 0 else np.inf if gap > 0 else 0.0,
        )


def build_levels(problem: Problem, coarser: bool = True) -> list[Level]:
    """The levels from coarsest to finest."""
    unit = energy_unit(problem)
    grid, cell, offset = pyramid.load_grid(problem, unit), 1, problem.floor
    levels = []
    while True:
        force = _typical_force(grid)
        pyramid.set_steps(grid, _THETA, _WEIGHT_FLOOR * force)
        last = grid.size < _COARSEST_CELLS or not coarser
        # Multipliers add to the costs, so with constraints large costs must stay large.
        halved = None if last else pyramid.coarsen(grid, 4 * force if problem.demands else 0.0)
        levels.append(Level(problem, grid, cell, unit, offset, force))
        if halved is None:
            grid.x[:] = grid.flows[:] = 0
            return levels[::-1]
        grid, cell, offset = halved[0], 2 * cell, offset + unit * halved[1]


def _typical_force(grid: Grid) -> float:
    """The size of a pixel's Σw, or of its costs where those dwarf it."""
    axes = len(grid.shape)
    sampled = every(int((grid.size / 500) ** (1 / axes)) | 1, axes)

    def typical(values: NDArray) -> float:
        sample = np.abs(values).ravel()
        sample.sort()
        sample = sample[: sample.searchsorted(1e20)]
        if not len(sample):
            return 0.0
        ceiling = 4 * sample[len(sample) * 3 // 4]
        return float(np.minimum(sample, ceiling or np.inf).sum()) / len(sample)

    # As many edges end at a pixel as start there.
    weights = 2 * typical(grid.inside(grid.weights)[:, *sampled].sum(0))
    costs = typical(grid.inside(grid.costs)[:, *sampled])
    return max(weights, min(0.05 * costs, 100 * weights or np.inf)) or 1.0
