"""Which graph each stage of the reweighted form runs on.

The first has a few thousand groups of pixels. Each later one splits the groups near the boundaries
found so far, and the last has single pixels there. Groups that are left whole stay free to move.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segapp._base.constraints.base import Shape
from segapp.mrf._laplacian.graph import Graph, Indices

_COARSEST_NODES = 2500
_LEAST_SHRINKING = 0.9  # A level that keeps more of the nodes than this is not worth having.
# A node whose own costs pull away from its label by this share of its edges may start an island.
_STRAIN = 0.1


@dataclass(frozen=True, eq=False)
class Stage:
    """A graph, made by joining the nodes of one level of the hierarchy."""

    graph: Graph
    level: int  # 0 is that of the pixels.
    groups: Indices  # For each node of the level, its node in `graph`
    hierarchy: "Hierarchy"

    @cached_property
    def nodes(self) -> Indices:
        """Each pixel's node in `graph`, in the shape of the grid."""
        nodes = self.groups
        for parents in reversed(self.hierarchy.parents[: self.level]):
            nodes = nodes.take(parents)
        return nodes.reshape(self.hierarchy.shape)


class Hierarchy:
    """Ever coarser graphs of one energy. `poll` is called between them, and may raise."""

    def __init__(self, pixels: Graph, shape: Shape, poll: Callable[[], None]) -> None:
        self.shape = shape
        self._graphs = [pixels]
        self.parents: list[Indices] = []  # For each level, each node's group in the next
        while len(graph := self._graphs[-1]) > _COARSEST_NODES:
            poll()
            groups = graph.groups()
            if groups.max() > _LEAST_SHRINKING * len(graph):
                break
            self.parents.append(groups)
            self._graphs.append(graph.contracted(groups))

    def coarsest(self) -> Stage:
        graph = self._graphs[-1]
        return Stage(graph, len(self.parents), np.arange(len(graph), dtype=np.uint32), self)

    def refined(self, stage: Stage, labels: Indices) -> tuple[Stage, Indices]:
        """The stage after one that ended with these labels, and where each of its nodes was."""
        level = stage.level - 1
        graph, before = self._graphs[level], stage.groups.take(self.parents[level])
        labels = labels.take(before)
        strained = graph.strains(labels) > _STRAIN * graph.degrees
        doubtful = strained | (graph.cut_weights(labels) > 0)
        doubtful |= graph.cut_weights(doubtful.astype(np.uint32)) > 0

        # Numbered in the order of the level's own nodes, so that neighbours are near in memory.
        own = np.arange(len(graph), dtype=np.uint32)
        leader_of_rest = np.zeros(len(stage.graph), np.uint32)
        np.maximum.at(leader_of_rest, before, own * ~doubtful)
        leaders = np.where(doubtful, own, leader_of_rest.take(before))
        leads = leaders == own
        groups = (leads.cumsum(dtype=np.uint32) - np.uint32(1)).take(leaders)
        return Stage(graph.contracted(groups), level, groups, self), before[leads]
