"""Small labelled sets, and what an export holds by its own reader."""

import json
from pathlib import Path

import numpy as np
from PIL import Image
from pycocotools import mask as coco_masks
from pycocotools.coco import COCO
from scipy import ndimage

SHAPE = (40, 56)


def photo(path, shape=SHAPE):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", shape[::-1], (len(str(path)), 90, 160)).save(path)


def save(path, pixels):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.asarray(pixels)).save(path)


def write(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")


def box(left, top, right, bottom):
    pixels = np.zeros(SHAPE, bool)
    pixels[top:bottom, left:right] = True
    return pixels


def stripes(*values):
    """A mask with a stripe of 4 × (n + 1) pixels for the nth value, which may be a colour."""
    mask = np.zeros((*SHAPE, *np.shape(values[0])), np.uint8)
    for place, value in enumerate(values):
        mask[2 : 3 + place, 2 + 6 * place : 6 + 6 * place] = value
    return mask


def blob(seed):
    """In one piece, with holes."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 2)
    pieces, _ = ndimage.label(field > 0)
    return pieces == np.bincount(pieces[pieces > 0]).argmax()


def runs(pixels):
    found = coco_masks.encode(np.asfortranarray(pixels, np.uint8))
    return {"size": found["size"], "counts": found["counts"].decode()}


def coco(objects, categories):
    """`objects` has (category, pixels or polygons, other keys) for each image's name."""
    images = [
        {"id": 70 - 7 * place, "file_name": name, "height": SHAPE[0], "width": SHAPE[1]}
        for place, name in enumerate(objects)
    ]
    records = [
        {
            "image_id": image["id"],
            "category_id": category,
            "segmentation": outline if isinstance(outline, list) else runs(outline),
            "iscrowd": 0,
            **(rest[0] if rest else {}),
        }
        for image in images
        for category, outline, *rest in objects[image["file_name"]]
    ]
    return {
        "images": images,
        "annotations": [{"id": 500 + 3 * place} | it for place, it in enumerate(records)],
        "categories": [{"id": i, "name": name} for i, name in categories.items()],
    }


def labelme(image, *labels):
    shapes = [
        {"label": label, "shape_type": "rectangle", "points": [[6 * n, 0], [6 * n + 3, n]]}
        for n, label in enumerate(labels)
    ]
    return {"shapes": shapes, "imagePath": image, "imageHeight": SHAPE[0], "imageWidth": SHAPE[1]}


def objects_in(path="out.json"):
    """For each image, the (class name, pixels) of its objects."""
    found = COCO(path)
    return {
        image["file_name"]: [
            (found.cats[it["category_id"]]["name"], found.annToMask(it) > 0)
            for it in found.imgToAnns[image["id"]]
        ]
        for image in found.dataset["images"]
    }


def areas_in(path="out.json"):
    return {
        image: sorted((name, int(pixels.sum())) for name, pixels in objects)
        for image, objects in objects_in(path).items()
    }


def categories_in(path="out.json"):
    return {it["id"]: it["name"] for it in json.loads(Path(path).read_bytes())["categories"]}


def files_in(folder):
    paths = (it for it in Path(folder).rglob("[!.]*") if it.is_file())
    return sorted(it.relative_to(folder).as_posix() for it in paths)
