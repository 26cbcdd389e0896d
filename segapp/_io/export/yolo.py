"""YOLO, with outlines or with boxes: images/, labels/ and data.yaml."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import yaml

from segapp._io.export.outline import PolygonError, centre_polygon, drawn_polygon
from segapp._io.export.writer import (
    Entry,
    Files,
    Writer,
    has_image,
    image_copy,
)
from segapp._io.importing.yolo import UNUSED
from segapp._io.original import is_unedited, source_of
from segapp._io.split import SUBSETS, subset_named
from segapp._model.object import Object

_MOST_PLACES = 1000


class Yolo(Writer):
    """An outline for each object, to train segmentation."""

    holds_images = True

    @cached_property
    def _error(self) -> PolygonError:
        return PolygonError()

    @cached_property
    def _places(self) -> dict[int, int]:
        """YOLO's index for each class.

        Id less one, so that masks exported one by one agree, whichever classes each has.
        """
        if self.largest_id <= _MOST_PLACES:
            return {label.id: label.id - 1 for label in self.classes}
        return {label.id: place for place, label in enumerate(self.classes)}

    def place(self, name: str, subset: str | None) -> str:
        """An image's path in YOLO's layout.

        Trainers find an image's labels by replacing the last `images` in its path.
        """
        *folders, base = name.split("/")
        kept = [folder for folder in folders if folder.lower() not in ("images", "jpegimages")]
        if subset:
            kept = [subset, *(folder for folder in kept if not subset_named(folder))]
        return "/".join([*kept, base])

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        lines = [
            f"{self._places[obj.class_id]} {self._coordinates(obj, annotation.shape)}\n"
            for obj in self.whole_objects(entry)
        ]
        if has_image(annotation):
            suffix, data = image_copy(entry)
            yield self.image_name(entry) + suffix, data
        yield f"labels/{entry.stem}.txt", "".join(lines).encode()

    def finish(self) -> Files:
        if self.largest_id > _MOST_PLACES:
            self.say(f"The class ids pass {_MOST_PLACES:,}, so YOLO's count from 0 in their order.")
        folders = {name: f"images/{name}" for name in SUBSETS if name in self.subsets}
        folders.setdefault("train", "images/train" if folders else "images")
        if "val" not in folders:
            folders["val"] = folders["train"]
            self.say_no_split()
        if self._error.pixels:
            self.say(str(self._error))
        names = {self._places[label.id]: label.name for label in self.classes}
        names = {i: names.get(i, UNUSED.format(i + 1)) for i in range(max(names, default=-1) + 1)}
        settings = {**folders, "nc": len(names), "names": names}
        yield "data.yaml", yaml.safe_dump(settings, allow_unicode=True, sort_keys=False).encode()

    def _coordinates(self, obj: Object, shape: Sequence[int]) -> str:
        given = source_of(obj, "yolo", "")
        if len(given.split()) > 4 and is_unedited(obj, shape, "yolo"):
            return given
        if (corners := drawn_polygon(obj, shape)) is not None:
            return _shares(corners.clip(0, shape[::-1]), shape)
        polygon = centre_polygon(obj.mask)
        self._error.add(obj.mask, polygon)
        return _shares(polygon + 0.5, shape)


class YoloBoxes(Yolo):
    """The centre and the size of each object's box, to train detection."""

    holds_boxes = True

    def _coordinates(self, obj: Object, shape: Sequence[int]) -> str:
        given = source_of(obj, "yolo", "")
        if len(given.split()) == 4 and is_unedited(obj, shape, "yolo"):
            return given
        return _shares(np.array([obj.box.centre[::-1], obj.box.shape[::-1]]), shape)


def _shares(points: np.ndarray, shape: Sequence[int]) -> str:
    """(N, 2) points as shares of the image's width and height."""
    return " ".join(f"{share:.6f}" for share in (points / shape[::-1]).ravel().tolist())
