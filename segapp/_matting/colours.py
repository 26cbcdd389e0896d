"""The colours of the object and of the background near each pixel, as one Gaussian each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

Floats = NDArray[np.floating]
Places = tuple[NDArray, ...]  # Rows and columns.

_CELL = 4
_PAIRS = np.triu_indices(3)
_NOISE = 1e-5 * np.array([1, 0, 0, 1, 0, 1])[:, None]


@dataclass(frozen=True)
class LocalColours:
    """The mean and the covariance of colour around each place in an image.

    Nine planes of moments, the mean first, on cells of `cell` pixels a side.
    """

    moments: Floats
    cell: float = _CELL
    origin: tuple[int, int] = (0, 0)

    @staticmethod
    def fit(colours: Floats, weights: Floats) -> "LocalColours":
        """Fit the local colours to weighted pixels.

        Where no pixel has weight, the nearest that do stand in, with a wider spread.
        """
        planes = np.moveaxis(colours, -1, 0)
        weighted = [weights * plane for plane in planes]
        products = (weighted[i] * planes[j] for i, j in zip(*_PAIRS, strict=True))
        sums = np.stack([_summed(plane, _CELL) for plane in (weights, *weighted, *products)])
        return LocalColours(_push_pull(sums)[1:])

    def enlarged(self, step: int, origin: tuple[int, int]) -> "LocalColours":
        """The same colours for the part, from `origin` on, of an image `step` times as large."""
        return LocalColours(self.moments, self.cell * step, origin)

    def at(self, places: Places, planes: int = 9) -> Floats:
        """The moments at N pixels, interpolated, as (planes, N)."""
        height, width = self.moments.shape[1:]
        (down, top), (across, left) = (
            np.modf(((at.astype(np.float32) + start + 0.5) / self.cell - 0.5).clip(0, size - 1))
            for at, start, size in zip(places, self.origin, (height, width), strict=True)
        )
        corner = top.astype(int) * width + left.astype(int)
        flat = self.moments[:planes].reshape(planes, -1)
        a, b, c, d = (flat.take(corner + step, 1, mode="clip") for step in (0, 1, width, width + 1))
        upper = a + (b - a) * across
        return upper + (c + (d - c) * across - upper) * down


def project(colours: Floats, front: Floats, back: Floats, guess: Floats) -> tuple[Floats, ...]:
    """Alpha from (3, N) colours alone, by generalised least squares; its precision; the misfit."""
    spread = _NOISE + sum(
        (share**2 + 0.02) * (side[3:] - side[_PAIRS[0]] * side[_PAIRS[1]]).astype(float)
        for side, share in ((front, guess), (back, 1 - guess))
    )
    # numpy's batched inverse takes ten times as long as the cofactors do.
    a, b, c, d, e, f = spread
    xy, xz, yz = c * e - b * f, b * e - c * d, b * c - a * e
    inverse = np.array([[d * f - e * e, xy, xz], [xy, a * f - c * c, yz], [xz, yz, a * d - b * b]])
    inverse /= np.maximum(a * inverse[0, 0] + b * xy + c * xz, 1e-16)
    line, offset = front[:3] - back[:3], colours - back[:3]
    towards = np.einsum("ijn,jn->in", inverse, line)
    precision = np.maximum((towards * line).sum(0), 0) + 1e-3
    alpha = (towards * offset).sum(0) / precision
    misfit = np.einsum("in,ijn,jn->n", offset, inverse, offset) - precision * alpha**2
    return tuple(
        field.astype(np.float32) for field in (alpha.clip(0, 1), precision, misfit.clip(0))
    )


def resized(
    plane: Floats, shape: tuple[int, ...], step: int, origin: tuple[int, int] = (0, 0)
) -> Floats:
    """The part of `shape`, from `origin` on, of a plane that is enlarged `step` times."""
    top, left = origin
    box = (left / step, top / step, (left + shape[1]) / step, (top + shape[0]) / step)
    return np.array(
        Image.fromarray(plane).resize((shape[1], shape[0]), Image.Resampling.BILINEAR, box)
    )


def _summed(plane: Floats, side: int) -> Floats:
    return np.asarray(Image.fromarray(plane).reduce(side)) * side**2


def _push_pull(sums: Floats) -> Floats:
    """Weighted means, from sums whose first plane is the weight (Gortler et al. 1996)."""
    if max(sums.shape[1:]) == 1:
        return sums / (sums[0] + 1e-20)
    for axis in (1, 2):
        sums = ndimage.correlate1d(sums, [0.125, 0.75, 0.125], axis)
    coarser = _push_pull(np.stack([_summed(plane, 2) for plane in sums]))
    pulled = np.stack([resized(plane, sums.shape[1:], 2) for plane in coarser])
    return (sums + pulled) / (sums[0] + 1)
