from itertools import product

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics import rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks import table2
from segapp import SegappError
from segapp.lpbox import BalancedClustering


@parametrize_with_checks([BalancedClustering(3, n_init=1, random_state=0)])
def test_is_a_scikit_learn_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("count", "clusters"), [(1, 1), (2, 2), (7, 7), (9, 1), (23, 4), (101, 70)]
)
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("spread", [0, 1, 1e150])
def test_sizes_differ_by_at_most_one(count, clusters, polish, spread):
    points = spread * np.random.default_rng(count).exponential(size=(count, 2)) ** 3
    labels = BalancedClustering(clusters, n_init=2, polish=polish).fit_predict(points)
    sizes = np.bincount(labels, minlength=clusters)
    assert len(sizes) == clusters and np.ptp(sizes) <= 1


@pytest.mark.parametrize(("count", "clusters"), [(11, 2), (8, 3), (9, 3)])
def test_reaches_the_minimum_of_equation_27(count, clusters):
    points = np.random.default_rng(count).random((count, 2))
    squares = cdist(points, points, "sqeuclidean")
    ranks = squares.argsort(axis=1).argsort(axis=1)
    near = (ranks >= 1) & (ranks <= 5)
    W = np.log2(np.where(near, squares / squares[near].max(), 1))
    partitions = np.array(list(product(range(clusters), repeat=count)))
    sizes = (partitions[..., None] == np.arange(clusters)).sum(axis=1)
    best = min(W[y[:, None] == y].sum() for y in partitions[np.ptp(sizes, axis=1) <= 1])
    model = BalancedClustering(clusters, random_state=0).fit(points)
    assert model.objective_ == pytest.approx(W[model.labels_[:, None] == model.labels_].sum())
    assert model.objective_ == pytest.approx(best)


def test_finds_shapes_that_k_means_cannot():
    points, classes = make_moons(300, noise=0.06, random_state=0)
    assert rand_score(classes, BalancedClustering(2, random_state=0).fit_predict(points)) > 0.98


def test_separate_blobs_and_repeated_points_stay_together():
    points, classes = make_blobs(400, centers=8, cluster_std=0.1, random_state=0)
    for data in (points, np.eye(8)[classes]):
        assert rand_score(classes, BalancedClustering(8, random_state=0).fit_predict(data)) == 1


def test_iris_reaches_the_papers_rand_index(shared_data):
    points, classes = table2.load("iris")
    assert rand_score(classes, BalancedClustering(3, random_state=0).fit_predict(points)) >= 0.949


@pytest.mark.parametrize(
    ("clusters", "points"),
    [(0, np.eye(3)), (4, np.eye(3)), (2, [1, 2, 3]), (2, np.eye(3) * np.nan), (2, [["a"], ["b"]])],
)
def test_bad_input_is_refused(clusters, points):
    with pytest.raises(SegappError):
        BalancedClustering(clusters).fit(points)
