"""The paper's own form, its equation 24: x'Lx + d'x with the grid's Laplacian L.

It runs on `segapp.lpbox`'s iteration. With two labels, label 0's plane is 1 minus label 1's and
is left out; with more, each pixel is projected onto the simplex of its allowed labels.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.jit import kernel
from segapp._base.limits import check_memory
from segapp.lpbox._iteration import Iteration, Run, Schedule
from segapp.lpbox._projections import project_box, project_simplices
from segapp.lpbox._quadratic import Quadratic
from segapp.lpbox._rows import Rows, unit_rows
from segapp.lpbox._vectors import Vector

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


def iterate_laplacian(
    costs: Planes,
    weights: Planes,
    *,
    p: float,
    rows: sparse.sparray | sparse.spmatrix | None,
    limits: NDArray[np.floating] | None,
    start: NDArray[np.integer] | None,
) -> Iterator[tuple[Planes, float]]:
    """Yield each iterate's box projection y₁, in a new array, and its ρ in the costs' units.

    `costs` is (K, H, W) and `weights` (4, H, W), 0 where an edge leaves the image. The
    constraints are `rows @ x <= limits`, over the K planes laid end to end. With two labels
    the iterate is the one plane of label 1.
    """
    labels, height, width = costs.shape
    shape = (1 if labels == 2 else labels, height, width)
    check_memory(_BYTES_PER_VARIABLE * np.prod(shape, dtype=float), "The Laplacian form")
    project = _projection(np.isinf(costs))
    start = costs.argmin(axis=0) if start is None else start
    x = (start == np.arange(labels)[-shape[0] :, None, None]).astype(np.float32).ravel()
    project(x)
    constraints = _rows(rows, limits, labels)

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
    for rho in Run(iteration, _SCHEDULE):
        yield iteration.y1.reshape(shape).copy(), rho * scale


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


def _rows(
    matrix: sparse.sparray | sparse.spmatrix | None,
    limits: NDArray[np.floating] | None,
    labels: int,
) -> Rows | None:
    if matrix is None or limits is None or not len(limits):
        return None
    rows = sparse.csr_array(matrix, dtype=np.float32)
    upper = np.asarray(limits, np.float64)
    if labels == 2:
        pixels = rows.shape[1] // 2
        upper = upper - rows[:, :pixels].astype(np.float64).sum(axis=1)
        rows = rows[:, pixels:] - rows[:, :pixels]
    return unit_rows(rows, np.full(len(upper), -np.inf), upper, _ROW_LENGTH)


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
