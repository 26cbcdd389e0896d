"""Telling a volume's touching objects apart."""

import numpy as np
import pytest

from benchmarks.micrographs import object_scores
from benchmarks.nuclei import counted, crowded, simulated
from segapp import segment_volume
from segapp._segment.instances import necks
from tests.volumes.shapes import ball, dice, noisy, outlined


@pytest.mark.parametrize(("radius", "filled", "thickness"), [(5, 0.45, 1), (7, 0.3, 3)])
def test_simulated_nuclei_are_counted(radius, filled, thickness):
    stack = simulated(radius, filled, thickness, seed=7)
    assert object_scores(counted(stack), stack.truth)[0] > 0.87


def test_real_nuclei_are_counted(shared_data):
    stack = crowded()
    assert object_scores(counted(stack), stack.truth)[0] == pytest.approx(0.95, abs=0.02)


def test_a_winding_tube_stays_whole():
    z, y, x = np.indices((90, 40, 44))
    tube = np.hypot(y - 14 - 6 * np.sin(z / 9), x - 14 - 6 * np.cos(z / 9)) < 4
    seeds = outlined(tube, (0, 10))
    result = segment_volume(noisy(tube), seeds, background=2, mode="similar", split=True)
    assert dice(result.instances == 1, tube) > 0.93


def test_without_split_voxels_that_share_a_corner_are_one_object():
    pins = np.zeros((4, 4, 4), np.uint8)
    pins[1, 1, 1] = pins[2, 2, 2] = 1
    assert segment_volume(pins, pins=pins, background=2).instances.max() == 1


@pytest.mark.parametrize("cells", [2000, 10**6])
@pytest.mark.parametrize("thickness", [1, 3])
def test_balls_part_at_their_neck_and_lose_no_voxel(monkeypatch, cells, thickness):
    monkeypatch.setattr(necks, "_MOST_CELLS", cells)
    shape, spacing = (30 // thickness, 30, 52), (thickness, 1, 1)
    left, right = (ball((15 // thickness, 15, x), 12, shape, spacing) for x in (15, 35))
    numbers = (left | right).astype(np.int32)
    necks.split_at_necks(numbers, lambda: None, spacing)
    assert np.array_equal(numbers > 0, left | right)
    for own in (left & ~right, right & ~left):
        assert dice(numbers == np.median(numbers[own]), own) > 0.95
    assert len(np.unique(numbers)) == 3
