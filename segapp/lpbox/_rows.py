"""Linear constraints as the iteration sees them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from segapp.lpbox._vectors import Vector


@dataclass(frozen=True)
class Rows:
    """Linear constraints as an operator.

    lower ≤ Cx ≤ upper, with C given by its products so that it need not be formed.

    The paper's C₁x = d₁ has lower = upper, and its C₂x ≤ d₂ has lower = −inf.
    """

    times: Callable[[Vector], Vector]
    transposed_times: Callable[[Vector], Vector]
    gram_diagonal: Vector | float
    lower: Vector
    upper: Vector


def unit_rows(matrix: sparse.csr_array, lower: Vector, upper: Vector, length: float) -> Rows:
    """The same constraints with every row scaled to `length`, so that one ρ suits them all."""
    norms = np.sqrt(matrix.astype(np.float64).power(2).sum(axis=1))
    kept = np.flatnonzero(norms)
    factors = length / norms[kept]
    scaled = sparse.csr_array(matrix[kept].multiply(factors[:, None]), dtype=matrix.dtype)
    transposed = scaled.T
    return Rows(
        scaled.__matmul__,
        transposed.__matmul__,
        scaled.power(2).sum(axis=0),
        (lower[kept] * factors).astype(matrix.dtype),
        (upper[kept] * factors).astype(matrix.dtype),
    )
