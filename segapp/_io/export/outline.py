"""Polygons round an object, with holes and parts joined by bridges of no width."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._io.original import is_unedited
from segapp._io.polygons import fill
from segapp._model.mask import Mask
from segapp._model.object import Object


def drawn_polygon(obj: Object, shape: Sequence[int]) -> NDArray[np.float64] | None:
    """The (N, 2) corners that a person drew or moved, if they still outline the object.

    The corners of an unedited import do not count: other formats would fill them differently.
    """
    if len(obj.corners) < 3 or is_unedited(obj, shape):
        return None
    corners = np.array(obj.corners, float)
    perimeter = np.hypot(*(corners - np.roll(corners, 1, axis=0)).T).sum()
    if not (filled := fill([corners], shape)):
        return None
    differing = filled.area + obj.mask.area - 2 * filled.shared_with(obj.mask)
    return corners if differing <= perimeter else None


def corner_polygons(mask: Mask) -> list[NDArray[np.int64]]:
    """One (N, 2) polygon of x, y for each part, along the pixels' edges: it has their very area."""
    rings = _Rings(mask.pixels())
    corners = rings.corners()
    return [_placed(rings.walk(part, corners), mask) for part in rings.parts]


def corner_rings(mask: Mask) -> list[NDArray[np.int64]]:
    """As `corner_polygons`, but each part and each hole by itself, with no bridges."""
    return [_placed(ring, mask) for ring in _Rings(mask.pixels()).corners()]


def centre_polygon(mask: Mask) -> NDArray[np.int64]:
    """One (N, 2) polygon of x, y through the object's outermost pixels."""
    rings = _Rings(mask.pixels())
    centres = []
    for cracks in rings.cracks:
        before, after = np.floor(cracks).astype(np.int64), np.ceil(cracks).astype(np.int64)
        inside = rings.padded[before[:, 0], before[:, 1]]
        centres.append(np.where(inside[:, None], before, after) - 1)
    rings.join_parts()
    return _placed(rings.walk(rings.parts[0], centres), mask)


@dataclass
class PolygonError:
    """Adds up what polygons through pixel centres lose."""

    pixels: int = 0
    wrong: int = 0
    area: float = 0

    def add(self, mask: Mask, polygon: NDArray[np.int64]) -> None:
        from PIL import Image, ImageDraw

        drawn = Image.new("1", list(mask.box.shape[::-1]))
        local = polygon - mask.box.start[::-1]
        ImageDraw.Draw(drawn).polygon(local.ravel().tolist(), fill=1, outline=1)
        self.pixels += mask.area
        self.wrong += int((np.asarray(drawn) != mask.pixels()).sum())
        x, y = local.T
        self.area += abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2

    def __str__(self) -> str:
        pixels = max(self.pixels, 1)
        return (
            f"Polygons are lossy: drawn with their outlines, {self.wrong:,} of {self.pixels:,} "
            f"object pixels differ (an error of {self.wrong / pixels:.2%}); without them, the "
            f"area is {(self.pixels - self.area) / pixels:.2%} smaller."
        )


class _Rings:
    """Each boundary as its cracks: the (row, column) midway between a pixel inside and one out."""

    def __init__(self, pixels: NDArray[np.bool_]) -> None:
        from skimage.measure import find_contours

        self.padded = np.pad(pixels, 1)
        self.cracks = [c[:-1] for c in find_contours(self.padded, 0.5, fully_connected="high")]
        self.parts: list[int] = []
        # For each ring: (place on it, the ring that hangs there, place on that ring).
        self._bridges: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        level = {
            (int(row), int(column)): (ring, place)
            for ring, cracks in enumerate(self.cracks if len(self.cracks) > 1 else ())
            for place, (row, column) in enumerate(cracks.tolist())
            if row % 1
        }
        for ring, cracks in enumerate(self.cracks):
            top = int(cracks[:, 0].argmin())
            row, column = cracks[top].astype(int)
            if not self.padded[row, column]:
                self.parts.append(ring)
                continue
            # A bridge straight up from a hole stays inside the object until it meets a ring.
            parent, place = level[row - self.padded[row::-1, column].argmin(), column]
            self._bridges[parent].append((place, ring, top))

    def corners(self) -> list[NDArray[np.int64]]:
        return [
            np.floor((ring + np.roll(ring, 1, axis=0)) / 2).astype(np.int64) for ring in self.cracks
        ]

    def join_parts(self) -> None:
        """Join an object's parts into one tree, each to the nearest of those before it."""
        from scipy.spatial import KDTree

        for count, part in enumerate(self.parts[1:], start=1):
            tree = KDTree(self.cracks[part])
            options = []
            for other in self.parts[max(0, count - 16) : count]:
                distances, places = tree.query(self.cracks[other])
                nearest = int(distances.argmin())
                options.append((distances[nearest], other, nearest, int(places[nearest])))
            _, parent, place, entry = min(options)
            self._bridges[parent].append((place, part, entry))

    def walk(self, root: int, points: list[NDArray[np.int64]]) -> NDArray[np.int64]:
        """The `points` of a ring, with a detour round every ring that hangs from it."""
        path = []
        todo: list[tuple[int, int] | NDArray[np.int64]] = [(root, 0)]
        while todo:
            step = todo.pop()
            if not isinstance(step, tuple):
                path.append(step)
                continue
            ring, entry = step
            loop = np.concatenate([points[ring][entry:], points[ring][: entry + 1]])
            stops = [((at - entry) % (len(loop) - 1), *rest) for at, *rest in self._bridges[ring]]
            end = len(loop)
            for place, child, child_entry in sorted(stops, reverse=True):
                todo += [loop[place:end], (child, child_entry)]
                end = place + 1
            todo.append(loop[:end])
        return np.concatenate(path)


def _placed(path: NDArray[np.int64], mask: Mask) -> NDArray[np.int64]:
    """x, y in the image, without the points at which the path goes straight on."""
    moves = (path != np.roll(path, 1, axis=0)).any(axis=1)
    path = path[moves] if moves.any() else path[:1]
    turns = (path - np.roll(path, 1, axis=0) != np.roll(path, -1, axis=0) - path).any(axis=1)
    path = path[turns] if turns.any() else path
    # Readers want three points, even of a dot or a line.
    path = np.concatenate([path, path[[-1] * max(0, 3 - len(path))]])
    return path[:, ::-1] + mask.box.start[::-1]
