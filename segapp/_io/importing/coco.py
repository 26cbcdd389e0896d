"""Reads COCO: one JSON file for many images."""

import marshal
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_LABELS
from segapp._io import rle
from segapp._io.annotation import Annotation, Instance, LabelClass, check_same_size
from segapp._io.classes import LARGEST_ID
from segapp._io.decoded import NOTE_KEY
from segapp._io.importing.catalogue import Entry, Shape
from segapp._io.note import Note, parse_note
from segapp._io.original import with_original
from segapp._io.polygons import joined, points_near
from segapp._io.reading import PartError, a_list, parsing, value_of, whole_number
from segapp._io.wording import counted
from segapp._model.palette import class_colour, distinct_colours

Record = Mapping[str, Any]


def pack(record: dict[str, Any]) -> object:
    """JSON's object hook: an annotation becomes (image id, category id, id, its bytes).

    Millions of coordinates as Python floats would take ten times the room, and stall every thread
    at each garbage collection. The call also lets other threads run during the parse.
    """
    if "image_id" in record and "category_id" in record:
        return record["image_id"], record["category_id"], record.get("id"), marshal.dumps(record)
    return record


@dataclass
class CocoFile:
    """`source` has the categories, each under the class id that it has here, and the rest."""

    entries: list[Entry]
    classes: list[LabelClass]
    notes: list[str]
    source: dict[str, Any]


def read_coco(path: Path, document: Record) -> CocoFile:
    """From a document that was parsed with `pack`."""
    with parsing(path, "the top level"):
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
                value_of({"category_id": it}, "category_id", whole_number): n
                for it, n in spellings.items()
            }
        )
    used = set(uses)
    categories: dict[int, Record] = {}
    for place, category in enumerate(listed):
        with parsing(path, f"categories[{place}]"):
            number = value_of(category, "id", whole_number)
            if categories.get(number, category).get("name") != category.get("name"):
                raise PartError(f"another category has the id {number} too")
            categories[number] = category
    notes: list[str] = []
    if categories and (unlisted := used - categories.keys()):
        notes.append(f"{path.name} uses the category {min(unlisted)}, which it does not list.")
    categories |= {number: {"id": number} for number in used - categories.keys()}
    ids = _class_ids(path, categories, used, notes)
    # The commonest classes get the colours that stand out most.
    ranked = sorted(ids, key=lambda it: -uses[it])[:MAX_LABELS]
    colours = dict(
        zip(ranked, distinct_colours((class_colour(ids[it]) for it in ranked), ()), strict=True)
    )
    classes = [
        LabelClass.of(new, str(categories[old].get("name") or ""), colours.get(old))
        for old, new in ids.items()
    ]
    entries, seen = [], set()
    for place, image in enumerate(images):
        with parsing(path, f"images[{place}]"):
            if (key := _key(image["id"])) in seen:
                raise PartError(f"another image has the id {key} too")
            seen.add(key)
            name = str(image.get("file_name") or image.get("coco_url") or image["file_name"])
            read = partial(_annotation, path, image, by_image.get(key, []), ids, classes)
            entries.append(Entry(name, path, read))
    if orphans := sum(len(by_image[key]) for key in by_image.keys() - seen):
        notes.append(
            f"Left out, as {path.name} lacks their images: {counted(orphans, 'annotation')}."
        )
    source = {
        "categories": [[ids.get(number), record] for number, record in categories.items()],
        "last_id": last_id,
        "last_image_id": max((it["id"] for it in images if isinstance(it["id"], int)), default=0),
        "rest": {
            k: v for k, v in document.items() if k not in ("images", "annotations", "categories")
        },
    }
    return CocoFile(entries, classes, notes, source)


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
    """The same under a class list that the user named, whose ids outrank the file's."""
    if "coco" not in source:
        return source
    categories = [[0, record] for listed, record in source["coco"]["categories"] if listed]
    return {**source, "coco": {**source["coco"], "categories": categories}}


def _key(image_id: object) -> str:
    """The same for 7, 7.0 and "7"."""
    return str(image_id).removesuffix(".0")


def _class_ids(
    path: Path, categories: Mapping[int, Record], used: set[int], notes: list[str]
) -> dict[int, int]:
    """The class id of each category that becomes a class. The others only pass through."""
    shift = int(0 in used)
    kept = [it for it in sorted(categories) if it > 0 or it in used]
    if len(kept) >= MAX_LABELS:
        kept = sorted(used)
        notes.append(
            f"Of the {len(categories):,} categories in {path.name}, only those in use are listed."
        )
    ids = {it: it + shift for it in kept if 0 < it + shift <= LARGEST_ID}
    taken = {it + shift for it in categories}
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
    return {it: ids.get(it) or next(free) for it in kept}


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
    objects: list[Instance] = []
    unseen: list[list[Any]] = []
    for record in map(marshal.loads, packed):
        with parsing(path, f"the annotation {record.get('id', 'without an id')}"):
            class_id = ids[whole_number(record["category_id"])]
            parts = record.get("segmentation") and value_of(
                record, "segmentation", partial(_parts, shape)
            )
            if not parts:
                unseen.append([next(it.name for it in classes if it.id == class_id), record])
                continue
            crowd = bool(record.get("iscrowd") and value_of(record, "iscrowd", whole_number))
            found = replace(
                joined(parts),
                class_id=class_id,
                number=len(objects) + 1,
                crowd=crowd,
                track=_track(record),
            )
            objects.append(with_original(found, shape, "coco", record))
    if unseen and not any(record.get("segmentation") for _, record in unseen) and not objects:
        raise SegappError(
            f"{path} has boxes and no outlines for this image; export it with segmentations."
        )
    notes = [
        f"{path.name} has {counted(len(unseen), 'annotation')} here with a box alone or no pixel, "
        "which only COCO exports keep."
    ]
    return Annotation.of_objects(
        shape,
        sorted(objects, key=lambda it: not it.crowd),  # A crowd lies behind those picked out of it.
        classes,
        pixel_size=(parse_note(image.get(NOTE_KEY)) or Note()).pixel_size,
        notes=notes * bool(unseen),
        source={"coco": {"image": image, "unseen": unseen}},
    )


def _track(record: Record) -> int | None:
    """At the top level as in TAO, or among the attributes as in CVAT."""
    attributes = record.get("attributes")
    track = record.get(
        "track_id", attributes.get("track_id") if isinstance(attributes, dict) else None
    )
    return track if isinstance(track, int) else None


def _parts(shape: Shape, outline: Any) -> list[Instance]:
    height, width = shape[:2]
    if isinstance(outline, dict):
        counts = outline["counts"]
        if list(outline["size"]) != [height, width]:
            raise PartError("the runs are of another size than the image")
        counts = rle.decompress(counts) if isinstance(counts, str) else map(whole_number, counts)
        switches = [rle.run_switches(list(counts), height, width)]
    else:
        polygons = outline if isinstance(a_list(outline)[0], list) else [outline]
        points = (points_near(it, shape) for it in polygons)
        switches = [rle.polygon_switches(it, height, width) for it in points if len(it) >= 3]
    columns = (rle.from_switches(it, height) for it in switches)
    return [it for left, pixels in columns if (it := Instance(0, left, 0, pixels).cropped(shape))]
