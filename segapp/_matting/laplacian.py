"""Closed-form matting (Levin, Lischinski and Weiss 2008) within a band of pixels.

pymatting has this too, but importing it compiles all of its methods, which takes a minute.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg

from segapp._matting.colours import Floats

_EPSILON = 1e-6
_CHUNK = 2**13  # Pixels whose windows fit in the processor's cache.


class Laplacian:
    """The matting Laplacian on 3 × 3 windows, with alpha held at `known` outside the `band`."""

    def __init__(self, colours: Floats, band: NDArray[np.bool_], known: NDArray) -> None:
        # A frame of two pixels, in no window, saves every test for the image's edge.
        framed = np.pad(colours, ((2, 2), (2, 2), (0, 0))).reshape(-1, 3).T
        is_centre = np.zeros((band.shape[0] + 4, band.shape[1] + 4), bool)
        is_centre[3:-3, 3:-3] = ndimage.maximum_filter(band, 3)[1:-1, 1:-1]
        width, pixels = is_centre.shape[1], np.flatnonzero(np.pad(band, 2))
        parts = np.array_split(pixels, 1 + len(pixels) // _CHUNK)
        values = np.concatenate([_rows(framed, is_centre.ravel(), part, width) for part in parts])
        neighbours = pixels[:, None].astype(np.int32) + _offsets(2, width)
        held = np.pad(np.where(band, 0, known).astype(np.float32), 2).ravel()
        self._load = -np.einsum("ij,ij->i", values, held.take(neighbours))
        self._diagonal = values[:, 12].copy()
        # Known neighbours share one last column, which always meets a zero.
        column = np.full(is_centre.size, len(pixels), np.int32)
        column[pixels] = np.arange(len(pixels))
        starts = np.arange(0, values.size + 1, 25, dtype=np.int32)
        self._matrix = sparse.csr_array(
            (values.ravel(), column.take(neighbours).ravel(), starts),
            shape=(len(pixels), len(pixels) + 1),
        )

    def solve(self, target: Floats, pull: Floats, start: Floats, steps: int) -> Floats:
        """The band's alpha, when each pixel is also drawn to its `target` with weight `pull`."""
        shape, scale = (len(pull),) * 2, 1 / (self._diagonal + pull)

        def product(alpha: Floats) -> Floats:
            return self._matrix @ np.append(alpha, np.float32(0)) + pull * alpha

        matrix = LinearOperator(shape, product, dtype=np.float32)
        jacobi = LinearOperator(shape, scale.__mul__, dtype=np.float32)
        alpha, _ = cg(matrix, self._load + pull * target, start, maxiter=steps, M=jacobi)
        return alpha.clip(0, 1)


def _offsets(radius: int, width: int) -> NDArray[np.int32]:
    steps = np.arange(-radius, radius + 1, dtype=np.int32)
    return (steps[:, None] * width + steps).ravel()


def _rows(colours: Floats, is_centre: NDArray[np.bool_], pixels: NDArray, width: int) -> Floats:
    """The Laplacian's rows, (N, 25): each pixel's entries for the 5 × 5 pixels around it."""
    offsets = _offsets(1, width)
    centres, windows = np.unique(pixels - offsets[:, None], return_inverse=True)
    counts = is_centre[centres].astype(np.float32)
    around = (centres + offsets[:, None]).clip(0, len(is_centre) - 1)
    whitened = _whitened(colours[:, around]) * counts
    rows = np.zeros((5, 5, len(pixels)), np.float32)
    for place, window in enumerate(windows.reshape(9, -1)):
        basis, count = whitened.take(window, axis=2), counts[window]
        entries = -np.einsum("cn,cjn->jn", basis[:, place], basis) - count / 9
        entries[place] += count
        top, left = 2 - place // 3, 2 - place % 3
        rows[top : top + 3, left : left + 3] += entries.reshape(3, 3, -1)
    return rows.reshape(25, -1).T


def _whitened(windows: Floats) -> Floats:
    """(3, 9, N) colours, less their mean and times the inverse Cholesky factor of their scatter."""
    # Gram-Schmidt, with the regulariser as three more rows, is stable in single precision.
    basis = np.zeros((3, 12, windows.shape[2]), np.float32)
    basis[:, :9] = windows - windows.mean(1, keepdims=True)
    for channel, vector in enumerate(basis):
        vector[9 + channel] = (9 * _EPSILON) ** 0.5
        for earlier in basis[:channel]:
            vector -= earlier * np.einsum("jn,jn->n", earlier, vector)
        vector /= np.sqrt(np.einsum("jn,jn->n", vector, vector))
    return np.ascontiguousarray(basis[:, :9])
