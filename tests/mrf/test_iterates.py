"""The solver really is ℓp-box ADMM, and the frames really are its iterates."""

from itertools import islice, pairwise

import numpy as np
import pytest

from benchmarks import peers
from segapp import Area, mrf
from segapp.mrf import _schedule
from segapp.mrf._flow import level
from tests.mrf.problems import FORMS, blobs, meets


def frames_of(unary, weights, **options):
    frames = []
    return mrf.solve(unary, weights, callback=frames.append, **options), frames


def onto_simplex(points):
    ordered = -np.sort(-points, axis=0)
    levels = (ordered.cumsum(0) - 1) / np.arange(1, len(points) + 1)[:, None, None]
    return np.maximum(points - levels.max(0), 0)


def textbook_iterates(unary, weights, p, rho, theta, step):
    """The equations as the manual gives them, in float64 and with nothing skipped."""
    costs = np.moveaxis(unary, -1, 0)
    two = len(costs) == 2
    costs, weights = (costs[1:] - costs[:1], weights) if two else (costs, weights / 2)
    x = np.full_like(costs, 1 / unary.shape[-1])
    ahead, y, z, flows = x, x, 0 * x, np.zeros((len(x), *weights.shape))
    while True:
        g = costs.copy()
        for plane, direction in np.ndindex(len(x), 4):
            flow = peers.edge_ends(direction, flows[plane, direction])[0]
            weight = peers.edge_ends(direction, weights[direction])[0]
            slope = np.subtract(*peers.edge_ends(direction, ahead[plane]))
            flow[:] = np.clip(flow + 5 / 8 * weight / theta * slope, -weight, weight)
            tail, head = peers.edge_ends(direction, g[plane])
            tail += flow
            head -= flow
        free = (x - step * (g + z - rho * y)) / (1 + step * rho)
        new = np.clip(free, 0, 1) if two else onto_simplex(free)
        x, ahead = new, 2 * new - x
        a = x + z / rho - 0.5
        y = 0.5 + x.size ** (1 / p) / 2 * a / np.linalg.norm(a.ravel(), p)
        z = z + rho * (x - y)
        yield x


@pytest.mark.parametrize("labels", [2, 3])
@pytest.mark.parametrize("p", [0.5, 2, 5])
def test_frames_follow_the_equations(monkeypatch, labels, p):
    rng = np.random.default_rng(0)
    unary, weights = rng.normal(0, 0.2, (8, 14, labels)), rng.uniform(0.5, 1, (4, 8, 14))
    monkeypatch.setattr(_schedule, "_RELAX_RHO", (0.2, 0.2))  # Large enough to matter at once
    frames = frames_of(unary, weights, p=p, max_iterations=16)[1]
    rho, theta = frames[0]._rho, level._THETA / _schedule._OPENING_SLOWNESS
    summed = np.zeros((8, 14))
    for direction in range(4):
        for end in peers.edge_ends(direction, summed):
            end += peers.edge_ends(direction, weights[direction])[0] / (1 if labels == 2 else 2)
    step = theta / (summed + level._WEIGHT_FLOOR * rho / 0.2)

    def error(rho):
        iterates = list(islice(textbook_iterates(unary, weights, p, rho, theta, step), 16))
        pairs = [(f.relaxed[..., -1], iterates[f.iteration - 1][-1]) for f in frames]
        return max(np.abs(ours - theirs).max() for ours, theirs in pairs)

    # Far nearer to the equations than they are to themselves without the sphere
    assert error(rho) < min(1e-3, error(1e-9) / 50)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("labels", [2, 3])
def test_default_solves_use_the_sphere_and_p_changes_the_iterates(form, labels):
    unary, weights = blobs(0, labels, (50, 60))
    (_, usual), (_, other) = (frames_of(unary, weights, form=form, p=p) for p in (2, 1))
    assert all(frame._rho > 0 for frame in usual)
    assert (
        max(np.abs(a.relaxed - b.relaxed).max() for a, b in zip(usual, other, strict=False)) > 1e-4
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("labels", [2, 4])
def test_frames_are_soft_and_harden_into_the_result(form, labels):
    unary, weights = blobs(2, labels)
    result, frames = frames_of(unary, weights, form=form, finish=False)
    assert all(a.iteration < b.iteration and a.bound <= b.bound for a, b in pairwise(frames))
    softness = [1 - frame.relaxed.max(-1).mean() for frame in frames]
    assert softness[-1] < max(softness)
    for frame in frames:
        assert frame.relaxed.shape == unary.shape
        assert 0 <= frame.relaxed.min() <= frame.relaxed.max() <= 1
        assert form == "laplacian" or np.allclose(frame.relaxed.sum(-1), 1, atol=1e-4)
    last = frames[-1]
    assert last.energy == pytest.approx(
        peers.energy(unary, weights, last.relaxed.argmax(-1)), abs=0.01
    )
    assert (last.relaxed.argmax(-1) == result.labels).mean() > 0.995


def test_coarse_frames_report_the_energy_of_what_they_show():
    unary, weights = blobs(3, 3, (101, 133), smoothness=9)
    coarse = [frame for frame in frames_of(unary, weights)[1] if frame._cell > 1]
    assert {frame._cell for frame in coarse} == {2, 4}
    for frame in coarse:
        shown = peers.energy(unary, weights, frame.relaxed.argmax(-1))
        assert frame.energy == pytest.approx(shown, abs=0.1)


@pytest.mark.parametrize("form", FORMS)
def test_an_early_end_still_gives_a_valid_answer(form):
    unary, weights = blobs(0, 3)
    unary[::7, ::5, :2] = np.inf
    limits = [Area(0, min=1234, max=1234)]
    seen = []
    stopped = mrf.solve(
        unary, weights, form=form, constraints=limits, callback=lambda f: seen.append(f) or True
    )
    limited, frames = frames_of(unary, weights, form=form, constraints=limits, max_iterations=7)
    assert (stopped.status, len(seen)) == ("stopped", 1)
    assert (limited.status, frames[-1].iteration) == ("limit", 7)
    for result in (stopped, limited):
        assert meets(result.labels, limits)
        assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
        assert result.bound <= result.energy < np.inf


@pytest.mark.parametrize("seed", range(6))
def test_without_the_finish_no_late_frame_is_better_than_the_result(seed):
    rng = np.random.default_rng(seed)
    unary, weights = rng.normal(0, 0.5, (60, 70, 3)), rng.uniform(0, 0.6, (4, 60, 70))
    result, frames = frames_of(unary, weights, finish=False)
    assert result.energy <= min(frame.energy for frame in frames if frame._cell == 1) + 1e-3


@pytest.mark.parametrize("labels", [2, 4])
@pytest.mark.parametrize("finish", [True, False])
def test_watching_a_solve_does_not_change_its_answer(labels, finish):
    unary, weights = blobs(4, labels, (90, 120))
    watched = frames_of(unary, weights, finish=finish)[0]
    assert np.array_equal(watched.labels, mrf.solve(unary, weights, finish=finish).labels)
