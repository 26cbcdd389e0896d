"""What it costs to cut between two pixels, and to walk from one to another."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.image.resample import Floats, Mask

# Rows and columns to each pixel's east, south, south-east and south-west neighbour.
STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))
WEIGHT_FLOOR = 0.02
FAR = 1e9


@kernel
def squared_steps(colours: Floats) -> Floats:
    """‖Δc‖² along each edge, (4, h, w); 0 where the edge leaves the image."""
    depth, height, width = colours.shape
    steps = np.zeros((4, height, width), np.float32)
    for y in range(height):
        for direction in range(4):
            down, across = STEPS[direction]
            if y + down < height:
                left, right = max(0, -across), width - max(0, across)
                target = steps[direction, y, left:right]
                for d in range(depth):
                    here = colours[d, y, left:right]
                    there = colours[d, y + down, left + across : right + across]
                    for x in range(len(target)):
                        target[x] += (here[x] - there[x]) ** 2
    return steps


@kernel
def edge_weights(steps: Floats, typical: float, floor: float) -> Floats:
    """1 across no change of colour, falling to `floor` across a step far above the `typical`."""
    weights = np.empty_like(steps)
    one, least = np.float32(1), np.float32(floor)
    for direction in range(4):
        length = np.float32(1 if direction < 2 else np.sqrt(2))
        rate = np.float32(1 / (4 * typical))
        source, target = steps[direction].ravel(), weights[direction].ravel()
        for i in range(len(source)):
            fall = one / (one + rate * source[i])
            target[i] = (least + (one - least) * fall * fall) / length
    return weights


def cut_off(edges: Floats, walls: Mask, value: float) -> None:
    """Set every edge that has an end in `walls` to `value`."""
    edges[:, walls] = value
    edges[0, :, :-1][walls[:, 1:]] = value
    edges[1, :-1][walls[1:]] = value
    edges[2, :-1, :-1][walls[1:, 1:]] = value
    edges[3, :-1, 1:][walls[1:, :-1]] = value


def path_lengths(steps: Floats, per_pixel: float) -> Floats:
    """Edge lengths for `geodesic`: the change of colour, and a little for the way itself."""
    lengths = np.sqrt(steps)
    lengths[:2] += np.float32(per_pixel)
    lengths[2:] += np.float32(per_pixel * np.sqrt(2))
    return lengths


def geodesic(lengths: Floats, sources: Mask, rounds: int = 2) -> Floats:
    """The shortest way to any source, over paths that turn back fewer than 2·`rounds` times."""
    distance = np.where(sources, np.float32(0), np.float32(FAR))
    _sweep(np.ascontiguousarray(lengths), distance, rounds)
    return distance


@kernel
def _sweep(lengths: Floats, distance: Floats, rounds: int) -> None:
    height, width = distance.shape
    for _ in range(rounds):
        for y in range(height):
            row, east = distance[y], lengths[0, y]
            if y:
                above = distance[y - 1]
                _relax(row, above, lengths[1, y - 1])
                _relax(row[1:], above[:-1], lengths[2, y - 1, :-1])
                _relax(row[:-1], above[1:], lengths[3, y - 1, 1:])
            last = row[0]
            for x in range(1, width):
                last = min(row[x], last + east[x - 1])
                row[x] = last
        for y in range(height - 1, -1, -1):
            row, east = distance[y], lengths[0, y]
            if y < height - 1:
                below = distance[y + 1]
                _relax(row, below, lengths[1, y])
                _relax(row[:-1], below[1:], lengths[2, y, :-1])
                _relax(row[1:], below[:-1], lengths[3, y, 1:])
            last = row[width - 1]
            for x in range(width - 2, -1, -1):
                last = min(row[x], last + east[x])
                row[x] = last


@kernel
def _relax(row: NDArray, neighbours: NDArray, lengths: NDArray) -> None:
    for x in range(len(row)):
        row[x] = min(row[x], neighbours[x] + lengths[x])


def plain_distance(sources: Mask) -> Floats:
    """The distance in pixels to any source, to within 8 %."""
    lengths = np.ones((4, *sources.shape), np.float32)
    lengths[2:] = np.sqrt(2)
    return geodesic(lengths, sources, rounds=1)
