"""The formats that are one picture or array for each image."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import row_strips
from segapp._io.display import flatten, to_display
from segapp._io.encode import label_png, label_tiff, picture_bytes
from segapp._io.export.writer import (
    Entry,
    Files,
    Writer,
    any_touch,
    place_map,
    safe_name,
    with_void,
)
from segapp._io.note import note_record
from segapp._model.geometry import Geometry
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
    def add(self, entry: Entry) -> Files:
        ids, note = self.ids_and_note(entry)
        yield (
            f"{entry.stem}.tif",
            label_tiff(ids, Geometry.of_pixel_size(entry.annotation.pixel_size), note),
        )


class Npy(_Ids):
    def add(self, entry: Entry) -> Files:
        file = io.BytesIO()
        np.save(file, self.ids_and_note(entry)[0], allow_pickle=False)
        yield f"{entry.stem}.npy", file.getvalue()


class Objects(Writer):
    """A label image in which each object has its number."""

    holds_attributes = True

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        self.flattening(entry, apart=True, tracks=True, has_void=False)
        objects = [obj for obj in annotation.instances() if not obj.crowd]
        note = note_record(self.classes, pixel_size=annotation.pixel_size, objects=objects)
        yield (
            f"{entry.stem}.tif",
            label_tiff(
                annotation.object_map(), Geometry.of_pixel_size(annotation.pixel_size), note
            ),
        )


class Binary(Writer):
    """A black and white picture for each class."""

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        # Painted regions need not be found one by one.
        painted = (
            annotation.painted if annotation.void is None else annotation.painted * ~annotation.void
        )
        bare = replace(annotation, painted=np.zeros(annotation.shape, np.uint8))
        objects = self.whole_objects(replace(entry, annotation=bare))
        is_merged = False
        for label in self.classes:
            mask = painted == label.id
            if own := [obj for obj in objects if obj.class_id == label.id]:
                places = place_map(own, annotation.shape)
                mask |= places > 0
                overlap = sum(obj.mask.area for obj in own) > int(np.count_nonzero(places))
                is_merged = is_merged or overlap or any_touch(places, mask)
            if (spelt := safe_name(label.name)) != label.name:
                self.say(f"A file's name cannot hold “{label.name}”, and has “{spelt}”.")
            name = f"{label.id}_{spelt}"
            # A folder for each class cannot collide, whatever the images are called.
            path = f"{name}/{entry.stem}.png" if self.job.whole_set else f"{entry.stem}_{name}.png"
            yield path, picture_bytes(mask * np.uint8(255))
        self.lose("merged", entry, is_merged)


class Overlay(Writer):
    """The image with each object tinted and outlined."""

    holds_attributes = holds_tags = True  # Nobody expects them of a picture.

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
