"""The reweighted form's x-step: it rebuilds the Laplacian, and solves with it by PCG.

Arrays of shares are (planes, nodes). Each plane has a Laplacian of its own on the same edges.
"""

from typing import NamedTuple

import numpy as np

from segapp._base.jit import inlined, kernel
from segapp.mrf._laplacian.graph import Floats, Indices

_FLAT = 1e-24  # A direction with less curvature than this is too short to follow in float32.


class Sparse(NamedTuple):
    """A matrix in compressed rows."""

    starts: Indices
    columns: Indices
    values: Floats


class Room(NamedTuple):
    """The arrays that the kernels work in."""

    weights: Floats  # (planes, edges), reweighted
    diagonal: Floats
    direction: Floats
    product: Floats

    @classmethod
    def of(cls, shape: tuple[int, ...], edges: int) -> "Room":
        return cls(np.empty((shape[0], edges), np.float32), *np.empty((3, *shape), np.float32))


@kernel
def reweight(
    edges: Sparse, x: Floats, softness: float, stiffness: Floats, pull: Floats, room: Room
) -> None:
    """Put L + diag(stiffness) in `room`, for the weights w / max(|xᵢ − xⱼ|, softness), and take
    Lx off `pull`, which leaves the residual of the linear system."""
    starts, neighbours, weights = edges
    floor = np.float32(softness)
    for plane in range(len(x)):
        shares, reweighted = x[plane], room.weights[plane]
        for node in range(len(shares)):
            degree = force = np.float32(0)
            edge, stop = starts[node], starts[node + 1]
            while edge < stop:  # A `for` would be vectorised, which is slower on rows this short.
                slope = shares[node] - shares[neighbours[edge]]
                weight = reweighted[edge] = weights[edge] / max(abs(slope), floor)
                degree, force = degree + weight, force + weight * slope
                edge += np.uint32(1)
            room.diagonal[plane, node] = degree + stiffness[node]
            pull[plane, node] -= force


@inlined
def _row_times(matrix: Sparse, values: Floats, row: int, vector: Floats) -> np.float32:
    summed, entry, stop = np.float32(0), matrix.starts[row], matrix.starts[row + 1]
    while entry < stop:
        summed += values[entry] * vector[matrix.columns[entry]]
        entry += np.uint32(1)
    return summed


@kernel
def solve(
    edges: Sparse,
    rows: Sparse,
    rho: float,
    inverse: Floats,
    residual: Floats,
    move: Floats,
    room: Room,
    steps: int,
) -> None:
    """Write to `move` an estimate of (the matrix in `room` + ρ·rows'rows)⁻¹ · residual.

    `inverse` is the Jacobi preconditioner, and 0 for a share that must stay. The first direction
    is the last `move`: a large region drifts the same way for many iterations, and a few steps
    from a cold start would hardly move it.
    """
    direction, product = room.direction.reshape(-1), room.product.reshape(-1)
    scales, left, moved = inverse.reshape(-1), residual.reshape(-1), move.reshape(-1)
    for i in range(len(moved)):
        direction[i], moved[i] = moved[i], 0
    for _ in range(steps):
        for plane in range(len(move)):
            weights, along = room.weights[plane], room.direction[plane]
            for node in range(len(along)):
                own = room.diagonal[plane, node] * along[node]
                room.product[plane, node] = own - _row_times(edges, weights, node, along)
        for row in range(len(rows.starts) - 1):
            pressure = np.float32(rho) * _row_times(rows, rows.values, row, direction)
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                product[rows.columns[entry]] += pressure * rows.values[entry]
        curvature = slope = overlap = np.float32(0)
        for i in range(len(moved)):
            curvature += direction[i] * product[i]
            slope += direction[i] * left[i]
        compliance = np.float32(1 / curvature if curvature > _FLAT else 0)
        length = slope * compliance
        for i in range(len(moved)):
            moved[i] += length * direction[i]
            left[i] -= length * product[i]
            overlap += scales[i] * left[i] * product[i]
        memory = -overlap * compliance  # Makes the next direction conjugate to this one.
        for i in range(len(moved)):
            direction[i] = scales[i] * left[i] + memory * direction[i]
