"""The ids of a stack, and its exports for Slicer, ImageJ and printers."""

from collections import Counter
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from scipy.spatial.transform import Rotation

from segapp import SegappError, read_volume
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.class_list import ClassList
from segapp._io.export import export_one
from segapp._io.importing.single import read_annotation
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask
from segapp._model.object import Object
from tests.volumes.shapes import ball

CLASSES = [LabelClass(2, "Gefäß: left", (200, 90, 60)), LabelClass(300, "cyst", (1, 2, 3))]
IDS = np.random.default_rng(0).choice([0, 2, 300], (5, 6, 7))


def slanted_scan(path, seed, shape=IDS.shape):
    random = np.random.default_rng(seed)
    scan = sitk.GetImageFromArray(random.integers(0, 99, shape).astype(np.int16))
    scan.SetSpacing(random.uniform(0.4, 3, 3))
    scan.SetOrigin(random.uniform(-99, 99, 3))
    mirror = np.diag([1, 1, (-1) ** seed])
    scan.SetDirection((Rotation.from_rotvec(random.normal(size=3)).as_matrix() @ mirror).ravel())
    sitk.WriteImage(scan, path)
    return sitk.ReadImage(path), read_volume(path)


@pytest.mark.parametrize(("key", "name"), [("nifti", "m.nii.gz"), ("slicer", "m.seg.nrrd")])
@pytest.mark.parametrize(("seed", "suffix"), list(enumerate([".nii", ".nrrd", ".mha", ".nii.gz"])))
def test_simpleitk_resamples_a_mask_onto_the_same_voxels(tmp_path, key, name, seed, suffix):
    scan, volume = slanted_scan(tmp_path / f"scan{suffix}", seed)
    export_one(Annotation(IDS, CLASSES, geometry=volume.geometry), key, tmp_path / name)
    mask = sitk.ReadImage(tmp_path / name)
    moved = sitk.Resample(mask, scan, sitk.Transform(), sitk.sitkNearestNeighbor)
    assert np.array_equal(sitk.GetArrayFromImage(moved), IDS)
    back = read_annotation(tmp_path / name, None, on=volume)
    assert np.array_equal(back.mask, IDS) and back.classes == CLASSES and not back.notes
    if key == "slicer":
        assert mask.GetMetaData("Segment0_Name") == "Gefäß: left"
        assert mask.GetMetaData("Segment1_LabelValue") == "300"
        colour = np.array(mask.GetMetaData("Segment0_Color").split(), float)
        assert np.allclose(colour * 255, (200, 90, 60), atol=0.01)


def test_classes_that_overlap_are_whole_in_slicer_s_layers(tmp_path):
    organ, cyst = np.zeros((2, 4, 5, 6), bool)
    organ[1:, :4], cyst[2, 2:, 3] = True, True
    objects = [Object(1, 2, Mask.of(organ)), Object(2, 300, Mask.of(cyst))]
    export_one(Annotation.of_objects(organ.shape, objects, CLASSES), "slicer", tmp_path / "a.nrrd")
    layers = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "a.nrrd"))
    assert np.array_equal(layers, np.stack([2 * organ, 300 * cyst], axis=-1))
    back = read_annotation(tmp_path / "a.nrrd", None)
    assert [(obj.class_id, obj.mask) for obj in back.objects] == [
        (o.class_id, o.mask) for o in objects
    ]


@pytest.mark.parametrize("has_values", [True, False])
def test_slicer_s_segments_of_one_value_in_two_layers_are_two_classes(tmp_path, has_values):
    _, volume = slanted_scan(tmp_path / "scan.nrrd", 0)
    layers = np.stack([IDS == 2, IDS > 0])[:, 1:, 2:]  # Slicer may crop to what is labelled.
    affine = volume.geometry.affine()[:3]
    header = {
        "space": "left-posterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": [[np.nan] * 3, *affine[:, 2::-1].T],
        "space origin": affine @ (1, 2, 0, 1),
    }
    for layer, name in enumerate(["core", "whole"]):
        header |= {f"Segment{layer}_Name": name, f"Segment{layer}_Color": "1 0 0.2"}
        if has_values:
            header |= {f"Segment{layer}_Layer": str(layer), f"Segment{layer}_LabelValue": "1"}
    nrrd.write(str(tmp_path / "a.seg.nrrd"), np.uint8(layers).transpose(0, 3, 2, 1), header)
    found = read_annotation(tmp_path / "a.seg.nrrd", None, on=volume)
    assert found.classes == [
        LabelClass(1, "core", (255, 0, 51)),
        LabelClass(2, "whole", (255, 0, 51)),
    ]
    assert np.array_equal(found.mask[1:, 2:], 2 * layers[1])
    assert sum(obj.mask.area for obj in found.objects) == layers.sum()


@pytest.mark.parametrize("stored", [np.uint8, np.int16])
def test_ids_that_nibabel_has_scaled_are_ids_and_probabilities_are_not(tmp_path, stored):
    ids = np.minimum(IDS, 7)
    nibabel.save(nibabel.Nifti1Image(ids.T * 1.0, np.eye(4), dtype=stored), tmp_path / "a.nii")
    assert not np.array_equal(nibabel.load(tmp_path / "a.nii").get_fdata(), ids.T)
    assert np.array_equal(read_annotation(tmp_path / "a.nii", None).mask, ids)
    nibabel.save(nibabel.Nifti1Image(ids.T / 7, np.eye(4), dtype=stored), tmp_path / "a.nii")
    with pytest.raises(SegappError, match="not ids"):
        read_annotation(tmp_path / "a.nii", None)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.int32])
@pytest.mark.parametrize("depth", [3, 4])
def test_a_stack_that_tifffile_saved_as_colours_is_a_stack(tmp_path, kind, depth):
    ids = np.minimum(IDS[:depth], 3).astype(kind)
    tifffile.imwrite(tmp_path / "a.tif", ids, photometric="rgb", planarconfig="separate")
    found = read_annotation(tmp_path / "a.tif", None)
    assert np.array_equal(found.mask, ids) and "taken as slices" in found.notes[0]
    assert np.array_equal(read_annotation(tmp_path / "a.tif", None, page=2).mask, ids[1])
    with pytest.raises(SegappError, match="--axis depth"):
        read_annotation(tmp_path / "a.tif", ids.shape[1:])


def test_a_stack_s_ids_are_objects_by_the_rules_for_an_image(tmp_path):
    cells = np.zeros((5, 20, 20), np.uint16)
    cells[1:3, ::4, ::4] = np.arange(100, 50, -2).reshape(5, 5)
    tifffile.imwrite(tmp_path / "a_cp_masks.tif", cells)
    one = ClassList([LabelClass.of(1, "cell")])
    for options in ({"ids": "auto"}, {"ids": "objects", "classes": one}):
        found = read_annotation(tmp_path / "a_cp_masks.tif", None, **options)
        assert np.array_equal(found.object_map(), cells) and found.class_ids() == {1}
    # A scan's organs are in one piece each too.
    nibabel.save(nibabel.Nifti1Image(cells.T // 2 % 25, np.eye(4)), tmp_path / "organs.nii.gz")
    assert len(read_annotation(tmp_path / "organs.nii.gz", None, ids="auto").classes) == 24


def test_a_volume_s_objects_come_back_from_imagej_s_rois(tmp_path):
    first = Annotation(np.uint8(IDS == 2) * 2, CLASSES)
    export_one(first, "imagej", tmp_path / "RoiSet.zip")
    back = read_annotation(tmp_path / "RoiSet.zip", IDS.shape)
    assert np.array_equal(back.object_map(), first.object_map())


def triangles_in(path):
    kind = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("rest", "<u2")])
    data = path.read_bytes()
    assert b"SPACE=LPS" in data[:80] and len(data) == 84 + 50 * int.from_bytes(
        data[80:84], "little"
    )
    return np.frombuffer(data, kind, offset=84)["corners"].astype(float)


def is_closed(corners):
    """Each edge is run along once in each direction."""
    points = [list(map(tuple, triangle)) for triangle in corners.tolist()]
    edges = Counter((one[n], one[n - 1]) for one in points for n in range(3))
    return all(times == edges[b, a] == 1 for (a, b), times in edges.items())


@pytest.mark.parametrize("seed", range(2))
def test_a_mesh_is_closed_and_has_its_object_s_volume_and_place(tmp_path, seed):
    inside = ball()
    scan, volume = slanted_scan(tmp_path / "scan.nii", seed, inside.shape)
    labels = Annotation(np.uint8(inside), [], geometry=volume.geometry)
    assert not export_one(labels, "stl", tmp_path / "a.stl").notes
    corners = triangles_in(tmp_path / "a.stl")
    assert is_closed(corners)
    sizes = np.linalg.det(corners) / 6
    assert sizes.sum() == pytest.approx(inside.sum() * np.prod(scan.GetSpacing()), rel=0.03)
    centre = scan.TransformContinuousIndexToPhysicalPoint(np.argwhere(inside).mean(axis=0)[::-1])
    assert sizes @ corners.sum(axis=1) / 4 / sizes.sum() == pytest.approx(centre, abs=0.1)


def test_each_ragged_object_has_a_closed_mesh_and_the_unit_is_said(tmp_path):
    labels = Annotation(IDS, CLASSES, geometry=Geometry((2, 1, 1), "µm"))
    report = export_one(labels, "stl-objects", tmp_path / "out")
    assert len(report.files) == len(labels.instances()) and "in µm" in report.notes[0]
    assert all(is_closed(triangles_in(path)) for path in report.files)
    with pytest.raises(SegappError, match="holds a volume, not one image"):
        export_one(replace(labels, painted=IDS[0]), "stl", tmp_path / "a.stl")
