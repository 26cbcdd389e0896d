"""The path for very large problems, made to run on small ones."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import peers
from segapp import Area, Exclusion, mrf
from segapp.mrf._blocks import blocks
from segapp.mrf._blocks.shrink import shrink
from segapp.mrf._problem import Problem
from segapp.mrf._settings import Settings
from segapp.mrf._solve import minimise
from segapp.mrf._tiled import TiledCosts
from tests.mrf.problems import blobs, meets, spot

SHAPE = (150, 203)


@pytest.fixture
def in_blocks(monkeypatch):
    def solve(*arrays, **options):
        with monkeypatch.context() as patch:
            patch.setattr(blocks, "_WHOLE_BYTES", 0)
            patch.setattr(blocks, "_CORE", {2: 64, 3: 16})
            patch.setattr(blocks, "_MARGIN_SHARE", 4)
            patch.setattr(blocks, "_BLOCKS_PER_FRAME", 5)
            return mrf.solve(*arrays, **options)

    return solve


@pytest.mark.parametrize("labels", [2, 5])
def test_blocks_agree_with_the_whole(in_blocks, labels):
    unary, weights = blobs(0, labels, SHAPE, smoothness=1)
    unary[:70, :70, 1:] += 50  # A block with nothing to decide
    unary[100, 20:150, 0] = unary[102, 20:150, 1:] = np.inf
    whole, frames = mrf.solve(unary, weights), []
    result = in_blocks(unary, weights, callback=frames.append)
    assert peers.gap(unary, result.energy, whole.energy) < 0.1
    assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
    assert result.energy == pytest.approx(frames[-1].energy)
    assert result.bound <= whole.energy
    assert peers.gap(unary, result.energy, result.bound) < 10
    assert result.status == "converged"
    assert (frames[-1].relaxed.argmax(-1) == result.labels)[::2, ::2].mean() > 0.99


@pytest.mark.parametrize("labels", [2, 3])
def test_constraints_hold_in_blocks(in_blocks, labels):
    unary, weights = blobs(1, labels, SHAPE)
    area = int(0.8 * (mrf.solve(unary, weights).labels == 1).sum())
    apart = Exclusion(
        spot(SHAPE, slice(5, 9), slice(5, 9)), spot(SHAPE, slice(5, 9), slice(12, 15))
    )
    constraints = [Area(1, area, area), apart]
    whole = mrf.solve(unary, weights, constraints=constraints)
    result = in_blocks(unary, weights, constraints=constraints)
    assert meets(result.labels, constraints)
    assert result.bound <= whole.energy
    assert peers.gap(unary, result.energy, whole.energy) < 2


@pytest.mark.parametrize("last", [1, 12, 1000])
def test_stopping_gives_a_full_size_answer(in_blocks, last):
    unary, weights = blobs(2, 2, SHAPE)
    frames = []
    result = in_blocks(unary, weights, callback=lambda f: frames.append(f) or len(frames) == last)
    assert result.energy == pytest.approx(peers.energy(unary, weights, result.labels))
    assert (result.status == "stopped") == (len(frames) == last)


@pytest.mark.parametrize("cell", [2, 8])
def test_a_shrunk_problem_has_the_energy_of_blockwise_labelings(cell):
    unary, weights = blobs(3, 3, (37, 45))
    small = shrink(Problem(np.moveaxis(unary, -1, 0), weights), cell)
    labels = np.random.default_rng(0).integers(0, 3, small.shape)
    large = np.kron(labels, np.ones((cell, cell), int))[:37, :45]
    assert small.energy(labels) == pytest.approx(peers.energy(unary, weights, large))


def test_many_labels_keep_their_small_islands():
    rows, columns = np.indices((270, 300))
    regions = rows // 68 * 4 + columns // 75
    regions[200:202, 30:32], regions[10, 250:290] = 3, 12
    unary = 7.0 * (regions[..., None] != np.arange(16))
    result = mrf.solve(unary, np.ones((4, *regions.shape)))
    assert (result.labels == regions).all()


@pytest.mark.parametrize("constraints", [[], [Area(3, min=6000)]])
def test_tiled_costs_give_the_answer_of_an_array(monkeypatch, constraints):
    monkeypatch.setattr(blocks, "_CORE", {2: 64})
    rows, columns = np.indices((100, 130))
    near = np.arange(15)[:, None, None] == rows // 34 * 5 + columns // 26
    near = ndimage.binary_dilation(near, np.ones((1, 7, 7)))
    costs = np.where(near, np.random.default_rng(0).random(near.shape), 9).astype(np.float32)
    tiled, weights = TiledCosts(costs.shape, 48), np.ones((4, 100, 130), np.float32)
    for top, left in np.ndindex(3, 3):
        tile = slice(48 * top, min(48 * top + 48, 100)), slice(48 * left, min(48 * left + 48, 130))
        tiled[:, *tile] = costs[:, *tile]
    if not constraints:
        monkeypatch.delattr(TiledCosts, "array")
    first, second = (minimise(Problem(c, weights, constraints), Settings()) for c in (costs, tiled))
    assert (first.labels == second.labels).all()
    assert (first.energy, first.bound) == (second.energy, second.bound)
