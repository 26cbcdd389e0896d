"""Linear constraints as the caller states them, and whether a binary point keeps them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from segapp._base.errors import SegappError
from segapp.lpbox import _checks
from segapp.lpbox._checks import Floats

# Of the sum of a row's magnitudes: room for the rounding of a sum, and nothing more.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Constraints:
    """The linear constraints of a binary program.

    lower ≤ matrix·x ≤ upper. Each row was divided by its entry of `units`, a power of two.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    units: Floats

    @cached_property
    def allowed(self) -> tuple[Floats, Floats]:
        """The limits, widened by what rounding can do to a sum."""
        room = _ROUNDING * abs(self.matrix).sum(axis=1)
        return self.lower - room, self.upper + room

    def violation(self, x: Floats) -> float:
        """The most by which a row is missed, in the caller's units; 0 when all hold."""
        totals = self.matrix @ x
        broken = (totals < self.allowed[0]) | (totals > self.allowed[1])
        excess = np.maximum(self.lower - totals, totals - self.upper)
        return float((excess[broken] * self.units[broken]).max(initial=0.0))

    def restricted(self, free: NDArray[np.intp], x: Floats) -> "Constraints":
        """The constraints on the `free` variables, with the others held as in x."""
        columns = self.matrix[:, free]
        held = self.matrix @ x - columns @ x[free]
        return Constraints(columns, self.lower - held, self.upper - held, self.units)

    def any_point(self, near: Floats, seconds: float) -> Floats | None:
        """A point that keeps them, by branch and bound, for when local moves find none."""
        answer = milp(
            1 - 2 * near,
            constraints=LinearConstraint(self.matrix, self.lower, self.upper),
            integrality=np.ones(len(near)),
            bounds=Bounds(0, 1),
            options={"time_limit": seconds, "mip_rel_gap": np.inf},
        )
        return None if answer.x is None else np.abs(np.round(answer.x))


def read_constraints(size: int, A_eq: Any, b_eq: Any, A_ub: Any, b_ub: Any) -> Constraints:
    equal, totals = _read(size, A_eq, b_eq, "eq")
    below, limits = _read(size, A_ub, b_ub, "ub")
    matrix = sparse.csr_array(sparse.vstack([equal, below], format="csr"))
    lower, upper = np.append(totals, np.full(len(limits), -np.inf)), np.append(totals, limits)
    row_of = np.repeat(np.arange(len(upper)), np.diff(matrix.indptr))
    peaks = np.zeros(len(upper))
    np.maximum.at(peaks, row_of, np.abs(matrix.data))
    units = power_of_two(peaks)
    matrix.data /= units[row_of]
    return Constraints(matrix, lower / units, upper / units, units)


def power_of_two(magnitude: Any) -> Floats:
    """A power of two near each magnitude: dividing by it loses nothing, and averts overflow."""
    return np.ldexp(1.0, np.frexp(magnitude)[1] - 1)


def _read(size: int, rows: Any, limits: Any, kind: str) -> tuple[sparse.csr_array, Floats]:
    if rows is None and limits is None:
        return sparse.csr_array((0, size)), np.zeros(0)
    if rows is None or limits is None:
        raise SegappError(f"Only one of A_{kind} and b_{kind} is given; give both or neither.")
    if not sparse.issparse(rows):
        rows = np.atleast_2d(_checks.numbers(rows, f"A_{kind}"))
    matrix = sparse.csr_array(_checks.matrix(rows, f"A_{kind}"))
    if matrix.shape[1] != size:
        raise SegappError(
            f"A_{kind} has {matrix.shape[1]} columns; give one for each of the {size} variables."
        )
    totals = _checks.vector(limits, f"b_{kind}", matrix.shape[0], infinity=kind == "ub")
    if np.isneginf(totals).any():
        raise SegappError("b_ub holds -inf, which nothing can keep; give finite limits or +inf.")
    binding = np.flatnonzero(totals < np.inf)
    return matrix[binding], totals[binding]
