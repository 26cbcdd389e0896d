"""Any smooth objective, as the paper's section 3 allows: equation 10 is solved by L-BFGS."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from segapp.lpbox import _checks
from segapp.lpbox._checks import Floats
from segapp.lpbox._constraints import Constraints, power_of_two
from segapp.lpbox._convexity import scale_of, spectrum
from segapp.lpbox._iteration import Objective
from segapp.lpbox._model_search import polish_by_models
from segapp.lpbox._rows import Rows
from segapp.lpbox._vectors import Vector

_LBFGS = {"maxiter": 5, "gtol": 1e-7, "ftol": 0}


class SmoothProgram:
    """The caller's functions, which are called only inside the unit box, and on copies."""

    def __init__(
        self,
        value: Callable[[Floats], Any],
        gradient: Callable[[Floats], Any],
        constraints: Constraints,
    ) -> None:
        self._value, self._gradient, self.constraints = value, gradient, constraints
        self._size = constraints.matrix.shape[1]
        self.work = 200_000 + 100 * self._size

    def value(self, x: Vector) -> float:
        return float(_checks.vector(self._value(x.astype(float)), "The objective's value", 1)[0])

    def gradient(self, x: Vector) -> Floats:
        return _checks.vector(self._gradient(x.astype(float)), "The gradient", self._size).copy()

    def relaxation(self) -> Objective:
        centre = np.full(self._size, 0.5)
        slopes = self.gradient(centre)
        elsewhere = self.gradient(np.random.default_rng(0).random(self._size))
        unit = float(power_of_two(np.abs([slopes, elsewhere]).max()))

        def hessian_times(v: Floats) -> Floats:
            return (self.gradient(centre + v / 4) - self.gradient(centre - v / 4)) * (2 / unit)

        shift, curvature = spectrum(hessian_times, self._size)
        scale = scale_of(curvature, slopes / unit)
        return _Relaxation(self, unit * scale, shift / scale)

    def polish(
        self, x: Floats, random: np.random.Generator, expired: Callable[[], bool]
    ) -> Iterator[Floats]:
        return polish_by_models(self.value, self.gradient, self.constraints, x, random, expired)


class _Relaxation:
    """The convexified objective, f(x) / scale + ½ shift · x'(x − 1)."""

    def __init__(self, program: SmoothProgram, scale: float, shift: float) -> None:
        self._program, self._scale, self._shift = program, scale, shift

    def start(self, x: Vector) -> Vector:
        return self._program.gradient(x) / self._scale + self._shift * (x - 0.5)

    def value(self, x: Vector) -> float:
        x = np.clip(x, 0, 1)
        return self._program.value(x) / self._scale + self._shift / 2 * float(x @ (x - 1))

    def descend(
        self, x: Vector, pull: Vector, stiffness: float, rows: Rows | None, rho: float, move: Vector
    ) -> None:
        def augmented(point: Vector) -> tuple[float, Vector]:
            step = point - x
            spring = stiffness * step
            if rows is not None:
                spring += rho * rows.transposed_times(rows.times(step))
            total = self.value(point) + float(step @ (spring / 2 - pull))
            return total, self.start(np.clip(point, 0, 1)) + spring - pull

        box = Bounds(0, 1)
        move[:] = minimize(augmented, x, jac=True, method="L-BFGS-B", bounds=box, options=_LBFGS).x
        move -= x
