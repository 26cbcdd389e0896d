"""The lengths and the shape of one object, in an image or a volume."""

import hashlib
import math
from collections import OrderedDict
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from segapp._model.mask import Mask

Spacing = tuple[float, ...]

# In points of an outline. The smaller one is the least that takes the staircase out.
_OUTLINE_SMOOTHING = (1.5, 3.0)
# In voxels. It takes the staircase out of a surface, which would add about 8 % to its area.
_SURFACE_SMOOTHING = 0.7
_MOST_REMEMBERED = 32768


class FlatShape(NamedTuple):
    """The measures of an object in an image."""

    perimeter: float
    equivalent_diameter: float
    feret_diameter: float
    min_feret_diameter: float
    length: float
    width: float
    circularity: float
    aspect_ratio: float
    solidity: float


class SolidShape(NamedTuple):
    """The measures of an object in a volume."""

    surface: float
    extent_x: float
    extent_y: float
    extent_z: float
    equivalent_diameter: float
    feret_diameter: float
    sphericity: float


_remembered: OrderedDict[object, FlatShape | SolidShape] = OrderedDict()


def shape_of(mask: Mask, spacing: Spacing) -> FlatShape | SolidShape:
    """Measure a mask, in the unit of `spacing`. It is remembered, as an edit changes few masks."""
    key = (hashlib.blake2b(mask.bits, digest_size=16).digest(), mask.box.shape, spacing)
    if (shape := _remembered.get(key)) is None:
        measure = _flat_shape if len(spacing) == 2 else _solid_shape
        shape = _remembered[key] = measure(mask.pixels(), mask.area * math.prod(spacing), spacing)
        if len(_remembered) > _MOST_REMEMBERED:
            with suppress(KeyError):  # Another thread may be at it too.
                _remembered.popitem(last=False)
    return shape


def _flat_shape(pixels: NDArray[np.bool_], area: float, spacing: Spacing) -> FlatShape:
    from scipy.spatial import ConvexHull
    from skimage.measure import find_contours

    outlines = find_contours(np.pad(pixels, 1), 0.5, fully_connected="high")
    perimeter = sum(_outline_length(outline[:-1], spacing) for outline in outlines)
    diameter = math.sqrt(4 * area / math.pi)
    hull = ConvexHull(np.concatenate(outlines))
    hull_area = max(hull.volume * math.prod(spacing), area)
    corners = hull.points[hull.vertices]
    # scikit-image's Feret diameter is for square pixels, so it is stretched as the hull is.
    longest = _diameter(_convex_image_corners(hull.equations, pixels.shape))
    longest *= _diameter(corners * spacing) / _diameter(corners)
    # The outlines cut the pixels' corners, which for a speck gives less than its area allows.
    longest = max(longest, diameter)
    normals = hull.equations[:, :2] / spacing
    widths = np.ptp(corners @ hull.equations[:, :2].T, axis=0)
    narrowest = max(float((widths / np.hypot(*normals.T)).min()), area / longest)

    length, width = longest, narrowest
    if longest > 3 * narrowest or area < 0.6 * hull_area:
        length = _centre_line_length(pixels, spacing)
        width = area / length
    places = np.array(np.nonzero(pixels), float) * np.reshape(spacing, (2, 1))
    places -= places.mean(axis=1, keepdims=True)
    # A pixel is a rectangle and not a point, which adds a twelfth of its side squared.
    moments = places @ places.T / places.shape[1] + np.diag(np.square(spacing)) / 12
    minor, major = np.linalg.eigvalsh(moments)
    return FlatShape(
        perimeter,
        diameter,
        longest,
        narrowest,
        length,
        width,
        min(1.0, 4 * math.pi * area / perimeter**2),
        math.sqrt(major / minor),
        area / hull_area,
    )


def _outline_length(outline: NDArray[np.float64], spacing: Spacing) -> float:
    """The length of the smooth curve that a closed marching-squares outline stands for.

    Counting steps along the staircase, as scikit-image does, is 5 % long on a disc. Smoothing
    removes the steps, but shrinks the curve and rounds its corners. So we smooth twice, and
    extrapolate length² − 4π·area to no smoothing. Shrinking leaves that deficit as it is, and
    rounding lowers it in proportion. The result is never shorter than a circle of that area.
    """
    from scipy.ndimage import gaussian_filter1d

    points = outline[:, 0] * spacing[0] * 1j + outline[:, 1] * spacing[1]
    deficits = []
    for sigma in _OUTLINE_SMOOTHING:
        length, area = _length_and_area(gaussian_filter1d(points, sigma, mode="wrap"))
        deficits.append(length**2 - 4 * math.pi * area)
    small, large = _OUTLINE_SMOOTHING
    deficit = deficits[0] + (deficits[0] - deficits[1]) * small / (large - small)
    # Marching squares cuts half a pixel off each closed outline.
    area = _length_and_area(points)[1] + math.prod(spacing) / 2
    return math.sqrt(max(deficit, 0) + 4 * math.pi * area)


def _length_and_area(polygon: NDArray[np.complex128]) -> tuple[float, float]:
    following = np.concatenate([polygon[1:], polygon[:1]])
    return float(abs(following - polygon).sum()), abs(np.vdot(polygon, following).imag) / 2


def _convex_image_corners(equations: NDArray, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """The outermost points of the pixels whose centres lie in a convex hull.

    The largest distance among them is scikit-image's Feret diameter, at a tenth of its cost.
    `equations` are the hull's sides, in coordinates that are padded by one pixel.
    """
    rows = np.arange(1, shape[0] + 1)
    down, across, offset = equations[abs(equations[:, 1]) > 1e-12].T
    limits = -(rows[:, None] * down + offset) / across
    first = np.ceil(limits[:, across < 0].max(axis=1) - 1e-9)
    last = np.floor(limits[:, across > 0].min(axis=1) + 1e-9)
    ends = np.concatenate([np.stack([rows, end], axis=1)[first <= last] for end in (first, last)])
    return (ends[:, None] + [[0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]]).reshape(-1, 2)


def _diameter(points: NDArray) -> float:
    """The largest distance between two of the points."""
    from scipy.spatial import ConvexHull, distance

    if len(points) > 300:
        points = points[ConvexHull(points, qhull_options="QJ").vertices]
    parts = (points[start : start + 500] for start in range(0, len(points), 500))
    return float(max(distance.cdist(part, points).max() for part in parts))


def _centre_line_length(pixels: NDArray[np.bool_], spacing: Spacing) -> float:
    """The length of the skeleton with all its branches, each drawn out to the edge."""
    from scipy import ndimage, sparse
    from skimage.morphology import skeletonize

    padded = np.pad(pixels, 1)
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
    degree, points = links.sum(axis=1), np.stack([y, x], axis=1) * spacing
    for _ in range(3):  # A staircase is longer than the line that it stands for.
        points = np.where(degree[:, None] == 2, (points + links @ points) / 3, points)
    depth = ndimage.distance_transform_edt(padded, spacing)[y, x] - min(spacing) / 2
    tips = float(depth @ np.maximum(2 - degree, 0))
    return float(np.linalg.norm(points[first] - points[second], axis=1).sum()) + tips


def _solid_shape(voxels: NDArray[np.bool_], volume: float, spacing: Spacing) -> SolidShape:
    from scipy import ndimage
    from skimage.measure import marching_cubes, mesh_surface_area

    inside = np.pad(voxels, 2)
    field = ndimage.gaussian_filter(inside.astype(np.float32), _SURFACE_SMOOTHING)
    # Smoothing would wear thin parts away, and fill narrow gaps. The more of that it does, the
    # further back the voxel is put, so that the surface stays about half a voxel from its centre.
    worn, filled = inside & (field < 0.6), ~inside & (field > 0.4)
    field[worn], field[filled] = 1 - field[worn] / 1.5, (1 - field[filled]) / 1.5
    corners, faces, *_ = marching_cubes(field, 0.5, spacing=spacing)
    depth, height, width = np.multiply(voxels.shape, spacing).tolist()
    diameter = (6 * volume / math.pi) ** (1 / 3)
    # The mesh cuts the voxels' corners, which for a speck gives less than its volume allows.
    ball_surface = math.pi * diameter**2
    surface = max(float(mesh_surface_area(corners, faces)), ball_surface)
    longest = min(_diameter(corners), math.hypot(depth, height, width))
    longest = max(longest, diameter, depth, height, width)
    return SolidShape(surface, width, height, depth, diameter, longest, ball_surface / surface)
