"""TIFF stacks: their axes, their spacing, and channels that pass for something else."""

import numpy as np
import pytest
import tifffile

from segapp import read_image, read_volume
from segapp._io.clips import list_volumes
from segapp._io.volumes.reading import read_source

GREY = {"photometric": "minisblack"}


@pytest.mark.parametrize(
    ("name", "axes"),
    [("a.tif", "TZCYX"), ("a.ome.tif", "TZCYX"), ("a.ome.tif", "ZTCYX"), ("a.ome.tif", "CZTYX")],
)
def test_each_time_is_a_volume_whatever_the_order_of_the_axes(tmp_path, name, axes):
    values = np.random.default_rng(0).integers(0, 999, (3, 4, 6, 7, 2), np.uint16)
    stored = values.transpose(["TZYXC".index(axis) for axis in axes])
    tifffile.imwrite(
        path := tmp_path / name, stored, imagej=name == "a.tif", metadata={"axes": axes}
    )
    assert [frame.place for frame in list_volumes(path)] == [{"time": t} for t in range(3)]
    for time in range(3):
        assert np.array_equal(read_volume(path, page=time + 1).voxels, values[time])


def test_a_missing_distance_is_1_in_imagej_and_a_guess_elsewhere(tmp_path):
    stack = np.zeros((5, 6, 7), np.uint8)
    metadata = {"axes": "ZYX", "unit": "um", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata=metadata)
    fiji, other = read_volume(tmp_path / "a.tif"), read_volume(tmp_path / "a.ome.tif")
    assert (fiji.spacing, fiji.notes) == ((1, 0.25, 0.25), ())
    assert other.spacing == (0.25, 0.25, 0.25) and "no distance" in other.notes[0]


@pytest.mark.parametrize("options", [{}, {"tile": (2, 16, 16)}, {"metadata": None}])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_page_that_is_a_volume(tmp_path, options, channels):
    values = np.random.default_rng(0).integers(0, 255, (6, 20, 18, *channels), np.uint8)
    kind = {"photometric": "rgb"} if channels else GREY
    tifffile.imwrite(path := tmp_path / "a.tif", values, volumetric=True, **kind, **options)
    assert np.array_equal(read_volume(path).voxels, values)
    assert np.array_equal(read_image(path, 4).pixels, values[3])


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_a_fourth_channel_that_is_marked_as_alpha(tmp_path, planar):
    values = np.ones((20, 30, 4), np.uint16) * np.uint16([1, 2, 3, 4])
    stored = values if planar == "contig" else values.transpose(2, 0, 1)
    options = {"photometric": "rgb", "planarconfig": planar}
    tifffile.imwrite(path := tmp_path / "a.tif", stored, **options)
    assert "--axis channels" in read_source(path).notes[0]
    kept = read_source(path, "channels")
    assert np.array_equal(kept.samples, values) and not kept.notes
    tifffile.imwrite(path, np.stack([stored] * 5), **options)
    assert np.array_equal(read_volume(path).samples[2], values)


def test_pages_that_are_channels_make_an_image(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.arange(2, dtype="u1").repeat(600).reshape(2, 20, 30))
    image = read_source(tmp_path / "a.tif", "channels")
    assert image.shape == (20, 30) and image.pixels[0, 0].tolist() == [0, 1]
