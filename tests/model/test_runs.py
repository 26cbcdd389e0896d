"""Work on runs gives what numpy gives on the pixels."""

import numpy as np
import pytest
from scipy import ndimage

from segapp._model.box import Box
from segapp._model.raster import Raster
from segapp._model.runs import Runs, aligned
from segapp._segment.layer import Layer

SHAPES = (1, 1), (1, 300), (700, 1), (530, 600), (1100, 1000), (20, 70, 130), (1, 5, 5)


def blobs(shape, rng):
    """Of any density, from empty to one id all over."""
    coarse = rng.random([-(-side // 40) for side in shape]) < rng.choice([0, 0.02, 0.5, 1])
    ids = coarse * rng.choice([1, 2, 200][: rng.integers(1, 4)], coarse.shape)
    ids = ndimage.zoom(np.uint8(ids), np.divide(shape, coarse.shape), order=0, mode="nearest")
    ids.flat[rng.integers(0, ids.size, rng.choice([0, 30]))] = 3
    return ids


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(6))
def test_runs_stand_for_their_array(shape, seed):
    rng = np.random.default_rng(seed)
    ids, other = blobs(shape, rng), blobs(shape, rng)
    start = rng.integers(0, shape)
    box = Box(tuple(start.tolist()), tuple(rng.integers(start, np.add(shape, 1)).tolist()))
    coarse = tuple(rng.integers(1, np.add(shape, 1)).tolist())
    for runs in (Runs.of(ids), Raster(shape).with_array(ids).runs(np.uint8)):
        assert np.array_equal(runs, ids)
        assert np.array_equal(np.unique(runs.values), np.unique(ids))
        assert np.array_equal(runs.places(), np.flatnonzero(ids))
        assert np.array_equal(runs.cropped(box), ids[box.slices])
        assert np.array_equal(Layer(runs).shrunk(coarse), Layer(ids).shrunk(coarse))
        own, theirs = aligned(runs, Runs.of(other))
        assert np.array_equal(own.with_values(own.values > theirs.values), ids > other)
