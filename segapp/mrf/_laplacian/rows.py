"""The constraints as linear inequalities, the paper's C₂x ≤ d₂."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from segapp.mrf._constraints.classes import counted_pixels
from segapp.mrf._problem import Pixels, Problem

_MOST_PAIRS = 2000  # For one exclusion. Its sides are made exact afterwards.


@dataclass(frozen=True)
class Inequalities:
    """matrix · x ≤ limits, with the planes of x laid end to end. Two labels share label 1's."""

    matrix: sparse.csr_array
    limits: NDArray[np.float64]


def inequalities(problem: Problem, nodes: NDArray[np.integer]) -> Inequalities:
    """The rows for a graph in which each pixel belongs to one of `nodes`, an array like the grid.

    Every graph of one problem gets the same rows in the same order.
    """
    count = int(nodes.max()) + 1
    width = problem.count * count
    blocks, limits = [sparse.csr_array((0, width))], []

    def add(label: int, members: NDArray[np.integer], factors: NDArray, limit: float) -> None:
        """A row for each line of `members`, whose shares are summed with these factors."""
        lines = np.arange(len(members)).repeat(members[0].size)
        columns = label * count + members.ravel().astype(np.intp)
        values = np.broadcast_to(factors, members.shape).ravel().astype(float)
        blocks.append(sparse.csr_array((values, (lines, columns)), (len(members), width)))
        limits.extend([float(limit)] * len(members))

    every, sizes = np.arange(count)[None], np.bincount(nodes.ravel())
    pairs = [nodes.ravel()[_pairs(a, b)] for a, b in problem.spots]
    for label in range(problem.count):
        if problem.least[label] > 0:
            add(label, every, -sizes, -problem.least[label])
        if problem.most[label] < problem.size:
            add(label, every, sizes, problem.most[label])
        for members in pairs:
            add(label, members, np.ones(2), 1)
    for cover in problem.covers:
        members = np.moveaxis(nodes[cover.box], cover.axis, 0)
        counted = np.moveaxis(counted_pixels(cover, problem.shape)[cover.box], cover.axis, 0)
        add(cover.label, members, -1.0 * counted, -1)
    matrix, upper = sparse.vstack(blocks, format="csr"), np.array(limits)
    if problem.count == 2:
        upper -= matrix[:, :count].sum(axis=1)
        matrix = matrix[:, count:] - matrix[:, :count]
    return Inequalities(matrix, upper)


def _pairs(a: Pixels, b: Pixels) -> Pixels:
    """Pixels of two spots, one of each in a row: all pairs, or an even sample of them."""
    if len(a) * len(b) <= _MOST_PAIRS:
        return np.stack(np.meshgrid(a, b), -1).reshape(-1, 2)
    along = np.linspace(0, 1, min(max(len(a), len(b)), _MOST_PAIRS), endpoint=False)
    return np.stack([spot[(along * len(spot)).astype(int)] for spot in (a, b)], 1)
