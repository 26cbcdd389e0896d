import base64
import errno
import io
import json
import os
import zipfile
from dataclasses import replace

import cv2
import numpy as np
import pytest
import tifffile
import yaml
from PIL import Image
from pycocotools.coco import COCO
from scipy import ndimage

from segapp import SegappError, read_image
from segapp._io import rle
from segapp._io.annotation import Annotation, LabelClass, classes_for
from segapp._io.export import FORMATS, LabelledSet, SetItem, export_one, export_set, unique_stems
from segapp._io.importing.single import read_annotation
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask
from segapp._model.regions import numbered_objects

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")

FOR_IMAGES = [key for key in FORMATS if FORMATS[key].fits(is_volume=False)]
NAMES = ['=cmd|"a"/../b', "猫: #1 😀", "no"]
CLASSES = [LabelClass(i, name, (200, 0, 0)) for i, name in enumerate(NAMES, start=1)]


def random_mask(seed, shape=(37, 53), blur=1.5):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return np.uint8(np.digitize(field / field.std(), [-0.8, 0, 0.8]))


def with_objects(mask, numbers):
    return Annotation(mask * (numbers == 0), CLASSES, objects=numbered_objects(numbers, mask))


def many_objects(count):
    """Single pixels, each with its own id."""
    mask = np.zeros((600, 600) if count > 1000 else (40, 40), np.uint32)
    mask[::2, ::2].flat[:count] = np.arange(1, count + 1)
    return mask


@pytest.fixture
def labelled(tmp_path):
    Image.new("RGB", (53, 37), (0, 0, 100)).save(tmp_path / "phôto 图.jpg")
    return Annotation(random_mask(0), CLASSES, tmp_path / "phôto 图.jpg")


def coco_mask(path, place=0):
    coco = COCO(path)
    image = coco.dataset["images"][place]
    mask = np.zeros((image["height"], image["width"]), int)
    for record in coco.imgToAnns[image["id"]]:
        pixels = coco.annToMask(record)
        rows, columns = ndimage.find_objects(pixels)[0]
        assert record["bbox"] == [columns.start, rows.start, *pixels[rows, columns].shape[::-1]]
        assert (record["area"], record["iscrowd"]) == (pixels.sum(), 0)
        mask += pixels.astype(int) * record["category_id"]
    return mask


def yolo_mask(path, shape):
    """Drawn as Ultralytics draws it."""
    mask = np.zeros(shape, np.int32)
    for line in path.read_text().splitlines():
        label, *numbers = line.split()
        points = np.array(numbers, np.float32).reshape(-1, 2)
        assert len(points) >= 3
        assert 0 < points.min() <= points.max() < 1
        cv2.fillPoly(mask, [(points * shape[::-1]).astype(np.int32)], int(label) + 1)
    return mask


def test_runs_go_down_the_columns():
    assert rle.run_lengths(Mask.of(np.bool_([[0, 1, 1], [0, 0, 1]])), 2, 3) == [2, 1, 1, 2]


@pytest.mark.parametrize("polygons", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_pycocotools_gives_back_the_very_same_pixels(tmp_path, seed, polygons):
    mask = random_mask(seed, blur=seed % 3) if seed else np.ones((1, 9), np.uint8)
    mask = mask if seed % 2 else np.uint8(mask > 0)  # One class, full of holes.
    objects = np.uint8(mask == 2) * (seed % 4 == 1)  # One object in many pieces.
    annotation = with_objects(mask, objects)
    export_one(annotation, "coco", tmp_path / "a.json", polygons=polygons)
    assert np.array_equal(coco_mask(tmp_path / "a.json"), mask)
    assert np.array_equal(read_annotation(tmp_path / "a.json", mask.shape).mask, mask)


@pytest.mark.parametrize("seed", range(9))
def test_yolo_outlines_keep_holes(tmp_path, seed):
    mask = random_mask(seed, blur=seed % 3)
    mask = mask if seed % 2 else np.uint8(mask > 0)
    report = export_one(Annotation(mask, CLASSES), "yolo", tmp_path / "out")
    assert np.array_equal(yolo_mask(tmp_path / "out/labels/image.txt", mask.shape), mask)
    assert "an error of 0.00%" in report.notes[-1]


def test_yolo_bridges_the_parts_of_an_object_and_states_the_error(tmp_path):
    mask = np.zeros((20, 40), np.uint8)
    mask[5:15, 2:12] = mask[5:15, 20:30] = 1
    report = export_one(with_objects(mask, mask), "yolo", tmp_path)
    assert len((tmp_path / "labels/image.txt").read_text().splitlines()) == 1
    wrong = (yolo_mask(tmp_path / "labels/image.txt", mask.shape) != mask).sum()
    assert 0 < wrong < 12
    assert f"{wrong} of 200" in report.notes[-1]


def test_an_indexed_png_has_a_whole_palette_and_marks_void(labelled, tmp_path):
    void = np.eye(37, 53, dtype=bool)
    export_one(replace(labelled, void=void), "png", tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert (image.mode, len(image.getpalette())) == ("P", 768)
        assert np.array_equal(image, np.where(void, 255, labelled.mask))


@pytest.mark.parametrize("name", ["png.png", "tiff.tif", "labelme.json", "coco.json"])
def test_names_and_pixel_size_come_back(labelled, tmp_path, name):
    void = np.eye(37, 53, dtype=bool)
    annotation = replace(labelled, geometry=Geometry((0.5, 0.25), "µm"), void=void)
    export_one(annotation, name.split(".")[0], tmp_path / name)
    back = read_annotation(tmp_path / name, (37, 53))
    assert np.array_equal(back.mask, labelled.mask * ~void)
    assert name == "coco.json" or np.array_equal(back.void, void)
    assert [label.name for label in back.classes] == NAMES
    assert repr(back.pixel_size) == "PixelSize(0.25, 0.5, 'µm')"


@pytest.mark.parametrize(("count", "dtype"), [(200, "u1"), (300, "u2"), (70_000, "u4")])
def test_a_tiff_is_as_deep_as_its_ids_and_calibrated_for_fiji(tmp_path, count, dtype):
    mask = many_objects(count)
    export_one(
        Annotation(mask, [], geometry=Geometry((0.65, 0.65), "µm")), "tiff", tmp_path / "a.tif"
    )
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.asarray().dtype == dtype
        assert np.array_equal(tiff.asarray(), mask)
        assert tiff.imagej_metadata["unit"] == "um"
        assert tiff.pages[0].resolution == pytest.approx((1 / 0.65,) * 2)
    assert read_image(tmp_path / "a.tif").pixel_size == pytest.approx(0.65)


def test_ids_above_255_never_wrap(tmp_path):
    mask = many_objects(300)
    annotation = Annotation(mask, classes_for(mask, {}, {}))
    readers = {
        "png": Image.open,
        "npy": np.load,
        "coco": coco_mask,
        "yolo": lambda out: yolo_mask(out / "labels/image.txt", mask.shape),
        "voc": lambda out: Image.open(out / "SegmentationClass/image.png"),
        "cvat": lambda out: cvat_names(out)[0],
    }
    for key, read in readers.items():
        export_one(annotation, key, tmp_path / key)
        assert np.array_equal(read(tmp_path / key), mask), key
    assert np.array_equal(Image.open(tmp_path / "voc/SegmentationObject/image.png"), mask)
    with pytest.raises(SegappError, match="tiff or npy"):
        export_one(Annotation(np.uint32([[70_000]]), []), "png", tmp_path / "a.png")


def test_class_255_is_not_confused_with_void(tmp_path):
    annotation = Annotation(np.uint8([[255, 1, 0]]), [], void=np.bool_([[0, 0, 1]]))
    export_one(annotation, "png", tmp_path / "a.png")
    assert np.asarray(Image.open(tmp_path / "a.png")).tolist() == [[255, 1, 65535]]
    export_one(replace(annotation, void=None), "png", tmp_path / "a.png")
    assert read_annotation(tmp_path / "a.png", None).mask.tolist() == [[255, 1, 0]]


def cvat_names(path):
    """Each pixel's line in the label map, found by colour as CVAT does, and the lines' names."""
    with zipfile.ZipFile(path) as archive:
        lines = archive.read("labelmap.txt").decode().splitlines()
        stem = archive.read("ImageSets/Segmentation/default.txt").decode().strip()
        picture = Image.open(io.BytesIO(archive.read(f"SegmentationClass/{stem}.png")))
    rows = [line.split(":") for line in lines if not line.startswith("#")]
    assert {len(row) for row in rows} == {4}
    places = {row[1]: place for place, row in enumerate(rows)}
    colours = np.asarray(picture.convert("RGB")).tolist()
    return [[places[",".join(map(str, c))] for c in row] for row in colours], [r[0] for r in rows]


def test_cvat_tells_classes_of_one_colour_apart(labelled, tmp_path):
    report = export_one(labelled, "cvat", tmp_path / "a.zip")
    places, names = cvat_names(tmp_path / "a.zip")
    assert np.array_equal(places, labelled.mask)
    assert names == ["background", NAMES[0], NAMES[1].replace(":", "꞉"), "no"]
    assert "cannot hold the name" in report.notes[0]


def test_names_stay_text_in_yaml_and_file_names(labelled, tmp_path):
    export_one(labelled, "yolo", tmp_path / "yolo")
    names = yaml.safe_load((tmp_path / "yolo/data.yaml").read_bytes())["names"]
    assert names == dict(enumerate(NAMES))
    files = export_one(labelled, "binary", tmp_path / "binary").files
    assert sorted(files) == sorted((tmp_path / "binary").glob("[!.]*"))
    for class_id, path in enumerate(files, start=1):
        assert np.array_equal(Image.open(path), 255 * (labelled.mask == class_id))


def test_labelme_masks_have_inclusive_corners(labelled, tmp_path):
    export_one(labelled, "labelme", tmp_path / "out/a.json")
    document = json.loads((tmp_path / "out/a.json").read_text())
    assert document["imageData"] is None
    assert (tmp_path / "out" / document["imagePath"]).samefile(labelled.image_path)
    mask = np.zeros((document["imageHeight"], document["imageWidth"]), int)
    for shape in document["shapes"]:
        (left, top), (right, bottom) = shape["points"]
        pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(shape["mask"])))).astype(bool)
        mask[top : bottom + 1, left : right + 1][pixels] = NAMES.index(shape["label"]) + 1
    assert np.array_equal(mask, labelled.mask)


def test_an_overlay_tints_the_labels_only(labelled, tmp_path):
    export_one(labelled, "overlay", tmp_path / "a.png")
    red = np.asarray(Image.open(tmp_path / "a.png"))[..., 0]
    assert np.array_equal(red > 50, labelled.mask > 0)


@pytest.mark.parametrize(("key", "folder"), [("voc", "JPEGImages"), ("yolo", "images")])
def test_a_rotated_photo_is_copied_upright_to_match_its_mask(tmp_path, key, folder):
    exif = Image.Exif()
    exif[274] = 6
    Image.new("RGB", (37, 53)).save(tmp_path / "a.jpg", exif=exif)
    export_one(Annotation(random_mask(0), CLASSES, tmp_path / "a.jpg"), key, tmp_path / "out")
    with Image.open(tmp_path / "out" / folder / "a.jpg") as copy:
        assert (copy.size, copy.getexif().get(274, 1)) == ((53, 37), 1)


@pytest.fixture
def items(tmp_path):
    def item(seed, name):
        path = tmp_path / "set" / name
        path.parent.mkdir(exist_ok=True)
        Image.new("RGB", (53, 37), (seed * 50, 0, 0)).save(path)
        return SetItem(name, lambda: Annotation(random_mask(seed), CLASSES, path))

    return [item(seed, name) for seed, name in enumerate(["a.jpg", "a.png", "sub/a.png"])]


@pytest.mark.parametrize("key", FOR_IMAGES)
def test_images_of_one_stem_never_collide(items, tmp_path, key):
    out = tmp_path / f"out{FORMATS[key].set_suffix}"
    report = export_set(LabelledSet([*items, SetItem("new.jpg", lambda: None)], CLASSES), key, out)
    assert report.count == 3
    if key == "coco":
        assert all(np.array_equal(coco_mask(out, i), random_mask(i)) for i in range(3))
        return
    names = zipfile.ZipFile(out).namelist() if key == "cvat" else list(map(str, report.files))
    assert len(set(names)) == len(names)
    assert all(
        any(stem in name.replace("_RoiSet", "") for name in names)
        for stem in ("a_jpg.", "a_png.", "sub/a.")
    )


def test_stems_differ_on_a_disk_that_ignores_case():
    stems = unique_stems(["a.jpg", "A.JPG", "a.png", "a_png.png", "b.c.tif"])
    assert len({stem.lower() for stem in stems}) == 5
    assert stems[3:] == ["a_png", "b.c"]


def test_touching_objects_of_one_class_stay_apart(tmp_path):
    annotation = with_objects(np.uint8([[1, 1, 1, 0, 1]]), np.uint8([[9, 9, 4, 0, 0]]))
    export_one(annotation, "coco", tmp_path / "a.json")
    assert sorted(a["area"] for a in COCO(tmp_path / "a.json").anns.values()) == [1, 1, 2]


@pytest.mark.parametrize("key", ["coco", "cvat", "voc"])
def test_a_cancelled_export_leaves_nothing(items, tmp_path, key):
    report = export_set(
        LabelledSet(items, CLASSES), key, tmp_path / "out", progress=lambda done, _: done == 2
    )
    assert report.cancelled
    assert [path.name for path in tmp_path.iterdir()] == ["set"]


def test_a_bad_image_is_skipped_with_a_note(items, tmp_path):
    (tmp_path / "set/a.png").write_text("broken")
    report = export_set(LabelledSet(items, CLASSES), "voc", tmp_path / "out")
    assert report.notes[0].startswith("Skipped a.png")
    listed = (tmp_path / "out/ImageSets/Segmentation/trainval.txt").read_text()
    assert listed.split() == ["a_jpg", "sub/a"]


def test_source_images_are_never_written_to(items, tmp_path):
    before = (tmp_path / "set/sub/a.png").read_bytes()
    with pytest.raises(SegappError, match="overwrite an input"):
        export_set(LabelledSet(items, CLASSES), "png", tmp_path / "set")
    with pytest.raises(SegappError, match="overwrite an input"):
        export_one(items[2].load(), "png", tmp_path / "set/sub")
    assert (tmp_path / "set/sub/a.png").read_bytes() == before
    assert sorted(path.name for path in (tmp_path / "set").iterdir()) == ["a.jpg", "a.png", "sub"]


@pytest.mark.parametrize(("code", "cause"), [(errno.ENOSPC, "full"), (errno.EROFS, "read-only")])
def test_a_failed_write_keeps_the_old_file(labelled, tmp_path, monkeypatch, code, cause):
    def fail(_):
        raise OSError(code, os.strerror(code))

    (tmp_path / "a.png").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(SegappError, match=cause):
        export_one(labelled, "png", tmp_path / "a.png")
    assert (tmp_path / "a.png").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("key", FOR_IMAGES)
def test_an_empty_mask_exports(labelled, tmp_path, key):
    empty = replace(labelled, painted=0 * labelled.mask)
    assert all(path.exists() for path in export_one(empty, key, tmp_path / "out").files)
