"""Work that release 1 saved, against what that release exported and measured from it."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pycocotools.coco import COCO

from segapp._cli import main
from segapp._io.importing.single import read_annotation
from segapp._model.accepting import reopened
from segapp._model.labels import BACKGROUND_MARK
from segapp._model.prompts import AreaLimit
from segapp._session.dataset import Dataset
from segapp._session.storage.project import load_saved, save_snapshot
from tests.session.states import NAME, block, full_state

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")
SAMPLES = Path(__file__).with_name("version-1")
KINDS = sorted(path.stem for path in (SAMPLES / "expected").glob("*.csv"))


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(SAMPLES, tmp_path / "work"))


def run(command, source, out, *flags):
    assert not main([command, str(source), "-o", str(out), *flags])
    return out


def objects_in(path):
    coco = COCO(path)
    return sorted(
        (
            coco.imgs[it["image_id"]]["file_name"],
            it["category_id"],
            coco.cats[it["category_id"]]["name"],
            coco.annToMask(it).tobytes(),
        )
        for it in coco.anns.values()
    )


def rows_in(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("kind", KINDS)
def test_the_mask_is_the_same(folder, kind):
    out = run("export", folder / f"{kind}.segapp", folder / "out.png", "--format", "png")
    expected = Image.open(SAMPLES / f"expected/{kind}.png")
    assert (np.array(Image.open(out)) == np.array(expected)).all()


@pytest.mark.parametrize("kind", sorted({*KINDS} - {"similar"}))
def test_the_objects_are_the_same(folder, kind):
    out = run("export", folder / f"{kind}.segapp", folder / "out.json", "--format", "coco")
    assert objects_in(out) == objects_in(SAMPLES / f"expected/{kind}.json")


@pytest.mark.parametrize("kind", KINDS)
def test_the_measurements_are_the_same(folder, kind):
    rows = rows_in(run("measure", folder / f"{kind}.segapp", folder / "out.csv"))
    expected = rows_in(SAMPLES / f"expected/{kind}.csv")
    assert [{key: row[key] for key in expected[0]} for row in rows] == expected


def test_what_measure_split_is_split_in_the_list_too(folder):
    state = load_saved(folder / "similar.segapp").state
    rows = rows_in(SAMPLES / "expected/similar.csv")
    assert [it.mask.area for it in state.objects][: len(rows)] == [
        int(row["area_px"]) for row in rows
    ]
    assert state.left_out == (((60, 0), (72, 96)),) and state.extras["cutout"]["edge"] == 3


@pytest.mark.parametrize("kind", [*KINDS, "every-key"])
def test_it_is_saved_again_whole(folder, kind):
    snapshot = load_saved(folder / f"{kind}.segapp")
    save_snapshot(snapshot, folder / "again.segapp")
    assert load_saved(folder / "again.segapp").state == snapshot.state


def test_accepted_objects_keep_their_marks(folder):
    state = load_saved(folder / "accepted.segapp").state
    work = reopened(state, [state.objects.at(48, 54)[0].number]).prompts
    assert work.strokes.at(48, 54) == 7 and work.strokes.at(50, 3) == BACKGROUND_MARK


def test_every_key_is_read(folder):
    state, today = load_saved(folder / "every-key.segapp").state, full_state()
    for name in ("strokes", "pins", "mask", "base", "box", "aparts"):
        assert getattr(state.prompts, name) == getattr(today.prompts, name)
    assert state.prompts.areas == (AreaLimit(1, None, 120), AreaLimit(300, 5, 5))
    assert (state.labels, state.labels[2].name) == (today.labels, NAME)
    assert state.ignore == block(100, 110, 1) and state.settings.keep_out


def test_a_clash_is_said_at_export(folder, capsys):
    run("export", folder / "clash.segapp", folder / "out.png", "--format", "png")
    assert "does not follow the latest marks and constraints" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["export", "measure", "cutout"])
def test_a_changed_image_is_refused(folder, capsys, command):
    Image.open(folder / "discs.png").rotate(180).save(folder / "discs.png")
    out = folder / ("out.csv" if command == "measure" else "out.png")
    flags = ["--format", "png"] * (command == "export")
    assert main([command, str(folder / "open.segapp"), "-o", str(out), *flags])
    assert "discs.png has changed" in capsys.readouterr().err and not out.exists()


def test_a_folder_keeps_its_statuses_and_objects(folder):
    dataset = Dataset(folder / "set")
    assert [*map(dataset.status, dataset.names)] == ["done", "in progress", "done", "new"]
    assert (dataset.current, dataset.retired) == ("b.png", {2})
    out = run("export", folder / "set", folder / "out.json", "--format", "coco")
    assert objects_in(out) == objects_in(SAMPLES / "expected/set.json")
    assert len(json.loads(out.read_bytes())["images"]) == 3


def test_an_export_s_note_is_read():
    found = read_annotation(SAMPLES / "expected/open.png", None)
    assert {it.id: it.name for it in found.classes} == {1: "Object", 7: "blue 青"}
    assert read_annotation(SAMPLES / "expected/ignore.png", None).void[20, 28]
