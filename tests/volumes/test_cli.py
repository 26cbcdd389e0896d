import csv

import nibabel
import numpy as np
import pytest
import tifffile

from segapp import segment_volume
from segapp._cli import main
from tests.volumes.shapes import ball, noisy, outlined
from tests.volumes.test_files import SLANTED, imagej, nifti

BALL = ball()
VOLUME, SEEDS = noisy(BALL), outlined(BALL, (0, 14))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    imagej("a.tif", VOLUME, spacing=0.5)
    tifffile.imwrite("seeds.tif", SEEDS)

    def run(line, code=0):
        assert main(line.split()) == code
        return "".join(capsys.readouterr())

    return run


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


def test_segment_gives_the_functions_mask_with_the_spacing(run):
    run("segment a.tif --seeds seeds.tif --background 2 -o mask.tif")
    wanted = segment_volume(VOLUME, SEEDS, background=2, spacing=(0.5, 0.5, 0.25)).labels
    with tifffile.TiffFile("mask.tif") as tiff:
        assert np.array_equal(tiff.asarray(), wanted)
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("ZYX", 0.5)
        assert tiff.pages[0].tags["XResolution"].value == (4, 1)
    run("segment a.tif --seeds seeds.tif --background 2 --area 1::3% -o small.npy")
    assert np.load("small.npy").sum() == round(0.03 * BALL.size)


def test_nifti_keeps_its_orientation_through_every_command(run):
    nifti("a.nii.gz", VOLUME)
    run("segment a.nii.gz --seeds seeds.tif --background 2 -o mask.nii.gz")
    run("export mask.nii.gz --format tiff -o mask.tif")
    run("export mask.tif --image a.nii.gz --format nifti -o again.nii")
    run("export mask.nii.gz --format nifti --spacing 6,1.6,1mm -o doubled.nii")
    first, again, doubled = map(nibabel.load, ("mask.nii.gz", "again.nii", "doubled.nii"))
    assert np.allclose([first.affine, again.affine], SLANTED)
    assert np.allclose(doubled.affine[:3, :3], 2 * SLANTED[:3, :3])
    assert np.array_equal(first.dataobj, again.dataobj)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (1.5, 0.5, 0.5)])
def test_a_sphere_measures_as_geometry_says(run, spacing):
    mask = ball((20, 35, 35), 15, (40, 70, 90), spacing).astype(np.uint8)
    mask[:2, :3, 80:84] = 3
    tifffile.imwrite("mask.tif", mask)
    tifffile.imwrite("values.tif", mask * 7)
    sides = ",".join(map(str, spacing))
    run(f"measure mask.tif --image values.tif --spacing {sides}um -o a.csv --objects objects.tif")
    brick, sphere = ({k: float(v) for k, v in it.items() if k != "name"} for it in rows("a.csv"))
    assert sphere["volume_um3"] == pytest.approx(4 / 3 * np.pi * 15**3, rel=0.015)
    assert sphere["surface_um2"] == pytest.approx(4 * np.pi * 15**2, rel=0.04)
    assert sphere["feret_diameter_um"] == pytest.approx(30, rel=0.05)
    assert (sphere["mean_intensity"], sphere["centre_z_px"], sphere["on_border"]) == (7, 20, 0)
    extent = [brick[f"extent_{axis}_um"] for axis in "zyx"]
    assert extent == pytest.approx(np.multiply((2, 3, 4), spacing))
    assert (brick["label"], brick["voxels"], brick["on_border"]) == (3, 24, 1)
    assert np.array_equal(tifffile.imread("objects.tif"), np.select([mask == 3, mask == 1], [1, 2]))
    run("measure objects.tif --drop-border -o b.csv")
    assert [(it["label"], it["object"]) for it in rows("b.csv")] == [("1", "2")]


def test_a_page_is_still_an_image(run):
    tifffile.imwrite("page.tif", SEEDS[14])
    assert "--page" in run("segment a.tif --seeds page.tif -o mask.png", 1)
    run("segment a.tif --page 15 --seeds page.tif --background 2 -o mask.tif")
    assert tifffile.imread("mask.tif").shape == BALL.shape[1:]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("segment a.tif --seeds seeds.tif -o mask.png", ".tif or .nii.gz"),
        ("segment a.tif --seeds seeds.tif -o a.tif", "overwrite"),
        ("segment a.tif --seeds short.tif -o m.tif", "44 × 40 × 27"),
        ("segment a.tif --seeds seeds.tif --box 1,1,9,9 -o m.tif", "L,T,FIRST,R,B,LAST"),
        ("segment time.tif --seeds seeds.tif -o m.tif", "--axis depth"),
        ("export seeds.tif --format coco -o a.json", "choose tiff, nifti"),
        ("measure a.tif -o a.csv", "not ids"),
    ],
)
def test_bad_input_is_refused(run, line, words):
    tifffile.imwrite("short.tif", SEEDS[1:])
    imagej("time.tif", VOLUME, "TYX")
    assert words in run(line, 1)


@pytest.mark.parametrize("void", [255, 65535, -1])
def test_void_in_a_mask_is_no_class(run, void):
    mask = BALL.astype(np.int32)
    mask[0] = void
    np.save("mask.npy", mask)
    assert f"{void:,} is void" in run("measure mask.npy -o a.csv")
    assert [(it["label"], int(it["voxels"])) for it in rows("a.csv")] == [("1", BALL.sum())]
    run("export mask.npy --format tiff -o mask.tif")
    assert (tifffile.imread("mask.tif")[0] == 255).all()
    np.save("white.npy", np.uint8(255) * BALL)
    assert "void" not in run("measure white.npy -o a.csv")


def test_a_class_list_matches_named_classes_by_name(run, tmp_path):
    np.save("mask.npy", BALL.astype(np.uint8))
    (tmp_path / "first.txt").write_text("liver\nkidney")
    (tmp_path / "second.txt").write_text("kidney\nspleen\nliver")
    run("export mask.npy --classes first.txt --format tiff -o named.tif")
    run("export named.tif --format objects -o objects.tif")
    for source in ("named.tif", "objects.tif"):
        run(f"export {source} --classes second.txt --format tiff -o out.tif")
        assert np.array_equal(tifffile.imread("out.tif"), 3 * BALL)
        run("measure out.tif -o a.csv")
        assert [it["name"] for it in rows("a.csv")] == ["liver"]


def test_the_form_as_printed_is_refused(run):
    line = "segment a.tif --seeds seeds.tif --background 2 --form printed -o mask.tif"
    assert "is for images" in run(line, code=1)


def test_nifti_is_not_called_damaged_where_an_image_is_wanted(run):
    nifti("a.nii.gz", VOLUME)
    np.save("slice.npy", SEEDS[14])
    assert "is a volume" in run("measure slice.npy --image a.nii.gz -o a.csv", code=1)
