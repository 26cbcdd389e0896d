import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import segapp as library
from segapp._io.annotation import LabelClass
from segapp._io.labels import write_seeds
from tests.measure.particles import SHAPE, discs

LEFT, RIGHT = discs((45, 60, 25)), discs((120, 60, 20))
PIXELS = np.where((LEFT | RIGHT)[..., None], (200, 50, 50), (60, 130, 70))
PIXELS = np.uint8(PIXELS + np.random.default_rng(0).normal(0, 4, PIXELS.shape))
SEEDS = np.uint8(discs((45, 60, 6)))
SEEDS[5:10] = 2
BASE = "segment photo.png --seeds seeds.png -o mask.png"


def save(name, pixels):
    Image.fromarray(pixels).save(name)


def mask(name="mask.png"):
    return np.asarray(Image.open(name))


@pytest.fixture(autouse=True)
def files(segapp):
    save("photo.png", PIXELS)
    save("seeds.png", SEEDS)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--background 2", {"background": 2}),
        ("--mode similar --smoothness 0.5 --p 5", {"mode": "similar", "smoothness": 0.5, "p": 5}),
        ("--form laplacian", {"form": "laplacian"}),
        ("--box 15,30,75,90 --background 2", {"box": (15, 30, 75, 90), "background": 2}),
        ("--area 1::900", {"constraints": [library.Area(1, max=900)]}),
        ("--area 1:20%:", {"constraints": [library.Area(1, min=3840)]}),
    ],
)
def test_it_gives_what_the_library_gives(segapp, flags, options):
    segapp(f"{BASE} {flags}")
    assert np.array_equal(mask(), library.segment(PIXELS, SEEDS, **options).labels)


def test_pins_and_keep_apart_hold(segapp):
    save("pins.png", np.uint8(discs((150, 110, 3))))
    a, b = discs((45, 60, 2)), discs((45, 78, 2))
    save("a.png", a)
    save("b.png", b)
    segapp(f"{BASE} --pins pins.png --apart a.png b.png")
    assert mask()[110, 150] == 1
    assert not {*mask()[a]} & {*mask()[b]}


def test_a_box_alone_is_enough(segapp):
    segapp("segment photo.png --box 95,35,145,85 -o mask.png")
    assert (mask() != RIGHT).mean() < 0.005


def test_an_imported_mask_is_corrected_with_strokes_of_one_label(segapp):
    save("old.png", LEFT)
    save("seeds.png", np.uint8(discs((120, 60, 6))))
    segapp(f"{BASE} --previous old.png")
    assert (mask() != (LEFT | RIGHT)).mean() < 0.005


def test_strokes_in_a_masks_own_colours_correct_that_label(segapp):
    colours = np.uint8([(0, 0, 0), (255, 0, 0), (0, 0, 255)])
    save("old.png", colours[LEFT + 2 * RIGHT])
    save("seeds.png", colours[2 * discs((120, 60, 6))])
    assert "#0000ff is 2" in segapp(f"{BASE} --previous old.png")
    assert np.array_equal(mask(), LEFT + 2 * RIGHT)


def test_the_windows_seeds_give_its_class_ids(segapp):
    write_seeds("seeds.png", np.uint8([0, 7, 255])[SEEDS], [LabelClass(7, "cat", (1, 2, 3))], 255)
    segapp(BASE)
    assert (mask() != 7 * LEFT).mean() < 0.005


@pytest.mark.parametrize("name", ["mask.png", "mask.tif", "mask.npy"])
def test_ids_never_wrap(segapp, name):
    save("seeds.png", np.uint16([0, 256, 1000])[SEEDS])
    segapp(f"segment photo.png --seeds seeds.png -o {name}")
    assert np.unique(np.load(name) if "npy" in name else mask(name)).tolist() == [256, 1000]


def test_a_rotated_photo_and_its_mask_agree(segapp):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(PIXELS)).save("фото.jpg", exif=exif, quality=98, subsampling=0)
    segapp("segment фото.jpg --seeds seeds.png --background 2 -o 出力/mask.png")
    assert (mask("出力/mask.png") != LEFT).mean() < 0.005


def test_a_page_of_a_dim_stack_segments_like_its_8_bit_twin(segapp):
    grey = PIXELS[..., 0]
    tifffile.imwrite("stack.tif", np.uint16([0 * grey, grey]) + 1000, photometric="minisblack")
    line = "segment stack.tif --seeds seeds.png -o mask.png"
    assert "--page" in segapp(line, fails=True)
    segapp(f"{line} --page 2")
    assert (mask() != library.segment(grey, SEEDS).labels).mean() < 0.002


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("segment gone.png --seeds seeds.png -o mask.png", "does not exist"),
        ("segment photo.png -o mask.png", "no strokes"),
        ("segment photo.png --seeds small.png -o mask.png", "4 × 3"),
        ("segment photo.png --seeds blank.png -o mask.png", "stroke"),
        ("segment photo.png --seeds one.png -o mask.png", "label"),
        ("segment photo.png --seeds seeds.png -o photo.png", "overwrite an input"),
        ("segment photo.png --seeds seeds.png -o ./seeds.png", "overwrite an input"),
        ("segment photo.png --seeds seeds.png -o mask.jpg", ".png"),
        ("segment photo.png --seeds seeds.png -o photo.png/mask.png", "Cannot write"),
        (f"{BASE} --area 1::5", "area"),
        (f"{BASE} --area 1:5", "ID:MIN:MAX"),
        (f"{BASE} --box 1,2,3", "four"),
        (f"{BASE} --smoothness nan", "number"),
        ("segmnt photo.png", "not a file or a command"),
        ("gone.png", "does not exist"),
    ],
)
def test_bad_input_gets_one_sentence(segapp, line, cause):
    save("small.png", np.ones((3, 4), np.uint8))
    save("blank.png", np.zeros(SHAPE, np.uint8))
    save("one.png", SEEDS % 2)
    before = {path: path.read_bytes() for path in Path().glob("*.png")}
    (sentence,) = segapp(line, fails=True).splitlines()
    assert cause in sentence
    assert {path: path.read_bytes() for path in Path().glob("*.png")} == before


def in_new_process(*arguments):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    environment["PYTHONPATH"] = str(Path(library.__file__).parents[1])
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


def test_commands_need_no_display_and_import_no_qt():
    done = in_new_process("-X", "importtime", "-m", "segapp", *BASE.split())
    assert done.returncode == 0, done.stderr[-500:]
    assert "segapp._io" in done.stderr
    assert "PySide6" not in done.stderr
    assert "segapp._matting" not in done.stderr
    assert in_new_process("-m", "segapp", "--version").stdout.split()[1] == library.__version__


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_the_window_says_when_there_is_no_display():
    done = in_new_process("-m", "segapp")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "no display" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="Qt brings all that it needs elsewhere")
def test_a_missing_library_is_named_with_the_command_that_installs_it(segapp, monkeypatch):
    def fail(_):
        raise OSError("libxcb-cursor.so.0: cannot open shared object file")

    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setenv("DISPLAY", "unused")
    monkeypatch.setattr("ctypes.CDLL", fail)
    assert "(libxcb-cursor.so.0); on Debian or Ubuntu, run sudo apt-get" in segapp("", fails=True)
