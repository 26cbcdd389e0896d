"""Decodes TIFF: its pages, channels and ways of storing colour."""

import logging
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._io import tiff_metadata
from segapp._io.decode_pillow import cmyk_to_rgb
from segapp._io.decoded import NOTE_KEY, Decoded, check_unpacked_size, choose_page

# What is wrong with a file is said once, in the error.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_MOST_UNNAMED_CHANNELS = 16
# Metadata that makes no sense is as good as none.
_NONSENSE = (ValueError, TypeError, LookupError, ArithmeticError, ElementTree.ParseError)


@dataclass
class _Picture:
    """What a user calls a page: one TIFF page per channel, or one with all the channels."""

    source: Any
    indices: list[int]
    series_number: int = 0  # Among the series that have planes in this file.
    # An (H, W, C) array saved without naming its axes is stored as H pages of W × C.
    pages_are_rows: bool = False


class Pages:
    """The pictures of an open TIFF, each decoded when it is asked for."""

    def __init__(self, tiff: Any, path: Path) -> None:
        self.tiff, self.path = tiff, path
        self._pictures = _pictures(tiff)
        _check_last_page(tiff)
        self.ome_images: dict[int, ElementTree.Element] = {}
        with suppress(*_NONSENSE):
            self.ome_images = dict(enumerate(tiff_metadata.own_ome_images(tiff)))

    def __len__(self) -> int:
        return len(self._pictures)

    def __getitem__(self, index: int) -> Decoded:
        tiff, path, picture = self.tiff, self.path, self._pictures[index]
        in_series = isinstance(picture.source, tifffile.TiffPageSeries)
        first = picture.source.keyframe if in_series else picture.source[picture.indices[0]]
        if tiff.is_ome and any(picture.source[index] is None for index in picture.indices):
            raise SegappError(
                f"{path} keeps some of its channels in other files, which are missing; "
                "put all the files of the OME-TIFF set in one folder, under their first names."
            )
        depth = first.samplesperpixel * len(picture.indices) * first.dtype.itemsize
        check_unpacked_size(path, first.imagelength, first.imagewidth, depth)
        check_unpacked_size(path, first.tilelength, first.tilewidth, depth)
        planes = [_read_plane(tiff, picture.source, i, first) for i in picture.indices]
        if picture.pages_are_rows:
            decoded = Decoded(np.stack(planes)[..., 0])
        elif len(planes) > 1:
            decoded = Decoded(np.concatenate(planes, axis=2))
        else:
            decoded = _interpret(planes[0], first, tiff_metadata.holds_measurements(tiff))
        decoded.orientation = int(first.tags.valueof("Orientation", 1))
        decoded.page = index + 1 if len(self) > 1 else None
        decoded.lossy = first.compression in (6, 7)
        decoded.note = (tiff.imagej_metadata or {}).get("Info", "").partition(f"{NOTE_KEY}=")[2]
        ome = self.ome_images.get(picture.series_number)
        with suppress(*_NONSENSE):
            decoded.pixel_size = tiff_metadata.pixel_size(tiff, first, ome)
        if first.samplesperpixel == 1:
            with suppress(*_NONSENSE):
                decoded.channels = tiff_metadata.channels(tiff, ome, picture.indices)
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
    own = (series for series in tiff.series if _is_here(tiff, series, range(len(series))))
    for number, series in enumerate(own):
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
        pictures += [_Picture(series, row, number) for row in rows if _is_here(tiff, series, row)]
    return pictures


def _is_here(tiff: Any, series: Any, indices: Iterable[int]) -> bool:
    """An OME file of a set lists the planes of the other files too."""
    pages = (series[index] for index in indices)
    return not tiff.is_ome or any(page is not None and page.parent is tiff for page in pages)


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
        handle = page.parent.filehandle
        handle.open()  # Another file of an OME set has been closed again.
        try:
            samples = page.asarray()
        finally:
            if page.parent is not tiff:
                handle.close()
    # The stored shape is (separate samples, depth, H, W, interleaved samples).
    samples = samples.reshape(first.shaped)[:, 0]
    return samples[0] if len(samples) == 1 else np.moveaxis(samples[..., 0], 0, -1)


def _interpret(samples: NDArray, page: Any, measured: bool) -> Decoded:
    kind = getattr(page.photometric, "name", "")
    icc = page.tags.valueof("InterColorProfile")
    if kind == "PALETTE":
        colours = page.colormap.T
        palette = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        indices = samples[..., 0].astype(f"u{samples.itemsize}")
        return Decoded(indices, palette, icc=icc, palette_is_for_display=measured)
    if samples.dtype == bool:
        samples = samples.astype(np.uint8)
    if kind == "MINISWHITE" and not measured and samples.dtype.kind == "u":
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
