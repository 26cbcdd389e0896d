"""Volumes in and masks out, checked with tifffile's and nibabel's own readers."""

import gzip

import nibabel
import numpy as np
import pytest
import tifffile

from segapp import SegappError, read_image, read_volume
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.export import export_one, format_of
from segapp._io.importing.single import read_annotation
from segapp._io.labels import read_labels
from segapp._io.volumes.reading import third_axis

VOXELS = np.random.default_rng(0).integers(0, 4000, (6, 20, 24), np.uint16)
IDS = (VOXELS % 3).astype(np.uint8)
SLANTED = np.array([[0, -0.8, 0, 90], [0.5, 0, 0, -12], [0, 0, -3, 7], [0, 0, 0, 1]])


def imagej(path, voxels=VOXELS, axes="ZYX", **metadata):
    metadata = {"axes": axes, "spacing": 2.5, "unit": "um"} | metadata
    tifffile.imwrite(path, voxels, imagej=True, resolution=(4, 2), metadata=metadata)
    return path


def nifti(path, voxels=VOXELS, affine=SLANTED, kind=nibabel.Nifti1Image):
    image = kind(voxels.T, affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)
    return path


def test_an_imagej_stack_keeps_its_values_and_spacing(tmp_path):
    volume = read_volume(imagej(tmp_path / "a.tif"))
    assert np.array_equal(volume.voxels, VOXELS)
    assert (volume.spacing, volume.unit, volume.notes) == ((2.5, 0.5, 0.25), "µm", ())
    assert np.array_equal(volume.voxels[3], read_image(tmp_path / "a.tif", page=4).pixels)


def test_ome_spacing_is_converted_to_one_unit(tmp_path):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 700}
    metadata = {"axes": "CZYX", "PhysicalSizeZUnit": "nm"} | sizes
    tifffile.imwrite(tmp_path / "a.ome.tif", np.stack([VOXELS, VOXELS + 1]), metadata=metadata)
    volume = read_volume(tmp_path / "a.ome.tif")
    assert np.array_equal(volume.voxels, np.stack([VOXELS, VOXELS + 1], -1))
    assert volume.spacing == pytest.approx((0.7, 0.3, 0.2))


@pytest.mark.parametrize("channels", [2, 3, 5])
def test_an_array_with_channels_comes_back(tmp_path, channels):
    array = np.stack([VOXELS + c for c in range(channels)], -1)
    tifffile.imwrite(tmp_path / "a.tif", array)
    assert np.array_equal(read_volume(tmp_path / "a.tif").voxels, array)


def test_unnamed_pages_are_never_taken_for_slices_in_silence(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOXELS, metadata=None)
    volume = read_volume(tmp_path / "a.tif")
    assert third_axis(tmp_path / "a.tif") == "unnamed"
    assert "taken as slices" in volume.notes[0]
    assert (volume.spacing, volume.unit) == (None, None)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["time", "two pages", "colour planes"])
def test_a_doubtful_axis_is_refused_until_it_is_named(tmp_path, kind):
    path, voxels = tmp_path / "a.tif", VOXELS[: {"time": 6, "two pages": 2}.get(kind, 3)]
    imagej(path, axes="TYX") if kind == "time" else tifffile.imwrite(path, voxels)
    with pytest.raises(SegappError, match="--axis depth"):
        read_volume(path)
    assert np.array_equal(read_volume(path, axis="depth").voxels, voxels)


@pytest.mark.parametrize("name", ["a.nii", "A.NII.GZ"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_a_nifti_mask_lies_where_its_volume_does(tmp_path, name, kind):
    volume = read_volume(nifti(tmp_path / name, kind=kind))
    assert np.array_equal(volume.voxels, VOXELS)
    assert (volume.spacing, volume.unit) == (pytest.approx((3, 0.8, 0.5)), "mm")
    export_one(Annotation(IDS, (), geometry=volume.geometry), "nifti", tmp_path / "mask.nii.gz")
    mask = nibabel.load(tmp_path / "mask.nii.gz")
    assert np.array_equal(np.asarray(mask.dataobj), IDS.T)
    assert np.allclose(mask.affine, SLANTED)


def test_scaled_nifti_values_are_applied(tmp_path):
    image = nibabel.Nifti1Image(VOXELS.T / 7 - 100, np.eye(4), dtype=np.int16)
    nibabel.save(image, tmp_path / "a.nii")
    assert np.allclose(read_volume(tmp_path / "a.nii").voxels, VOXELS / 7 - 100, atol=0.01)


def test_seeds_in_another_orientation_are_turned(tmp_path):
    volume = read_volume(nifti(tmp_path / "a.nii"))
    turned = nibabel.as_closest_canonical(nibabel.load(nifti(tmp_path / "b.nii", IDS)))
    nibabel.save(turned, tmp_path / "seeds.nii")
    assert np.array_equal(read_labels(tmp_path / "seeds.nii", on=volume).ids, IDS)


@pytest.mark.parametrize("name", ["mask.tif", "mask.nii.gz"])
@pytest.mark.parametrize("largest", [2, 70_000])
def test_masks_keep_their_ids_and_spacing(tmp_path, name, largest):
    geometry = read_volume(imagej(tmp_path / "a.tif", unit="nm")).geometry
    ids = np.where(IDS == 2, largest, IDS.astype(int))
    classes = [LabelClass(1, "Zürich", (1, 2, 3))]
    export_one(
        Annotation(ids, classes, geometry=geometry), format_of(tmp_path / name), tmp_path / name
    )
    back = read_annotation(tmp_path / name, None)
    assert np.array_equal(back.mask, ids)
    nanometres = np.multiply(back.geometry.spacing, {"nm": 1, "µm": 1000}[back.geometry.unit])
    assert nanometres == pytest.approx([2.5, 0.5, 0.25])
    assert largest > 2 or back.classes[0] == classes[0]


def test_the_voxel_limit_is_judged_by_the_header(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    header["vox_offset"] = 352
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    with pytest.raises(SegappError, match="8,000 million voxels and the limit is 250"):
        read_volume(tmp_path / "a.nii.gz")


@pytest.mark.parametrize("name", ["a.tif", "a.nii", "a.nii.gz"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    path = (imagej if name == "a.tif" else nifti)(tmp_path / name)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(SegappError, match="damaged"):
        read_volume(path)


def test_several_volumes_in_one_file_are_refused(tmp_path):
    both = np.stack([VOXELS, VOXELS + 1])
    with pytest.raises(SegappError, match=r"holds 2 volumes.*2 for “time 2”"):
        read_volume(imagej(tmp_path / "a.tif", both, "TZYX"))
    with pytest.raises(SegappError, match="--axis channels"):
        read_volume(nifti(tmp_path / "a.nii", both))
    channels = read_volume(tmp_path / "a.nii", axis="channels").voxels
    assert np.array_equal(channels, np.moveaxis(both, 0, -1))


def test_the_public_hippocampus_is_the_same_in_both_formats(shared_data):
    one = read_volume(shared_data / "formats/microscopes/hippocampus.nii.gz")
    other = read_volume(shared_data / "volumes/hippocampus/images/001.tif")
    assert np.array_equal(one.voxels, other.voxels)
    assert (one.spacing, one.unit) == (other.spacing, other.unit) == ((1, 1, 1), "mm")
