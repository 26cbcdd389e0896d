"""The reference energy, and the graph-cut solvers that it is measured against."""

import numpy as np
from scipy import optimize, sparse
from sklearn.mixture import GaussianMixture

from benchmarks.datasets import Case, squared_steps
from segapp import Span

# Rows and columns to each pixel's east, south, south-east and south-west neighbour.
STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))
VOLUME_STEPS = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_HARD = 1e6


def reference_energy(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """(unary, weights): five-component mixtures, GrabCut's smoothness, strokes fixed."""
    colours = case.image.astype(float)
    ids = np.unique(case.seeds[case.seeds > 0])
    unary = np.empty((*case.seeds.shape, len(ids)), np.float32)
    for label, seed in enumerate(ids):
        mixture = GaussianMixture(5, reg_covar=1.0, random_state=0).fit(colours[case.seeds == seed])
        unary[..., label] = -mixture.score_samples(colours.reshape(-1, 3)).reshape(case.seeds.shape)
        unary[(case.seeds > 0) & (case.seeds != seed), label] = np.inf
    steps = squared_steps(colours)
    weights = 50 * np.exp(-steps / (2 * steps[np.isfinite(steps)].mean()))
    weights[2:] /= np.sqrt(2)
    return unary, weights.astype(np.float32)


def volume_energy(voxels: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same recipe for an 8-bit grey volume, with six neighbours."""
    ids, greys = np.unique(seeds[seeds > 0]), np.arange(256.0)[:, None]
    unary = np.empty((*seeds.shape, len(ids)), np.float32)
    for label, seed in enumerate(ids):
        marked = greys[voxels[seeds == seed]]
        mixture = GaussianMixture(5, reg_covar=1.0, random_state=0).fit(marked)
        unary[..., label] = -mixture.score_samples(greys)[voxels]
        unary[(seeds > 0) & (seeds != seed), label] = np.inf
    values = voxels.astype(np.float32)
    steps = np.stack([np.diff(values, axis=axis, append=np.inf) ** 2 for axis in range(3)])
    weights = 50 * np.exp(-steps / (2 * steps[np.isfinite(steps)].mean()))
    return unary, weights.astype(np.float32)


def _steps(grid: np.ndarray) -> tuple[tuple[int, ...], ...]:
    return STEPS if grid.ndim == 2 else VOLUME_STEPS


def edge_ends(direction: int, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of `grid` at the two ends of every edge of one direction."""
    moves = list(zip(_steps(grid)[direction], grid.shape, strict=True))
    here = tuple(slice(max(0, -move), size - max(0, move)) for move, size in moves)
    there = tuple(slice(max(0, move), size - max(0, -move)) for move, size in moves)
    return grid[here], grid[there]


def energy(unary: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> float:
    total = np.take_along_axis(unary, labels[..., None].astype(np.intp), -1).sum(dtype=float)
    for direction in range(len(weights)):
        here, there = edge_ends(direction, labels)
        total += edge_ends(direction, weights[direction])[0][here != there].sum(dtype=float)
    return float(total)


def gap(unary: np.ndarray, found: float, best: float) -> float:
    """Excess energy in percent, on a scale that no constant offset of the costs can flatter."""
    return 100 * (found - best) / (best - unary.min(-1).sum(dtype=float))


def min_cut(unary: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """PyMaxflow's exact answer for two labels, graph building included."""
    import maxflow

    pixels = weights[0].size
    graph = maxflow.GraphFloat(pixels, len(weights) * pixels)
    nodes = graph.add_grid_nodes(weights[0].shape)
    for step, plane in zip(_steps(nodes), weights, strict=True):
        structure = np.zeros((3,) * nodes.ndim)
        structure[tuple(np.add(step, 1))] = 1
        graph.add_grid_edges(nodes, plane, structure, symmetric=True)
    lean = np.clip(unary[..., 1] - unary[..., 0], -_HARD, _HARD)
    graph.add_grid_tedges(nodes, np.maximum(lean, 0), np.maximum(-lean, 0))
    graph.maxflow()
    return graph.get_grid_segments(nodes).astype(np.uint8)


def alpha_expansion(unary: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """gco's α-expansion, run to convergence on costs rounded to hundredths."""
    import gco

    height, width, count = unary.shape
    index = np.arange(height * width, dtype=np.int32).reshape(height, width)
    edges = np.concatenate(
        [np.stack([end.ravel() for end in edge_ends(d, index)], 1) for d in range(4)]
    )
    edge_weights = np.concatenate([edge_ends(d, weights[d])[0].ravel() for d in range(4)])
    costs = np.minimum(unary - unary.min(-1, keepdims=True), 1e4).reshape(-1, count)
    labels = gco.cut_general_graph(
        edges,
        np.round(100 * edge_weights).astype(np.int32),
        np.round(100 * costs).astype(np.int32),
        1 - np.eye(count, dtype=np.int32),
        n_iter=-1,
        down_weight_factor=1.0,
    )
    return labels.reshape(height, width)


def lines_of(span: Span, shape: tuple[int, ...]) -> list[np.ndarray]:
    """The flat indices of each row, column or slice of a span's box."""
    axes = len(shape)
    box = tuple(map(slice, span.box[:axes], span.box[axes:]))[::-1]
    inside = np.arange(np.prod(shape)).reshape(shape)[box]
    return [line.ravel() for axis in range(axes) for line in np.moveaxis(inside, axis, 0)]


def edge_list(weights: np.ndarray) -> list[np.ndarray]:
    """The flat ends and the weight of every edge."""
    index = np.arange(weights[0].size).reshape(weights[0].shape)
    parts = [(*edge_ends(d, index), edge_ends(d, w)[0]) for d, w in enumerate(weights)]
    return [np.concatenate([each.ravel() for each in part]) for part in zip(*parts, strict=True)]


def least_spanning_energy(unary: np.ndarray, weights: np.ndarray, span: Span) -> float:
    """The minimum for two labels and finite costs, by a mixed-integer program."""
    here, there, weight = edge_list(weights)
    pixels, edges = weights[0].size, sparse.eye_array(len(weight))
    pick = sparse.eye_array(pixels, format="csr")
    slopes = pick[here] - pick[there]
    lines = np.array([pick[line].sum(0) for line in lines_of(span, weights[0].shape)])
    rows = sparse.block_array([[slopes, edges], [-slopes, edges], [lines, None]])
    own, other = unary[..., span.label].ravel(), unary[..., 1 - span.label].ravel()
    answer = optimize.milp(
        np.concatenate([own - other, weight]),
        constraints=optimize.LinearConstraint(rows, np.arange(rows.shape[0]) >= 2 * len(weight)),
        integrality=np.arange(rows.shape[1]) < pixels,
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    )
    return answer.fun + other.sum(dtype=float)
