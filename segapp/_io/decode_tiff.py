"""Decodes TIFF: its pages, channels and ways of storing colour."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import check_memory, check_voxels
from segapp._io import geotiff, tiff_metadata
from segapp._io.decode_pillow import cmyk_to_rgb
from segapp._io.decoded import AXIS_NAMES, NOTE_KEY, Decoded, Pages, Place, check_unpacked_size
from segapp._io.reading import open_input
from segapp._model.geometry import Geometry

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
    place: Place = field(default_factory=dict)
    layer: int = 0  # In a page that is itself a volume, as the tag ImageDepth allows.


@contextmanager
def open_pages(path: Path) -> Iterator[Pages]:
    with open_input(path) as file, tifffile.TiffFile(file) as tiff:
        reader = _Reader(tiff, path)
        places = [picture.place for picture in reader.pictures]
        scenes = {p.series_number: getattr(p.source, "name", "") for p in reader.pictures}
        yield Pages(path, places, reader.read, scenes=scenes, unnamed_array=reader.unnamed_array)


class _Reader:
    """The pictures of an open TIFF, each decoded when it is asked for."""

    def __init__(self, tiff: Any, path: Path) -> None:
        self.tiff, self.path = tiff, path
        self.pictures = _pictures(tiff)
        _check_last_page(tiff)
        self._ome_images: dict[int, ElementTree.Element] = {}
        with suppress(*_NONSENSE):
            self._ome_images = dict(enumerate(tiff_metadata.own_ome_images(tiff)))
        # Kept, so that a page that is a whole volume is unpacked once for all its layers.
        self._unpacked: tuple[Any, list[NDArray]] = (None, [])

    def read(self, index: int) -> Decoded:
        tiff, path, picture = self.tiff, self.path, self.pictures[index]
        in_series = isinstance(picture.source, tifffile.TiffPageSeries)
        first = picture.source.keyframe if in_series else picture.source[picture.indices[0]]
        if tiff.is_ome and any(picture.source[index] is None for index in picture.indices):
            raise SegappError(
                f"{path} keeps some of its channels in other files, which are missing; "
                "put all the files of the OME-TIFF set in one folder, under their first names."
            )
        depth = first.samplesperpixel * len(picture.indices) * first.dtype.itemsize
        check_unpacked_size(path, first.imagelength, first.imagewidth, depth * first.imagedepth)
        check_unpacked_size(path, first.tilelength, first.tilewidth, depth * first.tiledepth)
        if (
            self._unpacked[0] != (key := (id(picture.source), picture.indices))
            or first.imagedepth == 1
        ):
            self._unpacked = key, [_unpack(tiff, picture.source, i, first) for i in picture.indices]
        planes = [layers[picture.layer] for layers in self._unpacked[1]]
        if picture.pages_are_rows:
            decoded = Decoded(np.stack(planes)[..., 0])
        elif len(planes) > 1:
            decoded = Decoded(np.concatenate(planes, axis=2))
        else:
            decoded = _interpret(planes[0], first, tiff_metadata.holds_measurements(tiff))
            decoded.alpha_in_doubt = decoded.has_alpha and tiff.is_shaped
        self._describe(decoded, picture, first)
        if decoded.geometry.map:
            decoded.masked = self._masked(decoded, first)
        return decoded

    def _masked(self, decoded: Decoded, page: Any) -> NDArray[np.bool_] | None:
        """The pixels that GDAL takes for gaps by the file's mask band, or else by its alpha."""
        if len(self.pictures) == 1:
            for other in self.tiff.pages:
                if other.is_mask and other.shape == (page.imagelength, page.imagewidth):
                    return _unpack(self.tiff, [other], 0, other)[0, ..., 0] == 0
        is_alpha = decoded.has_alpha and not decoded.alpha_in_doubt
        return decoded.samples[..., -1] == 0 if is_alpha else None

    def _describe(self, decoded: Decoded, picture: _Picture, page: Any) -> None:
        """Add what the tags say."""
        tiff, ome = self.tiff, self._ome_images.get(picture.series_number)
        decoded.orientation = int(page.tags.valueof("Orientation", 1))
        decoded.lossy = page.compression in (6, 7)
        decoded.note = (tiff.imagej_metadata or {}).get("Info", "").partition(f"{NOTE_KEY}=")[2]
        with suppress(*_NONSENSE):
            decoded.geometry = Geometry.of_pixel_size(tiff_metadata.pixel_size(tiff, page, ome))
        with suppress(*_NONSENSE):
            decoded.slice_distance = tiff_metadata.slice_distance(tiff, ome, decoded.pixel_size)
        with suppress(*_NONSENSE):
            if on_map := geotiff.map_geometry(page, self.path.name, decoded.notes):
                decoded.geometry = on_map.overruled(decoded.geometry)
                if decoded.samples.dtype.kind == "f":
                    decoded.no_data = math.nan
        with suppress(*_NONSENSE):
            if decoded.palette is None and (value := geotiff.no_data_value(page)) is not None:
                decoded.no_data = value
        if page.samplesperpixel == 1:
            with suppress(*_NONSENSE):
                decoded.channels = tiff_metadata.channels(tiff, ome, picture.indices)

    def unnamed_array(self, axis: str | None) -> NDArray | None:
        """An array saved without names for its axes, whose slices did not become the pages."""
        series = self.tiff.series[0]
        if series.kind != "shaped" or len(self.tiff.series) > 1 or set(series.axes) & set("ZTC"):
            return None
        shape = series.shape
        with_channels = len(shape) == 4 and "S" not in series.axes and shape[3] < min(shape[1:3])
        if len(shape) == 4 and not with_channels and series.axes not in ("QYXS", "QSYX"):
            raise SegappError(
                f"{self.path} has two axes without a name, either of which could be depth; "
                "save it as an ImageJ hyperstack or an OME-TIFF."
            )
        if not (with_channels or (len(shape) == 3 and len(self.pictures) == 1 and axis == "depth")):
            return None
        check_voxels(*shape[:3])
        check_memory(2 * series.nbytes, f"Opening {self.path.name}")
        return series.asarray()


def _pictures(tiff: Any) -> list[_Picture]:
    if not (tiff.is_ome or tiff.is_imagej or tiff.is_shaped or tiff.is_lsm):
        kept = [i for i, page in enumerate(tiff.pages) if not (page.is_reduced or page.is_mask)]
        pages = ((_Picture(tiff.pages, [index]), tiff.pages[index]) for index in kept or [0])
        return [layer for picture, page in pages for layer in _layers(picture, page)]
    pictures = []
    if tiff.is_imagej and tiff.series[0].kind not in ("imagej", "shaped", "ome"):
        raise EOFError  # Its description promises more than the file holds.
    own = [series for series in tiff.series if _is_here(tiff, series, range(len(series)))]
    scenes = [(n, series) for n, series in enumerate(own) if not (n and series.keyframe.is_reduced)]
    for number, series in scenes:
        is_scene = len(scenes) > 1 and (tiff.is_ome or set(series.axes) & set("ZT"))
        for picture in _pictures_of_series(tiff, series, number):
            picture.place = {"scene": number} | picture.place if is_scene else picture.place
            pictures += _layers(picture, series.keyframe)
    return pictures


def _pictures_of_series(tiff: Any, series: Any, number: int) -> list[_Picture]:
    count = series.size // series.keyframe.size
    if count > tiff.filehandle.size:
        raise EOFError
    if series.axes == "QYX" and series.shape[2] <= _MOST_UNNAMED_CHANNELS < min(series.shape[:2]):
        return [_Picture(series, list(range(count)), number, pages_are_rows=True)]
    outer = next(n for n in range(series.ndim + 1) if math.prod(series.shape[:n]) == count)
    indices, codes = np.arange(count).reshape(series.shape[:outer]), series.axes[:outer]
    indices = np.moveaxis(indices, codes.find("C"), -1) if "C" in codes else indices[..., None]
    codes = codes.replace("C", "", 1)
    names = [AXIS_NAMES.get(code, f"axis {at + 1}") for at, code in enumerate(codes)]
    is_named = bool(set(codes) & AXIS_NAMES.keys())
    rows = ((at, indices[at].tolist()) for at in np.ndindex(indices.shape[:-1]))
    return [
        _Picture(series, row, number, place=dict(zip(names, at, strict=True)) if is_named else {})
        for at, row in rows
        if _is_here(tiff, series, row)
    ]


def _layers(picture: _Picture, page: Any) -> list[_Picture]:
    """A picture for each slice of a page that is a volume, or else the picture itself."""
    if page.imagedepth == 1:
        return [picture]
    check_voxels(page.imagedepth, max(page.imagelength, 16), max(page.imagewidth, 16))
    return [
        replace(picture, layer=layer, place=picture.place | {"depth": layer})
        for layer in range(page.imagedepth)
    ]


def _is_here(tiff: Any, series: Any, indices: Iterable[int]) -> bool:
    """Whether a series' planes are in this file.

    An OME file of a set lists the planes of the other files too.
    """
    pages = (series[index] for index in indices)
    return not tiff.is_ome or any(page is not None and page.parent is tiff for page in pages)


def _check_last_page(tiff: Any) -> None:
    """Refuse a TIFF whose last page points on to one that is missing.

    A stack that is cut short would pass for one with fewer pages.
    """
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if int.from_bytes(link, "little" if tiff.byteorder == "<" else "big") >= tiff.filehandle.size:
        raise EOFError


def _unpack(tiff: Any, source: Any, index: int, first: Any) -> NDArray:
    """One stored page, as (layers, H, W, samples)."""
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
    samples = samples.reshape(first.shaped)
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
