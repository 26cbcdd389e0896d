import csv

import numpy as np
import pytest
from PIL import Image

import segapp
from segapp._cli import main
from tests.segment.test_tracking import scene


@pytest.fixture
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places = [{3: (25, 30 + 6 * t), 9: (65, 130)} for t in range(3)] + [{3: (25, 48)}]
    frames, truths = zip(*map(scene, places), strict=True)
    (tmp_path / "frames").mkdir()
    for number, frame in enumerate(frames, start=8):
        Image.fromarray(frame).save(f"frames/{number}.png")
    Image.fromarray(truths[0].astype(np.uint8)).save("frames/first.png")
    return frames, truths[0]


def test_it_writes_what_the_library_gives(clip, capsys):
    assert main(["track", "frames", "--mask", "frames/first.png", "-o", "out"]) == 0
    said = capsys.readouterr().err
    assert "Object 9 seems lost in 1 frame: 11.png." in said and "track ids" not in said
    for number, result in enumerate(segapp.track(*clip), start=8):
        assert np.array_equal(np.array(Image.open(f"out/{number}.png")), result.labels)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("frames/8.png --mask frames/first.png -o out", "is one image"),
        ("frames --mask empty.png -o out", "mask is empty"),
        ("frames --mask small.png -o out", "make it the image's size"),
        ("frames --mask frames/first.png --mask empty.png -o out", "both for the frame 8.png"),
        ("frames --mask frames/first.png -o frames", "overwrite an input"),
    ],
)
def test_bad_input(clip, capsys, arguments, message):
    Image.new("L", clip[1].shape[::-1]).save("empty.png")
    Image.new("L", (5, 5), 1).save("small.png")
    assert main(["track", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert np.array_equal(np.array(Image.open("frames/9.png")), clip[0][1])


@pytest.mark.parametrize(
    "masks", ["--mask 10.png=marks/10.png --mask 2=marks/9.png", "--mask marks"]
)
def test_marks_on_any_frames_keep_their_ids(clip, tmp_path, masks):
    (tmp_path / "frames/first.png").unlink()
    (tmp_path / "marks").mkdir()
    marks = {1: scene({3: (25, 36)})[1], 2: scene({9: (65, 130)})[1]}
    for index, mask in marks.items():
        Image.fromarray(mask.astype(np.uint8)).save(f"marks/{8 + index}.png")
    assert main(["track", "frames", *masks.split(), "-o", "out"]) == 0
    for number, result in enumerate(segapp.track(clip[0], marks), start=8):
        assert np.array_equal(np.array(Image.open(f"out/{number}.png")), result.labels)
    assert set(np.unique(Image.open("out/8.png"))) == {0, 3, 9}


def test_linked_cells_have_their_speed_and_their_parent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    masks = np.zeros((3, 30, 60), np.uint8)
    masks[0, 10:20, 12:28], masks[1, 10:20, 15:31] = 5, 2
    masks[2, 10:20, 12:20], masks[2, 10:20, 26:34] = 8, 9
    for folder in ("frames", "masks"):
        (tmp_path / folder).mkdir()
        for time, mask in enumerate(masks):
            Image.fromarray(mask * (1 if folder == "masks" else 20)).save(f"{folder}/t{time}.png")
    assert main(["link", "frames", "--from", "masks"]) == 0
    assert main(["measure", "frames", "-o", "cells.csv"]) == 0
    with (tmp_path / "cells.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["track"], row["parent_track"]) for row in rows] == [
        ("1", ""),
        ("1", ""),
        ("2", "1"),
        ("3", "1"),
    ]
    assert [float(value) for name, value in rows[1].items() if name.startswith("speed")] == [3]
    assert main(["link", "frames"]) == 1


def test_a_first_mask_that_is_named_like_a_later_frame_is_remarked_on(clip, tmp_path, capsys):
    (tmp_path / "frames/first.png").rename("10.png")
    assert main(["track", "frames", "--mask", "10.png", "-o", "out"]) == 0
    assert "give --mask 3=10.png" in capsys.readouterr().err
