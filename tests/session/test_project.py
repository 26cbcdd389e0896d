import io
import json
import os
import shutil
import struct
import subprocess
import sys
import time
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from segapp import SegappError
from segapp._io.atomic import temporary_beside
from segapp._model import edits
from segapp._model.history import History
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._model.raster import Raster
from segapp._model.state import State
from segapp._session.snapshot import Snapshot, Source
from segapp._session.storage.project import load_saved, save_snapshot
from segapp._session.storage.recovery import recover
from tests.session.states import NAME, SHAPE, full_state, version_2_state

ROOT = Path(__file__).parents[2]


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "größe 画像"
    (folder / "images").mkdir(parents=True)
    Image.new("L", SHAPE[::-1]).save(folder / "images" / "a.png")
    source = Source(folder / "images" / "a.png", None, "0" * 64)
    save_snapshot(Snapshot(source, full_state()), folder / "a.segapp")
    return folder / "a.segapp"


def rewrite(project, change=lambda record: None, **parts):
    with zipfile.ZipFile(project) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    change(record := json.loads(files["project.json"]))
    with zipfile.ZipFile(project, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {**files, "project.json": json.dumps(record), **parts}.items():
            archive.writestr(name, data)


def test_everything_comes_back(project):
    state = load_saved(project).state
    assert state == full_state()
    assert (
        state.objects.owners == full_state().objects.owners and state.objects.next_number == 70_009
    )
    assert repr(state.pixel_size) == repr(full_state().pixel_size)


def test_a_project_of_version_2_still_opens():
    assert load_saved(Path(__file__).with_name("version-2.segapp")).state == version_2_state()


def test_the_parts_open_without_segapp(project):
    with zipfile.ZipFile(project) as archive:
        assert {Path(name).suffix for name in archive.namelist()} == {".json", ".jsonl", ".png"}
        assert json.loads(archive.read("project.json"))["labels"][2]["name"] == NAME
        mask = np.array(Image.open(io.BytesIO(archive.read("mask.png"))))
    assert (mask == full_state().prompts.mask.to_array()).all()


def test_a_moved_folder_finds_its_own_image_and_not_the_old_one(project, tmp_path):
    shutil.copytree(project.parent, tmp_path / "moved")
    assert load_saved(tmp_path / "moved/a.segapp").image_path == tmp_path / "moved/images/a.png"


def test_a_project_moved_alone_still_finds_its_image(project, tmp_path):
    assert load_saved(shutil.move(project, tmp_path)).image_path == project.parent / "images/a.png"


def test_a_newer_version_is_refused(project):
    rewrite(project, lambda record: record.update(version=4))
    with pytest.raises(SegappError, match="newer version"):
        load_saved(project)


def test_any_truncation_or_flipped_byte_is_refused_reported_or_harmless(project):
    data, rng = project.read_bytes(), np.random.default_rng(0)
    for at in rng.integers(0, len(data), 100).tolist():
        for broken in (data[:at], data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]):
            project.write_bytes(broken)
            try:
                loaded = load_saved(project)
                assert loaded.state == full_state() or "opens without" in loaded.notes[0]
            except SegappError as error:
                assert "a.segapp" in str(error)


@pytest.mark.parametrize(
    "change",
    [
        lambda record: record["labels"].clear(),
        lambda record: record["image"].update(shape=[20, 10**9]),
        lambda record: record["image"].update(shape=[20]),
        lambda record: record["image"].update(path=None),
    ],
)
def test_a_project_without_its_image_or_its_labels_is_refused(project, change):
    rewrite(project, change)
    with pytest.raises(SegappError):
        load_saved(project)


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda record: record.pop("prompts"), "the open marks"),
        (lambda record: record["prompts"].update(box=[1, 2]), "the open marks"),
        (lambda record: record["prompts"]["pins"]["box"][0].__setitem__(1, 290), "the open pins"),
        (lambda record: record["prompts"]["mask"].update(file="../../mask.png"), "the open mask"),
        (lambda record: record["settings"].update(p=float("nan")), "the settings"),
        (lambda record: record.update(rules=[3]), "the measuring rules"),
        (lambda record: record.update(geometry={"spacing": [-1, 0]}), "the pixel size"),
    ],
)
def test_a_damaged_part_is_left_out_and_named_and_the_file_is_kept(project, change, lost):
    rewrite(project, change)
    original, loaded = project.read_bytes(), load_saved(project)
    assert f"opens without {lost}." in loaded.notes[0]
    assert loaded.state.objects == full_state().objects
    save_snapshot(loaded, project)
    (kept,) = project.parent.glob("a.segapp.damaged-*")
    assert kept.read_bytes() == original and kept.name in loaded.notes[0]
    assert not load_saved(project).notes


@pytest.mark.parametrize(
    "change",
    [
        {"number": 0},
        {"number": "3"},
        {"class": 2},
        {"class": 0},
        {"box": [[5, 295], [15, 305]]},
        {"runs": [100]},
        {"runs": [0, 10**12]},
        {"runs": [-5, 105]},
        {"proposer": "fate"},
    ],
)
def test_a_malformed_object_costs_no_other(project, change):
    with zipfile.ZipFile(project) as archive:
        first, *others = archive.read("objects.jsonl").decode().splitlines()
    lines = [json.dumps({**json.loads(first), **change}), *others]
    rewrite(project, **{"objects.jsonl": "\n".join(lines)})
    loaded = load_saved(project)
    assert "without 1 of the objects" in loaded.notes[0]
    assert loaded.state.objects.items == full_state().objects.items[1:]


def test_bombs_are_refused_before_they_unpack(project):
    with zipfile.ZipFile(project) as archive:
        png = archive.read("mask.png")
    rewrite(project, **{"mask.png": png[:16] + struct.pack(">II", 10**6, 10**6) + png[24:]})
    assert "without the open mask" in load_saved(project).notes[0]
    rewrite(project, padding=bytes(80 * 2**20))
    with pytest.raises(SegappError, match="absurd"):
        load_saved(project)


def test_loading_writes_nothing_whatever_the_archive_names(project, tmp_path):
    rewrite(project, **{"../escaped.txt": b"x"})
    before = set(tmp_path.rglob("*"))
    assert load_saved(project).state == full_state()
    assert set(tmp_path.rglob("*")) == before


SAVE_FOR_EVER = """
import itertools, sys
from pathlib import Path
from segapp._io import project

path = Path(sys.argv[1])
record, parts = project.read_project(path)
del parts["project.json"]
parts["ballast"] = bytes(2**21)
for number in itertools.count(1):
    project.write_project(path, {**record, "extras": {"number": number}}, parts)
    print(number, flush=True)
"""


def test_kills_during_saves_never_damage_the_file(project):
    left = 0
    for number, delay in enumerate(np.random.default_rng(0).uniform(0, 0.03, 40)):
        if number >= 6 and left:
            break
        command = [sys.executable, "-c", SAVE_FOR_EVER, project]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as saver:
            last = saver.stdout.readline()
            time.sleep(delay)
            saver.kill()
            last = int((last + saver.stdout.read()).split()[-1])
        state = load_saved(project).state
        assert state.extras["number"] in (last, last + 1)
        assert replace(state, extras=full_state().extras) == full_state()
        left += len(list(project.parent.glob(".*.tmp")))
        recover(project)
        assert not list(project.parent.glob(".*.tmp"))
    assert left, "no kill came in the middle of a save"


def test_leftovers_are_cleared_unless_they_may_be_in_use(tmp_path):
    live = temporary_beside(tmp_path / "a.png")
    kept = {live, tmp_path / ".b.png.0123abcd.tmp", tmp_path / ".notes.tmp"}
    for path in (*kept, old := tmp_path / ".c.png.0123abcd.tmp"):
        path.touch()
    os.utime(old, (0, 0))
    (tmp_path / ".export.999999999-0123abcd.tmp/labels").mkdir(parents=True)
    recover(tmp_path / "a.png")
    assert set(tmp_path.iterdir()) == kept


def test_undo_memory_is_bounded():
    rng, blank = np.random.default_rng(0), State.blank((1024, 1024))
    history = History(blank)
    for _ in range(30):
        noise = Raster(blank.shape).with_array(rng.integers(0, 9, blank.shape, np.uint8))
        history.push(blank.with_prompts(mask=noise), "Noise")
    held = 0
    while history.undo_text:
        held += history.state.prompts.mask.bytes_beyond(blank.prompts.mask)
        history.undo()
    assert 30 * 2**20 < held <= 48 * 2**20


def test_a_project_of_version_3_still_opens():
    assert load_saved(Path(__file__).with_name("version-3.segapp")).state == full_state()


def test_objects_that_pack_very_well_are_not_taken_for_a_bomb(tmp_path, monkeypatch):
    monkeypatch.setattr("segapp._io.project._UNPACKED_ALLOWANCE", 1000)
    monkeypatch.setattr("segapp._io.project._BYTES_PER_PIXEL", 0)
    stripes = np.indices((40, 90, 200)).sum(0) % 2 == 0
    masks = [Mask.of(stripes[:, :, :width]) for width in (4, 200)]
    state = edits.put(State.blank(stripes.shape), [Object(0, 1, mask) for mask in masks])
    save_snapshot(Snapshot(Source(tmp_path / "a.tif", None, ""), state), tmp_path / "a.segapp")
    assert load_saved(tmp_path / "a.segapp").state == state


def test_a_version_2_volume_of_thin_layers_is_not_taken_for_a_bomb(tmp_path, monkeypatch):
    monkeypatch.setattr("segapp._io.project._UNPACKED_ALLOWANCE", 1000)
    sample = Path(__file__).with_name("version-2") / "scan.nii.gz.volume.segapp"
    project, (depth, height, width) = Path(shutil.copy(sample, tmp_path)), (12, 36, 48)
    layer = {"class": 1, "box": [0, 0, width, depth * height], "runs": [1] * depth * height * width}
    lines = "\n".join(json.dumps({"number": number, **layer}) for number in range(1, 5))
    rewrite(project, **{"objects.jsonl": lines})
    assert len(lines) > 20 * project.stat().st_size
    assert [obj.box.shape for obj in load_saved(project).state.objects] == [(12, 36, 47)] * 4
