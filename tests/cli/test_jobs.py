import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from segapp import read_image
from segapp._io.export import FORMATS
from segapp._session.storage.project import load_saved
from tests.measure.particles import discs, micrograph, painted_project, read_csv

BATCH = "batch a.tif.segapp set -o out"


@pytest.fixture(autouse=True)
def truth(segapp):
    truth = micrograph("a.tif")
    Image.fromarray(np.uint8(truth) * 3).save("mask.png")
    return truth


@pytest.fixture
def project():
    return painted_project(Path("a.tif").absolute())


@pytest.fixture
def folder(project):
    Path("set").mkdir()
    return {count: micrograph(f"set/{count}.tif", count) for count in (2, 4, 5)}


@pytest.mark.parametrize("key", [key for key in FORMATS if FORMATS[key].fits(is_volume=False)])
def test_every_format_from_a_mask_and_from_a_project(segapp, project, key):
    for name, source in (("mask", "mask.png --image a.tif"), ("project", project.name)):
        out = Path(f"from-{name}{FORMATS[key].suffix}")
        segapp(f"export {source} --format {key} -o {out}")
        assert any(out.iterdir()) if out.is_dir() else out.stat().st_size


def test_exports_carry_the_mask_and_the_pixel_size(segapp, project, truth):
    segapp("export mask.png --image a.tif --format tiff -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), 3 * truth)
    assert read_image("out.tif").pixel_size == 0.5
    segapp(f"export {project} --format npy -o out.npy")
    assert np.array_equal(np.load("out.npy"), load_saved(project).state.prompts.mask.to_array())


def test_a_class_list_names_a_masks_ids(segapp):
    Path("names.txt").write_text("background\na\nb\npore\n")
    segapp("export mask.png --classes names.txt --format coco -o out.json")
    categories = json.loads(Path("out.json").read_text())["categories"]
    assert (categories[2]["id"], categories[2]["name"]) == (3, "pore")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("export mask.png --format overlay -o out.png", "--image"),
        ("export mask.png --format png -o mask.png", "overwrite"),
        ("export mask.png --image a.tif --format tiff -o a.tif", "overwrite"),
        ("export mask.png --format png -o out.jpg", ".png"),
        ("export mask.png --format yolo -o a.tif", "a folder is needed"),
        ("export mask.png --format gif -o out", "coco"),
        ("export . --format coco -o out.json", "label"),
        ("measure mask.png --image small.png -o out.csv", "4 × 3"),
        ("measure mask.png --pixel-size 3 -o out.csv", "not a length"),
        ("cutout a.tif -o out.png", "--mask"),
        ("cutout a.tif --mask mask.png -o mask.png", "overwrite"),
        ("cutout a.tif --mask mask.png --background blu -o out.png", "neither a colour"),
        ("cutout a.tif --mask mask.png --refine small.png -o out.png", "4 × 3"),
        ("cutout a.tif --mask mask.png --feather 999 -o out.png", "at most 200"),
        ("batch a.tif . -o out", "not a project"),
    ],
)
def test_bad_input_gets_one_sentence(segapp, line, cause):
    Image.new("L", (4, 3)).save("small.png")
    assert cause in segapp(line, fails=True).splitlines()[-1]


def test_measure_writes_a_row_for_each_object(segapp, truth):
    said = segapp("measure mask.png --image a.tif -o out.csv --objects objects.tif")
    assert f"6 objects, {truth.mean():.2%} of the area" in said
    rows, objects = read_csv(Path("out.csv")), tifffile.imread("objects.tif")
    assert list(rows[0])[:3] == ["label", "object", "area_px"]
    for row in rows:
        pixels = objects == int(row["object"])
        assert (row["label"], float(row["area_um2"])) == ("3", pixels.sum() / 4)
        assert float(row["mean_intensity"]) == pytest.approx(
            tifffile.imread("a.tif")[pixels].mean()
        )


def test_measure_takes_its_rules_as_flags(segapp):
    circles = [(40, 40, 15), (66, 40, 15), (0, 80, 15), (100, 20, 2), (120, 100, 12)]
    Image.fromarray(discs(*circles)).save("mask.png")
    rules = "--split --min-area 30 --drop-border --leave-out 100,80,160,120 --pixel-size 2nm"
    segapp(f"measure mask.png -o out.csv {rules}")
    diameters = [float(row["equivalent_diameter_nm"]) for row in read_csv(Path("out.csv"))]
    assert diameters == pytest.approx([60, 60], rel=0.03)


def test_cutout_takes_any_non_zero_as_the_object(segapp, truth):
    segapp("cutout a.tif --mask mask.png -o out.png")
    alpha = np.asarray(Image.open("out.png"))[..., 3]
    assert ((alpha > 127) != truth).mean() < 0.002
    assert len(np.unique(alpha)) > 20


def test_cutout_on_a_colour_on_a_photo_and_as_alpha(segapp, truth):
    line = "cutout a.tif --mask mask.png --feather 2 --shrink 1 --fill-holes --refine mask.png"
    segapp(f"{line} -o clear.png")
    segapp(f"{line} --alpha -o alpha.png")
    clear = Image.open("clear.png")
    assert np.array_equal(Image.open("alpha.png"), clear.getchannel("A"))
    Image.new("RGB", (30, 70), "teal").save("behind.png")
    for flag, colour in (
        ("", "white"),
        ("--background Red", "red"),
        ("--background behind.png", "teal"),
    ):
        said = segapp(f"{line} {flag} -o out.JPG")
        wanted = Image.alpha_composite(Image.new("RGBA", clear.size, colour), clear).convert("RGB")
        assert Image.open("out.JPG").format == "JPEG"
        assert np.abs(np.int16(Image.open("out.JPG")) - wanted).mean() < 3
        assert ("no transparency" in said) == (not flag)


def assert_batch_found(folder):
    rows = read_csv(Path("out/measurements.csv"))
    for count, truth in folder.items():
        assert (np.asarray(Image.open(f"out/{count}.png")) != truth).mean() < 0.02
        areas = [float(row["area_um2"]) for row in rows if row["image"] == f"{count}.tif"]
        assert (len(areas), sum(areas)) == (count, pytest.approx(truth.sum() / 4, rel=0.1))


def test_batch_skips_a_bad_file_and_resumes(segapp, folder):
    Path("set/3.tif").write_bytes(Path("set/2.tif").read_bytes()[:999])
    said = segapp(BATCH)
    assert "Skipped 3.tif" in said
    assert "4/4" in said
    assert_batch_found(folder)

    stamp = Path("out/2.png").stat().st_mtime_ns
    Path("out/4.png").unlink()
    folder[3] = micrograph("set/3.tif", 3)
    assert "4 images, 14 objects; 2 done earlier" in segapp(BATCH)
    assert Path("out/2.png").stat().st_mtime_ns == stamp
    assert_batch_found(folder)
    assert "earlier" not in segapp(f"{BATCH} --min-area 300")


def test_an_interrupted_batch_keeps_what_it_did(segapp, folder, monkeypatch):
    def interrupt(_, done, total, line=""):
        if done == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("segapp._base.waits.Wait.report", interrupt)
        segapp(f"{BATCH} --jobs 1", fails=True)
    assert not Path("out/measurements.csv").exists()
    assert "2 done earlier" in segapp(BATCH)
    assert_batch_found(folder)


def test_batch_never_writes_among_its_images(segapp, folder):
    assert "another folder" in segapp("batch a.tif.segapp set -o set", fails=True)


def test_a_dask_cluster_can_take_over(segapp, folder):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        segapp(f"{BATCH} --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks >= len(folder)
    assert_batch_found(folder)


def test_segments_objects_are_read_back_as_objects_of_their_class(segapp, truth):
    seeds = 3 * ndimage.binary_erosion(truth, iterations=3) + 7 * ~ndimage.binary_dilation(
        truth, iterations=3
    )
    Image.fromarray(np.uint8(seeds)).save("seeds.png")
    segapp("segment a.tif --seeds seeds.png --background 7 --objects objects.tif -o out.png")
    segapp("measure objects.tif -o out.csv")
    rows = read_csv(Path("out.csv"))
    assert [int(row["label"]) for row in rows] == [3] * ndimage.label(truth)[1]


def test_cutout_says_what_it_does_with_void(segapp, truth):
    mask = np.uint8(truth)
    mask[:3, :3] = 255
    Image.fromarray(mask).save("void.png")
    for flag, alpha in (("", 255), ("--mask-background 255", 0)):
        said = segapp(f"cutout a.tif --mask void.png --no-soft {flag} -o out.png")
        assert ("counts as the object" in said) == (not flag)
        assert Image.open("out.png").getpixel((1, 1))[-1] == alpha


def test_a_label_image_keeps_its_numbers_in_another_plain_format(segapp, truth):
    segapp("measure mask.png -o out.csv --objects objects.tif")
    segapp("export objects.tif --format npy -o numbers.npy")
    assert np.array_equal(np.load("numbers.npy"), tifffile.imread("objects.tif"))
    segapp("export objects.tif --ids objects --format npy -o classes.npy")
    assert np.array_equal(np.load("classes.npy"), 3 * truth)
