"""The one way in which images are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._base.limits import MAX_PIXELS
from segapp._io.atomic import PathLike
from segapp._io.decoded import Decoded, PageChoiceError, upright
from segapp._io.pixel_size import PixelSize
from segapp._io.reading import open_input

__all__ = ["IMAGE_SUFFIXES", "PageChoiceError", "SourceImage", "decode", "read_image"]

IMAGE_SUFFIXES = frozenset(
    {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".tif", ".tiff", ".webp", ".avif", ".bmp", ".gif"}
    | {".pbm", ".pgm", ".ppm", ".heic", ".heif"}
)
TIFF_HEADS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")


@dataclass(frozen=True, eq=False)
class SourceImage:
    """`pixels`, (H, W) or (H, W, C), upright and at full depth, and their `pixel_size` if known."""

    pixels: NDArray
    pixel_size: PixelSize | None = None
    icc: bytes | None = field(default=None, repr=False)
    has_alpha: bool = False
    page: int | None = None


def read_image(path: PathLike, page: int | None = None) -> SourceImage:
    """Read an image upright and at its full bit depth.

    Parameters
    ----------
    path
        A PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF or Netpbm file; HEIC with the `heic` extra.
    page
        Which page of a multi-page file, counted from 1. Such a file needs it.

    Returns
    -------
    `.pixels` is (H, W) for grey and (H, W, C) otherwise. Palettes and CMYK become RGB, and alpha
    is the last channel unless it is opaque everywhere. `.pixel_size` is None, or a float with
    `.x`, `.y` and `.unit`.
    """
    return source_image(decode(Path(path), page))


def source_image(decoded: Decoded) -> SourceImage:
    pixels, has_alpha = decoded.samples, decoded.has_alpha
    if decoded.palette is not None:
        pixels = decoded.palette.take(pixels, axis=0, mode="clip")
    if has_alpha and pixels[..., -1].min() == full_scale(pixels):
        pixels, has_alpha = pixels[..., :-1], False
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    kind = np.float32 if pixels.dtype == np.float16 else pixels.dtype.newbyteorder("=")
    pixels = np.ascontiguousarray(pixels, kind)
    return SourceImage(pixels, decoded.pixel_size, decoded.icc, has_alpha, decoded.page)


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
    from segapp._io import decode_pillow

    head = file.read(48)
    file.seek(0)
    if head.startswith(TIFF_HEADS):
        from segapp._io import decode_tiff

        return decode_tiff.decode(file, path, page)
    if head[4:8] == b"ftyp" and head[8:12] in _HEIC_BRANDS and b"avif" not in head:
        return decode_pillow.decode_heic(file, path)
    return decode_pillow.decode(file, path, page, at_least)
