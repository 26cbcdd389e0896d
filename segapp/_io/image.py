"""The one way in which images are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_PIXELS
from segapp._base.pixel_size import PixelSize
from segapp._io.atomic import PathLike
from segapp._io.decoded import Channel, Decoded, PageChoiceError, upright
from segapp._io.reading import open_input

__all__ = ["IMAGE_SUFFIXES", "PageChoiceError", "SourceImage", "decode", "read_image"]

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".tif", ".tiff", ".webp", ".avif", ".bmp", ".gif"}
    | {".pbm", ".pgm", ".ppm", ".heic", ".heif", ".czi", ".nd2", ".lif", ".lsm", ".svs"}
)
TIFF_HEADS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")
_ND2_HEAD = b"\xda\xce\xbe\x0a"
# Formats that segapp only recognises: where their signature lies, what it is, and their name.
_FOREIGN = (
    (128, b"DICM", "a DICOM file"),
    (0, b"\0\0\0\x03", "a Gatan DM3 file"),
    (0, b"\0\0\0\x04", "a Gatan DM4 file"),
    (208, b"MAP ", "an MRC file"),
    (0, b"\x89HDF", "an HDF5 file, as Imaris and ilastik write"),
    (0, b"\xd0\xcf\x11\xe0", "a compound file, such as Olympus's OIB or Zeiss's ZVI"),
    (0, b"\0\0\0\x0cjP  ", "a JPEG 2000 file, or an early ND2"),
    (0, b"8BPS", "a Photoshop file"),
    (0, b"gimp xcf", "a GIMP file"),
    (0, b"\x93NUMPY", "a NumPy file, such as Cellpose's _seg.npy"),
    (0, b"%PDF", "a PDF"),
)
_FOREIGN_SUFFIXES = {".dcm": "a DICOM file", ".dm3": "a Gatan DM3 file", ".dm4": "a Gatan DM4 file"}
_MICROSCOPES = {".czi": "a Zeiss CZI file", ".nd2": "a Nikon ND2 file", ".lif": "a Leica LIF file"}


@dataclass(frozen=True, eq=False)
class SourceImage:
    """`pixels`, (H, W) or (H, W, C), upright and at full depth, and their `pixel_size` if known."""

    pixels: NDArray
    pixel_size: PixelSize | None = None
    icc: bytes | None = field(default=None, repr=False)
    has_alpha: bool = False
    page: int | None = None
    # One for each channel but alpha, or none where the file does not describe them.
    channels: tuple[Channel, ...] = ()
    # The (256, 3) colours in which the file asks for its one channel to be shown.
    lookup_table: NDArray[np.uint8] | None = field(default=None, repr=False)

    @cached_property
    def is_grey(self) -> bool:
        """One channel, even if it is stored three times as RGB or in a palette."""
        values = np.atleast_3d(self.pixels)
        count = values.shape[2] - self.has_alpha
        if count != 3:
            return count == 1
        # A sample settles most colour photos at once.
        return all((it[..., 1:3] == it[..., :1]).all() for it in (values[::16, ::16], values))


def read_image(path: PathLike, page: int | None = None) -> SourceImage:
    """Read an image upright and at its full bit depth.

    Parameters
    ----------
    path
        A PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF or Netpbm file; HEIC with the `heic` extra;
        CZI, ND2 and LIF with the `microscopes` extra; a video with the `video` extra.
    page
        Which page of a multi-page file, counted from 1. Such a file needs it.

    Returns
    -------
    `.pixels` is (H, W) for grey and (H, W, C) otherwise. Palettes and CMYK become RGB, and alpha
    is the last channel unless it is opaque everywhere. The lookup table of an ImageJ or OME file
    changes no value. `.pixel_size` is None, or a float with `.x`, `.y` and `.unit`.
    """
    return source_image(decode(Path(path), page))


def source_image(decoded: Decoded) -> SourceImage:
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
    return SourceImage(
        pixels, decoded.pixel_size, decoded.icc, has_alpha, decoded.page, channels, table
    )


def full_scale(pixels: NDArray) -> float:
    """The value of white, and of opaque."""
    return np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1.0


def decode(path: Path, page: int | None = None, at_least: int | None = None) -> Decoded:
    """Upright samples, with a palette's indices kept. The content decides the format."""
    with open_input(path) as file, decoding(path):
        return made_upright(_decode_by_content(file, path, page, at_least), path)


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turns a decoder's failure into a message."""
    from PIL import Image, UnidentifiedImageError

    try:
        yield
    except SegappError:
        raise
    except UnidentifiedImageError:
        if path.name.lower().endswith((".nii", ".nii.gz")):
            raise SegappError(
                f"{path} is a volume and has no pages; give seeds or a mask of its whole shape "
                "(in Python, use read_volume)."
            ) from None
        if kind := _foreign_format(path):
            raise SegappError(
                f"{path} is {kind}, which segapp does not read; save it as TIFF or PNG, "
                "for example with Fiji or the program that made it."
            ) from None
        raise SegappError(
            f"{path} is not an image, or its start is damaged; "
            "use a PNG, JPEG, TIFF, WebP, AVIF, BMP or GIF file."
        ) from None
    except (Image.DecompressionBombError, Image.DecompressionBombWarning, MemoryError):
        raise SegappError(
            f"{path} is too large to open (the limit is {MAX_PIXELS // 10**6} megapixels); "
            "crop it or scale it down."
        ) from None
    except Exception as error:  # Decoders fail in many ways, and all mean the same to a user.
        if kind := _MICROSCOPES.get(path.suffix.lower()):  # Their readers lack some variants.
            raise SegappError(
                f"{path} is {kind} that cannot be read, being damaged or of a rare kind; "
                "save it as TIFF, for example with Fiji or the program that made it."
            ) from error
        raise SegappError(
            f"{path} is damaged, truncated or in a rare encoding; copy or save it again."
        ) from error


def made_upright(decoded: Decoded, path: Path) -> Decoded:
    if decoded.samples.size == 0 or decoded.samples.dtype.kind not in "iuf":
        raise SegappError(f"{path} holds no real-valued pixels; save it as an ordinary image.")
    decoded.samples = upright(decoded.samples, decoded.orientation)
    if (size := decoded.pixel_size) and 5 <= decoded.orientation <= 8:
        decoded.pixel_size = PixelSize(size.y, size.x, size.unit)
    return decoded


def _decode_by_content(
    file: BinaryIO, path: Path, page: int | None, at_least: int | None
) -> Decoded:
    from segapp._io import decode_microscopes, decode_pillow, decode_video

    head = file.read(48)
    file.seek(0)
    if head.startswith(TIFF_HEADS):
        from segapp._io import decode_tiff

        return decode_tiff.decode(file, path, page)
    if head[4:8] == b"ftyp" and head[8:12] in _HEIC_BRANDS and b"avif" not in head:
        return decode_pillow.decode_heic(file, path)
    if container := decode_video.container_of(head):
        return decode_video.decode(path, container, page)
    if head.startswith(b"ZISRAWFILE"):
        return decode_microscopes.decode_czi(path, page)
    if head.startswith(_ND2_HEAD):
        return decode_microscopes.decode_nd2(path, page)
    if head.startswith(b"\x70\0\0\0") and head[8:9] == b"\x2a":
        return decode_microscopes.decode_lif(path, page)
    return decode_pillow.decode(file, path, page, at_least)


def _foreign_format(path: Path) -> str | None:
    with open_input(path) as file:
        head = file.read(256)
    known = (name for at, signature, name in _FOREIGN if head.startswith(signature, at))
    return next(known, _FOREIGN_SUFFIXES.get(path.suffix.lower()))
