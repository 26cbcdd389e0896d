import json
import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from segapp import Dataset, Project, SegappError
from segapp._cli import main
from tests.io.test_scans import random_scan, write_series
from tests.measure.cells import cells
from tests.measure.particles import discs, read_csv


@pytest.fixture
def truths():
    """A folder of three images, of which a script has labelled two."""
    Path("set").mkdir()
    truths = {f"{name}.tif": cells(f"set/{name}.tif", n, 3, 2) for n, name in enumerate("abc")}
    dataset = Dataset.open("set")
    for name in ("a.tif", "c.tif"):
        project = dataset[name]
        project.add_instances(truths[name].nuclei, "nucleus")
        project.add_instances(truths[name].spots, "spot")
        project.save()
    return truths


def test_a_set_yields_the_projects_that_have_work(truths):
    dataset = Dataset.open("set")
    assert (dataset.names, len(dataset)) == (["a.tif", "b.tif", "c.tif"], 2)
    assert dataset.classes == {1: "nucleus", 2: "spot"}
    for project, name in zip(dataset, ("a.tif", "c.tif"), strict=True):
        assert project.image_path.name == name
        assert np.array_equal(project.labels > 0, truths[name].nuclei > 0)
        assert np.array_equal(Project.open(f"set/{name}").instances, project.instances)
    report = dataset.export("coco", "out.json")
    assert len(json.loads(report.files[0].read_text())["images"]) == 2
    assert "b.tif" in " ".join(report.notes)


def test_an_open_set_sees_the_work_that_is_saved_later():
    Path("set").mkdir()
    truths = {name: cells(f"set/{name}", 0, 3, 2) for name in ("a.tif", "b.tif")}
    watching = Dataset.open("set")
    alone = Project.open("set/a.tif")
    alone.add_instances(truths["a.tif"].nuclei, "nucleus")
    alone.save()
    assert set(watching.measure()["image"]) == {"a.tif"} and watching.classes == {1: "nucleus"}
    in_set = Dataset.open("set")["b.tif"]
    in_set.add_instances(truths["b.tif"].spots, "spot")
    in_set.save()
    assert [project.objects[0].name for project in watching] == ["nucleus", "spot"]
    assert "b.tif" in watching and "c.tif" not in watching


def test_two_scripts_classes_do_not_clash(truths):
    first, second = Project.open("set/a.tif"), Project.open("set/b.tif")
    first.add(truths["a.tif"].spots, "dust")
    second.add(truths["b.tif"].spots, "fibre")
    first.save()
    second.save()
    dataset = Dataset.open("set")
    assert [*dataset.classes.values()] == ["nucleus", "spot", "dust", "fibre"]
    assert [dataset[name].objects[-1].name for name in ("a.tif", "b.tif")] == ["dust", "fibre"]


def test_one_table_covers_the_set_on_the_command_line_too(truths, capsys):
    shutil.copy("set/a.tif", "set/d.tif")
    copy = Project.open("set/d.tif")
    copy.add(truths["a.tif"].nuclei == 1, "nucleus")
    copy.save()
    Path("set/c.tif").write_bytes(b"no image")
    flags = ["--rule", "positive: mean_GFP > 800", "--where", "name = nucleus"]
    assert not main(["measure", "set", "-o", "t.csv", "--summary", "s.csv", *flags])
    assert "c.tif: Skipped" in capsys.readouterr().err
    rows, (summary, _) = read_csv(Path("t.csv")), read_csv(Path("s.csv"))
    assert [(row["image"], row["same_image_as"]) for row in rows[5:]] == [
        ("a.tif", ""),
        ("d.tif", "a.tif"),
    ]
    assert [row["positive"] == "1" for row in rows[:6]] == list(truths["a.tif"].positive)
    areas = [float(row["area_um2"]) for row in rows[:6]]
    found = [float(summary[f"area_um2_{key}"]) for key in ("mean", "sd", "median")]
    wanted = [statistics.mean(areas), statistics.stdev(areas), statistics.median(areas)]
    assert (summary["image"], summary["count"], found) == ("a.tif", "6", pytest.approx(wanted))
    assert json.loads(Path("t.record.json").read_text())["skipped"] == ["c.tif"]


def test_a_clips_table_has_frames_tracks_and_speeds():
    Path("clip").mkdir()
    images, annotations = [], []
    for frame in (1, 2, 3, 4):
        Image.new("L", (60, 40), frame).save(f"clip/frame_{frame}.png")
        images.append({"id": frame, "file_name": f"frame_{frame}.png", "width": 60, "height": 40})
        x, y = 3 * frame, 4 * frame
        square = {"segmentation": [[x, y, x + 8, y, x + 8, y + 8, x, y + 8]], "track_id": 7}
        annotations += [{"id": frame, "image_id": frame, "category_id": 1, **square}] * (frame != 3)
    record = {"images": images, "annotations": annotations, "categories": [{"id": 1, "name": "a"}]}
    Path("tracks.json").write_text(json.dumps(record))
    table = Dataset.open("clip", annotations="tracks.json").measure()
    assert (list(table["frame"]), list(table["track"])) == ([1, 2, 4], [7, 7, 7])
    assert list(table["speed_px"]) == pytest.approx([np.nan, 5, 5], nan_ok=True)


def test_bad_input_is_refused_in_a_sentence(truths):
    Path("new").mkdir()
    cells("new/a.tif")
    for call, message in (
        (lambda: Dataset.open("new").measure(), "labelled yet"),
        (lambda: Dataset.open("set")["z.tif"], "no image"),
        (lambda: Dataset.open("set").export("coco", "a.json", status="good"), "no status"),
        (lambda: Dataset.open("set").export("coco", "a.json", val=20), "share"),
        (lambda: Dataset.open("none"), "none"),
    ):
        with pytest.raises(SegappError, match=message):
            call()


def test_cutouts_are_one_more_export_of_a_set(capsys):
    Path("set").mkdir()
    masks = {name: discs((40 + 30 * n, 60, 20 + n)) for n, name in enumerate("ab")}
    for name, mask in masks.items():
        Image.fromarray(np.uint8(np.where(mask[..., None], (200, 40, 40), 30))).save(
            f"set/{name}.png"
        )
    dataset = Dataset.open("set")
    for name, proposed in (("a", False), ("b", True)):
        project = dataset[f"{name}.png"]
        project.add(masks[name], proposed=proposed)
        project.save()
    assert [path.name for path in dataset.export("cutout", "clear").files] == ["a.png"]
    assert np.array_equal(np.asarray(Image.open("clear/a.png"))[..., 3] > 127, masks["a"])
    flags = "--status proposed --crop --no-soft --background white --type webp".split()  # noqa: SIM905
    assert not main(["cutout", "set", "-o", "white", *flags])
    assert "2 cut-outs" in capsys.readouterr().out
    picture = np.asarray(Image.open("white/b.webp"))
    assert picture.shape == (43, 43, 3)
    assert (picture[0, 0].tolist(), picture[21, 21].tolist()) == ([255] * 3, [200, 40, 40])
    dataset["b.png"].export("cutout", "b.png")
    assert np.array_equal(np.asarray(Image.open("b.png"))[..., 3] > 127, masks["b"])


def test_a_folder_is_a_set_if_it_is_labelled_and_else_a_volumes_slices():
    masks = [np.uint8(discs((40, 60, 9 + n))) for n in range(3)]
    Path("a").mkdir()
    for number, mask in enumerate(masks):
        Image.fromarray(mask).save(f"a/{number}.png")
    assert not main(["measure", "a", "-o", "t.csv"])
    assert [int(row["voxels"]) for row in read_csv(Path("t.csv"))] == [np.sum(masks)]
    Image.fromarray(masks[1]).save("a/0_masks.png")
    assert not main(["measure", "a", "-o", "t.csv"])
    (row,) = read_csv(Path("t.csv"))
    assert (row["image"], int(row["area_px"])) == ("0.png", masks[1].sum())


def test_masks_over_time_give_a_row_for_each_object_and_page():
    masks = np.uint8([discs((40, 60, 9)), np.zeros((120, 160)), discs((9, 9, 3), (90, 60, 5))])
    tifffile.imwrite("m.tif", masks, imagej=True, metadata={"axes": "TYX"})
    values = masks * np.uint8([10, 20, 30])[:, None, None]
    tifffile.imwrite("a.tif", values, imagej=True, metadata={"axes": "TYX"})
    assert not main(["measure", "m.tif", "--image", "a.tif", "-o", "t.csv"])
    found = [(row["page"], row["mean_Grey"]) for row in read_csv(Path("t.csv"))]
    assert found == [("1", "10"), ("3", "30"), ("3", "30")]


@pytest.mark.parametrize("first", ["alone", "in the set"])
def test_a_script_never_saves_over_work_that_was_begun_the_other_way(first):
    Path("set").mkdir()
    truth = cells("set/a.tif", 0, 3, 2)
    projects = [Project.open("set/a.tif"), Dataset.open("set")["a.tif"]]
    early, late = projects if first == "alone" else projects[::-1]
    early.add_instances(truth.nuclei, "nucleus")
    early.save()
    late.add_instances(truth.spots, "spot")
    with pytest.raises(SegappError, match="has changed since it was opened"):
        late.save()
    kept = Project.open("set/a.tif")
    assert np.array_equal(kept.instances, truth.nuclei) and not kept.notes


def test_a_damaged_project_stops_neither_a_loop_nor_new_work(truths):
    damaged = Path("set/segapp-work/a.tif.segapp")
    damaged.write_bytes(cut := damaged.read_bytes()[:-30])
    dataset = Dataset.open("set")
    with pytest.warns(UserWarning, match=r"Skipped a\.tif"):
        assert [project.image_path.name for project in dataset] == ["c.tif"]
    assert "damaged" in dataset.notes[-1]
    project = Project.open("set/a.tif")
    assert not project.objects and "damaged" in project.notes[0]
    project.add_instances(truths["a.tif"].nuclei, "nucleus")
    project.save()
    assert np.array_equal(next(iter(dataset)).instances, truths["a.tif"].nuclei)
    assert damaged.read_bytes() == cut and not dataset.notes
    assert not Project.open("set/a.tif").notes


@pytest.mark.parametrize("in_set", [False, True])
@pytest.mark.parametrize("fate", ["deleted", "mended"])
def test_work_beside_a_damaged_project_stays_whatever_becomes_of_that(in_set, fate):
    Path("set").mkdir()
    truth = cells("set/a.tif", 0, 3, 2)
    old = Dataset.open("set")["a.tif"] if in_set else Project.open("set/a.tif")
    old.add_instances(truth.spots, "spot")
    old.save()
    old.path.write_bytes((whole := old.path.read_bytes())[:-30])
    new = Project.open("set/a.tif")
    new.add_instances(truth.nuclei, "nucleus")
    new.save()
    old.path.unlink() if fate == "deleted" else old.path.write_bytes(whole)
    for found in (Project.open("set/a.tif"), *Dataset.open("set")):
        assert np.array_equal(found.instances, truth.nuclei)
        assert (old.path.name in " ".join(found.notes)) == (fate == "mended")
    assert len(Dataset.open("set")) == 1


@pytest.mark.parametrize("kind", ["slices", "dicom", "second series"])
def test_the_command_line_finds_a_volumes_work_by_its_folder(kind):
    Path("scan").mkdir()
    for z in range(5 * (kind == "slices")):
        Image.new("L", (7, 6), 9).save(f"scan/{z}.png")
    for number in range({"slices": 0, "dicom": 1, "second series": 2}[kind]):
        write_series(Path("scan"), random_scan(0), number + 1)
    page = 2 if kind == "second series" else None
    project = Project.open("scan", axis="depth", page=page)
    mask = np.zeros((5, 6, 7), bool)
    mask[1:3, 2:5, 1:5] = True
    project.add(mask, "liver")
    project.save()
    flags = ["--page", "2"] if page else []
    assert not main(["measure", "scan", "-o", "t.csv", *flags])
    assert [(row["name"], row["voxels"]) for row in read_csv(Path("t.csv"))] == [("liver", "24")]
    assert not main(["export", "scan", "--format", "npy", "-o", "m.npy", *flags])
    assert np.array_equal(np.load("m.npy") > 0, mask)


@pytest.mark.parametrize("text", ["", "{", "[]"])
def test_a_damaged_index_says_how_to_get_at_the_work(truths, text):
    (index := Path("set/segapp-work/dataset.json")).write_text(text)
    with pytest.raises(SegappError, match=r"rename .*dataset\.json"):
        Dataset.open("set")
    index.rename(index.with_suffix(".old"))
    dataset = Dataset.open("set")
    assert len(dataset) == 2 and dataset.classes == {1: "nucleus", 2: "spot"}
