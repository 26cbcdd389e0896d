"""Decodes TIFF: pages, channels, and the pixel size that ImageJ and OME record."""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from segapp._io.decode_pillow import cmyk_to_rgb
from segapp._io.decoded import NOTE_KEY, Decoded, check_unpacked_size, choose_page
from segapp._io.pixel_size import PixelSize, convert

# What is wrong with a file is said once, in the error.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_MOST_UNNAMED_CHANNELS = 16


@dataclass
class _Picture:
    """What a user calls a page: one TIFF page per channel, or one with all the channels."""

    source: Any
    indices: list[int]
    series_number: int = 0
    # An (H, W, C) array saved without naming its axes is stored as H pages of W × C.
    pages_are_rows: bool = False


class Pages:
    """The pictures of an open TIFF, each decoded when it is asked for."""

    def __init__(self, tiff: Any, path: Path) -> None:
        self.tiff, self.path = tiff, path
        self._pictures = _pictures(tiff)
        _check_last_page(tiff)

    def __len__(self) -> int:
        return len(self._pictures)

    def __getitem__(self, index: int) -> Decoded:
        tiff, path, picture = self.tiff, self.path, self._pictures[index]
        in_series = isinstance(picture.source, tifffile.TiffPageSeries)
        first = picture.source.keyframe if in_series else picture.source[picture.indices[0]]
        depth = first.samplesperpixel * len(picture.indices) * first.dtype.itemsize
        check_unpacked_size(path, first.imagelength, first.imagewidth, depth)
        check_unpacked_size(path, first.tilelength, first.tilewidth, depth)
        planes = [_read_plane(tiff, picture.source, i, first) for i in picture.indices]
        if picture.pages_are_rows:
            decoded = Decoded(np.stack(planes)[..., 0])
        elif len(planes) > 1:
            decoded = Decoded(np.concatenate(planes, axis=2))
        else:
            decoded = _interpret(planes[0], first)
        decoded.orientation = int(first.tags.valueof("Orientation", 1))
        decoded.page = index + 1 if len(self) > 1 else None
        decoded.lossy = first.compression in (6, 7)
        decoded.note = (tiff.imagej_metadata or {}).get("Info", "").partition(f"{NOTE_KEY}=")[2]
        # A calibration that makes no sense is as good as none.
        with suppress(ValueError, TypeError, LookupError, ArithmeticError, ElementTree.ParseError):
            decoded.pixel_size = _ome_size(tiff, picture.series_number) or _imagej_size(tiff, first)
        return decoded


def decode(file: BinaryIO, path: Path, page: int | None) -> Decoded:
    with tifffile.TiffFile(file) as tiff:
        pages = Pages(tiff, path)
        return pages[choose_page(path, page, len(pages))]


def _pictures(tiff: Any) -> list[_Picture]:
    if not (tiff.is_ome or tiff.is_imagej or tiff.is_shaped or tiff.is_lsm):
        kept = [i for i, page in enumerate(tiff.pages) if not (page.is_reduced or page.is_mask)]
        return [_Picture(tiff.pages, [index]) for index in kept or [0]]
    pictures = []
    if tiff.is_imagej and tiff.series[0].kind not in ("imagej", "shaped", "ome"):
        raise EOFError  # Its description promises more than the file holds.
    for number, series in enumerate(tiff.series):
        if number and series.keyframe.is_reduced:
            continue
        count = series.size // series.keyframe.size
        if count > tiff.filehandle.size:
            raise EOFError
        if series.axes == "QYX" and series.shape[2] <= _MOST_UNNAMED_CHANNELS < min(
            series.shape[:2]
        ):
            pictures.append(_Picture(series, list(range(count)), number, pages_are_rows=True))
            continue
        outer = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) == count)
        indices = np.arange(count).reshape(series.shape[:outer])
        channel = series.axes[:outer].find("C")
        indices = indices[..., None] if channel < 0 else np.moveaxis(indices, channel, -1)
        rows = indices.reshape(-1, indices.shape[-1]).tolist()
        pictures += [_Picture(series, row, number) for row in rows]
    return pictures


def _check_last_page(tiff: Any) -> None:
    """A stack that is cut short would pass for one with fewer pages."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size:
        raise EOFError


def _read_plane(tiff: Any, source: Any, index: int, first: Any) -> NDArray:
    """(H, W, samples)."""
    if getattr(source, "is_truncated", False):  # ImageJ lists only the first page of a big stack.
        tiff.filehandle.seek(source.dataoffset + index * first.nbytes)
        samples = tiff.filehandle.read_array(tiff.byteorder + first.dtype.char, first.size)
    else:
        page = source[index]
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > page.parent.filehandle.size:
            raise EOFError
        samples = page.asarray()
    # The stored shape is (separate samples, depth, H, W, interleaved samples).
    samples = samples.reshape(first.shaped)[:, 0]
    return samples[0] if len(samples) == 1 else np.moveaxis(samples[..., 0], 0, -1)


def _interpret(samples: NDArray, page: Any) -> Decoded:
    kind = getattr(page.photometric, "name", "")
    icc = page.tags.valueof("InterColorProfile")
    if kind == "PALETTE":
        colours = page.colormap.T
        palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        return Decoded(samples[..., 0].astype(f"u{samples.itemsize}"), palette, icc=icc)
    if samples.dtype == bool:
        samples = samples.astype(np.uint8)
    if kind == "MINISWHITE" and samples.dtype.kind == "u":
        samples = (2**page.bitspersample - 1) - samples
    if isinstance(page.bitspersample, int) and page.bitspersample < 8:
        samples = samples * np.uint8(255 // (2**page.bitspersample - 1))
    if kind == "SEPARATED" and samples.shape[2] >= 4:
        return Decoded(cmyk_to_rgb(samples[..., :4], icc))
    if kind == "YCBCR" and page.compression not in (6, 7):
        from PIL import Image

        stored = Image.frombytes("YCbCr", samples.shape[1::-1], samples.tobytes())
        return Decoded(np.array(stored.convert("RGB")), icc=icc)
    if kind == "CIELAB" and samples.shape[2] >= 3:
        return Decoded(_lab_to_rgb(samples))
    extra = tuple(page.extrasamples)
    has_alpha = extra in ((1,), (2,)) and samples.shape[2] in (2, 4)
    if has_alpha and extra == (1,):  # Premultiplied.
        full = np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1
        alpha = np.maximum(samples[..., -1:] / np.float32(full), 1e-6)
        straight = samples[..., :-1] / alpha
        samples[..., :-1] = straight if full == 1 else np.rint(straight).clip(0, full)
    return Decoded(samples, has_alpha=has_alpha, icc=icc)


def _lab_to_rgb(samples: NDArray) -> NDArray:
    from skimage.color import lab2rgb

    full = np.iinfo(samples.dtype).max
    lab = samples[..., :3].astype(f"i{samples.itemsize}") * np.float32(256 / (full + 1))
    lab[..., 0] = samples[..., 0] * np.float32(100 / full)
    return np.rint(lab2rgb(lab) * full).astype(samples.dtype)


def _ome_size(tiff: Any, series_number: int) -> PixelSize | None:
    if not tiff.is_ome:
        return None
    pixels = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[series_number]
    if "PhysicalSizeX" not in pixels.attrib:
        return None
    width, unit = float(pixels.attrib["PhysicalSizeX"]), pixels.get("PhysicalSizeXUnit", "µm")
    height = None
    if "PhysicalSizeY" in pixels.attrib:
        height_unit = pixels.get("PhysicalSizeYUnit", "µm")
        height = convert(float(pixels.attrib["PhysicalSizeY"]), height_unit, unit)
    return None if unit == "pixel" else PixelSize(width, height, unit)


def _imagej_size(tiff: Any, page: Any) -> PixelSize | None:
    """Only ImageJ's resolution counts: any other is a printing size, such as 72 dpi."""
    if not tiff.is_imagej:
        return None
    metadata = tiff.imagej_metadata
    unit = str(metadata.get("unit") or {3: "cm"}.get(page.tags.valueof("ResolutionUnit"), ""))
    if unit.strip().lower() in ("", "pixel", "pixels", "px"):
        return None
    across = page.tags.valueof("XResolution")
    down = page.tags.valueof("YResolution", across)
    height = convert(down[1] / down[0], metadata.get("yunit", unit), unit)
    return PixelSize(across[1] / across[0], height, unit)
