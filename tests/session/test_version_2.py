"""Work that release 2 saved, against what that release exported and measured from it.

The samples were made in that release's window, on made-up pictures of discs. Only the command line
and the public API are used here, so these tests do not depend on how the document is held.
"""

import csv
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from pycocotools.coco import COCO

import segapp
from segapp._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
SAMPLES = Path(__file__).with_name("version-2")
EXPECTED = SAMPLES / "expected"
IMAGES = [
    "objects.png",  # Two classes, overlapping polygons, a hidden object, void and an open box.
    "reopened.png",  # An object that is reopened, and painted on.
    "similar.png",  # Found objects, of which one is deleted, under Measure's rules.
    "limited.png",  # An area limit, a region that is left out, and Cut out's settings.
    "pages.tif.page2",
    "batch/a.png",  # It taught a batch.
    "batch/b.png",  # The batch's objects, with one deleted in the review.
    "twice/a.png",  # Labelled alone, and again as part of its folder.
    "twice/b.png",  # Labelled alone, in a folder that has other work.
]
VOLUMES = ["stack.tif.volume", "scan.nii.gz.volume"]
# In each clip the second frame is done, the third is corrected, and the fourth lacks an object.
SETS = ["folder", "imported/photos", "frames", "video.mp4", "times.tif"]
# Columns that are counted from the pixels. Lengths are estimates, which a release may improve.
COUNTED = ("label", "object", "name", "on_border", "area", "volume", "voxels", "centre", "mean")


@pytest.fixture
def work(tmp_path):
    return Path(shutil.copytree(SAMPLES, tmp_path / "work"))


def expected(name, suffix):
    return EXPECTED / (name.replace("/", "-") + suffix)


def export(source, out, kind):
    assert not main(["export", str(source), "--format", kind, "-o", str(out)])
    return out


def contents(path):
    """A COCO file's classes, and by image its objects as (class id, track, pixels)."""
    coco = COCO(path)
    objects = {
        image["file_name"]: sorted(
            (obj["category_id"], obj.get("track_id", 0), coco.annToMask(obj).tobytes())
            for obj in coco.imgToAnns[image_id]
        )
        for image_id, image in coco.imgs.items()
    }
    return {key: category["name"] for key, category in coco.cats.items()}, objects


def rows_in(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def assert_same_rows(rows, wanted):
    columns = [key for key in wanted[0] if key.startswith(COUNTED)]
    assert [[row[key] for key in columns] for row in rows] == [
        [row[key] for key in columns] for row in wanted
    ]


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_has_the_same_mask_and_objects(work, name):
    mask = export(work / f"{name}.segapp", work / "out.png", "png")
    assert np.array_equal(Image.open(mask), Image.open(expected(name, ".png")))
    objects = export(work / f"{name}.segapp", work / "out.json", "coco")
    assert contents(objects) == contents(expected(name, ".json"))


@pytest.mark.parametrize("name", IMAGES + VOLUMES)
def test_the_measurements_are_the_same(work, name):
    assert not main(["measure", str(work / f"{name}.segapp"), "-o", str(work / "out.csv")])
    assert_same_rows(rows_in(work / "out.csv"), rows_in(expected(name, ".csv")))


@pytest.mark.parametrize(("name", "count"), [("owed-accept.png", 2), ("owed-solve.png", 1)])
def test_a_solve_that_was_owed_is_run(work, name, count):
    """Today's solver runs it, so the outline may move a little."""
    mask = np.array(Image.open(export(work / f"{name}.segapp", work / "out.png", "png"))) > 0
    wanted = np.array(Image.open(expected(name, ".png"))) > 0
    assert (mask & wanted).sum() > 0.95 * (mask | wanted).sum()
    _, objects = contents(export(work / f"{name}.segapp", work / "out.json", "coco"))
    assert len(objects[name]) == count


@pytest.mark.parametrize("name", VOLUMES)
def test_a_volume_has_the_same_voxels(work, name):
    labels = np.load(export(work / f"{name}.segapp", work / "out.npy", "npy"))
    assert np.array_equal(labels, tifffile.imread(expected(name, ".tif")))


def test_a_scan_keeps_its_place_and_the_spacing_that_was_typed(work):
    found = nibabel.load(export(work / "scan.nii.gz.volume.segapp", work / "out.nii.gz", "nifti"))
    wanted = nibabel.load(EXPECTED / "scan.nii.gz")
    assert np.array_equal(found.dataobj, wanted.dataobj)
    assert np.allclose(found.affine, wanted.affine)


@pytest.mark.parametrize("name", SETS)
def test_a_set_has_the_same_classes_objects_and_tracks(work, name):
    found = contents(export(work / name, work / "out.json", "coco"))
    assert found == contents(expected(name.partition("/")[0], ".json"))


def test_a_folder_s_own_work_stays_where_an_image_was_also_labelled_alone(work):
    _, found = contents(export(work / "twice", work / "out.json", "coco"))
    _, wanted = contents(EXPECTED / "twice.json")
    assert {name: found[name] for name in wanted} == wanted
    assert "a.png.segapp" in " ".join(segapp.Project.open(work / "twice/a.png").notes)
    alone = export(work / "twice/a.png.segapp", work / "alone.json", "coco")
    assert contents(alone) == contents(EXPECTED / "twice-a.png.json")


def test_a_batch_runs_again_into_its_old_results(work):
    table = work / "batch-results/measurements.csv"
    before = rows_in(table)
    folder = work / "batch"
    assert not main(["batch", str(folder / "a.png.segapp"), str(folder), "-o", str(table.parent)])

    def of(image, rows):
        return [row for row in rows if row["image"] == image]

    assert_same_rows(of("a.png", rows_in(table)), of("a.png", before))
    assert len(of("c.png", rows_in(table))) == len(of("c.png", before))
    corrected = export(folder / "b.png.segapp", work / "out.json", "coco")
    assert contents(corrected) == contents(EXPECTED / "batch-b.png.json")
