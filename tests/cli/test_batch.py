import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from segapp import Project
from segapp._session.output import finished
from segapp._session.storage.project import load_saved, save_snapshot
from tests.measure.particles import CENTRES, discs, micrograph, painted_project, read_csv

BATCH = "batch a.tif.segapp set -o out"
TABLE = Path("out/measurements.csv")


@pytest.fixture(autouse=True)
def project(segapp):
    micrograph("a.tif")
    Path("set").mkdir()
    return painted_project(Path("a.tif").absolute())


def test_label_images_hold_the_tables_numbers_for_every_page(segapp):
    pages = []
    for count in (3, 5, 4):
        micrograph("set/b.tif", count)
        pages.append(tifffile.imread("set/b.tif"))
    tifffile.imwrite("set/stack.tif", np.stack(pages), imagej=True, metadata={"axes": "TYX"})
    shutil.copy("set/b.tif", "set/b_cp_masks.tif")
    assert "Skipped b_cp_masks.tif" in segapp(f"{BATCH} --split")
    rows = read_csv(TABLE)
    wanted = {
        "": ("b", 4),
        "1": ("stack-page1", 3),
        "2": ("stack-page2", 5),
        "3": ("stack-page3", 4),
    }
    assert len(rows) == 16
    for page, (stem, count) in wanted.items():
        areas = {int(row["object"]): int(row["area_px"]) for row in rows if row["page"] == page}
        numbers = tifffile.imread(f"out/objects/{stem}.tif")
        assert len(areas) == count
        assert areas == dict(zip(*np.unique(numbers[numbers > 0], return_counts=True), strict=True))
    assert "4 done earlier" in segapp(f"{BATCH} --split")
    segapp(f"{BATCH} --page 2")
    assert len(read_csv(TABLE)) == 9


def test_the_review_flags_doubtful_images_and_shows_outlines(segapp):
    for count in (4, 5, 6):
        micrograph(f"set/{count}.tif", count)
    tifffile.imwrite(
        "set/&empty.tif", np.random.default_rng(0).normal(400, 12, (99, 99)).astype("u2")
    )
    noise = np.random.default_rng(0).normal(0, 330, (120, 160))
    tifffile.imwrite("set/noisy.tif", (tifffile.imread("a.tif") + noise).clip(0).astype("u2"))
    said = segapp(BATCH)
    flags = {row["image"]: row["unlike"] for row in read_csv(Path("out/review.csv"))}
    assert [name for name, unlike in flags.items() if unlike] == ["&empty.tif", "noisy.tif"]
    assert "&empty.tif: nothing was found" in said and "Look at noisy.tif" in said
    assert "&amp;empty.tif: 0 objects" in Path("out/review.html").read_text()
    red, _, blue = np.int16(Image.open("out/overlays/4.jpg")).transpose(2, 0, 1)
    outline, (x, y) = red - blue > 100, CENTRES[0]
    assert outline[y, x - 10 : x - 7].any() and not outline[y, x - 6 : x + 6].any()


def test_a_copy_of_the_taught_image_agrees_with_its_project(segapp, project):
    saved = load_saved(project)
    state = replace(saved.state, settings=replace(saved.state.settings, mode="similar"))
    save_snapshot(finished(replace(saved, state=state.needing("solve"))), project)
    shutil.copy("a.tif", "set/copy.tif")
    tifffile.imwrite("set/turned.tif", tifffile.imread("a.tif")[::-1])
    segapp(f"{BATCH} --split")
    segapp(f"measure {project.name} --split -o own.csv")
    own, rows = read_csv(Path("own.csv")), read_csv(TABLE)
    assert len(own) == 6
    assert [{key: row[key] for key in own[0]} for row in rows[:6]] == own
    areas = [sorted(int(row["area_px"]) for row in part) for part in (own, rows[6:])]
    assert areas[1] == pytest.approx(areas[0], rel=0.02)


def test_a_second_project_teaches_a_second_kind(segapp):
    dark = 800 - tifffile.imread("a.tif").astype(np.float32).clip(0, 800)
    tifffile.imwrite("b.tif", dark.astype(np.uint16))
    painted_project(Path("b.tif").absolute())
    for name in "ab":
        tifffile.imwrite(f"set/{name}.tif", tifffile.imread(f"{name}.tif")[:, ::-1])
    for projects, usable in (("a.tif.segapp", [6]), ("a.tif.segapp b.tif.segapp", [6, 6])):
        segapp(f"batch {projects} set -o out")
        rows = read_csv(Path("out/review.csv"))
        assert [int(row["count"]) for row in rows if not row["unlike"]] == usable


def test_a_correction_reaches_the_table_and_outlasts_new_teaching(segapp):
    micrograph("set/b.tif", 4)
    segapp(BATCH)
    assert sorted(Path("set").iterdir()) == [Path("set/b.tif")]
    truth = discs(*((x, y, 9 + n) for n, (x, y) in enumerate(CENTRES[:4])))
    assert (np.asarray(Image.open("out/b.png")) != truth).mean() < 0.01
    own = Project.open("set/b.tif")
    redrawn = own.add(discs((*CENTRES[0], 11)))
    own.remove(own.add(discs((*CENTRES[1], 10)), proposed=True))
    own.save()
    segapp(f"{BATCH} --min-area 2")
    rows = {int(row["object"]): int(row["area_px"]) for row in read_csv(TABLE)}
    assert len(rows) == 3 and rows[redrawn.number] == discs((*CENTRES[0], 11)).sum()
    assert read_csv(Path("out/review.csv"))[0]["corrected"] == "1"


def test_the_masks_of_a_deleted_image_are_named(segapp):
    for name in ("kept", "gone"):
        micrograph(f"set/{name}.tif")
    assert "earlier run" not in segapp(BATCH)
    Path("set/gone.tif").unlink()
    assert "earlier run's masks for gone" in segapp(BATCH)
    assert {row["image"] for row in read_csv(TABLE)} == {"kept.tif"}
