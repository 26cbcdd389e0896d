"""A whole data set in, and a training set out."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
import yaml
from PIL import Image
from pycocotools.coco import COCO

from segapp._io.export import FORMATS
from tests.cli.sets import (
    SHAPE,
    areas_in,
    blob,
    box,
    categories_in,
    coco,
    files_in,
    labelme,
    objects_in,
    photo,
    save,
    stripes,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")
TO_COCO = "--format coco -o out.json"
CATEGORIES = {3: "cup", 17: "table", 40: "unused here", 90: "猫"}
OBJECTS = {
    "a.jpg": [(3, box(10, 10, 16, 16)), (17, box(5, 5, 30, 30)), (90, box(25, 20, 50, 38))],
    "day/a.jpg": [(90, blob(1)), (17, blob(2))],
    "day/empty.png": [],
}


def labelled(objects=OBJECTS, categories=CATEGORIES):
    for name in objects:
        photo(f"set/{name}")
    write("in.json", coco(objects, categories))


def flat(objects):
    mask = np.full(SHAPE, "", object)
    for name, pixels in objects:
        mask[pixels] = name
    return mask


def as_set(objects):
    return sorted((name, pixels.tobytes()) for name, pixels in objects)


def test_the_coco_set_comes_through_unchanged(segapp, shared_data):
    source = shared_data / "coco/annotations/instances_val2017.json"
    segapp(f"export {shared_data}/coco/val2017 --from {source} {TO_COCO}")
    before, after = COCO(source), COCO("out.json")
    assert (after.anns, after.imgs, after.cats) == (before.anns, before.imgs, before.cats)


@pytest.mark.parametrize("ids", [(3, 17, 90), (0, 1, 2), (2, 70_000, 5)])
def test_coco_keeps_all_that_it_came_with(segapp, ids):
    first, second, third = ids
    document = coco(
        {
            "a.jpg": [
                (first, [[4.5, 4, 20, 5.25, 12, 19]], {"attributes": {"occluded": True}}),
                (second, box(0, 0, 30, 30), {"track_id": 8}),
                (second, blob(0), {"iscrowd": 1}),
                (first, [], {"bbox": [1, 2, 3, 4]}),
            ],
            "b.jpg": [(second, [[1, 1, 1.1, 1, 1, 1.1]])],
            "c.jpg": [],
        },
        {first: "cup", second: "cup", third: "unused"},
    )
    write("in.json", document | {"info": {"year": 2020}})
    for name in "abc":
        photo(f"set/{name}.jpg")
    said = segapp(f"export set --from in.json {TO_COCO}")
    assert "no pixel in the image" in said and "no outline" in said
    before, after = COCO("in.json"), COCO("out.json")
    assert (after.imgs, after.cats, after.dataset["info"]) == (
        before.imgs,
        before.cats,
        {"year": 2020},
    )
    assert after.anns.keys() == before.anns.keys()
    assert all(after.anns[i].items() >= record.items() for i, record in before.anns.items())


@pytest.mark.parametrize(
    "key", sorted(FORMATS.keys() - {"stl", "stl-objects", "overlay", "yolo-boxes"})
)
def test_every_format_is_read_back(segapp, key):
    labelled()
    out = f"there{FORMATS[key].set_suffix}"
    said = segapp(f"export set --from in.json --format {key} -o {out}")
    write("names.csv", "id,name\n" + "\n".join(f"{i},{name}" for i, name in CATEGORIES.items()))
    segapp(f"export set --from {out} {TO_COCO}" + " --classes names.csv" * (key == "npy"))
    before, after = objects_in("in.json"), objects_in()
    assert after.keys() == before.keys()
    keeps_overlaps = key in ("coco", "yolo", "labelme", "imagej", "binary", "slicer")
    assert ("Wholly covered, and so missing: 1 object (a.jpg)" in said) != keeps_overlaps
    for name, objects in before.items():
        if keeps_overlaps:
            assert as_set(after[name]) == as_set(objects)
        else:
            assert np.array_equal(flat(after[name]), flat(objects))
    if key in ("voc", "cvat", "objects"):  # Cut in two by the object above, it is still one.
        assert len(after["day/a.jpg"]) == 2
    assert "count from 1 in their order" in said or categories_in().items() <= CATEGORIES.items()


@pytest.mark.parametrize(
    "key", sorted(FORMATS.keys() - {"stl", "stl-objects", "overlay", "npy", "yolo-boxes"})
)
def test_one_image_s_export_is_read_back(segapp, key):
    labelled({"a.jpg": [(17, blob(3))]})
    out = f"there{FORMATS[key].suffix}"
    segapp(f"export in.json --image set/a.jpg --format {key} -o {out}")
    segapp(f"export {out} --image set/a.jpg {TO_COCO}")
    assert as_set(objects_in()["a.jpg"]) == as_set([("table", blob(3))])


def test_crowds_are_void_where_there_are_none_and_tracks_go_where_they_can(segapp):
    person, crowd = box(5, 5, 15, 15), box(0, 0, 30, 30)
    labelled({"a.jpg": [(3, person, {"track_id": 41}), (3, crowd, {"iscrowd": 1})]})
    line = "export in.json --image set/a.jpg --format"
    said = segapp(f"{line} png -o a.png")
    assert np.array_equal(Image.open("a.png"), np.where(person, 3, 255 * crowd))
    assert "void for 1 crowd" in said and "track ids of 1 object" in said
    assert "lacks 1 crowd" in segapp(f"{line} yolo -o yolo")
    assert len(Path("yolo/labels/a.txt").read_text().splitlines()) == 1
    segapp(f"{line} labelme -o a.json")
    shapes = json.loads(Path("a.json").read_text())["shapes"]
    assert [(it["label"], it["group_id"]) for it in shapes] == [("cup", 41), ("__ignore__", None)]
    for key, name in (("imagej", "a.zip"), ("objects", "a.tif"), ("labelme", "a.json")):
        segapp(f"{line} {key} -o {name}")
        segapp(f"export {name} --image set/a.jpg {TO_COCO}")
        assert [it["track_id"] for it in COCO("out.json").anns.values()] == [41]


def test_rois_enclose_the_very_pixels(segapp):
    labelled({"a.jpg": [(3, box(2, 3, 9, 7)), (90, blob(5) | box(0, 0, 1, 1))]})
    segapp("export in.json --image set/a.jpg --format imagej -o RoiSet.zip")
    rois = roifile.roiread("RoiSet.zip")
    assert [(it.name, it.group) for it in rois] == [("0001-cup", 3), ("0002-猫", 90)]
    for roi, pixels in zip(rois, (box(2, 3, 9, 7), blob(5) | box(0, 0, 1, 1)), strict=True):
        rings = roi.coordinates(multi=True)
        areas = [x @ np.roll(y, 1) - y @ np.roll(x, 1) for x, y in (it.T for it in rings)]
        assert abs(sum(areas)) / 2 == pixels.sum()


def test_imagej_s_own_shapes_are_read(segapp):
    photo("set/a.png")
    kinds, corners = roifile.ROI_TYPE, {"left": 10, "top": 10, "right": 30, "bottom": 20}
    rois = [
        roifile.ImagejRoi(roitype=it, name=it.name, **corners)
        for it in (kinds.RECT, kinds.OVAL, kinds.LINE)
    ]
    roifile.roiwrite("set/a_RoiSet.zip", rois)
    assert "1 ROI with no area" in segapp(f"export set {TO_COCO}")
    oval, rectangle = (area for _, area in areas_in()["a.png"])
    assert rectangle == 200 and oval == pytest.approx(np.pi * 50, abs=4)


def test_cvat_s_own_xml_is_read(segapp):
    photo("set/a.png")
    text = """<annotations><meta><task><labels><label><name>cat</name></label>
    <label><name>dog</name><color>#102030</color></label></labels></task></meta>
    <image name="a.png" width="56" height="40">
    <polygon label="dog" points="0,0;10,0;10,4;0,4" z_order="1"/><points label="cat" points="1,1"/>
    <mask label="cat" rle="1, 3, 2" left="20" top="5" width="3" height="2"/>
    </image></annotations>"""
    with zipfile.ZipFile("task.zip", "w") as archive:
        archive.writestr("annotations.xml", text)
    assert "1 shape" in segapp(f"export set --from task.zip {TO_COCO}")
    expected = [("cat", box(21, 5, 23, 6) | box(20, 6, 21, 7)), ("dog", box(0, 0, 10, 4))]
    assert as_set(objects_in()["a.png"]) == as_set(expected)


def test_cvat_gets_only_what_its_reader_takes(segapp):
    numbers = np.zeros(SHAPE, np.uint16)
    numbers[::2, ::2].flat[:300] = np.arange(1, 301)
    for name in ("many.jpg", "void.jpg", "twin.jpg", "twin.png", "#1.jpg"):
        photo(f"set/{name}")
        save(f"masks/{name}.png", numbers if name == "many.jpg" else stripes(1, 255))
    said = segapp("export set --from masks --ids objects --format cvat -o out.zip")
    for part in ("at most 255 objects", "no void", "twin_jpg for twin.jpg", "Skipped #1.jpg"):
        assert part in said
    with zipfile.ZipFile("out.zip") as archive:
        assert "ignored" not in archive.read("labelmap.txt").decode()
        objects = np.asarray(Image.open(archive.open("SegmentationObject/many.png")))
    assert len(np.unique(objects)) == 256 and np.array_equal(objects > 0, numbers > 0)


@pytest.mark.parametrize("beside", [True, False])
def test_labelme_names_have_one_id_in_the_whole_set(segapp, beside):
    for name, labels in {"a": ("dog", "cat"), "night/a": ("cat",), "b": ("emu", "dog")}.items():
        photo(f"set/{name}.png")
        write(f"{'set' if beside else 'labels'}/{name}.json", labelme("..\\old\\b.png", *labels))
    photo("set/new.png")
    write("set/new.json", {"exposure": 3})
    said = segapp("export set --format png -o out" + " --from labels" * (not beside))
    found = {
        name: np.asarray(Image.open(f"out/{name}"))[0, ::6][:2].tolist() for name in files_in("out")
    }
    assert found == {"a.png": [2, 1], "b.png": [3, 2], "night/a.png": [1, 0]}
    assert "Not labelled, and left out: new.png" in said


def test_labelme_shapes_that_are_not_edited_stay_as_drawn(segapp):
    document = labelme("a.png", "cat", "dog") | {"flags": {"blurred": True}}
    document["shapes"].append({"label": "nose", "shape_type": "point", "points": [[3, 3]]})
    photo("set/a.png")
    write("set/a.json", document)
    segapp("export set --format labelme -o out")
    written = json.loads(Path("out/a.json").read_text())
    assert written["flags"] == document["flags"]
    assert all(
        a.items() >= b.items() for a, b in zip(written["shapes"], document["shapes"], strict=True)
    )
    assert "overwrite an input" in segapp("export set --format labelme -o set", fails=True)


@pytest.mark.parametrize("mode", ["RGB", "P"])
@pytest.mark.parametrize("has_list", [True, False])
def test_a_colour_is_one_class_in_every_image(segapp, mode, has_list):
    navy, blue, grey, red = (0, 0, 110), (0, 0, 142), (128, 128, 128), (220, 20, 60)
    pictures = {"a": (blue, red), "b": (navy, blue, grey), "c": (grey,), "d": (blue,)}
    for name, colours in pictures.items():
        photo(f"set/{name}.jpg")
        save(f"masks/{name}.png", stripes(*colours))
        if mode == "P":  # As an optimiser leaves it.
            Image.open(f"masks/{name}.png").quantize(dither=0).save(f"masks/{name}.png")
    names = {navy: "train", blue: "car", grey: "wall", red: "person"}
    if has_list:
        rows = [f"{name}:{r},{g},{b}::" for (r, g, b), name in names.items()]
        write("masks/labelmap.txt", "\n".join(["background:0,0,0::", *rows]))
    segapp(f"export set --from masks {TO_COCO}")
    pairs = {
        (pictures[image[0]][area // 4 - 1], name)
        for image, objects in areas_in().items()
        for name, area in objects
    }
    assert len(pairs) == len(dict(pairs)) == len({name for _, name in pairs}) == 4
    assert not has_list or dict(pairs) == names


def test_255_alone_is_void_where_the_other_masks_say_so(segapp):
    for name, values in {"a": (1, 2, 255), "b": (255,)}.items():
        photo(f"set/images/{name}.jpg")
        save(f"set/masks/{name}.png", stripes(*values))
    assert "255 is void" in segapp(f"export set {TO_COCO}")
    assert areas_in() == {"images/a.jpg": [("Class 1", 4), ("Class 2", 8)], "images/b.jpg": []}
    Path("set/masks/a.png").unlink()
    segapp(f"export set {TO_COCO}")
    assert areas_in() == {"images/b.jpg": [("Object", 4)]}


@pytest.mark.parametrize("ending", ["_masks.png", "_cp_masks.tif"])
def test_label_images_beside_their_images_are_objects(segapp, ending):
    for name, count in {"a": 5, "b": 1}.items():
        photo(f"set/{name}.png")
        save(f"set/{name}{ending}", stripes(*range(1, count + 1)).astype(np.uint16))
    write("names.txt", "cell")
    for flags, name in (("", "Object"), ("--classes names.txt", "cell")):
        segapp(f"export set {flags} {TO_COCO}")
        assert areas_in() == {"a.png": [(name, 4 * n) for n in range(1, 6)], "b.png": [(name, 4)]}
    segapp(f"export set --ids classes {TO_COCO}")
    assert len(categories_in()) == 5


def test_whatever_cannot_be_used_is_reported(segapp):
    many = np.zeros(SHAPE, np.uint16)
    many.flat[:400] = np.arange(400)
    masks = {"good": stripes(2), "small": stripes(2)[:20], "many": many, "stray": stripes(2)}
    for name, mask in masks.items():
        save(f"masks/{name}.png", mask)
    write("masks/broken.json", '{"shapes": [\n{"label": }]}')
    for name in ("good", "small", "many", "broken"):
        photo(f"set/{name}.jpg")
    said = segapp(f"export set --from masks {TO_COCO}")
    assert list(areas_in()) == ["good.jpg"]
    for part in ("Skipped small.jpg", "Skipped many.jpg", "Skipped broken.jpg", "line 2", "stray"):
        assert part in said
    photo("other/z.jpg")
    assert "no annotations for" in segapp(f"export other --from masks {TO_COCO}", fails=True)


def test_an_annotation_never_goes_to_its_namesake_in_another_folder(segapp):
    for name in ("cam1/1.jpg", "cam1/2.jpg", "cam2/1.jpg"):
        photo(f"set/{name}")
    for name, value in {"cam1/1": 1, "cam2/1": 2, "cam3/2": 3}.items():
        save(f"masks/{name}.png", stripes(value))
    assert "cam3/2" in segapp(f"export set --from masks {TO_COCO}")
    assert areas_in() == {"cam1/1.jpg": [("Class 1", 4)], "cam2/1.jpg": [("Class 2", 4)]}
    segapp(f"export set/cam2 --from masks {TO_COCO}")
    assert areas_in() == {"1.jpg": [("Class 2", 4)]}
    assert "several subfolders" in segapp(f"export set --from masks/cam1 {TO_COCO}", fails=True)


def yolo_split(out):
    settings = yaml.safe_load(Path(out, "data.yaml").read_bytes())
    images = {key: files_in(Path(out, settings[key])) for key in ("train", "val")}
    for key, names in images.items():
        labels = files_in(Path(out, settings[key].replace("images", "labels")))
        assert [it[:-4] for it in labels] == [it[:-4] for it in names]
    return images


@pytest.mark.parametrize(
    ("image", "label"),
    [("images/{}/a.jpg", "labels/{}/a.txt"), ("{}/images/a.jpg", "{}/labels/a.txt")],
)
def test_a_yolo_tree_keeps_its_split_through_every_format(segapp, image, label):
    for subset, number in (("train", 0), ("valid", 2)):
        photo(f"set/{image.format(subset)}")
        write(f"set/{label.format(subset)}", f"{number} 0.25 0.25 0.75 0.25 0.75 0.5 0.25 0.5\n")
    write("set/data.yaml", "names: [no, '007', on]")
    assert "split already" in segapp("export set --val 50% --format yolo -o yolo")
    assert yolo_split("yolo") == {"train": ["a.jpg"], "val": ["a.jpg"]}
    assert (
        Path("yolo/labels/val/a.txt").read_text()
        == Path(f"set/{label.format('valid')}").read_text()
    )
    segapp("export set --format voc -o voc")
    segapp(f"export voc {TO_COCO}")
    assert sorted(areas_in().values()) == [[("no", 280)], [("on", 280)]]


def test_a_made_split_stays_as_images_are_labelled_and_is_kept_by_the_next_tool(segapp):
    names = [f"{n}.jpg" for n in range(20)]
    labelled({name: [(3, box(1, 1, 9, 9))] for name in names})
    assert "validation would use the training" in segapp(
        "export set --from in.json --format yolo -o yolo"
    )
    segapp("export set --from in.json --val 20% --format yolo -o yolo")
    whole = yolo_split("yolo")
    assert (len(whole["train"]), len(whole["val"]), len(files_in("yolo"))) == (16, 4, 41)
    labelled({name: [(17, blob(1))] for name in names[::2]})
    segapp("export set --from in.json --val 0.2 --format voc -o voc")
    lists = {it: Path(f"voc/ImageSets/Segmentation/{it}.txt").read_text().split() for it in whole}
    half = {key: sorted({*images} & {*names[::2]}) for key, images in whole.items()}
    assert {key: sorted(f"{it}.jpg" for it in stems) for key, stems in lists.items()} == half
    for key in ("coco", "png"):
        segapp(f"export set --from voc --format {key} -o {key}/out{FORMATS[key].set_suffix}")
    assert sorted(objects_in("coco/out_val.json")) == half["val"]
    Path("coco/out.json").unlink()
    for source in ("coco", "png/out"):
        segapp(f"export set --from {source} --format yolo -o again")
        assert yolo_split("again") == half


@pytest.mark.parametrize("key", ["yolo", "voc", "png", "binary", "labelme"])
def test_a_folder_holds_the_last_export_alone_and_the_user_s_files(segapp, key):
    labelled()
    segapp(f"export set --from in.json --format {key} -o out")
    edited = next(it for it in files_in("out") if "day/empty" in it)
    for name in (edited, "notes.md"):
        write(f"out/{name}", "mine")
    labelled({"a.jpg": [(3, blob(0))]}, {3: "cup"})
    said = segapp(f"export set --from in.json --format {key} -o out")
    segapp(f"export set --from in.json --format {key} -o fresh")
    assert files_in("out") == sorted([*files_in("fresh"), edited, "notes.md"])
    assert "Removed" in said


def test_an_export_inside_the_folder_does_not_join_the_set(segapp):
    labelled()
    for _ in range(2):
        segapp("export set --from in.json --format yolo -o set/yolo")
    segapp(f"export set --from in.json {TO_COCO}")
    assert list(objects_in()) == list(OBJECTS)
    assert "overwrite an input" in segapp(
        "export set --from in.json --format coco -o in.json", fails=True
    )


def test_thousands_of_objects_keep_their_numbers(segapp):
    numbers = np.zeros((120, 120), np.uint32)
    numbers[::2, ::2] = np.arange(3600).reshape(60, 60) * 19
    tifffile.imwrite("cells.tif", numbers)
    write("names.txt", "cell")
    segapp("export cells.tif --classes names.txt --format objects -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), numbers)
    segapp(f"export out.tif {TO_COCO}")
    assert (len(COCO("out.json").anns), categories_in()) == (3599, {1: "cell"})


def test_a_folder_for_each_class_gives_overlapping_objects(segapp):
    masks = {"cat/a": box(0, 0, 4, 4), "dog/a": box(2, 2, 8, 8), "dog/b": box(0, 0, 1, 1)}
    for name, pixels in masks.items():
        photo(f"set/{name[-1]}.jpg")
        save(f"masks/{name}.png", pixels)
    segapp(f"export set --from masks {TO_COCO}")
    assert areas_in() == {"a.jpg": [("cat", 16), ("dog", 36)], "b.jpg": [("dog", 1)]}


def test_black_and_white_masks_may_differ_in_their_white(segapp):
    for name, white in {"a": 1, "b": 255}.items():
        photo(f"set/{name}.jpg")
        save(f"masks/{name}.png", stripes(white))
    segapp(f"export set --from masks {TO_COCO}")
    assert areas_in() == {"a.jpg": [("Object", 4)], "b.jpg": [("Object", 4)]}


def test_a_subset_opened_alone_takes_no_other_subsets_annotations(segapp):
    objects = {name: [(3, box(1, 1, 5, 5))] for name in ("train/1.png", "train/2.png")}
    for name in (*objects, "val/1.png"):
        photo(name)
    write("train.json", coco(objects, CATEGORIES))
    assert "train/1.png" in segapp(f"export val --from train.json {TO_COCO}", fails=True)
    assert "no entry" in segapp(f"export train.json --image val/1.png {TO_COCO}", fails=True)
    segapp(f"export train --from train.json {TO_COCO}")
    assert areas_in() == {"1.png": [("cup", 16)], "2.png": [("cup", 16)]}


def test_two_categories_with_one_id_are_refused(segapp):
    photo("set/a.jpg")
    document = coco({"a.jpg": OBJECTS["a.jpg"]}, CATEGORIES)
    document["categories"].append({"id": 3, "name": "cup"})
    write("in.json", document)
    segapp(f"export set --from in.json {TO_COCO}")
    document["categories"].append({"id": 3, "name": "dog"})
    write("in.json", document)
    assert "has the id 3 too" in segapp(f"export set --from in.json {TO_COCO}", fails=True)


def test_a_yolo_class_past_the_names_is_said(segapp):
    photo("set/images/a.png")
    write("set/data.yaml", "names: [cat, dog]")
    for number in (1, 2):
        write("set/labels/a.txt", f"{number} .1 .1 .5 .1 .5 .5")
        assert ("class 2 is used" in segapp(f"export set {TO_COCO}")) == (number == 2)


def test_a_listed_image_without_a_mask_keeps_its_subset(segapp):
    for name, subset in zip("ab", ("train", "val"), strict=True):
        photo(f"voc/JPEGImages/{name}.jpg")
        write(f"voc/ImageSets/Segmentation/{subset}.txt", name)
    save("voc/SegmentationClass/a.png", stripes(1, 2))
    said = segapp("export voc --format yolo --val 50% -o out")
    assert "has a split already" in said and "no subset" not in said
    assert files_in("out/labels") == ["train/a.txt"]
