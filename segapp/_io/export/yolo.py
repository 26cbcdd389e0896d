"""YOLO segmentation: images/, labels/ and data.yaml."""

from functools import cached_property

import yaml

from segapp._io.annotation import Instance
from segapp._io.export.outline import PolygonError, centre_polygon
from segapp._io.export.writer import (
    Entry,
    Files,
    Writer,
    has_image,
    plain_format,
    training_image,
)
from segapp._io.importing.yolo import UNUSED
from segapp._io.original import is_unedited
from segapp._io.split import SUBSETS, subset_named

_MOST_PLACES = 1000


class Yolo(Writer):
    @cached_property
    def _error(self) -> PolygonError:
        return PolygonError()

    @cached_property
    def _places(self) -> dict[int, int]:
        """Id less one, so that masks exported one by one agree, whichever classes each has."""
        if self.largest_id <= _MOST_PLACES:
            return {label.id: label.id - 1 for label in self.classes}
        return {label.id: place for place, label in enumerate(self.classes)}

    def place(self, name: str, subset: str | None) -> str:
        """Trainers find an image's labels by replacing the last `images` in its path."""
        *folders, base = name.split("/")
        kept = [it for it in folders if it.lower() not in ("images", "jpegimages")]
        kept = [subset, *(it for it in kept if not subset_named(it))] if subset else kept
        return "/".join([*kept, base])

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        lines = [
            f"{self._places[it.class_id]} {self._outline(it, annotation.shape)}\n"
            for it in self.whole_objects(entry)
        ]
        if has_image(annotation):
            is_photo = entry.name.lower().endswith((".jpg", ".jpeg", ".heic"))
            kind = plain_format(annotation) or ("JPEG" if is_photo else "PNG")
            suffix = "jpg" if kind == "JPEG" else "png"
            yield f"images/{entry.stem}.{suffix}", training_image(annotation, kind)
        yield f"labels/{entry.stem}.txt", "".join(lines).encode()

    def finish(self) -> Files:
        if self.largest_id > _MOST_PLACES:
            self.say(f"The class ids pass {_MOST_PLACES:,}, so YOLO's count from 0 in their order.")
        folders = {it: f"images/{it}" for it in SUBSETS if it in self.subsets}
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

    def _outline(self, instance: Instance, shape: tuple[int, int]) -> str:
        if is_unedited(instance, shape, "yolo"):
            return instance.source["yolo"]
        polygon = centre_polygon(instance)
        self._error.add(instance, polygon)
        shares = ((polygon + 0.5) / shape[::-1]).ravel().tolist()
        return " ".join(f"{share:.6f}" for share in shares)
