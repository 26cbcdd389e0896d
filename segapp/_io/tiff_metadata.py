"""What microscopes and their programs record in a TIFF: the pixel size and the channels."""

import re
from typing import Any
from xml.etree import ElementTree

from segapp._base.pixel_size import PixelSize, convert, from_metres, is_length
from segapp._io.decoded import Channel
from segapp._model.palette import Colour

_ZEISS_SCREEN_WIDTH = 1024


def holds_measurements(tiff: Any) -> bool:
    """Whether a microscope's program wrote the file.

    In such a file a colour table or an inversion is for display, and changes no value.
    """
    return bool(tiff.is_imagej or tiff.is_ome or tiff.is_lsm)


def own_ome_images(tiff: Any) -> list[ElementTree.Element]:
    """The `Pixels` elements with planes in this file. Each file of a set describes them all."""
    if not tiff.is_ome:
        return []
    root = ElementTree.fromstring(tiff.ome_metadata)
    images = root.findall(".//{*}Pixels")

    def is_here(planes: ElementTree.Element) -> bool:
        link = planes.find("{*}UUID")
        if link is None:
            return True
        if "UUID" in root.attrib:
            return link.text == root.get("UUID")
        return link.get("FileName", "").lower() == tiff.filename.lower()

    return [own for own in images if any(map(is_here, own.findall("{*}TiffData")))] or images


def pixel_size(tiff: Any, page: Any, ome: ElementTree.Element | None) -> PixelSize | None:
    """The size of a page's pixels, by whichever maker's metadata the file has."""
    if ome is not None and "PhysicalSizeX" in ome.attrib:
        return _ome_size(ome)
    if tiff.is_imagej and (size := _imagej_size(tiff, page)):
        return size
    if tiff.is_fei:
        scan = tiff.fei_metadata.get("Scan") or tiff.fei_metadata["EScan"]
        return from_metres(scan["PixelWidth"], scan.get("PixelHeight"))
    if tiff.is_sem:
        return _zeiss_size(tiff.sem_metadata, page)
    if tiff.is_lsm:
        return from_metres(tiff.lsm_metadata["VoxelSizeX"], tiff.lsm_metadata["VoxelSizeY"])
    if tiff.is_svs:
        return _aperio_size(tiff.pages.first, page)
    return None


def slice_distance(
    tiff: Any, ome: ElementTree.Element | None, size: PixelSize | None
) -> float | None:
    """The distance between a stack's slices, in the unit of `size`, or in pixels without one."""
    distance: float | None = None
    if ome is not None and size:
        given, unit = float(ome.attrib["PhysicalSizeZ"]), ome.get("PhysicalSizeZUnit", "µm")
        distance = convert(given, unit, size.unit)
    elif tiff.is_lsm and size:
        distance = convert(tiff.lsm_metadata["VoxelSizeZ"], "m", size.unit)
    elif tiff.is_imagej and size:
        # ImageJ leaves a stack's spacing out when it is exactly 1.
        is_stack = tiff.imagej_metadata.get("images", 1) > tiff.imagej_metadata.get("channels", 1)
        distance = abs(float(tiff.imagej_metadata.get("spacing", is_stack)))
        distance = convert(distance, tiff.imagej_metadata.get("zunit", size.unit), size.unit)
    elif tiff.is_imagej:
        pixels, length = tiff.pages.first.tags.valueof("XResolution", (1, 1))
        distance = abs(float(tiff.imagej_metadata["spacing"])) * pixels / (length or 1)
    return distance if distance and is_length(distance) else None


def channels(tiff: Any, ome: ElementTree.Element | None, indices: list[int]) -> list[Channel]:
    """The names and colours of an image whose channels are the pages `indices`."""
    if ome is not None:
        return [
            Channel(own.get("Name"), _rgba(int(own.attrib["Color"])) if own.get("Color") else None)
            for own in ome.findall("{*}Channel")
        ]
    metadata = tiff.imagej_metadata or {}
    labels, tables = metadata.get("Labels"), metadata.get("LUTs")
    labels = [labels] if isinstance(labels, str) else labels or []
    return [
        Channel(
            labels[index].partition("\n")[0] or None if index < len(labels) else None,
            tuple(tables[position][:, -1].tolist()) if isinstance(tables, list) else None,
        )
        for position, index in enumerate(indices)
    ]


def _rgba(packed: int) -> Colour:
    return (packed >> 24 & 255, packed >> 16 & 255, packed >> 8 & 255)


def _ome_size(pixels: ElementTree.Element) -> PixelSize | None:
    width, unit = float(pixels.attrib["PhysicalSizeX"]), pixels.get("PhysicalSizeXUnit", "µm")
    height = None
    if "PhysicalSizeY" in pixels.attrib:
        height_unit = pixels.get("PhysicalSizeYUnit", "µm")
        height = convert(float(pixels.attrib["PhysicalSizeY"]), height_unit, unit)
    return None if unit == "pixel" else PixelSize(width, height, unit)


def _imagej_size(tiff: Any, page: Any) -> PixelSize | None:
    """The pixel size that ImageJ recorded.

    Only ImageJ's resolution counts: any other is a printing size, such as 72 dpi.
    """
    metadata = tiff.imagej_metadata
    unit = str(metadata.get("unit") or {3: "cm"}.get(page.tags.valueof("ResolutionUnit"), ""))
    if unit.strip().lower() in ("", "pixel", "pixels", "px"):
        return None
    across = page.tags.valueof("XResolution")
    down = page.tags.valueof("YResolution", across)
    height = convert(down[1] / down[0], metadata.get("yunit", unit), unit)
    return PixelSize(across[1] / across[0], height, unit)


def _zeiss_size(metadata: dict[str, Any], page: Any) -> PixelSize:
    if "ap_image_pixel_size" in metadata:
        _, size, unit = metadata["ap_image_pixel_size"]
        return PixelSize(size, unit=unit)
    _, size, unit = metadata["ap_pixel_size"]  # Of the screen, whatever size was stored.
    return PixelSize(size * _ZEISS_SCREEN_WIDTH / page.imagewidth, unit=unit)


def _aperio_size(base: Any, page: Any) -> PixelSize | None:
    found = re.search(r"\|\s*MPP\s*=\s*([\d.]+)", base.description)
    if not found or re.search(r"^(label|macro) ", page.description, re.MULTILINE):
        return None
    return PixelSize(float(found[1]) * (base.imagewidth / page.imagewidth), unit="µm")
