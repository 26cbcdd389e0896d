"""Superpixels: a graph of a few thousand small regions, on which whole-image cues are cheap."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.image.edges import squared_steps
from segapp._segment.image.resample import Floats, resized, within

# Every image is analysed at one size, which is why its regions don't depend on its own.
ANALYSIS_PIXELS = 75_000
_SIDE = 6
_COMPACTNESS = 9.0
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Regions:
    """N regions over an (h, w) grid, and the E pairs of them that touch."""

    index: NDArray[np.int32]  # (h, w)
    pixels: Floats  # (D, h, w) colours
    sizes: Floats  # (N,)
    colours: Floats  # (D, N)
    places: Floats  # (2, N) row and column, in units of the grid's mean side
    textures: Floats  # (3, N) roughness across, down, and in hue
    pairs: NDArray[np.int32]  # (2, E)
    lengths: Floats  # (E,) of the shared boundary
    contrasts: Floats  # (E,) mean step of colour across it

    @classmethod
    def of(cls, colours: Floats) -> "Regions":
        shape = within(colours.shape[1:], ANALYSIS_PIXELS)
        pixels = resized(colours, shape)
        side = int(np.clip(np.sqrt(shape[0] * shape[1]) / 40, 1, _SIDE))
        index, count = _connected(_cluster(pixels, side, _COMPACTNESS), pixels, side * side // 4)
        sizes = np.bincount(index.ravel(), minlength=count).astype(np.float32)
        if shape[1] > shape[0]:  # Numbered along the longer side, neighbours have close numbers.
            columns = _sums(index, np.indices(shape, np.float32)[1:], count)[0] / sizes
            order = np.argsort(columns, kind="stable")
            index, sizes = np.argsort(order).astype(np.int32)[index], sizes[order]
        steps = np.sqrt(squared_steps(pixels)[:2])
        hue = np.sqrt(squared_steps(pixels[1:])[:2].sum(axis=0, keepdims=True))
        rough = np.log(np.concatenate([steps, hue]) + np.float32(0.7))
        places = np.indices(shape, np.float32) / np.float32(np.sqrt(index.size))
        colours, places, textures = (
            _sums(index, planes, count) / sizes for planes in (pixels, places, rough)
        )
        return cls(index, pixels, sizes, colours, places, textures, *_touching(index, steps, count))

    @property
    def count(self) -> int:
        return len(self.sizes)

    def means(self, planes: NDArray) -> Floats:
        """Each region's mean of (D, h, w) planes."""
        return _sums(self.index, np.ascontiguousarray(planes, np.float32), self.count) / self.sizes


@kernel
def _cluster(pixels: Floats, side: int, compactness: float) -> NDArray[np.int32]:
    """SLIC (Achanta et al.): k-means in colour and place, each centre claiming pixels nearby."""
    depth, height, width = pixels.shape
    rows, columns = max(1, round(height / side)), max(1, round(width / side))
    index = np.empty((height, width), np.int32)
    for y in range(height):
        for x in range(width):
            index[y, x] = y * rows // height * columns + x * columns // width
    pull = np.float32((compactness / side) ** 2)
    sums = np.empty((rows * columns, depth + 3), np.float32)
    best = np.empty((height, width), np.float32)
    span = np.uint64(min(16, width))
    distance = np.empty(16, np.float32)
    for _ in range(_ROUNDS if side > 1 else 0):
        sums[:] = 0
        for y in range(height):
            for x in range(width):
                k = np.uint64(index[y, x])
                sums[k, 0] += 1
                sums[k, 1] += y
                sums[k, 2] += x
                for d in range(depth):
                    sums[k, 3 + d] += pixels[d, y, x]
        best[:] = np.inf
        for centre in range(len(sums)):
            size = sums[centre, 0]
            if size == 0:
                continue
            row, column = sums[centre, 1] / size, sums[centre, 2] / size
            left = np.uint64(max(0, min(int(column) - 7, width - 16)))
            for y in range(max(0, int(row) - side), min(height, int(row) + side + 2)):
                down, across = np.float32(y) - row, np.float32(left) - column
                for i in range(span):
                    distance[i] = pull * (down * down + (across + np.float32(i)) ** 2)
                for d in range(depth):
                    mean = sums[centre, 3 + d] / size
                    for i in range(span):
                        distance[i] += (pixels[d, y, left + i] - mean) ** 2
                for i in range(span):
                    if distance[i] < best[y, left + i]:
                        best[y, left + i] = distance[i]
                        index[y, left + i] = centre
    return index


@kernel
def _connected(clusters: NDArray, pixels: Floats, smallest: int) -> tuple[NDArray[np.int32], int]:
    """Number the connected pieces, giving each crumb to the neighbour that it is most like."""
    height, width = clusters.shape
    index = np.full((height, width), -1, np.int32)
    queue = np.empty((height * width, 2), np.int32)
    count = 0
    for top in range(height):
        for left in range(width):
            if index[top, left] >= 0:
                continue
            index[top, left] = count
            queue[0, 0], queue[0, 1] = top, left
            head, size, likest, least = 0, 1, -1, np.inf
            while head < size:
                y, x = np.int64(queue[head, 0]), np.int64(queue[head, 1])
                head += 1
                for v, u in ((y - 1, x), (y, x - 1), (y, x + 1), (y + 1, x)):
                    if v < 0 or u < 0 or v >= height or u >= width:
                        continue
                    if index[v, u] < 0:
                        if clusters[v, u] == clusters[top, left]:
                            index[v, u] = count
                            queue[size, 0], queue[size, 1] = v, u
                            size += 1
                    elif size < smallest and index[v, u] != count:
                        step = 0.0
                        for d in range(len(pixels)):
                            step += (pixels[d, v, u] - pixels[d, y, x]) ** 2
                        if step < least:
                            likest, least = index[v, u], step
            if size < smallest and likest >= 0:
                for i in range(size):
                    index[queue[i, 0], queue[i, 1]] = likest
            else:
                count += 1
    return index, count


@kernel
def _sums(index: NDArray, planes: Floats, count: int) -> Floats:
    sums = np.zeros((len(planes), count), np.float32)
    for y in range(index.shape[0]):
        for x in range(index.shape[1]):
            region = np.uint64(index[y, x])
            for d in range(len(planes)):
                sums[d, region] += planes[d, y, x]
    return sums


@kernel
def _touching(index: NDArray, steps: Floats, count: int) -> tuple[NDArray, Floats, Floats]:
    height, width = index.shape
    latest = np.full(count, -1, np.int32)  # Heads each region's chain of pairs.
    earlier = np.empty(3 * count + 3, np.int32)  # A planar graph has no more edges than this.
    pairs = np.empty((2, len(earlier)), np.int32)
    lengths, totals = np.zeros(len(earlier), np.float32), np.zeros(len(earlier), np.float32)
    found = 0
    for down in range(2):
        for y in range(height - down):
            for x in range(width - 1 + down):
                here, there = index[y, x], index[y + down, x + 1 - down]
                if here == there:
                    continue
                low, high = min(here, there), max(here, there)
                pair = latest[low]
                while pair >= 0 and pairs[1, pair] != high:
                    pair = earlier[pair]
                if pair < 0:
                    pair, found = found, found + 1
                    pairs[0, pair], pairs[1, pair] = low, high
                    earlier[pair], latest[low] = latest[low], pair
                lengths[pair] += 1
                totals[pair] += steps[down, y, x]
    return pairs[:, :found].copy(), lengths[:found].copy(), totals[:found] / lengths[:found]
