"""Brings a coarse iterate to full size, for a solve that ends before it gets there."""

from itertools import product

import numpy as np
from scipy import ndimage

from segapp._base.constraints.base import Slices
from segapp._base.threads import run_each
from segapp.mrf._lattice import relative, widened
from segapp.mrf._problem import Labels, Problem

# The side of a tile, by the number of axes. Tiles of one label are skipped.
_TILE = {2: 128, 3: 32}


def sharpened(problem: Problem, labels: Labels, cell: int) -> Labels:
    """Redraw the boundaries of `labels`, which are blocks of `cell` pixels a side.

    Each pixel takes the nearby label whose costs round it are least. Where costs hardly differ,
    the label that fills most of its surroundings wins, which rounds the blocks' corners off.
    """
    if cell == 1:
        return labels
    out, side = labels.copy(), _TILE[labels.ndim]

    def redraw(tile: Slices) -> None:
        window = widened(tile, cell, problem.shape)
        present = np.flatnonzero(np.bincount(labels[window].ravel()))
        if len(present) < 2:
            return
        planes = problem.planes(window)
        pull = float(problem.weights[:, *window].mean()) + 1e-6
        costs = np.array([planes[label] for label in present], np.float32)
        # Capped, so that one forbidden pixel does not decide for its neighbours.
        costs = np.minimum(costs, 1e30)
        costs = np.minimum(costs - costs.min(axis=0), 8 * pull)
        for cost, label in zip(costs, present, strict=True):
            share = ndimage.uniform_filter(
                (labels[window] == label).astype(np.float32), 2 * cell + 1
            )
            cost[:] = np.where(
                share > 1e-4, ndimage.uniform_filter(cost, 3) - share * pull / 2, np.inf
            )
        out[tile] = present[costs.argmin(axis=0)][relative(tile, window)]

    spans = [[slice(at, min(at + side, size)) for at in range(0, size, side)] for size in out.shape]
    run_each(redraw, product(*spans))
    return out
