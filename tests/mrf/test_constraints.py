import numpy as np
import pytest
from scipy import ndimage

from benchmarks import peers
from segapp import Area, Exclusion, SegappError, mrf
from segapp.mrf._problem import Problem
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise
from tests.mrf.problems import (
    FORMS,
    blobs,
    brute_force,
    meets,
    random_constraints,
    solve,
    spot,
    tiny,
)


@pytest.mark.parametrize(
    ("options", "spans", "cases", "share"),
    [
        ({"form": "flow"}, 0, 40, 0.9),
        ({"form": "laplacian"}, 0, 6, 0.5),
        ({"form": "flow"}, 0.6, 20, 0.85),
        ({"form": "laplacian"}, 0.6, 6, 0.5),
        ({"form": "printed"}, 0.3, 3, 0.3),
        ({}, 0.3, 12, 0.8),
    ],
    ids=["flow", "laplacian", "flow with spans", "laplacian with spans", "printed", "volume"],
)
@pytest.mark.parametrize("labels", [2, 3, 4])
def test_any_combination_against_brute_force(labels, options, spans, cases, share):
    exact, shape = [], None if options else {2: (2, 3, 2), 3: (2, 2, 2), 4: (3, 1, 2)}[labels]
    for seed in range(cases):
        unary, weights = tiny(seed, labels, shape, forbidden=0.2)
        rng = np.random.default_rng(seed)
        constraints = random_constraints(rng, unary.shape[:-1], labels, spans)
        best = brute_force(unary, weights, constraints)
        if best == np.inf:
            with pytest.raises(SegappError, match="cannot hold") as caught:
                solve(unary, weights, constraints=constraints, **options)
            named = [constraints[position] for position in caught.value.positions]
            assert brute_force(unary, weights, named) == np.inf
            for spared in named:
                assert brute_force(unary, weights, [c for c in named if c is not spared]) < np.inf
            continue
        result = solve(unary, weights, constraints=constraints, **options)
        assert meets(result.labels, constraints)
        assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
        assert result.bound <= best + 1e-9 <= result.energy + 2e-9 < np.inf
        assert result.status != "optimal" or result.energy == pytest.approx(best)
        exact.append(result.energy == pytest.approx(best))
    assert np.mean(exact) >= share


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [0.6, 1.4])
def test_an_area_limit_gives_one_compact_region(form, factor):
    rows, columns = np.indices((80, 80))
    disc = np.hypot(rows - 40, columns - 40) < 20
    unary = np.stack([disc, ~disc], -1) + np.random.default_rng(0).normal(0, 0.5, (80, 80, 2))
    area = int(factor * disc.sum())
    limit = Area(1, max=area) if factor < 1 else Area(1, min=area)
    labels = mrf.solve(unary, np.ones((4, 80, 80)), constraints=[limit], form=form).labels
    assert meets(labels, [limit])
    assert int(labels.sum()) == pytest.approx(area, rel=0.02)
    assert ndimage.label(labels, np.ones((3, 3)))[1] == ndimage.label(1 - labels)[1] == 1


@pytest.mark.parametrize("form", FORMS)
def test_the_iterates_themselves_obey_the_constraints(form):
    unary, weights = blobs(0, 3)
    free = mrf.solve(unary, weights).labels
    depth = ndimage.distance_transform_edt(free == 0)
    a, b = (spot(free.shape, *place) for place in np.argwhere(depth > 5)[[0, -1]])
    target = int(0.7 * (free == 1).sum())
    frames = []
    constraints = [Area(1, max=target), Exclusion(a, b)]
    result = mrf.solve(unary, weights, constraints=constraints, form=form, callback=frames.append)
    assert meets(result.labels, constraints)
    relaxed = frames[len(frames) // 3].relaxed
    assert relaxed[..., 1].sum() < 1.1 * target
    assert (relaxed[a] + relaxed[b]).max() < 1.2


def test_a_limit_that_does_not_bind_leaves_the_optimum():
    unary, weights = blobs(1, 2)
    free = mrf.solve(unary, weights)
    result = mrf.solve(unary, weights, constraints=[Area(1, 10, free.labels.size - 10)])
    assert (result.energy, result.status) == (pytest.approx(free.energy), "optimal")


def test_the_finish_cannot_break_a_limit_just_short_of_the_optimum():
    for seed in range(4):
        unary, weights = blobs(seed, 2)
        free = mrf.solve(unary, weights)
        limit = [Area(1, max=int(free.labels.sum()) - 1)]
        result = mrf.solve(unary, weights, constraints=limit)
        assert meets(result.labels, limit)
        assert peers.gap(unary, result.energy, free.energy) < 0.2


@pytest.mark.parametrize("factor", [0.97, 1.03])
def test_a_warm_start_follows_a_moved_limit_in_few_iterations(factor):
    unary, weights = blobs(0, 2)
    area = 0.7 * mrf.solve(unary, weights).labels.sum()
    before = mrf.solve(unary, weights, constraints=[Area(1, max=area)]).labels
    problem = Problem(np.moveaxis(unary, -1, 0), weights, [Area(1, max=area * factor)])
    few, many = [], []
    warm = minimise(problem, Settings(warm=True), before, few.append)
    cold = minimise(problem, Settings(), None, many.append)
    assert meets(warm.labels, problem.constraints)
    assert int(warm.labels.sum()) == pytest.approx(area * factor, rel=0.01)
    assert peers.gap(unary, warm.energy, cold.energy) < 1
    assert few[-1].iteration < many[-1].iteration / 5


def test_pixels_pass_through_a_third_label_when_no_direct_move_is_allowed():
    unary = np.zeros((6, 12, 3))
    unary[:, :6] = [0, 5, np.inf]
    unary[:, 6:] = [np.inf, 0, 500]
    limits = [Area(1, min=36), Area(2, min=20)]
    result = mrf.solve(unary, np.ones((4, 6, 12)), constraints=limits, max_iterations=1)
    assert meets(result.labels, limits)
    assert result.energy < np.inf


A, B = spot((4, 5), 0, 0), spot((4, 5), 3, 4)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([Area(0, min=21)], r"label 0 \(at least 21 pixels\) cannot hold in an image of 20"),
        ([Area(0, 5, 4)], "no whole number"),
        ([Area(0, min=12), Area(0, max=19), Area(1, min=12)], r"0 \(at least 12 .* and .* 1 \(at"),
        ([Exclusion(A, A | B)], "overlap"),
        ([Exclusion(A, B), Area(1, max=0)], "Keep-apart pair 1 .* and the area limit of label 1"),
        ([Area(1, min=20)], "fixed or forbidden"),
        ([Area(2, min=1)], "from 0 to 1"),
        ([Exclusion(A[:3], B[1:])], "size of the image"),
    ],
)
def test_errors_name_the_constraints(constraints, words):
    unary = np.zeros((4, 5, 2))
    unary[2, 2, 1] = np.inf
    with pytest.raises(SegappError, match=words):
        mrf.solve(unary, np.ones((4, 4, 5)), constraints=constraints)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Area("sky", max=3),
        lambda: Area(1, min=-1),
        lambda: Area(1, max=np.nan),
        lambda: Exclusion(A, np.zeros_like(A)),
        lambda: Exclusion(A, B[:, 1:]),
        lambda: Exclusion(A, 0.5 * B),
    ],
)
def test_malformed_constraints_are_refused(make):
    with pytest.raises(SegappError):
        make()
