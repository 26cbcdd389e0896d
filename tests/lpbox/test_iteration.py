"""The iteration against the paper's equations, written out with dense solves."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq

from segapp.lpbox import _quadratic
from segapp.lpbox._iteration import Iteration
from segapp.lpbox._projections import project_simplices, sphere_factor
from segapp.lpbox._rows import unit_rows

N = 9
RHOS = 2 * 1.05 ** np.arange(25)


def sphere(a, p):
    return 0.5 + N ** (1 / p) / 2 * (a - 0.5) / np.sum(np.abs(a - 0.5) ** p) ** (1 / p)


@pytest.fixture
def problem(monkeypatch):
    monkeypatch.setattr(_quadratic, "_RESIDUAL_LEFT", 1e-13)
    random = np.random.default_rng(0)
    root, b = random.standard_normal((N, N)) / 3, random.standard_normal(N)
    L = root @ root.T
    objective = _quadratic.Quadratic(lambda v, out: np.dot(2 * L, v, out=out), 2 * np.diag(L), b)
    return L, b, objective, random.random(N)


@pytest.mark.parametrize("p", [0.5, 1, 2, 5])
def test_steps_follow_equations_22_and_23(problem, p):
    L, b, objective, x = problem
    C = np.random.default_rng(1).standard_normal((5, N))
    C /= np.linalg.norm(C, axis=1, keepdims=True)
    C1, C2, d1, d2 = C[:2], C[2:], np.array([0.3, -0.2]), np.array([0.1, 5.0, -0.4])
    rows = unit_rows(sparse.csr_array(C), np.append(d1, [-np.inf] * 3), np.append(d1, d2), 1)
    iteration = Iteration(objective, x.copy(), p=p, rows=rows)
    z1 = z2 = np.zeros(N)
    z3, z4 = np.zeros(2), np.zeros(3)
    for rho in RHOS:
        y1, y2 = np.clip(x + z1 / rho, 0, 1), sphere(x + z2 / rho, p)
        y3 = np.maximum(0, d2 - C2 @ x - z4 / rho)
        x = np.linalg.solve(
            2 * L + rho * (2 * np.eye(N) + C.T @ C),
            rho * (y1 + y2 + C1.T @ d1 + C2.T @ (d2 - y3)) - b - z1 - z2 - C1.T @ z3 - C2.T @ z4,
        )
        z1, z2 = z1 + rho * (x - y1), z2 + rho * (x - y2)
        z3, z4 = z3 + rho * (C1 @ x - d1), z4 + rho * (C2 @ x + y3 - d2)
        iteration.step(rho)
        assert iteration.x == pytest.approx(x, abs=1e-7)
    assert objective.value(iteration.x) == pytest.approx(x @ L @ x + b @ x)


def test_perturbed_steps_follow_equation_17(problem):
    L, b, objective, x = problem
    epsilon = 0.1
    iteration = Iteration(objective, x.copy(), p=2, perturbation=epsilon)
    A = np.hstack([np.vstack([np.eye(N)] * 2), epsilon * np.eye(2 * N)])
    hessian = sparse.block_diag([2 * L, epsilon * np.eye(2 * N)]).toarray()
    extended, z = np.append(x, np.zeros(2 * N)), np.zeros(2 * N)
    for rho in RHOS:
        ahead = A @ extended + z / rho
        y = np.append(np.clip(ahead[:N], 0, 1), sphere(ahead[N:], 2))
        pull = A.T @ (rho * y - z) - np.append(b, np.zeros(2 * N))
        extended = np.linalg.solve(hessian + rho * A.T @ A, pull)
        z = z + rho * (A @ extended - y)
        iteration.step(rho)
        assert iteration.x == pytest.approx(extended[:N], abs=1e-7)


@pytest.mark.parametrize("p", [0.3, 1, 2, 7, 200])
@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_points_land_on_the_sphere(p, size):
    offsets = size * np.random.default_rng(0).standard_normal(50)
    factor = sphere_factor(offsets, p, np.empty(50))
    assert np.sum(np.abs(2 * factor * offsets) ** p) == pytest.approx(50)
    assert sphere_factor(np.zeros(5), p, np.empty(5)) == 0


@pytest.mark.parametrize("labels", [1, 2, 5, 40])
def test_simplex_projection_agrees_with_root_finding(labels):
    random = np.random.default_rng(labels)
    points = (random.standard_normal((labels, 300)) * np.logspace(-2, 3, 300)).astype(np.float32)
    points[1:][random.random((labels - 1, 300)) < 0.2] = -np.inf
    shares = points.copy()
    project_simplices(shares)
    for point, share in zip(points.T.astype(float), shares.T, strict=True):
        level = brentq(lambda t, v=point: np.maximum(v - t, 0).sum() - 1, -1e5, 1e5)
        assert share == pytest.approx(np.maximum(point - level, 0), abs=1e-5)
