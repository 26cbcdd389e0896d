import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pycocotools.coco import COCO

from segapp import Project, SegappError
from segapp._cli import main
from segapp._model import edits
from segapp._model.box import Box
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.rules import MeasureRules
from segapp._session.storage.locks import locked
from segapp._session.storage.project import load_saved, save_snapshot
from tests.measure.cells import cells
from tests.measure.particles import micrograph, painted_project, read_csv


@pytest.fixture
def truth():
    """A saved project with the true nuclei and spots."""
    truth = cells("cells.tif")
    project = Project.open("cells.tif")
    project.add_instances(truth.nuclei, "nucleus")
    project.add_instances(truth.spots, "spot")
    project.save()
    return truth


def test_another_models_masks_are_saved_and_come_back(truth):
    for path in ("cells.tif", "cells.tif.segapp"):
        project = Project.open(path)
        assert project.classes == {1: "nucleus", 2: "spot"}
        assert np.array_equal(project.labels, np.where(truth.spots, 2, truth.nuclei > 0))
        for obj in project.objects[:12]:
            assert (obj.class_id, obj.name, obj.proposed) == (1, "nucleus", False)
            assert np.array_equal(obj.mask, truth.nuclei[obj.box] == obj.number)
    project.remove(project.objects[0], 2)
    added = project.add(truth.nuclei == 1, "debris", proposed=True, attributes={"n": np.int8(3)})
    assert len(Project.open("cells.tif").objects) == 12 + truth.spots.max()
    project.save()
    first, *_, last = Project.open("cells.tif").objects
    assert (first.number, last.number) == (3, added.number)
    assert (last.name, last.proposed, last.attributes) == ("debris", True, {"n": 3})
    assert project.export("COCO", "out.json").files == [Path("out.json")]
    areas = [entry["area"] for entry in COCO("out.json").anns.values()]
    assert areas == [obj.mask.sum() for obj in project.objects]


@pytest.mark.parametrize("name", ["cells.tif", "cells.tif.segapp"])
def test_a_table_is_not_saved_over_an_image_or_a_project(truth, name):
    before = Path(name).read_bytes()
    with pytest.raises(SegappError, match="would overwrite"):
        Project.open("cells.tif").measure().save(name)
    assert Path(name).read_bytes() == before


def test_positive_nuclei_and_their_spots_are_counted(truth):
    table = Project.open("cells.tif").measure(
        background=4, rules={"positive": "mean GFP above 800"}, where="class = Nucleus"
    )
    assert np.array_equal(table["positive"], truth.positive)
    assert np.array_equal(table["count_spot"], truth.counts)
    assert np.array_equal(table["mean_GFP"], table["mean_intensity_2"])
    assert table["background_GFP"] == pytest.approx(100, abs=3)
    assert table.summary()["count_positive"] == [truth.positive.sum()]
    spots = Project.open("cells.tif").measure(background=2, where="name = spot")
    assert np.array_equal(np.bincount(spots["parent"], minlength=13)[1:], truth.counts)
    assert spots["background_FISH"] == pytest.approx(250, abs=12)


def test_the_columns_are_the_csvs_and_the_record_repeats_them(truth, capsys):
    flags = ["--min-area", "30", "--background", "3", "--rule", "big: area_nm2 > 2.4e8"]
    assert not main(["measure", "cells.tif.segapp", "-o", "t.csv", *flags])
    rows, record = read_csv(Path("t.csv")), json.loads(Path("t.record.json").read_text())
    table = Project.open("cells.tif").measure(**record["rules"])
    assert list(table) == list(rows[0]) and len(rows) == 12
    for name, cells_ in table.items():
        written = [row[name] for row in rows]
        is_text = cells_.dtype == object
        assert list(cells_) == (written if is_text else pytest.approx(list(map(float, written))))
    assert np.array_equal(table["big"], table["area_um2"] > 240) and 0 < table["big"].sum() < 12
    assert f"big: {table['big'].sum()} of 12" in capsys.readouterr().out
    digest = hashlib.sha256(Path("cells.tif").read_bytes()).hexdigest()
    assert (record["images"][0]["sha256"], record["channels"]) == (digest, ["DAPI", "GFP", "FISH"])


def test_a_volume_goes_the_same_way():
    voxels = np.zeros((6, 20, 30), np.uint8)
    voxels[1:4, 2:8, 3:9], voxels[4, 8, 9], voxels[2:6, 12:18, 20:26] = 1, 1, 2
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "um"}
    tifffile.imwrite("a.tif", voxels * 100, imagej=True, resolution=(2, 2), metadata=metadata)
    project = Project.open("a.tif")
    project.add_instances(voxels)
    project.save()
    project = Project.open("a.tif")
    assert project.objects[1].box == np.s_[2:6, 12:18, 20:26]
    assert list(project.measure()["volume_um3"]) == [109 / 2, 144 / 2]
    assert list(project.measure(drop_border=True)["mean_Grey"]) == [100]
    project.export("objects", "out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), voxels)


def test_an_open_masks_pieces_keep_their_numbers():
    micrograph(image := Path("a.tif").absolute())
    project = Project.open(painted_project(image))
    first, second = project.objects
    project.remove(first)
    assert [(obj.number, obj.box) for obj in project.objects] == [(second.number, second.box)]


def test_an_open_mask_beside_objects_loses_only_the_piece_that_is_removed():
    micrograph(image := Path("a.tif").absolute())
    saved = load_saved(path := painted_project(image))
    square = Object(0, 1, Mask.of_box(Box((0, 0), (3, 3))))
    save_snapshot(replace(saved, state=edits.put(saved.state, [square])), path)
    for place in (1, 2):
        project = Project.open(path)
        expected = [(obj.number, obj.box) for obj in project.objects]
        project.remove([expected.pop(place)[0]])
        assert [(obj.number, obj.box) for obj in project.objects] == expected


def test_a_script_keeps_the_pieces_that_rules_only_hide():
    micrograph(image := Path("a.tif").absolute())
    saved = load_saved(path := painted_project(image))
    speck = saved.state.prompts.mask.filled(Box((0, 0), (2, 2)), 1)
    state = replace(saved.state.with_prompts(mask=speck), rules=MeasureRules(min_area=10))
    save_snapshot(replace(saved, state=state), path)
    project = Project.open(path)
    first, second = project.objects
    project.remove(second)
    assert [(obj.number, obj.box) for obj in project.objects] == [(first.number, first.box)]
    assert len(project.measure(min_area=0)["object"]) == 2


def test_saving_never_overwrites_other_work(truth):
    project, other = Project.open("cells.tif"), Project.open("cells.tif")
    project.remove(1)
    with locked(project.path), pytest.raises(SegappError, match="open in a window"):
        project.save()
    other.remove(2)
    other.save()
    with pytest.raises(SegappError, match="changed since"):
        project.save()
    assert [obj.number for obj in Project.open("cells.tif").objects[:2]] == [1, 3]
    cells("cells.tif", seed=1)
    with pytest.raises(SegappError, match="changed since it was labelled"):
        Project.open("cells.tif").measure()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.add(np.ones((3, 3))), "3 × 3"),
        (lambda p: p.add(p.labels * 0), "empty"),
        (lambda p: p.add(p.labels / 3), "probabilities"),
        (lambda p: p.add(p.labels, 7), "no class 7"),
        (lambda p: p.add(p.labels, "background"), "no class for an object"),
        (lambda p: p.remove(999), "no object 999"),
        (lambda p: p.export("docx", "a"), "not a format"),
        (lambda p: p.measure(where="mean_GPF > 3"), "no column.*mean_GFP"),
        (lambda p: p.measure(rules={"a": "mean_GPF > 3"}), "no column"),
        (lambda p: p.measure(rules={"name": "mean_GFP > 3"}), "another name"),
        (lambda p: p.measure(where="mean_GFP > high"), "holds numbers"),
        (lambda p: p.measure(where="bright"), "not a condition"),
        (lambda p: p.measure(background=-1), "whole number"),
        (lambda p: Project.open("."), "Dataset"),
        (lambda p: Project.open("none.png"), "none.png"),
    ],
)
def test_bad_input_is_refused_in_a_sentence(truth, call, message):
    with pytest.raises(SegappError, match=message):
        call(Project.open("cells.tif"))
