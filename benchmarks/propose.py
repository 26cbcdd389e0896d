"""How well a few labelled images teach the rest of a folder, and how long that takes.

python -m benchmarks.propose [scores | more | speed | boxes] [--sets nuts,field]

`scores` teaches with the first three images of each set, and scores the others. `more` compares
three examples with eight, on the images after the eighth. `speed` gives ratios to one encoding by
the object model, with nothing cached. `boxes` has the command line turn the boxes of `coco` into
masks.
"""

import argparse
import json
import os
import shutil
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.stats import spearmanr

import segapp
from benchmarks.datasets import data_folder
from benchmarks.report import print_table
from benchmarks.scores import iou
from segapp._cli import main as run_command
from segapp._model.regions import numbered_objects

# Whether each set is taught with the pretrained networks. Nothing was tuned on the last.
SETS = {
    "nuts": True,
    "pedestrians": True,
    "field": True,
    "streets": True,
    "nuclei": False,
    "titania": False,
}


class Case(NamedTuple):
    image: np.ndarray
    labels: np.ndarray
    instances: np.ndarray | None


def read(path):
    return np.asarray(Image.open(path))


def cases(name):
    """Of the nuclei, only the grey and dark images, which are of one kind."""
    folder, found = data_folder("folders") / name, []
    if not folder.is_dir():
        folder = data_folder("particles") / name
    for path in sorted((folder / "images").iterdir()):
        image, mask = read(path), f"{path.stem}.png"
        if (folder / "truth").is_dir():
            instances = read(folder / "truth" / mask)
            if name != "nuclei" or (image.ndim == 2 and np.median(image) < 100):
                found.append(Case(image, (instances > 0).astype(int), instances))
            continue
        labels, objects = read(folder / "classes" / mask).astype(int), folder / "objects" / mask
        found.append(
            Case(
                image,
                np.where(labels == 255, -1, labels),
                read(objects) if objects.exists() else None,
            )
        )
    return found


def counts(result, case, classes):
    """Twice the matches and the objects of both sides, or each intersection and union by class."""
    if case.instances is None:
        ours, true = (
            labels[case.labels >= 0] == np.array(classes)[:, None]
            for labels in (result.labels, case.labels)
        )
        return np.array([(ours & true).sum(axis=1), (ours | true).sum(axis=1)])
    ours = numbered_objects(result.instances, result.labels)
    true = numbered_objects(case.instances, case.labels.clip(0))
    matched = sum(
        any(a.class_id == b.class_id and a.mask.iou(b.mask) > 0.5 for a in ours) for b in true
    )
    return np.array([[2 * matched], [len(ours) + len(true)]])


def scored(name, taught, first_scored):
    """Object F1 or mean IoU over all the images together, and how doubt ranks them by error."""
    found = cases(name)
    classes = np.setdiff1d(np.concatenate([np.unique(case.labels) for case in found]), [-1, 0])
    model, rows, doubts = segapp.learn(found[:taught], pretrained=SETS[name]), [], []
    for case in found[first_scored:]:
        result = model.propose(case.image)
        rows.append(counts(result, case, classes))
        doubts.append(result.doubt)
    right, total = np.sum(rows, axis=0)
    errors = [1 - row[0].sum() / max(1, row[1].sum()) for row in rows]
    return (right / total.clip(1)).mean(), spearmanr(doubts, errors)[0] if len(rows) > 2 else np.nan


def seconds(work):
    began = time.process_time()
    answer = work()
    return answer, time.process_time() - began


def speed(name):
    """CPU time of a new image, of learning again with it, and after correcting it."""
    from segapp._segment.image.cache import ImageCache
    from segapp._segment.terms.sam.encoder import encode

    found = cases(name)
    model = segapp.learn(found[:3], pretrained=SETS[name])
    model.propose(found[4].image)
    encode(ImageCache(found[0].image))
    encoding = seconds(lambda: encode(ImageCache(found[1].image)))[1]
    corrected = found[3]._replace(
        labels=np.where(np.eye(*found[3].labels.shape), -1, found[3].labels)
    )
    steps = [
        lambda: model.propose(found[3].image),
        lambda: segapp.learn(found[:4], pretrained=SETS[name]),
        lambda: segapp.learn([*found[:3], corrected], pretrained=SETS[name]),
    ]
    return [f"{seconds(step)[1] / encoding:.2f}×" for step in steps]


def from_boxes(folder):
    """How many boxes there are and how many became objects, and the mean IoU of all of them."""
    from pycocotools.coco import COCO

    shutil.copytree(next(data_folder("coco").rglob("*.jpg")).parent, images := folder / "images")
    boxes, masks = folder / "boxes.json", folder / "masks.json"
    with redirect_stdout(None):
        truth = COCO(next(data_folder("coco").rglob("*.json")))
        wanted = [obj for obj in truth.anns.values() if not obj["iscrowd"]]
        bare = [{key: obj[key] for key in obj if key != "segmentation"} for obj in wanted]
        boxes.write_text(json.dumps(truth.dataset | {"annotations": bare}))
        run_command(["propose", str(images), "--from", str(boxes), "--pretrained"])
        run_command(["export", str(images), "--format=coco", "--status=proposed", f"-o{masks}"])
        found = COCO(masks)
    overlaps = []
    for obj in (obj for obj in wanted if obj["id"] in found.anns):
        ours, true = found.annToMask(found.anns[obj["id"]]), truth.annToMask(obj)
        overlaps.append(iou(ours > 0, 2 - true))
    return [len(wanted), len(overlaps), f"{sum(overlaps) / len(wanted):.3f}"]


def main():
    parser = argparse.ArgumentParser()
    tables = ["scores", "more", "speed", "boxes"]
    parser.add_argument("table", nargs="?", default="scores", choices=tables)
    parser.add_argument("--sets", type=lambda text: text.split(","), default=list(SETS))
    arguments = parser.parse_args()
    if arguments.table == "scores":
        rows = [[name, *(f"{x:.3f}" for x in scored(name, 3, 3))] for name in arguments.sets]
        print_table(["Set", "Score", "Doubt against error, Spearman"], rows)
    elif arguments.table == "more":
        names = [name for name in arguments.sets if len(cases(name)) > 8]
        rows = [[name, *(f"{scored(name, count, 8)[0]:.3f}" for count in (3, 8))] for name in names]
        print_table(["Set", "Three examples", "Eight"], rows)
    elif arguments.table == "boxes":
        with tempfile.TemporaryDirectory() as folder:
            row = from_boxes(Path(folder))
        print_table(["Boxes", "Objects", "Mean IoU"], [row])
    else:
        with tempfile.TemporaryDirectory() as os.environ["SEGAPP_CACHE"]:
            rows = [[name, *speed(name)] for name in arguments.sets]
        print_table(["Set", "A new image", "Learning with it", "After a correction"], rows)


if __name__ == "__main__":
    main()
