"""The objectives that `solve` takes, each with its relaxation and its polish."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from segapp._base.errors import SegappError
from segapp.lpbox import _checks
from segapp.lpbox._annealing import anneal
from segapp.lpbox._checks import Floats, Matrix
from segapp.lpbox._constraints import Constraints, power_of_two
from segapp.lpbox._convexity import scale_of, spectrum
from segapp.lpbox._iteration import Objective
from segapp.lpbox._model_search import polish_by_models
from segapp.lpbox._quadratic import Quadratic
from segapp.lpbox._search import Search
from segapp.lpbox._vectors import Vector

# An operator up to this size is read out as a matrix, for fewer products than a solve takes.
_SMALL_OPERATOR = 1000

_MOVES_AFTER_ANNEALING = 3000


class Program(Protocol):
    constraints: Constraints
    # About how many numbers one product with the Hessian reads.
    work: int

    def value(self, x: Floats) -> float:
        """The objective, in the caller's units."""

    def relaxation(self) -> Objective:
        """A convex function with a curvature of about 1 that orders binary points alike."""

    def polish(
        self, x: Floats, random: np.random.Generator, expired: Callable[[], bool]
    ) -> Iterator[Floats]:
        """Ever better binary points near x."""


class MatrixProgram:
    """The objective x'Qx + c'x, with Q's entries at hand."""

    def __init__(self, Q: Matrix, c: Floats, constraints: Constraints) -> None:
        self._Q, self._c, self.constraints = Q, c, constraints
        # On binary points Q's diagonal is a linear term.
        linear = Q.diagonal() + c
        couplings = sparse.csr_array(Q + Q.T)
        couplings -= sparse.diags_array(couplings.diagonal())
        self._unit = float(power_of_two(max(abs(couplings).max(), np.abs(linear).max())))
        couplings.data /= self._unit
        self._couplings, self._linear = couplings, linear / self._unit
        self.work = couplings.nnz + constraints.matrix.nnz + len(c)

    def value(self, x: Floats) -> float:
        return float(x @ (self._Q @ x) + self._c @ x)

    def relaxation(self) -> Objective:
        size = len(self._c)
        couplings = self._couplings
        hessian = couplings.toarray() if couplings.nnz > size**2 / 5 else couplings
        # Any diagonal gives the same binary problem. Of Q's own and none, each shifted until it
        # is convex, the one with the smaller trace relaxes less.
        diagonal = np.full(size, spectrum(hessian.__matmul__, size)[0])
        own = 2 * self._Q.diagonal() / self._unit
        if own.any() and own.mean() < diagonal[0]:
            own += spectrum(lambda v: hessian @ v + own * v, size)[0]
            diagonal = min(diagonal, np.maximum(own, 0), key=np.sum)
        scale = scale_of(diagonal.mean(), self._linear + couplings.sum(axis=1) / 2)

        def hessian_times(vector: Vector, out: Vector) -> None:
            np.divide(hessian @ vector + diagonal * vector, scale, out=out)

        return Quadratic(hessian_times, diagonal / scale, (self._linear - diagonal / 2) / scale)

    @cached_property
    def _search(self) -> Search:
        return Search(self._couplings, self._linear, self.constraints)

    def polish(
        self, x: Floats, random: np.random.Generator, expired: Callable[[], bool]
    ) -> Iterator[Floats]:
        yield (x := self._search.descend(x, expired))
        moves = self._search.moves
        if not self.constraints.matrix.nnz:
            annealed = anneal(self._couplings, self._linear, x, random, expired)
            x = min(x, self._search.descend(annealed, expired), key=self.value)
            moves = min(moves, _MOVES_AFTER_ANNEALING)
        yield (x := self._search.explore(x, moves, random, expired))
        if self.constraints.matrix.nnz and not expired():
            yield self._search.enumerate_block(x)


class OperatorProgram:
    """The objective x'Qx + c'x, with Q known only by its products."""

    def __init__(self, Q: LinearOperator, c: Floats, constraints: Constraints) -> None:
        self._Q, self._c, self.constraints = Q, c, constraints
        self.work = 20 * len(c) + constraints.matrix.nnz
        u, v = np.random.default_rng(0).standard_normal((2, len(c)))
        Qu, Qv = (_checks.numbers(Q @ probe, "A product with Q") for probe in (u, v))
        self._unit = float(power_of_two(max(np.abs(Qu).max(), np.abs(c).max())))
        self._symmetric = abs(v @ Qu - u @ Qv) <= 1e-5 * self._unit * np.sqrt(len(c))
        try:
            self._hessian_times(u)
        except NotImplementedError:
            raise SegappError(
                "Q is not symmetric and has no rmatvec; give it one, or make it symmetric."
            ) from None

    def _hessian_times(self, v: Vector) -> Floats:
        product = self._Q.matvec(v)
        return np.add(product, product if self._symmetric else self._Q.rmatvec(v), dtype=float)

    def value(self, x: Floats) -> float:
        return float(x @ self._Q.matvec(x) + self._c @ x)

    def _gradient(self, x: Floats) -> Floats:
        return self._hessian_times(x) + self._c

    def relaxation(self) -> Objective:
        size, unit = len(self._c), self._unit
        shift, curvature = spectrum(lambda v: self._hessian_times(v) / unit, size)
        scale = scale_of(curvature, self._gradient(np.full(size, 0.5)) / unit)

        def hessian_times(vector: Vector, out: Vector) -> None:
            np.divide(self._hessian_times(vector) / unit + shift * vector, scale, out=out)

        diagonal = np.full(size, curvature / scale)
        return Quadratic(hessian_times, diagonal, (self._c / unit - shift / 2) / scale)

    def polish(
        self, x: Floats, random: np.random.Generator, expired: Callable[[], bool]
    ) -> Iterator[Floats]:
        return polish_by_models(self.value, self._gradient, self.constraints, x, random, expired)


def read_square(given: Any, name: str) -> Matrix | LinearOperator:
    """A square matrix, or an operator too large to read out as one."""
    is_operator = isinstance(given, LinearOperator)
    square = given if is_operator else _checks.matrix(given, name)
    rows, columns = square.shape
    if rows != columns or rows == 0:
        raise SegappError(f"{name} has the shape {square.shape}; give a square, non-empty matrix.")
    if is_operator and rows <= _SMALL_OPERATOR:
        return _checks.matrix(np.transpose([given.matvec(unit) for unit in np.eye(rows)]), name)
    return square
