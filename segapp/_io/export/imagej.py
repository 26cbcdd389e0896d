"""ImageJ's regions of interest: a RoiSet.zip for each image."""

import io
import json
import zipfile
from functools import cached_property
from pathlib import Path

import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from segapp._io.annotation import LabelClass
from segapp._io.export.outline import corner_rings
from segapp._io.export.writer import Entry, Files, Writer, safe_name
from segapp._io.importing.roi_shapes import CLOSE, LINE, MOVE
from segapp._io.roi_positions import Stack
from segapp._model.mask import Mask
from segapp._model.object import Object


class ImageJ(Writer):
    holds_attributes = True

    @cached_property
    def _stacks(self) -> dict[Path | None, Stack]:
        return {}

    def add(self, entry: Entry) -> Files:
        classes = {label.id: label for label in self.classes}
        objects = sorted(self.whole_objects(entry, tracks=True), key=lambda obj: obj.number)
        annotation, rois = entry.annotation, []
        path, page = annotation.image_path, annotation.page
        if (page or annotation.is_volume) and path not in self._stacks:
            self._stacks[path] = Stack.of(path)
        for obj in objects:
            for depth, mask in _slices(obj.mask):
                rois.append(roi := _roi(obj, mask, classes[obj.class_id], depth))
                if depth:
                    self._stacks[path].place_on_slice(roi, depth, page or 1)
                elif page:
                    self._stacks[path].place(roi, page)
        files = [(f"{roi.name}.roi", roi.tobytes()) for roi in rois]
        if not self.job.whole_set:
            yield from files
            return
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for file in files:
                archive.writestr(*file)
        yield f"{entry.stem}_RoiSet.zip", data.getvalue()


def _slices(mask: Mask) -> list[tuple[int, Mask]]:
    """A volume's mask on each of its slices, which count from 1. An image's is on slice 0."""
    if mask.box.ndim == 2:
        return [(0, mask)]
    first, *origin = mask.box.start
    parts = (Mask.of(pixels, origin) for pixels in mask.pixels())
    return [(depth, part) for depth, part in enumerate(parts, start=first + 1) if part]


def _roi(obj: Object, mask: Mask, label: LabelClass, depth: int) -> ImagejRoi:
    """An ROI along the pixels' edges, so that ImageJ measures the very pixels."""
    rings = corner_rings(mask)
    if len(rings) == 1:
        roi = ImagejRoi.frompoints(rings[0])
        roi.roitype = ROI_TYPE.TRACED
        roi.options &= ROI_OPTIONS.SUB_PIXEL_RESOLUTION
    else:
        steps = [np.c_[[MOVE] + [LINE] * (len(ring) - 1), ring].ravel() for ring in rings]
        path = np.concatenate([np.append(step, CLOSE) for step in steps]).astype(np.float32)
        roi = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=path, shape_roi_size=len(path))
    roi.left, roi.top, roi.right, roi.bottom = mask.box.rect
    roi.name = f"{obj.number:04}-{safe_name(label.name)}" + f"-z{depth}" * bool(depth)
    roi.stroke_color = bytes([255, *label.colour])
    roi.group = label.id if label.id <= 255 else 0
    # roifile miscounts the length of characters past U+FFFF.
    roi.name = "".join(letter if letter <= "\uffff" else "_" for letter in roi.name)
    given = {
        "object": obj.number,
        "class": json.dumps(label.name),
        "class id": label.id,
        "track": obj.track,
        "attributes": json.dumps(dict(obj.attributes)) if obj.attributes else None,
    }
    roi.props = "".join(f"{key}: {value}\n" for key, value in given.items() if value is not None)
    return roi
