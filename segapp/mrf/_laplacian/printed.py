"""The paper's equation 24 as printed: x'Lx + d'x with the grid's Laplacian L.

It runs on `segapp.lpbox`'s iteration. With two labels, label 0's plane is 1 minus label 1's and
is left out; with more, each pixel is projected onto the simplex of its allowed labels.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.jit import kernel
from segapp._base.limits import check_memory
from segapp.lpbox._iteration import Iteration, Run, Schedule
from segapp.lpbox._projections import project_box, project_simplices
from segapp.lpbox._quadratic import Quadratic
from segapp.lpbox._rows import Rows, unit_rows
from segapp.lpbox._vectors import Vector
from segapp.mrf._laplacian.rows import inequalities
from segapp.mrf._problem import Labels, Problem

Planes = NDArray[np.float32]

# The paper's tolerance of 1e-4 doubles the time for next to no gain.
_SCHEDULE = Schedule(rho=0.15, growth=1.008, settled_rho=30.0, tolerance=5e-4)
_ROW_LENGTH = 3.0
# In units of the mean curvature. Larger costs decide nothing more, and would drown float32 sums.
_LARGEST_COST = 1e3
_LARGEST_SHIFT = 1.0
_FIRMNESS = (1.0, 0.5, 2.0)
_MOST_VARIABLES_FOR_TRIALS = 4096
_BYTES_PER_VARIABLE = 64


@dataclass(frozen=True, eq=False)
class GridIterate:
    """The shares of the pixels after one step."""

    problem: Problem
    shares: Planes
    rho: float
    in_time: bool

    def energy(self) -> float:
        return self.problem.energy(self.labels())

    def planes(self) -> Planes:
        return self.shares

    def labels(self) -> Labels:
        shares = self.shares
        return self.problem.permitted(shares[0] > 0.5 if len(shares) == 1 else shares.argmax(0))


def iterate_printed(problem: Problem, p: float, start: Labels | None) -> Iterator[GridIterate]:
    """Yield each iterate's box projection y₁, from `start` or from each pixel's cheapest label."""
    if len(problem.shape) != 2:  # Its matrix is that of 8 neighbours in a plane.
        raise SegappError(
            "The form as printed is for images; choose the Laplacian or the flow form for a volume."
        )
    labels, shape = problem.count, (1 if problem.count == 2 else problem.count, *problem.shape)
    check_memory(_BYTES_PER_VARIABLE * np.prod(shape, dtype=float), "The form as printed")
    costs = (problem.costs - problem.costs.min(0)).astype(np.float32)
    weights = problem.weights.astype(np.float32)
    weights[1:, -1] = weights[[0, 2], :, -1] = weights[3, :, 0] = 0
    project = _projection(np.isinf(costs))
    first = costs.argmin(axis=0) if start is None else start
    x = (first == np.arange(labels)[-shape[0] :, None, None]).astype(np.float32).ravel()
    project(x)
    constraints = _rows(problem)

    def final_energy(firmness: float) -> float:
        objective, _ = _energy(costs, weights, firmness)
        trial = Iteration(objective, x.copy(), p=p, project=project)
        Run(trial, _SCHEDULE).finish()
        objective.start(rounded := trial.y1.round())
        return objective.value(rounded)

    # On a tiny grid one wrong region is a large share of the energy, and trials cost little.
    firmness = _FIRMNESS[0]
    if constraints is None and len(x) <= _MOST_VARIABLES_FOR_TRIALS:
        firmness = min(_FIRMNESS, key=final_energy)
    objective, scale = _energy(costs, weights, firmness)
    iteration = Iteration(objective, x, p=p, rows=constraints, project=project)
    for done, rho in enumerate(Run(iteration, _SCHEDULE), start=1):
        shares = iteration.y1.reshape(shape).copy()
        yield GridIterate(problem, shares, rho * scale, done < _SCHEDULE.most_iterations)


def _energy(costs: Planes, weights: Planes, firmness: float) -> tuple[Quadratic, float]:
    """The energy divided by a scale that brings its curvature to about 1, and that scale."""
    labels, height, width = costs.shape
    excess = costs - costs.min(axis=0).astype(np.float64)
    scale = _scale(excess, weights)
    excess = np.minimum(excess / scale, _LARGEST_COST).astype(np.float32)
    linear = excess[1] - excess[0] if labels == 2 else excess
    # An edge between two labels is cut in both of their planes, but there may be only one plane.
    edges = np.zeros((4, height + 2, width + 2), np.float32)
    edges[:, 1:-1, 1:-1] = weights * np.float64((2 if labels == 2 else 1) / scale)
    edges[edges < 1e-12] = 0  # Denormals are slow.
    east, south, south_east, south_west = edges
    degree = edges[:, 1:-1, 1:-1].sum(axis=0) + east[1:-1, :-2] + south[:-2, 1:-1]
    degree += south_east[:-2, :-2] + south_west[:-2, 2:]

    # With a firmness of 1, a cost c·x is written c·x², the same on binary points. Pixels with
    # clear costs then hold their ground longer, which ends nearer the minimum.
    shift = firmness * np.minimum(2 * np.abs(linear), _LARGEST_SHIFT)
    diagonal = (degree + shift).reshape(-1, height, width)

    def hessian_times(vector: Vector, out: Vector) -> None:
        _stencil(edges, diagonal, vector.reshape(diagonal.shape), out.reshape(diagonal.shape))

    return Quadratic(hessian_times, diagonal.ravel(), (linear - shift / 2).ravel()), scale


def _scale(excess: NDArray[np.float64], weights: Planes) -> float:
    """The mean diagonal of 2L, or a share of the typical cost where smoothing is weaker."""
    sample = excess.ravel()[:: 1 + excess.size // 100_003]
    sample = sample[(sample > 0) & (sample < np.inf)]
    typical_cost = float(np.median(sample)) if sample.size else 0.0
    return max(16 * float(weights.mean(dtype=np.float64)), typical_cost / 4) or 1.0


def _projection(forbidden: NDArray[np.bool_]) -> Callable[[Vector], None]:
    """The projection onto the shares that give every forbidden label 0."""
    labels = len(forbidden)
    if labels == 2:
        ones, zeros = np.flatnonzero(forbidden[0]), np.flatnonzero(forbidden[1])

        def onto_box(point: Vector) -> None:
            project_box(point)
            point[ones], point[zeros] = 1, 0

        return onto_box
    barred = np.flatnonzero(forbidden)

    def onto_simplices(point: Vector) -> None:
        point[barred] = -np.inf
        project_simplices(point.reshape(labels, -1))

    return onto_simplices


def _rows(problem: Problem) -> Rows | None:
    if not problem.demands:
        return None
    rows = inequalities(problem, np.arange(problem.size).reshape(problem.shape))
    lower = np.full(len(rows.limits), -np.inf)
    return unit_rows(rows.matrix.astype(np.float32), lower, rows.limits, _ROW_LENGTH)


@kernel
def _stencil(edges: Planes, diagonal: Planes, planes: Planes, out: Planes) -> None:
    """out = (diagonal − W)·plane for each plane. `edges` has a border of zeros."""
    count, height, width = planes.shape
    lines = np.zeros((3, width + 2), np.float32)
    for k in range(count):
        lines[1, 1:-1] = planes[k, 0]
        for row in range(height):
            above, here, below = lines[row % 3], lines[(row + 1) % 3], lines[(row + 2) % 3]
            source = planes[k, min(row + 1, height - 1)]
            for i in range(width):
                below[i + 1] = source[i]
            east, south = edges[0, row + 1], edges[1, row + 1]
            south_east, south_west = edges[2, row + 1], edges[3, row + 1]
            north, north_west, north_east = edges[1, row], edges[2, row], edges[3, row]
            target, own = out[k, row], diagonal[k, row]
            for i in range(width):
                target[i] = own[i] * here[i + 1] - (
                    east[i + 1] * here[i + 2]
                    + east[i] * here[i]
                    + south[i + 1] * below[i + 1]
                    + south_east[i + 1] * below[i + 2]
                    + south_west[i + 1] * below[i]
                    + north[i + 1] * above[i + 1]
                    + north_west[i] * above[i]
                    + north_east[i + 2] * above[i + 2]
                )
