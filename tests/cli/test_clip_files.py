"""The tracks of a clip in MOTS, COCO and CVAT's files, and its frames by number."""

import csv
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from pycocotools import mask as coco_masks

from segapp._io.export import export_set
from segapp._session.dataset import Dataset
from segapp._session.dataset_export import labelled_set
from segapp._session.origin import Origin
from tests.cli.sets import SHAPE, box, coco, files_in, photo, runs, save, write

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")
# For each frame: the class, the track and the pixels of its objects.
FRAMES = [
    [(1, 7, box(2, 2, 9, 9)), (2, 0, box(20, 5, 30, 9))],
    [(1, 7, box(4, 2, 11, 9))],
    [(2, 0, box(22, 5, 32, 9)), (2, 31, box(40, 30, 50, 39))],
]
CLASSES = {1: "car", 2: "pedestrian"}
WANTED = [sorted((CLASSES[c], track, mask.tobytes()) for c, track, mask in one) for one in FRAMES]


@pytest.fixture(autouse=True)
def clip(segapp):
    frames = np.arange(3, dtype=np.uint8)[:, None, None] * np.full(SHAPE, 50, np.uint8)
    tifffile.imwrite("walk.tif", frames, imagej=True, metadata={"axes": "TYX"})


def exported(annotations, key="coco", out="out.json", source="walk.tif", **options):
    dataset = Dataset(Path(source)).opened(Origin(Path(annotations).absolute()))
    return " ".join(export_set(labelled_set(dataset, {}), key, Path(out), **options).notes)


def tracks_in(path="out.json"):
    document = json.loads(Path(path).read_text())
    names = {category["id"]: category["name"] for category in document["categories"]}
    return [
        sorted(
            (
                names[r["category_id"]],
                r["track_id"],
                (coco_masks.decode(r["segmentation"]) > 0).tobytes(),
            )
            for r in document["annotations"]
            if r["image_id"] == image["id"]
        )
        for image in document["images"]
    ]


def write_coco(name_of, told=lambda track: {"track_id": track}):
    frames = {
        name_of(n): [(c, mask, told(t)) for c, t, mask in one] for n, one in enumerate(FRAMES)
    }
    write("in.json", document := coco(frames, CLASSES))
    return document


@pytest.mark.parametrize("kind", ["own", "cvat", "tao", "youtube"])
def test_a_video_s_coco_tracks_land_on_their_frames(kind):
    if kind == "own":
        write_coco(lambda n: f"frame_{n + 1:06}.png")
    elif kind == "cvat":
        write_coco(lambda n: f"frame_{n:06}.PNG", lambda t: {"attributes": {"track_id": str(t)}})
    elif kind == "tao":
        document = write_coco(lambda n: f"val/walk/{'xyz'[n]}.jpg")
        for number, image in enumerate(document["images"]):
            image["frame_index"] = number
        document["images"].append({"id": 1, "file_name": "val/run/x.jpg", "frame_index": 0})
        write("in.json", document)
    else:
        tracks = {(c, t): [None] * 3 for one in FRAMES for c, t, _ in one}
        for number, one in enumerate(FRAMES):
            for class_id, track, mask in one:
                tracks[class_id, track][number] = runs(mask)
        document = {
            "videos": [{"id": 4, "file_names": [f"walk/{n:05}.jpg" for n in range(3)]}],
            "categories": [{"id": i, "name": name} for i, name in CLASSES.items()],
            "annotations": [
                {"id": track, "video_id": 4, "category_id": class_id, "segmentations": outlines}
                for (class_id, track), outlines in tracks.items()
            ],
        }
        write("in.json", document)
    exported("in.json")
    assert tracks_in() == WANTED
    for record in json.loads(Path("out.json").read_text())["annotations"]:
        assert record["attributes"]["track_id"] == record["track_id"]


def test_cvat_s_tracks_land_on_their_frames():
    shape = '<polygon frame="{}" outside="{}" occluded="0" points="2,2;9,2;9,9;2,9"/>'
    track = f'<track id="5" label="car">{shape.format(1, 0)}{shape.format(2, 1)}</track>'
    write("annotations.xml", f"<annotations>{track}</annotations>")
    exported("annotations.xml")
    assert tracks_in() == [[("car", 5, box(2, 2, 9, 9).tobytes())]]
    assert "frame_000002.png" in Path("out.json").read_text()


def test_a_video_s_cvat_export_counts_from_0_and_is_read_so():
    frames = {"frame_000002.png": [(1, box(2, 2, 9, 9))]}
    write("in.json", coco(frames, CLASSES))
    exported("in.json", "cvat", "out.zip")
    assert "SegmentationClass/frame_000001.png" in zipfile.ZipFile("out.zip").namelist()
    exported("out.zip")
    assert json.loads(Path("out.json").read_text())["images"][0]["file_name"] in frames


def test_mots_holds_class_and_track_in_each_pixel_and_as_text():
    write_coco(lambda n: f"frame_{n + 1:06}.png")
    exported("in.json", "mots", "out")
    assert Path("out/instances/labels.txt").read_text().split() == list(CLASSES.values())
    lines = [line.split() for line in Path("out/instances_txt/walk.txt").read_text().splitlines()]
    for number, one in enumerate(FRAMES):
        wanted = sum((1000 * class_id + track) * mask for class_id, track, mask in one)
        assert np.array_equal(Image.open(f"out/instances/frame_{number:06}.png"), wanted)
        decoded = [
            int(object_id) * coco_masks.decode({"size": SHAPE, "counts": counts}).astype(int)
            for frame, object_id, *_, counts in lines
            if int(frame) == number
        ]
        assert np.array_equal(sum(decoded), wanted)
    for annotations in ("out", "out/instances_txt/walk.txt"):
        exported(annotations)
        assert tracks_in() == WANTED


def test_mots_numbers_that_two_classes_share_are_two_tracks_and_void_is_void():
    ids = 1001 * box(0, 0, 5, 5) + 2001 * box(9, 0, 12, 5) + 10000 * box(0, 20, 9, 30)
    photo("set/000000.jpg")
    save("in/instances/0002/000000.png", np.uint16(ids))
    exported("in", source="set")
    assert [(name, track) for name, track, _ in tracks_in()[0]] == [
        ("car", 1001),
        ("pedestrian", 2001),
    ]
    exported("in", "mots", "out", source="set")
    assert np.array_equal(Image.open("out/instances/000000.png"), ids)


def test_a_track_that_mots_cannot_hold_is_renumbered_alike_in_every_frame():
    write_coco(lambda n: f"frame_{n + 1:06}.png", lambda t: {"track_id": 5000 + t})
    assert "5007 is 999" in exported("in.json", "mots", "out")
    assert all(
        np.array(Image.open(f"out/instances/frame_00000{n}.png"))[4, 6] == 1999 for n in (0, 1)
    )


@pytest.mark.parametrize(("key", "out"), [("coco", "out.json"), ("mots", "out")])
def test_an_export_can_write_the_frames_that_it_names(key, out):
    write_coco(lambda n: f"frame_{n + 1:06}.png")
    exported("in.json", key, out, with_images=True)
    folder = "out_images" if key == "coco" else "out/images"
    assert [np.array(Image.open(f"{folder}/{name}")).max() for name in files_in(folder)] == [
        0,
        50,
        100,
    ]
    exported(out, out="again.json", source=folder)
    assert tracks_in("again.json") == WANTED


def test_one_file_can_hold_the_masks_of_all_frames(segapp):
    masks = np.uint8([box(0, 0, n + 1, 1) for n in range(3)])
    tifffile.imwrite("masks.tif", masks, imagej=True, metadata={"axes": "TYX"})
    exported("masks.tif")
    assert [r["area"] for r in json.loads(Path("out.json").read_text())["annotations"]] == [1, 2, 3]
    for image in ("", "--image walk.tif"):
        segapp(f"export masks.tif {image} --page 2 --format npy -o a.npy")
        assert np.array_equal(np.load("a.npy"), masks[1])
    segapp("measure masks.tif -o a.csv")
    table = csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines())
    assert [(int(row["page"]), float(row["area_px"])) for row in table] == [(1, 1), (2, 2), (3, 3)]


def test_a_clip_is_exported_from_its_annotations_with_its_frames(segapp):
    write_coco(lambda n: f"frame_{n + 1:06}.png")
    segapp("export walk.tif --from in.json --format coco --with-images -o out.json")
    assert tracks_in() == WANTED and len(files_in("out_images")) == 3
