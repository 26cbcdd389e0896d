"""The formats that are one picture or array for each image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import row_strips
from segapp._io.display import flatten, to_display
from segapp._io.encode import label_bytes, label_png, picture_bytes
from segapp._io.export.formats import FORMATS
from segapp._io.export.writer import (
    Entry,
    Files,
    Job,
    Writer,
    safe_name,
    with_void,
)
from segapp._io.note import note_record
from segapp._model.box import Box
from segapp._model.palette import VOID, VOID_COLOUR


class _Ids(Writer):
    """A mask of class ids."""

    def ids_and_note(self, entry: Entry) -> tuple[NDArray, dict[str, Any]]:
        annotation = entry.annotation
        ids, void = with_void(annotation.mask, annotation.ignored(), self.largest_id)
        self.flattening(entry)
        if void not in (None, VOID):
            self.say(f"Ignored pixels are {void:,}, since the class ids reach 255.")
        return ids, note_record(self.classes, void=void, pixel_size=annotation.pixel_size)


class Png(_Ids):
    def add(self, entry: Entry) -> Files:
        ids, note = self.ids_and_note(entry)
        yield f"{entry.stem}.png", label_png(ids, {VOID: VOID_COLOUR} | self.colours, note)


class Tiff(_Ids):
    suffix = ".tif"
    holds_place = True

    def add(self, entry: Entry) -> Files:
        ids, note = self.ids_and_note(entry)
        yield _label_file(self, entry, self.suffix, ids, note)


class Npy(Tiff):
    suffix = ".npy"


class Nifti(Tiff):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        is_plain = job.out.suffix.lower() == ".nii" and not job.whole_set
        self.suffix = ".nii" if is_plain else ".nii.gz"


class Objects(Writer):
    """A label image in which each object has its number: a TIFF, unless it is named otherwise."""

    holds_attributes = holds_place = True

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        self.flattening(entry, apart=True, tracks=True, has_void=False)
        objects = [obj for obj in annotation.instances() if not obj.crowd]
        note = note_record(self.classes, pixel_size=annotation.pixel_size, objects=objects)
        name = "" if self.job.whole_set else self.job.out.name.lower()
        suffix = next((end for end in FORMATS["objects"].suffixes if name.endswith(end)), ".tif")
        yield _label_file(self, entry, suffix, annotation.object_map(), note)


def _label_file(
    writer: Writer, entry: Entry, suffix: str, ids: NDArray, note: dict[str, Any]
) -> tuple[str, bytes]:
    geometry = entry.annotation.geometry
    writer.placed(entry, on_map=".tif" in suffix, in_scanner=".nii" in suffix or ".nrrd" in suffix)
    return entry.stem + suffix, label_bytes(suffix, ids, geometry, note)


class Binary(Writer):
    """A black and white picture for each class."""

    def add(self, entry: Entry) -> Files:
        whole = Box.of_shape(entry.annotation.shape)
        for label, mask in self.class_masks(entry):
            pixels = mask.pixels(whole) if mask else np.zeros(whole.shape, bool)
            if (spelt := safe_name(label.name)) != label.name:
                self.say(f"A file's name cannot hold “{label.name}”, and has “{spelt}”.")
            name = f"{label.id}_{spelt}"
            # A folder for each class cannot collide, whatever the images are called.
            path = f"{name}/{entry.stem}.png" if self.job.whole_set else f"{entry.stem}_{name}.png"
            yield path, picture_bytes(pixels * np.uint8(255))


class Overlay(Writer):
    """The image with each object tinted and outlined."""

    holds_attributes = holds_tags = holds_place = True  # Nobody expects them of a picture.

    def add(self, entry: Entry) -> Files:
        mask = entry.annotation.scored_mask()
        regions = entry.annotation.object_map() if entry.annotation.objects else mask
        picture = flatten(to_display(entry.annotation.load_image()))
        edge = np.zeros(mask.shape, bool)
        for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            differs = regions[here] != regions[there]
            edge[here] |= differs
            edge[there] |= differs
        ids, colours = list(self.colours), np.array([*self.colours.values()], np.uint16)
        order = np.argsort(ids)
        for top, bottom in row_strips(*mask.shape) if ids else ():
            inside = mask[top:bottom] > 0
            tint = colours[order[np.searchsorted(ids, mask[top:bottom][inside], sorter=order)]]
            blend = (picture[top:bottom][inside] + tint) // 2
            picture[top:bottom][inside] = np.where(edge[top:bottom][inside, None], tint, blend)
        kind = "JPEG" if self.job.out.suffix.lower() in (".jpg", ".jpeg") else "PNG"
        yield f"{entry.stem}.{'jpg' if kind == 'JPEG' else 'png'}", picture_bytes(picture, kind)
