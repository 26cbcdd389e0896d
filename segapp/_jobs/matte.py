"""Estimates alpha in a band along a mask's edge, by closed-form matting.

Matting alone follows any texture that crosses the band. So each pixel is also drawn towards the
mask, blurred as much as the edge is seen to be: firmly where its surroundings are busy, and hardly
at all where they are plain, which is where a stray hair can be trusted.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from segapp._base.threads import run_each
from segapp._jobs import matting_library

Plane = NDArray[np.floating]
Window = tuple[slice, slice]

_TILE = 128
_MARGIN = 16
_EPSILON = 1e-6
_PULL = 8.0
_HAIR_BLUR = 0.6
_HAIR_TRUST = 0.3  # The share of the pull that is left among hairs.
_CROSS = ndimage.generate_binary_structure(2, 1)
_BLURS = 0.5 * 2.0 ** np.arange(5)
CLEAR = 0.02  # Alpha this close to 0 or 1 is noise.


@dataclass(frozen=True)
class Matte:
    """`loose` marks where alpha is not just a sharp edge; `busy` is texture over contrast."""

    alpha: Plane
    loose: Plane
    busy: Plane


def estimate(
    colours: Plane, mask: NDArray[np.bool_], reach: float, check: Callable[[], None]
) -> Matte:
    """`colours` is (H, W, 3) in 0 to 1. Alpha differs from the mask within `reach` of its edge."""
    depth = _depth(mask)
    band = depth <= reach
    anchor = _anchors(mask, depth)

    def solve(target: Plane, pull: Plane) -> Plane:
        alpha = mask.astype(np.float32)

        def solve_tile(tile: Tile) -> None:
            check()
            if band[tile.core].any():
                system = _System(colours[tile.outer], band[tile.outer], mask[tile.outer])
                alpha[tile.core] = system.solve(target[tile.outer], pull[tile.outer])[tile.inner]

        run_each(solve_tile, tiles(mask.shape))
        return alpha

    busy, contrast = _surroundings(colours, mask, depth)
    blur = _edge_blur(solve(mask.astype(np.float32), anchor + 1e-5), mask, depth, contrast)
    # Hairs are thin and not blurred, and more of them are likely where the mask shows some.
    hairy = _raggedness(mask, depth)
    target, pull = _prior(
        mask, depth, blur + (_HAIR_BLUR - blur) * hairy, busy * _HAIR_TRUST**hairy, anchor
    )
    alpha = solve(target, pull)
    loose = ndimage.maximum_filter((np.abs(alpha - target) > 0.15) & (depth > 1.5), 3) | (
        blur > 1.2
    )
    return Matte(alpha, loose.astype(np.float32), busy)


def refine(colours: Plane, mask: NDArray[np.bool_], coarse: Matte, step: int) -> Plane:
    """Alpha for one tile at full size, from the `coarse` matte enlarged `step` times."""
    depth = _depth(mask)
    soft = (coarse.alpha > CLEAR) & (coarse.alpha < 1 - CLEAR)
    # Hairs that the mask shows one by one were lost in the coarse copy, and are solved afresh.
    hairy = _raggedness(mask, depth) > 0.5
    band = ndimage.maximum_filter(soft | (depth <= step), 5) | (hairy & (depth <= 8))
    system = _System(colours, band, np.where(depth > step, coarse.alpha > 0.5, mask))
    anchor = _anchors(mask, depth)
    if hairy.mean() > 0.1:
        sharp = np.full_like(depth, _HAIR_BLUR)
        target, pull = _prior(mask, depth, sharp, _HAIR_TRUST * coarse.busy, anchor)
        return system.relax(target, target, pull, steps=30)
    alpha = system.relax(coarse.alpha, np.where(anchor > 0, mask, coarse.alpha), anchor + 1e-4)
    blur = np.minimum(_edge_blur(alpha, mask, depth, 1.0), 1.5 * step)
    target, pull = _prior(mask, depth, blur, coarse.busy, anchor)
    free = (coarse.loose > 0.5) & (anchor == 0)
    target[free], pull[free] = coarse.alpha[free], coarse.busy[free] / step**2
    return system.relax(alpha, target, pull)


@dataclass(frozen=True)
class Tile:
    """`outer` is `core` with a margin, and `inner` is where the core lies within that."""

    core: Window
    outer: Window
    inner: Window


def tiles(shape: tuple[int, ...], side: int = _TILE) -> Iterator[Tile]:
    def spans(size: int) -> Iterator[tuple[slice, slice, slice]]:
        for start in range(0, size, side):
            stop, first = min(start + side, size), max(start - _MARGIN, 0)
            outer = slice(first, min(stop + _MARGIN, size))
            yield slice(start, stop), outer, slice(start - first, stop - first)

    for rows in spans(shape[0]):
        for columns in spans(shape[1]):
            yield Tile(*zip(rows, columns, strict=True))


class _System:
    """The matting Laplacian of the `band`, with the `known` values held outside it."""

    def __init__(self, colours: Plane, band: NDArray[np.bool_], known: NDArray) -> None:
        self._band, self._known = band, np.where(band, 0.0, known)
        unknown = np.flatnonzero(band)
        rows = matting_library.laplacian(colours.astype(float), ~band, _EPSILON)[unknown]
        self._matrix, self._load = rows[:, unknown], -(rows @ self._known.ravel())

    def solve(self, target: Plane, pull: Plane) -> Plane:
        matrix, load = self._pulled(target, pull)
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        return self._plane(splu(matrix.tocsc(), diag_pivot_thresh=0, **options).solve(load))

    def relax(self, start: Plane, target: Plane, pull: Plane, steps: int = 20) -> Plane:
        """A few steps settle the fine detail, which is all that `start` lacks."""
        matrix, load = self._pulled(target, pull)
        product = LinearOperator(matrix.shape, matrix.__matmul__, dtype=float)
        scale = LinearOperator(matrix.shape, (1 / matrix.diagonal()).__mul__, dtype=float)
        return self._plane(
            cg(product, load, start[self._band], rtol=1e-4, maxiter=steps, M=scale)[0]
        )

    def _pulled(self, target: Plane, pull: Plane) -> tuple[sparse.csr_array, NDArray]:
        weights = pull[self._band].astype(float) + 1e-6
        return self._matrix + sparse.diags_array(weights), self._load + weights * target[self._band]

    def _plane(self, values: NDArray) -> Plane:
        alpha = self._known.astype(np.float32)
        alpha[self._band] = values.clip(0, 1)
        return alpha


def _depth(mask: NDArray[np.bool_]) -> Plane:
    """Each pixel's distance from the other side; 1 at the edge."""
    edge = ndimage.maximum_filter(mask, footprint=_CROSS) != ndimage.minimum_filter(
        mask, footprint=_CROSS
    )
    if not edge.any():
        return np.full(mask.shape, 1e3, np.float32)
    return (ndimage.distance_transform_edt(~edge) + 1).astype(np.float32)


def _anchors(mask: NDArray[np.bool_], depth: Plane) -> Plane:
    """A pull along the middle of parts and gaps that are too narrow to reach past the band."""
    middle = depth >= ndimage.maximum_filter(depth, 3) - 0.3
    return middle * np.where(mask, np.where(depth >= 3, 1, 0.02), 0.002)


def _mean_near(values: Plane, weights: NDArray, size: int) -> Plane:
    weights = weights.astype(np.float32)
    total = np.maximum(ndimage.uniform_filter(weights, size), 1e-9)
    return ndimage.uniform_filter(values * weights, size) / total


def _surroundings(colours: Plane, mask: NDArray[np.bool_], depth: Plane) -> tuple[Plane, Plane]:
    """How busy each pixel's own side is, for the contrast between the sides; and that contrast."""
    clear_of_edge = np.where((depth > 14) & (depth < 34), 1, 1e-4 * np.minimum(depth, 14))
    sides = [clear_of_edge * side for side in (mask, ~mask)]
    contrast, texture = np.full(mask.shape, 1e-4, np.float32), np.zeros(mask.shape, np.float32)
    for channel in np.moveaxis(colours, -1, 0):
        inside, outside = (_mean_near(channel, side, 81) for side in sides)
        contrast += np.clip(inside - outside, -1, 1) ** 2
        texture += (channel - ndimage.uniform_filter(channel, 17)) ** 2
    inside, outside = (_mean_near(texture, side, 81) / contrast for side in sides)
    # Gaps within an object are rarer than hairs outside it.
    busy = np.clip(np.where(mask, inside + 0.002, outside), 0, 0.1)
    return busy + 2 * _unseen(contrast), contrast


def _edge_blur(
    alpha: Plane, mask: NDArray[np.bool_], depth: Plane, contrast: Plane | float
) -> Plane:
    """The σ of the Gaussian that has the slope of `alpha` across the edge."""
    down, across = _gradient(alpha, 0.7)
    normal_down, normal_across = _gradient(mask.astype(np.float32), 1.5)
    slope: Plane = down * normal_down + across * normal_across
    slope /= np.hypot(normal_down, normal_across) + 1e-6
    # The mask may miss a sharp edge by a pixel or two; the steepest slope nearby finds it.
    steepest = ndimage.maximum_filter(np.hypot(down, across), 5)
    slope, steepest = (_mean_near(each, depth <= 1, 61) for each in (slope, steepest))
    # On a gentle slope, though, the steepest is only texture.
    slope = np.maximum(slope, steepest - np.clip(0.6 * (0.15 - steepest), 0, 0.04))
    slope += np.maximum(0.35 - slope, 0) * _unseen(contrast / 5)
    blur = np.sqrt(np.maximum((0.4 / np.maximum(slope, 0.01)) ** 2 - 0.7, 0))
    return np.where(slope > 0.01, blur, 0).clip(_BLURS[0], _BLURS[-1])


def _raggedness(mask: NDArray[np.bool_], depth: Plane) -> Plane:
    """From 0 to 1, by how much of the nearby edge a slight smoothing would move."""
    moved = mask != (ndimage.gaussian_filter(mask.astype(np.float32), 2) > 0.5)
    return np.clip((_mean_near(moved.astype(np.float32), depth <= 1, 61) - 0.03) / 0.08, 0, 1)


def _gradient(plane: Plane, sigma: float) -> list[Plane]:
    return [ndimage.gaussian_filter(plane, sigma, order) for order in ((1, 0), (0, 1))]


def _unseen(contrast: Plane | float) -> Plane | float:
    """1 where the two sides look the same, so that only the mask knows where the edge is."""
    return 1 / (1 + (contrast / 0.001) ** 3)


def _prior(
    mask: NDArray[np.bool_], depth: Plane, blur: Plane, busy: Plane, anchor: Plane
) -> tuple[Plane, Plane]:
    """What each pixel is drawn towards, and how firmly."""
    target = np.zeros(mask.shape, np.float32)
    level = np.log2(blur / _BLURS[0])
    for place, sigma in enumerate(_BLURS):
        share = np.maximum(1 - np.abs(level - place), 0)
        if share.any():
            target += share * ndimage.gaussian_filter(mask.astype(np.float32), sigma)
    widths = np.minimum((depth - 1) / (blur + 0.5), 4)
    pull = _PULL * busy * (widths**2 + 0.03 * blur**2)
    total = pull + anchor + 1e-9
    return (pull * target + anchor * mask) / total, total
