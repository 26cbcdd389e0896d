"""Counts the actions that a simulated user needs for an image, with and without proposals.

The user has the object model either way, and knows the truth. The first three images of a folder
teach, and the model does not learn again, though the window's would. Each of these is one action:

- A missing object takes a box, clicks in its largest error until it is good, and Enter.
- A proposal that is not good takes a click to select it, such clicks, and Enter.
- A wrong class or a false proposal takes a click and a key.
- Choosing another class to draw with takes a key, and so does finishing the image.
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import segapp
from benchmarks.datasets import data_folder
from benchmarks.report import print_table
from benchmarks.scores import iou
from benchmarks.users import click

_GOOD_IOU, _SAME_IOU, _MOST_CLICKS, _TEACHERS = 0.8, 0.5, 5, 3
_NOT_SCORED = 255


class _Labelled(NamedTuple):
    image: np.ndarray
    labels: np.ndarray
    instances: np.ndarray


class _Effort(NamedTuple):
    """What one object took, and the IoU that it reached."""

    actions: int
    score: float


def _images(name: str) -> Iterator[_Labelled]:
    folder = data_folder("folders") / name
    for path in sorted((folder / "images").iterdir()):
        labels, instances = (
            np.array(Image.open(folder / kind / f"{path.stem}.png"), np.int32)
            for kind in ("classes", "objects")
        )
        labels[labels == _NOT_SCORED] = -1
        yield _Labelled(np.array(Image.open(path).convert("RGB")), labels, instances)


def _corrected(image: np.ndarray, truth: np.ndarray, mask: np.ndarray, **start: Any) -> _Effort:
    """Click until the mask is good. `start` has the arguments of `segment` that gave it."""
    seeds, clicks = np.zeros_like(truth), 0
    while iou(mask, truth) < _GOOD_IOU and clicks < _MOST_CLICKS:
        row, column, label = click(mask, truth)
        seeds[row, column], clicks = label, clicks + 1
        start["previous"] = segapp.segment(image, seeds.copy(), background=2, prior="sam", **start)
        mask = start["previous"].labels > 0
    return _Effort(clicks, iou(mask, truth))


def _drawn(image: np.ndarray, truth: np.ndarray) -> _Effort:
    corners = np.argwhere(truth == 1)[:, ::-1]
    box = (*corners.min(0).tolist(), *(corners.max(0) + 1).tolist())
    first = segapp.segment(image, box=box, prior="sam")
    clicks, score = _corrected(image, truth, first.labels > 0, box=box, previous=first)
    return _Effort(clicks + 2, score)


def _both_ways(case: _Labelled, model: segapp.Model) -> tuple[int, int, list[float], list[float]]:
    """The actions without and with proposals, and then each object's IoU likewise."""
    proposed = model.propose(case.image)
    unmatched = {*np.unique(proposed.instances).tolist()} - {0}
    without, helped, classes, classes_drawn = [], [], set(), set()
    for number in np.unique(case.instances[case.instances > 0]):
        inside = case.instances == number
        truth, class_id = (
            2 - inside.astype(np.uint8),
            np.bincount(case.labels[inside].clip(0)).argmax(),
        )
        without.append(_drawn(case.image, truth))
        classes.add(class_id)
        match = int(np.bincount(proposed.instances[inside]).argmax())
        mask = proposed.instances == match
        if match in unmatched and iou(mask, truth) > _SAME_IOU:
            unmatched.remove(match)
            clicks, score = _corrected(case.image, truth, mask, previous=mask.astype(np.uint8))
            is_misnamed = proposed.labels[mask][0] != class_id
            helped.append(_Effort(clicks + 2 * bool(clicks) + 2 * int(is_misnamed), score))
        else:
            helped.append(without[-1])
            classes_drawn.add(class_id)
    # One class is chosen already, and one key finishes.
    by_hand = sum(effort.actions for effort in without) + max(len(classes), 1)
    checked = sum(effort.actions for effort in helped) + max(len(classes_drawn), 1)
    return (
        by_hand,
        checked + 2 * len(unmatched),
        [e.score for e in without],
        [e.score for e in helped],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", default=["nuts", "pedestrians"])
    parser.add_argument("--images", type=int, default=6, help="how many to label in each")
    arguments = parser.parse_args()
    rows = []
    for name in arguments.folders:
        images = _images(name)
        model = segapp.learn([*map(tuple, islice(images, _TEACHERS))], pretrained=True)
        outcomes = [_both_ways(case, model) for case in islice(images, arguments.images)]
        by_hand, checked, *scores = zip(*outcomes, strict=True)
        before, after = (np.concatenate(each) for each in scores)
        actions = (f"{np.mean(counts):.1f}" for counts in (by_hand, checked))
        reached = f"{before.mean():.2f}, {after.mean():.2f}"
        rows.append((name, len(outcomes), f"{len(before) / len(outcomes):.1f}", *actions, reached))
    header = (
        "Folder",
        "Images",
        "Objects in each",
        "Actions by hand",
        "With proposals",
        "IoU reached",
    )
    print_table(header, rows)


if __name__ == "__main__":
    main()
