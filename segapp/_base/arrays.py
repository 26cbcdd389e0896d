"""What callers give for an array."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def as_array(given: ArrayLike) -> NDArray:
    """Convert what a caller gave to a numpy array.

    Rows of different lengths give an empty array, which the callers' checks refuse.
    """
    try:
        return np.asarray(given)
    except ValueError:
        return np.empty(0)
