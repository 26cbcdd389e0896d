"""Boxes, attributes, tracks and corners in other tools' files."""

import json
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
import yaml
from PIL import Image
from skimage import data

from segapp._io.annotation import LabelClass
from segapp._io.export import export_one
from segapp._io.importing.single import read_annotation
from segapp._model import by_hand, edits
from segapp._model.mask import Mask
from segapp._model.object import Object
from segapp._session.dataset import Dataset
from segapp._session.origin import Origin
from segapp._session.set_writer import SetWriter
from segapp._session.storage.loading import imported_state
from tests.cli.sets import SHAPE, areas_in, box, categories_in, coco, photo, save, stripes, write

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")
TO_COCO = "--format coco -o out.json"
HEIGHT, WIDTH = SHAPE
# Left, top, right and bottom. One is a single pixel, and two reach the image's edges.
BOXES = [("cat", (4, 6, 20, 18)), ("dog", (30, 0, 56, 40)), ("cat", (0, 39, 1, 40))]


def records():
    return json.loads(Path("out.json").read_text())["annotations"]


def write_boxes(kind):
    photo("set/a.jpg")
    if kind == "coco":
        boxes = [
            (1 + (name == "dog"), [], {"bbox": [x0, y0, x1 - x0, y1 - y0]})
            for name, (x0, y0, x1, y1) in BOXES
        ]
        write("in/a.json", coco({"a.jpg": boxes}, {1: "cat", 2: "dog"}))
    elif kind == "yolo":
        lines = [
            f"{int(name == 'dog')} {(x0 + x1) / 2 / WIDTH:g} {(y0 + y1) / 2 / HEIGHT:g} "
            f"{(x1 - x0) / WIDTH:g} {(y1 - y0) / HEIGHT:g}"
            for name, (x0, y0, x1, y1) in BOXES
        ]
        write("in/labels/a.txt", "\n".join(lines))
        write("in/data.yaml", "names: [cat, dog]")
    elif kind == "voc":
        objects = "".join(
            f"<object><name>{name}</name><bndbox><xmin>{x0 + 1}</xmin><ymin>{y0 + 1}</ymin>"
            f"<xmax>{x1}</xmax><ymax>{y1}</ymax></bndbox></object>"
            for name, (x0, y0, x1, y1) in BOXES
        )
        write("in/Annotations/a.xml", f"<annotation><filename>x</filename>{objects}</annotation>")
    elif kind == "labelme":
        shapes = [
            {"label": name, "shape_type": "rectangle", "points": [[x1 - 1, y1 - 1], [x0, y0]]}
            for name, (x0, y0, x1, y1) in BOXES
        ]
        write("in/a.json", {"shapes": shapes})
    else:
        write_cvat(
            "".join(
                f'<box label="{name}" xtl="{x0}" ytl="{y0}" xbr="{x1}" ybr="{y1}"/>'
                for name, (x0, y0, x1, y1) in BOXES
            )
        )


def write_cvat(shapes, labels=""):
    write(
        "in/annotations.xml",
        f"<annotations><meta><job><labels>{labels}</labels></job></meta>"
        f'<image name="a.jpg" width="{WIDTH}" height="{HEIGHT}">{shapes}</image></annotations>',
    )


@pytest.mark.parametrize("kind", ["coco", "yolo", "voc", "labelme", "cvat"])
def test_every_box_becomes_a_proposal_with_its_box_as_the_prompt(segapp, kind):
    write_boxes(kind)
    state = (
        Dataset(Path("set")).opened(Origin(Path("in").absolute())).load("a.jpg", {}).snapshot.state
    )
    names = {label.id: label.name for label in state.labels}
    assert [(names[obj.class_id], obj.owed.prompts.box.rect) for obj in state.objects] == BOXES
    assert {obj.proposer for obj in state.objects} == {"import"}

    segapp("export set --from in --format yolo-boxes -o out")
    names = yaml.safe_load(Path("out/data.yaml").read_text())["names"]
    rows = np.loadtxt("out/labels/a.txt")
    centres, sizes = rows[:, 1:3] * (WIDTH, HEIGHT), rows[:, 3:] * (WIDTH, HEIGHT)
    corners = np.c_[centres - sizes / 2, centres + sizes / 2].round()
    assert [(names[row[0]], tuple(rect)) for row, rect in zip(rows, corners, strict=True)] == BOXES


@pytest.mark.parametrize("key", ["png", "yolo"])
def test_a_box_is_never_written_as_a_mask(segapp, key):
    write_boxes("voc")
    said = segapp(f"export set --from in --format {key} -o out", fails=True)
    assert "boxes and no outlines" in said
    write_cvat(
        '<box label="cat" xtl="1" ytl="1" xbr="9" ybr="9"/>'
        '<polygon label="cat" points="20,20;30,20;30,30;20,30"/>'
    )
    assert "1 box with no outline" in segapp(f"export set --from in --format {key} -o out")
    segapp(f"export set --from out {TO_COCO}")
    assert areas_in() == {"a.jpg": [("cat", 100)]}


def test_a_tiny_or_turned_box_is_kept_and_one_outside_is_named(segapp):
    photo("set/a.jpg")
    write_cvat(
        '<box label="a" xtl="5.2" ytl="5.2" xbr="5.3" ybr="5.2"/>'
        '<box label="a" xtl="20" ytl="18" xbr="40" ybr="22" rotation="90"/>'
        '<box label="a" xtl="70" ytl="1" xbr="80" ybr="9"/>'
    )
    assert "1 shape here with no area" in segapp(f"export set --from in {TO_COCO}")
    assert [record["bbox"] for record in records()] == [[5, 5, 1, 1], [28, 10, 4, 20]]


SQUARE = "0 0.25 0.25 0.75 0.25 0.75 0.75 0.25 0.75"


@pytest.mark.parametrize(
    ("text", "found"),
    [
        (f"{SQUARE} 0.9 1", [(560, True, 1)]),
        (f"{SQUARE} 0.9 12\n{SQUARE} 0.8 1", [(560, True, 12), (560, True, 1)]),
        (f"{SQUARE} 0.9", [(560, True, None)]),
        (f"{SQUARE} 7", [(560, True, 7)]),
        ("0 0.5 0.5 0.5 0.5 0.9 3", [(560, False, 3)]),
        ("0 0 0 1 0 1 1 0 1", [(2240, True, None)]),
        (
            f"{SQUARE}\n0 0 0 1 0 1 0.5 0.5 0.5 0.5 0.9 0 0.9 0 1",
            [(560, True, None), (1568, True, None)],
        ),
    ],
)
def test_a_yolo_prediction_s_last_numbers_are_no_corner(segapp, text, found):
    photo("a.jpg")
    write("a.txt", text)
    segapp(f"export a.txt --image a.jpg {TO_COCO}")
    assert [(r["area"], bool(r["segmentation"]), r.get("track_id")) for r in records()] == found


@pytest.mark.parametrize("points", ["[2, 2]\n0.4 0.4 0.6 0.6", "[1, 3]\n0.4 0.4 2"])
def test_yolo_keypoints_are_no_outline(segapp, points):
    shape, numbers = points.split("\n")
    photo("set/images/a.jpg")
    write("set/data.yaml", f"names: [fish]\nkpt_shape: {shape}")
    write("set/labels/a.txt", f"0 0.5 0.5 0.5 0.5 {numbers}")
    assert "keypoints and no outlines" in segapp(f"export set {TO_COCO}")
    assert [(r["bbox"], r["segmentation"]) for r in records()] == [([14, 10, 28, 20], [])]


def test_the_lists_that_data_yaml_names_are_the_split(segapp):
    for name in "abc":
        photo(f"set/images/{name}.jpg")
        write(f"set/labels/{name}.txt", SQUARE)
    write("set/lists/one.txt", "/old/place/images/a.jpg\r\n./images/c.jpg")
    write("set/two.txt", "images\\b.jpg")
    write("set/data.yaml", "names: [x]\ntrain: [lists/one.txt]\nval: /old/place/two.txt")
    assert "2 in train, 1 in val" in segapp("export set --format yolo -o out")
    assert Path("out/labels/val/b.txt").exists()


ATTRIBUTES = {"occluded": True, "disease": "rust", "spots": 3}


@pytest.mark.parametrize("there", ["coco -o t.json", "labelme -o t", "imagej -o t", "objects -o t"])
def test_attributes_pass_through_the_formats_that_have_a_place_for_them(segapp, there):
    photo("set/a.jpg")
    write_cvat(
        '<polygon label="leaf" occluded="1" points="5,5;25,5;25,25"><attribute name="disease">rust'
        '</attribute><attribute name="spots">3.0</attribute></polygon>',
        "<label><name>leaf</name><attributes><attribute><name>spots</name>"
        "<input_type>number</input_type></attribute></attributes></label>",
    )
    assert "attributes" not in segapp(f"export set --from in --format {there}")
    segapp(f"export set --from {there.split()[-1]} {TO_COCO}")
    assert records()[0]["attributes"] == ATTRIBUTES
    said = segapp("export set --from in --format yolo -o yolo")
    assert "attributes of 1 object (a.jpg): occluded, disease, spots" in said


@pytest.mark.parametrize("key", ["coco", "labelme"])
def test_an_attribute_that_was_deleted_stays_deleted(tmp_path, key):
    shape = {"label": "a", "points": [[1, 1], [9, 1], [9, 9]], "flags": {"torn": True}}
    triangle = (1, [[1, 1, 9, 1, 9, 9]], {"attributes": {"torn": True}})
    document = {"shapes": [shape]} if key == "labelme" else coco({"a": [triangle]}, {1: "a"})
    write(tmp_path / "a.json", document)
    found = read_annotation(tmp_path / "a.json", SHAPE)
    assert found.objects[0].attributes == {"torn": True}
    bare = replace(found, objects=[replace(found.objects[0], attributes=None)])
    export_one(bare, key, tmp_path / "out.json")
    assert "torn" not in (tmp_path / "out.json").read_text()


@pytest.mark.parametrize("key", ["coco", "labelme", "yolo"])
def test_a_polygon_keeps_its_corners_when_two_are_moved(tmp_path, key):
    turns = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    ring = (np.c_[np.cos(turns), np.sin(turns)] * 14 + (28, 20)).round(1)
    documents = {
        "coco": coco({"a": [(1, [ring.ravel().tolist()])]}, {1: "a"}),
        "labelme": {"shapes": [{"label": "a", "points": ring.tolist()}]},
        "yolo": "0 " + " ".join(map(str, (ring / (WIDTH, HEIGHT)).ravel())),
    }
    write(path := tmp_path / ("a.txt" if key == "yolo" else "a.json"), documents[key])
    found = read_annotation(path, SHAPE)
    state = imported_state(found)
    (obj,) = state.objects
    ring[:2] += 4
    state = by_hand.with_outline(state, obj.number, [obj.corners], [tuple(map(tuple, ring))])
    export_one(replace(found, objects=list(state.objects)), key, tmp_path / "out")
    back = read_annotation(tmp_path / "out", SHAPE)
    assert np.allclose(back.objects[0].corners, ring, atol=0.01)


def test_labelme_rounds_the_corner_of_a_mask_that_was_moved(tmp_path):
    save(tmp_path / "a.png", np.uint8(box(3, 4, 8, 6)))
    export_one(read_annotation(tmp_path / "a.png", None), "labelme", tmp_path / "a.json")
    document = json.loads((tmp_path / "a.json").read_text())
    document["shapes"][0]["points"] = [[3.6, 3.7], [7.6, 4.7]]
    write(tmp_path / "a.json", document)
    assert np.array_equal(read_annotation(tmp_path / "a.json", SHAPE).mask, box(4, 4, 9, 6))


def test_roboflow_s_masks_are_named_by_its_table(segapp):
    photo("set/train/a.rf.1.jpg")
    save("set/train/a.rf.1_mask.png", stripes(1, 2))
    write("set/train/_classes.csv", "Pixel Value, Class\n0, background\n1, oak\n2, ash")
    assert "--ids" not in segapp(f"export set {TO_COCO}")
    assert categories_in() == {1: "oak", 2: "ash"}


@pytest.mark.parametrize(("key", "out"), [("cvat", "t.zip"), ("voc", "t")])
def test_a_label_map_keeps_ids_that_are_not_its_lines(segapp, key, out):
    photo("set/a.jpg")
    categories = {3: "cup", 90: "fork", 255: "jug"}
    objects = [(i, box(n * 9, 0, n * 9 + 5, 5)) for n, i in enumerate(categories)]
    write("in.json", coco({"a.jpg": objects}, categories))
    segapp(f"export set --from in.json --format {key} -o {out}")
    segapp(f"export set --from {out} {TO_COCO}")
    assert categories_in() == categories
    assert [record["category_id"] for record in records()] == list(categories)


def test_binary_masks_keep_classes_apart_and_say_what_they_merge(segapp):
    photo("set/a.jpg")
    objects = [(1, box(0, 0, 4, 4)), (1, box(4, 4, 8, 8)), (2, box(20, 0, 23, 3))]
    write("in.json", coco({"a.jpg": objects}, {1: "a/b", 2: "a_b"}))
    said = segapp("export set --from in.json --format binary -o t")
    assert "touching objects" in said and "cannot hold “a/b”" in said
    segapp(f"export set --from t {TO_COCO}")
    assert [(record["category_id"], record["area"]) for record in records()] == [(1, 32), (2, 9)]


@pytest.mark.parametrize("kind", ["copies", "colour", "deep"])
def test_photos_are_no_annotations(segapp, kind):
    picture = data.coffee()[100:164, 200:264]
    save("set/a.png", picture)
    others = {"copies": picture, "colour": picture[::-1], "deep": picture[..., 0] * np.uint16(99)}
    save("in/a.png", others[kind])
    said = segapp(f"export set --from in {TO_COCO}", fails=True)
    assert ("the images themselves" if kind == "copies" else "looks like a photo") in said


def test_more_ids_than_there_can_be_classes_are_objects(segapp):
    photo("set/a.jpg")
    cells = np.zeros(SHAPE, np.uint16)
    cells[::2, ::2].flat[:400] = np.arange(1, 401)
    save("rough/a.png", cells)
    labels = [{"id": 65535, "name": "Background", "colour": "#0072b2", "visible": True}]
    index = {"format": "segapp data set", "version": 1, "labels": labels, "retired_ids": []}
    index |= {"done": [], "current": "a.jpg"}
    write("set/segapp-work/dataset.json", index | {"rough_masks": "../rough"})
    assert "each id is an object" in segapp(f"export set {TO_COCO}")
    assert (len(records()), len(categories_in())) == (400, 1)


@pytest.mark.parametrize("member", ["a.json", "a.roi"])
def test_a_zip_that_swells_is_refused_from_its_directory(segapp, member):
    photo("set/a.jpg")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr(member, b"0" * 100)
        archive.infolist()[0].file_size = 10**9  # Were it unpacked, it would be called damaged.
    assert "would unpack to 1,000 MB" in segapp(f"export set --from a.zip {TO_COCO}", fails=True)


@pytest.mark.skipif(
    os.name == "nt" or os.uname().sysname != "Linux", reason="needs any bytes in names"
)
@pytest.mark.parametrize(("key", "name"), [("imagej", "x" * 245), ("voc", "caf\udce9")])
def test_a_name_that_a_format_cannot_hold_costs_only_its_image(segapp, key, name):
    for stem in ("a", name):
        photo(f"set/{stem}.jpg")
        save(f"masks/{stem}.png", stripes(1))
    said = segapp(f"export set --from masks --format {key} -o out")
    assert "Skipped" in said and "Its name is" in said
    assert len(list(Path("out").rglob("a[._]*"))) == (1 if key == "imagej" else 3)


def test_rois_are_filled_as_imagej_fills_them():
    """The masks are what ImageJ 1.53t made of random ROIs of each kind."""
    folder = Path(__file__).parent / "imagej"
    found = read_annotation(folder / "RoiSet.zip", (160, 200))
    filled = np.load(folder / "filled.npz")["masks"]
    assert len(found.objects) == len(filled) == 28
    for obj, truth in zip(found.objects, filled, strict=True):
        pixels = np.zeros_like(truth)
        pixels[obj.box.slices] = obj.mask.pixels()
        assert np.array_equal(pixels, truth)


@pytest.mark.parametrize(
    ("axes", "shape", "position"),
    [
        ("TZYX", (3, 4), {"z_position": 2, "t_position": 2}),
        ("ZCYX", (8, 2), {"z_position": 6, "t_position": 1}),
        ("TYX", (8,), {"position": 6}),
    ],
)
def test_an_roi_lies_on_its_own_page_alone(segapp, axes, shape, position):
    tifffile.imwrite(
        "a.tif", np.zeros((*shape, *SHAPE), "u1"), imagej=True, metadata={"axes": axes}
    )
    square = {"roitype": roifile.ROI_TYPE.RECT, "top": 1, "left": 1, "right": 4}
    rois = [
        roifile.ImagejRoi(name="here", bottom=3, **square, **position),
        roifile.ImagejRoi(name="everywhere", bottom=2, **square),
        roifile.ImagejRoi(name="0001-0009-0002", bottom=9, **square),
    ]
    roifile.roiwrite("in.zip", rois)
    for page, areas in ((6, [6, 3]), (2, [3])):
        segapp(f"export in.zip --image a.tif --page {page} {TO_COCO}")
        assert [record["area"] for record in records()] == areas
    segapp("export in.zip --image a.tif --page 6 --format imagej -o out.zip")
    written = roifile.roiread("out.zip")[0]
    keys = ("position", "z_position", "t_position")
    assert {key: value for key in keys if (value := getattr(written, key))} == position


def test_a_project_that_the_set_s_list_does_not_know_brings_its_class(segapp):
    photo("set/a.jpg")
    photo("set/b.jpg")
    for name, kind in (("a.jpg", "emu"), ("b.jpg", "yak")):
        with SetWriter(Dataset(Path("set"))) as writer:
            (class_id,) = writer.add_classes([LabelClass.of(1, kind)]).values()
            new = [Object(1, class_id, Mask.of(box(0, 0, 3, 3)))]
            writer.change(name, lambda state, new=new: edits.put(state, new))
        if kind == "emu":
            older = Path("set/segapp-work/dataset.json").read_bytes()
    Path("set/segapp-work/dataset.json").write_bytes(older)
    os.utime("set/segapp-work/b.jpg.segapp", (1, 1))  # As when it is restored from a backup.
    segapp(f"export set {TO_COCO}")
    assert areas_in() == {"a.jpg": [("emu", 9)], "b.jpg": [("yak", 9)]}


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_photo_that_exif_turns_has_its_upright_size(segapp, name):
    exif = Image.Exif()
    exif[274] = 6
    Path("set").mkdir()
    Image.new("RGB", SHAPE).save(f"set/{name}", exif=exif)
    write("in.json", coco({name: [(1, box(50, 0, 56, 2))]}, {1: "emu"}))
    segapp(f"export set --from in.json {TO_COCO}")
    assert areas_in() == {name: [("emu", 12)]}
