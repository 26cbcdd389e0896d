"""3D Slicer's segmentation: a .seg.nrrd file with a named and coloured segment for each class."""

import numpy as np
from numpy.typing import NDArray

from segapp._io.export.writer import Entry, Files, Writer
from segapp._io.slicer import Segment, segment_fields
from segapp._io.volumes.nrrd import nrrd_bytes
from segapp._model.box import Box


class Slicer(Writer):
    """Classes that overlap go into further layers, so that each is whole."""

    holds_place = True

    def add(self, entry: Entry) -> Files:
        annotation = entry.annotation
        kind = np.min_scalar_type(self.largest_id)
        layers: list[NDArray] = [np.zeros(annotation.shape, kind)]
        segments: list[tuple[Segment, Box | None]] = []
        for label, mask in self.class_masks(entry):
            layer, box = 0, None
            if mask:
                window, pixels = mask.box.slices, mask.pixels()
                free = (at for at, ids in enumerate(layers) if not ids[window][pixels].any())
                if (layer := next(free, len(layers))) == len(layers):
                    layers.append(np.zeros(annotation.shape, kind))
                layers[layer][window][pixels] = label.id
                box = Box((0, *mask.box.start)[-3:], (1, *mask.box.stop)[-3:])
            segments.append((Segment(label, layer, label.id), box))
        self.placed(entry, on_map=False, in_scanner=True)
        ids = np.stack(layers, axis=-1) if layers[1:] else layers[0]
        fields = segment_fields(segments)
        yield (
            f"{entry.stem}.seg.nrrd",
            nrrd_bytes(ids, annotation.geometry, fields, len(layers) > 1),
        )
