import numpy as np
import pytest

from benchmarks import peers
from segapp import Area, Exclusion, SegappError, Span, mrf
from segapp.mrf._blocks import blocks
from tests.mrf.problems import blobs, brute_force, meets, tiny

SHAPE = (21, 30, 37)


def least_energy(unary, weights):
    return peers.energy(unary, weights, peers.min_cut(unary, weights))


@pytest.mark.parametrize(("labels", "shape"), [(2, (2, 3, 2)), (3, (2, 2, 2)), (4, (3, 2, 1))])
def test_tiny_volumes_agree_with_brute_force(labels, shape):
    for seed in range(10):
        unary, weights = tiny(seed, labels, shape)
        result, best = mrf.solve_volume(unary, weights), brute_force(unary, weights)
        assert result.bound - 1e-9 <= best == pytest.approx(result.energy)
        assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 40, 50), (70, 1, 33), (50, 45, 1), (16, 16, 16)])
def test_any_shape_agrees_with_min_cut(shape):
    unary, weights = tiny(1, 2, shape)
    best = least_energy(unary, weights)
    weights[0, -1] = weights[1, :, -1] = weights[2, ..., -1] = np.nan  # They leave the volume.
    result = mrf.solve_volume(unary, weights)
    assert (result.labels.shape, result.status) == (shape, "optimal")
    assert result.energy == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("labels", [2, 4])
def test_frames_show_the_iterates_and_a_true_bound(labels):
    unary, weights = blobs(0, labels, SHAPE, smoothness=1)
    frames = []
    result = mrf.solve_volume(unary, weights, callback=frames.append)
    assert peers.gap(unary, result.energy, result.bound) < 1
    assert frames[0].fractional > 0.5 > frames[-1].fractional
    assert max(frame.bound for frame in frames) <= result.energy
    assert frames[0].relaxed.shape == unary.shape
    shown = peers.energy(unary, weights, frames[-1].relaxed.argmax(-1))
    assert frames[-1].energy == pytest.approx(shown, abs=0.1)


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_constraints_hold_to_the_voxel(monkeypatch, in_blocks, stop):
    monkeypatch.setattr(blocks, "_WHOLE_BYTES", 0 if in_blocks else 1e9)
    monkeypatch.setattr(blocks, "_CORE", {3: 16})
    unary, weights = blobs(1, 2, SHAPE, smoothness=1)
    spots = np.zeros((2, *SHAPE), bool)
    spots[0, 3:5, 4:6, 4:6] = spots[1, 3:5, 4:6, 8:10] = True
    constraints = [Area(1, 3000, 3000), Exclusion(*spots), Span(1, (2, 3, 1, 35, 28, 20))]
    result = mrf.solve_volume(unary, weights, constraints=constraints, callback=lambda _: stop)
    assert meets(result.labels, constraints)
    assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
    assert (result.status == "stopped") == stop


def test_blocks_come_close_to_min_cut(monkeypatch):
    monkeypatch.setattr(blocks, "_WHOLE_BYTES", 0)
    monkeypatch.setattr(blocks, "_CORE", {3: 16})
    monkeypatch.setattr(blocks, "_MARGIN_SHARE", 4)
    unary, weights = blobs(2, 2, SHAPE, smoothness=1)
    result, best = mrf.solve_volume(unary, weights), least_energy(unary, weights)
    assert result.bound <= best
    assert peers.gap(unary, result.energy, best) < 0.1


@pytest.mark.parametrize(
    ("unary", "weights", "words"),
    [
        ((4, 5, 2), (4, 4, 5), r"\(D, H, W, K\)"),
        ((3, 4, 5, 2), (4, 3, 4, 5), r"give \(3, 3, 4, 5\)"),
        ((700, 700, 700, 2), (3, 700, 700, 700), "limit is 250 million"),
    ],
)
def test_wrong_shapes_are_refused_before_anything_is_allocated(unary, weights, words):
    with pytest.raises(SegappError, match=words):
        mrf.solve_volume(np.broadcast_to(1, unary), np.broadcast_to(1, weights))
