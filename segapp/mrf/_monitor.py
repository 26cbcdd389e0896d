"""Counts iterations, streams frames, keeps the best bound, and ends a solve early."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from segapp._base.constraints.base import Shape
from segapp.mrf._lattice import enlarged
from segapp.mrf._problem import Labels
from segapp.mrf._result import Callback, Frame, Status


class Halt(Exception):
    """Unwinds a solve that must end now."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass
class _Progress:
    iteration: int = 0
    labels: Callable[[], Labels] | None = None
    cell: int = 1


@dataclass
class Monitor:
    shape: Shape
    bound: float
    callback: Callback | None = None
    cancelled: Callable[[], bool] | None = None
    max_iterations: float = np.inf
    cell: int = 1  # Image pixels to a side of a pixel of the problem being watched
    wants_proof: bool = True  # Whether the last bound is worth a pass over the grid
    _progress: _Progress = field(default_factory=_Progress)
    _whole: "Monitor | None" = None

    def for_part(self, bound: float = -np.inf, cell: int = 1, *, quiet: bool = False) -> "Monitor":
        """A monitor for a narrower problem, whose bound is not shown as that of the whole."""
        part = replace(self, bound=bound, cell=self.cell * cell, _whole=self._whole or self)
        return replace(part, callback=None, _progress=replace(self._progress)) if quiet else part

    def allowance(self, iterations: int) -> int:
        return int(min(iterations, self.max_iterations - self._progress.iteration))

    def needs_reading(self, iterations: int) -> bool:
        """Whether anybody will see the energy and the bound after so many more iterations."""
        last = self._progress.iteration + iterations >= self.max_iterations
        return last or self.callback is not None

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def report(
        self,
        iterations: int,
        energy: float,
        planes: NDArray[np.float32],
        labels: Callable[[], Labels],
        cell: int = 1,
        rho: float = 0.0,
    ) -> None:
        """Take note of an iterate. `planes` is copied if anybody looks at it."""
        progress = self._progress
        progress.iteration += iterations
        progress.labels, progress.cell = labels, cell * self.cell
        if self.callback is not None:
            bound = (self._whole or self).bound
            frame = Frame(
                progress.iteration, energy, bound, planes.copy(), progress.cell, self.shape, rho
            )
            answer = self.callback(frame)
            if isinstance(answer, bool | np.bool_) and answer:
                raise Halt("stopped")
        self.poll()
        if progress.iteration >= self.max_iterations:
            raise Halt("limit")

    @property
    def iteration(self) -> int:
        return self._progress.iteration

    @property
    def latest_cell(self) -> int:
        """Image pixels to a side of a pixel of the last iterate."""
        return self._progress.cell

    def poll(self) -> None:
        if self.cancelled is not None and self.cancelled():
            raise Halt("stopped")

    def latest_labels(self) -> Labels:
        """The last iterate, rounded and at full size. It may use forbidden labels."""
        if self._progress.labels is None:
            return np.zeros(self.shape, np.uint8)
        return enlarged(self._progress.labels(), self._progress.cell, self.shape)
