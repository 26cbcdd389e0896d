"""Exclusions and covers as linear constraints inside the ADMM.

Each inequality has a multiplier, which adds to the costs of the pixels in it. Area limits, with
one multiplier a plane, are stepped inside the kernel.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Cover
from segapp.mrf._flow.grid import Grid
from segapp.mrf._problem import Pixels, Problem

_RATE = 0.25  # A multiplier's step, times Στ of its pixels


class _Priced(Protocol):
    def mark(self, mask: NDArray, value: int) -> None:
        """Set its cells in padded planes."""

    def step(self) -> None:
        """Update the multipliers from x̄, and add them to the grid's prices."""

    def slack(self) -> float:
        """The Lagrangian of the grid's labels, less their energy."""


class Multipliers:
    """The Lagrange multipliers of one grid, whose cells are `cell` pixels a side."""

    def __init__(self, problem: Problem, grid: Grid, cell: int) -> None:
        self._grid = grid
        self._covers = [_CoverMultipliers(cover, grid, cell) for cover in problem.covers]
        self._all: list[_Priced] = [*self._covers]
        if problem.spots:
            self._all.append(_ApartMultipliers(problem, grid, cell))
        priced = np.zeros((1, *grid.mass.shape), bool)
        for each in self._all:
            each.mark(priced, 1)
        self.tiles = grid.tiles_of(priced)

    def start_from_coarser(self, coarser: "Multipliers") -> None:
        for own, theirs in zip(self._covers, coarser._covers, strict=True):
            own.start_from_coarser(theirs)

    def step(self) -> None:
        assert self._grid.prices is not None
        for each in self._all:
            each.mark(self._grid.prices, 0)
        for each in self._all:
            each.step()

    def slack(self) -> float:
        return sum(each.slack() for each in self._all)


class _CoverMultipliers:
    """The multipliers of Σx ≥ 1 over each line of a box."""

    def __init__(self, cover: Cover, grid: Grid, cell: int) -> None:
        assert grid.prices is not None
        self._grid, self._cover = grid, cover
        self._box = tuple(slice(span.start // cell, -(-span.stop // cell)) for span in cover.box)
        plane = cover.label if grid.planes > 1 else 0
        self._turned = grid.planes == 1 and cover.label == 0  # Its share is 1 − x.
        self._ahead = grid.inside(grid.ahead[plane])[self._box]
        self._prices = grid.inside(grid.prices[plane])[self._box]
        self._rate = _RATE / grid.inside(grid.step)[self._box].sum(cover.across, keepdims=True)
        self._need = float(cell) ** (1 - len(self._box))  # One pixel of each fine line
        self.values = np.zeros_like(self._rate)

    def start_from_coarser(self, coarser: "_CoverMultipliers") -> None:
        axis = self._cover.axis
        lines = np.arange(self._box[axis].start, self._box[axis].stop) // 2
        taken = coarser.values.take(lines - coarser._box[axis].start, axis)
        self.values = taken / np.float32(2 ** len(self._box))

    def mark(self, mask: NDArray, value: int) -> None:
        self._grid.inside(mask)[:, *self._box] = value

    def step(self) -> None:
        held = self._ahead.sum(self._cover.across, keepdims=True)
        if self._turned:
            held = self._ahead.size // held.size - held
        self.values = np.maximum(self.values + self._rate * (self._need - held), 0)
        self._prices += self.values if self._turned else -self.values

    def slack(self) -> float:
        own = self._grid.inside(self._grid.labels)[self._box] == self._cover.label
        held = np.count_nonzero(own, self._cover.across, keepdims=True)
        return float((self.values * (self._need - held)).sum())


class _ApartMultipliers:
    """A number sₖ in [0, 1] says how far label k belongs to spot a: xᵢₖ ≤ sₖ on a, and
    xⱼₖ ≤ 1 − sₖ on b."""

    def __init__(self, problem: Problem, grid: Grid, cell: int) -> None:
        self._grid, self._count = grid, problem.count

        def cells(pixels: Pixels) -> Pixels:
            first, *others = (at // cell for at in np.unravel_index(pixels, problem.shape))
            return np.unique(np.ravel_multi_index((first + grid.top, *others), grid.mass.shape))

        pairs = [(cells(a), cells(b)) for a, b in problem.spots]
        # On a coarse grid two spots can share a cell, which then stays free.
        spots = [np.setdiff1d(*pair) for a, b in pairs for pair in ((a, b), (b, a))]
        self._at = np.unravel_index(np.concatenate(spots), grid.mass.shape)
        self._in_planes: tuple[Any, ...] = (slice(None), *self._at)
        self._spot = np.repeat(np.arange(len(spots)), [len(spot) for spot in spots])
        self._members = (self._spot[:, None] == np.arange(len(spots))).astype(np.float32)
        self._rate = _RATE / grid.step[self._at]
        self.values = np.zeros((problem.count, len(self._spot)), np.float32)
        self._sides = self._sides_ahead = np.full((problem.count, len(pairs)), 0.5, np.float32)

    def mark(self, mask: NDArray, value: int) -> None:
        mask[self._in_planes] = value

    def step(self) -> None:
        assert self._grid.prices is not None
        ahead = self._grid.ahead[self._in_planes]
        if self._count == 2:
            ahead = np.concatenate([1 - ahead, ahead])
        sides = self._sides_ahead[:, self._spot // 2]
        room = np.where(self._spot % 2, 1 - sides, sides)
        self.values = np.maximum(self.values + self._rate * (ahead - room), 0)
        paid, rates = self.values @ self._members, self._rate @ self._members
        pull = (paid[:, ::2] - paid[:, 1::2]) / np.maximum(rates[::2] + rates[1::2], 1e-30)
        sides = np.clip(self._sides + 0.5 * pull, 0, 1)
        self._sides, self._sides_ahead = sides, 2 * sides - self._sides
        prices = np.diff(self.values, axis=0) if self._count == 2 else self.values
        np.add.at(self._grid.prices, self._in_planes, prices)

    def slack(self) -> float:
        labels = self._grid.labels[self._at].astype(np.intp)
        paid = self.values.astype(float) @ self._members
        chosen = self.values[labels, np.arange(len(labels))].sum(dtype=float)
        return float(chosen - np.maximum(paid[:, ::2], paid[:, 1::2]).sum())
