"""Distances, diffusion and smoothing over the graph of regions. Values are (K, N)."""

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp._segment.image.resample import Floats, Mask

UNREACHED = 1e4


@kernel
def neighbour_lists(pairs: NDArray, count: int) -> tuple[NDArray, NDArray, NDArray]:
    """Region i's neighbours and the pairs that lead to them, from starts[i] to starts[i + 1]."""
    starts = np.zeros(count + 1, np.int64)
    for end in pairs.ravel():
        starts[end + 1] += 1
    starts = np.cumsum(starts)
    free = starts.copy()
    others, through = np.empty(pairs.size, np.int64), np.empty(pairs.size, np.int64)
    for pair in range(pairs.shape[1]):
        for side in range(2):
            here = pairs[side, pair]
            others[free[here]], through[free[here]] = pairs[1 - side, pair], pair
            free[here] += 1
    return starts, others, through


@kernel
def shortest(pairs: NDArray, lengths: Floats, sources: Mask) -> Floats:
    """The length of the shortest path from each row of sources to every region."""
    starts, others, through = neighbour_lists(pairs, sources.shape[1])
    distances = np.full(sources.shape, UNREACHED, np.float32)
    # A heap of integers: a distance's bits, which sort as it does, above the region's number.
    heap = np.empty(len(others) + sources.shape[1] + 1, np.int64)
    for k in range(len(sources)):
        distance, size = distances[k], 0
        bits = distance.view(np.int32)
        for source in np.flatnonzero(sources[k]):
            distance[source], heap[size] = 0, source
            size += 1
        while size:
            top, size = heap[0], size - 1
            slot, last = 0, heap[size]
            while 2 * slot + 1 < size:
                child = 2 * slot + 1
                child += heap[child + 1] < heap[child]
                if heap[child] >= last:
                    break
                heap[slot], slot = heap[child], child
            heap[slot] = last
            here = top & 0xFFFFFFFF
            if top >> 32 > bits[here]:
                continue
            for link in range(starts[here], starts[here + 1]):
                other, further = others[link], distance[here] + lengths[through[link]]
                if further < distance[other]:
                    distance[other] = further
                    entry, slot, size = np.int64(bits[other]) << 32 | other, size, size + 1
                    while slot and heap[(slot - 1) // 2] > entry:
                        heap[slot], slot = heap[(slot - 1) // 2], (slot - 1) // 2
                    heap[slot] = entry
    return distances


@kernel
def nearest_source(features: Floats, sources: Mask) -> Floats:
    """The distance in (D, N) feature space from every region to each row's nearest source."""
    depth, count = features.shape
    best = np.full(sources.shape, UNREACHED**2, np.float32)
    squares = np.empty(count, np.float32)
    for k in range(len(sources)):
        for source in np.flatnonzero(sources[k]):
            squares[:] = 0
            for d in range(depth):
                value = features[d, source]
                for i in range(count):
                    squares[i] += (features[d, i] - value) ** 2
            for i in range(count):
                best[k, i] = min(best[k, i], squares[i])
    return np.sqrt(best)


@kernel
def diffused(pairs: NDArray, weights: Floats, hold: Floats, values: Floats) -> Floats:
    """Minimise Σ hold·(x − value)² + Σ weight·(xᵢ − xⱼ)², by a Cholesky factor in skyline form.

    Regions are numbered along the image, so each row of the factor is short.
    """
    count = len(hold)
    first = np.arange(count)
    for pair in range(pairs.shape[1]):
        first[pairs[1, pair]] = min(first[pairs[1, pair]], pairs[0, pair])
    ends = np.cumsum(np.arange(count) - first + 1)
    origin = ends - 1 - np.arange(count)  # Entry (i, j) is at origin[i] + j.
    factor = np.zeros(ends[-1])
    factor[ends - 1] = hold
    for pair in range(pairs.shape[1]):
        low, high = pairs[0, pair], pairs[1, pair]
        factor[origin[high] + low] -= weights[pair]
        factor[ends[low] - 1] += weights[pair]
        factor[ends[high] - 1] += weights[pair]
    for i in range(count):
        for j in range(first[i], i + 1):
            start = max(first[i], first[j])
            a, b = np.uint64(origin[i] + start), np.uint64(origin[j] + start)
            rest = factor[origin[i] + j]
            for step in range(np.uint64(j - start)):
                rest -= factor[a + step] * factor[b + step]
            factor[origin[i] + j] = rest / factor[ends[j] - 1] if j < i else np.sqrt(rest)
    out = np.empty_like(values)
    for k in range(len(values)):
        x = (hold * values[k]).astype(np.float64)
        for i in range(count):
            row, known = factor[origin[i] + first[i] : ends[i] - 1], x[first[i] : i]
            rest = x[i]
            for step in range(len(row)):
                rest -= row[step] * known[step]
            x[i] = rest / factor[ends[i] - 1]
        for i in range(count - 1, -1, -1):
            row, unknown = factor[origin[i] + first[i] : ends[i] - 1], x[first[i] : i]
            x[i] /= factor[ends[i] - 1]
            value = x[i]
            for step in range(len(row)):
                unknown[step] -= row[step] * value
        out[k] = x
    return out


@kernel
def flattened(pairs: NDArray, weights: Floats, sizes: Floats, values: Floats) -> Floats:
    """Minimise ½ Σ size·(x − value)² + Σ weight·|xᵢ − xⱼ|: level within objects, sharp between."""
    out = np.ascontiguousarray(values.T).copy()
    give = np.float32(1) / sizes
    # Striding through the pairs keeps one update from waiting on the last.
    order = np.argsort(np.arange(pairs.shape[1]) % 16, kind="mergesort")
    lows, highs = pairs[0][order].astype(np.uint32), pairs[1][order].astype(np.uint32)
    limits = weights[order]
    rates = np.float32(1.7) / (give[lows] + give[highs])
    flows = np.zeros((len(order), len(values)), np.float32)
    for _ in range(25):
        for pair in range(len(order)):
            low, high, rate, limit = lows[pair], highs[pair], rates[pair], limits[pair]
            give_low, give_high = give[low], give[high]
            for k in range(np.uint32(len(values))):
                a, b, old = out[low, k], out[high, k], flows[pair, k]
                flow = old + rate * (a - b)
                flow = limit if flow > limit else flow
                flow = -limit if flow < -limit else flow
                out[low, k], out[high, k] = (
                    a - give_low * (flow - old),
                    b + give_high * (flow - old),
                )
                flows[pair, k] = flow
    return np.ascontiguousarray(out.T)
