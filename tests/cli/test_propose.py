import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from segapp import Dataset
from segapp._model.edits import deleted
from segapp._model.regions import numbered_objects
from segapp._session.dataset import Dataset as _Set
from segapp._session.origin import Origin
from segapp._session.set_writer import SetWriter
from segapp._session.storage.index import Proposed
from tests.learning.scenes import matches, scene
from tests.measure.cells import cells


@pytest.fixture
def scenes(segapp):
    Path("set").mkdir()
    found = {f"{seed}.png": scene(seed, classes=[3]) for seed in range(4)}
    for name, (image, _, _) in found.items():
        Image.fromarray(image).save(f"set/{name}")
    return found


def test_masks_teach_and_a_run_skips_resumes_and_leaves_work_alone(segapp, scenes, monkeypatch):
    assert "is labelled yet" in segapp("propose set", fails=True)
    Path("masks").mkdir()
    Image.fromarray(np.uint16(scenes["0.png"][2])).save("masks/0.png")
    Path("set/4.png").write_bytes(Path("set/0.png").read_bytes()[:500])

    def interrupt(_, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("segapp._base.waits.Wait.report", interrupt)
        segapp("propose set --from masks --ids objects --jobs 1", fails=True)
    said = segapp("propose set")
    assert "Skipped 4.png" in said and "5/5" in said
    assert "12 objects in 2 images; 1 done earlier; 1 already labelled; 1 skipped" in said
    dataset = Dataset.open("set")
    assert [dataset._set.status(name) for name in scenes] == ["new", *["proposed"] * 3]
    for name, (_, labels, instances) in scenes.items():
        assert matches(dataset[name], labels.clip(0, 1), instances)


def test_boxes_become_masks_with_their_ids(segapp, scenes):
    _, labels, instances = scenes["1.png"]
    boxes = [
        {
            "id": 50 + obj.number,
            "image_id": 9,
            "category_id": 3,
            "bbox": [*obj.box.start[::-1], *obj.box.shape[::-1]],
        }
        for obj in numbered_objects(instances, labels)
    ]
    image = {"id": 9, "file_name": "1.png", "width": 160, "height": 120}
    coco = {"images": [image], "annotations": boxes, "categories": [{"id": 3, "name": "disc"}]}
    Path("boxes.json").write_text(json.dumps(coco))
    assert "Outlined 6 of the boxes, in 1 image; 3 left empty" in segapp(
        "propose set --from boxes.json"
    )
    assert matches(Dataset.open("set")["1.png"], labels, instances)
    assert "1 done earlier" in segapp("propose set --from boxes.json")
    segapp("export set --status proposed --format coco -o masks.json")
    exported = json.loads(Path("masks.json").read_text())["annotations"]
    assert sorted(entry["id"] for entry in exported) == [box["id"] for box in boxes]


def test_what_a_person_deleted_stays_deleted(segapp, scenes):
    Path("masks").mkdir()
    for name in ("0.png", "1.png"):
        Image.fromarray(np.uint16(scenes[name][2])).save(f"masks/{name}")
    for name in ("2.png", "3.png"):
        Path("set", name).unlink()
    with SetWriter(_Set(Path("set")).opened(Origin(Path("masks").absolute(), "objects"))) as writer:
        writer.change("1.png", lambda state: deleted(state, range(1, 7)))
    assert "2 already labelled" in segapp("propose set")
    assert not Dataset.open("set")["1.png"].objects


def test_a_deleted_box_does_not_return_under_another_object_model(segapp, scenes):
    boxes = [
        {"id": at, "image_id": 1, "category_id": 1, "bbox": [30 * at, 9, 20, 20]} for at in (1, 2)
    ]
    image = {"id": 1, "file_name": "1.png", "width": 160, "height": 120}
    coco = {"images": [image], "annotations": boxes, "categories": [{"id": 1, "name": "disc"}]}
    Path("boxes.json").write_text(json.dumps(coco))
    with SetWriter(_Set(Path("set")).opened(Origin(Path("boxes.json").absolute()))) as writer:
        writer.change("1.png", lambda state: deleted(state, [1]))
    segapp("propose set")
    dataset = _Set(Path("set")).opened()
    dataset.update(proposed={"1.png": Proposed(0.0, "boxes of another model")})
    dataset.save_index()
    assert "Outlined 1 of the boxes" in segapp("propose set")
    assert len(Dataset.open("set")["1.png"].objects) == 1


@pytest.mark.parametrize("has_spots", [True, False])
def test_a_class_that_lies_in_another_is_said_to_be_missed(segapp, has_spots):
    Path("set").mkdir()
    truth = cells("set/a.tif", 0, 2, 2)
    cells("set/b.tif", 3, 2, 2)
    project = Dataset.open("set")["a.tif"]
    project.add_instances(truth.nuclei * (truth.nuclei < 4), "nucleus")
    project.add_instances(truth.spots if has_spots else truth.nuclei * (truth.nuclei == 4), "spot")
    project.save()
    saved = next(Path("set").rglob("a.tif.segapp"))
    for command in ("propose set", f"batch {saved} set -o out"):
        assert ("counts of “spot” will be too low" in segapp(command)) == has_spots
