"""Exclusions as linear constraints inside the ADMM.

A number sₖ in [0, 1] says how far label k belongs to spot a: xᵢₖ ≤ sₖ on a, and xⱼₖ ≤ 1 − sₖ on
b. Each of these inequalities has a multiplier, which is added to that pixel's cost as a toll.
"""

import numpy as np
from numpy.typing import NDArray

from segapp.mrf._flow.grid import TILE_ROWS, TOP, Grid
from segapp.mrf._flow.simd import LANES
from segapp.mrf._problem import Pixels, Problem


class Tolls:
    """The multipliers of every exclusion, on one grid whose cells are `cell` pixels a side."""

    def __init__(self, problem: Problem, grid: Grid, cell: int) -> None:
        self._grid, self._count = grid, problem.count
        stride = grid.mass.shape[1]

        def cells(pixels: Pixels) -> Pixels:
            rows, columns = np.divmod(pixels, problem.shape[1])
            return np.unique((rows // cell + TOP) * stride + columns // cell)

        pairs = [(cells(a), cells(b)) for a, b in problem.spots]
        # On a coarse grid two spots can share a cell, which then stays free.
        spots = [np.setdiff1d(*pair) for a, b in pairs for pair in ((a, b), (b, a))]
        self._at = np.concatenate(spots)
        self._spot = np.repeat(np.arange(len(spots)), [len(spot) for spot in spots])
        self._members = (self._spot[:, None] == np.arange(len(spots))).astype(np.float32)
        self._rate = 0.25 / grid.step.ravel()[self._at]
        self._costs = grid.costs.reshape(len(grid.costs), -1)
        self._cells, self._cell_of = np.unique(self._at, return_inverse=True)
        self._base = self._costs[:, self._cells]
        self._tolls = np.zeros((problem.count, len(self._at)), np.float32)
        self._sides = self._sides_ahead = np.full((problem.count, len(pairs)), 0.5)
        rows, columns = np.divmod(self._at, stride)
        self._tiles = ((rows - TOP) // TILE_ROWS + 1, columns // LANES + 1)

    def step(self) -> None:
        ahead = self._grid.ahead.reshape(len(self._costs), -1)[:, self._at]
        if self._count == 2:
            ahead = np.concatenate([1 - ahead, ahead])
        sides = self._sides_ahead[:, self._spot // 2]
        room = np.where(self._spot % 2, 1 - sides, sides)
        self._tolls = np.maximum(self._tolls + self._rate * (ahead - room), 0)
        paid, rates = self._tolls @ self._members, self._rate @ self._members
        pull = (paid[:, ::2] - paid[:, 1::2]) / np.maximum(rates[::2] + rates[1::2], 1e-30)
        sides = np.clip(self._sides + 0.5 * pull, 0, 1)
        self._sides, self._sides_ahead = sides, 2 * sides - self._sides
        charged = self._base.copy()
        tolls = np.diff(self._tolls, axis=0) if self._count == 2 else self._tolls
        np.add.at(charged.T, self._cell_of, tolls.T)
        self._costs[:, self._cells] = charged
        self._grid.awake[self._tiles] = 1

    def corrections(self) -> tuple[float, float]:
        """What to add to the grid's measured energy for the true one, and to that for the
        Lagrangian."""
        labels = self._grid.labels.ravel()[self._cells].astype(np.intp)

        def cost(planes: NDArray[np.float32]) -> NDArray[np.float64]:
            both = np.maximum([-planes[0], planes[0]], 0) if self._count == 2 else planes
            return both[labels, np.arange(len(labels))].astype(float)

        paid = self._tolls.astype(float) @ self._members
        chosen = self._tolls[labels[self._cell_of], np.arange(len(self._at))].sum(dtype=float)
        refund = (cost(self._base) - cost(self._costs[:, self._cells])).sum()
        return refund, chosen - np.maximum(paid[:, ::2], paid[:, 1::2]).sum()
