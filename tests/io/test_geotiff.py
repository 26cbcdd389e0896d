"""GeoTIFFs are written by GDAL and read by us, and their masks the other way round."""

import json

import numpy as np
import pytest
import rasterio
from rasterio import warp
from rasterio.transform import Affine

from segapp import SegappError, read_image
from segapp._io.display import to_display
from segapp._io.encode import label_tiff
from segapp._io.labels import read_labels
from segapp._io.placing import placed
from segapp._model.geometry import Geometry

UTM = Affine(0.5, 0, 500_000, 0, -0.5, 4_100_000)
MAPS = [
    (32633, UTM),
    (32633, Affine(0.4, 0.6, 500_000, 0.3, -0.8, 4_100_000)),
    (2263, Affine(2, 0, 990_000, 0, -2, 200_000)),  # In feet.
    (4326, Affine(1e-5, 0, 15, 0, -1e-5, 60)),
    (3857, Affine(0.6, 0, 1_670_000, 0, -0.6, 6_800_000)),
]


def write_map(path, values, code=32633, transform=UTM, tags=None, **options):
    height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, f"EPSG:{code}", transform, values.dtype, **options
    ) as file:
        file.write(values, 1)
        file.update_tags(**tags or {})
    return path


@pytest.mark.parametrize("kind", ["Area", "Point"])
@pytest.mark.parametrize(("code", "transform"), MAPS)
def test_a_mask_keeps_its_place_and_sizes_are_on_the_ground(tmp_path, code, transform, kind):
    ids = np.ones((20, 30), np.uint32) * (70_000 if kind == "Point" else 1)
    path = write_map(tmp_path / "a.tif", ids, code, transform, {"AREA_OR_POINT": kind})
    geometry = Geometry.of(json.loads(json.dumps(read_image(path).geometry.record())))
    (tmp_path / "mask.tif").write_bytes(label_tiff(ids, geometry, {"version": 1}))
    with rasterio.open(tmp_path / "mask.tif") as mask:
        assert mask.crs.to_epsg() == code and mask.transform.almost_equals(transform, 1e-8)
    assert np.reshape(geometry.map.transform, (2, 3)) @ (0, 0, 1) == pytest.approx(
        rasterio.transform.xy(transform, 0, 0), abs=1e-7
    )
    xs, ys = rasterio.transform.xy(transform, [0, 0, 20], [0, 30, 0])
    corners = np.transpose(warp.transform(f"EPSG:{code}", "EPSG:4978", xs, ys, [0, 0, 0]))
    width, height = np.linalg.norm(corners[1:] - corners[0], axis=1)
    assert geometry.unit == "m"
    assert geometry.spacing == pytest.approx((height / 20, width / 30), 1e-3)


@pytest.mark.parametrize(("dtype", "gap"), [("f4", -3.4028235e38), ("f4", np.nan), ("i2", -9999)])
def test_gaps_set_no_contrast_and_are_no_edge(tmp_path, dtype, gap):
    values = np.full((20, 30), 100, dtype)
    values[5:10], values[:, :4] = 105, gap
    image = read_image(write_map(tmp_path / "a.tif", values, nodata=gap))
    assert image.gaps.sum() == 80 and image.gaps[:, :4].all()
    assert (image.without_gaps == image.pixels[:, 4:5]).all()
    assert to_display(image)[(0, 7, 7), (9, 9, 0), 0].tolist() == [0, 255, 0]


def test_a_mask_of_another_tile_is_placed_or_refused(tmp_path):
    ids = np.zeros((20, 30), np.uint8)
    ids[2, 3] = 1
    image = read_image(write_map(tmp_path / "a.tif", ids))
    moved = read_image(
        write_map(tmp_path / "b.tif", ids, transform=Affine(0.5, 0, 500_002, 0, -0.5, 4_099_998.5))
    )
    found, notes = placed(ids, moved.geometry, image, "b.tif")
    assert np.argwhere(found).tolist() == [[5, 7]] and "b.tif is 2.5 m from" in notes[0]
    other = read_image(write_map(tmp_path / "c.tif", ids, 32634))
    with pytest.raises(SegappError, match="EPSG:32634"):
        placed(ids, other.geometry, image, "c.tif")


@pytest.mark.parametrize("kind", ["mask band", "jpeg with a mask band", "alpha band"])
def test_gaps_are_those_that_gdal_finds(tmp_path, kind):
    bands = np.full((4 if kind == "alpha band" else 3, 32, 48), 255, np.uint8)
    bands[:, 20:, :7] = 0
    options = {"compress": "jpeg", "tiled": True} if "jpeg" in kind else {}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(
            tmp_path / "a.tif",
            "w",
            "GTiff",
            48,
            32,
            len(bands),
            "EPSG:32633",
            UTM,
            "uint8",
            **options,
        ) as file,
    ):
        file.write(bands)
        if kind != "alpha band":
            file.write_mask(bands[0])
        file.build_overviews([2])
    with rasterio.open(tmp_path / "a.tif") as file:
        gaps = file.dataset_mask() == 0
    assert gaps.sum() == 84 and np.array_equal(read_image(tmp_path / "a.tif").gaps, gaps)


def test_the_gaps_of_a_mask_are_void(tmp_path):
    ids = np.zeros((20, 30), np.float32)
    ids[2:5], ids[:, :4] = 3, np.nan
    found = read_labels(write_map(tmp_path / "a.tif", ids, nodata=np.nan), role="mask")
    assert np.array_equal(found.void, np.isnan(ids)) and np.array_equal(
        found.ids, np.nan_to_num(ids)
    )
    assert "NaN is void" in found.notes[-1]
