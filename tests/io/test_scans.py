"""Scans are written by another program's library and read by ours, and the other way round."""

import base64
import json

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image
from pydicom import uid
from scipy.spatial.transform import Rotation

from segapp import SegappError, read_image, read_volume
from segapp._io.volumes.nifti import label_nifti
from segapp._io.volumes.nrrd import nrrd_bytes
from segapp._io.volumes.reading import read_source, read_stack
from segapp._model.geometry import Geometry, parse_spacing

SHAPE = (5, 6, 7)


def random_scan(seed, mirrored=None):
    """In any orientation, and every other one mirrored."""
    random = np.random.default_rng(seed)
    scan = sitk.GetImageFromArray(random.integers(-900, 900, SHAPE).astype(np.int16))
    is_mirrored = seed % 2 if mirrored is None else mirrored
    turn = Rotation.from_quat(random.normal(size=4)).as_matrix() * [1, 1, -1 if is_mirrored else 1]
    scan.SetDirection(turn.ravel())
    scan.SetSpacing(random.uniform(0.3, 3, 3).round(2))
    scan.SetOrigin(random.uniform(-200, 200, 3).round(2))
    return scan


def assert_same(volume, scan):
    assert np.array_equal(volume.voxels, sitk.GetArrayFromImage(scan))
    assert volume.unit == "mm" and volume.spacing == pytest.approx(scan.GetSpacing()[::-1], 1e-4)
    for z, y, x in ((0, 0, 0), (4, 0, 0), (0, 5, 0), (0, 0, 6)):
        point = scan.TransformIndexToPhysicalPoint((x, y, z))
        assert volume.geometry.affine() @ (z, y, x, 1) == pytest.approx((*point, 1), abs=1e-3)


def resampled(mask, onto):
    return sitk.GetArrayFromImage(
        sitk.Resample(mask, onto, sitk.Transform(), sitk.sitkNearestNeighbor)
    )


def assert_masks_land(folder, volume, scan):
    geometry = Geometry.of(json.loads(json.dumps(volume.geometry.record())))
    assert geometry == volume.geometry
    ids = np.arange(1, 211, dtype=np.uint8).reshape(SHAPE)
    (folder / "mask.nii.gz").write_bytes(label_nifti(ids, geometry, None, packed=True))
    (folder / "mask.nrrd").write_bytes(nrrd_bytes(ids, geometry, {"Segment0_Name": "Größe"}))
    for name in ("mask.nii.gz", "mask.nrrd"):
        assert np.array_equal(resampled(sitk.ReadImage(folder / name), scan), ids)
        back = read_stack(folder / name, on=volume)
        assert np.array_equal(back.voxels, ids) and not back.notes
    assert back._fields["Segment0_Name"] == "Größe"


@pytest.mark.parametrize("suffix", ["nii", "nii.gz", "hdr", "img", "nrrd", "nhdr", "mha", "mhd"])
def test_scans_in_random_orientations_and_their_masks(tmp_path, suffix):
    for seed in range(4):
        scan = random_scan(seed)
        sitk.WriteImage(scan, path := tmp_path / f"{seed}.{suffix}", useCompression=seed > 1)
        assert_same(volume := read_volume(path), scan)
        assert_masks_land(tmp_path, volume, scan)


def test_freesurfer_and_analyze(tmp_path):
    sitk.WriteImage(scan := random_scan(1), tmp_path / "a.nii")
    source = nibabel.load(tmp_path / "a.nii")
    nibabel.MGHImage(source.dataobj[...], source.affine).to_filename(tmp_path / "a.mgz")
    assert_same(read_volume(tmp_path / "a.mgz"), scan)
    nibabel.AnalyzeImage(source.dataobj[...], source.affine).to_filename(tmp_path / "b.hdr")
    old = read_volume(tmp_path / "b.hdr")
    assert old.spacing == pytest.approx(scan.GetSpacing()[::-1]) and "left" in old.notes[0]
    (tmp_path / "b.img").unlink()
    with pytest.raises(SegappError, match=r"b\.img, which is missing"):
        read_volume(tmp_path / "b.hdr")


def write_series(folder, scan, number=1, skip=(), syntax=uid.ExplicitVRLittleEndian):
    """File names and instance numbers say nothing of the order, and each slice has its rescale."""
    folder.mkdir(exist_ok=True)
    series, turn = uid.generate_uid(), np.reshape(scan.GetDirection(), (3, 3))
    names = np.random.default_rng(number).permutation(SHAPE[0]).tolist()
    for z, plane in enumerate(sitk.GetArrayFromImage(scan)):
        data = pydicom.Dataset()
        data.PatientName, data.SeriesDescription, data.Modality = "Secret^Name", "Liver", "CT"
        data.SOPClassUID, data.SeriesInstanceUID = uid.CTImageStorage, series
        data.SeriesNumber, data.InstanceNumber = number, names[z]
        position = scan.TransformIndexToPhysicalPoint((0, 0, z))
        data.ImagePositionPatient = [f"{part:.6f}" for part in position]
        data.ImageOrientationPatient = [f"{part:.9f}" for part in turn.T[:2].ravel()]
        data.PixelSpacing, data.SliceThickness = list(scan.GetSpacing()[1::-1]), 9
        data.RescaleSlope, data.RescaleIntercept = 1, -100 * z
        data.set_pixel_data(plane + np.int16(100 * z), "MONOCHROME2", 16)
        if syntax.is_compressed:
            bits = np.frombuffer(data.PixelData, np.uint16).reshape(plane.shape)
            if syntax == uid.JPEGLSLossless:
                packed = imagecodecs.jpegls_encode(bits)
            else:
                packed = imagecodecs.jpeg8_encode(bits, lossless=True, bitspersample=16)
            data.PixelData = pydicom.encaps.encapsulate([packed])
        data.file_meta.TransferSyntaxUID = syntax
        if z not in skip:
            data.save_as(folder / f"IM{number}{names[z]}", enforce_file_format=True)


@pytest.mark.parametrize(
    "syntax",
    [
        uid.ExplicitVRLittleEndian,
        uid.ImplicitVRLittleEndian,
        uid.JPEGLosslessSV1,
        uid.JPEGLSLossless,
    ],
)
def test_a_dicom_series_is_read_as_itk_reads_it(tmp_path, syntax):
    write_series(folder := tmp_path / "ct", random_scan(len(syntax), False), syntax=syntax)
    theirs = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    (folder / "README.txt").write_text("Not a slice")
    for path in (folder, folder / "IM13"):
        assert_same(volume := read_volume(path), theirs)
    assert not volume.notes and read_image(folder / "IM13").pixels.shape == SHAPE[1:]
    assert_masks_land(tmp_path, volume, theirs)


def test_several_series_are_listed_and_a_missing_slice_is_said(tmp_path):
    write_series(tmp_path, first := random_scan(0), 3)
    write_series(tmp_path / "more", random_scan(2), 7, skip=[2])
    with pytest.raises(SegappError, match=r"1 for “Series 3: CT Liver.*2 for “Series 7"):
        read_volume(tmp_path)
    assert_same(read_volume(tmp_path, page=1), first)
    assert "unevenly spaced" in read_volume(tmp_path, page=2).notes[0]


def test_an_enhanced_dicom_file_holds_its_whole_series(tmp_path):
    scan = sitk.Cast(sitk.Abs(random_scan(4)), sitk.sitkUInt16)
    sitk.WriteImage(scan, tmp_path / "a.dcm")
    assert_same(read_source(tmp_path / "a.dcm"), scan)


def test_a_folder_of_slices_is_in_natural_order(tmp_path):
    for z in range(12):
        Image.fromarray(np.full((4, 5), z, np.uint8)).save(tmp_path / f"z{z}.png")
    assert read_volume(tmp_path).voxels[:, 0, 0].tolist() == list(range(12))
    Image.new("L", (5, 5)).save(tmp_path / "z12.png")
    with pytest.raises(SegappError, match=r"z12\.png .* differs from z0\.png"):
        read_volume(tmp_path)


@pytest.mark.parametrize("seed", range(6))
def test_a_mask_on_another_grid_is_placed_as_itk_places_it(tmp_path, seed):
    scan, other = random_scan(seed), random_scan(seed + 10)
    mask = sitk.Cast(sitk.Abs(other), sitk.sitkUInt16)
    middle = np.array(scan.TransformIndexToPhysicalPoint((3, 3, 2)))
    mask.SetOrigin(mask.GetOrigin() + middle - mask.TransformIndexToPhysicalPoint((3, 2, 2)))
    for name, image in (("scan.nrrd", scan), ("mask.mha", mask), ("far.nii", other)):
        sitk.WriteImage(image, tmp_path / name)
    volume = read_volume(tmp_path / "scan.nrrd")
    found = read_stack(tmp_path / "mask.mha", on=volume)
    assert np.array_equal(found.voxels, resampled(mask, scan)) and found.voxels.any()
    assert "mask.mha has a spacing of" in found.notes[0]
    with pytest.raises(SegappError, match="none of its labels fall on the image"):
        read_stack(tmp_path / "far.nii", on=volume)


def test_a_shifted_mask_names_the_distance(tmp_path):
    ids, shifted = np.zeros((8, 8, 8), np.uint8), np.diag([2.0, 2, 2, 1])
    ids[1, 2, 3] = 1
    nibabel.Nifti1Image(ids, shifted).to_filename(tmp_path / "scan.nii")
    shifted[0, 3] = 6
    nibabel.Nifti1Image(ids, shifted).to_filename(tmp_path / "mask.nii")
    found = read_stack(tmp_path / "mask.nii", on=read_volume(tmp_path / "scan.nii"))
    assert np.argwhere(found.voxels).tolist() == [[3, 2, 4]]
    assert "mask.nii is 6 mm from" in found.notes[0]


def test_a_mask_that_has_lost_the_unit_still_fits(tmp_path):
    scan = nibabel.Nifti1Image(np.ones(SHAPE, np.uint8), np.diag([0.2, 0.2, 3, 1]))
    scan.to_filename(tmp_path / "mask.nii")
    scan.header.set_xyzt_units("micron")
    scan.to_filename(tmp_path / "scan.nii")
    found = read_stack(tmp_path / "mask.nii", on=read_volume(tmp_path / "scan.nii"))
    assert found.voxels.all() and (found.unit, found.notes) == ("µm", ())


def test_the_mask_of_a_tiff_stack_lies_on_it_in_itk(tmp_path):
    ids = np.arange(1, 211, dtype=np.uint8).reshape(SHAPE)
    tifffile.imwrite(tmp_path / "a.tif", ids, photometric="minisblack")
    assert_masks_land(tmp_path, read_volume(tmp_path / "a.tif"), sitk.ReadImage(tmp_path / "a.tif"))


def test_no_text_of_a_header_reaches_a_project_or_a_mask(tmp_path):
    image = nibabel.Nifti1Image(np.ones(SHAPE, np.uint8), np.diag([-1, 2, 3, 1]))
    for name in ("descrip", "aux_file", "db_name", "intent_name"):
        image.header[name] = b"Secret"
    image.to_filename(tmp_path / "a.nii")
    geometry = read_volume(tmp_path / "a.nii").geometry
    block = base64.b64encode(image.header.binaryblock).decode()
    assert Geometry.of({"spacing": [3, 2, 1], "unit": "mm", "nifti_header": block}) == geometry
    assert "Secret" not in json.dumps(geometry.record())
    assert b"Secret" not in label_nifti(np.ones(SHAPE[::-1], np.uint8), geometry, None, False)


def test_nonsense_in_a_header_or_a_spacing_is_said(tmp_path):
    image = nibabel.Nifti1Image(np.ones(SHAPE, np.uint8), None)
    image.header["sform_code"], image.header["srow_x"] = 1, np.nan
    image.to_filename(tmp_path / "a.nii")
    volume = read_volume(tmp_path / "a.nii")
    assert "not valid" in volume.notes[0]
    typed = volume.geometry.overruled(parse_spacing("2,1,1um"))
    (tmp_path / "b.nii").write_bytes(label_nifti(volume.voxels, typed, None, False))
    assert read_volume(tmp_path / "b.nii").spacing == (2, 1, 1)
    for text in ("1e300,1,1", "1,1,1e-300"):
        with pytest.raises(SegappError, match="too large or too small"):
            parse_spacing(text)


@pytest.mark.parametrize("seed", range(8))
def test_a_scan_is_shown_as_itk_orients_it(tmp_path, seed):
    scan = random_scan(seed)
    turn = Rotation.create_group("O")[3 * seed] * Rotation.from_rotvec([0.1, 0.2, -0.1])
    scan.SetDirection((turn.as_matrix() * [1, (-1) ** seed, 1]).ravel())
    sitk.WriteImage(scan, tmp_path / "a.nrrd")
    volume = read_volume(tmp_path / "a.nrrd")
    # Where the columns, the rows and the slices of each cut lead.
    wanted = {"axial": ("LPS", "RLAP"), "coronal": ("LIP", "RLSI"), "sagittal": ("PIL", "APSI")}
    for axis in range(3):
        view = volume.geometry.view(axis)
        code, letters = wanted.pop(view.name)
        shown = volume.voxels.sum(axis=axis)
        shown = shown.T if view.down > view.across else shown
        shown = shown[:: -1 if view.flip_down else 1, :: -1 if view.flip_across else 1]
        assert np.array_equal(shown, sitk.GetArrayFromImage(sitk.DICOMOrient(scan, code)).sum(0))
        assert "".join(view.letters) == letters


@pytest.mark.parametrize("tag", ["PixelSpacing", "ImageOrientationPatient"])
def test_last_digits_that_vary_by_slice_do_not_part_a_series(tmp_path, tag):
    scan = random_scan(0)
    scan.SetSpacing((0.9375, 0.9375, 2))
    scan.SetDirection(Rotation.from_euler("z", np.arcsin(0.105)).as_matrix().ravel())
    write_series(tmp_path, scan)
    for number, file in enumerate(sorted(tmp_path.iterdir())):
        data = pydicom.dcmread(file)
        data[tag].value = [f"{part + (-1) ** number * 1e-6:.7f}" for part in data[tag].value]
        data.save_as(file)
    for path in (tmp_path, tmp_path / "IM12"):
        assert_same(read_volume(path), scan)


def test_two_passes_of_one_series_are_two_volumes(tmp_path):
    (scan := random_scan(0)).SetDirection(np.eye(3).ravel())
    write_series(tmp_path, scan)
    for file in sorted(tmp_path.iterdir()):
        data = pydicom.dcmread(file)
        data.AcquisitionNumber, data.RescaleIntercept = 2, data.RescaleIntercept + 1
        data.ImagePositionPatient[2] = f"{data.ImagePositionPatient[2] + 6e-4:.6f}"
        data.save_as(f"{file}b")
    for page in (1, 2):
        expected = sitk.GetArrayFromImage(scan) + page - 1
        assert np.array_equal(read_volume(tmp_path, page=page).voxels, expected)


@pytest.mark.parametrize("suffix", ["nii", "nrrd"])
def test_a_flat_file_is_the_one_slice_that_itk_makes_of_it(tmp_path, suffix):
    flat = sitk.GetImageFromArray(np.arange(42, dtype=np.int16).reshape(6, 7))
    flat.SetSpacing((0.5, 0.6))
    sitk.WriteImage(flat, path := tmp_path / f"a.{suffix}")
    volume, theirs = read_volume(path), sitk.JoinSeries([flat])
    assert np.array_equal(volume.voxels, sitk.GetArrayFromImage(theirs))
    assert volume.spacing == pytest.approx(theirs.GetSpacing()[::-1])
