"""COCO: one JSON file, with run lengths or polygons. What came from COCO goes out as it came."""

import json
import os
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from segapp._io import rle
from segapp._io.annotation import Instance
from segapp._io.decoded import NOTE_KEY
from segapp._io.export.outline import corner_polygons
from segapp._io.export.writer import Entry, Files, Job, Writer
from segapp._io.note import note_record
from segapp._io.original import is_unedited
from segapp._io.reading import whole_number
from segapp._io.split import SUBSETS

Record = dict[str, Any]


class Coco(Writer):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._source = job.source.get("coco", {})
        self._categories, self._category_ids = self._listed()
        # Each image with its subset and its annotations, which are kept as text to save room.
        self._images: list[tuple[Record, str | None, list[tuple[Any, bool, str]]]] = []
        self._traced = False

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        height, width = annotation.shape
        source = annotation.source.get("coco", {})
        image = {"id": None, **source.get("image", {}), "file_name": entry.name}
        image |= {"width": width, "height": height}
        if size := annotation.pixel_size:
            image[NOTE_KEY] = note_record((), pixel_size=size)
        # COCO lists an image's crowds last.
        objects = sorted(
            self.whole_objects(entry, crowds=True, tracks=True), key=lambda it: it.crowd
        )
        records = [self._record(it, height, width) for it in objects]
        for name, record in source.get("unseen", ()):
            if (category := self._category_of(name, record)) is not None:
                records.append(record | {"category_id": category})
        # An object that was copied from another image has no right to its id.
        claims = [
            (it.pop("id", None), str(it.pop("image_id", "")) == str(image["id"])) for it in records
        ]
        texts = [(*claim, json.dumps(it)) for claim, it in zip(claims, records, strict=True)]
        self._images.append((image, entry.subset, texts))
        return iter(())

    def finish(self) -> Files:
        if self._traced:
            self.say(
                "Polygons follow pixel corners and bridge holes, so pycocotools reads them with an "
                "error of 0 pixels; a reader that also draws the outline adds about half a pixel."
            )
        image_ids = _distinct(
            [it[0]["id"] for it in self._images], self._source.get("last_image_id", 0)
        )
        wanted = [number if is_own else None for it in self._images for number, is_own, _ in it[2]]
        ids = iter(_distinct(wanted, self._source.get("last_id", 0)))
        written = []
        for (image, subset, texts), image_id in zip(self._images, image_ids, strict=True):
            heads = (json.dumps({"id": next(ids), "image_id": image_id})[:-1] for _ in texts)
            records = [f"{head}, {it[2][1:]}" for it, head in zip(texts, heads, strict=True)]
            written.append((image | {"id": image_id}, subset, records))
        if any(
            new != old[0]["id"] is not None
            for new, old in zip(image_ids, self._images, strict=True)
        ):
            self.say("Some images came with the same id, and the later ones have new ids.")
        yield self.job.out.name, self._document(written)
        for subset in SUBSETS:
            path = self.job.out.with_stem(f"{self.job.out.stem}_{subset}")
            if self.needs_lists and (part := [it for it in written if it[1] == subset]):
                yield path.name, self._document(part)
            elif self.job.whole_set and os.path.isfile(path):  # noqa: PTH113 (never raises)
                self.say(f"{path.name} is not from this export, and is left as it is.")

    def _document(self, written: list[tuple[Record, str | None, list[str]]]) -> bytes:
        head = {"info": {}, "licenses": [], **self._source.get("rest", {})}
        head |= {"images": [it[0] for it in written], "categories": self._categories}
        records = ", ".join(record for it in written for record in it[2])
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
        taken = {whole_number(it["id"]) for it in [*records.values(), *passing]}
        for label in self.classes:
            if label.id not in records:
                like = by_name.get(label.name, (0, {"supercategory": ""}))[1]
                if (number := label.id) in taken:
                    number = max([self.largest_id, *taken]) + 1
                    self.say(f"“{label.name}” is category {number}, as the file had a {label.id}.")
                taken.add(number)
                records[label.id] = {"id": number, "name": label.name} | like | {"id": number}
        listed = sorted([*records.values(), *passing], key=lambda it: float(it["id"]))
        return listed, {class_id: it["id"] for class_id, it in records.items()}

    def _category_of(self, name: str, record: Record) -> Any:
        """Of an annotation that is no object: by its name, or by its id if that was renamed."""
        ids = [it["id"] for it in self._categories if it.get("name") == name]
        ids = ids or [it["id"] for it in self._categories if it["id"] == record["category_id"]]
        return record["category_id"] if record["category_id"] in ids else next(iter(ids), None)

    def _record(self, instance: Instance, height: int, width: int) -> Record:
        given: Mapping[str, Any] = instance.source.get("coco", {})
        polygons = self.job.polygons and not instance.crowd
        measured = {
            "area": instance.area,
            "bbox": [instance.left, instance.top, *instance.pixels.shape[::-1]],
        }
        outline = given.get("segmentation")
        is_fit = (isinstance(outline, dict) and not polygons) or _are_polygons(outline)
        if is_fit and is_unedited(instance, (height, width), "coco"):
            record = measured | dict(given)
        else:
            self._traced |= polygons
            record = {
                **given,
                "segmentation": _outline(instance, height, width, polygons),
            } | measured
        record |= {
            "category_id": self._category_ids[instance.class_id],
            "iscrowd": int(instance.crowd),
        }
        attributes = given.get("attributes")
        is_told = isinstance(attributes, dict) and attributes.get("track_id") == instance.track
        if instance.track is not None and not is_told:
            record["track_id"] = instance.track
        return record


def _are_polygons(outline: object) -> bool:
    """As pycocotools wants them."""
    return isinstance(outline, list) and all(
        isinstance(it, list) and len(it) >= 6 for it in outline
    )


def _outline(instance: Instance, height: int, width: int, polygons: bool) -> object:
    if polygons:
        return [polygon.ravel().tolist() for polygon in corner_polygons(instance)]
    counts = rle.compress(rle.run_lengths(instance, height, width))
    return {"size": [height, width], "counts": counts}


def _distinct(wanted: Iterable[Any], last: int) -> list[Any]:
    """Each id for the first that wants it. The rest get new ones, after `last` and all others."""
    wanted = [it if isinstance(it, int | str | float) else None for it in wanted]
    unused = set(wanted) - {None}
    free = count(max([last, *(it for it in unused if isinstance(it, int))]) + 1)
    ids = []
    for number in wanted:
        ids.append(number if number in unused else next(free))
        unused.discard(number)
    return ids
