"""ImageJ's regions of interest: a RoiSet.zip for each image."""

import io
import json
import zipfile

import numpy as np
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from segapp._io.annotation import Instance, LabelClass
from segapp._io.export.outline import corner_rings
from segapp._io.export.writer import Entry, Files, Writer, safe_name

_MOVE, _LINE, _CLOSE = 0, 1, 4  # The steps of a java.awt path.


class ImageJ(Writer):
    def add(self, entry: Entry) -> Files:
        classes = {label.id: label for label in self.classes}
        objects = sorted(self.whole_objects(entry, tracks=True), key=lambda it: it.number)
        rois = [_roi(it, classes[it.class_id], entry.annotation.page) for it in objects]
        files = [(f"{roi.name}.roi", roi.tobytes()) for roi in rois]
        if not self.job.whole_set:
            yield from files
            return
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for file in files:
                archive.writestr(*file)
        yield f"{entry.stem}_RoiSet.zip", data.getvalue()


def _roi(instance: Instance, label: LabelClass, page: int | None) -> ImagejRoi:
    """Along the pixels' edges, so that ImageJ measures the very pixels."""
    rings = corner_rings(instance)
    if len(rings) == 1:
        roi = ImagejRoi.frompoints(rings[0])
        roi.roitype = ROI_TYPE.TRACED
        roi.options &= ROI_OPTIONS.SUB_PIXEL_RESOLUTION
    else:
        steps = [np.c_[[_MOVE] + [_LINE] * (len(ring) - 1), ring].ravel() for ring in rings]
        path = np.concatenate([np.append(it, _CLOSE) for it in steps]).astype(np.float32)
        roi = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=path, shape_roi_size=len(path))
    rows, columns = instance.window
    roi.top, roi.bottom, roi.left, roi.right = rows.start, rows.stop, columns.start, columns.stop
    roi.name = f"{instance.number:04}-{safe_name(label.name)}"
    roi.stroke_color = bytes([255, *label.colour])
    roi.group = label.id if label.id <= 255 else 0
    roi.position = page or 0
    # roifile miscounts the length of characters past U+FFFF.
    roi.name = "".join(it if it <= "\uffff" else "_" for it in roi.name)
    told = {
        "object": instance.number,
        "class": json.dumps(label.name),
        "class id": label.id,
        "track": instance.track,
    }
    roi.props = "".join(f"{key}: {value}\n" for key, value in told.items() if value is not None)
    return roi
