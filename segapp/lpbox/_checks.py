"""Turns what callers pass into clean arrays and numbers, or one clear sentence."""

from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.errors import SegappError

Floats = NDArray[np.float64]
Matrix: TypeAlias = Floats | sparse.csr_array


def numbers(given: Any, name: str, infinity: bool = False) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        array = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise SegappError(f"{name} is not an array of real numbers; give one.") from None
    if np.isnan(array).any() or (not infinity and np.isinf(array).any()):
        raise SegappError(f"{name} holds NaN or infinity; give finite numbers.")
    return array


def vector(given: Any, name: str, length: int, infinity: bool = False) -> Floats:
    """Check a caller's vector. A row or a column will do too."""
    array = numbers(given, name, infinity)
    if array.shape not in ((length,), (length, 1), (1, length)) and not array.size == length == 1:
        raise SegappError(f"{name} has the shape {array.shape}; give {length} numbers.")
    return array.ravel()


def matrix(given: Any, name: str) -> Matrix:
    """Check a caller's matrix.

    Dense stays dense, and any sparse format becomes CSR. Nothing is shared with a sparse one.
    """
    if not sparse.issparse(given):
        given = numbers(given, name)
    if given.ndim != 2:
        raise SegappError(f"{name} has the shape {given.shape}; give a matrix.")
    if not sparse.issparse(given):
        return given
    result = sparse.csr_array(given, copy=True)
    result.data = numbers(result.data, name)
    result.sum_duplicates()
    return result


def whole(given: Any, name: str, least: int) -> int:
    if not isinstance(given, Integral) or given < least:
        raise SegappError(f"{name} is {given!r}; give a whole number from {least} up.")
    return int(given)


def positive(given: Any, name: str, zero: bool = False) -> float:
    if not (isinstance(given, Real) and 0 <= float(given) < np.inf and (zero or given != 0)):
        raise SegappError(
            f"{name} is {given!r}; give a finite number {'from 0 up' if zero else 'above 0'}."
        )
    return float(given)
