import _thread
import itertools
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from segapp import SegappError, lpbox
from segapp.lpbox import _restarts
from segapp.lpbox._annealing import anneal
from segapp.lpbox._search import Search
from tests.lpbox.programs import KINDS, feasible_points, keeps, minimum, random_program


def ring(n):
    """A largest cut of an even ring takes every edge: the minimum is −n."""
    step = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    return sparse.csr_array(step + step.T - 2 * sparse.eye_array(n))


@pytest.mark.parametrize("kind", KINDS)
def test_finds_the_minimum_of_small_programs(kind):
    for seed in range(4):
        Q, c, constraints = random_program(kind, seed)
        result = lpbox.solve(Q, c, **constraints, restarts=2, rho_growth=1.03)
        assert result.feasible and keeps(result.x[None], **constraints).all()
        assert result.objective == pytest.approx(result.x @ Q @ result.x + c @ result.x)
        assert result.objective == pytest.approx(minimum(Q, c, constraints))


@pytest.mark.parametrize("kind", ["cardinality", "knapsacks", "assignment", "conflicts"])
def test_finds_them_without_enumerating_a_block(kind, monkeypatch):
    monkeypatch.setattr(Search, "enumerate_block", lambda self, x: x)
    test_finds_the_minimum_of_small_programs(kind)


@pytest.mark.parametrize("kind", KINDS)
def test_unpolished_results_say_whether_they_are_feasible(kind):
    for iterations in (1, 2000):
        Q, c, constraints = random_program(kind, 5)
        result = lpbox.solve(
            Q, c, **constraints, polish=False, restarts=0, max_iterations=iterations
        )
        kept = keeps(result.x[None], **constraints).all()
        assert result.feasible == kept == (result.status != "infeasible")
        assert (result.violation == 0) == kept


@pytest.mark.parametrize(
    "options", [{"p": p} for p in (0.5, 1, 2, 5, 10)] + [{"perturbation": 1e-5}]
)
def test_the_iteration_alone_comes_near_the_minimum(options):
    Q, c, constraints = random_program("cardinality", 0, n=15)
    result = lpbox.solve(Q, c, **constraints, polish=False, restarts=3, **options)
    assert result.feasible and result.objective <= 0.85 * minimum(Q, c, constraints)


@pytest.mark.parametrize("p", [1e-4, 0.05, 300, 1e9])
def test_any_p_gives_finite_iterates(p):
    Q, c, constraints = random_program("knapsacks", 0)
    frames = []
    result = lpbox.solve(Q, c, **constraints, p=p, restarts=0, callback=frames.append)
    assert result.feasible and all(np.isfinite(frame.relaxed).all() for frame in frames)


@pytest.mark.parametrize("factor", [1e-200, 1e-9, 1e9, 1e200])
def test_the_magnitude_of_the_data_does_not_matter(factor):
    Q, c, rows = random_program("mixed", 1)
    scaled = {name: value / factor for name, value in rows.items()}
    result = lpbox.solve(Q * factor, c * factor, **scaled, restarts=2)
    assert result.objective / factor == pytest.approx(minimum(Q, c, rows))


@pytest.mark.parametrize(
    "form", [sparse.coo_matrix, sparse.csc_array, aslinearoperator, np.ndarray.tolist]
)
def test_every_form_of_q_gives_the_same_answer(form):
    Q, c, rows = random_program("knapsacks", 2)
    result = lpbox.solve(form(Q), c, A_ub=sparse.csr_array(rows["A_ub"]), b_ub=rows["b_ub"])
    assert result.objective == pytest.approx(minimum(Q, c, rows))


def test_a_large_operator_is_used_only_through_products():
    n, products = 20_000, []
    random = np.random.default_rng(0)
    planted = (random.permutation(n) < n // 4).astype(float)
    blur = sparse.diags_array([0.3, 1, 0.3], offsets=[-1, 0, 1], shape=(n, n)).tocsr()

    def product(x):
        products.append(1)
        return blur @ (blur @ x)

    Q, c = LinearOperator((n, n), product, dtype=float), -2 * product(planted)
    result = lpbox.solve(Q, c, A_eq=np.ones(n), b_eq=n // 4, restarts=0, rho_growth=1.05)
    assert np.array_equal(result.x, planted) and len(products) < n / 4


def test_a_large_asymmetric_operator_needs_its_transpose():
    upper = sparse.triu(ring(1200), 1) * 2 - 2 * sparse.eye_array(1200)
    assert lpbox.solve(aslinearoperator(upper), restarts=0).objective < -1100
    with pytest.raises(SegappError, match="rmatvec"):
        lpbox.solve(LinearOperator(upper.shape, upper.dot, dtype=float))


@pytest.mark.parametrize("kind", ["free", "cardinality", "knapsacks"])
def test_a_smooth_objective_reaches_its_minimum(kind):
    A, c, constraints = random_program(kind, 3)

    def value(x):
        assert x.min() >= 0 and x.max() <= 1
        return np.log(np.exp(A @ x).sum()) + np.sin(c @ x)

    def gradient(x):
        return A.T @ np.exp(A @ x) / np.exp(A @ x).sum() + np.cos(c @ x) * c

    result = lpbox.solve_smooth(value, gradient, 12, **constraints, rho_growth=1.05)
    assert result.feasible
    assert result.objective == pytest.approx(min(map(value, feasible_points(12, constraints))))


@pytest.mark.parametrize(
    ("constraints", "violation"),
    [
        ({"A_eq": [[2, 2, 2]], "b_eq": [3]}, 1),
        ({"A_ub": [[10, 10, 10]], "b_ub": [-5]}, 5),
        ({"A_eq": [[0, 0, 0]], "b_eq": [2]}, 2),
        ({"A_eq": [[1e9, 1e9, 1e9]], "b_eq": [1e9 + 1]}, 1),
    ],
)
def test_infeasible_programs_report_their_violation(constraints, violation):
    result = lpbox.solve(np.eye(3), **constraints, restarts=0)
    assert (result.status, result.feasible, result.violation) == ("infeasible", False, violation)


def test_a_lone_feasible_point_is_found():
    random = np.random.default_rng(0)
    A, planted = random.standard_normal((15, 30)), random.integers(0, 2, 30)
    result = lpbox.solve(random.standard_normal((30, 30)), A_eq=A, b_eq=A @ planted, restarts=0)
    assert np.array_equal(result.x, planted)


def test_degenerate_programs():
    assert lpbox.solve([[-1]]).x.tolist() == [1]
    assert lpbox.solve(np.zeros((4, 4))).objective == 0
    assert lpbox.solve(sparse.csr_array((3, 3)), [1, -1, -2]).x.tolist() == [0, 1, 1]
    assert lpbox.solve(-np.eye(2), A_ub=[[1, 1]], b_ub=[np.inf]).objective == -2
    assert lpbox.solve(np.zeros((4, 4)), A_eq=np.ones(4), b_eq=2, x0=[0.5] * 4).x.sum() == 2


def test_a_feasible_start_is_never_lost_and_inputs_are_left_alone():
    Q, start = ring(200), np.arange(200.0) % 2
    assert lpbox.solve(Q, x0=start, polish=False, max_iterations=3).objective == -200
    assert np.array_equal(start, np.arange(200) % 2) and (ring(200) != Q).nnz == 0


def test_seeds_decide_the_answer():
    first, again, other = (lpbox.solve(ring(301), seed=seed, restarts=1) for seed in (1, 1, 2))
    assert np.array_equal(first.x, again.x) and not np.array_equal(first.x, other.x)


def test_the_callback_sees_each_iterate_and_can_stop():
    Q, c, _ = random_program("free", 0)
    frames = []
    result = lpbox.solve(Q, c, callback=lambda frame: frames.append(frame) or len(frames) == 7)
    assert (result.status, result.iterations) == ("stopped", 7)
    assert [frame.iteration for frame in frames] == [1, 2, 3, 4, 5, 6, 7]
    assert frames[6].rho > frames[0].rho > 0
    assert not np.array_equal(frames[5].relaxed, frames[6].relaxed)


def test_statuses_of_a_finished_and_a_cut_run():
    Q, c, _ = random_program("free", 0)
    frames = []
    assert lpbox.solve(Q, c, restarts=0, callback=frames.append).status == "converged"
    assert np.abs(frames[-1].relaxed - frames[-1].relaxed.round()).max() < 1e-3
    assert lpbox.solve(Q, c, max_iterations=2).status == "limit"


def test_the_time_limit_ends_the_solve(monkeypatch):
    monkeypatch.setattr(_restarts.time, "monotonic", itertools.count().__next__)
    result = lpbox.solve(ring(100), time_limit=50, restarts=10**9)
    assert result.status == "time_limit" and result.iterations <= 50


def test_ctrl_c_returns_the_best_so_far(request):
    # A process started in the background ignores SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    Q = ring(100)
    lpbox.solve(Q, restarts=0)
    timer = threading.Timer(0.1, _thread.interrupt_main)
    result = lpbox.solve(
        Q, restarts=10**9, time_limit=30, callback=lambda f: f.iteration == 20 and timer.start()
    )
    assert result.status == "interrupted" and result.objective == result.x @ Q @ result.x < 0


@pytest.mark.parametrize(
    "bad",
    [
        {"Q": np.ones((2, 3))},
        {"Q": np.ones(3)},
        {"Q": np.ones((0, 0))},
        {"Q": "matrix"},
        {"Q": None},
        {"Q": [[1, 2], [3]]},
        {"Q": np.eye(3) * 1j},
        {"Q": np.eye(3) * np.nan},
        {"Q": sparse.eye_array(3) * np.inf},
        {"Q": aslinearoperator(sparse.eye_array(2000) * np.nan)},
        {"c": [1, 2]},
        {"c": [1, 2, np.nan]},
        {"A_eq": np.ones((1, 3))},
        {"b_ub": [1]},
        {"A_eq": np.ones((1, 4)), "b_eq": [1]},
        {"A_ub": np.ones((2, 3)), "b_ub": [1]},
        {"A_ub": np.ones((1, 3)), "b_ub": [np.nan]},
        {"x0": [0, 1]},
        {"x0": [0, 1, 2]},
        {"p": 0},
        {"p": np.nan},
        {"restarts": -1},
        {"time_limit": -1},
        {"rho_growth": 0.5},
        {"callback": 3},
    ],
    ids=lambda bad: "-".join(bad),
)
def test_bad_input_gets_one_sentence(bad):
    with pytest.raises(SegappError, match=r"^[^\n]+; [^\n]+\.$"):
        lpbox.solve(**{"Q": np.eye(3), **bad})


def test_a_bad_smooth_objective_gets_one_sentence():
    with pytest.raises(SegappError, match="gradient"):
        lpbox.solve_smooth(np.sum, lambda x: x[1:], 3)
    with pytest.raises(SegappError, match="NaN"):
        lpbox.solve_smooth(lambda x: np.nan, np.ones_like, 3)


def test_the_library_needs_neither_qt_nor_images():
    code = (
        "import sys; from segapp.lpbox import *;"
        "assert not {'PySide6', 'PIL', 'skimage', 'segapp.mrf'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_annealing_leaves_a_local_minimum_that_descent_cannot():
    """A torus of agreeing spins under a random gauge, started with a wall across it."""
    side, random = 20, np.random.default_rng(0)
    ring = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=1 - side)
    edges = sparse.kronsum(ring, ring)
    gauge = random.choice([-1.0, 1.0], side**2)
    couplings = -sparse.csr_array((edges + edges.T) * gauge * gauge[:, None])
    linear = -couplings.sum(axis=1) / 2
    walled = (1 + gauge * np.where(np.arange(side**2) < side**2 / 2, 1, -1)) / 2
    assert ((1 - 2 * walled) * (couplings @ walled + linear) > 0).all()
    spins = (2 * anneal(couplings, linear, walled, random, lambda: False) - 1) * gauge
    assert abs(spins.sum()) == side**2
