"""Superpixels: a few thousand small regions, on which cues that span the image are cheap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.jit import kernel
from segapp._segment.image.edges import squared_steps
from segapp._segment.image.resample import Floats, cells_of, resized, within

# Every image is analysed at one size, which is why its regions don't depend on its own.
_ANALYSIS_PIXELS = 75_000
_SIDE = 6
_COMPACTNESS = 9.0
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Regions:
    """N regions over an (h, w) grid, and the E pairs of them that touch."""

    index: NDArray[np.intp]  # (h, w)
    sizes: Floats  # (N,)
    colours: Floats  # (D, N)
    places: Floats  # (2, N) row and column, in units of the grid's mean side
    textures: Floats  # (3, N) roughness across, down, and in hue
    samples: Floats  # (D, 4, N) the colours of some of each region's pixels
    pairs: NDArray[np.intp]  # (2, E)
    lengths: Floats  # (E,) of the shared boundary
    contrasts: Floats  # (E,) mean step of colour across it

    @classmethod
    def of(cls, colours: Floats) -> "Regions":
        shape = within(colours.shape[1:], _ANALYSIS_PIXELS)
        pixels = resized(colours, shape)
        grid = np.indices(shape, np.float32)
        index = _slic(pixels)
        sizes = np.bincount(index.ravel()).astype(np.float32)
        squares = squared_steps(pixels)[:2]
        hue = np.sqrt(squared_steps(pixels[1:])[:2].sum(axis=0, keepdims=True))
        steps = np.sqrt(squares)
        rough = np.log(np.concatenate([steps, hue]) + np.float32(0.7))
        colours, places, textures = (_means(index, sizes, x) for x in (pixels, grid, rough))
        places = (places + np.float32(0.5)) / np.float32(np.sqrt(index.size))
        by_region = np.argsort(index.ravel().astype(np.uint16), kind="stable")
        picks = np.cumsum(sizes, dtype=float) - sizes * np.array([[0.1], [0.4], [0.6], [0.9]])
        samples = pixels.reshape(len(pixels), -1)[:, by_region[picks.astype(np.intp)]]
        return cls(index, sizes, colours, places, textures, samples, *_touching(index, steps))

    @property
    def count(self) -> int:
        return len(self.sizes)

    def means(self, planes: NDArray) -> Floats:
        """Each region's mean of (D, h, w) planes."""
        return _means(self.index, self.sizes, planes)


def _means(index: NDArray, sizes: Floats, planes: NDArray) -> Floats:
    return np.array([np.bincount(index.ravel(), x.ravel()) for x in planes], np.float32) / sizes


def _slic(pixels: Floats) -> NDArray[np.intp]:
    """SLIC superpixels (Achanta et al. 2012). scikit-image's own is ten times slower."""
    shape = pixels.shape[1:]
    side = int(np.clip(np.sqrt(shape[0] * shape[1]) / 40, 1, _SIDE))
    rows, columns = (cells_of(size, max(1, round(size / side))) for size in shape)
    index = rows[:, None] * (columns[-1] + 1) + columns
    sums = np.empty((index.max() + 1, len(pixels) + 3), np.float32)
    for _ in range(_ROUNDS if side > 1 else 0):
        sums[:] = 0
        best = np.full(shape, np.inf, np.float32)
        _assign(pixels, side, index, sums, best, np.empty(16, np.float32))
    return (np.cumsum(np.bincount(index.ravel()) > 0) - 1).take(index)


@kernel
def _assign(
    pixels: Floats, side: int, index: NDArray, sums: Floats, best: Floats, distance: Floats
) -> None:
    """Each cluster's centre claims the pixels nearby to which it is the nearest."""
    depth, height, width = pixels.shape
    for y in range(height):
        for x in range(width):
            k = np.uint64(index[y, x])
            sums[k, 0] += 1
            sums[k, 1] += y
            sums[k, 2] += x
            for d in range(depth):
                sums[k, 3 + d] += pixels[d, y, x]
    pull = np.float32(_COMPACTNESS * _COMPACTNESS / (side * side))
    span = np.uint64(min(16, width))
    for centre in range(len(sums)):
        size = sums[centre, 0]
        if size == 0:
            continue
        row, column = sums[centre, 1] / size, sums[centre, 2] / size
        left = np.uint64(max(0, min(int(column) - 7, width - 16)))
        for y in range(max(0, int(row) - side), min(height, int(row) + side + 2)):
            down, across = np.float32(y) - row, np.float32(left) - column
            for i in range(span):
                step = across + np.float32(i)
                distance[i] = pull * (down * down + step * step)
            for d in range(depth):
                mean = sums[centre, 3 + d] / size
                for i in range(span):
                    step = pixels[d, y, left + i] - mean
                    distance[i] += step * step
            for i in range(span):
                if distance[i] < best[y, left + i]:
                    best[y, left + i] = distance[i]
                    index[y, left + i] = centre


def _touching(index: NDArray, steps: Floats) -> tuple[NDArray, Floats, Floats]:
    here = np.concatenate([index[:, :-1].ravel(), index[:-1].ravel()])
    there = np.concatenate([index[:, 1:].ravel(), index[1:].ravel()])
    step = np.concatenate([steps[0, :, :-1].ravel(), steps[1, :-1].ravel()])
    cut = np.flatnonzero(here != there)
    ends = np.minimum(here[cut], there[cut]), np.maximum(here[cut], there[cut])
    # Summing duplicates gives each pair's length and total step, as one complex number.
    sums = sparse.csr_array((1 + 1j * step[cut], ends), (index.max() + 1,) * 2).tocoo()
    lengths = sums.data.real.astype(np.float32)
    return np.array(sums.coords, np.intp), lengths, sums.data.imag.astype(np.float32) / lengths
