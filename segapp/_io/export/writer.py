"""What an export format implements."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._io.annotation import Annotation, LabelClass, compact
from segapp._io.display import flatten, to_display
from segapp._io.encode import picture_bytes

# A path within the export, with forward slashes, and what the file holds.
Files = Iterator[tuple[str, bytes]]


@dataclass(frozen=True)
class Entry:
    """One image. `name` is its path within the set; no other image has its `stem`."""

    annotation: Annotation
    name: str
    stem: str


class Writer:
    """Yields the files of each image in turn, then those of the whole set."""

    def __init__(self, classes: Sequence[LabelClass], out: Path, whole_set: bool, polygons: bool):
        self.classes = sorted(classes, key=lambda label: label.id)
        self.colours = {label.id: label.colour for label in classes}
        self.largest_id = max(self.colours, default=0)
        self.out = out
        self.whole_set = whole_set
        self.polygons = polygons
        self.notes: list[str] = []

    def add(self, entry: Entry) -> Files:
        raise NotImplementedError

    def finish(self) -> Files:
        return iter(())

    def say(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def with_void(ids: NDArray, void: NDArray | None, largest: int) -> tuple[NDArray, int | None]:
    """`ids` with void pixels at 255, or at the top of a wider type if 255 is needed for an id."""
    if void is None or not void.any():
        return compact(ids), None
    ids = compact(ids, largest + 1).copy()
    ids[void] = value = np.iinfo(ids.dtype).max
    return ids, int(value)


def safe_name(name: str) -> str:
    """A label's name as part of a file name, on any system."""
    cleaned = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)
    return cleaned.encode(errors="replace")[:80].decode(errors="ignore").strip(". ")


def plain_format(annotation: Annotation) -> str | None:
    """ "JPEG" or "PNG" if every reader sees the image's file as the mask does, else None."""
    from PIL import ExifTags, Image

    if annotation.image_path is None or annotation.page:
        return None
    try:
        with Image.open(annotation.image_path, formats=("JPEG", "PNG")) as image:
            fits = image.size[::-1] == annotation.mask.shape and image.mode in ("RGB", "L")
            if fits and image.getexif().get(ExifTags.Base.Orientation, 1) == 1:
                return "PNG" if image.format == "PNG" else "JPEG"
    except (OSError, ValueError, SyntaxError):
        pass
    return None


def training_image(annotation: Annotation, kind: str) -> bytes:
    """The image's own file if it is a plain one of this `kind`, else an upright 8-bit copy."""
    if annotation.image_path and plain_format(annotation) == kind:
        return annotation.image_path.read_bytes()
    return picture_bytes(flatten(to_display(annotation.load_image())), kind)


def has_image(annotation: Annotation) -> bool:
    return annotation.image is not None or annotation.image_path is not None
