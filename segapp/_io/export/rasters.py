"""The formats that are one picture or array for each image."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segapp._base.threads import row_strips
from segapp._io.display import flatten, to_display
from segapp._io.encode import label_png, label_tiff, picture_bytes
from segapp._io.export.writer import Entry, Files, Writer, safe_name, with_void
from segapp._io.note import note_record
from segapp._io.palette import VOID, VOID_COLOUR


class _Ids(Writer):
    def ids_and_note(self, entry: Entry) -> tuple[NDArray, dict[str, Any]]:
        annotation = entry.annotation
        ids, void = with_void(annotation.mask, annotation.void, self.largest_id)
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
        yield f"{entry.stem}.tif", label_tiff(ids, entry.annotation.pixel_size, note)


class Npy(_Ids):
    def add(self, entry: Entry) -> Files:
        file = io.BytesIO()
        np.save(file, self.ids_and_note(entry)[0], allow_pickle=False)
        yield f"{entry.stem}.npy", file.getvalue()


class Binary(Writer):
    def add(self, entry: Entry) -> Files:
        mask = entry.annotation.scored_mask()
        for label in self.classes:
            name = f"{label.id}_{safe_name(label.name)}"
            # A folder for each class cannot collide, whatever the images are called.
            path = f"{name}/{entry.stem}.png" if self.whole_set else f"{entry.stem}_{name}.png"
            yield path, picture_bytes((mask == label.id) * np.uint8(255))


class Overlay(Writer):
    def add(self, entry: Entry) -> Files:
        mask = entry.annotation.scored_mask()
        picture = flatten(to_display(entry.annotation.load_image()))
        edge = np.zeros(mask.shape, bool)
        for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
            differs = mask[here] != mask[there]
            edge[here] |= differs
            edge[there] |= differs
        ids, colours = list(self.colours), np.array([*self.colours.values()], np.uint16)
        order = np.argsort(ids)
        for top, bottom in row_strips(*mask.shape) if ids else ():
            inside = mask[top:bottom] > 0
            tint = colours[order[np.searchsorted(ids, mask[top:bottom][inside], sorter=order)]]
            blend = (picture[top:bottom][inside] + tint) // 2
            picture[top:bottom][inside] = np.where(edge[top:bottom][inside, None], tint, blend)
        kind = "JPEG" if self.out.suffix.lower() in (".jpg", ".jpeg") else "PNG"
        yield f"{entry.stem}.{'jpg' if kind == 'JPEG' else 'png'}", picture_bytes(picture, kind)
