import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from segapp import Dataset
from segapp._model.regions import numbered_objects
from tests.learning.scenes import matches, scene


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
