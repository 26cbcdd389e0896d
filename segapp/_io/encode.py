"""Arrays as the bytes of image files."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize, convert
from segapp._io.annotation import compact
from segapp._io.decoded import NOTE_KEY
from segapp._io.formats import NIFTI_SUFFIXES
from segapp._io.geotiff import map_tags
from segapp._model.geometry import Geometry
from segapp._model.palette import Colour, class_colour


def picture_bytes(picture: NDArray | Image.Image, kind: str = "PNG", **options: Any) -> bytes:
    file = io.BytesIO()
    image = Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture
    usual = {"PNG": {"compress_level": 3}, "JPEG": {"quality": 95, "subsampling": 0}}
    image.save(file, kind, **usual.get(kind, {}), **options)
    return file.getvalue()


def label_png(
    ids: NDArray[np.integer],
    colours: Mapping[int, Colour],
    note: Mapping[str, Any] | None = None,
    wide: bool = False,
) -> bytes:
    """Encode ids as a PNG: indexed, or 16-bit grey if `wide` or where an id is above 255."""
    ids = compact(ids, 256 * wide)
    if ids.itemsize > 2:
        raise SegappError(
            f"A PNG cannot hold the id {ids.max():,}, as its limit is 65,535; use tiff or npy."
        )
    image = Image.fromarray(ids)
    if ids.itemsize == 1:
        # With fewer than 256 entries the bit depth drops, and some readers renumber.
        image.putpalette([part for i in range(256) for part in colours.get(i, class_colour(i))])
    text = PngImagePlugin.PngInfo()
    if note:
        text.add_text(NOTE_KEY, json.dumps(note))
    return picture_bytes(image, pnginfo=text)


def label_bytes(
    name: str, ids: NDArray[np.integer], geometry: Geometry, note: Mapping[str, Any]
) -> bytes:
    """Ids as the NIfTI, NRRD or NumPy file that `name` calls for, and otherwise as a TIFF."""
    name, ids = name.lower(), compact(ids)
    if name.endswith(NIFTI_SUFFIXES):
        from segapp._io.volumes.nifti import label_nifti

        return label_nifti(ids, geometry, note, packed=name.endswith(".gz"))
    if name.endswith(".nrrd"):
        from segapp._io.volumes.nrrd import nrrd_bytes

        return nrrd_bytes(ids, geometry, {NOTE_KEY: json.dumps(note)})
    if name.endswith(".npy"):
        file = io.BytesIO()
        np.save(file, ids, allow_pickle=False)
        return file.getvalue()
    return label_tiff(ids, geometry, note)


def label_tiff(
    ids: NDArray[np.integer],
    geometry: Geometry,
    note: Mapping[str, Any] | None = None,
) -> bytes:
    """The ids of an image or a volume as a TIFF, in 8, 16 or 32 bits as they need.

    It is calibrated in the way that Fiji reads, and keeps its image's place on a map.
    """
    import tifffile

    ids = compact(ids)
    spacing = geometry.spacing
    size = spacing and PixelSize(spacing[-1], spacing[-2], geometry.unit or "pixel")
    metadata: dict[str, Any] = {"spacing": spacing[0]} if spacing and len(spacing) == 3 else {}
    options: dict[str, Any] = {"compression": "zlib", "photometric": "minisblack"}
    if size:
        size, scale = _as_fraction(size)
        metadata = {key: value * scale for key, value in metadata.items()}
        unit = {"µm": "um", "in": "inch"}.get(size.unit, size.unit)
        metadata["unit"] = "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in unit)
        options |= {"resolution": (1 / size.x, 1 / size.y), "resolutionunit": "NONE"}
    info = {"Info": f"{NOTE_KEY}={json.dumps(note)}"} if note else {}
    if ids.itemsize <= 2:
        info |= {"axes": "ZYX"} if ids.ndim == 3 else {}
        options |= {"imagej": True, "metadata": metadata | info}
    else:  # tifffile's ImageJ mode refuses 32-bit integers, which Fiji does open.
        metadata |= {"images": len(ids), "slices": len(ids)} if ids.ndim == 3 else {}
        lines = ["ImageJ=1.11a", *(f"{key}={value}" for key, value in metadata.items()), ""]
        options |= {"description": "\n".join(lines), "metadata": None}
        options["extratags"] = tifffile.imagej_metadata_tag(info, "<")
    if geometry.map:
        options["extratags"] = [*options.get("extratags", ()), *map_tags(geometry.map)]
    file = io.BytesIO()
    tifffile.imwrite(file, ids, **options)
    return file.getvalue()


def _as_fraction(size: PixelSize) -> tuple[PixelSize, float]:
    """In a unit in which TIFF's fractions of 32 bits can hold it, and the factor to that unit."""
    for unit in (size.unit, "µm", "nm", "mm", "m"):
        scale = convert(1, size.unit, unit) or 0
        if all(1e-6 < side * scale < 1e6 for side in (size.x, size.y)):
            return PixelSize(size.x * scale, size.y * scale, unit), scale
    raise SegappError(f"A TIFF cannot hold a pixel size of {size}; check its number and its unit.")
