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
        ("frames --mask frames/first.png -o frames", "overwrite an input"),
    ],
)
def test_bad_input(clip, capsys, arguments, message):
    Image.new("L", clip[1].shape[::-1]).save("empty.png")
    Image.new("L", (5, 5), 1).save("small.png")
    assert main(["track", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert np.array_equal(np.array(Image.open("frames/9.png")), clip[0][1])
