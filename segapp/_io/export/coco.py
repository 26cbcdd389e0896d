"""COCO: one JSON file, with run lengths or polygons. What came from COCO goes out as it came."""

import json
import os
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, NamedTuple

from segapp._io import rle
from segapp._io.annotation import is_bare_box
from segapp._io.decoded import NOTE_KEY
from segapp._io.export.outline import corner_polygons, drawn_polygon
from segapp._io.export.writer import Entry, Files, Job, Writer
from segapp._io.importing.coco import is_track_id
from segapp._io.note import note_record
from segapp._io.original import is_unedited, source_of
from segapp._io.reading import whole_number
from segapp._io.split import SUBSETS
from segapp._io.wording import counted
from segapp._model.mask import Mask
from segapp._model.object import Object

Record = dict[str, Any]
_dumps = json.JSONEncoder(check_circular=False).encode


class _Image(NamedTuple):
    """One image's part of the file. Each annotation is an id, and the rest as text to save room."""

    record: Record
    subset: str | None
    annotations: list[tuple[Any, str]]


class Coco(Writer):
    holds_boxes = holds_attributes = True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._source = job.source.get("coco", {})
        self._categories, self._category_ids = self._listed()
        self._images: list[_Image] = []
        self._traced = False
        self._boxes = self._redrawn = 0

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        height, width = annotation.shape
        source = annotation.source.get("coco", {})
        image = {"id": None, **source.get("image", {}), "file_name": entry.name}
        image |= {"width": width, "height": height}
        if size := annotation.pixel_size:
            image[NOTE_KEY] = note_record((), pixel_size=size)
        objects = self.whole_objects(entry, crowds=True, tracks=True)
        objects.sort(key=lambda obj: obj.crowd)  # COCO lists an image's crowds last.
        records = [self._record(obj, height, width) for obj in objects]
        for name, record in source.get("unseen", ()):
            if (category := self._category_of(name, record)) is not None:
                records.append(record | {"category_id": category})
        texts = []
        for record in records:
            wanted = record.pop("id", None)
            # An object that was copied from another image has no right to its id.
            is_own = str(record.pop("image_id", "")) == str(image["id"])
            texts.append((wanted if is_own else None, _dumps(record)))
        self._images.append(_Image(image, entry.subset, texts))
        return iter(())

    def finish(self) -> Files:
        if self._traced:
            self.say(
                "Polygons follow pixel corners and bridge holes, so pycocotools reads them with an "
                "error of 0 pixels; a reader that also draws the outline adds about half a pixel."
            )
        if self._boxes:
            self.say(
                f"Written with no outline, as none is known yet: {counted(self._boxes, 'box')}."
            )
        if self._redrawn:
            self.say(
                "Polygons that were drawn or edited keep their corners, from which pycocotools "
                f"fills {counted(self._redrawn, 'pixel')} differently."
            )
        wanted = [image.record["id"] for image in self._images]
        image_ids = _distinct(wanted, self._source.get("last_image_id", 0))
        if any(old not in (None, new) for old, new in zip(wanted, image_ids, strict=True)):
            self.say("Some images came with the same id, and the later ones have new ids.")
        wanted = [number for image in self._images for number, _ in image.annotations]
        ids = iter(_distinct(wanted, self._source.get("last_id", 0)))
        for image, image_id in zip(self._images, image_ids, strict=True):
            image.record["id"] = image_id
            image.annotations[:] = [(next(ids), text) for _, text in image.annotations]
        yield self.job.out.name, self._document(self._images)
        for subset in SUBSETS:
            path = self.job.out.with_stem(f"{self.job.out.stem}_{subset}")
            part = [image for image in self._images if image.subset == subset]
            if self.needs_lists and part:
                yield path.name, self._document(part)
            elif self.job.whole_set and os.path.isfile(path):  # noqa: PTH113 (never raises)
                self.say(f"{path.name} is not from this export, and is left as it is.")

    def _document(self, images: list[_Image]) -> bytes:
        head = {"info": {}, "licenses": [], **self._source.get("rest", {})}
        head |= {"images": [image.record for image in images], "categories": self._categories}
        records = ", ".join(
            f"{json.dumps({'id': number, 'image_id': image.record['id']})[:-1]}, {text[1:]}"
            for image in images
            for number, text in image.annotations
        )
        # ASCII, since pycocotools reads in whatever encoding the system has.
        return f'{json.dumps(head)[:-1]}, "annotations": [{records}]}}'.encode()

    def _listed(self) -> tuple[list[Record], dict[int, Any]]:
        """The categories, and the category id of each class."""
        given = self._source.get("categories", ())
        names = {label.name for label in self.classes}
        by_name = {
            record.get("name"): (listed, record) for listed, record in given if listed is not None
        }
        by_id = {listed: record for listed, record in given if listed}
        records = {}
        for label in self.classes:
            record = by_id.get(label.id)
            # The class may have been renamed, or be another than the one that the file had there.
            if record and (record.get("name") == label.name or record.get("name") not in names):
                records[label.id] = record | {"name": label.name}
        passing = [record for listed, record in given if listed is None]
        taken = {whole_number(record["id"]) for record in [*records.values(), *passing]}
        for label in self.classes:
            if label.id not in records:
                like = by_name.get(label.name, (0, {"supercategory": ""}))[1]
                if (number := label.id) in taken:
                    number = max([self.largest_id, *taken]) + 1
                    self.say(f"“{label.name}” is category {number}, as the file had a {label.id}.")
                taken.add(number)
                records[label.id] = {"id": number, "name": label.name} | like | {"id": number}
        listed = sorted([*records.values(), *passing], key=lambda record: float(record["id"]))
        return listed, {class_id: record["id"] for class_id, record in records.items()}

    def _category_of(self, name: str, record: Record) -> Any:
        """The exported category of an annotation that was kept as it came.

        Of an annotation that is no object: by its name, or by its id if that was renamed.
        """
        own, listed = record["category_id"], self._categories
        ids = [category["id"] for category in listed if category.get("name") == name]
        ids = ids or [category["id"] for category in listed if category["id"] == own]
        return own if own in ids else next(iter(ids), None)

    def _record(self, obj: Object, height: int, width: int) -> Record:
        given: Mapping[str, Any] = source_of(obj, "coco", {})
        polygons = self.job.polygons and not obj.crowd
        left, top, right, bottom = obj.box.rect
        measured = {"area": obj.mask.area, "bbox": [left, top, right - left, bottom - top]}
        outline = given.get("segmentation")
        is_fit = (isinstance(outline, dict) and not polygons) or _are_polygons(outline)
        if is_bare_box(obj):
            self._boxes += 1
            is_own = is_unedited(obj, (height, width), "coco")
            record = measured | dict(given) if is_own else {**given, "segmentation": []} | measured
        elif is_fit and is_unedited(obj, (height, width), "coco"):
            record = measured | dict(given)
        else:
            outline = self._outline(obj, height, width, polygons)
            record = {**given, "segmentation": outline} | measured
        record |= {"category_id": self._category_ids[obj.class_id], "iscrowd": int(obj.crowd)}
        if obj.score is not None:
            record["score"] = round(obj.score, 4)
        return _with_attributes(record, obj)

    def _outline(self, obj: Object, height: int, width: int, polygons: bool) -> object:
        # An imported polygon stays one when its corners are moved.
        keeps_corners = polygons or (obj.source and not obj.crowd)
        if keeps_corners and (corners := drawn_polygon(obj, (height, width))) is not None:
            corners = corners.round(2)
            (filled,) = rle.polygon_masks([corners], height, width)
            self._redrawn += _differing(obj.mask, filled)
            return [corners.ravel().tolist()]
        if polygons:
            self._traced = True
            return [polygon.ravel().tolist() for polygon in corner_polygons(obj.mask)]
        counts = rle.compress(rle.run_lengths(obj.mask, height, width))
        return {"size": [height, width], "counts": counts}


def _with_attributes(record: Record, obj: Object) -> Record:
    """With the object's attributes, and its track both where TAO and where CVAT reads it."""
    given = record.get("attributes")
    attributes = {**(given if isinstance(given, dict) else {}), **(obj.attributes or {})}
    for holder in (record, attributes):
        if obj.track is None and is_track_id(holder.get("track_id")):
            del holder["track_id"]
    if obj.track is not None:
        if "track_id" not in attributes:
            attributes["keyframe"] = True  # Without it CVAT makes a shape, and no track.
        record["track_id"] = attributes["track_id"] = obj.track
    if attributes or isinstance(given, dict):
        record["attributes"] = attributes
    return record


def _are_polygons(outline: object) -> bool:
    """Whether it is a list of polygons, as pycocotools wants them."""
    if not (isinstance(outline, list) and outline):
        return False
    return all(isinstance(polygon, list) and len(polygon) >= 6 for polygon in outline)


def _differing(mask: Mask, other: Mask | None) -> int:
    return mask.area + other.area - 2 * mask.shared_with(other) if other else mask.area


def _distinct(wanted: Iterable[Any], last: int) -> list[Any]:
    """Make a list of wanted ids distinct.

    Each id for the first that wants it. The rest get new ones, after `last` and all others.
    """
    wanted = [number if isinstance(number, int | str | float) else None for number in wanted]
    unused = set(wanted) - {None}
    free = count(max([last, *(number for number in unused if isinstance(number, int))]) + 1)
    ids = []
    for number in wanted:
        ids.append(number if number in unused else next(free))
        unused.discard(number)
    return ids
