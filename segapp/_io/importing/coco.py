"""Reads COCO: one JSON file for many images."""

import marshal
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io import rle
from segapp._io.annotation import Annotation, LabelClass, check_same_size
from segapp._io.classes import LARGEST_ID
from segapp._io.decoded import NOTE_KEY
from segapp._io.importing.catalogue import Entry, Shape
from segapp._io.note import Note, parse_note
from segapp._io.original import original
from segapp._io.polygons import as_corners, box_around, points_near
from segapp._io.reading import PartError, a_list, parsing, value_of, whole_number
from segapp._io.wording import counted
from segapp._model.box import Box
from segapp._model.geometry import Geometry
from segapp._model.mask import Mask, joined
from segapp._model.object import MAX_NUMBER, Object
from segapp._model.palette import class_colour, distinct_colours
from segapp._model.shapes import Point

Record = Mapping[str, Any]
# The pixels of each polygon or of the runs, and the corners if there is one polygon.
_Outline = tuple[list[Mask | None], tuple[Point, ...]]
_TRACK_KEYS = ("track_id", "keyframe")  # Among CVAT's attributes, but not the object's own.


def pack(record: dict[str, Any]) -> object:
    """JSON's object hook: an annotation becomes (image id, category id, id, bytes, track).

    Millions of coordinates as Python floats would take ten times the room, and stall every thread
    at each garbage collection. The call also lets other threads run during the parse.
    """
    if "image_id" in record and "category_id" in record:
        given = record["image_id"], record["category_id"], record.get("id")
        return *given, marshal.dumps(record), _track(record) or 0
    return record


@dataclass
class CocoFile:
    """What one file holds. `source` has the categories, each under its class id, and the rest."""

    entries: list[Entry]
    classes: list[LabelClass]
    notes: list[str]
    source: dict[str, Any]
    last_track: int
    first_frame: int | None  # The number from which it counts frames, where its keys say so.


def read_coco(path: Path, document: Record) -> CocoFile:
    """The entries and classes of a document that was parsed with `pack`."""
    with parsing(path, "the top level"):
        if "videos" in document and "images" not in document:
            document = _frames_as_images(document)
        images, records = (value_of(document, key, a_list) for key in ("images", "annotations"))
        listed = value_of(document, "categories", a_list) if document.get("categories") else []
    by_image, spellings, last_id = defaultdict(list), Counter[Any](), 0
    for place, record in enumerate(records):
        if not isinstance(record, tuple) or isinstance(record[1], list | dict):
            with parsing(path, f"annotations[{place}]"):
                record = marshal.loads(record[3]) if isinstance(record, tuple) else record
                value_of(record, "image_id", str)
                value_of(record, "category_id", whole_number)
        by_image[_key(record[0])].append(record[3])
        spellings[record[1]] += 1
        last_id = max(last_id, record[2]) if isinstance(record[2], int) else last_id
    with parsing(path, "an annotation"):
        uses = Counter(
            {
                value_of({"category_id": spelling}, "category_id", whole_number): times
                for spelling, times in spellings.items()
            }
        )
    used = set(uses)
    categories: dict[int, Record] = {}
    for place, category in enumerate(listed):
        with parsing(path, f"categories[{place}]"):
            number = value_of(category, "id", whole_number)
            if isinstance(category.get("name"), list | dict):
                raise PartError("its name is no text")
            if categories.get(number, category).get("name") != category.get("name"):
                raise PartError(f"another category has the id {number} too")
            categories[number] = category
    notes: list[str] = []
    if categories and (unlisted := used - categories.keys()):
        notes.append(f"{path.name} uses the category {min(unlisted)}, which it does not list.")
    categories |= {number: {"id": number} for number in used - categories.keys()}
    ids = _class_ids(path, categories, used, notes)
    # The commonest classes get the colours that stand out most.
    ranked = sorted(ids, key=lambda category: -uses[category])[:MAX_LABELS]
    colours = dict(
        zip(ranked, distinct_colours((class_colour(ids[old]) for old in ranked), ()), strict=True)
    )
    classes = [
        LabelClass.of(new, str(categories[old].get("name") or ""), colours.get(old))
        for old, new in ids.items()
    ]
    with parsing(path, "“videos”"):
        listed = document.get("videos") or ()
        videos = {
            _key(video["id"]): video.get("name") or video.get("file_name") for video in listed
        }
    entries, seen = [], set()
    for place, image in enumerate(images):
        with parsing(path, f"images[{place}]"):
            if (key := _key(image["id"])) in seen:
                raise PartError(f"another image has the id {key} too")
            seen.add(key)
            name = str(image.get("file_name") or image.get("coco_url") or image["file_name"])
            read = partial(_annotation, path, image, by_image.get(key, []), ids, classes)
            frame = image.get("frame_index", image.get("frame_id"))
            if (
                len(videos) > 1
                and "/" not in name
                and (video := videos.get(_key(image.get("video_id"))))
            ):
                name = f"{video}/{name}"
            frame = frame if isinstance(frame, int) else None
            entries.append(Entry(name, path, read, frame=frame, is_empty=not by_image.get(key)))
    if orphans := sum(len(by_image[key]) for key in by_image.keys() - seen):
        notes.append(
            f"Left out, as {path.name} lacks their images: {counted(orphans, 'annotation')}."
        )
    source = {
        "categories": [[ids.get(number), record] for number, record in categories.items()],
        "last_id": last_id,
        "last_image_id": max(
            (image["id"] for image in images if isinstance(image["id"], int)), default=0
        ),
        "rest": {
            k: v for k, v in document.items() if k not in ("images", "annotations", "categories")
        },
    }
    last_track = max((record[4] for record in records), default=0)
    first_frame = 0 if images and "frame_index" in images[0] else None  # As in TAO.
    return CocoFile(entries, classes, notes, source, last_track, first_frame)


def _frames_as_images(document: Record) -> Record:
    """YouTube-VIS lists videos, and an annotation has an outline or null for each frame."""
    images: list[Record] = []
    annotations, ids = [], {}
    for video in document["videos"]:
        size = {side: video[side] for side in ("width", "height") if side in video}
        for place, name in enumerate(a_list(video["file_names"])):
            ids[video["id"], place] = len(images) + 1
            images.append({"id": len(images) + 1, "file_name": name, **size})
    for track in value_of(document, "annotations", a_list):
        shared = {key: track[key] for key in ("category_id", "iscrowd") if key in track}
        frames = zip_longest(track.get("segmentations") or (), track.get("bboxes") or ())
        for place, (outline, box) in enumerate(frames):
            if outline or box:
                record = {
                    "image_id": ids[track["video_id"], place],
                    "track_id": track["id"],
                    **shared,
                }
                shapes = {"segmentation": outline or []} | ({"bbox": box} if box else {})
                annotations.append(pack(record | shapes))
    rest = {key: value for key, value in document.items() if key != "videos"}
    return rest | {"images": images, "annotations": annotations}


def under_ids(source: Record, ids: Mapping[int, int]) -> Record:
    """What a set says of itself, once its classes have `ids` in a list, and the others are gone.

    A category keeps the file's id unless the list has its class under another.
    """
    if "coco" not in source:
        return source
    categories = [
        [old and old * (ids[old] == old), record]
        for old, record in source["coco"]["categories"]
        if old is None or old in ids
    ]
    return {**source, "coco": {**source["coco"], "categories": categories}}


def without_ids(source: Record) -> Record:
    """As `under_ids`, for a class list that the user named, whose ids outrank the file's."""
    if "coco" not in source:
        return source
    categories = [[0, record] for listed, record in source["coco"]["categories"] if listed]
    return {**source, "coco": {**source["coco"], "categories": categories}}


def _key(image_id: object) -> str:
    """A COCO id as a key that is the same for 7, 7.0 and "7"."""
    return str(image_id).removesuffix(".0")


def _class_ids(
    path: Path, categories: Mapping[int, Record], used: set[int], notes: list[str]
) -> dict[int, int]:
    """The class id of each category that becomes a class. The others only pass through."""
    shift = int(0 in used)
    kept = [old for old in sorted(categories) if old > 0 or old in used]
    if len(kept) >= MAX_LABELS:
        kept = sorted(used)
        notes.append(
            f"Of the {len(categories):,} categories in {path.name}, only those in use are listed."
        )
    ids = {old: old + shift for old in kept if 0 < old + shift <= LARGEST_ID}
    taken = {old + shift for old in categories}
    free = (number for number in count(1) if number not in taken)
    if shift:
        notes.append(
            f"{path.name} counts its categories from 0, which is background in a mask, so each "
            "class id is one more; COCO exports keep the file's ids."
        )
    if len(ids) < len(kept):
        notes.append(
            f"Categories of {path.name} with ids outside 0 to {LARGEST_ID:,} have other class ids; "
            "COCO exports keep the file's."
        )
    return {old: ids.get(old) or next(free) for old in kept}


def _annotation(
    path: Path,
    image: Record,
    packed: Sequence[bytes],
    ids: Mapping[int, int],
    classes: Sequence[LabelClass],
    shape: Shape,
) -> Annotation:
    with parsing(path, f"the image {image['id']}"):
        size = [
            value_of(image, key, whole_number) if image.get(key) else given
            for key, given in zip(("height", "width"), shape, strict=False)
        ]
    check_same_size(f"The annotation in {path}", size, shape)
    objects: list[Object] = []
    unseen: list[list[Any]] = []
    records = list(map(marshal.loads, packed))
    for record, outline in zip(records, _outlines(path, records, shape), strict=True):
        with parsing(path, _title(record)):
            class_id = ids[whole_number(record["category_id"])]
            if obj := _object(record, outline, len(objects) + 1, class_id, shape):
                objects.append(obj)
            else:
                unseen.append(
                    [next(label.name for label in classes if label.id == class_id), record]
                )
    shapeless = all(not (record.get("segmentation") or record.get("bbox")) for _, record in unseen)
    if unseen and shapeless and not objects:
        raise SegappError(f"{path} has neither outlines nor boxes for this image; export it again.")
    notes = [
        f"{path.name} has {counted(len(unseen), 'annotation')} here with no pixel in the image, "
        "which only COCO exports keep."
    ]
    return Annotation.of_objects(
        shape,
        sorted(objects, key=lambda obj: not obj.crowd),  # A crowd lies behind those picked from it.
        classes,
        geometry=Geometry.of_pixel_size((parse_note(image.get(NOTE_KEY)) or Note()).pixel_size),
        notes=notes * bool(unseen),
        source={"coco": {"image": image, "unseen": unseen}},
    )


def _object(
    record: dict[str, Any], outline: _Outline, number: int, class_id: int, shape: Shape
) -> Object | None:
    """From its outline, or else from its box. None if neither has a pixel in the image."""
    crowd = bool(record.get("iscrowd") and value_of(record, "iscrowd", whole_number))
    rest: dict[str, Any] = {"crowd": crowd, "track": _track(record)}
    if isinstance(attributes := record.get("attributes"), dict):
        # They move to the object, so that one that is deleted there does not come back.
        own = {key: attributes.pop(key) for key in list(attributes) if key not in _TRACK_KEYS}
        rest["attributes"] = own or None
    parts, corners = outline
    if masks := [mask for mask in parts if mask]:
        mask = masks[0] if len(masks) == 1 else joined(masks)
        source = original(mask, shape, "coco", record)
        return Object(number, class_id, mask, source=source, corners=corners, **rest)
    if (
        parts
        or not record.get("bbox")
        or not (box := value_of(record, "bbox", partial(_box, shape)))
    ):
        return None
    source = original(Mask.of_box(box), shape, "coco", record)
    return Object.of_box(number, class_id, box, tuple(shape), source=source, **rest)


def is_track_id(value: Any) -> bool:
    """Whether it is a whole number from 0, as 7, 7.0 or "7". Trackers write -1 for none."""
    digits = str(value).removesuffix(".0")
    return digits.isdecimal() and len(digits) <= 10 and int(digits) <= MAX_NUMBER


def _track(record: Record) -> int | None:
    """At the top level as in TAO or COCO-VID, or among the attributes as in CVAT."""
    attributes = record.get("attributes")
    if attributes is None and "track_id" not in record and "instance_id" not in record:
        return None
    inner = attributes.get("track_id") if isinstance(attributes, dict) else None
    given = (record.get("track_id"), inner, record.get("instance_id"))
    return next((whole_number(value) for value in given if is_track_id(value)), None)


def _box(shape: Shape, bbox: Any) -> Box | None:
    corner, size = points_near(a_list(bbox), shape)
    return box_around(np.array([corner, corner + size]), shape)


def _title(record: Record) -> str:
    return f"the annotation {record.get('id', 'without an id')}"


def _outlines(path: Path, records: Sequence[Record], shape: Shape) -> Iterator[_Outline]:
    """Each annotation's outline. The polygons of all of them are filled together."""
    parsed: list[tuple[list[Mask | None], list[np.ndarray]]] = []
    for record in records:
        with parsing(path, _title(record)):
            has_outline = record.get("segmentation")
            read = partial(_runs_or_polygons, shape)
            parsed.append(value_of(record, "segmentation", read) if has_outline else ([], []))
    filled = iter(rle.polygon_masks([points for _, own in parsed for points in own], *shape))
    for runs, polygons in parsed:
        corners = as_corners(polygons[0]) if len(polygons) == 1 else ()
        yield [*runs, *islice(filled, len(polygons))], corners


def _runs_or_polygons(shape: Shape, outline: Any) -> tuple[list[Mask | None], list[np.ndarray]]:
    height, width = shape
    if isinstance(outline, dict):
        counts = outline["counts"]
        if list(outline["size"]) != [height, width]:
            raise PartError("the runs are of another size than the image")
        counts = counts if isinstance(counts, str) else list(map(whole_number, counts))
        return [rle.decoded(counts, height, width)], []
    listed = outline if isinstance(a_list(outline)[0], list) else [outline]
    return [], [points for given in listed if len(points := points_near(given, shape)) >= 3]
