"""The lengths and shape of one object."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Past this, scikit-image's Feret diameter takes too much memory.
_LARGE_SIDE = 400


class Sizes(NamedTuple):
    """In widths of a pixel."""

    perimeter: float
    feret_diameter: float
    min_feret_diameter: float
    length: float
    width: float
    circularity: float
    aspect_ratio: float


def sizes_of(pixels: NDArray[np.bool_], height: float) -> Sizes:
    """`height` is that of a pixel, over its width."""
    return _sizes(np.packbits(pixels).tobytes(), pixels.shape, height)


@lru_cache(maxsize=32768)
def _sizes(bits: bytes, shape: tuple[int, int], height: float) -> Sizes:
    """Remembered, since an edit changes few objects."""
    from scipy.spatial import ConvexHull, distance
    from skimage.measure import find_contours, perimeter, regionprops

    pixels = np.unpackbits(np.frombuffer(bits, np.uint8), count=shape[0] * shape[1]).reshape(shape)
    rings = find_contours(np.pad(pixels, 1), 0.5, fully_connected="high")
    around = float(perimeter(pixels))
    if height != 1:  # scikit-image's needs square pixels, so it is stretched as the outline is.
        steps = np.concatenate([r[1:] - np.roll(r[1:], 3, axis=0) for r in rings])
        around *= np.hypot(steps[:, 0] * height, steps[:, 1]).sum() / np.hypot(*steps.T).sum()
    hull = ConvexHull(np.concatenate(rings) * (height, 1))
    corners = hull.points[hull.vertices]
    least = float(np.ptp(corners @ hull.equations[:, :2].T, axis=0).min())
    most = float(distance.pdist(corners).max())
    if max(shape) < _LARGE_SIDE:
        most *= (
            regionprops(pixels)[0].feret_diameter_max / distance.pdist(corners / (height, 1)).max()
        )
    places = np.array(np.nonzero(pixels)) * [[height], [1]]
    area = places.shape[1] * height
    minor, major = np.linalg.eigvalsh(np.cov(places, bias=True) + np.diag([height**2, 1]) / 12)
    length, width = most, least
    if most > 3 * least or area < 0.6 * hull.volume:
        length = _centre_line(pixels, height)
        width = area / length
    circularity = min(1.0, 4 * np.pi * area / around**2) if around else 1.0
    return Sizes(
        *map(float, (around, most, least, length, width, circularity, (major / minor) ** 0.5))
    )


def _centre_line(pixels: NDArray, height: float) -> float:
    """The length of the skeleton with all its branches, each drawn out to the edge."""
    from scipy import ndimage, sparse
    from skimage.morphology import skeletonize

    padded = np.pad(pixels, 1).astype(bool)
    line = skeletonize(padded, method="lee") > 0
    line = line if line.any() else skeletonize(padded)
    y, x = np.nonzero(line)
    numbers = np.cumsum(line).reshape(line.shape) - 1
    ends = []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        linked = line[y + down, x + across]
        if down and across:  # Unless two straight links join them already.
            linked &= ~line[y + down, x] & ~line[y, x + across]
        ends.append([np.flatnonzero(linked), numbers[y + down, x + across][linked]])
    first, second = np.concatenate(ends, axis=1)
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (len(y), len(y)))
    links += links.T
    degree, points = links.sum(axis=1), np.stack([y * height, x], axis=1)
    for _ in range(3):  # A staircase is longer than the line that it stands for.
        points = np.where(degree[:, None] == 2, (points + links @ points) / 3, points)
    depth = ndimage.distance_transform_edt(padded, (height, 1))[y, x] - min(height, 1) / 2
    tips = float(depth @ np.maximum(2 - degree, 0))
    return float(np.linalg.norm(points[first] - points[second], axis=1).sum()) + tips
