"""Annotation files with random damage are read, or refused in one sentence."""

import json
import os
import random
import re
import time
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from segapp import SegappError
from segapp._io.annotation import Annotation, LabelClass
from segapp._io.class_list import read_class_list
from segapp._io.export import FORMATS, export_one
from segapp._io.importing.single import read_annotation
from tests.cli.sets import SHAPE, blob, coco, runs
from tests.io.test_class_tables import TABLES

ROUNDS = int(os.environ.get("SEGAPP_FUZZ_ROUNDS", "25"))
_WORD = re.compile(rb"-?[\d.]+|[A-Za-z_]+|\"[^\"]*\"")
_ODD = [
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"NaN",
    b"null",
    b"true",
    b"[]",
    b"{}",
    b'"x"',
    b"[[1]]",
    b"0.5",
]
_ODD += [b"9" * 12, b"9" * 30, b"\xff", b"\0", b"&a;", b'"\\ud800"', "²".encode(), b"65536"]
_POINTS = [4, 4, 20, 5, 12, 19]
_SHAPES = [
    {"label": "a", "shape_type": kind, "points": [[3, 4], [20, 9], [9, 30]][:count], "group_id": 1}
    | {"flags": {"x": True}, "track_id": 2}
    for kind, count in (("polygon", 3), ("rectangle", 2), ("circle", 2), ("point", 1))
]
_VIDEO = {"videos": [{"id": 1, "file_names": ["a.png"]}], "categories": [{"id": 1, "name": "a"}]}
_VIDEO["annotations"] = [
    {"id": 1, "video_id": 1, "category_id": 1, "segmentations": [[_POINTS]], "bboxes": [None]}
]
_COCO = [(1, blob(0)), (2, [_POINTS], {"attributes": {"a": 1, "track_id": 3}, "track_id": 3})]
_COCO += [(1, [], {"bbox": [1, 2, 3, 4]})]
_CVAT = (
    '<polygon label="a" points="1,1;9,1;9,9" z_order="1" group_id="1" frame="0" occluded="1">'
    '<attribute name="n">2</attribute></polygon>'
    '<box label="a" xtl="1" ytl="2" xbr="9" ybr="8" rotation="10" frame="0"/>'
    '<ellipse label="a" cx="9" cy="9" rx="3" ry="4" frame="0"/>'
    '<mask label="a" rle="1, 3" left="1" top="1" width="2" height="2" frame="0"/>'
)
TEXTS = {
    "coco.json": json.dumps(coco({"a.png": _COCO}, {1: "a", 2: "b"})),
    "videos.json": json.dumps(_VIDEO),
    "labelme.json": json.dumps({"shapes": _SHAPES, "imageHeight": 40, "flags": {"y": True}}),
    "a.txt": "0 .5 .5 .2 .2 .9 1\n1 .1 .1 .9 .1 .5 .9\n",
    "mots.txt": f"0 1001 1 40 56 {runs(blob(0))['counts']}\n"
    f"0 10000 10 40 56 {runs(blob(1))['counts']}",
    "images.xml": "<annotations><meta><job><labels><label><name>a</name><color>#102030</color>"
    '</label></labels></job></meta><image name="a.png" width="56" height="40">'
    f"{_CVAT}</image></annotations>",
    "tracks.xml": f'<annotations><track id="1" label="a">{_CVAT}</track></annotations>',
    "voc.xml": "<annotation><size><width>56</width></size><object><name>a</name><bndbox><xmin>1"
    "</xmin><ymin>1</ymin><xmax>9</xmax><ymax>9</ymax></bndbox><attributes><attribute><name>n"
    "</name><value>2</value></attribute></attributes></object></annotation>",
}


def damaged(data, seed):
    chance = random.Random(seed)
    for _ in range(chance.choice([1, 1, 2, 4])):
        words, at = list(_WORD.finditer(data)), chance.randrange(len(data) + 1)
        if words and chance.random() < 0.75:
            start, end = chance.choice(words).span()
            data = data[:start] + chance.choice([*_ODD, chance.choice(words)[0]]) + data[end:]
        else:
            data = data[:at] + chance.choice([b"", chance.randbytes(1) + data[at + 1 :]])
    return data


def survive(path, data, read):
    for seed in range(ROUNDS):
        path.write_bytes(damaged(data, seed))
        start = time.process_time()
        try:
            read(path)
        except SegappError as error:
            assert "; " in str(error) and "\n" not in str(error), seed
        assert time.process_time() - start < 20, seed  # It did not hang.


def read_and_write(path, shape=SHAPE, keys=("coco", "labelme")):
    found = read_annotation(path, shape, shape and path.with_name("a.png"), boxes=True)
    for key in keys:
        export_one(replace(found, image_path=None), key, path.with_name(f"out-{key}"))


@pytest.mark.parametrize("name", TEXTS)
def test_damaged_shapes(tmp_path, name):
    Image.new("L", SHAPE[::-1]).save(tmp_path / "a.png")
    (tmp_path / name).write_text(TEXTS[name])
    assert read_annotation(tmp_path / name, SHAPE, tmp_path / "a.png", boxes=True).objects
    survive(tmp_path / name, TEXTS[name].encode(), read_and_write)


@pytest.mark.parametrize("key", ["imagej", "cvat", "slicer", "npy", "objects"])
def test_damaged_exports(tmp_path, key):
    ids = np.uint8(blob(0)) + 2 * np.uint8(blob(1))
    shape = SHAPE if key in ("imagej", "cvat") else None
    labels = Annotation(ids if shape else np.stack([ids] * 5), [LabelClass.of(1, "a")])
    (path,) = export_one(labels, key, tmp_path / f"in{FORMATS[key].suffix}").files
    survive(path, path.read_bytes(), lambda path: read_and_write(path, shape, ["npy"]))


def test_a_damaged_roi(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "cli/imagej/RoiSet.zip") as rois:
        for name in ("spline_1.roi", "round_1.roi", "curve_1.roi"):
            survive(tmp_path / name, rois.read(name), read_and_write)


@pytest.mark.parametrize("name", TABLES)
def test_damaged_class_tables(tmp_path, name):
    survive(tmp_path / name, TABLES[name].encode(), read_class_list)


def test_yaml_that_swells_is_refused(tmp_path):
    levels = [f"{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 10)]
    (tmp_path / "a.yaml").write_text("\n".join(["0: &a0 x", *levels]))
    with pytest.raises(SegappError, match="aliases"):
        read_class_list(tmp_path / "a.yaml")
