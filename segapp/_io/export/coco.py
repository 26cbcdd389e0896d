"""COCO: one JSON file, with run lengths or polygons."""

import json
from functools import cached_property
from typing import Any

from segapp._io import rle
from segapp._io.annotation import Instance
from segapp._io.decoded import NOTE_KEY
from segapp._io.export.outline import corner_polygons
from segapp._io.export.writer import Entry, Files, Writer
from segapp._io.note import note_record


class Coco(Writer):
    @cached_property
    def _document(self) -> dict[str, Any]:
        categories = [{"id": c.id, "name": c.name, "supercategory": ""} for c in self.classes]
        return {
            "info": {},
            "licenses": [],
            "images": [],
            "annotations": [],
            "categories": categories,
        }

    def add(self, entry: Entry) -> Files:
        images, annotations = self._document["images"], self._document["annotations"]
        height, width = entry.annotation.mask.shape
        image = {"id": len(images) + 1, "file_name": entry.name, "width": width, "height": height}
        if size := entry.annotation.pixel_size:
            image[NOTE_KEY] = note_record((), pixel_size=size)
        images.append(image)
        for instance in entry.annotation.instances():
            annotations.append(
                {
                    "id": len(annotations) + 1,
                    "image_id": image["id"],
                    "category_id": instance.class_id,
                    "segmentation": self._outline(instance, height, width),
                    "area": int(instance.pixels.sum()),
                    "bbox": [instance.left, instance.top, *instance.pixels.shape[::-1]],
                    "iscrowd": 0,
                }
            )
        return iter(())

    def finish(self) -> Files:
        if self.polygons:
            self.say(
                "Polygons follow pixel corners and bridge holes, so pycocotools reads them with an "
                "error of 0 pixels; a reader that also draws the outline adds about half a pixel."
            )
        # ASCII, since pycocotools reads in whatever encoding the system has.
        yield "annotations.json", json.dumps(self._document).encode()

    def _outline(self, instance: Instance, height: int, width: int) -> object:
        if self.polygons:
            return [polygon.ravel().tolist() for polygon in corner_polygons(instance)]
        counts = rle.compress(rle.run_lengths(instance, height, width))
        return {"size": [height, width], "counts": counts}
