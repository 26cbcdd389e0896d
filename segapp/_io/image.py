"""The type of all images and volumes in memory, and the one way in which images are read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.pixel_size import PixelSize
from segapp._io.atomic import PathLike
from segapp._io.decoded import Channel, Decoded, PageChoiceError, Pages, choose_page, upright
from segapp._io.formats import SCAN_FORMATS, Format, decoding, format_of
from segapp._io.reading import open_input
from segapp._io.video.container import is_video
from segapp._model.geometry import Geometry

__all__ = ["IMAGE_SUFFIXES", "PageChoiceError", "SourceImage", "decode", "read_image"]

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".tif", ".tiff", ".webp", ".avif", ".bmp", ".gif"}
    | {".pbm", ".pgm", ".ppm", ".heic", ".heif", ".czi", ".nd2", ".lif", ".lsm", ".svs"}
)
PAGED_FORMATS = ("tiff", "czi", "nd2", "lif")
_FEW_PAGES = 16
KEEP_ALPHA = "give --axis channels"


@dataclass(frozen=True, eq=False)
class SourceImage:
    """An image or a volume as it was read: upright, and at its full bit depth.

    `pixels` is (H, W), or (D, H, W) if it `is_volume`, with a last axis for any channels. `notes`
    say what was assumed in reading it.
    """

    pixels: NDArray = field(repr=False)
    geometry: Geometry = field(default_factory=Geometry)
    icc: bytes | None = field(default=None, repr=False)
    has_alpha: bool = False
    # Which of its file's pages it is, or for a volume which of its volumes, if there are several.
    page: int | None = None
    # One for each channel but alpha, or none where the file does not describe them.
    channels: tuple[Channel, ...] = ()
    # The (256, 3) colours in which the file asks for its one channel to be shown.
    lookup_table: NDArray[np.uint8] | None = field(default=None, repr=False)
    is_volume: bool = False
    notes: tuple[str, ...] = ()
    no_data: float | None = None  # The value that marks `gaps`.
    _masked: NDArray[np.bool_] | None = field(default=None, repr=False)  # Further gaps.
    # For a file of ids: an exported mask's description of them, the step of the stored values if
    # they are scaled, and the header's key-value pairs.
    _note: str | None = field(default=None, repr=False)
    _step: float | None = field(default=None, repr=False)
    _fields: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """(H, W) or (D, H, W), without the channels."""
        return self.pixels.shape[: 3 if self.is_volume else 2]

    @property
    def samples(self) -> NDArray:
        """The pixels with a last axis for the channels, even if there is one, and without alpha."""
        values = self.pixels if self.pixels.ndim > len(self.shape) else self.pixels[..., None]
        return values[..., :-1] if self.has_alpha else values

    @property
    def voxels(self) -> NDArray:
        """A volume's `pixels`."""
        if not self.is_volume:
            raise AttributeError("An image has pixels and no voxels; use read_volume for a stack.")
        return self.pixels

    @property
    def pixel_size(self) -> PixelSize | None:
        return self.geometry.pixel_size

    @property
    def spacing(self) -> tuple[float, ...] | None:
        return self.geometry.spacing

    @property
    def unit(self) -> str | None:
        return self.geometry.unit

    @cached_property
    def is_grey(self) -> bool:
        """Whether an image has one channel, even if it is stored as RGB or with a palette."""
        values = self.samples
        if values.shape[-1] != 3:
            return values.shape[-1] == 1
        # A sample settles most colour photos at once.
        return all((part[..., 1:] == part[..., :1]).all() for part in (values[::16, ::16], values))

    @cached_property
    def gaps(self) -> NDArray[np.bool_] | None:
        """The pixels that hold no measurement, as in a GeoTIFF, or None if there are none.

        A pixel is a gap if all its channels have the file's no-data value, if any is NaN, or if
        the file's mask band says so.
        """
        gaps, values = self._masked, self.samples
        if self.no_data is not None:
            with np.errstate(over="ignore"):
                empty = (values == self.no_data).all(axis=-1) | np.isnan(values).any(axis=-1)
            gaps = empty if gaps is None else gaps | empty
        return gaps if gaps is not None and gaps.any() else None

    @cached_property
    def without_gaps(self) -> NDArray:
        """The pixels with each gap filled from the nearest measured one, so that it is no edge."""
        if self.gaps is None:
            return self.pixels
        if self.gaps.all():
            return np.zeros_like(self.pixels)
        from scipy.ndimage import distance_transform_edt

        nearest = distance_transform_edt(self.gaps, return_distances=False, return_indices=True)
        return self.pixels[tuple(nearest)]

    def cut(self, axis: int, index: int) -> "SourceImage":
        """One slice of a volume as an image, which shares its pixels."""
        pixels = self.pixels[(slice(None),) * axis + (index,)]
        image = replace(
            self, pixels=pixels, geometry=self.geometry.cut(axis, index), is_volume=False
        )
        image.__dict__["is_grey"] = self.is_grey  # A blank slice has its volume's channels.
        return image


def read_image(path: PathLike, page: int | None = None) -> SourceImage:
    """Read an image upright and at its full bit depth.

    Parameters
    ----------
    path
        A PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF, Netpbm or DICOM file; HEIC with the `heic` extra;
        CZI, ND2 and LIF with the `microscopes` extra; a video with the `video` extra.
    page
        Which page of a multi-page file, counted from 1. Such a file needs it.

    Returns
    -------
    `.pixels` is (H, W) for grey and (H, W, C) otherwise. Palettes and CMYK become RGB, and alpha
    is the last channel unless it is opaque everywhere. The lookup table of an ImageJ or OME file
    changes no value. `.pixel_size` is None, or a float with `.x`, `.y` and `.unit`.
    `.notes` say what was assumed.
    """
    return source_image(decode(Path(path), page))


def source_image(decoded: Decoded) -> SourceImage:
    """Apply the palette, and drop an alpha channel that is opaque everywhere."""
    pixels, has_alpha = decoded.samples, decoded.has_alpha
    table = None
    if decoded.palette is not None and decoded.palette_is_for_display:
        table = decoded.palette[np.linspace(0, len(decoded.palette) - 1, 256).astype(int), :3]
    elif decoded.palette is not None:
        pixels = decoded.palette.take(pixels, axis=0, mode="clip")
    if has_alpha and pixels[..., -1].min() == full_scale(pixels):
        pixels, has_alpha = pixels[..., :-1], False
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    kind = np.float32 if pixels.dtype == np.float16 else pixels.dtype.newbyteorder("=")
    pixels = np.ascontiguousarray(pixels, kind)
    count = np.atleast_3d(pixels).shape[2] - has_alpha
    channels = tuple(decoded.channels) if len(decoded.channels) == count else ()
    notes = list(decoded.notes)
    if has_alpha and decoded.alpha_in_doubt:
        notes.append(
            "The image's last channel is marked as alpha, and was taken for transparency; to "
            f"measure it, {KEEP_ALPHA}."
        )
    return SourceImage(
        pixels,
        decoded.geometry,
        decoded.icc,
        has_alpha,
        decoded.page,
        channels,
        table,
        notes=tuple(notes),
        no_data=decoded.no_data,
        _masked=decoded.masked,
    )


def full_scale(pixels: NDArray) -> float:
    """The value of white, and of opaque."""
    return np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1.0


def decode(path: Path, page: int | None = None, at_least: int | None = None) -> Decoded:
    """Decode an image file.

    Upright samples, with a palette's indices kept. The content decides the format.
    """
    kind = format_of(path)
    if kind in SCAN_FORMATS:
        raise SegappError(
            f"{path} is a volume and has no pages; give seeds or a mask of its whole shape "
            "(in Python, use read_volume)."
        )
    if kind in PAGED_FORMATS:
        with open_pages(path) as pages:
            is_unnamed = len(pages) <= _FEW_PAGES and not any(pages.places)
            hint = ", or say what they are with --axis depth or --axis channels" * is_unnamed
            index = choose_page(path, page, len(pages), hint)
            decoded = made_upright(pages.read(index), path)
            return replace(decoded, page=index + 1 if len(pages) > 1 else None)
    with open_input(path) as file, decoding(path):
        return made_upright(_decode_picture(file, path, kind, page, at_least), path)


@contextmanager
def open_pages(path: Path) -> Iterator[Pages]:
    """Open a file of one of the `PAGED_FORMATS`."""
    from segapp._io import decode_microscopes, decode_tiff

    opener = decode_microscopes.OPENERS.get(format_of(path) or "", decode_tiff.open_pages)
    with decoding(path), opener(path) as pages:
        yield pages


def made_upright(decoded: Decoded, path: Path) -> Decoded:
    """Check the samples, and apply their EXIF orientation."""
    if decoded.samples.size == 0 or decoded.samples.dtype.kind not in "iuf":
        raise SegappError(f"{path} holds no real-valued pixels; save it as an ordinary image.")
    geometry = decoded.geometry
    if decoded.orientation in range(2, 9):
        spacing = geometry.spacing and geometry.spacing[:: -1 if decoded.orientation >= 5 else 1]
        geometry = Geometry(spacing, geometry.unit)  # A map's place is that of the stored pixels.
    samples = upright(decoded.samples, decoded.orientation)
    masked = None if decoded.masked is None else upright(decoded.masked, decoded.orientation)
    return replace(decoded, samples=samples, masked=masked, geometry=geometry, orientation=1)


def _decode_picture(
    file: BinaryIO, path: Path, kind: Format | None, page: int | None, at_least: int | None
) -> Decoded:
    from segapp._io import decode_pillow

    if kind == "heic":
        return decode_pillow.decode_heic(file, path)
    if kind == "dicom":
        from segapp._io import dicom

        return dicom.decode(path, page)
    if is_video(path):
        from segapp._io.video import reading

        return reading.decode(path, page)
    return decode_pillow.decode(file, path, page, at_least)
