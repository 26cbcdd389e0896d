"""A class is identified by its name, its id or its colour, and never by its position."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from segapp import read_image
from segapp._base.pixel_size import convert, parse_length
from tests.cli.sets import areas_in, box, categories_in, coco, labelme, photo, save, stripes, write

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")
TO_COCO = "--format coco -o out.json"


@pytest.mark.parametrize(
    "document",
    [
        labelme("a.png", "Emu", "yak"),
        coco({"a.png": [(0, box(0, 0, 4, 1)), (1, box(6, 0, 10, 2))]}, {0: "Emu", 1: "yak"}),
    ],
)
def test_names_match_a_class_list_by_name(segapp, document):
    photo("a.png")
    write("a.json", document)
    write("names.txt", "cat\ndog\nemu")
    said = segapp(f"export a.json --image a.png --classes names.txt {TO_COCO}")
    assert categories_in() == {1: "cat", 2: "dog", 3: "emu", 4: "yak"}
    assert areas_in() == {"a.png": [("emu", 4), ("yak", 8)]}
    assert "“Emu” as “emu”" in said and "“yak” (id 4)" in said


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", "names:\n\t6: no\n\t1: cat"),
        ("a.yaml", "names: {0: background, 2: cat, 7: 'no'}"),
        ("a.txt", "7: no\n2: cat"),
        ("a.txt", "background\nN/A\ncat\nN/A\nN/A\nN/A\nN/A\nno"),
        ("a.csv", "Name;ID;R;G;B\nno;7.0;1;2;3\ncat;2;4;5;6"),
        ("a.csv", "7,no\n2,cat"),
        ("a.json", '{"7": "no", "2": "cat"}'),
        ("a.json", '{"no": 7, "cat": 2}'),
        ("a.json", '{"categories": [{"id": 7, "name": "no"}, {"id": 2, "name": "cat"}]}'),
    ],
)
def test_a_class_list_keeps_the_file_s_ids(segapp, name, text):
    save("mask.png", stripes(2, 7))
    write(name, text)
    segapp(f"export mask.png --classes {name} {TO_COCO}")
    assert categories_in().items() >= {2: "cat", 7: "no"}.items()
    assert areas_in() == {"image.png": [("cat", 4), ("no", 8)]}


def test_a_label_map_says_which_colours_are_background_and_void(segapp):
    picture = stripes((200, 0, 0), (0, 0, 0), (9, 9, 250), (70, 70, 70))
    picture[~stripes(1, 1, 1, 1).astype(bool)] = (0, 200, 0)
    save("mask.png", picture)
    write(
        "map.txt",
        "background:0,200,0::\nsea:9,9,250::\noil:0,0,0::\nbuoy:200,0,0::\nignored:70,70,70::",
    )
    segapp("export mask.png --classes map.txt --format npy -o out.npy")
    assert np.array_equal(np.load("out.npy"), stripes(3, 2, 1, 255))


@pytest.mark.parametrize(
    ("dtype", "void"),
    [("u1", 255), ("i8", 255), ("u2", 65535), ("i1", -1), ("i8", -100), ("f4", -1)],
)
def test_void_is_known_however_it_is_stored(segapp, dtype, void):
    mask = stripes(1, 3, 9).astype(dtype)
    mask[mask == 9] = void
    np.save("mask.npy", mask)
    tifffile.imwrite("mask.tif", mask)
    for name in ("mask.npy", "mask.tif"):
        assert "is void" in segapp(f"export {name} --format png -o out.png")
        assert np.array_equal(Image.open("out.png"), stripes(1, 3, 255))


@pytest.mark.parametrize(
    ("values", "names"), [((128, 255), ""), ((85, 170, 255), ""), ((1, 255), "1: a\n255: b")]
)
def test_255_is_a_class_among_spread_greys_or_if_it_is_listed(segapp, values, names):
    save("mask.png", stripes(*values))
    write("names.txt", names)
    segapp(f"export mask.png {TO_COCO}" + " --classes names.txt" * bool(names))
    assert tuple(categories_in()) == values


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_lookup_table_does_not_change_a_label_image(segapp, dtype):
    ramp = np.arange(256, dtype="u2")[::-1]
    options = (
        {"colormap": np.stack([ramp * 257] * 3)} if dtype == "u1" else {"photometric": "miniswhite"}
    )
    tifffile.imwrite("mask.tif", stripes(4, 200).astype(dtype), imagej=True, **options)
    segapp("export mask.tif --format npy -o out.npy")
    assert np.array_equal(np.load("out.npy"), stripes(4, 200))


def test_a_pickle_is_named_and_never_loaded(segapp):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.save("a_seg.npy", {"masks": Trap()})
    assert "Cellpose" in segapp(f"export a_seg.npy {TO_COCO}", fails=True)
    assert not Path("sprung").exists()


def test_a_mask_without_0_needs_its_background_named(segapp):
    photo("a.png")
    save("mask.png", np.uint8(2 - box(10, 10, 30, 30)))
    line = "cutout a.png --mask mask.png --no-soft --no-crop -o out.png"
    assert "--mask-background" in segapp(line, fails=True)
    segapp(f"{line} --mask-background 2")
    assert np.array_equal(np.asarray(Image.open("out.png"))[..., 3] > 0, box(10, 10, 30, 30))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", '{"shapes": [\n\n  {"label" "a"}]}', "line 3, column 12"),
        ("a.json", '{"shapes": [{"label": "a"', "truncated"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.json", '{"shapes": [{"label": "a"}]}', "shapes[0] lacks the key “points”"),
        ("a.json", '{"shapes": [{"label": "a", "points": [[1, "x"]]}]}', "“points”"),
        ("a.json", '{"annotations": [{"image_id": 1}], "images": []}', "“category_id”"),
        (
            "a.json",
            '{"annotations": [], "images": [{"id": 1}]}',
            "images[0] lacks the key “file_name”",
        ),
        ("a.txt", "0 .1 .1 .5 .1 .5 .5\ncat .1 .1 .5 .1 .5 .5", "line 2"),
        ("a.txt", "0 10 10 50 10 50 30", "from 0 to 1"),
        ("a.txt", "0 .5 .5", "a box is four numbers"),
        ("a.zip", "PK", "unpacked"),
    ],
)
def test_what_is_malformed_is_named(segapp, name, text, cause):
    photo("a.png")
    write(name, text)
    assert cause in segapp(f"export {name} --image a.png {TO_COCO}", fails=True)


@pytest.mark.parametrize("size", ["5e-11m", "3e12nm", "0.123456789um"])
def test_any_pixel_size_goes_into_a_tiff(segapp, size):
    save("mask.png", stripes(1))
    segapp(f"export mask.png --pixel-size {size} --format tiff -o out.tif")
    given, found = parse_length(size), read_image("out.tif").pixel_size
    assert convert(found, found.unit, given.unit) == pytest.approx(float(given), rel=1e-6, abs=0)
    line = "export mask.png --pixel-size 1e-30nm --format tiff -o out.tif"
    assert "cannot hold" in segapp(line, fails=True)


def test_names_that_differ_only_in_case_are_pointed_out_and_a_list_joins_them(segapp):
    for name, label in (("a", "Cat"), ("b", "cat")):
        photo(f"set/{name}.png")
        write(f"set/{name}.json", labelme(f"{name}.png", label))
    assert "“Cat” and “cat”" in segapp(f"export set {TO_COCO}")
    write("names.txt", "cat")
    segapp(f"export set --classes names.txt {TO_COCO}")
    assert areas_in() == {"a.png": [("cat", 4)], "b.png": [("cat", 4)]}


@pytest.mark.parametrize("limits", [":1e999%", "1e999:", "1e307%:"])
def test_an_endless_area_gets_a_sentence(segapp, limits):
    assert "too large" in segapp(f"segment a.png --area 1:{limits} -o out.png", fails=True)
