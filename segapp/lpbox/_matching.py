"""Graph matching: the paper's section 6."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial import Delaunay, QhullError

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory
from segapp.lpbox import _checks
from segapp.lpbox._checks import Floats
from segapp.lpbox._constraints import power_of_two
from segapp.lpbox._convexity import scale_of, spectrum
from segapp.lpbox._iteration import Iteration, Run, Schedule
from segapp.lpbox._quadratic import Quadratic
from segapp.lpbox._rows import Rows
from segapp.lpbox._swaps import Indices, improve_matching, indicator
from segapp.lpbox._vectors import Vector

_SCHEDULE = Schedule(rho=0.15, growth=1.01, settled_rho=2.0, tolerance=1e-3, most_iterations=300)
_ROW_WEIGHT = 0.3
_SHARPEN, _SHARPNESS, _FEWEST_TO_SHARPEN, _MOST_LOSS = 0.3, 32, 12, 0.03
_POWER_STEPS = 30
# Pixels: the paper's affinity is exp(−(difference in length)² / 2500).
_PAPER_SPREAD = 50.0


@dataclass(frozen=True, eq=False)
class Matching:
    """The result of graph matching.

    `matches[i]` is the partner of the first graph's node i, or −1; `objective` is x'Mx.
    """

    matches: Indices
    objective: float


def match_graphs(
    affinity: Any,
    n1: int,
    n2: int,
    *,
    p: float = 2.0,
    restarts: int = 3,
    seed: int | None = 0,
    polish: bool = True,
    sharpen: float | None = None,
) -> Matching:
    """Find a one-to-one matching x with a large x'Mx.

    Parameters
    ----------
    affinity : (n1·n2, n1·n2) array or sparse matrix
        M. Pair (i, a) has the index a·n1 + i. Negative entries discourage matches.
    n1, n2 : int
        The numbers of nodes.
    p, restarts, seed, polish
        As for `solve`. The first run starts from spectral matching.
    sharpen : float, optional
        Where nodes lack a partner, the very largest x'Mx often pairs them wrongly. So the polish
        ends with this bonus on affinities close to the largest, giving up at most 3 % of x'Mx.
        By default 0.3, and 0 (x'Mx alone) for fewer than 12 nodes.

    Examples
    --------
    >>> match_graphs(np.diag([1.0, 5.0, 4.0, 1.0]), 2, 2).matches
    array([1, 0])
    """
    n1, n2 = _checks.whole(n1, "n1", 1), _checks.whole(n2, "n2", 1)
    p, restarts = _checks.positive(p, "p"), _checks.whole(restarts, "restarts", 0)
    random = np.random.default_rng(None if seed is None else _checks.whole(seed, "seed", 0))
    if sharpen is None:
        sharpen = _SHARPEN if min(n1, n2) >= _FEWEST_TO_SHARPEN else 0.0
    sharpen = _checks.positive(sharpen, "sharpen", zero=True)
    M = sparse.csr_array(_checks.matrix(affinity, "affinity"))
    if M.shape != (n1 * n2, n1 * n2):
        raise SegappError(
            f"affinity has the shape {M.shape}; give {n1 * n2} rows and columns, one for each pair."
        )
    couplings, linear = _usable_terms(M, n1)
    relaxation, rows = _relaxation(couplings, linear), _one_to_one(n1, n2)
    spectral = _leading_vector(couplings, linear)

    def complete(matches: Indices) -> Matching:
        matches = _settle_leftovers(couplings, linear, matches, spectral)
        x = indicator(matches, n2)
        return Matching(matches, float(x @ (M @ x)))

    found = []
    start, schedule = spectral, _SCHEDULE
    for _ in range(1 + restarts):
        iteration = Iteration(relaxation, indicator(_assign(start, n1), n2), p=p, rows=rows)
        Run(iteration, schedule).finish()
        matches = _assign(iteration.x, n1)
        if polish:
            matches = improve_matching(couplings, linear, matches, random)
        found.append(complete(matches))
        start, schedule = random.random(n1 * n2), _SCHEDULE.varied(random)
    best = max(found, key=lambda matching: matching.objective)
    if not (polish and sharpen):
        return best
    bonus = _sharpened(couplings, sharpen)
    sharper = complete(improve_matching(bonus, linear, best.matches, random))
    return sharper if best.objective - sharper.objective <= _MOST_LOSS * best.objective else best


def match_points(
    points1: ArrayLike, points2: ArrayLike, *, spread: float | None = None, **options: Any
) -> Matching:
    """Match two point sets by the lengths of their Delaunay edges.

    Two edges have the affinity exp(−(difference in length / `spread`)²). By default `spread` is
    the paper's 50, kept between a quarter of the mean edge length and the whole of it. The
    options and the result are those of `match_graphs`.

    Examples
    --------
    >>> match_points([[0, 0], [4, 0], [0, 9]], [[9, 1], [0, 1], [0, 5]]).matches
    array([1, 2, 0])
    """
    (tails1, heads1), lengths1, n1 = _delaunay_edges(points1, "points1")
    (tails2, heads2), lengths2, n2 = _delaunay_edges(points2, "points2")
    if spread is None:
        lengths = np.append(lengths1, lengths2)
        mean = lengths.mean() if lengths.any() else 1.0
        spread = float(np.clip(_PAPER_SPREAD, mean / 4, mean))
    check_memory(150 * len(lengths1) * len(lengths2), "Matching so many points")
    values = np.exp(-(((lengths2[:, None] - lengths1) / _checks.positive(spread, "spread")) ** 2))
    pairs = ((tails2[:, None] * n1 + tails1).ravel(), (heads2[:, None] * n1 + heads1).ravel())
    affinity = sparse.csr_array((values.ravel(), pairs), shape=(n1 * n2, n1 * n2))
    return match_graphs(affinity, n1, n2, **options)


def _delaunay_edges(given: ArrayLike, name: str) -> tuple[Indices, Floats, int]:
    """The ends (2, E) of each edge in both directions, their lengths, and the number of points."""
    points = _checks.numbers(given, name)
    if points.ndim != 2 or not points.size:
        raise SegappError(f"{name} has the shape {points.shape}; give one row for each point.")
    # Points that lie on a line or in a plane are triangulated there.
    axes, spans, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    flat = (axes * (spans / (spans[0] or 1)))[:, : max(1, np.sum(spans > 1e-9 * spans[0]))]
    try:
        mesh = Delaunay(flat)
        # A point that repeats another is joined to it.
        ends = [mesh.coplanar[:, [0, 2]]]
        ends += [mesh.simplices[:, pair] for pair in combinations(range(flat.shape[1] + 1), 2)]
    except (QhullError, ValueError):
        order = np.argsort(flat[:, 0], kind="stable")
        ends = [np.column_stack([order[:-1], order[1:]])]
    one_way = np.concatenate(ends)
    edges = np.unique(np.concatenate([one_way, one_way[:, ::-1]]), axis=0).T.astype(np.int64)
    return edges, np.linalg.norm(points[edges[0]] - points[edges[1]], axis=1), len(points)


def _usable_terms(M: sparse.csr_array, n1: int) -> tuple[sparse.csr_array, Floats]:
    """H and b, scaled to about 1, such that ½x'Hx + b'x is proportional to x'Mx on matchings."""
    unit = power_of_two(abs(M).max())
    both = (M + M.T).tocoo()
    apart = (both.row % n1 != both.col % n1) & (both.row // n1 != both.col // n1)
    entries = (both.data[apart] / unit, (both.row[apart], both.col[apart]))
    couplings = sparse.csr_array(entries, shape=M.shape)
    couplings.sum_duplicates()
    return couplings, M.diagonal() / unit


def _relaxation(couplings: sparse.csr_array, linear: Floats) -> Quadratic:
    """The relaxed objective of the matching.

    Equation 26, with one shift for all pairs: its degrees end about a tenth lower.
    """
    shift, curvature = spectrum(lambda v: -(couplings @ v), len(linear))
    scale = scale_of(curvature, linear)

    def hessian_times(vector: Vector, out: Vector) -> None:
        np.divide(shift * vector - couplings @ vector, scale, out=out)

    diagonal = np.full(len(linear), shift / scale)
    return Quadratic(hessian_times, diagonal, -(linear + shift / 2) / scale)


def _sharpened(couplings: sparse.csr_array, weight: float) -> sparse.csr_array:
    """H with a bonus on its entries that are close to the largest."""
    sharpened = couplings.copy()
    if (peak := couplings.data.max(initial=0)) > 0:
        sharpened.data += weight * peak * np.maximum(couplings.data / peak, 0) ** _SHARPNESS
    return sharpened


def _one_to_one(n1: int, n2: int) -> Rows:
    """The constraints that match each node at most once.

    C₂x ≤ 1 of equation 25, as sums along the two axes of x.
    """

    def times(x: Vector) -> Vector:
        table = x.reshape(n2, n1)
        return _ROW_WEIGHT * np.concatenate([table.sum(axis=0), table.sum(axis=1)])

    def transposed_times(totals: Vector) -> Vector:
        return _ROW_WEIGHT * (totals[:n1] + totals[n1:, None]).ravel()

    upper = np.full(n1 + n2, _ROW_WEIGHT)
    return Rows(times, transposed_times, 2 * _ROW_WEIGHT**2, -np.inf * upper, upper)


def _leading_vector(couplings: sparse.csr_array, linear: Floats) -> Floats:
    vector = np.ones(len(linear))
    for _ in range(_POWER_STEPS):
        vector = np.maximum(couplings @ vector + 2 * linear * vector, 0)
        vector /= vector.max() or 1
    return vector


def _assign(scores: Vector, n1: int) -> Indices:
    nodes, partners = linear_sum_assignment(scores.reshape(-1, n1).T, maximize=True)
    matches = np.full(n1, -1)
    matches[nodes] = partners
    return matches


def _settle_leftovers(
    couplings: sparse.csr_array, linear: Floats, matches: Indices, preference: Floats
) -> Indices:
    """Drop the matches that lower the objective, then add any that do not."""
    n1, n2 = len(matches), len(linear) // len(matches)
    matches = matches.copy()
    while True:
        x = indicator(matches, n2)
        worth = couplings @ x + linear
        table = x.reshape(n2, n1)
        unused = ((table.sum(axis=0) == 0) & (table.sum(axis=1, keepdims=True) == 0)).ravel()
        if (worth * x).min() < -1e-9:
            matches[np.argmin(worth * x) % n1] = -1
        elif (harmless := np.flatnonzero(unused & (worth >= 0))).size:
            partner, node = divmod(harmless[np.argmax((worth + 1e-9 * preference)[harmless])], n1)
            matches[node] = partner
        else:
            return matches
