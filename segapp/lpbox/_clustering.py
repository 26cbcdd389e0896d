"""Clustering into equal sizes: the paper's section 7."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import splu
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from segapp._base.errors import SegappError
from segapp._base.jit import kernel
from segapp._base.limits import check_memory
from segapp.lpbox import _checks
from segapp.lpbox._balance import Labels, improve_partition, round_balanced
from segapp.lpbox._checks import Floats
from segapp.lpbox._constraints import power_of_two
from segapp.lpbox._iteration import Iteration, Run, Schedule
from segapp.lpbox._projections import project_simplices
from segapp.lpbox._quadratic import Quadratic
from segapp.lpbox._rows import Rows
from segapp.lpbox._vectors import Vector

_FIRST_RHO, _LEAST_RHO, _LAST_RHO = 0.03, 1e-3, 3.0
_ITERATIONS = 120
_ROW_LENGTH = 3.0
_MOST_RUNS = 10
_MOST_POINTS_TO_EMBED = 5000
_VARIABLES_OF_ALL_RUNS = 200_000


class BalancedClustering(ClusterMixin, BaseEstimator):
    """Information-theoretic clustering into sizes that differ by at most one.

    Minimises the sum of W over pairs in the same cluster. W is log₂ of the squared distance to
    each point's nearest neighbours, over the largest such distance. Scale the features first.

    Parameters
    ----------
    n_clusters : int
    n_neighbors : int, optional
        By default √N / 7, kept between 5 and 20.
    n_init : int, optional
        Runs, each from a new k-means start, the second in a spectral embedding. By default
        10, and fewer on large data.
    p : float
        The sphere's norm, above 0.
    polish : bool
        Improve each run's answer by exchanging points.
    random_state : int, RandomState or None

    Attributes
    ----------
    labels_ : (N,) array
    objective_ : float
        The paper's equation 27 at `labels_`.
    affinity_matrix_ : (N, N) sparse array
        −W.
    n_iter_ : int
        ADMM iterations, over all runs.

    Examples
    --------
    >>> model = BalancedClustering(2, random_state=0).fit([[0], [1], [2], [3], [4], [50]])
    >>> np.bincount(model.labels_)
    array([3, 3])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_neighbors: int | None = None,
        n_init: int | None = None,
        p: float = 2.0,
        polish: bool = True,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_neighbors = n_neighbors
        self.n_init = n_init
        self.p = p
        self.polish = polish
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Cluster the rows of X. `y` is ignored."""
        clusters, p = _checks.whole(self.n_clusters, "n_clusters", 1), _checks.positive(self.p, "p")
        points = self._read(X)
        count = len(points)
        if count < clusters:
            raise SegappError(
                f"X has n_samples={count}, too few for {clusters} clusters; ask for fewer."
            )
        neighbours = int(np.clip(round(np.sqrt(count) / 7), 5, 20))
        if self.n_neighbors is not None:
            neighbours = _checks.whole(self.n_neighbors, "n_neighbors", 1)
        runs = int(np.clip(_VARIABLES_OF_ALL_RUNS // (count * clusters), 1, _MOST_RUNS))
        if self.n_init is not None:
            runs = _checks.whole(self.n_init, "n_init", 1)
        check_memory(count * (80 * clusters + 100 * neighbours), "This clustering")

        similarity = _similarity(points, min(neighbours, count - 1))
        random = check_random_state(self.random_state)
        self.affinity_matrix_, self.n_iter_ = similarity, 0
        # The smaller the first ρ, the further shares spread along the graph before they harden.
        rhos = np.geomspace(_FIRST_RHO, _LEAST_RHO, runs)
        spaces = [points] * runs
        if runs > 1 and clusters + 1 < count <= _MOST_POINTS_TO_EMBED:
            spaces[1] = _embedding(similarity, clusters, random)
        found = [
            self._run(space, clusters, p, float(rho), random)
            for space, rho in zip(spaces, rhos, strict=True)
        ]
        self.labels_ = min(found, key=lambda labels: _objective(similarity, labels))
        self.objective_ = _objective(similarity, self.labels_)
        return self

    def _read(self, X: ArrayLike) -> Floats:
        """The points, centred and scaled so that their distances keep their precision."""
        try:
            points = validate_data(self, X, dtype=np.float64, ensure_all_finite=False)
        except ValueError as error:
            cause = str(error).splitlines()[0].rstrip(":")
            raise SegappError(f"X is not a table of numbers, one row a point: {cause}") from None
        points = _checks.numbers(points, "X") - points[0]
        return points / power_of_two(np.abs(points).max())

    def _run(
        self, points: Floats, clusters: int, p: float, rho: float, random: np.random.RandomState
    ) -> Labels:
        if clusters == 1:
            return np.zeros(len(points), np.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Of repeated points.
            start = KMeans(clusters, n_init=1, max_iter=30, random_state=random).fit_predict(points)
        shares = (start[:, None] == np.arange(clusters)).astype(np.float32)
        iteration = Iteration(
            _relaxation(self.affinity_matrix_, clusters),
            shares.reshape(-1),
            p=p,
            rows=_equal_sizes(*shares.shape),
            project=lambda point: project_simplices(point.reshape(shares.shape).T),
        )
        growth = (_LAST_RHO / rho) ** (1 / _ITERATIONS)
        schedule = Schedule(rho, growth, _LAST_RHO, tolerance=1e-3, most_iterations=_ITERATIONS)
        self.n_iter_ += Run(iteration, schedule).finish()
        labels = round_balanced(iteration.x.reshape(shares.shape))
        if self.polish:
            labels = improve_partition(self.affinity_matrix_, labels, clusters, random)
        return labels


def _similarity(points: Floats, neighbours: int) -> sparse.csr_array:
    """The similarity of each pair of points.

    −W. Equal points, whose logarithm is −inf, count as the closest distinct ones.
    """
    count = len(points)
    if neighbours == 0:
        return sparse.csr_array((count, count))
    nearest = NearestNeighbors(n_neighbors=neighbours).fit(points).kneighbors(return_distance=False)
    squares = np.column_stack([((points - points[rank]) ** 2).sum(axis=1) for rank in nearest.T])
    squares = np.maximum(squares, squares[squares > 0].min() if squares.any() else 1)
    # Where all the distances are equal, every neighbour counts alike.
    closeness = np.log2(squares.max() / squares) + (squares.min() == squares.max())
    starts = np.arange(count + 1) * neighbours
    directed = sparse.csr_array((closeness.ravel(), nearest.ravel(), starts), shape=(count, count))
    return (directed + directed.T) / 2


def _embedding(similarity: sparse.csr_array, size: int, random: np.random.RandomState) -> Floats:
    """The Laplacian's lowest eigenvectors, in which k-means can see long or nested clusters."""
    laplacian = sparse.csc_array(sparse.diags_array(similarity.sum(axis=1)) - similarity)
    # Inverse iteration on a whole block copes with the repeated 0 of a graph in pieces.
    solve = splu(laplacian + 1e-6 * sparse.eye_array(laplacian.shape[0], format="csc")).solve
    vectors = random.standard_normal((laplacian.shape[0], size))
    for _ in range(10):
        vectors = np.linalg.qr(solve(vectors))[0]
    return vectors


def _objective(similarity: sparse.csr_array, labels: Labels) -> float:
    edges = similarity.tocoo()
    return -float(edges.data[labels[edges.row] == labels[edges.col]].sum())


def _relaxation(similarity: sparse.csr_array, clusters: int) -> Quadratic:
    """The relaxed objective of the clustering.

    Equation 28. (I ⊗ L)·vec(Y) is computed as LY.
    """
    degrees = similarity.sum(axis=1)
    scale = degrees.mean() or 1.0
    laplacian = sparse.csr_array((sparse.diags_array(degrees) - similarity) / scale, dtype="f4")
    starts, others = laplacian.indptr.astype(np.uint64), laplacian.indices.astype(np.uint32)

    def hessian_times(vector: Vector, out: Vector) -> None:
        shape = (len(degrees), clusters)
        _sparse_times(starts, others, laplacian.data, vector.reshape(shape), out.reshape(shape))

    diagonal = np.repeat(laplacian.diagonal(), clusters)
    return Quadratic(hessian_times, diagonal, np.zeros_like(diagonal))


def _equal_sizes(count: int, clusters: int) -> Rows:
    """The constraints on the clusters' sizes.

    Y'1 = N/K, widened to the two whole numbers round it. Y1 = 1 is the simplex's work.
    """
    weight = float(_ROW_LENGTH / np.sqrt(count))
    return Rows(
        lambda x: weight * _column_sums(x.reshape(count, clusters)),
        lambda totals: np.tile(weight * totals, count),
        weight**2,
        np.full(clusters, weight * (count // clusters), np.float32),
        np.full(clusters, weight * -(-count // clusters), np.float32),
    )


@kernel
def _column_sums(table: Vector) -> Vector:
    sums = np.zeros(table.shape[1])
    for row in table:
        for k in range(len(row)):
            sums[k] += row[k]
    return sums.astype(np.float32)


@kernel
def _sparse_times(
    starts: NDArray[np.uint64],
    others: NDArray[np.uint32],
    values: Vector,
    table: Vector,
    out: Vector,
) -> None:
    for i in range(len(table)):
        total = out[i]
        total[:] = 0
        for entry in range(starts[i], starts[i + 1]):
            value, row = values[entry], table[others[entry]]
            for k in range(len(total)):
                total[k] += value * row[k]
