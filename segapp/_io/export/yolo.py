"""YOLO segmentation: images/, labels/ and data.yaml."""

import json
from functools import cached_property

from segapp._io.export.outline import PolygonError, centre_polygon
from segapp._io.export.writer import Entry, Files, Writer, has_image, plain_format, training_image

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

    def add(self, entry: Entry) -> Files:
        annotation, lines = entry.annotation, []
        for instance in annotation.instances():
            polygon = centre_polygon(instance)
            self._error.add(instance, polygon)
            shares = ((polygon + 0.5) / annotation.mask.shape[::-1]).ravel().tolist()
            numbers = " ".join(f"{share:.6f}" for share in shares)
            lines.append(f"{self._places[instance.class_id]} {numbers}\n")
        if has_image(annotation):
            is_photo = entry.name.lower().endswith((".jpg", ".jpeg", ".heic"))
            kind = plain_format(annotation) or ("JPEG" if is_photo else "PNG")
            suffix = "jpg" if kind == "JPEG" else "png"
            yield f"images/{entry.stem}.{suffix}", training_image(annotation, kind)
        yield f"labels/{entry.stem}.txt", "".join(lines).encode()

    def finish(self) -> Files:
        self.say(str(self._error))
        names = {self._places[label.id]: label.name for label in self.classes}
        count = max(names, default=-1) + 1
        lines = ["train: images", "val: images", f"nc: {count}", "names:" if count else "names: {}"]
        lines += [f"  {i}: {_quoted(names.get(i, f'unused {i + 1}'))}" for i in range(count)]
        yield "data.yaml", "\n".join([*lines, ""]).encode()


def _quoted(name: str) -> str:
    """A JSON string is a YAML string, once what YAML cannot print is escaped."""
    text = json.dumps(name, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
