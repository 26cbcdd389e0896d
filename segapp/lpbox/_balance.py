"""Rounding and local search for partitions whose sizes differ by at most one."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp._base.jit import kernel
from segapp.lpbox._checks import Floats
from segapp.lpbox._vectors import Vector

Labels = NDArray[np.int64]
_Graph = tuple[NDArray[np.integer], NDArray[np.integer], Floats]

_MOST_ROUNDS = 2000
_MOST_TABU_WORK = 50_000_000
_MOST_CLUSTERS_FOR_TRIPLES = 64


def round_balanced(scores: Vector) -> Labels:
    """Round shares to a partition of balanced sizes.

    Each row takes its best column that still has room; the surest rows choose first.
    """
    runner_up, best = np.partition(scores, -2, axis=1)[:, -2:].T
    return _fill(scores, np.argsort(runner_up - best, kind="stable"))


def improve_partition(
    similarity: sparse.csr_array, labels: Labels, clusters: int, random: np.random.RandomState
) -> Labels:
    """Raise the similarity within clusters: take every exchange that gains, then tabu search."""
    labels = labels.copy()
    ties = similarity @ (labels[:, None] == np.arange(clusters)).astype(float)
    graph = (similarity.indptr, similarity.indices, similarity.data)
    for _ in range(_MOST_ROUNDS):
        if not _exchange(graph, ties, labels):
            break
    moves = min(30 * len(labels), _MOST_TABU_WORK // ties.size)
    return _tabu(graph, ties, labels, random.randint(3, 6 + min(len(labels) // 3, 60), moves))


@kernel
def _fill(scores: Vector, order: Labels) -> Labels:
    count, clusters = scores.shape
    quota, spare = divmod(count, clusters)
    sizes, labels = np.zeros(clusters, np.int64), np.empty(count, np.int64)
    for i in order:
        chosen = -1
        for k in range(clusters):
            if sizes[k] < quota + (spare > 0) and (chosen < 0 or scores[i, k] > scores[i, chosen]):
                chosen = k
        spare -= sizes[chosen] == quota
        sizes[chosen] += 1
        labels[i] = chosen
    return labels


@kernel
def _move(graph: _Graph, ties: Floats, labels: Labels, i: int, cluster: int) -> float:
    """Put point i in `cluster`, and return the gain. `ties[j, k]` is j's similarity to k."""
    starts, others, values = graph
    old = labels[i]
    for entry in range(starts[i], starts[i + 1]):
        ties[others[entry], old] -= values[entry]
        ties[others[entry], cluster] += values[entry]
    labels[i] = cluster
    return ties[i, cluster] - ties[i, old]


@kernel
def _try_cycle(
    graph: _Graph, ties: Floats, labels: Labels, movers: Labels, cycle: Labels, sizes: Labels
) -> bool:
    """Try to exchange points round a cycle of clusters.

    Each cluster of `cycle` sends its best mover to the next; undone unless that gains.

    The last may keep its point instead, where the first is the larger by one.
    """
    length = len(cycle)
    for step in range(length):
        if labels[movers[cycle[step], cycle[(step + 1) % length]]] != cycle[step]:
            return False
    gain = 0.0
    for step in range(length):
        if step == length - 1 and gain > 1e-9 and sizes[cycle[0]] > sizes[cycle[-1]]:
            sizes[cycle[0]] -= 1
            sizes[cycle[-1]] += 1
            return True
        target = cycle[(step + 1) % length]
        gain += _move(graph, ties, labels, movers[cycle[step], target], target)
    if gain > 1e-9:
        return True
    for step in range(length):
        _move(graph, ties, labels, movers[cycle[step], cycle[(step + 1) % length]], cycle[step])
    return False


@kernel
def _exchange(graph: _Graph, ties: Floats, labels: Labels) -> int:
    """Try every promising cycle of two or three clusters once. Returns how many gained."""
    count, clusters = ties.shape
    gains = np.full((clusters, clusters), -np.inf)
    movers, sizes = np.zeros((clusters, clusters), np.int64), np.zeros(clusters, np.int64)
    for i in range(count):
        own = labels[i]
        sizes[own] += 1
        for k in range(clusters):
            if ties[i, k] - ties[i, own] > gains[own, k]:
                gains[own, k], movers[own, k] = ties[i, k] - ties[i, own], i
    done = 0
    for a in range(clusters):
        for b in range(clusters):
            if a == b or gains[a, b] <= 0:
                continue
            if gains[a, b] + gains[b, a] > 0 or sizes[a] > sizes[b]:
                done += _try_cycle(graph, ties, labels, movers, np.array([a, b]), sizes)
            for c in range(clusters if clusters <= _MOST_CLUSTERS_FOR_TRIPLES else 0):
                if c != a and c != b and gains[a, b] + gains[b, c] + gains[c, a] > 0:
                    done += _try_cycle(graph, ties, labels, movers, np.array([a, b, c]), sizes)
    return done


@kernel
def _tabu(graph: _Graph, ties: Floats, labels: Labels, tenures: Labels) -> Labels:
    """The best balanced partition along chains of moves that may lose on the way.

    A cluster that has grown too large passes a point on, and the third move must end the chain.
    """
    count, clusters = ties.shape
    sizes, best = np.bincount(labels), labels.copy()
    tabu_until = np.zeros(count, np.int64)
    behind, chain = 0.0, 0
    for move in range(len(tenures)):
        largest, smallest = sizes.max(), sizes.min()
        most, mover, target = -np.inf, -1, -1
        for i in range(count):
            own = labels[i]
            if tabu_until[i] > move or (chain > 0 and sizes[own] < largest):
                continue
            for k in range(clusters):
                gain = ties[i, k] - ties[i, own]
                if gain > most and k != own and (chain < 2 or sizes[k] == smallest):
                    most, mover, target = gain, i, k
        if mover < 0:
            continue
        sizes[labels[mover]] -= 1
        sizes[target] += 1
        behind -= _move(graph, ties, labels, mover, target)
        tabu_until[mover] = move + tenures[move]
        chain = chain + 1 if sizes.max() - sizes.min() > 1 else 0
        if chain == 0 and behind < -1e-9:
            behind, best = 0.0, labels.copy()
    return best
