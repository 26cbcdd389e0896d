"""Reads another tool's work, to be corrected: a mask, COCO or LabelMe."""

import base64
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io import rle
from segapp._io.annotation import (
    Annotation,
    Instance,
    check_same_size,
    classes_for,
    present_ids,
)
from segapp._io.atomic import PathLike
from segapp._io.decoded import NOTE_KEY
from segapp._io.labels import read_labels
from segapp._io.note import Note, parse_note
from segapp._io.reading import open_input, read_text

IMPORT_SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".json", ".bmp", ".gif", ".webp", ".jpg")
IGNORE_NAME = "__ignore__"
_VOID = -1

# Shapes with the same key are pieces of one object.
_Piece = tuple[object, Instance]


def read_annotation(
    path: PathLike,
    shape: Sequence[int] | None,
    image_path: Path | None = None,
    *,
    keep_ids: bool = False,
) -> Annotation:
    """`shape` is the image's; without it, the file must be a mask.

    The white of a black and white mask becomes class 1, unless `keep_ids`.
    """
    path = Path(path)
    with open_input(path) as file:
        is_json = path.suffix.lower() == ".json" or file.read(64).lstrip().startswith(b"{")
    if not is_json:
        return _from_mask(path, shape, image_path, keep_ids)
    if shape is None:
        raise SegappError(f"{path} holds shapes, which need their image; name it with --image.")
    try:
        document = json.loads(read_text(path))
        if isinstance(document, dict) and "shapes" in document:
            note, pieces = _labelme(path, document, shape)
        elif isinstance(document, dict) and "annotations" in document:
            note, pieces = _coco(path, document, shape, image_path)
        else:
            raise SegappError(f"{path} is neither COCO nor LabelMe JSON; export one of those.")
        return _paint(pieces, note, shape, image_path)
    except SegappError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OSError,
        OverflowError,
        RecursionError,
    ) as error:
        raise SegappError(
            f"{path} is truncated, or is not valid COCO or LabelMe JSON; export it again."
        ) from error


def find_mask(folder: PathLike, image_name: str) -> Path | None:
    """The file in `folder` that goes with an image, named by its path within the data set."""
    name = PurePosixPath(image_name)
    stems = [name.name, f"{name.stem}_{name.suffix[1:]}", name.stem]
    stems += [name.stem + ending for ending in ("_mask", "-mask", ".mask", "_pred", "_seg")]
    candidates = (
        Path(folder, name.parent, stem + suffix) for stem in stems for suffix in IMPORT_SUFFIXES
    )
    return next((path for path in candidates if path.is_file()), None)


def _from_mask(
    path: Path, shape: Sequence[int] | None, image_path: Path | None, keep_ids: bool
) -> Annotation:
    found = read_labels(path, shape, "mask")
    ids, names = found.ids, found.names
    # Greys are ids, and would make an overlay that cannot be seen.
    colours = {i: colour for i, colour in found.colours.items() if names or np.ptp(colour) > 24}
    present = present_ids(ids)
    if not (names or keep_ids) and len(present) == 1 and present[0] in (254, 255, 65535):
        ids, names, colours = (ids > 0).view(np.uint8), {1: "Object"}, {}
    classes = classes_for(ids, names, colours)
    return Annotation(
        ids, classes, image_path, void=found.void, pixel_size=found.pixel_size, notes=found.notes
    )


def _paint(
    pieces: Iterable[_Piece], note: Note, shape: Sequence[int], image_path: Path | None
) -> Annotation:
    groups: dict[tuple[object, int], list[Instance]] = {}
    for key, piece in pieces:
        if inside := piece.cropped(shape):
            groups.setdefault((key, piece.class_id), []).append(inside)
    objects, void = [], np.zeros(shape[:2], bool)
    for (_, class_id), parts in groups.items():
        whole = np.zeros(shape[:2], bool) if class_id != _VOID else void
        for part in parts:
            whole[part.window] |= part.pixels
        if class_id > 0:
            objects += filter(
                None, [Instance(class_id, 0, 0, whole, len(objects) + 1).cropped(shape)]
            )
    classes = classes_for(np.array([0, *(it.class_id for it in objects)]), note.names, note.colours)
    return Annotation.of_objects(
        shape,
        objects,
        classes,
        image_path=image_path,
        void=void if void.any() else None,
        pixel_size=note.pixel_size,
    )


def _coco(
    path: Path, document: Mapping[str, Any], shape: Sequence[int], image_path: Path | None
) -> tuple[Note, Iterator[_Piece]]:
    image = _coco_image(path, document["images"], image_path)
    height, width = int(image.get("height", shape[0])), int(image.get("width", shape[1]))
    check_same_size(f"The annotation in {path}", (height, width), shape)
    records = [r for r in document["annotations"] if r["image_id"] == image["id"]]
    if records and not any(record.get("segmentation") for record in records):
        raise SegappError(f"{path} has boxes and no outlines; export it with segmentations.")
    names = {int(c["id"]): str(c["name"]) for c in document.get("categories", ()) if c["name"]}
    used = {int(record["category_id"]) for record in records}
    shift = int(0 in used)  # Here 0 is background.
    if not all(0 <= i < 2**32 - 1 for i in used):
        raise ValueError("a category id is out of range")

    def pieces() -> Iterator[_Piece]:
        for key, record in enumerate(records):
            for switches in _coco_switches(record.get("segmentation") or [], height, width):
                left, pixels = rle.from_switches(switches, height)
                yield key, Instance(int(record["category_id"]) + shift, left, 0, pixels)

    own = parse_note(image.get(NOTE_KEY)) or Note()
    # A public set lists hundreds of categories, of which an image has a few.
    names = {i + shift: name for i, name in names.items() if i in used or len(names) <= 20}
    return Note(names, own.colours, pixel_size=own.pixel_size), pieces()


def _coco_image(path: Path, images: list[Any], image_path: Path | None) -> Mapping[str, Any]:
    if len(images) == 1:
        return images[0]
    wanted = image_path.parts[::-1] if image_path else ()

    def agreement(image: Mapping[str, Any]) -> tuple[int, int]:
        """How much of the two paths' ends is the same."""
        parts = str(image["file_name"]).replace("\\", "/").split("/")[::-1]
        same = [a == b for a, b in zip(parts, wanted, strict=False)]
        return [*same, False].index(False), -len(parts)

    best = max(images, key=agreement, default=None)
    if best is None or not agreement(best)[0]:
        name = wanted[0] if wanted else "this image"
        raise SegappError(f"{path} has no entry for {name}; open an image that it lists.")
    return best


def _coco_switches(outline: Any, height: int, width: int) -> Iterator[NDArray]:
    if isinstance(outline, dict):
        counts = outline["counts"]
        if list(outline["size"]) != [height, width]:
            raise ValueError("the runs are of another size")
        counts = rle.decompress(counts) if isinstance(counts, str) else counts
        yield rle.run_switches(counts, height, width)
        return
    for polygon in outline:
        if len(polygon) >= 6:
            yield rle.polygon_switches(_points(polygon, (height, width)), height, width)


def _points(coordinates: Any, shape: Sequence[int]) -> NDArray[np.float64]:
    points = np.array(coordinates, float).reshape(-1, 2)
    if not (np.abs(points) <= 4 * max(shape[:2]) + 100).all():
        raise ValueError("a point is far outside the image")
    return points


def _labelme(
    path: Path, document: Mapping[str, Any], shape: Sequence[int]
) -> tuple[Note, Iterator[_Piece]]:
    height, width = document.get("imageHeight"), document.get("imageWidth")
    size = (int(height or shape[0]), int(width or shape[1]))
    check_same_size(f"The annotation in {path}", size, shape)
    own = parse_note(document.get(NOTE_KEY)) or Note()
    names = dict(own.names)
    ids = {IGNORE_NAME: _VOID, "_background_": 0} | {name: i for i, name in names.items()}
    shapes = [
        record
        for record in document["shapes"]
        if record.get("shape_type") not in ("point", "points", "line", "linestrip")
    ]
    labels = [str(record["label"] or "Unnamed") for record in shapes]
    for name in labels:
        if name not in ids:
            ids[name] = max(names, default=0) + 1
            names[ids[name]] = name

    def pieces() -> Iterator[_Piece]:
        for place, record in enumerate(shapes):
            group = record.get("group_id")
            key = place if group is None else ("group", group)
            yield key, Instance(ids[labels[place]], *_labelme_pixels(record, shape))

    return Note(names, own.colours, pixel_size=own.pixel_size), pieces()


def _labelme_pixels(
    record: Mapping[str, Any], shape: Sequence[int]
) -> tuple[int, int, NDArray[np.bool_]]:
    """(left, top, pixels), drawn with the outline included, as LabelMe's own tools do."""
    from PIL import Image, ImageDraw

    points, kind = _points(record["points"], shape), record.get("shape_type")
    if kind == "mask":
        with Image.open(io.BytesIO(base64.b64decode(record["mask"])), formats=["PNG"]) as image:
            if image.width * image.height > 4 * shape[0] * shape[1]:
                raise ValueError("a mask is larger than the image")
            pixels = np.atleast_3d(np.asarray(image))[..., :3].max(axis=2) > 0
        return int(points[:, 0].min()), int(points[:, 1].min()), pixels
    if kind == "circle":
        radius = math.dist(*points)
        points = np.array([points[0] - radius, points[0] + radius])
    low, high = points.min(axis=0), points.max(axis=0)
    corner = np.maximum(np.floor(low) - 1, 0)
    width, height = np.maximum(np.minimum(high + 2, (shape[1], shape[0])) - corner, 0).astype(int)
    canvas = Image.new("1", (width, height))
    if kind in ("circle", "rectangle"):
        draw = (
            ImageDraw.Draw(canvas).ellipse if kind == "circle" else ImageDraw.Draw(canvas).rectangle
        )
        draw([*(low - corner), *(high - corner)], fill=1, outline=1)
    elif len(points) >= 3:
        ImageDraw.Draw(canvas).polygon((points - corner).ravel().tolist(), fill=1, outline=1)
    pixels = np.asarray(canvas) if width and height else np.zeros((0, 0), bool)
    return int(corner[0]), int(corner[1]), pixels
