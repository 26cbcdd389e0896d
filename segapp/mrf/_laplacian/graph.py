"""The energy on a graph whose nodes are groups of pixels, and how such graphs are coarsened.

Squares of pixels cut across the image's edges, and so misjudge the very boundaries that are
cheap. These groups follow the heaviest edges instead, as in multilevel graph partitioning.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from segapp._base.jit import kernel
from segapp.mrf._lattice import edges
from segapp.mrf._problem import Problem, cheapest

Floats = NDArray[np.float32]
Indices = NDArray[np.uint32]  # Unsigned, so that numba need not look for a negative one

_NEGLIGIBLE = 1e-12  # Smaller weights would lead to denormal floats, which are slow.
_LARGEST_COST = 1e20  # Sums of these still fit in float32.
# The most that a node's cost counts for in its group: so many times its own edges' weight, and
# so many times an average node's.
_MOST_PULL, _LEAST_PULL = 1.5, 0.02


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes with label costs, and weighted edges as the rows of a symmetric sparse matrix.

    A labeling of the nodes has exactly the energy of the pixels that it labels.
    """

    costs: Floats  # (nodes, K): Σ over the node's pixels of the cost above each pixel's least
    # The same, less what members would save by leaving the node at a finer stage. A few very dear
    # pixels on a region's rim would otherwise hide the whole region.
    pulls: Floats
    sizes: Floats  # Pixels in each node
    starts: Indices  # Where each node's edges begin in the next two
    neighbours: Indices
    weights: Floats

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of_pixels(cls, problem: Problem, unit: float) -> "Graph":
        """A node for each pixel, with energies measured in `unit`s."""
        shape, size, ways = problem.shape, problem.size, 2 * len(problem.weights)
        costs, least = np.empty((*shape, problem.count), np.float32), cheapest(problem.costs)
        for label, cost in enumerate(problem.costs):
            with np.errstate(over="ignore"):
                above = np.minimum((cost - least) / np.float64(unit), _LARGEST_COST)
            costs[..., label] = np.where(cost < np.inf, above, np.inf)
        # An edge that leaves the grid becomes a loop of weight 0.
        pixels = np.arange(size, dtype=np.uint32).reshape(shape)
        neighbours = np.stack([pixels] * ways)
        weights = np.zeros(neighbours.shape, np.float32)
        for direction, near, far in edges(shape):
            weight = problem.weights[direction][near] / np.float64(unit)
            weight[weight < _NEGLIGIBLE] = 0
            for way, here, there in ((direction, near, far), (-1 - direction, far, near)):
                neighbours[way][here], weights[way][here] = pixels[there], weight
        return cls(
            costs.reshape(size, -1),
            costs.reshape(size, -1),
            np.ones(size, np.float32),
            np.arange(0, (size + 1) * ways, ways, dtype=np.uint32),
            np.moveaxis(neighbours, 0, -1).ravel(),
            np.moveaxis(weights, 0, -1).ravel(),
        )

    @cached_property
    def degrees(self) -> Floats:
        """The summed weight of each node's edges."""
        return self.cut_weights(np.arange(len(self), dtype=np.uint32))

    @cached_property
    def _most_pulls(self) -> Floats:
        degrees = self.degrees
        return cheapest(self.pulls.T) + _MOST_PULL * degrees + _LEAST_PULL * degrees.mean()

    def cut_weights(self, labels: Indices) -> Floats:
        """The summed weight of each node's edges to other labels."""
        cut = np.empty(len(self), np.float32)
        _cut_weights(self.starts, self.neighbours, self.weights, labels, cut)
        return cut

    def strains(self, labels: Indices) -> Floats:
        """How hard each node's costs pull away from its label."""
        return _chosen(self.pulls, labels) - cheapest(self.pulls.T)

    def energy(self, labels: Indices) -> float:
        cut = self.cut_weights(labels).sum(dtype=float) / 2
        return float(_chosen(self.costs, labels).sum(dtype=float) + cut)

    def groups(self) -> Indices:
        """Join each node to the neighbour that it is tied to most. Numbers the groups from 0."""
        groups = np.full(len(self), len(self), np.uint32)
        least = cheapest(self.pulls.T)
        _group(self.starts, self.neighbours, self.weights, self.pulls, least, self.sizes, groups)
        return groups

    def contracted(self, groups: Indices) -> "Graph":
        """The graph with one node for each group, which are numbered from 0 with none left out."""
        count = int(groups.max()) + 1
        costs, pulls = np.zeros((2, count, self.costs.shape[1]), np.float32)
        sizes = np.zeros(count, np.float32)
        starts = np.zeros(count + 1, np.uint32)
        neighbours, weights = np.empty_like(self.neighbours), np.empty_like(self.weights)
        own = (
            self.costs,
            self.pulls,
            self._most_pulls,
            self.sizes,
            self.starts,
            self.neighbours,
            self.weights,
        )
        room = (np.zeros(count, np.uint32), np.empty_like(groups), np.zeros(count, np.uint32))
        _contract(*own, groups, costs, pulls, sizes, starts, neighbours, weights, *room)
        used = slice(starts[-1])
        return Graph(costs, pulls, sizes, starts, neighbours[used].copy(), weights[used].copy())


def _chosen(costs: Floats, labels: Indices) -> Floats:
    return costs.ravel()[np.arange(0, costs.size, costs.shape[1]) + labels]


@kernel
def _cut_weights(
    starts: Indices, neighbours: Indices, weights: Floats, labels: Indices, cut: Floats
) -> None:
    for node in range(len(cut)):
        summed = np.float32(0)
        for edge in range(starts[node], starts[node + 1]):
            summed += weights[edge] * np.float32(labels[neighbours[edge]] != labels[node])
        cut[node] = summed


@kernel
def _group(
    starts: Indices,
    neighbours: Indices,
    weights: Floats,
    costs: Floats,
    least: Floats,
    sizes: Floats,
    groups: Indices,
) -> None:
    """`groups` comes filled with its own length, which stands for no group yet.

    A tie is an edge's weight, less what its two nodes must lose by sharing a label. It counts
    for less towards a large neighbour, which keeps groups alike in size.
    """
    nodes, count = len(groups), 0
    for node in range(nodes):
        if groups[node] < nodes:
            continue
        best, partner = np.float32(0), node
        for edge in range(starts[node], starts[node + 1]):
            other = neighbours[edge]
            share = 1 / np.sqrt(sizes[other]) * (0.7 if groups[other] < nodes else 1.0)
            if weights[edge] * share <= best:
                continue
            shared, alike = np.float32(np.inf), True
            for label in range(costs.shape[1]):
                shared = min(shared, costs[node, label] + costs[other, label])
                # A stroke stays apart from the pixels round it, since many a boundary hugs one.
                alike &= (costs[node, label] == np.inf) == (costs[other, label] == np.inf)
            tie = (weights[edge] - (shared - least[node] - least[other])) * share
            if alike and tie > best:
                best, partner = tie, other
        if groups[partner] == nodes:
            groups[partner] = count
            count += 1
        groups[node] = groups[partner]


@kernel
def _contract(
    costs: Floats,
    pulls: Floats,
    most_pulls: Floats,
    sizes: Floats,
    starts: Indices,
    neighbours: Indices,
    weights: Floats,
    groups: Indices,
    new_costs: Floats,
    new_pulls: Floats,
    new_sizes: Floats,
    new_starts: Indices,
    new_neighbours: Indices,
    new_weights: Floats,
    first: Indices,
    following: Indices,
    places: Indices,
) -> None:
    """`first` and `following` list each group's nodes, and `places` says where the edge to a
    group was last written. All three count from 1, so that 0 is none."""
    for node in range(len(groups) - 1, -1, -1):
        following[node], first[groups[node]] = first[groups[node]], node + 1
    used = 0
    for group in range(len(first)):
        member, begun = first[group], used
        while member:
            node = member - 1
            new_sizes[group] += sizes[node]
            for label in range(costs.shape[1]):
                new_costs[group, label] += costs[node, label]
                pull = pulls[node, label]
                new_pulls[group, label] += min(pull, most_pulls[node]) if pull < np.inf else pull
            for edge in range(starts[node], starts[node + 1]):
                other = groups[neighbours[edge]]
                if other == group:
                    continue
                if places[other] > begun:
                    new_weights[places[other] - 1] += weights[edge]
                else:
                    new_neighbours[used], new_weights[used] = other, weights[edge]
                    used += 1
                    places[other] = used
            member = following[node]
        new_starts[group + 1] = used
