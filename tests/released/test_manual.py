"""The examples of the manual of release 0.1.0 still run. The text files hold them, by page."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from segapp._cli import main

COMMANDS = """
segment photo.jpg --seeds seeds.png -o mask.png
segment photo.jpg --box 40,30,420,310 --area 1::25% -o mask.png
segment photo.jpg --previous rough.png --seeds fixes.png -o mask.png
export photo.jpg.segapp --format coco -o photo.json
export mask.png --image photo.jpg --format labelme -o photo.json
export photos/ --format yolo -o dataset/
measure mask.png --image sample.tif -o sizes.csv
measure sample.tif.segapp -o sizes.csv --objects objects.tif
batch sample.tif.segapp micrographs/ -o results/
cutout photo.jpg --mask mask.png -o object.png
cutout photo.jpg.segapp --crop -o object.webp
"""


@pytest.mark.parametrize(
    "page", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda it: it.stem
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(page.read_text("utf-8"), page.name, "exec"), {})


def test_commands(tmp_path, monkeypatch):
    """On projects that the release saved."""
    monkeypatch.chdir(tmp_path)
    saved = Path(__file__).parents[1] / "session" / "version-1"
    for name in ("discs.png", "cells.tif"):
        shutil.copy(saved / name, name)
    shutil.copy(saved / "open.segapp", "photo.jpg.segapp")
    shutil.copy(saved / "similar.segapp", "sample.tif.segapp")
    shutil.copytree(saved / "set", "photos")
    Path("micrographs").mkdir()
    shutil.copy("cells.tif", "micrographs")
    disc = np.hypot(*(np.indices((320, 440)) - np.reshape((170, 230), (2, 1, 1)))) < 90
    seeds = np.zeros(disc.shape, np.uint8)
    seeds[170, 200:260], seeds[20, 20:400] = 1, 2
    Image.fromarray(disc * np.uint8(150) + 40).save("photo.jpg")
    Image.fromarray(disc * np.uint16(900)).save("sample.tif")
    for name, ids in (("seeds", seeds), ("fixes", seeds == 1), ("rough", np.roll(disc, 9))):
        Image.fromarray(ids.astype(np.uint8)).save(f"{name}.png")
    for command in COMMANDS.strip().splitlines():
        words = command.split()
        assert main(words) == 0, command
        assert Path(words[words.index("-o") + 1]).exists(), command
