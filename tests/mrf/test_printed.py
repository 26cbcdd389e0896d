"""The Laplacian form as printed, which runs on the general iteration."""

import numpy as np
import pytest

from benchmarks import datasets, peers
from segapp import Area
from segapp.mrf._laplacian.printed import _energy, iterate_printed
from segapp.mrf._problem import Problem


def random_grid(labels, height, width, seed=0):
    random = np.random.default_rng(seed)
    inside = np.isfinite(datasets.squared_steps(np.zeros((height, width, 1))))
    costs = 6 * random.random((labels, height, width), np.float32)
    return costs, random.random((4, height, width), np.float32) * inside


def iterates(costs, weights, p=2, constraints=()):
    steps = [step.shares for step in iterate_printed(Problem(costs, weights, constraints), p, None)]
    return [np.concatenate([1 - x, x]) if len(costs) == 2 else x for x in steps]


@pytest.mark.parametrize("labels", [2, 3])
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (2, 2), (6, 5)])
def test_the_quadratic_is_the_energy_on_binary_points(labels, shape):
    costs, weights = random_grid(labels, *shape)
    objective, scale = _energy(costs, weights, 1.0)
    offsets = []
    for chosen in np.random.default_rng(1).integers(0, labels, (6, *shape)):
        planes = np.stack([chosen == k for k in range(labels == 2, labels)])
        objective.start(x := planes.astype(np.float32).ravel())
        energy = peers.energy(np.moveaxis(costs, 0, -1), weights, chosen)
        offsets.append(energy - scale * objective.value(x))
    assert np.ptp(offsets) < 1e-3


@pytest.mark.parametrize("labels", [1, 2, 4])
def test_without_weights_each_pixel_takes_its_cheapest_label(labels):
    costs, weights = random_grid(labels, 1, 30)
    assert np.array_equal(iterates(costs, 0 * weights)[-1].argmax(axis=0), costs.argmin(axis=0))


@pytest.mark.parametrize("labels", [2, 4])
def test_iterates_are_shares_that_respect_forbidden_labels_at_any_scale(labels):
    costs, weights = random_grid(labels, 12, 9)
    costs[0, :3], costs[1:, -2:] = np.inf, np.inf
    frames = iterates(costs, weights)
    for shares in frames:
        assert shares.min() >= 0 and np.allclose(shares.sum(axis=0), 1, atol=1e-5)
        assert not shares[np.isinf(costs)].any()
    assert np.abs(frames[-1] - frames[-1].round()).mean() < 0.01
    for factor in (np.float32(2.0**-100), np.float32(2.0**100)):
        assert np.allclose(iterates(costs * factor, weights * factor)[-1], frames[-1], atol=1e-3)


def test_p_changes_the_iterates():
    costs, weights = random_grid(2, 12, 9)
    assert not np.allclose(iterates(costs, weights, 1)[20], iterates(costs, weights, 5)[20])


@pytest.mark.parametrize("labels", [2, 3])
@pytest.mark.parametrize("area", [40, 330])
def test_an_exact_area_is_met_inside_the_iteration(labels, area):
    costs, weights = random_grid(labels, 20, 20)
    shares = iterates(costs, weights, constraints=[Area(0, area, area)])[-1]
    assert abs(np.sum(shares.argmax(axis=0) == 0) - area) <= 2


@pytest.mark.parametrize("p", [0.2, 0.5, 1, 2, 10])
def test_table_1_is_within_a_percent_of_min_cut(shared_data, p):
    unary, weights = datasets.cameraman(10**4)
    labels = iterates(np.moveaxis(unary, -1, 0), weights, p)[-1].argmax(axis=0)
    best = peers.energy(unary, weights, peers.min_cut(unary, weights))
    assert peers.energy(unary, weights, labels) <= best + 0.01 * abs(best)
