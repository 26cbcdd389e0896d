"""Puts a mask or seeds onto their image's grid, by what the two headers say."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import convert
from segapp._io.geotiff import coordinate_system
from segapp._io.image import SourceImage
from segapp._model.geometry import Geometry

# Headers round their numbers, so grids are the same if no sample is further off than this.
_SAME = 0.05  # Samples


def placed(ids: NDArray, own: Geometry, on: SourceImage, name: str) -> tuple[NDArray, list[str]]:
    """Resample `ids`, whose geometry is `own`, onto the grid of `on`, and say what was done.

    Any axes after the spatial ones are kept. If either has no place in the world, the ids come
    back as they are, and the caller compares the shapes.
    """
    ndim, other = len(on.shape), on.geometry
    spacings = f"{name} has a spacing of {own} and its image {other}"
    to_own = _index_map(own, other, ndim, name)
    if to_own is None:
        notes = []
        if ids.shape[:ndim] == on.shape and _spacings_differ(own, other):
            notes.append(f"{spacings}; the two differ, and the image's is used.")
        return ids, notes
    corners = np.array([(*at, 1) for at in product(*((0, size - 1) for size in on.shape))]).T
    if ids.shape[:ndim] == on.shape and np.abs(to_own @ corners - corners).max() < _SAME:
        return ids, []
    difference = _difference(own, other, to_own, name, spacings)
    moved = _resampled(ids, to_own, on.shape)
    outside = _share_outside(ids, np.linalg.inv(to_own), on.shape)
    if ids.any() and not moved.any():
        raise SegappError(
            f"{difference}, so that none of its labels fall on the image; "
            "check that the two belong together, or give it the image's header."
        )
    lost = f", and {max(outside, 0.01):.0%} of its labels fall outside the image" * (outside > 0)
    return moved, [f"{difference}; it was placed by its header{lost}."]


def _index_map(own: Geometry, other: Geometry, ndim: int, name: str) -> NDArray | None:
    """The matrix from an index of the `other` grid to one of `own`, if both have a place."""
    if own.origin and other.origin and len(own.spacing or ()) == ndim == 3:
        scale = convert(1, other.unit or "", own.unit or "") or 1
        # Programs often copy the numbers and leave out the unit, which then reads as mm.
        if own.unit == "mm" and np.allclose(own.spacing or 1, other.spacing or 1, 1e-3, 0):
            scale = 1
        return np.linalg.solve(own.affine(), np.diag([scale] * 3 + [1]) @ other.affine())
    if own.map and other.map and own.map.transform and other.map.transform and ndim == 2:
        systems = coordinate_system(own.map), coordinate_system(other.map)
        if None not in systems and systems[0] != systems[1]:
            raise SegappError(
                f"{name} is in the coordinates EPSG:{systems[0]} and its image in "
                f"EPSG:{systems[1]}; reproject it, for example with QGIS."
            )
        first, second = (
            np.reshape((*transform, 0, 0, 1), (3, 3))[:, [1, 0, 2]]
            for transform in (own.map.transform, other.map.transform)
        )
        return np.linalg.solve(first, second)
    return None


def _spacings_differ(own: Geometry, other: Geometry) -> bool:
    if not (own.spacing and other.spacing and own.unit and other.unit):
        return False
    scale = convert(1, own.unit, other.unit) or 1
    pairs = zip(own.spacing[::-1], other.spacing[::-1], strict=False)
    return any(abs(mine * scale / theirs - 1) > 1e-3 for mine, theirs in pairs)


def _difference(own: Geometry, other: Geometry, to_own: NDArray, name: str, spacings: str) -> str:
    """The start of a sentence on how two grids differ."""
    steps, shift = to_own[:-1, :-1], to_own[:-1, -1]
    if not np.allclose(np.linalg.norm(steps, axis=0), 1, atol=1e-3):
        return f"{spacings}, which differ"
    if not np.allclose(steps, np.eye(len(steps)), atol=1e-3):
        return f"{name} is stored in another orientation than its image"
    if np.abs(shift).max() < _SAME:
        return f"{name} covers another extent than its image"
    distance = np.linalg.norm(shift * (own.spacing or 1))
    return f"The origin of {name} is {distance:.4g} {own.unit or 'px'} from that of its image"


def _resampled(ids: NDArray, to_own: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Nearest neighbours, with 0 outside. A point midway goes to the later sample, as in ITK."""
    from scipy.ndimage import affine_transform

    ndim = len(shape)
    layers = ids.reshape(*ids.shape[:ndim], -1)
    moved = np.empty((*shape, layers.shape[-1]), ids.dtype)
    for layer in range(layers.shape[-1]):
        moved[..., layer] = affine_transform(
            layers[..., layer],
            to_own[:-1, :-1],
            to_own[:-1, -1] + 1e-6,
            shape,
            order=0,
            mode="grid-constant",
        )
    return moved.reshape(*shape, *ids.shape[ndim:])


def _share_outside(ids: NDArray, to_image: NDArray, shape: tuple[int, ...]) -> float:
    """The share of the labelled samples that lie beyond the image."""
    labelled: Any = ids.reshape(*ids.shape[: len(shape)], -1).any(axis=-1)
    outside = 0
    for first, part in enumerate(labelled):  # All indices at once could take gigabytes.
        rest = np.argwhere(part)
        at = rest @ to_image[:-1, 1:-1].T + (first * to_image[:-1, 0] + to_image[:-1, -1])
        outside += int(((at < -0.501) | (at > np.subtract(shape, 0.499))).any(axis=1).sum())
    return outside / max(int(labelled.sum()), 1)
