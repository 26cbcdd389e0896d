"""The reweighted Laplacian form: its graphs, its equations and its answers."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks import datasets, peers
from segapp import Area, Exclusion, Span, mrf
from segapp.mrf._laplacian import iteration
from segapp.mrf._laplacian.graph import Graph
from segapp.mrf._laplacian.hierarchy import Hierarchy
from segapp.mrf._laplacian.rows import Inequalities
from segapp.mrf._problem import Problem
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise
from tests.mrf.problems import blobs, meets, solve, tiny


def problem_of(unary, weights):
    return Problem(np.moveaxis(unary, -1, 0), weights)


def gap_to_min_cut(unary, weights, energy):
    return peers.gap(unary, energy, peers.energy(unary, weights, peers.min_cut(unary, weights)))


@pytest.mark.parametrize(("labels", "shape"), [(2, (110, 130)), (4, (90, 70)), (3, (20, 25, 30))])
def test_every_stage_has_the_energy_of_its_pixels(labels, shape):
    unary, weights = blobs(0, labels, shape)
    unary[3:9, 5, ..., 1:] = np.inf
    problem = problem_of(unary, weights)
    hierarchy = Hierarchy(Graph.of_pixels(problem, 4.0), shape, lambda: None)
    stage = hierarchy.coarsest()
    assert stage.level > 0
    while True:
        chosen = stage.graph.costs.argmin(1).astype(np.uint32)
        expected = peers.energy(unary, weights, chosen[stage.nodes])
        assert problem.floor + 4 * stage.graph.energy(chosen) == pytest.approx(expected, abs=0.1)
        assert np.array_equal(stage.graph.sizes, np.bincount(stage.nodes.ravel()))
        if stage.level == 0:
            break
        finer, parents = hierarchy.refined(stage, chosen)
        assert np.array_equal(parents[finer.nodes], stage.nodes)
        stage = finer


@pytest.mark.parametrize("p", [0.5, 2, 10])
def test_steps_follow_the_equations(monkeypatch, p):
    monkeypatch.setattr(iteration, "_PCG_STEPS", 60)
    unary, weights = tiny(0, 2, (5, 6), forbidden=0)
    graph = Graph.of_pixels(problem_of(unary / 4, weights), 1.0)
    ours = iteration.Iteration(
        graph, Inequalities(sparse.csr_array(np.ones((1, 30))), np.array([8.0])), p, 1
    )
    ours.x[0] = x = np.random.default_rng(0).permutation(np.linspace(-0.1, 1.1, 30))
    here, there, weight = peers.edge_list(weights)
    slopes = np.eye(30)[here] - np.eye(30)[there]
    b, mass = np.diff(unary / 4).ravel(), ours._mass
    C, d = ours._rows.toarray(), ours._limits
    box, sphere, softness = 0.5, 0.2, 0.1
    z1 = z2 = z3 = np.zeros(1)
    for _ in range(8):
        y1, a = np.clip(x + z1 / box, 0, 1), x + z2 / sphere - 0.5
        factor = (mass.sum() / (mass @ np.abs(2 * a) ** p)) ** (1 / p)
        y2 = 0.5 + a * (min(factor, 2) if p < 1 else factor)
        y3 = np.maximum(0, d - C @ x - z3 / box)
        L = slopes.T * (weight / np.maximum(np.abs(slopes @ x), softness)) @ slopes
        x = np.linalg.solve(
            L + (box + sphere) * np.diag(mass) + box * C.T @ C,
            mass * (box * y1 + sphere * y2 - z1 - z2) + C.T @ (box * (d - y3) - z3) - b,
        )
        z1, z2, z3 = z1 + box * (x - y1), z2 + sphere * (x - y2), z3 + box * (C @ x + y3 - d)
        ours.step(iteration.Penalties(box, sphere, softness))
        assert np.allclose(ours.x[0], x, atol=1e-4)


@pytest.mark.parametrize("p", [0.1, 0.5, 2, 100])
def test_strong_smoothing_ends_near_min_cut_at_any_p(p):
    unary, weights = blobs(1, 2, (120, 150), smoothness=6)
    result = mrf.solve(unary, weights, form="laplacian", p=p)
    assert gap_to_min_cut(unary, weights, result.energy) < 1
    assert (result.status, result._finish_share) == ("converged", 0)


def test_photos_end_near_min_cut(shared_data):
    for case in datasets.grabcut()[1:15:7]:
        unary, weights = peers.reference_energy(case)
        result = mrf.solve(unary, weights, form="laplacian")
        assert gap_to_min_cut(unary, weights, result.energy) < 2


@pytest.mark.parametrize("labels", [2, 3])
def test_a_volume_ends_near_the_flow_form_and_takes_every_constraint(labels):
    unary, weights = blobs(0, labels, shape := (14, 18, 20), smoothness=1)
    best = solve(unary, weights)
    assert peers.gap(unary, solve(unary, weights, form="laplacian").energy, best.energy) < 1
    a, b = (np.zeros(shape, bool) for _ in range(2))
    a.flat[np.flatnonzero(best.labels == 0)[0]] = b.flat[np.flatnonzero(best.labels == 0)[-1]] = 1
    limit = Area(1, max=int(0.8 * (best.labels == 1).sum()))
    constraints = [limit, Exclusion(a, b), Span(1, (2, 2, 2, 18, 16, 12))]
    result = solve(unary, weights, constraints=constraints, form="laplacian")
    assert meets(result.labels, constraints)
    flow = solve(unary, weights, constraints=constraints)
    assert peers.gap(unary, result.energy, flow.energy) < 3


@pytest.mark.parametrize("form", ["laplacian", "printed"])
@pytest.mark.parametrize("limit", [None, 250])
def test_a_run_never_ends_above_an_iterate_that_it_has_passed(form, limit):
    unary, weights = blobs(2, 2, (90, 110), smoothness=20)
    frames = []
    options = {"form": form, "p": 0.3, "max_iterations": limit, "callback": frames.append}
    result = mrf.solve(unary, weights, **options)
    assert result.energy <= min(frame.energy for frame in frames) + 0.1
    assert result.status != "converged" or peers.gap(unary, frames[-1].energy, result.energy) <= 5


def test_a_proof_raises_the_bound_and_leaves_the_labels_alone():
    unary, weights = blobs(3, 2, smoothness=5)
    plain, proved = (
        minimise(problem_of(unary, weights), Settings(form="printed", prove=prove))
        for prove in (False, True)
    )
    assert np.array_equal(plain.labels, proved.labels)
    assert plain._gap is None and proved._gap.is_exact
    expected = gap_to_min_cut(unary, weights, proved.energy)
    assert 100 * proved._gap.share == pytest.approx(expected, abs=0.01)
