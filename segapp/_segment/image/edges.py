"""What it costs to cut between two pixels, and to walk from one to another."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.image.resample import Bools, Floats
from segapp.mrf._lattice import STEPS, edges

WEIGHT_FLOOR = 0.02
FAR = 1e9


def squared_steps(colours: Floats) -> Floats:
    """‖Δc‖² along each edge, (4, h, w) or (3, d, h, w); 0 where the edge leaves the grid."""
    shape = colours.shape[1:]
    steps = np.zeros((len(STEPS[len(shape)]), *shape), np.float32)
    if len(shape) == 3:
        for axis, near, far in edges(shape):
            for plane in colours:
                steps[axis][near] += np.square(plane[far] - plane[near])
        return steps
    colours = np.ascontiguousarray(colours, np.float32)
    for (down, across), out in zip(STEPS[2], steps, strict=True):
        _add_squares(colours, down, across, out)
    return steps


@kernel
def _add_squares(colours: Floats, down: int, across: int, out: Floats) -> None:
    depth, height, width = colours.shape
    left, right = max(0, -across), width - max(0, across)
    for y in range(height - down):
        target = out[y, left:right]
        for d in range(depth):
            here, there = colours[d, y, left:], colours[d, y + down, left + across :]
            for x in range(len(target)):
                target[x] += (here[x] - there[x]) * (here[x] - there[x])


def edge_weights(steps: Floats, typical: float, floor: float) -> Floats:
    """The contrast-sensitive weight of each edge.

    1 across no change of colour, falling to `floor` across a step far above the `typical`.
    """
    weights = steps + np.float32(4 * typical)
    np.square(weights, out=weights)
    np.divide(np.float32((1 - floor) * (4 * typical) ** 2), weights, out=weights)
    weights += np.float32(floor)
    weights[2:] /= np.float32(np.sqrt(2))
    return weights


def face_weights(steps: Floats, typical: Floats, floor: float, spacing: NDArray) -> Floats:
    """A volume's `edge_weights`, with a `typical` step for each axis, times each face's area."""
    weights = np.exp(steps * (np.float32(-1.2) / typical)[:, None, None, None])
    weights += np.float32(floor)
    weights *= flat_weights(spacing)
    return weights


def flat_weights(spacing: NDArray) -> Floats:
    """The weight of each direction's edges within one colour, to broadcast over a grid."""
    weights = np.sqrt([1, 1, 0.5, 0.5]) if len(spacing) == 2 else spacing.min() / spacing
    return weights.astype(np.float32).reshape(-1, *[1] * len(spacing))


def cut_off(weights: Floats, excluded: Bools, value: float) -> None:
    """Set every edge that has an end in `excluded` to `value`."""
    weights[:, excluded] = value
    for direction, near, far in edges(excluded.shape):
        weights[direction][near][excluded[far]] = value


def path_lengths(steps: Floats, per_pixel: float) -> Floats:
    """Edge lengths for `geodesic`: the change of colour, and a little for the way itself."""
    lengths = np.sqrt(steps)
    lengths[:2] += np.float32(per_pixel)
    lengths[2:] += np.float32(per_pixel * np.sqrt(2))
    return lengths


def geodesic(lengths: Floats, sources: Bools, rounds: int = 2) -> Floats:
    """The shortest way to any source, over paths that turn back fewer than 2·`rounds` times."""
    distance = np.where(sources, np.float32(0), np.float32(FAR))
    lengths = np.ascontiguousarray(lengths)
    for way in (1, -1) * rounds:
        _sweep(lengths, distance, way)
    return distance


@kernel
def _sweep(lengths: Floats, distance: Floats, way: int) -> None:
    """One raster-scan pass of the geodesic distance transform.

    From the top left if `way` is 1, and from the bottom right if it is −1.
    """
    height, width = distance.shape
    for i in range(height):
        y = i if way > 0 else height - 1 - i
        row, east = distance[y], lengths[0, y]
        for direction in range(1, 4 if i else 1):
            across = (0, 0, way, -way)[direction]
            left, right = max(0, across), width + min(0, across)
            target, source = row[left:right], distance[y - way, left - across :]
            # An edge's length is stored at its upper end.
            edges = (
                lengths[direction, y - 1, left - across :]
                if way > 0
                else lengths[direction, y, left:]
            )
            for x in range(len(target)):
                target[x] = min(target[x], source[x] + edges[x])
        last = row[0 if way > 0 else width - 1]
        for j in range(1, width):
            x = j if way > 0 else width - 1 - j
            last = min(row[x], last + east[x - 1 if way > 0 else x])
            row[x] = last
