import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.measure.particles import SHAPE, discs

LINE = "segment two.tif --seeds seeds.png --background 2 --mode similar -o mask.png"


@pytest.fixture(autouse=True)
def truth(segapp):
    truth = discs((30, 30, 12), (80, 30, 12), (101, 32, 12), (60, 90, 12))
    planes = np.random.default_rng(0).normal(200, 10, (2, *SHAPE))
    planes[0] += 400 * discs((30, 30, 12))
    planes[1] += 400 * truth
    names = {"axes": "CYX", "Channel": {"Name": ["DAPI", "Actin"]}}
    tifffile.imwrite("two.tif", planes.astype(np.uint16), ome=True, metadata=names)
    seeds = discs((30, 30, 4)).astype(np.uint8)
    seeds[58:61] = 2
    Image.fromarray(seeds).save("seeds.png")
    return truth


@pytest.mark.parametrize(
    ("flags", "count"),
    [("--channels 2 --split", 4), ("--channels actin", 3), ("--channels DAPI --split", 1)],
)
def test_objects_are_numbered_on_the_chosen_channels(segapp, flags, count):
    segapp(f"{LINE} {flags} --objects objects.tif")
    numbers = tifffile.imread("objects.tif")
    assert numbers.max() == count
    assert np.array_equal(numbers > 0, np.asarray(Image.open("mask.png")) == 1)


def test_an_unknown_channel_is_refused_with_the_choices(segapp):
    assert "1 (DAPI), 2 (Actin)" in segapp(f"{LINE} --channels 0", fails=True)
