import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw
from pycocotools import mask as coco_masks
from skimage.measure import grid_points_in_poly

from segapp import SegappError
from segapp._io.class_list import read_class_list
from segapp._io.importing.catalogue import Request
from segapp._io.importing.sets import read_catalogue
from segapp._io.importing.single import read_annotation
from segapp._io.polygons import fill
from segapp._io.reading import read_text

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")

SHAPE = (30, 40)


def read(tmp_path, document, image="b.jpg"):
    (tmp_path / "a.json").write_text(json.dumps(document))
    return read_annotation(tmp_path / "a.json", SHAPE, Path("/photos") / image)


def coco(*outlines, category=7):
    return {
        "images": [
            {"id": i, "file_name": f"train\\{name}.jpg", "height": 30, "width": 40}
            for i, name in enumerate("ab")
        ],
        "categories": [{"id": category, "name": "cat"}],
        "annotations": [
            {"image_id": 1, "category_id": category, "segmentation": each} for each in outlines
        ],
    }


@pytest.mark.parametrize("seed", range(30))
def test_coco_polygons_are_drawn_as_pycocotools_draws_them(tmp_path, seed):
    random = np.random.default_rng(seed)
    polygons = [random.uniform(-5, 45, 2 * n).round(seed % 3).tolist() for n in (3, 6)]
    expected = coco_masks.decode(coco_masks.merge(coco_masks.frPyObjects(polygons, *SHAPE)))
    assert np.array_equal(read(tmp_path, coco(polygons)).mask, 7 * expected)


def test_coco_gives_the_named_images_objects(tmp_path):
    runs = [{"size": SHAPE, "counts": [start, 30, 1170 - start]} for start in (0, 30)]
    found = read(tmp_path, coco(*runs, category=0))
    assert found.object_map()[0, :3].tolist() == [1, 2, 0]
    assert [(label.id, label.name) for label in found.classes] == [(1, "cat")]
    assert not read(tmp_path, coco(*runs), "a.jpg").mask.any()
    with pytest.raises(SegappError, match=r"no entry for c\.jpg"):
        read(tmp_path, coco(*runs), "c.jpg")


@pytest.mark.parametrize("spelling", [float, str])
def test_ids_survive_a_tool_that_respells_numbers(tmp_path, spelling):
    entry = {"id": spelling(5), "name": "cat", "colour": [spelling(9)] * 3}
    note = {"classes": [entry], "background": None, "void": None, "pixel_size": None}
    shape = {"label": "cat", "points": [[1, 1], [8, 1], [8, 8]]}
    (cat,) = read(tmp_path, {"shapes": [shape], "segapp": note}).classes
    assert (cat.id, cat.name, cat.colour) == (5, "cat", (9, 9, 9))


def test_a_category_without_a_name_gets_one(tmp_path):
    document = coco([[1, 1, 8, 1, 8, 8]]) | {"categories": [{"id": 7, "name": None}]}
    assert [it.name for it in read(tmp_path, document).classes] == ["Class 7"]


def test_labelme_shapes(tmp_path):
    triangle = [(-4, 2), (15, 3), (6, 14)]
    shapes = [
        ("cat", "polygon", triangle, 1),
        ("dog", "rectangle", [(45, 9), (30, 2)], None),
        ("cat", "circle", [(20, 22), (20, 27)], 1),
        ("__ignore__", "rectangle", [(0, 28), (3, 29)], None),
        ("nose", "point", [(5, 5)], None),
        ("dog", "rectangle", [(60, 60), (70, 70)], None),
    ]
    keys = ("label", "shape_type", "points", "group_id")
    found = read(tmp_path, {"shapes": [dict(zip(keys, shape, strict=True)) for shape in shapes]})
    expected = Image.new("L", SHAPE[::-1])
    draw = ImageDraw.Draw(expected)
    draw.polygon(triangle, 1, 1)
    draw.rectangle((30, 2, 45, 9), 2)
    draw.ellipse((15, 17, 25, 27), 1, 1)
    assert np.array_equal(found.mask, expected)
    assert np.array_equal(found.object_map(), expected)
    assert found.void.sum() == 8
    assert [label.name for label in found.classes] == ["cat", "dog"]


@pytest.mark.parametrize(
    "document",
    [
        [],
        {"shapes": 3},
        {"shapes": [{"label": "a", "points": [[0, 0], [1e12, 1], [3, 3]]}]},
        {"shapes": [{"label": "a", "points": [[0, 0]], "shape_type": "mask", "mask": "AAAA"}]},
        {"shapes": [], "imageHeight": 40, "imageWidth": 30},
        {"annotations": []},
        coco([]),
        coco({"size": SHAPE, "counts": [5, 10**12]}),
        coco({"size": SHAPE, "counts": "é~~~"}),
    ],
)
def test_broken_annotations_are_refused(tmp_path, document):
    with pytest.raises(SegappError, match=r"a\.json"):
        read(tmp_path, document)


def test_a_black_and_white_mask_is_one_object_class(tmp_path):
    Image.fromarray(np.eye(*SHAPE, dtype=bool)).save(tmp_path / "a.png")
    found = read_annotation(tmp_path / "a.png", SHAPE)
    assert np.array_equal(found.mask, np.eye(*SHAPE))
    assert found.classes[0].name == "Object"


def test_the_most_specific_rough_mask_is_found(tmp_path):
    for name in ("a.png", "a_jpg.png", "b_mask.tif"):
        Image.new("L", (4, 3)).save(tmp_path / name)
    request = Request(Path("/photos"), ["a.jpg", "a.tif", "b.jpg", "c.jpg"])
    found = {name: it.file.name for name, it in read_catalogue(tmp_path, request).entries.items()}
    assert found == {"a.jpg": "a_jpg.png", "a.tif": "a.png", "b.jpg": "b_mask.tif"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "__ignore__\r\n_background_\r\n cat \r\n\r\n# birds\r\ncafé au lait\r\ncat"),
        ("a.txt", "cat, café au lait"),
        ("a.txt", "1: café au lait\n0: cat"),
        (
            "a.txt",
            "# label:color_rgb:parts:actions\nbackground:0,0,0::\ncat:1,2,3::\ncafé au lait:::",
        ),
        ("a.csv", "Our classes\n\nid;Name;colour\n1;cat;#010203\n;;\n2;café au lait;"),
        ("a.csv", 'colour,label,name\n#010203,1,cat\n,2,"café\nau lait"'),
        ("a.txt", "# colours\ncat: 1, 2, 3\ncafé au lait #090909"),
        ("a.txt", "# colours\n1 2 3\tcat\n9 9 9\tcafé au lait"),
        ("a.txt", "Our classes:\ncat\ncafé au lait"),
        ("a.csv", '1,cat\n2,"café au lait"'),
        ("a.yaml", "nc: 2\nnames: ['cat', café au lait]\ntrain: x"),
        ("a.yaml", 'names:\n  0: cat # furry\n  1: "café au lait"\ntrain: x'),
        ("a.yaml", "names:\n- cat\n- café au lait"),
        ("a.yaml", 'path: "C:\\Users"\nnames:\n0: cat\n1: café au lait\nval: "D:\\x"'),
        ("a.json", '["cat", "café au lait"]'),
    ],
)
def test_class_lists_as_people_keep_them(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    listed = read_class_list(tmp_path / name)
    assert [(it.id, it.name) for it in listed.classes] == [(1, "cat"), (2, "café au lait")]
    assert [colour for colour, i in listed.colours.items() if i == 1] == [(1, 2, 3)] * (
        "colo" in text
    )
    assert any("UTF-8" in note for note in listed.notes) == (encoding == "cp1252")


def test_a_plain_list_keeps_commas_and_numbers_in_names(tmp_path):
    names = ["tench, Tinca tinca", "50 mph sign", "=sum", "#1 fan"]
    (tmp_path / "a.txt").write_text("\n".join(names))
    assert [it.name for it in read_class_list(tmp_path / "a.txt").classes] == names


@pytest.mark.parametrize(
    "content",
    [
        b"\n \n",
        b"cat:1,2,3::\ndog:1,x,3::",
        b"\x89PNG\0\0",
        "\n".join(map(hex, range(999))).encode(),
    ],
)
def test_what_is_no_class_list_is_refused(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(SegappError, match=r"a\.txt"):
        read_class_list(tmp_path / "a.txt")


@pytest.mark.parametrize("seed", range(20))
def test_a_polygon_has_the_pixels_whose_centres_it_holds(seed):
    points = np.random.default_rng(seed).uniform(-5, 45, (7, 2)).round(1)
    expected = grid_points_in_poly(SHAPE, points[:, ::-1] - 0.5)
    found, pixels = fill([points], SHAPE), np.zeros(SHAPE, bool)
    pixels[found.box.slices] = found.pixels()
    assert (pixels >= expected).all() and (pixels > expected).sum() <= 2  # Those on the outline.


def test_utf_8_is_never_taken_for_another_encoding(tmp_path):
    random = np.random.default_rng(0)
    letters = list("aZ09_ \néüßñÅœ€µ°±§“”…кошка猫犬ひび한😀αΩאע")
    for _ in range(300):
        text = "".join(random.choice(letters, random.integers(1, 12)))
        (tmp_path / "a.txt").write_bytes(text.encode())
        assert read_text(tmp_path / "a.txt", notes := []) == text and not notes
