"""The x-step for a convex quadratic: the paper's equation 22, by warm-started PCG."""

from collections.abc import Callable

import numpy as np

from segapp.lpbox._rows import Rows
from segapp.lpbox._vectors import Vector, cg_curvature, cg_start, cg_step, cg_turn, dot

# What one step leaves of the residual is carried into the next, so a loose solve is enough.
_RESIDUAL_LEFT = 0.1
_MOST_STEPS = 20


class Quadratic:
    """A convex quadratic objective.

    ½x'Hx + b'x. `hessian_times(v, out)` writes Hv, for a positive semi-definite H.
    """

    def __init__(
        self, hessian_times: Callable[[Vector, Vector], None], diagonal: Vector, linear: Vector
    ) -> None:
        self._hessian_times = hessian_times
        self._diagonal = diagonal
        self._linear = linear
        self._gradient, self._direction, self._product = np.empty((3, len(linear)), linear.dtype)

    def start(self, x: Vector) -> Vector:
        self._hessian_times(x, self._gradient)
        self._gradient += self._linear
        return self._gradient

    def value(self, x: Vector) -> float:
        return (dot(x, self._gradient) + dot(x, self._linear)) / 2

    def descend(
        self, x: Vector, pull: Vector, stiffness: float, rows: Rows | None, rho: float, move: Vector
    ) -> None:
        gradient, direction, product, residual = (
            self._gradient,
            self._direction,
            self._product,
            pull,
        )
        diagonal = self._diagonal
        if rows is not None:
            diagonal = diagonal + rho * rows.gram_diagonal
        size = cg_start(residual, gradient, diagonal, stiffness, direction, move)
        goal = size * _RESIDUAL_LEFT**2
        for _ in range(_MOST_STEPS):
            self._hessian_times(direction, product)
            curvature = cg_curvature(direction, product, stiffness)
            if rows is not None:
                totals = rows.times(direction)
                curvature += rho * dot(totals, totals)
            if not curvature > 0:
                return
            length = size / curvature
            if rows is not None:
                residual -= rows.transposed_times(totals * (rho * length))
            before = size
            size = cg_step(
                length, direction, product, diagonal, stiffness, move, gradient, residual
            )
            if size <= goal:
                return
            cg_turn(direction, residual, diagonal, stiffness, size / before)
