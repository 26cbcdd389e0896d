from itertools import product

import numpy as np
import pytest
from scipy import sparse

from benchmarks import house
from segapp import SegappError, lpbox


def worth(M, matches):
    chosen = [a * len(matches) + i for i, a in enumerate(matches) if a >= 0]
    return M[np.ix_(chosen, chosen)].sum()


def one_to_one(matches):
    partners = [a for a in matches if a >= 0]
    return len(set(partners)) == len(partners)


@pytest.mark.parametrize(("n1", "n2"), [(1, 1), (1, 4), (4, 1), (3, 5), (5, 3), (5, 5)])
@pytest.mark.parametrize("lowest", [0, -1.3])
def test_small_matchings_are_the_best(n1, n2, lowest):
    M = np.random.default_rng([n1, n2]).uniform(lowest, 1, (n1 * n2, n1 * n2))
    result = lpbox.match_graphs(M, n1, n2)
    best = max(worth(M, m) for m in product(range(-1, n2), repeat=n1) if one_to_one(m))
    assert one_to_one(result.matches) and len(result.matches) == n1
    assert result.objective == pytest.approx(worth(M, result.matches)) == pytest.approx(best)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("M", [np.zeros((12, 12)), np.ones((12, 12)), sparse.eye_array(12) * 1e99])
def test_ties_still_give_a_full_one_to_one_matching(M, polish):
    matches = lpbox.match_graphs(M, 4, 3, polish=polish).matches
    assert sorted(matches) == [-1, 0, 1, 2]


@pytest.mark.parametrize(
    ("size", "dimensions", "polish"),
    [(1e-3, 2, True), (500, 2, False), (1e6, 2, False), (1, 3, True)],
)
def test_moved_and_shuffled_points_are_recovered(size, dimensions, polish):
    random = np.random.default_rng(0)
    points, order = random.random((20, dimensions)), random.permutation(20)
    turn = np.linalg.qr(random.standard_normal((dimensions, dimensions)))[0]
    moved = points[order] @ turn + 3 + random.normal(0, 1e-3, points.shape)
    matches = lpbox.match_points(size * points, size * moved, polish=polish).matches
    assert np.array_equal(order[matches], np.arange(20))


@pytest.mark.parametrize(
    "points",
    [
        [[1, 2]],
        [[0, 0], [1, 1]],
        [[0, 0], [1, 1], [3, 3], [7, 7]],
        [[2, 2]] * 4,
        [[0, 0], [0, 0], [1, 0], [0, 3]],
    ],
)
def test_degenerate_point_sets_match_one_to_one(points):
    assert sorted(lpbox.match_points(points, points[::-1]).matches) == list(range(len(points)))


def test_points_use_the_papers_affinity_and_reach_the_true_pairs_worth(shared_data):
    for points1, points2, truth in house.frame_pairs(50, 30):
        M = house.affinity(points1, points2)
        result, plain = (lpbox.match_points(points1, points2, sharpen=s) for s in (None, 0))
        assert result.objective == pytest.approx(worth(M, result.matches))
        assert plain.objective >= result.objective >= 0.97 * plain.objective > worth(M, truth)


@pytest.mark.parametrize(
    "call",
    [
        lambda: lpbox.match_graphs(np.eye(5), 2, 3),
        lambda: lpbox.match_graphs(np.eye(6) * np.nan, 2, 3),
        lambda: lpbox.match_graphs(np.eye(6), 0, 3),
        lambda: lpbox.match_graphs(np.eye(6), 2, 3, p=-1),
        lambda: lpbox.match_points([1, 2, 3], np.eye(3)),
        lambda: lpbox.match_points(np.zeros((0, 2)), np.eye(2)),
        lambda: lpbox.match_points([[np.nan, 1]], np.eye(2)),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(SegappError):
        call()
