"""Dense optical flow by inverse search of patches, after Kroeger et al. 2016.

scikit-image's two methods take ten times as long, and blur the flow across an object's outline.
"""

import numpy as np
from scipy import ndimage

from segapp._base.jit import inlined, kernel
from segapp._segment.image.resample import Bools, Floats, nearest, resized

_STRIDE, _RADIUS = 4, 3
_SMALLEST_SIDE = 12
# A patch that straddles an outline follows the pixels that are coloured like its centre.
_SUPPORT = np.float32(25)
# No one pixel's mismatch counts for more, so that an occlusion does not drag its patch along.
_MOST_ERROR = np.float32(30)


def optical_flow(source: Floats, target: Floats) -> Floats:
    """Estimate the motion between two frames.

    For each pixel of `source`, (D, h, w), the step down and right to its match in `target`.
    """
    shape = source.shape[1:]
    if min(shape) >= 2 * _SMALLEST_SIDE:
        half = (shape[0] // 2, shape[1] // 2)
        coarse = optical_flow(resized(source, half), resized(target, half))
        scale = np.array(shape, np.float32) / np.array(half, np.float32)
        start, reach = coarse * scale[:, None, None], 1
    else:
        start, reach = np.zeros((2, *shape), np.float32), 3
    grid = tuple(-(-size // _STRIDE) for size in shape)
    patches = np.ascontiguousarray(nearest(start, grid))
    source, target = _packed(source), _packed(target)
    _search(source, target, patches, reach)
    flow = np.empty((2, *shape), np.float32)
    _densify(source, target, patches, flow)
    return flow


def warped(planes: Floats, flow: Floats) -> Floats:
    """(D, h, w) planes of the flow's target, as its source sees them."""
    places = np.indices(flow.shape[1:], np.float32) + flow
    return np.stack([ndimage.map_coordinates(p, places, order=1, mode="nearest") for p in planes])


def affine_motion(flow: Floats, where: Bools) -> Floats:
    """The affine flow that most of the pixels `where` follow."""
    basis = np.concatenate([np.indices(where.shape, np.float32), np.ones((1, *where.shape), "f4")])
    chosen = np.flatnonzero(where)
    chosen = chosen[:: 1 + len(chosen) // 1500]
    if len(chosen) < 3:
        return np.zeros_like(flow)
    points, steps = (a.reshape(len(a), -1)[:, chosen].T.astype(float) for a in (basis, flow))
    matrix = np.vstack([np.zeros((2, 2)), np.median(steps, axis=0)])
    damping = np.diag([1.0, 1.0, 1e-6])
    for _ in range(6):
        errors = np.square(points @ matrix - steps).sum(axis=1)
        weighted = points.T / (1 + errors / (np.median(errors) + 0.01)) ** 2
        matrix = np.linalg.solve(weighted @ points + damping, weighted @ steps)
    return np.tensordot(matrix.T.astype(np.float32), basis, 1)


def _packed(planes: Floats) -> Floats:
    """Repack planes as (h, w, 3), whatever their number."""
    out = np.zeros((*planes.shape[1:], 3), np.float32)
    out[..., : len(planes)] = np.moveaxis(planes[:3], 0, -1)
    return out


@inlined
def _difference(source: Floats, target: Floats, y: int, x: int, dy: float, dx: float) -> np.float32:
    """The difference between a pixel's colour and the target's a step away."""
    v = min(max(y + dy, 0), target.shape[0] - 1.001)
    u = min(max(x + dx, 0), target.shape[1] - 1.001)
    top, left = max(int(v), 0), max(int(u), 0)
    bottom, right = min(top + 1, target.shape[0] - 1), min(left + 1, target.shape[1] - 1)
    down, across = np.float32(v - top), np.float32(u - left)
    total = np.float32(0)
    for c in range(3):
        above = target[top, left, c] + across * (target[top, right, c] - target[top, left, c])
        below = target[bottom, left, c] + across * (
            target[bottom, right, c] - target[bottom, left, c]
        )
        total += abs(above + down * (below - above) - source[y, x, c])
    return min(total, _MOST_ERROR)


@inlined
def _likeness(source: Floats, y: int, x: int, v: int, u: int) -> np.float32:
    step = np.float32(0)
    for c in range(3):
        step += abs(source[y, x, c] - source[v, u, c])
    return np.float32(1) / (np.float32(1) + (step / _SUPPORT) ** 2)


@inlined
def _centre(index: int, count: int, size: int) -> int:
    return (2 * index + 1) * size // (2 * count)


@kernel
def _search(source: Floats, target: Floats, patches: Floats, reach: int) -> None:
    """Find each patch's displacement.

    Each patch tries its neighbours' steps and then ever nearer ones, in a pass each way.
    """
    height, width = source.shape[:2]
    rows, columns = patches.shape[1:]
    for sweep in range(2):
        way = 1 - 2 * sweep
        for index in range(rows * columns):
            row, column = divmod(index if way > 0 else rows * columns - 1 - index, columns)
            y, x = _centre(row, rows, height), _centre(column, columns, width)
            before, beside = (
                min(max(row - way, 0), rows - 1),
                min(max(column - way, 0), columns - 1),
            )
            best = np.float32(np.inf)
            best_dy, best_dx = patches[0, row, column], patches[1, row, column]
            for trial in range(3 + 4 * (reach + 1)):
                dy, dx = best_dy, best_dx
                if trial == 1:
                    dy, dx = patches[0, before, column], patches[1, before, column]
                elif trial == 2:
                    dy, dx = patches[0, row, beside], patches[1, row, beside]
                elif trial > 2:
                    size = np.float32(2.0 ** (reach - 1 - (trial - 3) // 4 - 2 * sweep))
                    size = size if trial % 2 else -size
                    dy, dx = (dy + size, dx) if trial & 2 else (dy, dx + size)
                # Where the image is flat, a patch keeps to its neighbours.
                above = abs(dy - patches[0, before, column]) + abs(dx - patches[1, before, column])
                left = abs(dy - patches[0, row, beside]) + abs(dx - patches[1, row, beside])
                cost = np.float32(2 * (min(above, 3) + min(left, 3)))
                for v in range(max(y - _RADIUS, 0), min(y + _RADIUS + 1, height)):
                    first = max(x - _RADIUS, 0)
                    for u in range(first + (v & 1), min(x + _RADIUS + 1, width), 2):
                        cost += _likeness(source, y, x, v, u) * _difference(
                            source, target, v, u, dy, dx
                        )
                    if cost >= best:
                        break
                if cost < best:
                    best, best_dy, best_dx = cost, dy, dx
            patches[0, row, column], patches[1, row, column] = best_dy, best_dx


@kernel
def _densify(source: Floats, target: Floats, patches: Floats, flow: Floats) -> None:
    """Turn the patches' displacements into one for each pixel.

    Each pixel averages the steps of the patches around it, by how well they suit it.
    """
    height, width = source.shape[:2]
    rows, columns = patches.shape[1:]
    for y in range(height):
        for x in range(width):
            total = down = across = np.float32(0)
            row, column = y * rows // height, x * columns // width
            for i in range(max(row - 1, 0), min(row + 2, rows)):
                for j in range(max(column - 1, 0), min(column + 2, columns)):
                    dy, dx = patches[0, i, j], patches[1, i, j]
                    v, u = _centre(i, rows, height), _centre(j, columns, width)
                    error = np.float32(2) + _difference(source, target, y, x, dy, dx)
                    weight = _likeness(source, y, x, v, u) / (error * error)
                    total, down, across = total + weight, down + weight * dy, across + weight * dx
            flow[0, y, x], flow[1, y, x] = down / total, across / total
