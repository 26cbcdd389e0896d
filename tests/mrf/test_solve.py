from functools import partial

import numpy as np
import pytest

from benchmarks import datasets, peers
from segapp import Area, SegappError, mrf
from segapp._base import threads
from segapp.mrf import _schedule
from segapp.mrf._flow import bands, grid, memory
from segapp.mrf._maxflow import search_trees
from tests.mrf.problems import FORMS, blobs, brute_force, solve, tiny


def least_energy(unary, weights):
    return peers.energy(unary, weights, peers.min_cut(unary, weights))


@pytest.mark.parametrize("seed", range(20))
def test_two_labels_are_solved_exactly(seed):
    unary, weights = tiny(seed, 2)
    result = mrf.solve(unary, weights)
    assert result.energy == pytest.approx(brute_force(unary, weights), abs=1e-9)
    assert result.status == "optimal"


@pytest.mark.parametrize(("form", "finish"), [("flow", True), ("flow", False), ("laplacian", True)])
@pytest.mark.parametrize("labels", [2, 3, 4])
def test_energy_bound_and_status_are_true(labels, form, finish):
    exact = 0
    for seed in range(12):
        unary, weights = tiny(seed, labels)
        best = brute_force(unary, weights)
        frames = []
        result = mrf.solve(unary, weights, form=form, finish=finish, callback=frames.append)
        assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
        assert max(each.bound for each in [result, *frames]) <= best + 1e-9 <= result.energy + 2e-9
        assert result.status != "optimal" or result.energy == pytest.approx(best)
        exact += result.energy == pytest.approx(best)
    assert exact >= (11 if form == "flow" else 6)


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 200), (200, 1), (2, 33), (15, 16), (65, 47), (129, 255)]
)
def test_any_shape_agrees_with_min_cut(shape):
    unary, weights = tiny(1, 2, shape)
    result = mrf.solve(unary, weights)
    assert result.labels.shape == shape
    assert result.energy == pytest.approx(least_energy(unary, weights), abs=1e-4)
    assert result.status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_admm_alone_comes_close_to_min_cut(seed):
    unary, weights = blobs(seed, 2)
    result = mrf.solve(unary, weights, finish=False)
    assert peers.gap(unary, result.energy, least_energy(unary, weights)) < 0.5
    assert result._finish_share == 0


def test_photos_agree_with_min_cut(shared_data):
    for case in datasets.grabcut()[:15:5]:
        unary, weights = peers.reference_energy(case)
        result, best = mrf.solve(unary, weights), least_energy(unary, weights)
        assert abs(peers.gap(unary, result.energy, best)) < 1e-4
        assert result.bound <= best
        assert (result.labels + 1 == case.seeds)[case.seeds > 0].all()


@pytest.mark.parametrize("labels", [3, 7])
def test_no_expansion_move_improves_many_labels(labels):
    import maxflow

    unary, weights = blobs(labels, labels, (30, 40), smoothness=1)
    result = mrf.solve(unary, weights)
    assert peers.gap(unary, result.energy, result.bound) < 1
    index = np.arange(result.labels.size).reshape(result.labels.shape)
    now = result.labels.ravel()
    for label in range(labels):
        graph = maxflow.GraphFloat()
        graph.add_nodes(now.size)
        for pixel, costs in enumerate(unary.reshape(-1, labels)):
            graph.add_tedge(pixel, costs[label], costs[now[pixel]])
        for direction in range(4):
            ends = (
                *peers.edge_ends(direction, index),
                peers.edge_ends(direction, weights[direction])[0],
            )
            for i, j, weight in zip(*(end.ravel() for end in ends), strict=True):
                stay = weight * (now[i] != now[j])
                only_j, only_i = weight * (now[i] != label), weight * (now[j] != label)
                graph.add_tedge(i, only_i - stay, 0)
                graph.add_tedge(j, -only_i, 0)
                graph.add_edge(i, j, only_i + only_j - stay, 0)
        graph.maxflow()
        moved = np.where(graph.get_grid_segments(index), label, result.labels)
        assert peers.energy(unary, weights, moved) >= result.energy - 1e-3


@pytest.mark.parametrize("scale", [1e-25, 1e-4, 1e6, 1e25])
@pytest.mark.parametrize("labels", [2, 3])
def test_scale_and_offset_of_the_energy_do_not_matter(scale, labels):
    unary, weights = tiny(3, labels)
    result = mrf.solve((unary + 1e8) * scale, weights * scale)
    assert peers.energy(unary, weights, result.labels) == pytest.approx(brute_force(unary, weights))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("labels", [1, 2, 5])
def test_without_weights_each_pixel_takes_its_cheapest_label(form, labels):
    unary = np.random.default_rng(0).permuted(np.tile(np.arange(labels), (9, 20, 1)), axis=-1)
    result = mrf.solve(unary, np.zeros((4, 9, 20), int), form=form)
    assert (result.labels == unary.argmin(-1)).all()
    assert result.status == "optimal"


@pytest.mark.parametrize("form", FORMS)
def test_a_problem_of_all_zeros_works(form):
    assert mrf.solve(np.zeros((5, 6, 3)), np.zeros((4, 5, 6)), form=form).energy == 0


def test_the_most_labels_work():
    stripes = np.arange(255).repeat(2)[None].repeat(3, 0)
    unary = 9.0 * (stripes[..., None] != np.arange(255))
    assert (mrf.solve(unary, np.ones((4, *stripes.shape))).labels == stripes).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("junk", [np.nan, -1, 1e30])
def test_edges_that_leave_the_image_are_ignored(form, junk):
    unary, weights = blobs(0, 3, (20, 31))
    clean = mrf.solve(unary, weights, form=form)
    weights[1:, -1] = weights[[0, 2], :, -1] = weights[3, :, 0] = junk
    result = mrf.solve(unary, weights, form=form)
    assert (result.labels == clean.labels).all()
    assert result.energy == clean.energy


@pytest.mark.parametrize("labels", [2, 4])
def test_watching_changes_nothing_and_inputs_are_left_alone(labels):
    unary, weights = blobs(1, labels)
    unary.flags.writeable = weights.flags.writeable = False
    watched = mrf.solve(unary, weights, callback=lambda frame: frame.relaxed.fill(0))
    assert (mrf.solve(unary, weights).labels == watched.labels).all()


@pytest.mark.parametrize(
    ("labels", "shape", "constraints"),
    [
        (2, (400, 60), []),
        (3, (300, 40), []),
        (2, (400, 60), [Area(1, max=5000)]),
        (2, (80, 15, 20), []),
    ],
)
def test_no_iterate_depends_on_the_number_of_cores(monkeypatch, labels, shape, constraints):
    unary, weights = blobs(0, labels, shape)
    monkeypatch.setattr(bands, "_LEAST_TILES", 1)
    runs = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "CORES", cores)
        runs.append(frames := [])
        frames.append(solve(unary, weights, constraints=constraints, callback=frames.append))
    for one, three in zip(*runs, strict=True):
        assert (one.energy, one.bound) == (three.energy, three.bound)
    assert (runs[0][-2].relaxed == runs[1][-2].relaxed).all()
    assert (one.labels == three.labels).all()


@pytest.mark.parametrize(
    ("labels", "shape", "constraints"),
    [
        (2, (101, 63), []),
        (3, (70, 97), []),
        (2, (13, 31, 33), []),
        (3, (75, 64), [Area(1, max=500)]),
    ],
)
def test_no_answer_depends_on_what_fresh_memory_holds(monkeypatch, labels, shape, constraints):
    unary, weights = blobs(0, labels, shape)
    results = []
    for stale in (0, np.nan, -3e38):
        monkeypatch.setattr(grid, "floats", partial(np.full, fill_value=stale, dtype=np.float32))
        result = solve(unary, weights, constraints=constraints)
        results.append((result.energy, result.bound, result.labels.tobytes()))
    assert results[0] == results[1] == results[2]


def test_memory_is_lent_again_only_once_no_view_of_it_is_left(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST", 1)
    memory._spare.clear()
    view = memory.floats(100)[10:].reshape(9, 10)[0]
    address, other = view.ctypes.data - 40, memory.floats(80)
    assert not np.shares_memory(view, other)
    del view, other
    assert memory.floats(50).ctypes.data == address


def test_the_finish_never_runs_on_the_laplacian_form(monkeypatch):
    calls, finish = [], _schedule.finish
    monkeypatch.setattr(_schedule, "finish", lambda *both: calls.append(1) or finish(*both))
    unary, weights = blobs(0, 2, (20, 20))
    mrf.solve(unary, weights, form="laplacian")
    assert not calls
    mrf.solve(unary, weights)
    assert calls


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


UNARY, WEIGHTS = np.zeros((3, 4, 2)), np.ones((4, 3, 4))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"unary": UNARY[..., 0]}, "shape"),
        ({"unary": UNARY[:0]}, "empty"),
        ({"unary": "costs"}, "numbers"),
        ({"unary": [[[1], [1, 2]]]}, "numbers"),
        ({"unary": changed(UNARY, (1, 1, 1), np.nan)}, "NaN"),
        ({"unary": changed(UNARY, (1, 1, 0), -np.inf)}, "−inf"),
        ({"unary": changed(UNARY, (1, 1), np.inf)}, "forbidden"),
        ({"unary": np.zeros((3, 4, 256))}, "limit is 255"),
        ({"weights": WEIGHTS[:2]}, "shape"),
        ({"weights": changed(WEIGHTS, (3, 1, 1), -1)}, "negative"),
        ({"weights": changed(WEIGHTS, (0, 2, 2), np.nan)}, "NaN"),
        ({"weights": changed(WEIGHTS, (1, 0, 3), np.inf)}, "infinity"),
        ({"p": 0}, "p is"),
        ({"p": np.nan}, "p is"),
        ({"form": "cut"}, "no form"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"callback": 3}, "callback"),
        ({"constraints": ["small"]}, "not a constraint"),
    ],
)
def test_bad_input_gets_one_sentence(arguments, words):
    with pytest.raises(SegappError, match=words) as caught:
        mrf.solve(**{"unary": UNARY, "weights": WEIGHTS, **arguments})
    assert "; " in str(caught.value)
    assert ". " not in str(caught.value)


def test_too_many_pixels_are_refused_before_anything_is_allocated():
    side = 20_000
    with pytest.raises(SegappError, match="megapixels"):
        mrf.solve(np.broadcast_to(1, (side, side, 2)), np.broadcast_to(1, (4, side, side)))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_flat_costs_do_not_bog_the_finish_down(monkeypatch, noise):
    unary = np.random.default_rng(0).normal(0, noise, (90, 90, 2))
    unary[:, 0, 0] = unary[:, -1, 1] = np.inf
    weights, calls, advance = np.ones((4, 90, 90)), [], search_trees._advance
    monkeypatch.setattr(search_trees, "_advance", lambda *both: calls.append(1) or advance(*both))
    assert mrf.solve(unary, weights).energy == pytest.approx(least_energy(unary, weights))
    assert len(calls) * search_trees._STEPS_PER_CALL < 5000 * 90 * 90
