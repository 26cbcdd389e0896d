"""Loads the public benchmark data."""

import csv
import os
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

DATA = Path(os.environ.get("SEGAPP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@dataclass
class Case:
    name: str
    image: np.ndarray
    seeds: np.ndarray
    truth: np.ndarray
    box: tuple[int, int, int, int] | None = None


def data_folder(name: str) -> Path:
    if not (DATA / name).is_dir():
        raise SystemExit(f"{DATA / name} is missing; set SEGAPP_DATA to the benchmark data.")
    return DATA / name


def _read(path: Path, mode: str) -> np.ndarray:
    with Image.open(path) as image:
        return np.array(image.convert(mode))


def grabcut(strokes: str = "sparse") -> list[Case]:
    """49 photos; 1 is the object and 2 the background."""
    folder = data_folder("grabcut")
    with (folder / "boxes.csv").open(newline="") as file:
        boxes = {name: tuple(map(int, box)) for name, *box in list(csv.reader(file))[1:]}
    return [
        Case(
            path.stem,
            _read(path, "RGB"),
            _read(folder / f"seeds-{strokes}" / f"{path.stem}.png", "L"),
            _read(folder / "truth" / f"{path.stem}.png", "L"),
            boxes[path.stem],
        )
        for path in sorted((folder / "images").iterdir())
    ]


def graz() -> list[Case]:
    """86 annotations with 2 to 7 labels."""
    folder = data_folder("graz")
    return [
        Case(
            path.stem,
            _read(folder / "images" / f"{path.stem.rsplit('_', 1)[0]}.jpg", "RGB"),
            _read(path, "L"),
            _read(folder / "truth" / path.name, "L"),
        )
        for path in sorted((folder / "seeds").iterdir())
    ]


def scribbles() -> list[Case]:
    """34 mostly cluttered photos with people's strokes. Nothing is fitted on them."""
    folder = data_folder("scribbles")
    return [
        _object_case(
            path.stem,
            _read(path, "RGB"),
            _read(folder / "truth" / f"{path.stem}.png", "L"),
            _read(folder / "seeds" / f"{path.stem}.png", "L"),
        )
        for path in sorted((folder / "images").iterdir())
    ]


def coco_objects() -> list[Case]:
    """Every object of 25 COCO photos but for the crowds, with its tight box and no strokes."""
    from pycocotools.coco import COCO

    folder, cases = data_folder("coco"), []
    with redirect_stdout(None):
        coco = COCO(next(folder.rglob("*.json")))
    for number, entry in coco.imgs.items():
        image = _read(next(folder.rglob(entry["file_name"])), "RGB")
        for obj in coco.imgToAnns[number]:
            if not obj["iscrowd"] and (mask := coco.annToMask(obj)).any():
                cases.append(_object_case(f"{number}_{obj['id']}", image, 2 - mask))
    return cases


def folder_objects(name: str) -> list[Case]:
    """Every object of one of `folders`, with its tight box and no strokes."""
    folder, cases = data_folder("folders") / name, []
    for path in sorted((folder / "images").iterdir()):
        image, numbers = _read(path, "RGB"), _read(folder / "objects" / f"{path.stem}.png", "I")
        for number in np.unique(numbers[numbers > 0]):
            truth = 2 - (numbers == number).astype(np.uint8)
            cases.append(_object_case(f"{path.stem}_{number}", image, truth))
    return cases


def _object_case(
    name: str, image: np.ndarray, truth: np.ndarray, seeds: np.ndarray | None = None
) -> Case:
    corners = np.argwhere(truth == 1)[:, ::-1]
    box = (*corners.min(axis=0).tolist(), *(corners.max(axis=0) + 1).tolist())
    return Case(name, image, np.zeros_like(truth) if seeds is None else seeds, truth, box)


def clutter() -> list[Case]:
    """160 objects in everyday scenes, with no strokes. A box is the truth's extent plus 3 px."""
    folder, cases = data_folder("clutter"), []
    for path in sorted((folder / "images").iterdir()):
        truth = _read(folder / "truth" / f"{path.stem}.png", "L")
        corners = np.argwhere(truth == 1)[:, ::-1]
        low, high = corners.min(axis=0) - 3, corners.max(axis=0) + 4
        box = np.clip([low, high], 0, truth.shape[::-1]).ravel().tolist()
        # The photo's name comes first, so that its objects are held out together.
        name = "_".join(path.stem.rsplit("_", 1)[::-1])
        cases.append(Case(name, _read(path, "RGB"), np.zeros_like(truth), truth, tuple(box)))
    return cases


def cameraman(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """(unary, weights) of the paper's Table 1, at about this many pixels."""
    side = int(np.ceil(np.sqrt(pixels)))
    grey = _read(data_folder("paper") / "cameraman.png", "L").astype(np.float32) / 255
    grey = np.array(Image.fromarray(grey).resize((side, side), Image.Resampling.BICUBIC), float)
    offset = np.log(2 * np.pi) / 2 + np.log(0.1)
    unary = np.stack([np.round((grey - mean) ** 2 / 0.02 + offset) for mean in (0.6, 0.2)], -1)
    weights = np.round(3 * np.exp(-squared_steps(grey[..., None]) / grey.std()))
    return unary.astype(np.float32), weights.astype(np.float32)


def squared_steps(image: np.ndarray) -> np.ndarray:
    """‖Δc‖² to the east, south, south-east and south-west; inf where the edge leaves the image."""
    steps = np.full((4, *image.shape[:2]), np.inf)
    steps[0, :, :-1] = ((image[:, :-1] - image[:, 1:]) ** 2).sum(-1)
    steps[1, :-1] = ((image[:-1] - image[1:]) ** 2).sum(-1)
    steps[2, :-1, :-1] = ((image[:-1, :-1] - image[1:, 1:]) ** 2).sum(-1)
    steps[3, :-1, 1:] = ((image[:-1, 1:] - image[1:, :-1]) ** 2).sum(-1)
    return steps
